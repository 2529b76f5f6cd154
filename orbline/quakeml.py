"""Writes events as QuakeML 1.2. A document is OPENING, then `event_xml` of each event, then CLOSING.

It goes straight to text, so a catalogue of any length can be streamed. Numbers that are not finite are left out.
"""

import math
import re
import zlib
from collections.abc import Iterable, Iterator, Sequence

from orbline.bulletin import EVENT_TYPES, IMPORT_KEY, MANUAL, OWN_EVENT
from orbline.channels import codes, station_of
from orbline.db.outline import Counts
from orbline.db.read import StoredEvent, Version
from orbline.geo import KM_PER_DEGREE
from orbline.listing import magtype_name
from orbline.packets import Arrival, Detection, Magnitude, Origin, StationMagnitude
from orbline.times import NS
from orbline.xmltext import DECLARATION, element, escaped, xml_time

EVENT_ID_PREFIX = OWN_EVENT
OPENING = (
    f'{DECLARATION}<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">\n'
    '<eventParameters publicID="smi:local/catalogue">\n'
)
CLOSING = "</eventParameters>\n</q:quakeml>\n"
_NOT_IN_AN_ID = re.compile(rb"[^A-Za-z0-9._-]")
_STATUS = {"confirmed": "confirmed", "false": "rejected"}
POLARITIES = {1: "positive", -1: "negative"}
_CODES = ("networkCode", "stationCode", "locationCode", "channelCode")


def event_type(review: str, flags: Sequence[str] = ()) -> str:
    if review == "false":
        return "not existing"
    return next((flag.replace("_", " ") for flag in flags if flag in EVENT_TYPES), "earthquake")


def event_xml(
    event: StoredEvent,
    counts: Counts | None = None,
    *,
    arrivals: bool = False,
    origins: Sequence[Version] = (),
    magnitudes: Sequence[Version] = (),
) -> str:
    """`arrivals` adds picks, arrivals, station magnitudes and amplitudes.

    The versions' `origins` and `magnitudes` are written after the preferred ones. `counts` go with an event
    that was read as an outline.
    """
    base, preferred, size = f"{EVENT_ID_PREFIX}{event.evid}", event.origin, event.magnitude
    solutions = [(preferred, _STATUS.get(event.review, ""))] + [
        (each.origin, "rejected" if each.retracted is not None or event.review == "false" else "")
        for each in origins
        if (each.origin.event, each.origin.version) != (preferred.event, preferred.version)
    ]
    given = (size, *(each.magnitude for each in magnitudes))
    sizes = {_id(base, "magnitude", each): each for each in given if each and _is_number(each.value)}
    used = (arrival.pick for origin, _ in solutions if arrivals for arrival in origin.arrivals)
    picks = {_pick_id(base, pick): pick for pick in used}
    parts = (
        element("preferredOriginID", _id(base, "origin", preferred)),
        element("preferredMagnitudeID", _id(base, "magnitude", size)) if size and _is_number(size.value) else "",
        element("type", event_type(event.review, preferred.flags)),
        element("typeCertainty", "known" if event.review else "suspected"),
        *(_origin(base, each, status, arrivals, counts if each is preferred else None) for each, status in solutions),
        *(
            part
            for each in sizes.values()
            for part in _magnitude(base, each, arrivals, counts if each is size else None)
        ),
        *(_pick(name, pick) for name, pick in picks.items()),
    )
    return element("event", *parts, publicID=base) + "\n"


