"""The run folder's station files as a tree of ready-made StationXML, from which answers are cut.

A StationXML file is taken as it stands, without ObsPy, so nothing in it is lost or rounded.
"""

import io
import re
import threading
import warnings
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from orbline.channels import codes
from orbline.errors import OrblineError, Unavailable
from orbline.inventory import epochs_of, stations_from
from orbline.network import station_sources
from orbline.pf import accepted
from orbline.rundir import RunDir
from orbline.station_obspy import inventories
from orbline.station_sources import Source, content_of
from orbline.stations import Epoch
from orbline.times import EARLIEST_NS, LATEST_NS
from orbline.xmltext import element, escaped, xml_time

from .parameters import START

NAMESPACE = "http://www.fdsn.org/xml/station/1"
TAGS = ("Network", "Station", "Channel", "Response")
_PLACE = ("Latitude", "Longitude", "Elevation")
_SENSITIVITY = tuple(f"Response/InstrumentSensitivity/{each}" for each in ("Value", "Frequency", "InputUnits/Name"))
_FACTS = (
    ("Description",),
    (*_PLACE, "Site/Name"),
    (*_PLACE, "Depth", "Azimuth", "Dip", "Sensor/Description", *_SENSITIVITY, "SampleRate"),
)
_GAIN = _FACTS[2].index(_SENSITIVITY[0])
_OF_THE_FILES_SOURCE = ("TotalNumberStations", "SelectedNumberStations", "SelectedNumberChannels", "DataAvailability")
_loading = threading.Lock()


class Node(NamedTuple):
    """An epoch of a network, a station or a channel."""

    codes: tuple[str, ...]
    """Its own and its parents': one, two or four."""
    start_ns: int
    end_ns: int
    closed: bool
    facts: tuple[str, ...]
    """Its columns in the text format, between the codes and the times."""
    opening: bytes
    """Its XML up to where its children go."""
    children: tuple["Node", ...] = ()
    sensitivity: bytes = b""
    response: bytes = b""


class Inventory(NamedTuple):
    schema_version: str
    changed_ns: int
    networks: tuple[Node, ...]


def inventory_of(run: RunDir) -> Inventory:
    """Read on first use, and again when a file has changed."""
    try:
        sources = tuple(station_sources(run))
        with _loading:
            return _load(sources, run.cache, tuple(accepted.stamp(str(path)) for s in sources for path in s.files))
    except OrblineError as error:
        raise Unavailable(str(error)) from None


@lru_cache(maxsize=1)
def _load(sources: tuple[Source, ...], cache: Path, stamps: tuple[accepted.Stamp, ...]) -> Inventory:
    epochs = stations_from(sources, cache, responses=False).epochs  # It also says what is wrong with a bad file.
    changed_ns = max(stamp[2] for stamp in stamps if stamp)
    trees = [_trees(source) for source in sources]
    if len(sources) == 1 and trees[0]:
        return Inventory(trees[0][0][0], changed_ns, trees[0][0][1])
    version, built = _parse(_built(epochs)) or ("", ())
    files = [network for own in trees for _, networks in own for network in networks]
    return Inventory(version, changed_ns, _merged(built, files, _described_once(sources, cache)))


def _trees(source: Source) -> list[tuple[str, tuple[Node, ...]]]:
    """Empty for the kinds that ObsPy does not read."""
    if source.kind not in ("obspy", "resp"):
        return []
    if parsed := _parse(content_of(source.path).removeprefix(b"\xef\xbb\xbf").lstrip(b"\r\n\t ")):
        return [parsed]
    return [parsed for _, inventory in inventories(source) if (parsed := _parse(_converted(inventory)))]


def _described_once(sources: tuple[Source, ...], cache: Path) -> set[str]:
    """The station codes that are in one file only."""
    if len(sources) == 1:
        return set()
    counts = Counter(code for each in sources for code in {codes(e.channel).station for e in epochs_of(each, cache)})
    return {code for code, count in counts.items() if count == 1}


def _merged(built: tuple[Node, ...], files: list[Node], untouched: set[str]) -> tuple[Node, ...]:
    """A station of one file stands as it is there. Any other takes each response from the last file with one."""
    stations, responses = defaultdict(list), defaultdict(list)
    for station in (station for network in files for station in network.children):
        stations[station.codes].append(station)
        for channel in (each for each in station.children if each.facts[_GAIN]):
            responses[channel.codes[1:]].append(channel)

    def with_response(channel: Node) -> Node:
        donors = [
            each
            for each in responses[channel.codes[1:]]
            if each.codes[0] in ("", channel.codes[0]) and each.start_ns <= channel.start_ns < each.end_ns
        ]
        if not donors:
            return channel
        facts = (*channel.facts[:_GAIN], *donors[-1].facts[_GAIN:-1], channel.facts[-1])
        return channel._replace(facts=facts, sensitivity=donors[-1].sensitivity, response=donors[-1].response)

    merged = []
    for network in built:
        whole = {each.codes for each in network.children if each.codes[1] in untouched and stations[each.codes]}
        rest = (each for each in network.children if each.codes not in whole)
        children = [each._replace(children=tuple(map(with_response, each.children))) for each in rest]
        children += [each for name in whole for each in stations[name]]
        described = [each for each in files if each.codes == network.codes]
        own = described[0] if len(described) == 1 and len(whole) == len({e.codes for e in children}) else network
        merged.append(own._replace(children=_ordered(children)))
    return tuple(merged)


