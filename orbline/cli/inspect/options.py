"""What the three inspectors take alike."""

from pathlib import Path
from typing import Annotated

import typer

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The run folder.")]
Waveforms = Annotated[
    list[Path] | None, typer.Option(help="Recordings to read instead of the archive. May be repeated.")
]
Output = Annotated[Path, typer.Option("--output", "-o", help="The picture: .png, .svg or .pdf.")]
Changes = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Try a setting. May be repeated.")
]