def _origin(base: str, origin: Origin, status: str, with_arrivals: bool, counts: Counts | None) -> str:
    counts = counts or _counted(origin)
    name, error = _id(base, "origin", origin), origin.uncertainty
    # Another agency's origin is imported or comes without picks, and is final once that agency has reviewed it.
    reviewed = origin.final and (not counts.picks or origin.event.startswith(IMPORT_KEY))
    level = error.confidence * 100 if error else None
    east_deg, north_deg = _deviations_deg(origin)
    assigned = {"depth_fixed", "depth_unconstrained"} & set(origin.flags)
    return element(
        "origin",
        _quantity("time", xml_time(origin.time_ns), error.time_s if error else None, level),
        _quantity("latitude", _digits(origin.latitude), north_deg, 68.3),
        _quantity("longitude", _digits(math.remainder(origin.longitude, 360)), east_deg, 68.3),
        _quantity("depth", _digits(origin.depth_km * 1000), error.depth_km * 1000 if error else None, level),
        element("depthType", "operator assigned" if "depth_fixed" in assigned else "other") if assigned else "",
        element("methodID", f"smi:local/method/{_safe(origin.algorithm)}") if origin.algorithm else "",
        element("earthModelID", f"smi:local/model/{_safe(origin.model)}") if origin.model else "",
        _quality(origin, counts),
        _ellipse(origin),
        element("evaluationMode", "manual" if reviewed else "automatic"),
        element("evaluationStatus", status or ("reviewed" if reviewed else "preliminary")),
        _comments(origin.flags),
        _remarks(significance=origin.significance),
        _creation(origin),
        *(
            _arrival(base, f"{name}/arrival/{n}", each)
            for n, each in enumerate(origin.arrivals if with_arrivals else ())
        ),
        publicID=name,
    )


def _deviations_deg(origin: Origin) -> tuple[float | None, float | None]:
    matrix = origin.uncertainty.covariance if origin.uncertainty else ()
    if not (matrix and matrix[0] >= 0 and matrix[5] >= 0):
        return None, None
    east_deg, north_deg = (math.sqrt(matrix[at]) / KM_PER_DEGREE for at in (0, 5))
    return min(east_deg / math.cos(math.radians(origin.latitude)), 180), north_deg


def _counted(origin: Origin) -> Counts:
    defining = [each.pick.channel for each in origin.arrivals if each.defining]
    return Counts(len(origin.arrivals), len(defining), _station_count(defining), 0)


def _quality(origin: Origin, counts: Counts) -> str:
    facts = _numbers(
        associatedPhaseCount=counts.picks or None,
        usedPhaseCount=counts.defining_picks or None,
        usedStationCount=counts.defining_stations or None,
        standardError=origin.rms_s,
        azimuthalGap=origin.gap_deg,
        minimumDistance=None if origin.nearest_km is None else origin.nearest_km / KM_PER_DEGREE,
    )
    return facts and element("quality", facts)


def _ellipse(origin: Origin) -> str:
    if not ((error := origin.uncertainty) and _is_number(error.major_km)):
        return ""
    facts = _numbers(
        minHorizontalUncertainty=error.minor_km * 1000,
        maxHorizontalUncertainty=error.major_km * 1000,
        azimuthMaxHorizontalUncertainty=error.strike_deg,
        confidenceLevel=error.confidence * 100,
    )
    return element("originUncertainty", facts, element("preferredDescription", "uncertainty ellipse"))


def _arrival(base: str, name: str, arrival: Arrival) -> str:
    facts = _numbers(
        azimuth=arrival.azimuth_deg,
        distance=arrival.distance_km / KM_PER_DEGREE,
        timeResidual=arrival.residual_s,
        timeWeight=arrival.weight if arrival.defining else 0,
    )
    pick, phase = element("pickID", _pick_id(base, arrival.pick)), element("phase", escaped(arrival.phase[:32]))
    used = _remarks(uncertainty_s=arrival.uncertainty_s) if arrival.uncertainty_s != arrival.pick.uncertainty_s else ""
    return element("arrival", pick, phase, facts, used, publicID=name)


def _pick(name: str, pick: Detection) -> str:
    return element(
        "pick",
        _quantity("time", xml_time(pick.time_ns), pick.uncertainty_s),
        _waveform(pick.channel),
        element("filterID", f"smi:local/filter/{_safe(pick.filter)}") if pick.filter else "",
        element("phaseHint", escaped((pick.phase or pick.state)[:32])),
        element("polarity", POLARITIES[pick.polarity]) if pick.polarity else "",
        element("evaluationMode", "manual" if pick.source == MANUAL else "automatic"),
        _remarks(snr=pick.snr),
        publicID=name,
    )


