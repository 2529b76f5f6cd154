"""Lays waiting packets on each sensor's sample clock and runs its triggers, all sensors in one call."""

import math
from typing import Any

import numpy as np
from numba import njit

from .state import BLOCK, NEVER
from .trigger import note_silence, run_trigger

OVERLAP, BAD_VALUE, FLAT = range(3)
_ABSENT_S = 60.0
"""A component that has been silent this long is not waited for."""


@njit(cache=True)
def _sample_at(sensor: Any, time_ns: int) -> int:
    # Just under a half, so that components exactly half a sample apart always round the same way.
    return math.floor((time_ns - sensor.anchor_ns) * 1e-9 * sensor.rate_hz + 0.499)


@njit(cache=True)
def _samples_before(sensor: Any, time_ns: int) -> int:
    """Every sample below this index is due before that time on every component, however they are offset."""
    return math.floor((time_ns - sensor.anchor_ns) * 1e-9 * sensor.rate_hz - 0.502) + 1


@njit(cache=True)
def _complete_until(sensor: Any, packets: np.ndarray, limit: int) -> int:
    """Live data: stop at the first missing sample, unless more than `latency` packets wait behind it."""
    reach = np.full(3, sensor.next)
    for packet in packets:
        first = _sample_at(sensor, packet.start_ns)
        if first <= reach[packet.component] + 1:
            reach[packet.component] = max(reach[packet.component], first + packet.count)
    hole = limit
    for c in range(3):
        if sensor.seen[c] >= sensor.next - _ABSENT_S * sensor.rate_hz or reach[c] > sensor.next:
            hole = min(hole, reach[c])
    waiting = np.zeros(3, np.int64)
    for packet in packets:
        if hole < _sample_at(sensor, packet.start_ns) + packet.count <= limit:
            waiting[packet.component] += 1
            if waiting[packet.component] > sensor.latency:
                return limit
    return hole


@njit(cache=True)
def _condition(sensor: Any, arena: np.ndarray, block: np.ndarray, count: int, dropped: np.ndarray) -> None:
    """Turn bad and flat samples into gaps, remove the offset, and keep the history."""
    length = sensor.history_length
    for c in range(3):
        ring = arena[sensor.history + c * length : sensor.history + (c + 1) * length]
        values, cursor = block[c], sensor.next % length
        level, offset, last_raw = sensor.level[c], sensor.offset[c], sensor.last_raw[c]
        good, repeats, low, high = sensor.good[c], sensor.repeats[c], sensor.good_min[c], sensor.good_max[c]
        for i in range(count):
            raw, now = values[i], sensor.next + i
            values[i] = np.nan
            if low <= raw <= high:
                repeats = repeats + 1 if raw == last_raw else 0
                last_raw = raw
                if repeats < sensor.flat_limit:
                    if now - good > 2:
                        offset = raw - level
                    values[i] = level = raw - offset
                    good = now
                else:
                    dropped[FLAT] += 1
            elif raw != np.inf:
                dropped[BAD_VALUE] += 1
            ring[cursor] = values[i]
            cursor = cursor + 1 if cursor + 1 < length else 0
        sensor.level[c], sensor.offset[c], sensor.last_raw[c] = level, offset, last_raw
        sensor.good[c], sensor.repeats[c] = good, repeats


@njit(cache=True)
def _fill(sensor: Any, packets: np.ndarray, samples: np.ndarray, block: np.ndarray, limit: int) -> int:
    """Copy the next samples into the block, infinity where there are none, and return how many."""
    block[:, :] = np.inf
    count = 0
    for packet in packets:
        first = _sample_at(sensor, packet.start_ns) - sensor.next
        if first - count > sensor.long_gap:
            break
        if first >= BLOCK:
            return min(BLOCK, limit - sensor.next)
        end = min(first + packet.count, BLOCK, limit - sensor.next)
        for i in range(max(first, 0), end):
            block[packet.component, i] = samples[packet.offset + i - first]
        if end > max(first, 0):
            sensor.seen[packet.component] = max(sensor.seen[packet.component], sensor.next + end - 1)
        count = max(count, end)
    return count


@njit(cache=True)
def _advance_sensor(
    sensor: Any,
    triggers: np.ndarray,
    arena: np.ndarray,
    packets: np.ndarray,
    samples: np.ndarray,
    until_ns: int,
    complete: bool,
    block: np.ndarray,
    dropped: np.ndarray,
    out: np.ndarray,
    rows: int,
) -> int:
    limit = _samples_before(sensor, until_ns)
    current = NEVER if complete else limit - sensor.long_gap
    if not complete:
        limit = _complete_until(sensor, packets, limit)
    while sensor.next < limit:
        while len(packets) and _sample_at(sensor, packets[0].start_ns) + packets[0].count <= sensor.next:
            packets = packets[1:]
        if not len(packets):
            break
        first = _sample_at(sensor, packets[0].start_ns)
        if first >= limit:
            break
        if first - sensor.next > sensor.long_gap:
            for index in sensor.triggers[: sensor.trigger_count]:
                rows = note_silence(sensor, triggers[index], index, first, out, rows)
            # The samples after a long gap need not fall on the old clock.
            sensor.next = first
            arena[sensor.history : sensor.history + 3 * sensor.history_length] = np.nan
            sensor.anchor_ns = packets[0].start_ns - round(first * 1e9 / sensor.rate_hz)
            limit = min(limit, _samples_before(sensor, until_ns))
            continue
        count = _fill(sensor, packets, samples, block, limit)
        _condition(sensor, arena, block, count, dropped)
        for index in sensor.triggers[: sensor.trigger_count]:
            rows = run_trigger(sensor, triggers[index], index, arena, block, count, current, out, rows)
        sensor.next += count
    return rows


@njit(cache=True)
def advance(
    sensors: np.ndarray,
    triggers: np.ndarray,
    arena: np.ndarray,
    packets: np.ndarray,
    fresh: np.ndarray,
    samples: np.ndarray,
    until_ns: int,
    complete: bool,
    unfinished: np.ndarray,
    dropped: np.ndarray,
    out: np.ndarray,
) -> int:
    """Process all that is due before `until_ns`, and return the number of rows written to `out`.

    Packets are sorted by sensor and start. `fresh` marks those not seen before, and `unfinished`
    is set for those that must be given again. `complete` says that no earlier data can still come.
    """
    block = np.empty((3, BLOCK))
    rows = begin = 0
    for number in range(len(sensors)):
        sensor, end = sensors[number], begin
        while end < len(packets) and packets[end].sensor == number:
            behind = sensor.next - _sample_at(sensor, packets[end].start_ns)
            if fresh[end] and behind > 0:
                dropped[OVERLAP] += min(behind, packets[end].count)
            end += 1
        if end > begin:
            own = packets[begin:end]
            rows = _advance_sensor(sensor, triggers, arena, own, samples, until_ns, complete, block, dropped, out, rows)
        for i in range(begin, end):
            unfinished[i] = _sample_at(sensor, packets[i].start_ns) + packets[i].count > sensor.next
        for index in sensor.triggers[: sensor.trigger_count]:
            rows = note_silence(sensor, triggers[index], index, _samples_before(sensor, until_ns), out, rows)
        begin = end
    return rows
