"""Events with their picks, from our own origins or from other people's files."""

from collections.abc import Mapping
from typing import NamedTuple

from orbline.channels import station_of
from orbline.packets import Magnitude, Origin


class KnownEvent(NamedTuple):
    event_id: str
    time_ns: int
    latitude: float
    longitude: float
    depth_km: float | None
    magnitude: float | None
    magtype: str
    picks: Mapping[tuple[str, str], int]
    """Times, by NET.STA and "P" or "S"."""


def known_event(origin: Origin, magnitude: Magnitude | None, event_id: str) -> KnownEvent:
    """With the picks that define the origin."""
    picks = {
        (station_of(arrival.pick.channel), arrival.phase[0]): arrival.pick.time_ns
        for arrival in sorted(origin.arrivals, key=lambda arrival: -arrival.pick.time_ns)
        if arrival.defining and arrival.phase.startswith(("P", "S"))
    }
    value, magtype = (magnitude.value, magnitude.magtype) if magnitude and magnitude.value is not None else (None, "")
    return KnownEvent(
        event_id, origin.time_ns, origin.latitude, origin.longitude, origin.depth_km, value, magtype, picks
    )
