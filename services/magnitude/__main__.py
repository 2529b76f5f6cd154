from orbline.kernel_cache import load_kernels_lightly
from orbline.network import Network
from orbline.service import Context, run_engine, serve

from . import settings
from .engine import SELECT, Magnitudes


def main(context: Context) -> None:
    local, duration = settings.load(context.run, context.pf or "orbevproc")
    run_engine(
        context, Magnitudes(local, duration, Network.load(context.run), context.client.fetch, context.name), SELECT
    )


load_kernels_lightly()
serve(main)
