"""An event as someone else's file states it, and the reader of QuakeML.

ObsPy is not used: it builds a whole catalogue at once, slowly, and its guessing of formats may unpickle a file.
"""

import math
from collections.abc import Iterator
from typing import IO, NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from orbline.channels import channel_id
from orbline.errors import OrblineError
from orbline.textfile import parse_time

PREDICTED = "smi:local/method/predicted"
"""The method of a pick that is a velocity model's time."""
CODES = ("networkCode", "stationCode", "locationCode", "channelCode")
_FIRST_ARRIVALS = ("", "G", "N", "B", "*")
_SURFACE_WAVES = dict.fromkeys(("R", "LR", "RG", "RAYLEIGH"), "R") | dict.fromkeys(("L", "LQ", "LOVE"), "L")
_MOST_ELEMENTS = 2_000_000
"""Of one event."""


class NotQuakeML(OrblineError):
    """Some other kind of XML."""


class Reading(NamedTuple):
    """A pick of a first P or S. Some readers give R and L too, for surface waves."""

    channel: str
    """With whichever codes the file gives."""
    phase: str
    time_ns: int
    weighted: bool | None = None
    """Whether the origin rests on it. None where the file does not say."""
    predicted: bool = False


class Entry(NamedTuple):
    event_id: str
    time_ns: int | None = None
    latitude: float | None = None
    longitude: float | None = None
    depth_km: float | None = None
    magnitude: float | None = None
    magtype: str = ""
    readings: tuple[Reading, ...] = ()
    comments: tuple[str, ...] = ()
    withdrawn: bool = False

    def checked(self) -> "Entry":
        """Raises ValueError for an impossible place. An impossible magnitude is a way of writing none."""
        for name, lowest, highest in (("latitude", -90, 90), ("longitude", -180, 360), ("depth_km", -10, 800)):
            if (value := getattr(self, name)) is not None and not lowest <= value <= highest:
                raise ValueError(f"{name} {value:g} is not between {lowest} and {highest}")
        sized = self.magnitude is not None and -8 <= self.magnitude <= 10
        return self if sized else self._replace(magnitude=None, magtype="")


def first_phase(label: str) -> str:
    """P for Pg, Pn and the like, S likewise, and empty for all else."""
    label = label.strip().upper()
    return label[:1] if label[:1] in ("P", "S") and label[1:] in _FIRST_ARRIVALS else ""


def surface_phase(label: str) -> str:
    """R for a Rayleigh wave, L for a Love wave, and empty for all else."""
    return _SURFACE_WAVES.get(label.strip().upper(), "")


def number(text: str) -> float | None:
    """None for a blank or NaN."""
    try:
        value = float(text.strip() or "nan")
    except ValueError:
        raise ValueError(f"{text.strip()!r:.40} is not a number") from None
    return None if math.isnan(value) else value


def read_quakeml(file: IO[bytes], name: str) -> Iterator[Entry]:
    """Each event with its preferred origin and magnitude, or else its first. One event is in memory at a time."""
    splitter = _Splitter(name)
    parser = expat.ParserCreate(namespace_separator=" ")
    parser.StartDoctypeDeclHandler = splitter.doctype
    parser.StartElementHandler, parser.EndElementHandler = splitter.start, splitter.end
    parser.CharacterDataHandler, parser.buffer_text = splitter.text, True
    block = file.read(1 << 20).lstrip()
    while True:
        try:
            parser.Parse(block, not block)
        except (expat.ExpatError, ValueError, LookupError) as error:
            raise OrblineError(f"{name} is damaged or cut short: the XML fails with {error}") from None
        while splitter.events:
            event = splitter.events.pop(0)
            try:
                yield _entry(event).checked()
            except (ValueError, OrblineError) as error:
                raise OrblineError(f"{name}: event {event.get('publicID', '')!r:.120}: {error}") from None
        if not block:
            return
        block = file.read(1 << 20)


class _Splitter:
    """Builds a tree of each event, without namespaces."""

    def __init__(self, name: str) -> None:
        self.events: list[Element] = []
        self._name = name
        self._tree: TreeBuilder | None = None
        self._depth = self._elements = 0

    def doctype(self, *_: object) -> None:
        raise NotQuakeML(f"{self._name} has a DOCTYPE, which QuakeML never needs; entities are not expanded")

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(" ")[2]
        self._depth += 1
        self._elements += 1
        if self._depth == 1 and tag != "quakeml":
            raise NotQuakeML(f"{self._name} is XML of the kind <{tag:.40}>; give the events as QuakeML")
        if self._depth == 3 and tag == "event":
            self._tree, self._elements = TreeBuilder(), 0
        if self._elements > _MOST_ELEMENTS:
            raise OrblineError(f"{self._name} has an event of more than the limit of {_MOST_ELEMENTS:,} XML elements")
        if self._tree:
            self._tree.start(tag, attributes)

    def text(self, text: str) -> None:
        if self._tree:
            self._tree.data(text)

    def end(self, tag: str) -> None:
        self._depth -= 1
        if self._tree:
            closed = self._tree.end(tag.rpartition(" ")[2])
            if self._depth == 2:
                self.events.append(closed)
                self._tree = None


def _entry(event: Element) -> Entry:
    origin, size = _preferred(event, "origin"), _preferred(event, "magnitude")
    time, depth_m = _text(origin, "time/value"), number(_text(origin, "depth/value"))
    arrivals = {_text(arrival, "pickID"): arrival for arrival in origin.findall("arrival")}
    readings = (_reading(pick, arrivals.get(pick.get("publicID", ""))) for pick in event.findall("pick"))
    return Entry(
        event.get("publicID", ""),
        parse_time(time) if time else None,
        number(_text(origin, "latitude/value")),
        number(_text(origin, "longitude/value")),
        None if depth_m is None else depth_m / 1000,
        number(_text(size, "mag/value")),
        _text(size, "type"),
        tuple(filter(None, readings)),
        tuple(_text(comment, "text") for comment in event.findall("comment")),
        _text(event, "type") == "not existing",
    )


def _reading(pick: Element, arrival: Element | None) -> Reading | None:
    label, weighted = _text(pick, "phaseHint"), None
    if arrival is not None:
        label, weighted = _text(arrival, "phase") or label, number(_text(arrival, "timeWeight")) != 0
    phase, time, stream = first_phase(label), _text(pick, "time/value"), pick.find("waveformID")
    if not (phase and time) or stream is None:
        return None
    if _text(pick, "evaluationStatus") == "rejected":
        weighted = False
    channel = channel_id(*(stream.get(code, "") for code in CODES))
    return Reading(channel, phase, parse_time(time), weighted, _text(pick, "methodID") == PREDICTED)


def _preferred(event: Element, tag: str) -> Element:
    wanted, given = _text(event, f"preferred{tag.title()}ID"), event.findall(tag)
    return next((each for each in given if each.get("publicID") == wanted), given[0] if given else Element(tag))


def _text(parent: Element, path: str) -> str:
    return parent.findtext(path, "").strip()
