"""Runs the live engines on the material under a plan. Each worker process has one bench."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import msgspec
import numpy as np

from orbline.channels import station_of
from orbline.network import Network
from orbline.packets import Coverage, Detection, Origin, Progress
from orbline.times import NS

from ..assoc.engine import Associator
from ..assoc.intake import sifted_phases
from ..assoc.offline import keep_latest
from ..assoc.settings import AssocSettings, GridRules, GridShape
from ..detect.engine import Detector
from ..detect.settings import DetectSettings
from .material import Material
from .plan import Plan
from .shift import shifted

Scope = Literal["search", "all"]
_KEPT_RUNS = 12
_RUN_OUT_NS = 60 * NS
_PROBE_CYCLE_S = 6.0


class Heard(NamedTuple):
    """What one channel picked, as one phase."""

    channel: str
    phase: str
    times_ns: np.ndarray


class Bench:
    def __init__(self, network: Network, shapes: Mapping[str, GridShape], materials: Mapping[Scope, Material]) -> None:
        self._network, self._shapes, self._materials = network, shapes, materials
        self._detected: dict[tuple[str, DetectSettings, int], list[Detection | Coverage]] = {}

    def heard(self, file: Mapping[str, Any], rules: Sequence[GridRules], scope: Scope) -> list[Heard]:
        """The picks of one detector's file that these grids would take."""
        times: dict[tuple[str, str], list[int]] = defaultdict(list)
        for pick in self._detect("", DetectSettings.read(file), scope):
            if isinstance(pick, Detection):
                times[pick.channel, pick.state].append(pick.time_ns)
        stations = self._network.stations
        return [
            Heard(channel, phase, np.array(own))
            for (channel, label), own in sorted(times.items())
            for phase in "PS"
            if any(phase in sifted_phases(each, stations, channel, label) for each in rules)
        ]

    def catalogue(self, plan: Plan, scope: Scope, shift: int | None = None, probe: float | None = None) -> list[Origin]:
        """The local events that a replay would give or, with `shift` as a seed, that time-shifted stations would.

        With `probe`, all events down to that significance, before any offset, and by a quicker way.
        """
        material = self._materials[scope]
        picks = [pick for name in plan.detectors for pick in self._detect(name, plan.detector(name), scope)]
        end_ns = material.end_ns + _RUN_OUT_NS
        if shift is not None:
            picks = shifted(picks, material.recorded, shift)
            end_ns = max((pick.known_ns for pick in picks), default=end_ns) + NS
        network = replace(self._network, corrections=plan.corrections)
        rules = plan.assoc if probe is None else _probing(plan.assoc, probe)
        events: dict[str, Origin] = {}
        closing = Progress("", "picks", end_ns, replay=True, end=True)
        keep_latest(events, Associator(rules, self._shapes, network).process([*picks, closing]))
        local = sorted((each for each in events.values() if "distant" not in each.flags), key=lambda o: o.time_ns)
        return local if probe is None else [_less(origin, rules.significance_offset) for origin in local]

    def _detect(self, name: str, settings: DetectSettings, scope: Scope) -> list[Detection | Coverage]:
        key = name, settings, id(self._materials[scope])
        found = self._detected.pop(key, None)
        if found is None:
            engine = Detector(settings, self._network.stations, name)
            packets = (packet for batch in self._materials[scope].batches() for packet in engine.process(batch))
            found = [p for p in packets if isinstance(p, Detection | Coverage) and p.state not in ("ON", "OFF")]
        self._detected[key] = found
        if len(self._detected) > _KEPT_RUNS:
            del self._detected[next(iter(self._detected))]
        return found


def _probing(rules: AssocSettings, least: float) -> AssocSettings:
    """Nobody waits for early origins here. The offset moves the threshold of the local grids alone."""
    offset = -math.log10(rules.false_events_per_day) - least
    return replace(rules, significance_offset=offset, early_margin=math.inf, process_tcycle=_PROBE_CYCLE_S)


def _less(origin: Origin, offset: float) -> Origin:
    return msgspec.structs.replace(origin, significance=(origin.significance or 0.0) - offset)


def by_stream(heard: Iterable[Heard], same_within_s: float) -> dict[tuple[str, str], np.ndarray]:
    """The times of each station and phase, in order. Picks of one arrival count once, as in the associator."""
    parts: dict[tuple[str, str], list[np.ndarray]] = defaultdict(list)
    for each in heard:
        parts[station_of(each.channel), each.phase].append(each.times_ns)
    merged = {stream: np.sort(np.concatenate(own)) for stream, own in parts.items()}
    return {stream: own[np.diff(own, prepend=0) > same_within_s * NS] for stream, own in merged.items()}
