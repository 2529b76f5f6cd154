"""The STA/LTA kernel: one trigger over one block of aligned samples, in which NaN is a gap."""

import math
from typing import Any

import numpy as np
from numba import njit

from .onset import filter_sample, measure
from .state import CUT_SHORT, DOWN, NEVER, OFF, ON, PICK, UP


@njit(cache=True)
def time_of(sensor: Any, sample: int) -> int:
    return sensor.anchor_ns + round(sample * 1e9 / sensor.rate_hz)


@njit(cache=True)
def _emit(out: np.ndarray, rows: int, kind: int, index: int, sensor: Any, trigger: Any, at: int, known: int) -> int:
    row = out[rows]
    row.kind, row.trigger, row.time_ns, row.known_ns = kind, index, time_of(sensor, at), time_of(sensor, known)
    row.component = 0 if trigger.uses[0] else 1 if trigger.uses[1] else 2
    row.snr = math.sqrt(trigger.peak_sta / trigger.held_lta) if trigger.held_lta > 0 else 0.0
    return rows + 1


@njit(cache=True)
def _close(sensor: Any, trigger: Any, index: int, at: int, known: int, out: np.ndarray, rows: int) -> int:
    if trigger.opened != NEVER:
        rows = _emit(out, rows, OFF if trigger.picked else CUT_SHORT, index, sensor, trigger, at, known)
        trigger.opened = NEVER
    return rows


@njit(cache=True)
def note_silence(sensor: Any, trigger: Any, index: int, now: int, out: np.ndarray, rows: int) -> int:
    """Report a trigger that has had no usable sample for too long before sample `now`."""
    last = max(trigger.last[0], trigger.last[1], trigger.last[2])
    if trigger.working and now - last - 1 > trigger.off_gap:
        trigger.working = False
        rows = _emit(out, rows, DOWN, index, sensor, trigger, last + 1, last + 1 + trigger.off_gap)
    return rows


@njit(cache=True)
def _resume(sensor: Any, trigger: Any, index: int, c: int, now: int, out: np.ndarray, rows: int) -> int:
    """A component's first sample after a gap."""
    gap = now - trigger.last[c] - 1
    if gap > trigger.sta_gap or gap > trigger.lta_gap:
        rows = _close(sensor, trigger, index, now, now, out, rows)
        trigger.since_gap, trigger.armed = 0, False
    if gap > trigger.lta_gap:
        trigger.filled, trigger.sta_sum, trigger.lta_sum = 0, 0.0, 0.0
    return rows


@njit(cache=True)
def _resum(trigger: Any, ring: np.ndarray) -> None:
    """Running sums keep the rounding errors of a large earthquake; once per lap they are made afresh."""
    trigger.sta_sum = trigger.lta_sum = 0.0
    for age in range(min(trigger.filled, len(ring))):
        if age < trigger.sta:
            trigger.sta_sum += ring[len(ring) - 1 - age]
        else:
            trigger.lta_sum += ring[len(ring) - 1 - age]


@njit(cache=True)
def _while_open(
    sensor: Any, trigger: Any, index: int, arena: np.ndarray, now: int, sta: float, out: np.ndarray, rows: int
) -> int:
    age = now - trigger.opened
    quiet = sta < trigger.threshoff**2 * trigger.held_lta
    trigger.peak_sta = max(trigger.peak_sta, sta)
    if trigger.picked:
        if age >= trigger.on_max or (quiet and age >= trigger.on_min):
            rows = _close(sensor, trigger, index, now, now, out, rows)
    elif quiet and age < trigger.nodet:
        trigger.opened = NEVER
    elif age >= max(trigger.nodet, trigger.after):
        row = out[rows]
        rows = _emit(out, rows, PICK, index, sensor, trigger, now, now)
        trigger.last_onset = measure(sensor, trigger, arena, now, row)
        row.time_ns = time_of(sensor, trigger.last_onset)
        if row.kind == PICK:
            trigger.picked = True
            rows = _emit(out, rows, ON, index, sensor, trigger, trigger.opened, now)
        else:
            trigger.opened = NEVER
    return rows


@njit(cache=True)
def run_trigger(
    sensor: Any,
    trigger: Any,
    index: int,
    arena: np.ndarray,
    block: np.ndarray,
    count: int,
    current: int,
    out: np.ndarray,
    rows: int,
) -> int:
    """Process `count` samples from sensor.next on. Before sample `current` a trigger is too late to count as working."""
    short, long = trigger.sta, trigger.lta
    ring = arena[trigger.ring : trigger.ring + short + long]
    sections, memory, last, uses = trigger.sections, trigger.memory, trigger.last, trigger.uses
    memories = (memory[0], memory[1], memory[2])
    threshold = trigger.thresh**2
    for i in range(count):
        now = sensor.next + i
        total, present = 0.0, 0
        for c in range(3):
            if uses[c] and not math.isnan(block[c, i]):
                if now != last[c] + 1:
                    rows = note_silence(sensor, trigger, index, now, out, rows)
                    rows = _resume(sensor, trigger, index, c, now, out, rows)
                last[c] = now
                total += filter_sample(sections, trigger.section_count, memories[c], block[c, i]) ** 2
                present += 1
        if not present:
            continue

        energy = np.float32(total if present == 1 else total / 2)
        cursor, filled = trigger.cursor, trigger.filled
        # What leaves the short window enters the long one.
        passed = np.float64(ring[cursor - short]) if filled >= short else 0.0
        if trigger.recursive:
            trigger.sta_sum += energy - (trigger.sta_sum / short if filled >= short else 0.0)
            trigger.lta_sum += passed - (trigger.lta_sum / long if filled >= short + long else 0.0)
        else:
            trigger.sta_sum += energy - passed
            trigger.lta_sum += passed - (ring[cursor] if filled >= short + long else 0.0)
        ring[cursor] = energy
        trigger.filled = filled = filled + 1
        trigger.since_gap += 1
        trigger.cursor = cursor + 1
        if trigger.cursor == len(ring):
            trigger.cursor = 0
            if not trigger.recursive:
                _resum(trigger, ring)

        if filled < short + trigger.lta_min or trigger.since_gap < trigger.sta_min:
            continue
        in_lta = min(filled - short, long)
        if not trigger.working and now >= current:
            trigger.working = True
            rows = _emit(out, rows, UP, index, sensor, trigger, now, now)
        if trigger.opened != NEVER:
            rows = _while_open(sensor, trigger, index, arena, now, trigger.sta_sum / short, out, rows)
        elif trigger.sta_sum * in_lta <= threshold * trigger.lta_sum * short:
            trigger.armed = True
        elif trigger.armed and trigger.lta_sum > 0:
            # Only a ratio that rises through the threshold opens: not one that is high already after a gap or det_tmax.
            trigger.opened, trigger.armed, trigger.picked = now, False, False
            trigger.held_lta, trigger.peak_sta = trigger.lta_sum / in_lta, trigger.sta_sum / short
    return rows
