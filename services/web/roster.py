"""How each station and channel is doing, from the station file, the ingest, the archive and the catalogue."""

import time
from collections import Counter, defaultdict
from typing import Any, NamedTuple

from orbline import health
from orbline.channels import station_of
from orbline.db import statistics
from orbline.times import HOUR_NS, NS, iso

from . import samples
from .backend import Backend
from .memo import briefly

STATES = ("dead", "unheard", "flat", "ahead", "late", "ok", "recorded", "no data")
"""The worst first. The last two are for channels that are not known to be live."""
RESIDUAL_DAYS = 30


class Figures(NamedTuple):
    start_ns: int
    """Of the residuals' window."""
    end_ns: int
    picks_per_hour: dict[str, float]
    residuals: dict[str, dict[str, statistics.Mean]]


@briefly(2)
def channels_by_station(back: Backend) -> dict[str, list[dict[str, Any]]]:
    now_ns, stations, ends = time.time_ns(), back.network.stations, samples.newest(back)
    reports = {report.channel: report for report in health.survey(back.run, stations, now_ns, samples.in_ring(back))}
    ingesting = any(report.state != "unheard" for report in reports.values())
    found: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for channel in sorted({*reports, *ends}):
        blank = health.Report(channel, "unheard", None, None, None, 0, {})
        row, end_ns = reports.get(channel, blank)._asdict(), ends.get(channel)
        if row["state"] == "unheard" and end_ns is not None:
            row["last_sample"] = iso(end_ns)
        if row["state"] == "unheard" and not (ingesting and channel in reports):
            row["state"] = "no data" if end_ns is None else "recorded"
        found[station_of(channel)].append(row)
    # The station file may lack network codes, and so know a station by another name than its data do.
    covered = {listed for name in found for listed in stations.candidates(name)}
    return {name: [] for name in stations.names if name not in covered} | found


@briefly(20)
def figures(back: Backend) -> Figures:
    """The windows end at the newest data."""
    database = back.database
    end_ns = samples.newest_ns(back) or statistics.last_arrival_ns(database) or time.time_ns()
    span_ns = min(max(end_ns - (statistics.first_pick_ns(database) or 0), 60 * NS), HOUR_NS)
    counts = statistics.pick_counts(database, end_ns - span_ns, end_ns)
    start_ns = end_ns - RESIDUAL_DAYS * 24 * HOUR_NS
    rates = {station: round(count * HOUR_NS / span_ns, 1) for station, count in counts.items()}
    return Figures(start_ns, end_ns, rates, statistics.mean_residuals(database, start_ns, end_ns))


def summary(name: str, channels: list[dict[str, Any]], known: Figures) -> dict[str, Any]:
    """A station is as bad as its worst channel. Channels that never sent anything count only if none did."""
    heard = [each for each in channels if each["last_sample"]] or channels
    return {
        "name": name,
        "state": min((each["state"] for each in heard), key=STATES.index, default="no data"),
        "latency_s": max((each["latency_s"] for each in heard if each["latency_s"] is not None), default=None),
        "last_sample": max((each["last_sample"] for each in heard if each["last_sample"]), default=None),
        "channel_count": len(heard),
        "faults": dict(sum((Counter(each["faults"]) for each in channels), Counter[str]())),
        "picks_per_hour": known.picks_per_hour.get(name, 0.0),
        "mean_residuals": {phase: mean._asdict() for phase, mean in known.residuals.get(name, {}).items()},
    }
