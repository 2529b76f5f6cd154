"""The grid search: at which nodes do other picks agree with one given pick, the anchor?"""

import numpy as np
from numba import njit

from orbline.jit import uncounted
from orbline.locator import path_time
from orbline.traveltime import Table

from .grid import FAR_S, Patches


@njit(cache=True, fastmath=True)
def _add_pick(
    stack: np.ndarray, anchor: np.ndarray, other: np.ndarray, lag: float, tolerance: float, weight: float, box: bool
) -> None:
    lag32, weight32, curve = np.float32(lag), np.float32(weight), np.float32(weight / tolerance**2)
    if box:
        for i in range(len(stack)):
            miss = lag32 - other[i] + anchor[i]
            stack[i] += weight32 if curve * miss * miss <= weight32 else np.float32(0)
    else:
        for i in range(len(stack)):
            miss = lag32 - other[i] + anchor[i]
            stack[i] += max(np.float32(0), weight32 - curve * miss * miss)


@njit(cache=True)
def companions(
    patches: Patches,
    table: Table,
    picks: np.ndarray,
    bit: int,
    hold_limit: float,
    anchor: int,
    anchor_phase: int,
    phases: int,
    tolerance: float,
) -> np.ndarray:
    """Rows of pick and phase that could belong to one event with the anchor, wherever it is."""
    found = np.empty((2 * len(picks), 2), np.int64)
    count = _list_companions(found, patches, table, picks, bit, hold_limit, anchor, anchor_phase, phases, tolerance)
    return found[:count]


@uncounted
def _list_companions(
    found: np.ndarray,
    patches: Patches,
    table: Table,
    picks: np.ndarray,
    bit: int,
    hold_limit: float,
    anchor: int,
    anchor_phase: int,
    phases: int,
    tolerance: float,
) -> int:
    count, first = 0, picks[anchor]
    here = patches.boxes[first.site]
    for row in range(len(picks)):
        pick = picks[row]
        there = patches.boxes[pick.site]
        if row == anchor or pick.hold >= hold_limit:
            continue
        if there[1] >= here[1] + here[2] or here[1] >= there[1] + there[2]:
            continue
        if there[3] >= here[3] + here[4] or here[3] >= there[3] + there[4]:
            continue
        for phase in range(phases):
            lag = pick.time - first.time
            if not pick.grids[phase] & bit or (pick.site == first.site and phase == anchor_phase):
                continue
            if not -patches.longest[first.site, anchor_phase] <= lag <= patches.longest[pick.site, phase]:
                continue
            # No wave takes longer between two stations than the direct one of its kind.
            crossing = path_time(table, min(phase, anchor_phase), pick, (first.x, first.y, first.z), first.receiver_km)
            slack = crossing + 2 * tolerance
            if (phase <= anchor_phase and lag > slack) or (phase >= anchor_phase and lag < -slack):
                continue
            found[count, 0], found[count, 1] = row, phase
            count += 1
    return count


@njit(cache=True)
def stack_picks(
    patches: Patches,
    picks: np.ndarray,
    anchor: int,
    anchor_phase: int,
    others: np.ndarray,
    weights: np.ndarray,
    tolerances: tuple[float, float],
    box: bool,
) -> np.ndarray:
    """For each node of the anchor's patch, the summed weight of the picks that fit.

    A pick's weight falls as a parabola to zero at its phase's tolerance or, with `box`, stays whole up to it.
    """
    _, _, rows, _, columns = patches.boxes[picks[anchor].site]
    stack = np.zeros(rows * columns * len(patches.depths), np.float32)
    _fill_stack(stack, patches, picks, anchor, anchor_phase, others, weights, tolerances, box)
    return stack


@uncounted
def _fill_stack(
    stack: np.ndarray,
    patches: Patches,
    picks: np.ndarray,
    anchor: int,
    anchor_phase: int,
    others: np.ndarray,
    weights: np.ndarray,
    tolerances: tuple[float, float],
    box: bool,
) -> None:
    depths, size = len(patches.depths), len(stack)
    start, top, rows, left, columns = patches.boxes[picks[anchor].site]
    own = patches.times[start + anchor_phase * size : start + (anchor_phase + 1) * size]
    for k in range(len(others)):
        pick, phase = picks[others[k, 0]], others[k, 1]
        other_start, other_top, other_rows, other_left, other_columns = patches.boxes[pick.site]
        other_start += phase * other_rows * other_columns * depths
        first = max(left, other_left)
        length = (min(left + columns, other_left + other_columns) - first) * depths
        lag = pick.time - pick.delay[phase] - picks[anchor].time + picks[anchor].delay[anchor_phase]
        tolerance = tolerances[max(phase, anchor_phase)]
        for row in range(max(top, other_top), min(top + rows, other_top + other_rows)):
            a = ((row - top) * columns + first - left) * depths
            b = other_start + ((row - other_top) * other_columns + first - other_left) * depths
            theirs = patches.times[b : b + length]
            _add_pick(stack[a : a + length], own[a : a + length], theirs, lag, tolerance, weights[k], box)
    _mask(stack, own)


@njit(cache=True, fastmath=True)
def _mask(stack: np.ndarray, times: np.ndarray) -> None:
    for i in range(len(stack)):
        stack[i] = stack[i] if times[i] < np.float32(FAR_S) else np.float32(0)


@njit(cache=True)
def _highest(stack: np.ndarray) -> float:
    """Floats that are not negative order as their bits do, and the processor compares many integers at once."""
    bits, best = stack.view(np.int32), np.zeros(1, np.int32)
    top = np.int32(0)
    for i in range(len(bits)):
        top = max(top, bits[i])
    best[0] = top
    return best.view(np.float32)[0]


@njit(cache=True)
def node_time(patches: Patches, site: int, phase: int, row: int, column: int, depth: int) -> float:
    start, top, rows, left, columns = patches.boxes[site]
    if not (top <= row < top + rows and left <= column < left + columns):
        return FAR_S
    return patches.times[start + ((phase * rows + row - top) * columns + column - left) * len(patches.depths) + depth]


@njit(cache=True)
def node_of(patches: Patches, site: int, index: int) -> tuple[int, int, int]:
    """Row, column and depth in the grid of an index into the site's stack."""
    _, top, _, left, columns = patches.boxes[site]
    column, depth = divmod(index, len(patches.depths))
    return top + column // columns, left + column % columns, depth


@njit(cache=True)
def peaks(patches: Patches, site: int, stack: np.ndarray, least: float, most: int) -> np.ndarray:
    """Rows of the best nodes that reach `least`, each a few nodes away from the better ones."""
    found, count = np.empty((most, 3), np.int64), 0
    best = _highest(stack)
    if best < least:
        return found[:0]
    high = np.flatnonzero(stack >= np.float32(max(least, 0.8 * best)))
    while count < most and len(high):
        row, column, depth = node_of(patches, site, int(high[np.argmax(stack[high])]))
        found[count, 0], found[count, 1], found[count, 2] = row, column, depth
        count += 1
        left = 0
        for index in high:
            other = node_of(patches, site, int(index))
            if max(abs(other[0] - row), abs(other[1] - column), abs(other[2] - depth)) > 2:
                high[left] = index
                left += 1
        high = high[:left]
    return found[:count]
