"""Reads the events of the files that one import names."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from orbline.bulletin import Details, Entry
from orbline.errors import OrblineError
from orbline.eventfile import added_readings, read_bulletin
from orbline.eventtable import read_event_table
from orbline.textfile import read_text
from orbline.times import NS

from ..outside.formats import read_answer
from .notes import Notes

_NO_AUTHOR = "import"
_COPY_NS = 60 * NS


def read_sources(
    sources: Sequence[Sequence[Path]], picks: Sequence[Path], author: str, notes: Notes
) -> list[list[Entry]]:
    """The events of each source, which is a named file or the files of a named folder."""
    if picks and not sources:
        raise OrblineError(
            f"{picks[0]} holds picks; name the file of their events with it, or make one with `orbline associate`"
        )
    read = [[entry for path in paths for entry in _authored_entries(path, author, notes)] for paths in sources]
    kept = _without_copies(read, notes)
    completed = iter(_with_picks([entry for entries in kept for entry in entries], picks, notes))
    return [list(islice(completed, len(entries))) for entries in kept]


def _authored_entries(path: Path, author: str, notes: Notes) -> list[Entry]:
    """Each has an author: the one given, or else the file's, or else for a table the file's name."""
    entries, default = read_bulletin(path), _NO_AUTHOR
    if entries is None:
        entries = list(_geojson(path, notes) if is_geojson(path) else read_event_table(path))
        default = re.sub(r"[\ud800-\udfff]", "_", path.stem)
    return [each._replace(details=_authored(each.details, author, default)) for each in entries]


def _without_copies(sources: Sequence[list[Entry]], notes: Notes) -> list[list[Entry]]:
    """A SEISAN catalogue holds copies of the S-files, and older ones if an event was located again since."""
    originals = {
        each.details.identity: each.time_ns or 0
        for entries in sources
        for each in entries
        if each.details.identity not in ("", each.event_id)
    }
    kept: list[list[Entry]] = [[] for _ in sources]
    for entries, own in zip(sources, kept, strict=True):
        for entry in entries:
            if entry.event_id in originals and abs(originals[entry.event_id] - (entry.time_ns or 0)) < _COPY_NS:
                notes.add("left out repeats of events", entry.event_id)
            else:
                own.append(entry)
    return kept


def _with_picks(entries: list[Entry], paths: Sequence[Path], notes: Notes) -> list[Entry]:
    remarks: dict[str, list[str]] = defaultdict(list)
    for path in paths:
        for at, readings in added_readings(entries, path, remarks).items():
            entries[at] = entries[at].with_readings((*entries[at].all_readings, *readings))
    for what, names in remarks.items():
        for name in names:
            notes.add(f"left out {what}", name)
    return entries


def is_geojson(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(1 << 16).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return head.startswith(b"{") and b'"Feature' in head


def _authored(details: Details, author: str, default: str) -> Details:
    if author:
        return details._replace(author=author, magnitude_author=author)
    return details if details.author else details._replace(author=default)


def _geojson(path: Path, notes: Notes) -> Iterator[Entry]:
    try:
        answer = read_answer(read_text(path).encode())
    except OrblineError as error:
        raise OrblineError(str(error).replace("the answer", str(path))) from None
    for name in answer.unreadable:
        notes.add("left out features without the id, time and place of the USGS feeds", name)
    for report in answer.reports:
        if (given := report.solution) is None:
            yield Entry(report.id, withdrawn=True)
        else:
            details = Details(rms_s=given.rms_s, gap_deg=given.gap_deg, manual=given.reviewed)
            place = given.latitude, given.longitude, given.depth_km
            yield Entry(report.id, given.time_ns, *place, given.magnitude, given.magtype, details=details)
