"""Hands each path of an import to the importer of its format."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from orbline.flatfile.exchange import import_css
from orbline.rundir import RunDir

from .. import antelope
from .kinds import Kind, recognise
from .notes import Notes
from .sources import read_sources


def import_paths(run: RunDir, paths: Sequence[Path], author: str = "") -> Iterator[str]:
    """Gives the summary's lines as it goes. All is recognised, and all events are read, before anything changes.

    Stations come first, because picks take their network codes and distances from them.
    """
    notes, found = Notes(), defaultdict[Kind, list[Path]](list)
    for path in dict.fromkeys(paths):
        for kind, each in recognise(path, notes):
            found[kind].append(each)
    entries = read_sources(found[Kind.EVENTS], found[Kind.PICKS], author, notes)
    if found[Kind.STATIONS]:
        from .network import import_stations

        yield from import_stations(run, found[Kind.STATIONS])
    for path in found[Kind.VELOCITY]:
        from .network import import_velocity

        yield from import_velocity(run, path)
    for path in found[Kind.PARAMETERS]:
        yield from antelope.import_parameters(run, path)
    for path in found[Kind.CSS]:
        yield from import_css(run, path)
    if found[Kind.EVENTS]:
        from .events import store_entries

        yield from store_entries(run, entries, notes)
    yield from notes.lines()
