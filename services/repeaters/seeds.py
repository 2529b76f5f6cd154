"""Makes triggers of a catalogue's events. They wait for their like for ever, and give their family a place."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from orbline.channels import station_of
from orbline.eventfile import KnownEvent
from orbline.network import Network
from orbline.predict import Predictor
from orbline.times import NS

from .engine import Repeaters, Scene
from .model import EXPIRED, JUNK
from .triggers import Candidate

SEEDED, _NO_DATA, _TAKEN = "seeded", "without waveforms", "too close to another trigger"
_SEARCH_NS = 120 * NS
"""An event's waves must reach a station within this time."""
_SLACK_NS = 2 * NS


def seed_events(
    engine: Repeaters, network: Network, events: Sequence[KnownEvent], tick: Callable[[float], None]
) -> Counter[str]:
    """Counts them by their fate."""
    fates: Counter[str] = Counter()
    for event in events:
        scene = engine.scene(event.time_ns - _SLACK_NS, event.time_ns + _SEARCH_NS)
        fates[_seed(engine, Predictor(network), event, scene)] += 1
        tick(1 / len(events))
    engine.forget_data()
    return fates


def _seed(engine: Repeaters, predictor: Predictor, event: KnownEvent, scene: Scene) -> str:
    """The trigger is the one that a scan would make, or if there is none, at the first arrival."""
    if (first := _first_arrival(engine, predictor, event, scene)) is None:
        return _NO_DATA
    channel, p_ns, s_ns = first
    time_of, span = engine.processing.time_ns, (p_ns - _SLACK_NS, s_ns + _SLACK_NS)
    found = (each for each in engine.triggerer.candidates(*scene) if span[0] < time_of(each.sample) < span[1])
    candidate = next(found, Candidate(engine.processing.index(p_ns), (channel,), 0.0))
    time_ns = time_of(candidate.sample)
    with engine.sorting() as (ledger, sorter):
        close = ledger.between(time_ns - engine.settings.apart_ns, time_ns + engine.settings.apart_ns)
        if standing := [other.time_ns for other in close if other.state not in (JUNK, EXPIRED)]:
            time_ns = min(standing, key=lambda other_ns: abs(other_ns - time_ns))
            if not span[0] < time_ns < span[1]:
                return _TAKEN
            sorter.keep(ledger, time_ns)
        elif (trigger := engine.triggerer.cut(candidate, *scene)) is None:
            return _NO_DATA
        else:
            ledger.forget([other.time_ns for other in close if span[0] < other.time_ns < span[1]])
            sorter.sort(ledger, trigger._replace(junk=""), seed=True)
        ledger.add_seed(time_ns, event)
    return SEEDED


def _first_arrival(
    engine: Repeaters, predictor: Predictor, event: KnownEvent, scene: Scene
) -> tuple[str, int, int] | None:
    """The nearest channel that has data then, and the times of its P and S."""
    for channel in scene.sensors.nearest(event.latitude, event.longitude):
        p_ns, s_ns = (
            event.picks.get((station_of(channel), phase)) or predictor.arrival_ns(*event[1:5], channel, phase)
            for phase in "PS"
        )
        if p_ns is None or s_ns is None or not -_SLACK_NS < p_ns - event.time_ns < _SEARCH_NS:
            return None
        if not np.isnan(scene.data[channel][engine.processing.index(p_ns) - scene.first]):
            return channel, p_ns, s_ns
    return None
