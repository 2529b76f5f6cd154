"""Makes one component's raw samples fit for the triggers: bad and flat ones become gaps, and the offset goes."""

from typing import Any

import numpy as np

from .jit import kernel
from .state import BAD_VALUE, FLAT

_ZERO_RUN = 8
"""More zeros in a row are a filled gap, unless the channel is so quiet that it often repeats itself."""
_TIE = 3
"""Repeats that mark a channel as that quiet, for the next _TIE_MEMORY times flat_limit."""
_TIE_MEMORY = 10


@kernel
def condition(sensor: Any, c: int, first: int, raws: np.ndarray, values: np.ndarray, dropped: np.ndarray) -> None:
    """Fill `values` from `raws`, which start at sample `first`."""
    level, offset, last_raw = sensor.level[c], sensor.offset[c], sensor.last_raw[c]
    good, repeats, low, high = sensor.good[c], sensor.repeats[c], sensor.good_min[c], sensor.good_max[c]
    bad = flat = 0
    for i in range(len(raws)):
        raw, now = raws[i], first + i
        if not low <= raw <= high:
            values[i] = np.nan
            bad += 1
            continue
        if raw == last_raw:
            repeats += 1
            lively = now - sensor.tied[c] > _TIE_MEMORY * sensor.flat_limit
            if repeats >= (_ZERO_RUN if raw == 0 and lively else sensor.flat_limit):
                values[i] = np.nan
                flat += 1
                continue
        elif repeats:
            if repeats >= _TIE and good == now - 1:
                sensor.tied[c] = now
            repeats = 0
        if now - good > 2:
            offset = raw - level
            if good < 0:
                sensor.tied[c] = now
        values[i] = level = raw - offset
        good, last_raw = now, raw
    sensor.level[c], sensor.offset[c], sensor.last_raw[c] = level, offset, last_raw
    sensor.good[c], sensor.repeats[c] = good, repeats
    sensor.usable[c] += len(raws) - bad - flat
    dropped[BAD_VALUE] += bad
    dropped[FLAT] += flat


@kernel
def remember(sensor: Any, c: int, arena: np.ndarray, values: np.ndarray) -> None:
    """Keep the samples from sensor.next on in the component's history."""
    length = sensor.history_length
    ring = arena[sensor.history + c * length : sensor.history + (c + 1) * length]
    tail = ring[sensor.next % length :]
    for i in range(min(len(values), len(tail))):
        tail[i] = values[i]
    wrapped = values[len(tail) :]
    for i in range(len(wrapped)):
        ring[i] = wrapped[i]
