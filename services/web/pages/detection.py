"""The detection inspector: one channel's bands, with the present settings and with changed ones."""

import difflib
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from fastapi import APIRouter, Query, Response

from orbline import db, pf, settings
from orbline.channels import antelope_name
from orbline.errors import OrblineError
from orbline.packets import Waveform
from orbline.patterns import matches
from orbline.textfile import parse_time
from orbline.times import NS, iso, to_ns

from ...detect.settings import Band, DetectSettings
from .. import samples, traces
from ..backend import Back, Backend, json

if TYPE_CHECKING:
    from ...inspectors.bands import BandTrace
    from ...inspectors.detection import Trial
    from ...inspectors.detection_subject import Subject

router = APIRouter()

_FORM = (
    *("filter", "sta_twin", "lta_twin", "thresh", "threshoff", "det_tmin", "det_tmax", "nodet_twin"),
    *("sta_tmin", "lta_tmin", "otime_noise_tfac", "min_horizontal_share", "max_horizontal_share", "glitch_ratio"),
)


@router.get("/api/detection")
def detection(
    back: Back,
    channel: Annotated[str, Query(max_length=80)] = "",
    time: str = "",
    event: int | None = None,
    seconds: float = 40,
    changes: Annotated[str, Query(alias="set")] = "",
    compare: bool = False,
    bins: Annotated[int, Query(ge=50, le=3000)] = 1000,
) -> Response:
    """Each band's curves and picks about a time or an event. `set` is FILE:KEY=VALUE;... and is never written."""
    from ...inspectors import detection_subject as subjects
    from ...inspectors.changes import changed

    subjects.check_length(seconds)
    if not (channels := samples.channels(back)):
        return json({"channels": [], "problem": "There are no waveforms yet."})
    present = subjects.detectors(back.run)
    channel, time_ns, event = _chosen(back, channels, channel, time, event, seconds)
    span = subjects.span_about(time_ns, seconds)
    subject = subjects.Subject(channel, *span, subjects.catalogue_references(back.database, channel, *span))
    answer: dict[str, Any] = {
        "channels": channels,
        "channel": channel,
        "event": event,
        **{name: iso(time_ns) for name, time_ns in zip(("time", "start", "end"), (time_ns, *span), strict=True)},
        "references": [{"time": iso(at), "phase": phase, "event": evid} for at, phase, evid in subject.references],
        "forms": [form for name, source in present.items() for form in _forms(name, source, channel)],
    }
    # The page needs its channels and forms most when the choice is one that cannot be shown.
    try:
        tried = {name: changed(present[name], own) for name, own in _by_file(changes, present).items()}
        answer["lines"] = {name: lines for name in tried if (lines := _pf_lines(present[name], tried[name]))}
        sets = {"Changed" if answer["lines"] else "Present": tried}
        answer["trials"] = _trials(back, ({"Present": present} if compare else {}) | sets, subject, bins)
    except OrblineError as error:
        answer["problem"] = str(error)
    return json(answer)


def _chosen(
    back: Backend, channels: list[str], text: str, time: str, evid: int | None, seconds: float
) -> tuple[str, int, int | None]:
    """Channel, time and event. What is not asked for is the latest event at its first station, or the newest data."""
    from ...inspectors import detection_subject as subjects

    stations, time_ns = back.network.stations, parse_time(time) if time else None
    if evid is None:
        near = db.EventFilter() if time_ns is None else db.EventFilter(time_ns - 60 * NS, time_ns + 10 * NS)
        evid = next((each.evid for each in db.find_events(back.database, near, limit=1)), None)
    origin = None if evid is None else subjects.origin_of(back.database, evid)
    picks = sorted((each.pick.time_ns, each.pick.channel) for each in origin.arrivals) if origin else []
    usual = [*(name for _, name in picks if name in channels), *filter(stations.is_vertical, channels), *channels]
    channel = subjects.choose_channel(text or usual[0], channels, stations)
    if time_ns is not None:
        return channel, time_ns, None
    if origin:
        return channel, subjects.first_arrival_ns(origin, channel, back.network), evid
    return channel, samples.newest(back).get(channel, 0) - to_ns(0.75 * seconds), None


