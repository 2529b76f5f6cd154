"""The distance term of ML: minus log10 A0, for zero-to-peak Wood-Anderson millimetres."""

import bisect
import math
from collections.abc import Sequence

import numpy as np

MAX_DISTANCE_KM = 600.0
# Richter (1958), as the greatest epicentral km at which each value holds.
_RICHTER = {
    **{5: 1.4, 10: 1.5, 15: 1.6, 20: 1.7, 25: 1.9, 30: 2.1, 35: 2.3, 40: 2.4, 45: 2.5, 50: 2.6, 55: 2.7, 70: 2.8},
    **{85: 2.9, 100: 3.0, 120: 3.1, 140: 3.2, 160: 3.3, 180: 3.4, 200: 3.5, 210: 3.6, 220: 3.65, 240: 3.7, 260: 3.8},
    **{280: 3.9, 300: 4.0, 320: 4.1, 340: 4.2, 370: 4.3, 390: 4.4, 420: 4.5, 460: 4.6, 500: 4.7, 550: 4.8, 600: 4.9},
}


def richter(epicentral_km: float) -> float | None:
    """The first entry at or beyond the distance, without interpolation, as Antelope reads the table."""
    if epicentral_km > MAX_DISTANCE_KM:
        return None
    return list(_RICHTER.values())[bisect.bisect_left(list(_RICHTER), epicentral_km)]


def hutton_boore(hypocentral_km: float) -> float | None:
    """Hutton and Boore (1987)."""
    if hypocentral_km > MAX_DISTANCE_KM:
        return None
    return 1.110 * math.log10(max(hypocentral_km, 0.1) / 100) + 0.00189 * (hypocentral_km - 100) + 3.0


def from_table(rows: Sequence[tuple[float, float]], distance_km: float) -> float | None:
    """Linear between the rows, the first value before them, and nothing beyond the last."""
    distances, terms = zip(*rows, strict=True)
    return float(np.interp(distance_km, distances, terms)) if distance_km <= distances[-1] else None
