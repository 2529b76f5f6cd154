"""Reads the events of QuakeML.

ObsPy is not used: it builds a whole catalogue at once, slowly, and its guessing of formats may unpickle a file.
"""

import math
import re
from collections.abc import Iterator
from typing import IO
from urllib.parse import unquote
from xml.etree.ElementTree import Element

from orbline import bulletin
from orbline.bulletin import Details, Entry, Reading, first_phase, loose_number, number
from orbline.channels import channel_id
from orbline.errors import OrblineError
from orbline.geo import KM_PER_DEGREE
from orbline.packets import StationMagnitude, Uncertainty
from orbline.quakeml_events import event_elements, preferred
from orbline.textfile import parse_time
from orbline.times import to_ns

_POLARITY = {"positive": 1, "negative": -1}
_OWN_NAME = re.compile(r"smi:local/(?:method|model|filter)/(.*)")


def read_quakeml(file: IO[bytes], name: str) -> Iterator[Entry]:
    """Each event with its preferred origin and magnitude, or else its first. One event is in memory at a time."""
    for event in event_elements(file, name):
        try:
            yield _entry(event)
        except (ValueError, OrblineError) as error:
            raise OrblineError(f"{name}: event {event.get('publicID', '')!r:.120}: {error}") from None


def _entry(event: Element) -> Entry:
    origin, size = preferred(event, "origin"), preferred(event, "magnitude")
    spare = [each for each in event.findall("magnitude") if each is not size]
    others, lost = [], []
    for other in (each for each in event.findall("origin") if each is not origin):
        own = next((each for each in spare if _text(each, "originID") == other.get("publicID")), Element("magnitude"))
        try:
            others.append(_solution(event, other, own, all_picks=False))
        except (ValueError, OrblineError):
            lost.append("further origins that cannot be read")
        else:
            spare = [each for each in spare if each is not own]
    lost += ["further magnitudes of an origin"] * len(spare)
    lost += ["focal mechanisms"] * len(event.findall("focalMechanism"))
    entry = _solution(event, origin, size, all_picks=True)
    lost += ["picks without a time or a station"] * (len(event.findall("pick")) - len(entry.all_readings))
    return entry._replace(
        comments=tuple(_text(comment, "text") for comment in event.findall("comment")),
        withdrawn=_text(event, "type") == "not existing",
        others=tuple(others),
        lost=tuple(lost),
    )


def _solution(event: Element, origin: Element, size: Element, all_picks: bool) -> Entry:
    time, depth_m = _text(origin, "time/value"), number(_text(origin, "depth/value"))
    arrivals = {_text(arrival, "pickID"): arrival for arrival in origin.findall("arrival")}
    picks = (pick for pick in event.findall("pick") if all_picks or pick.get("publicID") in arrivals)
    readings = (_reading(pick, arrivals.get(pick.get("publicID", ""))) for pick in picks)
    entry = Entry(
        event.get("publicID", ""),
        parse_time(time) if time else None,
        number(_text(origin, "latitude/value")),
        number(_text(origin, "longitude/value")),
        None if depth_m is None else depth_m / 1000,
        number(_text(size, "mag/value")),
        _text(size, "type"),
        details=_details(event, origin, size),
    )
    return entry.with_readings(filter(None, readings)).checked()


def _details(event: Element, origin: Element, size: Element) -> Details:
    own, remarks = event.get("publicID", "").startswith(bulletin.OWN_EVENT), _remarks(origin)
    flags = [flag for flag in remarks if flag in bulletin.FLAGS]
    if _text(origin, "depthType") == "operator assigned":
        flags.append("depth_fixed")
    return Details(
        author=_author(origin) or _author(event),
        algorithm=_name(_text(origin, "methodID")),
        model=_name(_text(origin, "earthModelID")),
        rms_s=_number(origin, "quality/standardError"),
        gap_deg=_number(origin, "quality/azimuthalGap"),
        nearest_km=_number(origin, "quality/minimumDistance", KM_PER_DEGREE),
        uncertainty=_uncertainty(origin),
        significance=loose_number(remarks.get("significance", "")),
        flags=(*dict.fromkeys(flags), *bulletin.type_flags(_text(event, "type"))),
        manual=_text(origin, "evaluationMode") == "manual",
        # Other programs call an origin confirmed that no person has seen.
        confirmed=own and _text(origin, "evaluationStatus") == "confirmed",
        magnitude_author=_author(size),
        magnitude_uncertainty=_spread(size, "mag"),
        lower_bound="lower_bound" in _remarks(size),
        station_magnitudes=tuple(_station_magnitudes(event, size, own)),
    )


