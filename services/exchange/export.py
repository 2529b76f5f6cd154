"""Writes the catalogue in other programs' formats."""

import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import msgspec
import sqlalchemy as sa

from orbline import db, geojson, listing, nordic_writer, quakeml
from orbline.bulletin import OWN_EVENT
from orbline.db import css
from orbline.db.connect import reading
from orbline.errors import OrblineError
from orbline.figures import counted
from orbline.flatfile.exporter import export_database
from orbline.rundir import RunDir
from orbline.times import EARLIEST_NS, NS

from . import nonlinloc
from .chosen import Chosen, file_stem
from .output import STANDARD_OUTPUT, is_folder, write_noted

_SIGNS = {
    "quakeml": b'<eventParameters publicID="smi:local/catalogue">',
    "csv": ",".join(listing.EVENT_COLUMNS).encode(),
    "geojson": b'"title":"Orbline catalogue"',
    **dict.fromkeys(("nordic", "nordic2"), nordic_writer.OPERATOR.encode()),
    "nonlinloc": f"PUBLIC_ID {OWN_EVENT}".encode(),
}
"""What an earlier export has near its start."""


class _Part(NamedTuple):
    name: str
    """Of its file, if each event gets one."""
    text: str


def quakeml_bytes(run: RunDir, wanted: db.EventFilter, all_origins: bool = False) -> bytes:
    """The events with their picks and magnitudes, in time order."""
    with choose(run, wanted) as chosen:
        return "".join(_quakeml(chosen, all_origins)).encode()


@contextmanager
def choose(run: RunDir, wanted: db.EventFilter) -> Iterator[Chosen]:
    database = db.open_database(run)
    try:
        yield Chosen(database, wanted)
    finally:
        database.dispose()


def export_catalogue(chosen: Chosen, format: str, output: str, all_origins: bool = False) -> list[str]:
    """Gives the lines of a summary. Nordic and NonLinLoc get a file for each event if `output` is a folder."""
    notes, sign, count = chosen.notes, _SIGNS[format], len(chosen.evids)
    files: dict[str | Path, Iterable[str]]
    if format in ("nordic", "nordic2", "nonlinloc"):
        parts = list(_nonlinloc(chosen) if format == "nonlinloc" else _nordic(chosen, old=format == "nordic"))
        files, count = {output: [text for _, text in parts]}, len(parts)
        if is_folder(output):
            # An analyst may have worked on these since, so any that differs gets a backup.
            files, sign = {Path(output, name): [text] for name, text in parts}, b""
    elif is_folder(output):
        raise OrblineError(f"{output} is a folder, and {format} is one file; give --output a file's name")
    elif format == "quakeml":
        files = {output: _quakeml(chosen, all_origins)}
    else:
        files = {output: _csv(chosen) if format == "csv" else _geojson(chosen)}
    for path, texts in files.items():
        write_noted(path, map(str.encode, texts), sign, notes)
    place = "standard output" if output == STANDARD_OUTPUT else output
    return [f"wrote {counted(count, 'event')} to {place}", *notes.lines()]


def export_tables(run: RunDir, chosen: Chosen, output: str) -> list[str]:
    """As CSS3.0. With every event chosen, the rows that belong to no event go too."""
    if output == STANDARD_OUTPUT:
        raise OrblineError("css is written as a file for each table; give --output the database's name, such as out/db")
    if is_folder(output):
        Path(output).mkdir(parents=True, exist_ok=True)
    return [*export_database(run, Path(output), None if chosen.everything else chosen.evids), *chosen.notes.lines()]


def _quakeml(chosen: Chosen, all_origins: bool) -> Iterator[str]:
    yield quakeml.OPENING
    for event, picked in chosen.with_picks():
        more = db.read_history(chosen.database, event.evid) if all_origins else [picked] if picked else []
        yield quakeml.event_xml(event, arrivals=True, origins=more, magnitudes=more)
    yield quakeml.CLOSING


def _csv(chosen: Chosen) -> Iterator[str]:
    rows = (listing.event_row(each.origin, each.magnitude, each.evid, each.review) for each in chosen.events())
    listing.write_rows(rows, listing.EVENT_COLUMNS, "csv", text := io.StringIO())
    yield text.getvalue()


def _geojson(chosen: Chosen) -> Iterator[str]:
    features = geojson.features(chosen.summaries)
    metadata = {"title": "Orbline catalogue", "count": len(features)}
    collection = {"type": "FeatureCollection", "metadata": metadata, **geojson.bbox(features), "features": features}
    yield msgspec.json.encode(collection).decode() + "\n"


def _nordic(chosen: Chosen, old: bool) -> Iterator[_Part]:
    identity_ns = EARLIEST_NS
    for event, arrivals in chosen.with_arrivals():
        # As in SEISAN, an event whose second is taken gets the next.
        identity_ns = max(event.origin.time_ns // NS * NS, identity_ns + NS)
        text = nordic_writer.event_text(event, arrivals, identity_ns, old, chosen.notes.add)
        yield _Part(nordic_writer.s_file_name(event.origin, identity_ns), text)


def _nonlinloc(chosen: Chosen) -> Iterator[_Part]:
    with reading(chosen.database) as connection:
        stations = connection.execute(sa.select(css.snetsta.c.snet, css.snetsta.c.fsta))
        shared = nonlinloc.shared_codes(f"{network or ''}.{code}" for network, code in stations)
    for event, arrivals in chosen.with_arrivals():
        if arrivals:
            yield _Part(f"{file_stem(event)}.obs", nonlinloc.observations(event.evid, arrivals, shared, chosen.notes))
        else:
            chosen.notes.add("left out events without picks", f"event {event.evid}")
