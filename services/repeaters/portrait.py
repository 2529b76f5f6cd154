"""A family's waveforms, lined up and stacked at each station."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from orbline.pairs import peaks_with, windows_of
from orbline.stacking import MARGIN, window_at

from .likeness import Bank
from .model import REPEATER, Record, Shape
from .reading import Family, StoredTrigger, read_records, read_triggers, spread

_PLAY_S = 0.3
"""How far a station's waveform may move from where the family's offsets put it."""


class View(NamedTuple):
    """One station, with a row for each member that it recorded well."""

    channel: str
    """The newest member's."""
    times_ns: np.ndarray
    rows: np.ndarray
    """Stretches in filtered counts, moved to the core's timing. Zero where that leaves no data."""
    stack: np.ndarray
    """The mean of the rows, each scaled to a root mean square of one in the window."""
    cc: np.ndarray
    """Of each row with the stack."""


class Portrait(NamedTuple):
    family: Family
    members: list[StoredTrigger]
    """All of them, in time order."""
    records: dict[int, Record]
    """Of a sample that includes the core, in time order."""
    shape: Shape
    views: dict[str, View]
    """By NET.STA; the station that shows the family best comes first."""


def portray(database: sa.Engine, family: Family, most: int = 200) -> Portrait:
    """Of a larger family, `most` members are taken at even steps."""
    members = read_triggers(database, states=[REPEATER], family_id=family.family_id)
    offsets_s = {member.time_ns: member.offset_s or 0.0 for member in members}
    (core,) = read_records(database, [family.core_ns]).values()
    # A member that triggered only on a later phase has none of the core's window.
    reach_s = (core.shape.length + core.shape.shift) / 2 / core.shape.processing.rate_hz
    shown = [at_ns for at_ns, offset_s in offsets_s.items() if abs(offset_s - offsets_s[family.core_ns]) <= reach_s]
    times_ns = sorted({*spread(shown, most), family.core_ns})
    records = dict(sorted(read_records(database, times_ns).items()))
    moves_s = {time_ns: offsets_s[time_ns] - offsets_s[family.core_ns] for time_ns in records}
    heard = Counter(station for record in records.values() for station in record.rows)
    views = {station: _view(station, records, moves_s) for station, count in heard.items() if count > 1}
    best = sorted(views, key=lambda station: -float((views[station].cc ** 2).sum()))
    return Portrait(family, members, records, core.shape, {name: views[name] for name in best})


def correlation_matrix(records: Sequence[Record], min_stations: int) -> np.ndarray:
    """Of every pair, also those below the threshold, which are not stored. NaN where too few stations are shared."""
    matrix, bank = np.full((len(records), len(records)), np.nan), Bank({})
    for second, record in enumerate(records):
        bank.add({second: record})
        for first, cc, _ in bank.compare(record, min_stations, -1):
            matrix[first, second] = matrix[second, first] = cc
    return matrix


def _view(station: str, records: Mapping[int, Record], moves_s: Mapping[int, float]) -> View:
    own = {time_ns: record for time_ns, record in records.items() if station in record.rows}
    newest = own[max(own)]
    shape, rate_hz = newest.shape, newest.shape.processing.rate_hz
    play = min(max(round(_PLAY_S * rate_hz), 1), shape.shift)
    pad = shape.width + play + MARGIN + 1
    padded = [np.pad(np.nan_to_num(record.stretches[record.rows[station]]), pad) for record in own.values()]
    moves = np.clip([moves_s[time_ns] * rate_hz for time_ns in own], -shape.width, shape.width)

    def lined_up(moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = np.array([window_at(row, pad + move, shape.width) for row, move in zip(padded, moves, strict=True)])
        sizes = rows[:, shape.window].std(axis=1, keepdims=True)
        return rows, np.divide(rows, sizes, np.zeros_like(rows), where=sizes > 0).mean(axis=0)

    rough, stack = lined_up(moves)
    near = rough[:, shape.shift - play : shape.shift + shape.length + play]
    for _ in range(2):
        target = windows_of(stack[None], shape.shift)
        rows, stack = lined_up(moves + np.nan_to_num([peaks_with(target, row).lag[0] for row in near]))
    cc = windows_of(rows, shape.shift) @ windows_of(stack[None], shape.shift)[0]
    return View(newest.channels[newest.rows[station]], np.array(list(own)), rows, stack, cc)
