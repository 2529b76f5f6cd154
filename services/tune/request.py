"""What the user asks of the tuner."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from orbline.times import EARLIEST_NS, LATEST_NS


class Request(NamedTuple):
    waveforms: Sequence[Path]
    reference: Path | None = None
    picks: Path | None = None
    bounds_ns: tuple[int, int] = (EARLIEST_NS, LATEST_NS)
    match_within: tuple[float, float] = (2.0, 10.0)
    """Seconds and km."""
    false_per_day: float | None = None
    """None: the run folder's false_events_per_day."""
    minutes: float = 5.0
    trials: int | None = None
    seed: int = 0
    jobs: int | None = None
