"""`orbline pf`: shows and validates parameter files."""

import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from orbline.figures import counted
from orbline.rundir import RunDir


class Format(StrEnum):
    pf = "pf"
    json = "json"
    yaml = "yaml"


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        help="Show and validate parameter files.\n\nExample: orbline pf check run", no_args_is_help=True
    )
    group.command()(echo)
    group.command()(check)
    app.add_typer(group, name="pf")


def echo(
    file: Annotated[str, typer.Argument(help="A name such as orbassoc, or the path of a .pf or YAML file.")],
    keys: Annotated[list[str] | None, typer.Argument(help="Only these keys or nested addresses.")] = None,
    format: Annotated[Format, typer.Option(help="How to write the settings.")] = Format.pf,
    folder: Annotated[Path | None, typer.Option("--dir", help="The run folder whose settings apply.")] = None,
    allow_exec: Annotated[bool, typer.Option("--allow-exec", help="Let &exec run its command.")] = False,
    allow_ask: Annotated[bool, typer.Option("--allow-ask", help="Let &ask put its question.")] = False,
) -> None:
    """Print the settings that a program would see, with every layer merged and substitution made.

    Example: orbline pf echo orbdetect_P 'bands[0]{filter}' --dir run
    """
    from orbline import pf

    run = RunDir.open(folder) if folder else None
    if run and ("/" in file or Path(file).suffix) and Path(file).is_file():
        file = str(Path(file).absolute())
    merged = pf.load(file, run, allow=["exec"] * allow_exec + ["ask"] * allow_ask)
    shown = {key: pf.lookup(merged, key) for key in keys} if keys else merged
    if format is Format.json:
        print(json.dumps(shown, indent=2, ensure_ascii=False))
    elif format is Format.yaml:
        from orbline.pf.yamlform import dump_yaml

        sys.stdout.write(dump_yaml(shown))
    else:
        sys.stdout.write(pf.dumps(shown))


def check(
    path: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder, any folder of parameter files, or one.")],
) -> None:
    """Report every mistake with its file and line, and what each key that is not obeyed means for the result.

    Example: orbline pf check run
    """
    from orbline.services.antelope.survey import survey

    found = survey(path)
    for line in (*found.warnings, *found.errors):
        print(f"orbline: {line}", file=sys.stderr)
    print(*found.remarks, f"{counted(found.files, 'file')} read, {counted(len(found.errors), 'error')}", sep="\n")
    if found.errors:
        raise typer.Exit(1)
