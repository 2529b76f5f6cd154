"""The median absolute sum over a whole span, as EQcorrscan takes it, in memory that does not grow with the span."""

import math
from collections import defaultdict

import numpy as np
from msgspec.structs import replace

from orbline.packets import Match

_EDGES = np.geomspace(1e-4, 1e2, 6000)
_STEP = math.log(_EDGES[1] / _EDGES[0])


class WholeMad:
    def __init__(self) -> None:
        self._counts: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(_EDGES), np.int64))

    def note(self, template: str, sums: np.ndarray, live: np.ndarray) -> None:
        levels = np.abs(sums[live > 0]) / np.sqrt(live[live > 0])
        bins = np.log(np.clip(levels, _EDGES[0], _EDGES[-2]) / _EDGES[0]) / _STEP
        self._counts[template] += np.bincount(bins.astype(np.intp), minlength=len(_EDGES))

    def applied(self, match: Match) -> Match:
        below = self._counts[match.template].cumsum()
        level = float(_EDGES[np.searchsorted(below, below[-1] / 2)]) * math.exp(_STEP / 2)
        return replace(match, mad=round(level * math.sqrt(match.channels), 4))
