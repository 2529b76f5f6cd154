"""Cuts each event's waveforms out of the archive or of recordings."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from orbline import db, packing
from orbline.errors import OrblineError
from orbline.figures import counted
from orbline.network import Network
from orbline.packets import Arrival, Waveform
from orbline.rundir import RunDir
from orbline.sds import index_at
from orbline.times import NS, to_ns

from ..waveforms import Excerpt, open_waveforms
from .chosen import Chosen, file_stem, picks_at
from .notes import Notes
from .output import STANDARD_OUTPUT, write_noted

_LATEST_PICK_NS = 7200 * NS
"""After the origin. A later one is a slip of the pen, and would make the window huge."""
_Files = Iterator[tuple[str, bytes]]


class Cut(NamedTuple):
    recordings: Sequence[Path]
    """Without any, the archive is read."""
    before_s: float
    after_s: float
    picked: bool


def export_waveforms(run: RunDir, chosen: Chosen, format: str, output: str, cut: Cut) -> list[str]:
    """Into a folder: a miniSEED file, or a folder of SAC files, for each event. Gives the lines of a summary."""
    if output == STANDARD_OUTPUT or (Path(output).exists() and not Path(output).is_dir()):
        raise OrblineError(f"{format} is written as files for each event; give --output a folder")
    source, notes = open_waveforms(run, cut.recordings), chosen.notes
    if format == "sac":
        from .sac import sac_files

        stations = Network.load(run, responses=False).stations
    events = files = 0
    for event, arrivals in chosen.with_arrivals():
        if not (runs := _event_runs(source, event, arrivals, cut, notes)):
            notes.add("left out events without waveforms", f"event {event.evid}")
            continue
        events += 1
        made = sac_files(event, arrivals, runs, stations, notes) if format == "sac" else _miniseed(event, runs, notes)
        for name, content in made:
            write_noted(Path(output, name), [content], b"", notes)
            files += 1
    if chosen.evids and not events:
        where = "the recordings have" if cut.recordings else "the archive has"
        raise OrblineError(f"{where} no waveforms of the chosen events; name others with --waveforms")
    return [f"wrote {counted(events, 'event')} in {counted(files, 'file')} to {output}", *notes.lines()]


def _event_runs(
    source: Excerpt, event: db.StoredEvent, arrivals: Sequence[Arrival], cut: Cut, notes: Notes
) -> list[Waveform]:
    origin_ns = event.origin.time_ns
    times = (each.pick.time_ns for each in arrivals)
    last_ns = max((each for each in times if 0 < each - origin_ns <= _LATEST_PICK_NS), default=origin_ns)
    start_ns, end_ns = origin_ns - to_ns(cut.before_s), last_ns + to_ns(cut.after_s)
    excerpt, by_channel = source.within(start_ns, end_ns), defaultdict(list)
    wanted = [each for each in excerpt.channels if not cut.picked or picks_at(each, arrivals)]
    for packet in excerpt.fetch(wanted, start_ns, end_ns):
        by_channel[packet.channel].append(packet)
    for reason, count in excerpt.dropped.items():
        notes.add(f"left out {reason}", count=count)
    return [run for channel in sorted(by_channel) for run in _unbroken(by_channel[channel], start_ns, end_ns)]


def _unbroken(packets: Iterable[Waveform], start_ns: int, end_ns: int) -> list[Waveform]:
    """One channel's runs within the span. Gaps stay, and of samples recorded twice the first are kept."""
    runs: list[Waveform] = []
    for packet in sorted(packets, key=lambda each: each.start_ns):
        half_ns = round(NS / packet.rate_hz / 2)
        first = index_at(packet, runs[-1].end_ns - half_ns if runs else start_ns)
        if not (part := packet.part(first, index_at(packet, end_ns))).data:
            continue
        alike = runs and runs[-1].dtype == part.dtype and math.isclose(runs[-1].rate_hz, part.rate_hz, rel_tol=1e-4)
        if alike and part.start_ns - runs[-1].end_ns < half_ns:
            runs[-1] = replace(runs[-1], data=runs[-1].data + part.data)
        else:
            runs.append(part)
    return runs


def _miniseed(event: db.StoredEvent, runs: Sequence[Waveform], notes: Notes) -> _Files:
    """Version 3 gets a file of its own, since most programs would refuse a file that has any of it."""
    records = defaultdict(list)
    for run in runs:
        try:
            records["mseed"].append(packing.pack_for_obspy(run))
        except packing.Unpackable:
            records["mseed3"] += packing.pack(run, version=3)
            notes.add("wrote into .mseed3 files the traces that miniSEED 2 cannot hold", run.channel)
    return ((f"{file_stem(event)}.{ending}", b"".join(own)) for ending, own in records.items())