def _by_file(changes: str, files: dict[str, pf.Map]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {name: [] for name in files}
    for name, _, change in (each.partition(":") for each in changes.split(";") if each):
        if name not in found:
            raise OrblineError(f"a change starts with its file and a colon: {' or '.join(files)}")
        found[name].append(change)
    return found


def _forms(name: str, source: pf.Map, channel: str) -> list[list[dict[str, Any]]]:
    """Each band's fields. A field's address is the place in the file that decides it for this channel."""
    detector, described = DetectSettings.read(source), {row.key: row for row in settings.describe(Band)}
    pattern = next((each for each, _ in detector.overrides if matches(each, antelope_name(channel))), "")
    own = source[pattern] if pattern else {}

    def field(number: int, band: Band, key: str) -> dict[str, Any]:
        holder = pattern if key in own else f"{pattern}." * ("bands" in own) + f"bands.{number}"
        row = described[key]
        address = f"{name}:{holder}.{key}"
        return {"key": key, "address": address, "value": getattr(band, key), "unit": row.unit, "help": row.help}

    return [[field(number, band, key) for key in _FORM] for number, band in enumerate(detector.bands_of(channel))]


def _pf_lines(present: pf.Map, tried: pf.Map) -> list[tuple[str, bool]]:
    """The top-level entries that differ, whole, so that they can be pasted; and whether each line is new."""
    keys = [key for key in tried if tried[key] != present.get(key)]
    old, new = (pf.dumps({key: each[key] for key in keys if key in each}).splitlines() for each in (present, tried))
    words = ([tuple(line.split()) for line in lines] for lines in (old, new))
    blocks = difflib.SequenceMatcher(None, next(words), next(words), autojunk=False).get_matching_blocks()
    kept = {at for block in blocks for at in range(block.b, block.b + block.size)}
    return [(line, at not in kept) for at, line in enumerate(new)]


def _trials(back: Backend, sets: dict[str, dict[str, pf.Map]], subject: "Subject", bins: int) -> list[dict[str, Any]]:
    from ...inspectors.detection import listeners, try_settings

    stations, fetch = back.network.stations, samples.fetcher(back)
    with back.heavy_work():
        return [
            _trial(try_settings(title, listeners(files, subject.channel), stations, fetch, subject), subject, bins)
            for title, files in sets.items()
        ]


def _trial(trial: "Trial", subject: "Subject", bins: int) -> dict[str, Any]:
    return {
        "title": trial.title,
        "summary": trial.summary,
        "bands": [{"name": name} | _band(trace, subject, bins) for name, trace in trial.traces.items()],
        "picks": [
            {"time": iso(pick.time_ns), "band": band, "snr": pick.snr, "offset_s": offset_s}
            | ({"phase": reference.phase, "event": reference.event} if reference else {})
            for band, pick, reference, offset_s in trial.picks
        ],
        "misses": [{"time": iso(at), "phase": phase, "reasons": reasons} for (at, phase, _), reasons in trial.misses],
    }


def _band(trace: "BandTrace", subject: "Subject", bins: int) -> dict[str, Any]:
    from ...inspectors.detection import describe

    def envelope(values: np.ndarray) -> dict[str, np.ndarray]:
        whole = Waveform.of(subject.channel, trace.start_ns, trace.rate_hz, values)
        return traces.reduce([whole], subject.start_ns, subject.end_ns, bins, "none", centred=False).rounded()

    with np.errstate(divide="ignore"):
        logs = {f"log_{name}": envelope(np.log10(getattr(trace, name))) for name in ("sta", "lta", "ratio")}
    return logs | {
        "filtered": envelope(trace.filtered),
        "description": describe(trace),
        "doubts": trace.band.doubts(),
        "thresh": trace.band.thresh,
        "threshoff": trace.band.threshoff,
        "on_times": [(iso(on_ns), iso(off_ns)) for on_ns, off_ns in trace.on_times],
        "picks": [iso(pick.time_ns) for pick in trace.picks],
        "dropped": [{"time": iso(time_ns), "label": label, "reason": why} for time_ns, label, why in trace.dropped],
    }
