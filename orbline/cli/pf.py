"""`orbline pf`: shows and validates parameter files."""

import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from orbline.errors import OrblineError
from orbline.rundir import RunDir


class Format(StrEnum):
    pf = "pf"
    json = "json"
    yaml = "yaml"


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Show and validate parameter files.", no_args_is_help=True)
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
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder, or any folder of parameter files.")],
) -> None:
    """Report every unknown key, bad value and syntax error, with its file and line.

    Example: orbline pf check run
    """
    from orbline import pf
    from orbline.pf.layers import SUFFIXES

    if not folder.is_dir():
        raise OrblineError(f"{folder} is not a folder; to try one file, use `orbline pf echo`")
    run = RunDir.open(folder) if (folder / "pf").is_dir() else None
    files = sorted(
        path.absolute()
        for path in (run.pf if run else folder).iterdir()
        if path.suffix.lower() in SUFFIXES and not path.name.startswith(".") and not path.is_dir()
    )
    if not files and not run:
        raise OrblineError(f"{folder} has no .pf or .yaml files, and no pf/ folder")
    errors = []
    for path in files:
        try:
            # By name in a run folder, so that the file sees the keys of its other layers.
            pf.load(path.stem if run and path.suffix in SUFFIXES else str(path), run)
        except OrblineError as error:
            errors.append(str(error))
    if run:
        from orbline.services.checking import check_run

        errors += check_run(run)
    errors = list(dict.fromkeys(errors))
    for line in errors:
        print(f"orbline: {line}", file=sys.stderr)
    print(f"{_count(len(files), 'file')} read, {_count(len(errors), 'error')}")
    if errors:
        raise typer.Exit(1)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
