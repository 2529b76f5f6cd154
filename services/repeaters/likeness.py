"""How alike triggers are, across the stations that recorded both."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from orbline.pairs import peaks_with, windows_of

from .model import Record

_TRIES, _HOPELESS = 3, 0.15
"""A pair is given up when that many of its clearest stations all fall short by more than this."""


class Likeness(NamedTuple):
    time_ns: int
    """Of the stored trigger."""
    cc: float
    """What the stations that must agree all reach."""
    lag_s: float
    """How much later after its trigger the waveform lies in the new record than in the stored one."""


class _Shelf:
    """One station's windows as the rows of one matrix, in no order."""

    def __init__(self, times_ns: list[int], windows: np.ndarray) -> None:
        self.windows, self.times_ns, self.count = windows, np.array(times_ns, np.int64), len(times_ns)

    def add(self, times_ns: list[int], windows: np.ndarray) -> None:
        if (end := self.count + len(times_ns)) > len(self.windows):
            room = max(end, self.count * 3 // 2)
            self.windows = np.resize(self.windows, (room, self.windows.shape[1]))
            self.times_ns = np.resize(self.times_ns, room)
        self.windows[self.count : end], self.times_ns[self.count : end], self.count = windows, times_ns, end

    def remove(self, time_ns: int) -> None:
        row, self.count = np.flatnonzero(self.times_ns[: self.count] == time_ns)[0], self.count - 1
        self.windows[row], self.times_ns[row] = self.windows[self.count], self.times_ns[self.count]


class Bank:
    """Records of one shape, held so that a new one is compared with all in one matrix product a station."""

    def __init__(self, records: Mapping[int, Record]) -> None:
        self._shelves: dict[str, _Shelf] = {}
        self._stations: dict[int, Collection[str]] = {}
        self.add(records)

    def add(self, records: Mapping[int, Record]) -> None:
        found: dict[str, dict[int, np.ndarray]] = defaultdict(dict)
        for time_ns, record in records.items():
            if time_ns not in self._stations:
                rows, windows = record.rows, record.levels[:, record.shape.window]
                self._stations[time_ns] = rows
                for station, row in rows.items():
                    found[station][time_ns] = windows[row]
        for station, own in found.items():
            windows = windows_of(np.array(list(own.values())), 0)
            if station in self._shelves:
                self._shelves[station].add(list(own), windows)
            else:
                self._shelves[station] = _Shelf(list(own), windows)

    def remove(self, times_ns: Iterable[int]) -> None:
        for time_ns in times_ns:
            for station in self._stations.pop(time_ns, ()):
                self._shelves[station].remove(time_ns)

    def compare(self, record: Record, min_stations: int, least: float) -> list[Likeness]:
        """Those that reach `least`, the best first. Each station finds its own shift."""
        times_ns, rows = np.sort(np.fromiter(self._stations, np.int64)), record.rows
        if not (len(times_ns) and rows):
            return []
        cc, lags = self._correlate(record, times_ns, least - _HOPELESS)
        # Two triggers that share few of their stations are far apart, however well those few agree.
        fewer = np.minimum([len(self._stations[time_ns]) for time_ns in times_ns.tolist()], len(rows))
        needed = np.minimum(np.maximum((fewer + 1) // 2, 1 + (len(record.channels) > 2)), min_stations)
        ranks = np.argsort(-cc, axis=1, kind="stable")
        each = np.arange(len(times_ns))
        # Rounded, so that the order of rows in a product cannot decide a threshold or a tie.
        reached = cc[each, ranks[each, needed - 1]].astype(float).round(4)
        found = []
        for at in np.flatnonzero(reached >= least).tolist():
            agreeing = sorted(lags[at, ranks[at, : needed[at]]].tolist())
            lag_s = agreeing[len(agreeing) // 2] / record.shape.processing.rate_hz
            found.append(Likeness(int(times_ns[at]), float(reached[at]), round(lag_s, 4)))
        return sorted(found, key=lambda likeness: -likeness.cc)

    def _correlate(self, record: Record, times_ns: np.ndarray, hopeless: float) -> np.ndarray:
        """Correlations and lags, with a column for each station and a spare one. NaN where there is none."""
        rows, stretches = record.rows, record.stretches
        snrs = stretches[:, record.shape.window].std(axis=1) / record.noise
        cc, lags = found = np.full((2, len(times_ns), len(rows) + 1), np.nan, np.float32)
        tried, promising = np.zeros(len(times_ns), int), np.zeros(len(times_ns), bool)
        for column, station in enumerate(sorted(rows, key=lambda station: -snrs[rows[station]])):
            if (shelf := self._shelves.get(station)) is None:
                continue
            windows, places = shelf.windows[: shelf.count], np.searchsorted(times_ns, shelf.times_ns[: shelf.count])
            if not (wanted := promising[places] | (tried[places] < _TRIES)).all():
                windows, places = windows[wanted], places[wanted]
            if len(places):
                cc[places, column], lags[places, column], _ = peaks_with(windows, stretches[rows[station]])
                tried[places] += 1
                promising |= cc[:, column] >= hopeless
        return found