def _parse(content: bytes) -> tuple[str, tuple[Node, ...]] | None:
    """None if it is not StationXML. Elements are let go as they are read, since a file may be very large."""
    version, parents = "", []
    found: list[list[Node]] = [[], [], [], []]
    shared: dict[bytes, bytes] = {}
    try:
        for action, each in ElementTree.iterparse(io.BytesIO(content), ("start-ns", "start", "end")):
            if action == "start-ns":
                _keep_prefix(*each)
                continue
            tag = each.tag = each.tag.removeprefix(f"{{{NAMESPACE}}}")
            if not version:
                if tag != "FDSNStationXML":
                    return None
                version = each.get("schemaVersion") or "1.2"
            elif tag in TAGS[:3] and action == "start":
                parents.append(each)
            elif tag in TAGS[:3]:
                depth = TAGS.index(tag)
                found[depth].append(_node(parents, found[depth + 1], shared))
                found[depth + 1] = []
                parents.pop().clear()
    except (ElementTree.ParseError, ValueError):
        return None
    return version, _ordered(found[0])


def _keep_prefix(prefix: str, namespace: str) -> None:
    """Otherwise a file's extensions would be written as ns0, ns1 and so on, which ObsPy fails to read."""
    if namespace != NAMESPACE:
        usable = prefix and not re.fullmatch(r"ns\d+", prefix)
        ElementTree.register_namespace(prefix if usable else f"x{zlib.crc32(namespace.encode()):x}", namespace)


def _node(lineage: list[Element], children: list[Node], shared: dict[bytes, bytes]) -> Node:
    own, depth = lineage[-1], len(lineage) - 1
    names = [each.get("code", "").strip() for each in lineage]
    if own.tag == "Channel":
        names.insert(2, own.get("locationCode", "").strip().replace("--", ""))
    facts = tuple((own.findtext(path) or "").strip() for path in _FACTS[depth])
    response = sensitivity = b""
    if (whole := own.find("Response")) is not None:
        response = _serialised(whole)
        whole[:] = [each for each in whole if each.tag != "Stage"]
        sensitivity = _serialised(whole)
    own[:] = [each for each in own if each.tag not in (TAGS[depth + 1], *_OF_THE_FILES_SOURCE)]
    own.text = "\n"
    return Node(
        tuple(names),
        _time_ns(own.get("startDate"), EARLIEST_NS),
        _time_ns(own.get("endDate"), LATEST_NS),
        own.get("restrictedStatus") == "closed",
        facts,
        _serialised(own).removesuffix(f"</{own.tag}>".encode()),
        _ordered(children),
        shared.setdefault(sensitivity, sensitivity),  # Many channels have the same.
        shared.setdefault(response, response),
    )


def _ordered(nodes: list[Node]) -> tuple[Node, ...]:
    return tuple(sorted(nodes, key=lambda node: (node.codes, node.start_ns)))


def _serialised(each: Element) -> bytes:
    each.tail = None
    return ElementTree.tostring(each, "unicode").encode()


def _time_ns(text: str | None, open_ns: int) -> int:
    try:
        return START.read(text.strip()) if text else open_ns
    except OrblineError:
        return open_ns


def _converted(inventory: Any) -> bytes:
    with warnings.catch_warnings(action="ignore"):
        inventory.write(written := io.BytesIO(), "STATIONXML")
    return written.getvalue()


def _built(epochs: list[Epoch]) -> bytes:
    """StationXML of the little that a CSV or CSS3.0 tables say."""

    def site(epoch: Epoch) -> tuple[str, str, float, float, float, str]:
        return *codes(epoch.channel)[:2], epoch.latitude, epoch.longitude, epoch.elevation_km, epoch.site_name

    networks = "".join(
        element("Network", *(_station(list(group)) for _, group in groupby(members, site)), code=network)
        for network, members in groupby(sorted(epochs, key=site), lambda epoch: site(epoch)[0])
    )
    return element("FDSNStationXML", networks).encode()


def _station(epochs: list[Epoch]) -> str:
    first, code = epochs[0], codes(epochs[0].channel).station
    site = element("Site", element("Name", escaped(first.site_name or code)))
    channels = (_channel(epoch) for epoch in epochs if codes(epoch.channel).channel)
    return element("Station", _place(first, first.elevation_km), site, *channels, code=code, **_dates(epochs))


def _channel(epoch: Epoch) -> str:
    *_, location, code = codes(epoch.channel)
    facts = _numbers(
        ("Depth", epoch.burial_km * 1000),
        ("Azimuth", epoch.azimuth_deg),
        ("Dip", epoch.dip_deg),
        ("SampleRate", epoch.rate_hz),
    )
    return element(
        "Channel", _place(epoch, -epoch.depth_km), facts, code=code, locationCode=location, **_dates([epoch])
    )


def _place(epoch: Epoch, elevation_km: float) -> str:
    return _numbers(*zip(_PLACE, (epoch.latitude, epoch.longitude, elevation_km * 1000), strict=True))


def _numbers(*tagged: tuple[str, float | None]) -> str:
    return "".join(element(tag, str(round(value, 8))) for tag, value in tagged if value is not None)


def _dates(epochs: Iterable[Epoch]) -> dict[str, str]:
    starts, ends = zip(*((epoch.start_ns, epoch.end_ns) for epoch in epochs), strict=True)
    span = {"startDate": min(starts), "endDate": max(ends)}
    return {name: xml_time(time_ns) for name, time_ns in span.items() if EARLIEST_NS < time_ns < LATEST_NS}
