"""The arithmetic done on every sample: filtering, and the short-term and long-term sums of energy."""

from typing import Any

import numpy as np

from .jit import kernel

_MOST_ENERGY = 1e37
"""Energies are kept as 32-bit floats."""
_LEAST_REMAINDER = 1e-8
"""A running sum that has fallen to this share of its peak is about to be mostly rounding error."""


@kernel
def apply_filter(trigger: Any, memory: np.ndarray, values: np.ndarray, result: np.ndarray) -> None:
    """Second-order sections in transposed direct form II, two at a time so that their steps overlap."""
    for s in range(0, trigger.section_count, 2):
        one, two = trigger.sections[s], trigger.sections[s + 1]
        b0, b1, b2, a1, a2 = one[0], one[1], one[2], one[3], one[4]
        d0, d1, d2, c1, c2 = two[0], two[1], two[2], two[3], two[4]
        m0, m1, n0, n1 = memory[s, 0], memory[s, 1], memory[s + 1, 0], memory[s + 1, 1]
        for i in range(len(values)):
            x = values[i]
            y = b0 * x + m0
            m0, m1 = b1 * x + m1 - a1 * y, b2 * x - a2 * y
            z = d0 * y + n0
            n0, n1 = d1 * y + n1 - c1 * z, d2 * y - c2 * z
            result[i] = z
        memory[s, 0], memory[s, 1], memory[s + 1, 0], memory[s + 1, 1] = m0, m1, n0, n1
        values = result


@kernel
def _sum_afresh(trigger: Any, ring: np.ndarray) -> None:
    sta_sum = lta_sum = 0.0
    for age in range(min(trigger.filled, len(ring))):
        energy = ring[trigger.cursor - 1 - age]
        if age < trigger.sta:
            sta_sum += energy
        else:
            lta_sum += energy
    trigger.sta_sum, trigger.lta_sum, trigger.peak_sum = sta_sum, lta_sum, lta_sum


@kernel
def accumulate(trigger: Any, ring: np.ndarray, energy: np.ndarray, sta_sums: np.ndarray, lta_sums: np.ndarray) -> None:
    """Take in energies, and give both sums after each. What leaves the short window enters the long one."""
    short, length, recursive = trigger.sta, len(ring), trigger.recursive
    done = 0
    while done < len(energy):
        # A stretch in which neither place in the ring wraps and neither window becomes full.
        cursor, filled = trigger.cursor, trigger.filled
        middle = cursor - short if cursor >= short else cursor - short + length
        count = min(len(energy) - done, length - max(cursor, middle))
        short_full, long_full = filled >= short, filled >= length
        if not long_full:
            count = min(count, (length if short_full else short) - filled)
        new, oldest, passing = energy[done:], ring[cursor:], ring[middle:]
        stas, ltas = sta_sums[done:], lta_sums[done:]
        sta_sum, lta_sum, peak = trigger.sta_sum, trigger.lta_sum, trigger.peak_sum
        sta_keeps, lta_keeps = 1 - short_full / short, 1 - long_full / trigger.lta
        worn = False
        for i in range(count):
            entering = np.float32(min(new[i], _MOST_ENERGY))
            passed = np.float64(passing[i]) if short_full else 0.0
            if recursive:
                sta_sum, lta_sum = sta_sum * sta_keeps + entering, lta_sum * lta_keeps + passed
            else:
                sta_sum += entering - passed
                lta_sum += passed - (oldest[i] if long_full else 0.0)
                peak = max(peak, lta_sum)
            oldest[i], stas[i], ltas[i] = entering, sta_sum, lta_sum
            if lta_sum < _LEAST_REMAINDER * peak:
                worn, count = True, i + 1
                break
        trigger.sta_sum, trigger.lta_sum, trigger.peak_sum = sta_sum, lta_sum, peak
        trigger.cursor, trigger.filled = (cursor + count) % length, filled + count
        done += count
        if worn:
            _sum_afresh(trigger, ring)
            sta_sums[done - 1], lta_sums[done - 1] = trigger.sta_sum, trigger.lta_sum
