"""Picks with every station moved in time by its own amount, so that any event found in them is chance.

A detector sees one station at a time, so moving its picks is the same as moving its waveforms.
"""

import random
from collections.abc import Sequence

import msgspec

from orbline.channels import station_of
from orbline.packets import Coverage, Detection
from orbline.spans import Spans
from orbline.times import NS

_STEP_S = (12.0, 24.0)
"""Between stations. It is short, so that in a busy hour all stations are still busy together."""
_PAUSE_NS = 10 * NS
"""What is left of a gap in the recordings: long enough for the detectors to report it."""


def shifted(picks: Sequence[Detection | Coverage], recorded: Spans, seed: int) -> list[Detection | Coverage]:
    """Gaps between the recordings are closed, and what passes their end comes round to the start."""
    timeline, chance = recorded.widened(0, _PAUSE_NS), random.Random(seed)
    stations = sorted({station_of(pick.channel) for pick in picks})
    chance.shuffle(stations)
    total_ns, start_ns = timeline.total_ns, timeline.spans[0][0]
    step_ns = min(round(chance.uniform(*_STEP_S) * NS), total_ns // max(len(stations), 1))
    offsets = {station: rank * step_ns for rank, station in enumerate(stations)}
    moved: list[Detection | Coverage] = []
    at_the_cut: dict[tuple[str, str, str], Coverage] = {}
    for pick in sorted(picks, key=lambda pick: pick.known_ns):
        turns, elapsed_ns = divmod(timeline.elapsed_ns(pick.known_ns) + offsets[station_of(pick.channel)], total_ns)
        known_ns = start_ns + elapsed_ns
        moved.append(msgspec.structs.replace(pick, known_ns=known_ns, time_ns=known_ns + pick.time_ns - pick.known_ns))
        if isinstance(pick, Coverage) and not turns:
            at_the_cut[pick.source, pick.channel, pick.state] = pick
    working = (each for each in at_the_cut.values() if each.working)
    return [msgspec.structs.replace(each, time_ns=start_ns - 1, known_ns=start_ns - 1) for each in working] + moved
