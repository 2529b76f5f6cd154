"""Finds the stations that are mistimed and the sensors that are noisy, and what would mend each."""

import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from orbline.channels import sensor_of, station_of
from orbline.spans import Spans
from orbline.times import NS

from .bench import Heard
from .evidence import Evidence, Picks
from .plan import Plan

LONGEST_LAG_S, SHORTEST_LAG_S = 20.0, 0.5
"""A correction can be no longer, and the associator learns a shorter one by itself."""
_LAG_STEP_S = 0.04
_LEAST_ODDS, _LEAST_EVENTS = 9.0, 4
_NOISY, _LEAST_PICKS = 2.5, 50
"""Times the median sensor's picks."""
FACTORS = (1.12, 1.3, 1.6, 2.2, 3.5)


class Mistimed(NamedTuple):
    station: str
    p_s: float
    s_s: float

    @property
    def is_plain(self) -> bool:
        return True

    def mend(self, plan: Plan) -> Plan:
        return plan.with_delay(*self)

    def describe(self) -> str:
        side = "late" if self.p_s > 0 else "early"
        return f"its picks are {abs(self.p_s):.2f} s {side}: check its clock and position"


class Noisy(NamedTuple):
    detector: str
    channels: tuple[str, ...]
    excess: float
    factor: float = 1.0
    """For its thresholds; 1 where raising them does not help."""

    @property
    def station(self) -> str:
        return station_of(self.channels[0])

    @property
    def is_plain(self) -> bool:
        """Whether it is worth mending even if no more events come of it."""
        return self.factor > FACTORS[0]

    def mend(self, plan: Plan) -> Plan:
        return plan.with_thresh_factor(self.detector, self.channels, self.factor) if self.factor > 1 else plan

    def describe(self) -> str:
        names = " and ".join(channel.rpartition(".")[2] for channel in self.channels)
        remedy = f"thresholds times {self.factor:g}" if self.factor > 1 else "higher thresholds would not help"
        return f"{names}: {self.excess:.1f} times the usual picks; {remedy}"


Repair = Mistimed | Noisy


def mistimed(evidence: Evidence, picks: Picks) -> Iterator[Mistimed]:
    """Stations whose P and S picks both fit far better at one and the same lag than at none."""
    lags = np.arange(-LONGEST_LAG_S, LONGEST_LAG_S, _LAG_STEP_S)
    for station in sorted({station for station, _ in evidence.rows}):
        fits = {}
        for stream in ((station, "P"), (station, "S")):
            if stream in picks and len(rows := evidence.rows.get(stream, np.zeros(0, int))) >= _LEAST_EVENTS:
                due_ns = evidence.modelled_ns[rows] + np.round(lags * NS).astype(np.int64)[:, None]
                fits[stream[1]] = np.log(0.6 + 0.4 * evidence.ratios(stream, picks[stream], due_ns)).sum(axis=1)
        if "P" not in fits:
            continue
        total, short = np.sum(list(fits.values()), axis=0), np.abs(lags) < SHORTEST_LAG_S
        best = int(np.argmax(total))
        # In a cluster, S waves that trip the P detector come at a steady lag too, but then its P picks fit as well.
        if short[best] or total[best] < _LEAST_ODDS + 2 * max(*(fit[short].max() for fit in fits.values()), 0.0):
            continue
        near = np.flatnonzero(np.abs(lags - lags[best]) < SHORTEST_LAG_S)
        own = {
            phase: lags[near[np.argmax(fit[near])]] for phase, fit in fits.items() if fit[near].max() > _LEAST_ODDS / 2
        }
        yield Mistimed(station, *(round(float(own.get(phase, lags[best])), 2) for phase in "PS"))


def noisy(detector: str, heard: Sequence[Heard], recorded: Mapping[str, Spans], evidence: Evidence) -> Iterator[Noisy]:
    """Sensors that pick far more often than the others, not counting the picks on known arrivals."""
    idle: dict[tuple[str, str], int] = defaultdict(int)
    channels: dict[tuple[str, str], set[str]] = defaultdict(set)
    for each in heard:
        rows = evidence.rows.get((station_of(each.channel), each.phase), np.zeros(0, int))
        close = np.abs(each.times_ns[:, None] - evidence.due_ns[rows]) < 3 * NS * evidence.sigma_s[rows]
        idle[sensor_of(each.channel), each.phase] += int((~close.any(axis=1)).sum())
        channels[sensor_of(each.channel), each.phase].add(each.channel)
    rates = {key: count / recorded[station_of(key[0])].total_ns for key, count in idle.items()}
    reported = set()
    for key, rate in sorted(rates.items()):
        usual = statistics.median(other for (_, phase), other in rates.items() if phase == key[1])
        own = tuple(sorted(channels[key]))
        if rate > _NOISY * usual > 0 and idle[key] >= _LEAST_PICKS and own not in reported:
            reported.add(own)
            yield Noisy(detector, own, rate / usual)
