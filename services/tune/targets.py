"""The arrivals that a good detector would pick: when they are due, and how closely that is known."""

import math
import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from orbline import geo
from orbline.channels import station_of
from orbline.compare import CatalogueEvent
from orbline.network import Network
from orbline.packets import Detection, Origin
from orbline.predict import Predictor
from orbline.spans import Spans
from orbline.times import NS, to_ns

from .scoring import Scorer, standing_apart

MOST_EVENTS = 300
_NEAREST = 24
_PICKING_S = {"P": 0.07, "S": 0.12}
_MODEL_ERROR = 0.012
"""Of the travel time, once the station's usual delay is known."""
_FOREIGN = 1.7
"""How much wider the misses are from a hypocentre that was found with another model and other picks."""
_ANALYST_NS = 3 * NS // 2
_UNLISTED_WEIGHT = 0.5

Stream = tuple[str, str]
"""A station and a phase."""


class Target(NamedTuple):
    event: int
    stream: Stream
    distance_km: float
    modelled_ns: int
    """By the velocity model and the station's corrections alone."""
    due_ns: int
    sigma_s: float


class Targets(NamedTuple):
    arrivals: list[Target]
    events: list[CatalogueEvent]
    weights: list[float]


def find_targets(
    network: Network,
    recorded: Mapping[str, Spans],
    scorer: Scorer,
    origins: Sequence[Origin],
    analysed: Sequence[Detection],
) -> Targets:
    """Of the events that were found and the reference events that were not, leaving out those that are held out."""
    predictor, comparison, apart = Predictor(network), scorer.compare(origins), standing_apart(origins)

    def modelled(event: CatalogueEvent) -> dict[Stream, tuple[float, int]]:
        places = (network.stations.place(f"{name}..", event.time_ns) for name in recorded)
        near = sorted(
            (geo.distance_km(*event[1:3], place.latitude, place.longitude), name)
            for name, place in zip(recorded, places, strict=True)
            if place and recorded[name].overlaps(event.time_ns, event.time_ns + 60 * NS)
        )
        times = ((km, name, p, predictor.arrival_ns(*event[:4], name, p)) for km, name in near[:_NEAREST] for p in "PS")
        return {(name, p): (km, time_ns) for km, name, p, time_ns in times if time_ns and time_ns in recorded[name]}

    matches = _some([m for m in comparison.matches if scorer.is_in("searched", m.reference.time_ns)])
    missed = _some([event for event in comparison.missed if scorer.is_in("searched", event.time_ns)])
    extra = _some([e for e in comparison.extra if apart[int(e.event_id)] and scorer.is_in("searched", e.time_ns)])
    found = {event: modelled(event) for event in [*(match.found for match in matches), *extra]}
    delays = _delays([(origins[int(event.event_id)], times) for event, times in found.items()])
    foreign = _delays([(origins[int(match.found.event_id)], modelled(match.reference)) for match in matches])
    known: dict[Stream, list[int]] = defaultdict(list)
    for pick in analysed:
        known[station_of(pick.channel), pick.phase].append(pick.time_ns)

    events, arrivals = [*found, *missed], []
    for number, event in enumerate(events):
        own = number < len(found)
        for stream, (km, time_ns) in (found[event] if own else modelled(event)).items():
            due_ns = time_ns + (delays if own else foreign).get(stream, 0)
            sigma_s = math.hypot(_PICKING_S[stream[1]], _MODEL_ERROR * (time_ns - event.time_ns) / NS)
            sigma_s *= 1 if own else _FOREIGN
            picked_ns = min(known[stream], key=lambda each: abs(each - due_ns), default=None)
            if picked_ns is not None and abs(picked_ns - due_ns) < min(_ANALYST_NS, to_ns(6 * sigma_s)):
                due_ns, sigma_s = picked_ns, _PICKING_S[stream[1]]
            arrivals.append(Target(number, stream, km, time_ns, due_ns, sigma_s))
    weights = [1.0] * len(matches) + [_UNLISTED_WEIGHT if scorer.reference else 1.0] * len(extra) + [1.0] * len(missed)
    return Targets(arrivals, events, weights)


def _some(events: list) -> list:
    """Evenly spread."""
    return events[:: math.ceil(3 * len(events) / MOST_EVENTS) or 1]


def _delays(events: Sequence[tuple[Origin, Mapping[Stream, tuple[float, int]]]]) -> dict[Stream, int]:
    """How much later than modelled each stream's picks usually are. A median with a zero added distrusts few picks."""
    misses: dict[Stream, list[int]] = defaultdict(lambda: [0])
    for origin, times in events:
        for arrival in origin.arrivals:
            if (stream := (station_of(arrival.pick.channel), arrival.phase)) in times:
                misses[stream].append(arrival.pick.time_ns - times[stream][1])
    return {stream: round(statistics.median(own)) for stream, own in misses.items()}
