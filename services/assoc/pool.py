"""The recent picks, as one array that the kernels read."""

import numpy as np
from numba import njit

from orbline.packets import Detection

FREE = -1
PICK = np.dtype(
    [
        ("id", "i8"),
        ("time", "f8"),
        ("sigma", "f8"),  # the picker's own uncertainty
        ("site", "i8"),
        *((name, "f8") for name in ("x", "y", "z", "receiver_km")),
        ("correction", "f8", 2),
        ("delay", "f8", 2),  # the site's usual residual, which the search allows for
        ("doubt", "f8", 2),  # the share of the model's error that is left after that
        ("grids", "i8", 2),  # by phase, one bit for each local grid that may use it so
        ("distant", "i8"),  # one bit for each global grid
        ("rate", "f8", 3),  # by stream, how often chance gives such a pick here, per second
        ("level", "f8"),  # log10 of the amplitude, or NaN
        ("level_density", "f8", 2),  # how usual that is here
        ("owner", "i8"),  # the event that uses or explains it
        ("hold", "f8"),  # the score that another event needs to take it
        ("shadow", "f8"),  # how often the waves of a known event give such a pick, per second
        ("shadow_owner", "i8"),
        ("shadow_hold", "f8"),  # the score from which an event may disregard that
        ("searches", "i8"),
    ]
)


class Pool:
    """Picks in the order in which they came, so ids ascend."""

    def __init__(self) -> None:
        self._store = np.zeros(256, PICK)
        self.picks = self._store[:0]
        self.packets: list[Detection] = []
        self.next_id = 0

    def add(self, packet: Detection, values: tuple) -> int:
        """`values` are the fields from time to level_density. Returns the id."""
        count = len(self.picks)
        if count == len(self._store):
            self._store = np.concatenate([self._store, np.zeros(count, PICK)])
        self._store[count] = (self.next_id, *values, FREE, -np.inf, 0.0, FREE, -np.inf, 0)
        self.picks = self._store[: count + 1]
        self.packets.append(packet)
        self.next_id += 1
        return self.next_id - 1

    def forget_before(self, time: float) -> None:
        kept = np.flatnonzero(self.picks["time"] >= time)
        self.replace(self.picks[kept], [self.packets[i] for i in kept])

    def replace(self, picks: np.ndarray, packets: list[Detection]) -> None:
        if len(picks) > len(self._store):
            self._store = np.zeros(2 * len(picks), PICK)
        self._store[: len(picks)] = picks
        self.picks, self.packets = self._store[: len(picks)], packets

    def claim(self, event: int, ids: list[int], hold: float) -> set[int]:
        """Give picks to an event, and return the events that had them."""
        rows = self.rows(ids)
        losers = set(self.picks["owner"][rows].tolist()) - {FREE, event}
        self.picks["owner"][rows], self.picks["hold"][rows] = event, hold
        return losers

    def release(self, event: int) -> None:
        _release(self.picks, event)

    def has(self, ids: list[int]) -> bool:
        return bool(np.isin(ids, self.picks["id"]).all())

    def rows(self, ids: list[int] | np.ndarray) -> np.ndarray:
        return self.picks["id"].searchsorted(ids)


@njit(cache=True)
def _release(picks: np.ndarray, event: int) -> None:
    for pick in picks:
        if pick.owner == event:
            pick.owner, pick.hold = FREE, -np.inf
        if pick.shadow_owner == event:
            pick.shadow, pick.shadow_owner, pick.shadow_hold = 0.0, FREE, -np.inf
