"""Hands each path of an import to the importer of its format."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from orbline.flatfile.descriptor import find_database
from orbline.flatfile.importer import import_database
from orbline.rundir import RunDir

from .. import antelope
from ..catalog.merger import CatalogMerger
from .events import store_entries
from .kinds import Kind, recognise
from .network import import_stations, import_velocity
from .notes import Notes
from .sources import read_sources


def import_paths(run: RunDir, paths: Sequence[Path], author: str = "") -> Iterator[str]:
    """Gives the summary's lines as it goes. All is recognised, and all events are read, before anything changes.

    Stations come first, because picks take their network codes and distances from them.
    """
    notes, found = Notes(), defaultdict[Kind, list[Path]](list)
    sources = defaultdict[Path, list[Path]](list)
    for path in dict.fromkeys(paths):
        for kind, each in recognise(path, notes):
            (sources[path] if kind is Kind.EVENTS else found[kind]).append(each)
    catalogues = read_sources(list(sources.values()), found[Kind.PICKS], author, notes)
    if found[Kind.STATIONS]:
        yield from import_stations(run, found[Kind.STATIONS])
    for path in found[Kind.VELOCITY]:
        yield from import_velocity(run, path)
    for path in found[Kind.PARAMETERS]:
        yield from antelope.import_parameters(run, path)
    for path in found[Kind.CSS]:
        yield from import_database(run, find_database(path), CatalogMerger(run))
    if catalogues:
        yield from store_entries(run, catalogues, notes)
    yield from notes.lines()
