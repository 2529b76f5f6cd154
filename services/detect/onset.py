"""What a trigger was: its onset, uncertainty, polarity and direction of motion, from the raw history."""

import math
from typing import Any

import numpy as np
from numba import njit

from .state import GLITCH, PICK, WRONG_SHARE


@njit(cache=True, inline="always")
def filter_sample(sections: np.ndarray, count: int, memory: np.ndarray, value: float) -> float:
    """One sample through second-order sections in transposed direct form II."""
    for i in range(count):
        result = sections[i, 0] * value + memory[i, 0]
        memory[i, 0] = sections[i, 1] * value - sections[i, 3] * result + memory[i, 1]
        memory[i, 1] = sections[i, 2] * value - sections[i, 4] * result
        value = result
    return value


@njit(cache=True)
def change_point(energy: np.ndarray, latest: int, independence: float) -> tuple[int, float]:
    """The first sample of the louder part, by Maeda's (1985) form of the AIC, and its scatter in samples.

    `independence` is the share of the samples that carry new information, given the band's width.
    """
    count, total = len(energy), energy.sum()
    floor = total / count * 1e-12 + 1e-300
    cost = np.full(latest + 1, np.inf)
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
        squares += weight * (i - best) ** 2
    return best, math.sqrt(squares / weights + 1 / independence)


@njit(cache=True)
def is_glitch(raw: np.ndarray, ratio: float) -> bool:
    """Whether one jump, or the two of a spike, stands alone. Ground motion never does: it is band-limited."""
    peak, largest = 0, 0.0
    for i in range(1, len(raw)):
        if abs(raw[i] - raw[i - 1]) > largest:
            peak, largest = i, abs(raw[i] - raw[i - 1])
    others = 0.0
    for i in range(1, len(raw)):
        if abs(i - peak) > 2:
            others = max(others, abs(raw[i] - raw[i - 1]))
    return peak < len(raw) - 3 and largest > ratio * others


@njit(cache=True)
def _mean_square(values: np.ndarray, start: int, end: int) -> float:
    total = 0.0
    for i in range(start, end):
        total += values[i] * values[i]
    return total / max(end - start, 1)


@njit(cache=True)
def measure(sensor: Any, trigger: Any, arena: np.ndarray, now: int, out: Any) -> int:
    """Fill `out` for the open trigger and return the onset's sample."""
    # An earlier pick's onset must stay out of the window, or it would be found again.
    start = max(trigger.opened - trigger.before, min(trigger.last_onset + trigger.sta // 2, trigger.opened - 4))
    count = min(now, trigger.opened + trigger.after) - start + 1
    raw, filtered = np.zeros((3, count)), np.zeros((3, count))
    energy, present = np.zeros(count), np.zeros(3, np.bool_)
    for c in range(3):
        ring = arena[sensor.history + c * sensor.history_length :]
        memory = np.zeros((trigger.section_count, 2))
        base, value, missing = np.nan, 0.0, 0
        for i in range(-trigger.warm_up, count):
            sample = np.float64(ring[(start + i) % sensor.history_length])
            if math.isnan(sample):
                missing += i >= 0
            else:
                base = sample if math.isnan(base) else base
                value = sample - base
            result = filter_sample(trigger.sections, trigger.section_count, memory, value)
            if i >= 0:
                raw[c, i], filtered[c, i] = value, result
                energy[i] += result * result * trigger.uses[c]
        present[c] = missing <= count // 4

    onset, scatter = change_point(energy, trigger.opened - start, trigger.independence)
    end = min(count, onset + trigger.sta + trigger.sta // 2)
    gained, loudest, power = np.zeros(3), 0, -1.0
    for c in range(3):
        after = _mean_square(filtered[c], onset, end)
        gained[c] = max(after - _mean_square(filtered[c], 0, onset), 0.1 * after)
        if trigger.uses[c] and after > power:
            loudest, power = c, after
    horizontal = (gained[1] * present[1] + gained[2] * present[2]) / max(int(present[1]) + int(present[2]), 1)
    out.share = horizontal / (horizontal + gained[0]) if horizontal > 0 and present[0] else np.nan
    out.component, out.amplitude, out.uncertainty_s = loudest, math.sqrt(max(power, 0.0)), scatter / sensor.rate_hz

    out.polarity = 0
    clear = 4 * math.sqrt(_mean_square(filtered[loudest], 0, onset))
    for i in range(onset, min(count, onset + 2 + trigger.sta // 4)):
        if abs(filtered[loudest, i]) > clear:
            out.polarity = 1 if filtered[loudest, i] > 0 else -1
            break

    out.kind = PICK
    if trigger.glitch_ratio > 0 and is_glitch(raw[loudest], trigger.glitch_ratio):
        out.kind = GLITCH
    elif out.share < trigger.min_share or out.share > trigger.max_share:
        out.kind = WRONG_SHARE
    return start + onset
