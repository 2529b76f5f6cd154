"""fdsnws-station."""

import time
from collections.abc import Iterator, Sequence
from importlib.metadata import version

from orbline import geo
from orbline.errors import OrblineError
from orbline.rundir import RunDir
from orbline.times import EARLIEST_NS, LATEST_NS
from orbline.xmltext import DECLARATION, element, escaped, xml_time

from ..backend import Backend
from .answers import TEXT, XML, Answer, Service, text_row
from .parameters import CODES, END, NODATA, REGION, START, XML_OR_TEXT, Parameter, Values, given_or, longitudes
from .selection import Selection
from .stationxml import NAMESPACE, TAGS, Inventory, Node, inventory_of

_LEVELS = tuple(tag.lower() for tag in TAGS)
_NETWORK, _STATION, _CHANNEL, _RESPONSE = range(4)
_HEADINGS = (
    "#Network|Description|StartTime|EndTime|TotalStations",
    "#Network|Station|Latitude|Longitude|Elevation|SiteName|StartTime|EndTime",
    "#Network|Station|Location|Channel|Latitude|Longitude|Elevation|Depth|Azimuth|Dip|"
    "SensorDescription|Scale|ScaleFreq|ScaleUnits|SampleRate|StartTime|EndTime",
)
_PARAMETERS = (
    START._replace(help="Epochs that end at or after this time."),
    END._replace(help="Epochs that start at or before this time."),
    *(
        Parameter(edge + side, "dateTime", f"Epochs, of the level asked for, that {edge} {side} this time.")
        for edge in ("start", "end")
        for side in ("before", "after")
    ),
    *CODES,
    *REGION,
    Parameter("level", "string", "How much detail.", default="station", options=_LEVELS),
    Parameter("includerestricted", "boolean", "Also what the station file marks as closed.", default="true"),
    Parameter("updatedafter", "dateTime", "Nothing, unless the station file has changed since."),
    XML_OR_TEXT,
    NODATA,
)

Chosen = list[tuple[Node, "Chosen"]]
"""Nodes, each with those of its children that match."""


def _answer(back: Backend, values: Values, selections: list[Selection]) -> Answer:
    level, as_text = _LEVELS.index(values["level"]), values["format"] == "text"
    if as_text and level == _RESPONSE:
        raise OrblineError("the text format has no response level; ask for format=xml or level=channel")

    def whole() -> Iterator[bytes]:
        inventory = inventory_of(back.run)
        if inventory.changed_ns <= given_or(values["updatedafter"], EARLIEST_NS):
            return
        if not (chosen := _Search(values, level).among(inventory.networks, selections)):
            return
        if as_text:
            yield f"{_HEADINGS[level]}\n".encode()
            yield from _rows(chosen, level)
        else:
            yield from _document(back.title, inventory, chosen, level)

    return Answer(TEXT if as_text else XML, [whole()])


class _Search:
    def __init__(self, values: Values, level: int) -> None:
        self._values, self._level = values, min(level, _CHANNEL)
        self._has_region = any(values[each.name] is not None for each in REGION if each.default is None)

    def among(self, nodes: Sequence[Node], selections: list[Selection], depth: int = _NETWORK) -> Chosen:
        chosen: Chosen = []
        for node in nodes:
            if self._admits(node, depth) and (mine := _naming(node, depth, selections)):
                children = self.among(node.children, mine, depth + 1)
                if children or self._suffices(node, depth, mine):
                    chosen.append((node, children))
        return chosen

    def _suffices(self, node: Node, depth: int, selections: list[Selection]) -> bool:
        """Whether a node is wanted although none of its children is."""
        if depth == _CHANNEL:
            return True
        if (depth < self._level and node.children) or (depth == _NETWORK and self._has_region):
            return False
        return any(all(codes.is_everything for codes in each.codes[depth + 1 :]) for each in selections)

    def _admits(self, node: Node, depth: int) -> bool:
        values = self._values
        if node.closed and not values["includerestricted"]:
            return False
        if depth == _STATION and self._has_region and not _in_region(values, *map(float, node.facts[:2])):
            return False
        is_listed = depth == self._level or (depth < self._level and not node.children)
        return not is_listed or all(
            given_or(values[f"{edge}after"], EARLIEST_NS - 1)
            < time_ns
            < given_or(values[f"{edge}before"], LATEST_NS + 1)
            for edge, time_ns in (("start", node.start_ns), ("end", node.end_ns))
        )


def _naming(node: Node, depth: int, selections: list[Selection]) -> list[Selection]:
    for at in range(depth, len(node.codes)):
        selections = [each for each in selections if node.codes[at] in each.codes[at]]
    return [each for each in selections if each.start_ns <= node.end_ns and node.start_ns <= each.end_ns]


def _in_region(values: Values, latitude: float, longitude: float) -> bool:
    west, east = longitudes(values)
    degrees = geo.distance_km(values["latitude"], values["longitude"], latitude, longitude) / geo.KM_PER_DEGREE
    return (
        given_or(values["minlatitude"], -90) <= latitude <= given_or(values["maxlatitude"], 90)
        and (east - west == 360 or (longitude - west) % 360 <= (east - west) % 360)
        and given_or(values["minradius"], 0) <= min(degrees, 180) <= given_or(values["maxradius"], 180)
    )


def _station_count(stations: Sequence[Node]) -> int:
    return len({each.codes for each in stations})


def _rows(chosen: Chosen, level: int, depth: int = _NETWORK) -> Iterator[bytes]:
    for node, children in chosen:
        if depth < level:
            yield from _rows(children, level, depth + 1)
            continue
        times = (xml_time(t)[:-1] if EARLIEST_NS < t < LATEST_NS else None for t in (node.start_ns, node.end_ns))
        yield text_row(*node.codes, *node.facts, *times, *[_station_count(node.children)] * (depth == _NETWORK))


def whole_stationxml(run: RunDir) -> bytes:
    """Every epoch with its response, whatever the format of the station file."""

    def every(nodes: Sequence[Node]) -> Chosen:
        return [(node, every(node.children)) for node in nodes]

    inventory = inventory_of(run)
    return b"".join(_document("Orbline", inventory, every(inventory.networks), _RESPONSE))


def _document(source: str, inventory: Inventory, chosen: Chosen, level: int) -> Iterator[bytes]:
    yield (
        f'{DECLARATION}<FDSNStationXML xmlns="{NAMESPACE}" schemaVersion="{escaped(inventory.schema_version)}">\n'
        + element("Source", escaped(source))
        + element("Module", f"Orbline {version('orbline')}")
        + element("Created", xml_time(time.time_ns()))
    ).encode()
    yield from _elements(chosen, level)
    yield b"</FDSNStationXML>\n"


def _elements(chosen: Chosen, level: int, depth: int = _NETWORK) -> Iterator[bytes]:
    for node, children in chosen:
        yield node.opening
        if depth == _NETWORK:
            yield element("TotalNumberStations", str(_station_count(node.children))).encode()
            yield element("SelectedNumberStations", str(_station_count([each for each, _ in children]))).encode()
        if depth == _CHANNEL:
            yield node.response if level == _RESPONSE else node.sensitivity
        elif depth < level:
            yield from _elements(children, level, depth + 1)
        yield f"</{TAGS[depth]}>\n".encode()


SERVICE = Service("station", _PARAMETERS, (XML, TEXT), _answer)
