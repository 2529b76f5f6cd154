"""orbline templates remove."""

from typing import Annotated

import typer

from orbline.errors import OrblineError
from orbline.figures import counted
from orbline.rundir import RunDir

from ..listing import Folder


def remove(
    folder: Folder,
    names: Annotated[list[str] | None, typer.Argument(metavar="[NAME]...", help="Templates.")] = None,
    everything: Annotated[bool, typer.Option("--all", help="Remove every one, also the learned.")] = False,
) -> None:
    """Remove templates. The events that they have found stay in the catalogue.

    Example: orbline templates remove run 20190704t170255_271
    """
    from orbline.templates import learned_store, own_store

    if bool(names) == everything:
        raise OrblineError("give either the names of templates or --all")
    run = RunDir.open(folder)
    stores = own_store(run), learned_store(run)
    present = {name for store in stores for name in store.names()}
    doomed = set(names or present)
    if unknown := doomed - present:
        raise OrblineError(
            f"there is no template {min(unknown)!r:.80}, so none is removed; `orbline templates list` names them"
        )
    for store in stores:
        for name in doomed:
            store.remove(name)
    typer.echo(f"Removed {counted(len(doomed), 'template')}", err=True)
