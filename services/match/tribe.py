"""Reads EQcorrscan's Tribe archives. tribe_export.py writes them.

A tribe has a line of parameters and a miniSEED file for each template, and one QuakeML catalogue in which a comment
ties an event to its template.
"""

import io
import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from orbline import miniseed
from orbline.bulletin import Entry, Reading, number
from orbline.channels import codes, station_of
from orbline.errors import OrblineError
from orbline.packets import Waveform
from orbline.predict import DEFAULT_DEPTH_KM
from orbline.processing import Processing
from orbline.quakeml_events import NotQuakeML
from orbline.quakeml_reader import read_quakeml
from orbline.stations import Stations
from orbline.templates import LONGEST_SAMPLES, MOST_TRACES, Template, Trace
from orbline.times import NS, to_ns

from .tribe_archive import CATALOGUE, MOST_FILES, PARAMETERS, WAVEFORMS, read_files

log = logging.getLogger(__name__)
TIE = "eqcorrscan_template_"
"""With the template's name, the comment on its event."""
_SPEEDS_KM_S = {"P": 6.0, "S": 3.5}
"""Good enough for the origin time of a template that has no origin."""


class Refusal(NamedTuple):
    name: str
    reason: str


def read_tribe(path: Path, stations: Stations) -> Iterator[Template | Refusal]:
    """Short and blank codes are completed from the station file."""
    files = read_files(path)
    events = _events(files.get(CATALOGUE), path)
    lines = files[PARAMETERS].strip().decode(errors="replace").split("\n", MOST_FILES)
    if lines == [""] or len(lines) > MOST_FILES:
        raise OrblineError(f"{PARAMETERS} in {path} must list 1 to {MOST_FILES:,} templates")
    seen, unlisted = set[str](), set[str]()
    for line in filter(str.strip, lines):
        pairs = (pair.partition(":") for pair in line.split(","))
        given = {key.strip(): value.strip() for key, _, value in pairs if value.strip() != "None"}
        name = given.get("name", "None")
        try:
            if name in seen or name + WAVEFORMS not in files:
                raise ValueError("its name occurs twice" if name in seen else "the archive lacks its waveforms")
            seen.add(name)
            template = _template(name, given, files[name + WAVEFORMS], events.get(name, Entry("")), stations, path)
        except (ValueError, OverflowError, OrblineError) as error:
            yield Refusal(name if name.isprintable() else ascii(name), str(error))
        else:
            unlisted.update(channel for channel in template.channels if not stations.lists(channel))
            yield template
    if unlisted:
        log.warning(
            "the station file has no one channel for %s (%d in all); these match only data of exactly that name",
            ", ".join(sorted(unlisted)[:4]),
            len(unlisted),
        )


def _events(catalogue: bytes | None, path: Path) -> dict[str, Entry]:
    entries = read_quakeml(io.BytesIO(catalogue), f"{CATALOGUE} in {path}") if catalogue else ()
    try:
        return {text.removeprefix(TIE): entry for entry in entries for text in entry.comments if text.startswith(TIE)}
    except NotQuakeML as error:
        raise OrblineError(f'{error} (Tribe.write with catalog_format="QUAKEML")') from None


def _template(
    name: str, given: dict[str, str], content: bytes, event: Entry, stations: Stations, path: Path
) -> Template:
    rate_hz, low_hz, high_hz, corners, prepick_s = (
        number(given.get(key, "")) for key in ("samp_rate", "lowcut", "highcut", "filt_order", "prepick")
    )
    if not low_hz:
        raise ValueError("it has no lowcut, and Orbline always filters long periods out; construct it with one")
    if abs(prepick_s or 0) > 3600:
        raise ValueError("its prepick is more than an hour")
    waveforms = _waveforms(content)
    processing = Processing(rate_hz or waveforms[0].rate_hz, low_hz, high_hz or 0.0, round(corners or 4))
    if not all(math.isclose(each.rate_hz, processing.rate_hz, rel_tol=1e-5) for each in waveforms):
        raise ValueError(f"its traces are not all at its samp_rate of {processing.rate_hz:g} Hz")
    traces: list[Trace] = []
    for waveform in waveforms:
        channel = _completed(waveform.channel, waveform.start_ns, stations)
        due_ns = waveform.start_ns + to_ns(prepick_s or 0)
        if (pick := _nearest(event.readings, waveform, due_ns)) is None:
            own = [each for each in waveforms if each.channel == waveform.channel]
            leads = waveform is own[0] and (len(own) > 1 or stations.is_vertical(channel))
            pick = Reading(channel, "P" if leads else "S", due_ns)
        data = waveform.samples.astype("<f4").tobytes()
        traces.append(Trace(channel, pick.phase, pick.time_ns, waveform.start_ns, data, predicted=pick.predicted))
    traces.sort(key=lambda trace: (trace.start_ns, trace.channel))
    time_ns, latitude, longitude, depth_km, remark = _origin(event, traces, stations)
    source = f"imported from {path.name}{remark}"
    place = latitude, longitude, depth_km
    return Template(name, time_ns, *place, processing, tuple(traces), event.magnitude, event.magtype, source)


