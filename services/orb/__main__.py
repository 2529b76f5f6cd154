import contextlib
import logging

from orbline import settings
from orbline.service import Context, serve

from .server import Server
from .settings import OrbSettings

log = logging.getLogger(__name__)


def main(context: Context) -> None:
    chosen = settings.load(OrbSettings, context.pf or "orbserver", context.run)
    with contextlib.closing(Server(context.run, chosen)) as server:
        log.info("serving %d packets from %s", server.ring.count, server.ring.path)
        server.run(context.stopping)


if __name__ == "__main__":
    serve(main)
