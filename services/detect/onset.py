"""What a trigger was: its onset, uncertainty, polarity and direction of motion, from the raw history."""

import math
from typing import Any

import numpy as np

from .averages import apply_filter
from .glitch import is_glitch
from .jit import allocating_kernel, kernel
from .state import GAP_EDGE, GLITCH, PICK, WRONG_SHARE


@kernel
def _change_point(energy: np.ndarray, cost: np.ndarray, latest: int, independence: float) -> tuple[int, float]:
    """The first sample of the louder part, by Maeda's (1985) form of the AIC, and its scatter in samples.

    `independence` is the share of the samples that carry new information, given the band's width.
    `cost` is scratch space.
    """
    count, total = len(energy), 0.0
    for i in range(count):
        total += energy[i]
        cost[i] = np.inf
    floor = total / count * 1e-12 + 1e-300
    best, head = latest, 0.0
    for i in range(latest + 1):
        if i >= 3 and head / i < (total - head) / (count - i):
            cost[i] = i * math.log(head / i + floor) + (count - i) * math.log((total - head) / (count - i) + floor)
            if cost[i] < cost[best]:
                best = i
        head += energy[i]
    if cost[best] == np.inf:
        return latest, latest / 2
    weights = squares = 0.0
    for i in range(latest + 1):
        weight = math.exp(-0.5 * independence * (cost[i] - cost[best]))
        weights += weight
        squares += weight * (i - best) * (i - best)
    return best, math.sqrt(squares / weights + 1 / independence)


@kernel
def _mean_square(values: np.ndarray, start: int, end: int) -> float:
    total = 0.0
    for i in range(start, end):
        total += values[i] * values[i]
    return total / max(end - start, 1)


@allocating_kernel
def measure(sensor: Any, trigger: Any, arena: np.ndarray, now: int, out: Any) -> int:
    """Fill `out` for the open trigger and return the onset's sample."""
    # An earlier pick's onset and the end of a gap must stay out of the window, or they would be found instead.
    earliest = max(trigger.last_onset + trigger.sta // 2, trigger.resumed)
    start = max(trigger.opened - trigger.before, min(earliest, trigger.opened - 4))
    count, warm_up = min(now, trigger.opened + trigger.after) - start + 1, trigger.warm_up
    work = np.zeros((11, warm_up + count))
    raw, filtered, absent, energy = work[0:3], work[3:6], work[6:9], work[9][:count]
    memory, totals = np.zeros((3 * trigger.section_count, 2)), np.zeros((2, 3))
    present, gained = totals[0], totals[1]
    for c in range(3):
        ring = arena[sensor.history + c * sensor.history_length :]
        base, value, missing = np.nan, 0.0, 0
        cursor = (start - warm_up) % sensor.history_length
        for i in range(warm_up + count):
            sample = np.float64(ring[cursor])
            cursor = cursor + 1 if cursor + 1 < sensor.history_length else 0
            if math.isnan(sample):
                missing += i >= warm_up
                absent[c, i] = 1
            else:
                base = sample if math.isnan(base) else base
                value = sample - base
            raw[c, i] = value
        apply_filter(trigger, memory[c * trigger.section_count :], raw[c], filtered[c])
        for i in range(count):
            energy[i] += filtered[c, warm_up + i] * filtered[c, warm_up + i] * trigger.uses[c]
        present[c] = missing <= count // 4

    onset, scatter = _change_point(energy, work[10], trigger.opened - start, trigger.independence)
    # From here on, samples are counted from the start of the warm-up.
    onset, count = onset + warm_up, count + warm_up
    end = min(count, onset + trigger.sta + trigger.sta // 2)
    loudest, power = 0, -1.0
    for c in range(3):
        after = _mean_square(filtered[c], onset, end)
        gained[c] = max(after - _mean_square(filtered[c], warm_up, onset), 0.1 * after)
        if trigger.uses[c] and after > power:
            loudest, power = c, after
    horizontal = (gained[1] * present[1] + gained[2] * present[2]) / max(present[1] + present[2], 1.0)
    out.share = horizontal / (horizontal + gained[0]) if horizontal > 0 and present[0] else np.nan
    out.component, out.amplitude, out.uncertainty_s = loudest, math.sqrt(max(power, 0.0)), scatter / sensor.rate_hz

    out.polarity = 0
    clear = 4 * math.sqrt(_mean_square(filtered[loudest], warm_up, onset))
    for i in range(onset, min(count, onset + 2 + trigger.sta // 4)):
        if abs(filtered[loudest, i]) > clear:
            out.polarity = 1 if filtered[loudest, i] > 0 else -1
            break

    out.kind = PICK
    if trigger.glitch_ratio > 0 and is_glitch(raw[loudest][warm_up:], trigger.glitch_ratio):
        out.kind = GLITCH
    elif _mean_square(absent[loudest], max(warm_up, onset - 2 - trigger.sta // 2), min(onset + 3, count)) > 0:
        out.kind = GAP_EDGE
    elif out.share < trigger.min_share or out.share > trigger.max_share:
        out.kind = WRONG_SHARE
    return start + onset - warm_up
