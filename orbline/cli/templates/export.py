"""`orbline templates export`: templates for EQcorrscan."""

from pathlib import Path
from typing import Annotated

import typer

from orbline.errors import OrblineError
from orbline.figures import counted
from orbline.rundir import RunDir

from ..listing import Folder


def export(
    folder: Folder,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The .tgz file to write.")],
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="Default: all, the learned ones too.")
    ] = None,
    process_length: Annotated[
        float, typer.Option(metavar="SECONDS", help="How much data EQcorrscan is to process at a time.")
    ] = 86400.0,
) -> None:
    """Write templates as an EQcorrscan Tribe.

    Example: orbline templates export run tribe.tgz --process-length 3600
    """
    run = RunDir.open(folder)
    if not file.name.endswith((".tgz", ".tar.gz")):
        raise OrblineError(f"the archive's name must end in .tgz, unlike {file}; it comes before the templates' names")
    if not 1 <= process_length <= 1e7:
        raise OrblineError(f"--process-length must be 1 to 10,000,000 s, not {process_length:g}")
    from orbline.services.match.tribe_export import write_tribe
    from orbline.templates import find_template, learned_store, own_store

    wanted = dict.fromkeys(names or own_store(run).names() + learned_store(run).names())
    written = write_tribe(file, (find_template(run, name) for name in wanted), process_length)
    typer.echo(f"Wrote {counted(len(written), 'template')} to {file}.")
    if renamed := [f"{ours} is {theirs}" for theirs, ours in written.items() if ours != theirs]:
        typer.echo(f"Renamed {len(renamed)} for EQcorrscan: {renamed[0]}{', and so on' * (len(renamed) > 1)}.")
