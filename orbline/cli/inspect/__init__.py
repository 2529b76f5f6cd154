"""`orbline inspect`: pictures of what the detectors and the associator see."""

import importlib

import typer

_COMMANDS: tuple[str, ...] = ("detection", "association", "spectrogram")


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        help="See why an earthquake was found or missed.\n\n"
        "Example: orbline inspect association run --reference events.csv --missed",
        no_args_is_help=True,
    )
    for name in _COMMANDS:
        group.command()(getattr(importlib.import_module(f"{__name__}.{name}"), name))
    app.add_typer(group, name="inspect")
