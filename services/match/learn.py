"""Waits with each well-located event until its waves have passed and its magnitude is known, and then cuts it."""

from collections.abc import Iterator

import msgspec

from orbline.channels import sensor_of
from orbline.eventfile import KnownEvent, known_event
from orbline.network import Network
from orbline.packets import MATCH_KEY, Magnitude, Origin, Retraction
from orbline.segment import Fetch
from orbline.templates import Template
from orbline.times import NS

from .cut import NEIGHBOUR_NS, cut_template, wanted_until_ns
from .settings import MatchSettings

News = Origin | Retraction | Magnitude
_MAGNITUDE_NS = 25 * NS
"""After the final origin, the time allowed for its magnitude to settle."""


class _Waiting(msgspec.Struct):
    origin: Origin
    due_ns: int
    magnitude: Magnitude | None = None


class Pending(msgspec.Struct):
    news: list[News] = []
    """That the clock has not reached yet. How early they come depends on the load, so they wait for it."""
    events: dict[str, _Waiting] = {}
    known: dict[str, KnownEvent] = {}
    """All recent events, whose waves may get in the way."""


class Learner:
    def __init__(self, network: Network, fetch: Fetch, settings: MatchSettings, pending: Pending) -> None:
        self._network, self._fetch, self._settings, self.pending = network, fetch, settings, pending

    def hear(self, packet: News) -> None:
        if self._settings.learn.enabled and not packet.event.startswith(MATCH_KEY):
            self.pending.news.append(packet)

    def due(self, now_ns: int) -> Iterator[Template | str]:
        """A template of each event that is ready, or why there is none."""
        news, events = self.pending.news, self.pending.events
        for packet in sorted(
            (p for p in news if p.known_ns <= now_ns), key=lambda p: (p.known_ns, type(p) is Magnitude)
        ):
            self._note(packet)
        news[:] = [packet for packet in news if packet.known_ns > now_ns]
        for key in sorted((key for key in events if events[key].due_ns <= now_ns), key=lambda k: (events[k].due_ns, k)):
            waiting = events.pop(key)
            event, channels = self._event(waiting.origin, waiting.magnitude)
            others = [each for each in self.pending.known.values() if abs(each.time_ns - event.time_ns) < NEIGHBOUR_NS]
            yield cut_template(event, self._network, channels, self._fetch, self._settings.template, others=others)
        oldest_ns = min((each.origin.time_ns for each in events.values()), default=now_ns) - 4 * NEIGHBOUR_NS
        self.pending.known = {key: each for key, each in self.pending.known.items() if each.time_ns > oldest_ns}

    def _note(self, packet: News) -> None:
        events, known = self.pending.events, self.pending.known
        if isinstance(packet, Magnitude):
            if packet.event in known and packet.value is not None:
                known[packet.event] = known[packet.event]._replace(magnitude=packet.value)
            if packet.event in events and packet.value is not None:
                events[packet.event].magnitude = packet
            return
        earlier = events.pop(packet.event, None)
        known.pop(packet.event, None)
        if isinstance(packet, Origin) and "distant" not in packet.flags:
            known[packet.event] = known_event(packet, None, packet.event)._replace(picks={})
        if isinstance(packet, Origin) and self._is_well_located(packet):
            event, channels = self._event(packet, None)
            passed_ns = wanted_until_ns(event, self._network, channels, self._settings.template)
            due_ns = max(passed_ns, packet.known_ns + _MAGNITUDE_NS)
            events[packet.event] = _Waiting(packet, due_ns, earlier.magnitude if earlier else None)

    def _is_well_located(self, origin: Origin) -> bool:
        rules, picks = self._settings.learn, sum(arrival.defining for arrival in origin.arrivals)
        sharp = origin.uncertainty is not None and origin.uncertainty.major_km <= rules.max_error_km
        return origin.final and sharp and picks >= rules.min_picks and "distant" not in origin.flags

    def _event(self, origin: Origin, magnitude: Magnitude | None) -> tuple[KnownEvent, list[str]]:
        """With the channels that may have recorded it. A station file need not list any."""
        stations = self._network.stations
        channels = {epoch.channel for epoch in stations.epochs if epoch.start_ns <= origin.time_ns < epoch.end_ns}
        unlisted = {arrival.pick.channel for arrival in origin.arrivals} - channels
        channels |= {sensor_of(channel) + letter for channel in unlisted for letter in "ZNE12"}
        return known_event(origin, magnitude, origin.event), sorted(c for c in channels if not c.endswith("."))
