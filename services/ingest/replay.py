"""Groups a replay's slots into batches, and holds each back until its time has come."""

import time
from collections.abc import Callable, Iterable, Iterator

from orbline.packets import Packet, Progress
from orbline.times import NS

BATCH_PACKETS = 1000
LONGEST_SILENCE_NS = 60 * NS


def flat_out(slots: Iterable[list[Packet]]) -> Iterator[list[Packet]]:
    batch: list[Packet] = []
    for slot in slots:
        batch += slot
        if len(batch) >= BATCH_PACKETS:
            yield batch
            batch = []
    if batch:
        yield batch


def paced(
    slots: Iterable[list[Packet]],
    speed: float,
    slot_ns: int,
    already_sent: int,
    wait: Callable[[float], bool],
    clock: Callable[[], float] = time.monotonic,
) -> Iterator[list[Packet]]:
    """Each slot once it has ended, by a clock that runs at `speed` times real time.

    Slots within the first `already_sent` packets pass at once. `wait` sleeps, and returns True to stop.
    """
    due_s: float | None = None
    previous_ns: int | None = None
    for slot in slots:
        progress = slot[-1]
        assert isinstance(progress, Progress)
        step_ns = slot_ns if previous_ns is None else progress.time_ns - previous_ns
        previous_ns = progress.time_ns
        already_sent -= len(slot)
        if already_sent < 0:
            if step_ns - slot_ns > LONGEST_SILENCE_NS:
                step_ns = slot_ns
            due_s = (clock() if due_s is None else due_s) + step_ns / NS / speed
            if wait(max(due_s - clock(), 0.0)):
                return
        yield slot
