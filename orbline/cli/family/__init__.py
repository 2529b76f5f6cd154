"""`orbline family`: what the operator does with families of repeating earthquakes."""

import typer

from .operate import clear, remove, restore, templates
from .report import report


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        help="Remove, restore, report on and make templates of families.\n\n"
        "Example: orbline family report run --output pages",
        no_args_is_help=True,
    )
    for command in (remove, restore, report, templates, clear):
        group.command()(command)
    app.add_typer(group, name="family")
