"""Optuna's tree-structured Parzen estimator, with trials that run side by side and yet repeat exactly."""

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import optuna

from orbline.workers import Workers

from .spaces import Point, Space

_AHEAD = 4
"""Trials that are chosen without knowing each other's results, unless there are more workers."""
_BY_LOT = 10


def maximise(
    workers: Workers,
    space: Space,
    starts: Sequence[Point],
    turns: Iterable[int],
    work: tuple[Callable[..., Any], Callable[[Point], tuple]],
    merit: Callable[[Point, Any], float],
    seed: int,
) -> int:
    """Returns the number of trials. `work` is what a worker calls, and its arguments for a point."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings(action="ignore"):  # Some releases call multivariate experimental.
        sampler = optuna.samplers.TPESampler(n_startup_trials=len(starts) + _BY_LOT, multivariate=True, seed=seed)
    study = optuna.create_study(direction="maximize", sampler=sampler)
    for point in starts:
        study.enqueue_trial(point)
    running: deque[optuna.Trial] = deque()
    method, arguments = work

    def calls() -> Iterator[tuple]:
        for _ in turns:
            running.append(study.ask(space.distributions))
            yield arguments(running[-1].params)

    for result in workers.each(method, calls(), max(_AHEAD, workers.jobs + 1)):
        trial = running.popleft()
        study.tell(trial, merit(trial.params, result))
    return len(study.trials)
