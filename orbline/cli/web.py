"""`orbline web`: the web console of a run folder, whether or not its system is up."""

import dataclasses
import signal
import sys
from typing import Annotated

import typer

from orbline.cli.listing import Folder
from orbline.rundir import RunDir


def register(app: typer.Typer) -> None:
    app.command()(web)


def web(
    folder: Folder,
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="Instead of the one in web.pf.")] = None,
) -> None:
    """Show the web console's link, and serve the console until Ctrl-C unless the running system does.

    The link carries the token, which allows reviewing events.

    Example: orbline web run --port 8080
    """
    from orbline import settings, weblink
    from orbline.services.web.guard import token_of
    from orbline.services.web.server import serve_web
    from orbline.services.web.settings import WebSettings
    from orbline.stopping import Stopping

    run, stopping = RunDir.open(folder), Stopping()

    def show(url: str) -> None:
        print(f"{url}#token={token_of(run)}", flush=True)

    def ready(url: str) -> None:
        show(url)
        print("orbline: open that link in a browser; Ctrl-C stops serving it", file=sys.stderr)

    if port is None and (url := weblink.url_of(run)):
        return show(url)
    chosen = settings.load(WebSettings, "web", run)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    serve_web(run, chosen if port is None else dataclasses.replace(chosen, port=port), stopping, ready)
