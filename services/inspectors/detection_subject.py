"""What the detection inspector looks at: a channel, a span, and the picks that it is measured against."""

import difflib
from collections.abc import Sequence
from typing import NamedTuple

import sqlalchemy as sa

from orbline import db, pf
from orbline.channels import antelope_name, codes, station_of
from orbline.errors import OrblineError
from orbline.network import Network
from orbline.packets import Origin
from orbline.pickfile import FilePick
from orbline.predict import Predictor
from orbline.rundir import RunDir
from orbline.stations import Stations
from orbline.times import NS, to_ns

from ..checking import detector_files

USUAL_SPAN_S, LEAST_SPAN_S, MOST_SPAN_S = 40, 1, 900
_LONGEST_TRAVEL_NS = 1500 * NS


class Reference(NamedTuple):
    time_ns: int
    phase: str
    event: str


class Subject(NamedTuple):
    channel: str
    start_ns: int
    end_ns: int
    references: list[Reference]


def detectors(run: RunDir) -> dict[str, pf.Map]:
    return {name: pf.load(name, run) for name in detector_files(run)}


def choose_channel(text: str, channels: Sequence[str], stations: Stations) -> str:
    """Takes a name in either form, or the first codes of one. Of several that fit, a seismometer's vertical is best."""

    def spellings(channel: str) -> set[str]:
        network, station, location, code = codes(channel.upper())
        tails = ("", f".{code}", f".{location}.{code}", f".{code}.{location}")
        return {(head + tail).replace("_", ".") for head in (station, f"{network}.{station}") for tail in tails}

    if text in channels:
        return text
    wanted = text.strip().upper().replace("_", ".").replace(".--.", "..")[:80]
    fitting = [channel for channel in channels if wanted in spellings(channel)]
    if not fitting:
        nearness = {
            channel: max(difflib.SequenceMatcher(None, wanted, each).ratio() for each in spellings(channel))
            for channel in channels
        }
        near = sorted(channels, key=lambda channel: (-nearness[channel], not stations.is_vertical(channel)))[:5]
        raise OrblineError(f"there are no data of {text:.80}" + f"; the nearest are {', '.join(near)}" * bool(near))
    if len(names := sorted(set(map(station_of, fitting)))) > 1:
        raise OrblineError(f"{text} may be {' or '.join(names)}; name the network too")
    return min(fitting, key=lambda c: (not stations.is_vertical(c), _speed_rank(codes(c).channel), antelope_name(c)))


def _speed_rank(code: str) -> tuple[bool, bool]:
    """Slow channels and accelerometers come last."""
    return code[:1] not in "CDEHS", code[1:2] not in "HLP"


def span_about(time_ns: int, seconds: float) -> tuple[int, int]:
    """A quarter of it lies before the time, to show the noise."""
    check_length(seconds)
    return time_ns - to_ns(seconds / 4), time_ns + to_ns(seconds * 3 / 4)


def check_length(seconds: float) -> None:
    if not LEAST_SPAN_S <= seconds <= MOST_SPAN_S:
        raise OrblineError(f"the span is {seconds:g} s; it may be from {LEAST_SPAN_S} to {MOST_SPAN_S} s")


def origin_of(database: sa.Engine, evid: int) -> Origin:
    if found := db.read_by_id(database, [evid]):
        return found[0].origin
    if other := db.merged_into(database, evid):
        raise OrblineError(f"event {evid} was merged into event {other}")
    raise db.no_such_event(evid, None)


def catalogue_references(database: sa.Engine, channel: str, start_ns: int, end_ns: int) -> list[Reference]:
    return sorted(
        Reference(arrival.pick.time_ns, arrival.phase, str(event.evid))
        for event in db.read_events(database, start_ns - _LONGEST_TRAVEL_NS, end_ns)
        for arrival in event.origin.arrivals
        if station_of(arrival.pick.channel) == station_of(channel) and start_ns <= arrival.pick.time_ns < end_ns
    )


def file_references(picks: Sequence[FilePick], channel: str, start_ns: int, end_ns: int) -> list[Reference]:
    """Those of the station, on whichever channel they were made."""
    network, station, *_ = codes(channel)
    names = (f"{network}.{station}", f".{station}")
    return sorted(
        {
            Reference(pick.time_ns, pick.phase, event)
            for pick, event in picks
            if station_of(pick.channel) in names and start_ns <= pick.time_ns < end_ns
        }
    )


def first_arrival_ns(origin: Origin, channel: str, network: Network) -> int:
    """The station's first pick. Failing that its predicted P, and beyond the model's reach the event's first pick."""
    own = [each.pick.time_ns for each in origin.arrivals if station_of(each.pick.channel) == station_of(channel)]
    if own:
        return min(own)
    source = origin.time_ns, origin.latitude, origin.longitude, origin.depth_km
    first_ns = min((each.pick.time_ns for each in origin.arrivals), default=origin.time_ns)
    return Predictor(network).arrival_ns(*source, channel, "P") or first_ns
