"""Reads Pyrocko's files: stations and events, as plain text or YAML, and Snuffler's markers. Lengths are metres."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from orbline import geo
from orbline.bulletin import Entry, Reading, first_phase, number, surface_phase
from orbline.channels import channel_id
from orbline.errors import OrblineError
from orbline.stations import Epoch
from orbline.textfile import parse_time, read_text

_HEAD_BYTES = 1 << 16
_NUMBER = r"[ \t]+[-+.\d][-+.\deE]*"
_KINDS = {
    "markers": r"# Snuffler Markers File|(?:event|phase):[ \t]+\d{4}-\d\d-\d\d \d",
    "events": r"(?:--- |- )!(?:pf\.)?Event\b|time = \d{4}-\d\d-\d\d",
    "stations": rf"(?:--- |- )!(?:pf\.)?Station\b|[\w-]*\.[\w-]+\.[\w-]*(?:{_NUMBER}){{4}}(?:\s|$)",
}
_YAML = re.compile(r"^(?:--- |- )!", re.MULTILINE)
_WORD = re.compile(r"""'((?:\\.|[^'\\])*)'|"((?:\\.|[^"\\])*)"|(\S+)""")
_EVENT_KEYS = {"latitude": "lat", "longitude": "lon"}

_Fields = Mapping[str, Any]


def kind_of(path: Path) -> str:
    """By its content "stations", "events" or "markers", and empty for anything else. A pipe is left unread."""
    try:
        if not path.is_file():
            return ""
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError:
        return ""
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").decode("latin-1").replace("\r", "\n")
    if text.lstrip().startswith("<"):
        return ""
    return next((kind for kind, sign in _KINDS.items() if re.search(rf"^[ \t]*(?:{sign})", text, re.MULTILINE)), "")


def read_stations(path: Path) -> Iterator[tuple[str, Epoch]]:
    """Each with its place in the file. A channel's gain is not a response, and is left out."""
    text = read_text(path)
    for where, fields in _documents(text, path, "Station") if _YAML.search(text) else _station_lines(text, path):
        with _at(where):
            network, station, location = (fields.get(key, "") for key in ("network", "station", "location"))
            place = (*_position(fields), _km(fields, "elevation") or 0.0, _km(fields, "depth") or 0.0)
            if not station:
                raise ValueError("the station has no code")
            for channel in fields.get("channels") or ():
                name, azimuth, dip = channel.get("name", ""), _number(channel, "azimuth"), _number(channel, "dip")
                yield (
                    where,
                    Epoch(channel_id(network, station, location, name), *place, azimuth_deg=azimuth, dip_deg=dip),
                )
            if not fields.get("channels"):
                yield where, Epoch(channel_id(network, station, "", ""), *place)


def read_events(path: Path) -> list[Entry]:
    """Of an event or a marker file. Picks that belong to no event come as one entry without a time."""
    text = read_text(path)
    if kind_of(path) == "markers":
        return _markers(text, path)
    found = _documents(text, path, "Event") if _YAML.search(text) else _event_blocks(text, path)
    return [_entry(where, fields) for where, fields in found]


@contextmanager
def _at(where: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, OrblineError) as error:
        raise OrblineError(f"{where}: {error}") from None
    except (AttributeError, TypeError):
        raise OrblineError(f"{where}: a value is of a kind that Pyrocko does not write there") from None


def _lines(text: str, path: Path) -> Iterator[tuple[str, str]]:
    for count, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line and not line.startswith("#"):
            yield f"{path}:{count}", line


def _documents(text: str, path: Path, kind: str) -> Iterator[tuple[str, _Fields]]:
    """Tags build nothing, and every value stays text."""
    import yaml

    def fields(node: yaml.Node, depth: int) -> Any:
        if isinstance(node, yaml.MappingNode) and depth:
            return {str(key.value): fields(value, depth - 1) for key, value in node.value if key.id == "scalar"}
        if isinstance(node, yaml.SequenceNode) and depth > 1:
            return [fields(each, depth - 1) for each in node.value]
        return node.value if isinstance(node, yaml.ScalarNode) and not node.tag.endswith(":null") else ""

    try:
        for top in yaml.compose_all(text, yaml.SafeLoader):
            for node in top.value if isinstance(top, yaml.SequenceNode) else [top]:
                if node.tag in (f"!pf.{kind}", f"!{kind}"):
                    yield f"{path}:{node.start_mark.line + 1}", fields(node, 3)
    except (yaml.YAMLError, RecursionError) as error:
        raise OrblineError(f"{path} is not valid YAML: {' '.join(str(error).split())[:200]}") from None


