"""`orbline templates import`: templates from EQcorrscan."""

import logging
from collections import defaultdict
from pathlib import Path
from typing import Annotated

import typer

from orbline.errors import OrblineError
from orbline.rundir import RunDir

from ..listing import Folder

log = logging.getLogger(__name__)


def import_(
    folder: Folder,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="What Tribe.write made: a .tgz file or a folder.")],
    replace: Annotated[bool, typer.Option("--replace", help="Overwrite templates of the same name.")] = False,
) -> None:
    """Add the templates of an EQcorrscan Tribe, of up to 1 GiB unpacked.

    Example: orbline templates import run tribe.tgz
    """
    run = RunDir.open(folder)
    from orbline.network import Network
    from orbline.services.match.tribe import Refusal, read_tribe
    from orbline.templates import own_store

    store, imported, refused = own_store(run), 0, defaultdict(list)
    for template in read_tribe(file, Network.load(run, responses=False).stations):
        if isinstance(template, Refusal):
            refused[template.reason].append(template.name)
        elif template.name in store and not replace:
            refused["there is a template of that name, which --replace overwrites"].append(template.name)
        else:
            store.save(template)
            imported += 1
    remarks = [
        f"{names[0]:.80}{f' and {len(names) - 1} more' if names[1:] else ''}: {reason}"
        for reason, names in refused.items()
    ]
    for remark in remarks[not imported :]:
        log.warning("left out %s", remark)
    if not imported:
        raise OrblineError(f"nothing was imported; {remarks[0]}")
    typer.echo(f"Imported {imported} of {imported + sum(map(len, refused.values()))} templates into {store.folder}.")