def _origin(event: Entry, traces: list[Trace], stations: Stations) -> tuple[int, float, float, float, str]:
    """Time and place, and what of them had to be assumed."""
    if event.time_ns is not None and event.latitude is not None and event.longitude is not None:
        if event.depth_km is None:
            return event.time_ns, event.latitude, event.longitude, DEFAULT_DEPTH_KM, "; its depth is assumed"
        return event.time_ns, event.latitude, event.longitude, event.depth_km, ""
    for trace in sorted(traces, key=lambda trace: trace.pick_ns):
        if site := stations.place(trace.channel, trace.pick_ns):
            time_ns = trace.pick_ns - to_ns((DEFAULT_DEPTH_KM - site.depth_km) / _SPEEDS_KM_S[trace.phase])
            remark = f"; it had no origin, and is placed under {site.station}"
            return time_ns, site.latitude, site.longitude, DEFAULT_DEPTH_KM, remark
    raise ValueError("it has no origin, and the station file has none of its stations at that time to place it under")


def _nearest(readings: tuple[Reading, ...], waveform: Waveform, due_ns: int) -> Reading | None:
    """A pick on any channel of the station will do: EQcorrscan may cut both horizontals at one."""
    own = codes(waveform.channel)
    fitting = (
        each
        for each in readings
        if (other := codes(each.channel)).station == own.station
        and (other.network == own.network or not (other.network and own.network))
    )
    # Within a sample or two, the channel decides.
    step_ns = 2 * NS / waveform.rate_hz
    return min(
        fitting,
        key=lambda each: abs(each.time_ns - due_ns) + step_ns * (each.channel[-1] != waveform.channel[-1]),
        default=None,
    )


def _completed(channel: str, time_ns: int, stations: Stations) -> str:
    """The one listed channel that it can mean, if there is one. SEISAN writes EHZ as EZ."""
    network, _, location, code = codes(channel)
    names = [station_of(channel)] if network else stations.candidates(station_of(channel))
    listed = [epoch.channel for name in names for epoch in stations.active(name, time_ns)]
    for spelling in (lambda full: full, lambda full: full[::2], lambda full: full[len(full) - len(code) :]):
        fitting = [each for each in listed if spelling(codes(each).channel) == code]
        # A blank location is one that was left out only where other codes were.
        loose = not location and not (network and len(code) == 3)
        if found := [each for each in fitting if codes(each).location == location] or (fitting if loose else []):
            if len(found) == 1:
                return found[0]
            break
    return f"{names[0]}.{location}.{code}" if len(names) == 1 else channel


@dataclass
class _Run:
    channel: str
    start_ns: int
    rate_hz: float
    count: int = 0
    parts: list[np.ndarray] = field(default_factory=list)


def _waveforms(content: bytes) -> list[Waveform]:
    """In time order. Traces of one channel may overlap, so only records that follow in the file are joined."""
    runs: list[_Run] = []
    for _, _, record in miniseed.records(lambda at, size: content[at : at + size], 0, len(content)):
        if record is None or (channel := miniseed.waveform_channel(record)) is None or not miniseed.unpack(record):
            raise ValueError("its miniSEED file is damaged")
        run = runs[-1] if runs and runs[-1].channel == channel else None
        if not run or abs((record.starttime - run.start_ns) * run.rate_hz / NS - run.count) > 0.5:
            runs.append(run := _Run(channel, record.starttime, record.samprate))
        run.parts.append(record.np_datasamples.copy())
        run.count += record.samplecnt
        if len(runs) > MOST_TRACES or run.count > LONGEST_SAMPLES:
            raise ValueError(f"it has more than {MOST_TRACES:,} traces, or one of over {LONGEST_SAMPLES:,} samples")
    if not runs:
        raise ValueError("its miniSEED file is empty")
    shortest, traces = min(run.count for run in runs), []
    for run in runs:
        whole = Waveform.of(run.channel, run.start_ns, run.rate_hz, np.concatenate(run.parts))
        # A template's traces are equally long, so this is an S window that starts just where the P window ends.
        traces += [whole.part(0, shortest), whole.part(shortest)] if run.count == 2 * shortest else [whole]
    return sorted(traces, key=lambda trace: trace.start_ns)