def _magnitude(base: str, size: Magnitude, with_stations: bool, counts: Counts | None) -> Iterator[str]:
    count = counts.magnitude_stations if counts else _station_count(each.channel for each in size.stations)
    name, magtype = _id(base, "magnitude", size), escaped(magtype_name(size.magtype)[:32])
    common = (element("type", magtype) if magtype else "") + element("originID", _id(base, "origin", size))
    stations = [each for each in size.stations if with_stations and _is_number(each.value)]
    names = [f"{name}/station/{number}" for number in range(len(stations))]
    yield element(
        "magnitude",
        _quantity("mag", _digits(size.value), size.uncertainty),
        common,
        _numbers(stationCount=count or None),
        _comments(["lower_bound"] * size.lower_bound),
        _creation(size),
        *(element("stationMagnitudeContribution", element("stationMagnitudeID", each)) for each in names),
        publicID=name,
    )
    for own, each in zip(names, stations, strict=True):
        value = _quantity("mag", _digits(each.value))
        amplitude = element("amplitudeID", f"{own}/amplitude") if _is_number(each.measured) else ""
        yield element("stationMagnitude", value, common, amplitude, _waveform(each.channel), publicID=own)
        if amplitude:
            yield _amplitude(f"{own}/amplitude", each, magtype)


def _amplitude(name: str, measured: StationMagnitude, magtype: str) -> str:
    kind, category, unit, scale = (
        ("AML", "point", "m", 1e-3) if measured.units == "mmwa" else ("END", "duration", "s", 1)
    )
    window = _numbers(begin=0, end=(measured.end_ns - measured.start_ns) / NS)
    return element(
        "amplitude",
        _quantity("genericAmplitude", _digits(measured.measured * scale)),
        element("type", kind),
        element("category", category),
        element("unit", unit),
        _numbers(snr=measured.snr),
        element("timeWindow", window, element("reference", xml_time(measured.start_ns))),
        _waveform(measured.channel),
        _quantity("scalingTime", xml_time(measured.peak_ns)),
        element("magnitudeHint", magtype) if magtype else "",
        _comments(["clipped"] * measured.clipped),
        publicID=name,
    )


def _id(base: str, kind: str, of: Origin | Magnitude) -> str:
    return f"{base}/{kind}/{_safe(of.event)}/{of.version}"


def _pick_id(base: str, pick: Detection) -> str:
    return f"{base}/pick/{_safe(pick.channel)}/{pick.time_ns}/{zlib.crc32(f'{pick.state}/{pick.filter}'.encode()):x}"


def _safe(text: str) -> str:
    """For an identifier, which allows no percent sign. Different texts stay different."""
    return _NOT_IN_AN_ID.sub(lambda found: b"~%02X" % found[0][0], text.encode()).decode()


def _waveform(channel: str) -> str:
    return element("waveformID", **{name: code[:8] for name, code in zip(_CODES, codes(channel), strict=True)})


def _creation(of: Origin | Magnitude) -> str:
    author = element("author", escaped(of.author[:128])) if of.author else ""
    return element("creationInfo", author, element("creationTime", xml_time(of.known_ns)), _numbers(version=of.version))


def _comments(texts: Iterable[str]) -> str:
    return "".join(element("comment", element("text", escaped(text))) for text in texts)


def _remarks(**values: float | None) -> str:
    """Numbers that QuakeML has no element for."""
    return _comments(f"{name}={digits}" for name, value in values.items() if (digits := _digits(value)))


def _station_count(channels: Iterable[str]) -> int:
    return len(set(map(station_of, channels)))


def _quantity(tag: str, value: str, uncertainty: float | None = None, level: float | None = None) -> str:
    spread = _numbers(uncertainty=uncertainty, confidenceLevel=level) if _is_number(uncertainty) else ""
    return value and f"<{tag}><value>{value}</value>{spread}</{tag}>"


def _numbers(**values: float | None) -> str:
    return "".join(f"<{tag}>{digits}</{tag}>" for tag, value in values.items() if (digits := _digits(value)))


def _digits(value: float | None) -> str:
    return f"{value:.10g}" if _is_number(value) else ""


def _is_number(value: float | None) -> bool:
    return value is not None and math.isfinite(value)