def _station_lines(text: str, path: Path) -> list[tuple[str, _Fields]]:
    stations: list[tuple[str, _Fields]] = []
    for where, line in _lines(text, path):
        name, *values = line.split()
        if name.count(".") == 2 and len(values) >= 4:
            keys = "network", "station", "location", "lat", "lon", "elevation", "depth"
            stations.append((where, dict(zip(keys, name.split(".") + values, strict=False), channels=[])))
        elif stations and "." not in name and len(values) == 3:
            stations[-1][1]["channels"].append({"name": name, "azimuth": values[0], "dip": values[1]})
        else:
            raise OrblineError(f"{where}: expected `NET.STA.LOC lat lon elevation depth` or `CHA azimuth dip gain`")
    return stations


def _event_blocks(text: str, path: Path) -> list[tuple[str, _Fields]]:
    events: list[tuple[str, _Fields]] = []
    fields: dict[str, str] = {}
    for where, line in _lines(text, path):
        key, equals, value = map(str.strip, line.partition("="))
        key = _EVENT_KEYS.get(key, key)
        if line.startswith("---"):
            fields = {}
        elif not equals or key in fields:
            raise OrblineError(f"{where}: expected `key = value`, each key once, and a line of dashes between events")
        else:
            if not fields:
                events.append((where, fields))
            fields[key] = value
    return events


def _entry(where: str, fields: _Fields) -> Entry:
    with _at(where):
        if not fields.get("time"):
            raise ValueError("the event has no time")
        # Pyrocko's times are floats, and an event that was never located lies at 0, 0.
        time_ns, position = round(parse_time(fields["time"]), -3), _position(fields)
        latitude, longitude = position if any(position) else (None, None)
        size = _number(fields, "magnitude"), fields.get("magnitude_type", "").strip()
        return Entry(
            fields.get("name", "").strip(), time_ns, latitude, longitude, _km(fields, "depth"), *size
        ).checked()


def _number(fields: _Fields, key: str) -> float | None:
    value = number(fields.get(key, ""))
    if value is not None and math.isinf(value):
        raise ValueError(f"{key} is not a finite number")
    return value


def _km(fields: _Fields, key: str) -> float | None:
    return None if (metres := _number(fields, key)) is None else metres / 1000


def _position(fields: _Fields) -> tuple[float, float]:
    anchor = _number(fields, "lat") or 0.0, _number(fields, "lon") or 0.0
    shift_km = _km(fields, "east_shift") or 0.0, _km(fields, "north_shift") or 0.0
    return geo.shifted(*anchor, *shift_km) if any(shift_km) and abs(anchor[0]) <= 90 else anchor


def _markers(text: str, path: Path) -> list[Entry]:
    """A phase marker names its event by a hash and by its time. Either may be lacking, or the hash out of date."""
    events: list[tuple[str, Entry]] = []
    phases: list[tuple[str, int | None, Reading]] = []
    for where, line in _lines(text, path):
        label, *words = _words(line)
        if label not in ("event:", "phase:"):
            continue
        # After the time come, for a span, its end and its length; then the colour.
        time, rest = " ".join(words[:2]), words[6 if "-" in "".join(words[2:3])[1:] else 3 :]
        if len(rest) < (5 if label == "phase:" else 3):
            raise OrblineError(f"{where}: the marker is cut short")
        if label == "event:":
            keys = "lat", "lon", "depth", "magnitude", "catalog", "name"
            events.append((rest[0], _entry(where, dict(zip(keys, rest[1:], strict=False), time=time))))
        elif phase := first_phase(rest[4]) or surface_phase(rest[4]):
            with _at(where):
                origin_ns = round(parse_time(" ".join(rest[2:4])), -3) if rest[2] else None
                phases += [(rest[1], origin_ns, Reading(name, phase, parse_time(time))) for name in _channels(rest[0])]
    uses = Counter(name for name, _ in events)
    by_hash = {name: at for at, (name, _) in enumerate(events) if name and uses[name] == 1}
    by_time = {entry.time_ns: at for at, (_, entry) in enumerate(events)}
    if len(events) == 1:
        by_time[None] = 0
    entries, readings = [entry for _, entry in events], defaultdict(list)
    for name, origin_ns, reading in phases:
        if (at := by_hash.get(name, by_time.get(origin_ns))) is None:
            at = by_time[origin_ns] = len(entries)
            entries.append(Entry("", origin_ns))
        readings[at].append(reading)
    return [entry._replace(readings=tuple(readings[at])) for at, entry in enumerate(entries)]


def _words(line: str) -> list[str]:
    """Without their quotes. None becomes empty."""
    found = _WORD.findall(line)
    return [
        "" if bare == "None" else bare or re.sub(r"\\(.)", r"\1", single or double) for single, double, bare in found
    ]


def _channels(patterns: str) -> list[str]:
    """A wildcard becomes a blank code. A marker on every station names none."""
    parts = [["" if "*" in code else code for code in each.split(".")] for each in patterns.split(",")]
    return [channel_id(*codes) for codes in parts if len(codes) == 4 and codes[1]]
