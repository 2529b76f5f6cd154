"""`orbline templates`: the waveforms that the matched filter looks for."""

import importlib

import typer

_COMMANDS: tuple[str, ...] = (
    #
    "build",
    "list_",
    "remove",
    "stack",
    "detections",
    "cut",
    "plot",
    "import_",
    "export",
)


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        help="Make, list and exchange the matched filter's templates.\n\n"
        "Example: orbline templates build run && orbline templates list run",
        no_args_is_help=True,
    )
    for name in _COMMANDS:
        group.command(name.removesuffix("_"))(getattr(importlib.import_module(f"{__name__}.{name}"), name))
    app.add_typer(group, name="templates")
