"""Holds families, clusters and dt.cc against what planted.py planted."""

import csv
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from cases import Figure, within
from planted import SLOT_S, Planted
from sklearn.metrics import adjusted_rand_score

from orbline.times import NS, from_datetime

_EARLY_NS, _LATE_NS = 3 * NS, 15 * NS
"""How far from an earthquake's first arrival its trigger may be."""


class Found(NamedTuple):
    families: Mapping[str, int]
    """By event_id, of what was planted and is in a family."""
    strays: Sequence[int] = ()
    """The families of members that were not planted, or that are an earthquake's second trigger."""


def by_time(truth: Sequence[Planted], members: Sequence[tuple[int, int]]) -> Found:
    """Of members as times and families. A pulse answers for its whole slot, as its end may trigger too."""
    families, strays, starts_ns = {}, [], [each.time_ns - _EARLY_NS for each in truth]
    for time_ns, family in sorted(members):
        planted = truth[max(bisect_right(starts_ns, time_ns) - 1, 0)]
        near = -_EARLY_NS <= time_ns - planted.time_ns <= (SLOT_S * NS if planted.junk else _LATE_NS)
        if near and planted.event_id not in families:
            families[planted.event_id] = family
        else:
            strays.append(family)
    return Found(families, strays)


def rand_index(truth: Sequence[Planted], found: Found) -> float:
    """The lower of the two in use: with all that is in no family as one group, and as a group each.

    A member that is missed is in no family. Pulses count only if they are in one, so that rejecting them earns nothing.
    """
    counted = [each for each in truth if not each.junk or each.event_id in found.families]
    true = np.array([each.family for each in counted] + [0] * len(found.strays))
    given = np.array([found.families.get(each.event_id, 0) for each in counted] + list(found.strays))
    apart = (np.where(labels > 0, labels, -np.arange(len(labels))) for labels in (true, given))
    return min(adjusted_rand_score(true, given), adjusted_rand_score(*apart))


def rand_figure(name: str, truth: Sequence[Planted], found: Found) -> Figure:
    members = [each.event_id in found.families for each in truth if each.family]
    others = len(found.families) + len(found.strays) - sum(members)
    count = len({*found.families.values(), *found.strays})
    note = f"({sum(members)} of {len(members)} members and {others} others, in {count} families)"
    return within(f"{name}, adjusted Rand index", rand_index(truth, found), 0.95, note=note)


def junk_figure(name: str, truth: Sequence[Planted], found: Found) -> Figure:
    pulses = [each for each in truth if each.junk]
    kinds = Counter(each.kind for each in pulses if each.event_id in found.families)
    note = ", ".join([f"of {len(pulses)}", *(f"{kind} {count}" for kind, count in sorted(kinds.items()))])
    return within(f"{name}, pulses in a family", kinds.total(), 0, 0, note)


class Difference(NamedTuple):
    """A time of dt.cc between two members of one planted family, in seconds."""

    measured: float
    true: float
    picked: float
    """As the picks give it; NaN without both."""


def differences(folder: Path, truth: Sequence[Planted]) -> Iterator[Difference | None]:
    """Reads the files as hypoDD does: first event minus second, from event.dat's origins, less the pair's correction.

    None stands for a time between events that are not of one family.
    """
    named = {each.event_id: each for each in truth}
    events = {row["hypodd_id"]: named[row["event_id"]] for row in _rows(folder / "ids.csv")}
    stations = {row["label"]: row["station"] for row in _rows(folder / "stations.csv")}
    origins_ns = {
        words[9]: from_datetime(datetime.strptime(words[0] + words[1].zfill(8), "%Y%m%d%H%M%S%f").replace(tzinfo=UTC))
        for words in _lines(folder / "event.dat")
    }
    picked_s = {}
    for words in _lines(folder / "phase.dat"):
        if words[0] == "#":
            number = words[-1]
        else:
            picked_s[number, words[0], words[3]] = float(words[1])
    for words in _lines(folder / "dt.cc"):
        if words[0] == "#":
            pair, correction_s = words[1:3], float(words[3])
        elif not events[pair[0]].family or events[pair[0]].family != events[pair[1]].family:
            yield None
        else:
            label, seconds, _, phase = words
            first, second = (events[n].arrivals_ns[stations[label], phase] - origins_ns[n] for n in pair)
            picked = picked_s.get((pair[0], label, phase), np.nan) - picked_s.get((pair[1], label, phase), np.nan)
            yield Difference(float(seconds) - correction_s, (first - second) / NS, picked)


def _rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().splitlines()))


def _lines(path: Path) -> list[list[str]]:
    return [line.split() for line in path.read_text().splitlines()]
