"""orbline family remove, restore, templates and clear."""

from typing import Annotated

import typer

from orbline.errors import OrblineError
from orbline.figures import counted
from orbline.rundir import RunDir

from ..listing import Folder

Ids = Annotated[list[int], typer.Argument(metavar="ID...", help="As `orbline families` gives them.")]


def remove(folder: Folder, ids: Ids) -> None:
    """Remove families, such as those of machinery or ice. Triggers that resemble them stay out from now on.

    Example: orbline family remove run 3 17
    """
    from orbline import db
    from orbline.services.repeaters.operate import remove_families

    removed = remove_families(db.open_database(RunDir.open(folder)), ids)
    typer.echo(f"Removed {_named(removed)}; `orbline family restore` undoes it", err=True)


def restore(folder: Folder, ids: Ids) -> None:
    """Bring removed families back, with the look-alikes that were kept out meanwhile.

    Example: orbline family restore run 17
    """
    from orbline import db
    from orbline.services.repeaters.operate import restore_families

    typer.echo(f"Restored {_named(restore_families(db.open_database(RunDir.open(folder)), ids))}", err=True)


def templates(
    folder: Folder,
    ids: Annotated[list[int] | None, typer.Argument(metavar="[ID]...", show_default="all large enough")] = None,
    min_members: Annotated[int, typer.Option(min=2, help="What a family needs, if none is named.")] = 5,
) -> None:
    """Make a matched-filter template of each family's stack. It is named family-ID.

    Example: orbline family templates run && orbline match run waveforms/
    """
    from orbline import db
    from orbline.services.repeaters.reading import read_families
    from orbline.services.repeaters.templates import save_templates

    run = RunDir.open(folder)
    database = db.open_database(run)
    if not (ids := ids or [f.family_id for f in read_families(database) if f.members >= min_members and not f.removed]):
        raise OrblineError(f"no family has {min_members} members; lower --min-members, or run `orbline repeaters`")
    for template in save_templates(run, database, ids):
        count = len(template.traces)
        typer.echo(f"{template.name}: {counted(count, 'station')}, {template.source}")


def clear(folder: Folder, yes: Annotated[bool, typer.Option("--yes", help="Do it.")] = False) -> None:
    """Delete all triggers, families and seeds, to start anew with other settings.

    Example: orbline family clear run --yes
    """
    from orbline import db
    from orbline.services.repeaters.operate import clear_families

    database = db.open_database(RunDir.open(folder))
    if not yes:
        raise OrblineError("this deletes every trigger and family for good; add --yes to do so")
    clear_families(database)
    typer.echo("Deleted all triggers and families", err=True)


def _named(ids: list[int]) -> str:
    return f"famil{'y' if len(ids) == 1 else 'ies'} {', '.join(map(str, ids))}"
