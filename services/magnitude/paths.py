"""When an event's waves, and those of its neighbours in time, reach a station."""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from orbline import geo
from orbline.network import Network
from orbline.packets import Origin
from orbline.rays import first_arrival
from orbline.stations import Epoch
from orbline.times import LATEST_NS, NS, to_ns
from orbline.velocity import LayeredModel

LEAST_AFTER_S_NS = NS
_MARGIN_NS = NS // 5


class Path(NamedTuple):
    epicentral_km: float
    hypocentral_km: float
    depth_km: float
    p_ns: int
    s_ns: int
    others_ns: tuple[int, ...]
    """The P and S of other events that this station, or one farther from them, picked."""

    def clear_until(self, after_ns: int) -> int:
        """Just before the first wave of another event after that time."""
        return min((time - _MARGIN_NS for time in self.others_ns if time - _MARGIN_NS >= after_ns), default=LATEST_NS)

    @property
    def overlapped(self) -> bool:
        """Another event's wave comes too close to this one's S for any window to part them."""
        return any(self.s_ns - 2 * NS < time < self.s_ns + LEAST_AFTER_S_NS + _MARGIN_NS for time in self.others_ns)

    def disturbed_since(self, time_ns: int) -> bool:
        return any(time_ns - 10 * NS < time < self.p_ns for time in self.others_ns)


def path_to(network: Network, epoch: Epoch, origin: Origin, others: Iterable[Origin]) -> Path:
    correction = network.correction(epoch.station)

    def arrivals(event: Origin) -> tuple[float, int, int]:
        km = geo.distance_km(event.latitude, event.longitude, epoch.latitude, epoch.longitude)
        p, s = _times(network.model, km, event.depth_km, epoch.depth_km)
        return km, event.time_ns + to_ns(round(p + correction.P, 3)), event.time_ns + to_ns(round(s + correction.S, 3))

    foreign: list[int] = []
    for other in others:
        km, *times = arrivals(other)
        if km <= 1.2 * max((arrival.distance_km for arrival in other.arrivals), default=math.inf):
            foreign += times
    km, p_ns, s_ns = arrivals(origin)
    return Path(km, math.hypot(km, origin.depth_km - epoch.depth_km), origin.depth_km, p_ns, s_ns, tuple(foreign))


@lru_cache(maxsize=20_000)
def _times(model: LayeredModel, km: float, depth_km: float, receiver_km: float) -> tuple[float, float]:
    return first_arrival(model, "P", km, depth_km, receiver_km), first_arrival(model, "S", km, depth_km, receiver_km)
