"""Writes the static report: an index, and for each family a page, its pictures and its members."""

import hashlib
import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import sqlalchemy as sa

from orbline import pictures
from orbline.progress import progress_bar
from orbline.rundir import RunDir
from orbline.spans import Span
from orbline.workers import Workers

from . import gallery, settings
from .gallery import FAMILY_PICTURES
from .history import Totals, read_totals, recent_span
from .reading import Family
from .report_folder import ReportFolder, report_folder
from .report_pages import family_file, family_page, index_page
from .sheets import Row, as_csv, read_rows

log = logging.getLogger("orbline.repeaters")

_FAMILIES_PER_WORKER = 4
"""Fewer do not repay a process."""
_RELEASE = version("orbline")
_ENDINGS = ".html", ".csv", *(f"-{kind}.png" for kind in FAMILY_PICTURES)


class Outcome(NamedTuple):
    families: int
    drawn: int
    gone: int


def write_report(
    run: RunDir, database: sa.Engine, output: Path, now_ns: int, recent_days: float = 14.0, jobs: int = 1
) -> Outcome:
    """The index is written after all that it links to, and what it no longer links to is deleted after that."""
    min_stations, name = settings.load(run).min_stations, run.root.resolve().name
    totals, rows = read_totals(database), {row["family_id"]: row for row in read_rows("families", database)}
    repeaters, members = read_rows("members", database, run), defaultdict[int, list[Row]](list)
    for row in repeaters:
        members[row["family_id"]].append(row)
    # The live task may merge a family away between two reads.
    rows = {family_id: row for family_id, row in rows.items() if family_id in members}
    families = [Family._make(row[field] for field in Family._fields) for row in rows.values()]
    timelines = _timelines(totals, recent_days, now_ns)
    names = {"index.html", "families.csv", "repeaters.csv", "triggers.csv", *timelines}
    names |= {family_file(each.family_id, ending) for each in families for ending in _ENDINGS}

    with report_folder(output) as folder:
        folder.claim(sorted(names))
        stamps = {each: _stamp(each, members[each.family_id], min_stations) for each in families}
        drawn = _redraw(folder, database, stamps, min_stations, jobs)
        for file, (_, span) in timelines.items():
            folder.write(file, pictures.render(gallery.timeline(database, span)))

        ids = [None, *rows, None]
        for at, (family_id, row) in enumerate(rows.items()):
            folder.write(family_file(family_id), family_page(name, row, members[family_id], (ids[at], ids[at + 2])))
            folder.write(family_file(family_id, ".csv"), as_csv("members", members[family_id]))
        folder.write("families.csv", as_csv("families", rows.values()))
        folder.write("repeaters.csv", as_csv("members", repeaters))
        folder.write("triggers.csv", as_csv("triggers", read_rows("triggers", database, run)))
        headings = {file: heading for file, (heading, _) in timelines.items()}
        folder.write("index.html", index_page(name, totals, list(rows.values()), headings))
        gone = folder.keep_only(names)
    return Outcome(len(families), drawn, sum(file.endswith(".html") for file in gone))


def _timelines(totals: Totals, recent_days: float, now_ns: int) -> dict[str, tuple[str, Span | None]]:
    """Heading and span by file. The recent one is left out where it would hold everything."""
    if totals.first_ns is None:
        return {}
    span = recent_span(totals, recent_days, now_ns)
    heading = "The last day" if recent_days == 1 else f"The last {recent_days:g} days"
    whole: dict[str, tuple[str, Span | None]] = {"timeline.png": ("All time", None)}
    return whole | ({"timeline-recent.png": (heading, span)} if totals.first_ns < span[0] else {})


def _stamp(family: Family, members: Sequence[Row], min_stations: int) -> str:
    """Of all that a family's pictures depend on. A trigger's waveforms never change, but `clear` may replace them."""
    own = [(row["time_ns"], row["offset_s"], row["amplitude"]) for row in members]
    return hashlib.sha256(repr((_RELEASE, min_stations, family.core_ns, own)).encode()).hexdigest()[:24]


def _redraw(
    folder: ReportFolder, database: sa.Engine, stamps: Mapping[Family, str], min_stations: int, jobs: int
) -> int:
    """The families whose pictures are missing or from other members. Returns how many."""
    files = {each: [family_file(each.family_id, f"-{kind}.png") for kind in FAMILY_PICTURES] for each in stamps}
    stale = [each for each, stamp in stamps.items() if not all(folder.holds(file, stamp) for file in files[each])]
    folder.stamps |= {file: "" for each in stale for file in files[each]}
    folder.save()
    drawn = 0
    with progress_bar("Drawing families", len(stale)) as advance:
        for family, contents in zip(stale, _drawn(database, stale, min_stations, jobs), strict=True):
            if not contents:
                log.warning("family %d changed while it was drawn; run the report again", family.family_id)
            for file, content in zip(files[family], contents, strict=False):
                folder.write(file, content)
                folder.stamps[file] = stamps[family]
            drawn += bool(contents)
            advance(1)
    return drawn


def _drawn(database: sa.Engine, families: Sequence[Family], min_stations: int, jobs: int) -> Iterator[list[bytes]]:
    if (jobs := min(jobs, len(families) // _FAMILIES_PER_WORKER)) < 2:
        yield from (_draw(database, each, min_stations) for each in families)
        return
    database.dispose()  # A connection must not cross a fork.
    with Workers(database, jobs) as workers:
        yield from workers.each(_draw, ((each, min_stations) for each in families), 4 * jobs)


def _draw(database: sa.Engine, family: Family, min_stations: int) -> list[bytes]:
    try:
        portrait = gallery.portrait_of(database, family)
    except gallery.FamilyChanged:
        return []
    return [pictures.render(gallery.family_picture(portrait, kind, min_stations)) for kind in FAMILY_PICTURES]
