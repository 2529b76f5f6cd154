"""Recognises what a file or a folder holds, by its content."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum, auto
from pathlib import Path

from orbline import eventtable, miniseed, picktable, textfile
from orbline.errors import OrblineError
from orbline.eventfile import files_below, is_bulletin
from orbline.flatfile.descriptor import is_database
from orbline.station_sources import holds_stations
from orbline.textfile import has_columns
from orbline.velocity import taup_names

from .. import antelope
from .network import is_velocity
from .notes import Notes
from .sources import is_geojson

_FORMATS = (
    "it takes events (QuakeML, Nordic, GeoJSON, or CSV with time, latitude and longitude), picks, stations, "
    "velocity models, CSS3.0 databases and Antelope's .pf files"
)
_ARCHIVES = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_STATION: dict[str, tuple[str, ...]] = {"station": ("sta", "station_code", "station_id", "station_name")}
"""Without `id`, which a catalogue has too."""


class Kind(Enum):
    EVENTS = auto()
    PICKS = auto()
    STATIONS = auto()
    VELOCITY = auto()
    PARAMETERS = auto()
    CSS = auto()


def recognise(path: Path, notes: Notes) -> list[tuple[Kind, Path]]:
    """Raises an error that says what is wrong, unless there is something to import."""
    with _quietly():
        if path.is_dir():
            return _in_folder(path, notes)
        if is_database(path):
            return [(Kind.CSS, path)]
        if not path.exists() and str(path) in taup_names():
            return [(Kind.VELOCITY, path)]
        if not path.is_file():
            problem = "is not a regular file; save it to one" if path.exists() else "does not exist"
            raise OrblineError(f"{path} {problem}")
        return [(_of_file(path), path)]


def _of_file(path: Path) -> Kind:
    if is_bulletin(path) or is_geojson(path) or _is_event_table(path):
        return Kind.EVENTS
    if has_columns(path, picktable.COLUMNS, picktable.REQUIRED):
        return Kind.PICKS
    # A genloc .pf is a velocity model.
    for kind, holds in (
        (Kind.VELOCITY, is_velocity),
        (Kind.STATIONS, holds_stations),
        (Kind.PARAMETERS, antelope.is_parameter_file),
    ):
        if holds(path):
            return kind
    raise OrblineError(_diagnosis(path))


def _in_folder(folder: Path, notes: Notes) -> list[tuple[Kind, Path]]:
    """Tables are taken only when named: a folder often has several versions of one catalogue."""
    whole = ((Kind.PARAMETERS, antelope.is_parameter_file), (Kind.CSS, is_database))
    if found := [(kind, folder) for kind, holds in whole if holds(folder)]:
        return found
    deleted: list[str] = []
    others = []
    for path in files_below(folder, deleted):
        if path.is_file() and is_bulletin(path):
            found.append((Kind.EVENTS, path))
        else:
            others.append(path)
    if not found:
        if holds_stations(folder):
            return [(Kind.STATIONS, folder)]
        raise OrblineError(
            f"{folder} holds no QuakeML, S-files, CSS3.0 database, or .pf file of Antelope; "
            f"name other files one by one{f', such as {others[0]}' if others else ''}"
        )
    for name in deleted:
        notes.add("left out folders of deleted events", name)
    for path in others:
        notes.add("left out files in folders that are neither QuakeML nor Nordic", path.name)
    return found


def _is_event_table(path: Path) -> bool:
    return has_columns(path, eventtable.COLUMNS, eventtable.REQUIRED) and not has_columns(path, _STATION, ("station",))


def _diagnosis(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(4096)
    if not head.strip():
        return f"{path} is empty"
    if head.startswith(_ARCHIVES):
        return f"{path} is compressed, or a spreadsheet's own file; unpack it, or save it as CSV"
    if miniseed.starts_with_record(head):
        return f"{path} holds waveforms, which are not imported; give it to `orbline replay`"
    # A table with some of a catalogue's columns is most likely meant as one.
    if any(has_columns(path, {name: eventtable.COLUMNS[name]}, (name,)) for name in eventtable.REQUIRED):
        try:
            textfile.read_table(path, eventtable.COLUMNS, eventtable.REQUIRED)
        except OrblineError as error:
            return f"as a table of events, {error}"
    return f"{path} is in no format that import knows; {_FORMATS}"


@contextmanager
def _quietly() -> Iterator[None]:
    """A file is opened several times here, and the reader that takes it will warn of its encoding."""
    log = logging.getLogger(textfile.__name__)
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)
