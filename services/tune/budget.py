"""Shares the time among the stages of the search, and shows how far it has got."""

import time
from collections.abc import Callable, Iterator


class Budget:
    def __init__(
        self,
        seconds: float,
        trials: int,
        show: Callable[[str, float], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """`trials` is the most for one band. `show` is told the stage and the share of the time that has gone."""
        self._trials = trials
        self._seconds, self._show, self._clock, self._began = seconds, show, clock, clock()
        self.reserved_s = 0.0
        """For what follows the last stage."""
        self.cut_short = False
        """Whether the clock ended a stage, so that another run may give another result."""

    @property
    def spent_s(self) -> float:
        return self._clock() - self._began

    def say(self, stage: str) -> None:
        self._show(stage, min(self.spent_s / self._seconds, 1.0))

    def turns(self, stage: str, share: float, effort: float = 1.0, least: int = 0) -> Iterator[int]:
        """Counts to `effort` times a band's trials, or until that share of the time left is gone, but to `least`."""
        until_s = self.spent_s + share * (self._seconds - self.reserved_s - self.spent_s)
        for turn in range(max(round(effort * self._trials), least)):
            if turn >= least and self.spent_s >= until_s:
                self.cut_short = True
                return
            self.say(stage)
            yield turn
