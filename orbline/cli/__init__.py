"""The `orbline` command.

Each module here declares commands and imports its work inside them, so that --help stays quick.
"""

import importlib
import io
import logging
import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from orbline.errors import OrblineError

_MODULES = (
    "init",
    "replay",
    "control",
    "status",
    "rtm",
    "web",
    "channels",
    "housekeep",
    "listing",
    "exchange",
    "report",
    "review",
    "fetch",
    "picks",
    "calibrate",
    "pf",
    "orb",
    "simulate",
    "demo",
    "compare",
    "inspect",
    "tune",
    "templates",
    "match",
    "brightness",
    "cluster",
    "repeaters",
    "family",
)
PANELS = {
    "Setting up": ("demo", "init", "import", "fetch", "simulate", "pf"),
    "Running": ("replay", "start", "stop", "restart", "housekeep", "keys"),
    "Watching": ("status", "rtm", "web", "logs", "channels", "orbstat"),
    "The catalogue": ("events", "picks", "review", "export", "report", "associate", "locate"),
    "Tuning": ("compare", "inspect", "tune", "calibrate"),
    "Like waveforms": ("templates", "match", "brightness", "repeaters", "families", "family", "cluster", "clusters"),
}
"""The overview that --help gives."""


class _Overview(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return [name for names in PANELS.values() for name in names]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        for panel, names in PANELS.items():
            for name in names:
                self.commands[name].rich_help_panel = panel  # type: ignore[attr-defined]
        super().format_help(ctx, formatter)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"orbline {version('orbline')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Typer calls this before any command."""


def build() -> typer.Typer:
    app = typer.Typer(
        cls=_Overview,
        help="Orbline turns a seismic network's waveforms into an earthquake catalogue.\n\n"
        "Example: orbline init run --inventory stations.xml && orbline replay run waveforms/ && orbline events run",
        no_args_is_help=True,
        context_settings={"help_option_names": ["-h", "--help"]},
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    app.callback()(_options)
    for name in _MODULES:
        importlib.import_module(f"{__name__}.{name}").register(app)
    return app


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads spin, and no command gains by them.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("orbline: %(message)s"))
    logging.getLogger("orbline").addHandler(handler)
    logging.getLogger("orbline").setLevel(logging.INFO)
    try:
        build()(prog_name="orbline")
    except BrokenPipeError:
        # The reader, such as `head`, has what it wanted. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OrblineError as error:
        sys.exit("\n".join(f"orbline: {line}" for line in str(error).split("\n")))
    except OSError as error:
        sys.exit(f"orbline: {error.filename}: {error.strerror}" if error.filename else f"orbline: {error}")