def _uncertainty(origin: Element) -> Uncertainty | None:
    given = origin.find("originUncertainty")
    given = Element("none") if given is None else given
    major_km, minor_km = (_number(given, f"{end}HorizontalUncertainty", 1e-3) for end in ("max", "min"))
    strike_deg = _number(given, "azimuthMaxHorizontalUncertainty")
    if major_km is None:
        major_km = minor_km = _number(given, "horizontalUncertainty", 1e-3)
    north_km, east_km = (_spread(origin, axis, KM_PER_DEGREE) for axis in ("latitude", "longitude"))
    if major_km is None and north_km and east_km:
        east_km *= math.cos(math.radians(_number(origin, "latitude/value") or 0))
        major_km, minor_km, strike_deg = bulletin.ellipse(east_km, north_km, 0)
    depth_km, time_s = _spread(origin, "depth", 1e-3), _spread(origin, "time")
    return bulletin.uncertainty(
        major_km, minor_km, strike_deg, depth_km, time_s, _number(given, "confidenceLevel", 0.01)
    )


def _reading(pick: Element, arrival: Element | None) -> Reading | None:
    time, channel = _text(pick, "time/value"), _channel(pick)
    if not (time and channel):
        return None
    used = Element("arrival") if arrival is None else arrival
    label, weight = _text(used, "phase") or _text(pick, "phaseHint"), _number(used, "timeWeight")
    weighted = None if arrival is None else weight != 0
    return Reading(
        channel,
        first_phase(label),
        parse_time(time),
        weighted=False if _text(pick, "evaluationStatus") == "rejected" else weighted,
        predicted=_text(pick, "methodID") == bulletin.PREDICTED,
        label=label,
        polarity=_POLARITY.get(_text(pick, "polarity"), 0),
        uncertainty_s=_spread(pick, "time"),
        manual=_text(pick, "evaluationMode") == "manual",
        snr=loose_number(_remarks(pick).get("snr", "")),
        filter=_name(_text(pick, "filterID")),
        residual_s=_number(used, "timeResidual"),
        distance_km=_number(used, "distance", KM_PER_DEGREE),
        azimuth_deg=_number(used, "azimuth"),
        weight=weight,
        used_uncertainty_s=loose_number(_remarks(used).get("uncertainty_s", "")),
    )


def _station_magnitudes(event: Element, size: Element, own: bool) -> Iterator[StationMagnitude]:
    """Only Orbline's amplitudes are taken: others mean ground motion or a trace, zero to peak or peak to peak."""
    wanted = {_text(each, "stationMagnitudeID") for each in size.findall("stationMagnitudeContribution")}
    amplitudes = {each.get("publicID"): each for each in event.findall("amplitude")} if wanted else {}
    for given in event.findall("stationMagnitude") if wanted else ():
        amplitude = amplitudes.get(_text(given, "amplitudeID"), Element("amplitude"))
        value, channel = _number(given, "mag/value"), _channel(given) or _channel(amplitude)
        if given.get("publicID") not in wanted or value is None or not channel:
            continue
        seconds, start = _text(amplitude, "unit") == "s", _text(amplitude, "timeWindow/reference")
        measured = _number(amplitude, "genericAmplitude/value", 1 if seconds else 1000)
        if not (own and start and measured is not None):
            yield StationMagnitude(channel, value, math.nan, "s" if seconds else "mmwa", "", 0, 0, 0)
            continue
        start_ns, peak_ns = parse_time(start), parse_time(_text(amplitude, "scalingTime/value") or start)
        end_ns = start_ns + to_ns(_number(amplitude, "timeWindow/end") or 0)
        rest = "", start_ns, end_ns, peak_ns, _number(amplitude, "snr"), "clipped" in _remarks(amplitude)
        yield StationMagnitude(channel, value, measured, "s" if seconds else "mmwa", *rest)


def _channel(parent: Element) -> str:
    stream = parent.find("waveformID")
    if stream is None or not stream.get("stationCode", "").strip():
        return ""
    return channel_id(*(stream.get(code, "") for code in bulletin.CODES))


def _author(parent: Element) -> str:
    """The agency rather than the analyst, since it is the source whose events must stay apart."""
    return _text(parent, "creationInfo/agencyID") or _text(parent, "creationInfo/author")


def _name(identifier: str) -> str:
    own = _OWN_NAME.fullmatch(identifier)
    return unquote(own[1].replace("~", "%")).replace("\0", "") if own else identifier.rpartition("/")[2]


def _remarks(parent: Element) -> dict[str, str]:
    """Comments of the forms `name` and `name=value`, which hold what QuakeML has no element for."""
    return dict(_text(comment, "text").partition("=")[::2] for comment in parent.findall("comment"))


def _spread(parent: Element, tag: str, scale: float = 1.0) -> float | None:
    if (quantity := parent.find(tag)) is None:
        return None
    if (both := _number(quantity, "uncertainty", scale)) is not None:
        return both
    sides = [each for side in ("lower", "upper") if (each := _number(quantity, f"{side}Uncertainty", scale))]
    return sum(sides) / len(sides) if sides else None


def _number(parent: Element, path: str, scale: float = 1.0) -> float | None:
    value = loose_number(_text(parent, path))
    return None if value is None else value * scale


def _text(parent: Element, path: str) -> str:
    # A path with a slash would go through ElementTree's path language, which is many times slower.
    first, _, second = path.partition("/")
    if not second:
        return parent.findtext(first, "").strip()
    child = parent.find(first)
    return "" if child is None else child.findtext(second, "").strip()
