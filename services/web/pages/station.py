"""One station: its channels, picks and residuals, and a channel's day."""

from datetime import date
from typing import Any

from fastapi import APIRouter, HTTPException, Response

from orbline import health
from orbline.db import statistics
from orbline.errors import OrblineError
from orbline.times import DAY_NS, NS, iso

from .. import dayplot, roster, samples, traces
from ..backend import Back, Backend, json
from ..marks import events_between

router = APIRouter()

_MOST_RESIDUALS, _MOST_GAPS, _MOST_BINS = 2000, 100, 48
_BINS_S = (30, 60, 300, 600, 1800)
_EPOCH = date(1970, 1, 1)


@router.get("/api/station")
def station(back: Back, name: str) -> Response:
    """The position of NET.STA, its figures, and the state of each channel."""
    channels, known, stations = _channels(back, name), roster.figures(back), back.network.stations
    listed = [epoch for epoch in stations.epochs if [epoch.station] == stations.candidates(name)]
    site = stations.place(f"{name}..", known.end_ns) or max(listed, key=lambda epoch: epoch.start_ns, default=None)

    def described(row: dict[str, Any]) -> dict[str, Any]:
        epoch = stations.epoch(row["channel"], known.end_ns)
        return row | {
            "rate_hz": row["rate_hz"] or (epoch and epoch.rate_hz),
            "instrument": epoch and epoch.instrument,
            "listed": stations.lists(row["channel"]),
            "vertical": stations.is_vertical(row["channel"]),
        }

    shown = ("site_name", "latitude", "longitude", "elevation_km", "burial_km")
    return json(
        roster.summary(name, channels, known)
        | {
            "site": site and {key: getattr(site, key) for key in shown},
            "channels": [described(row) for row in channels],
            "fault_meanings": health.FAULTS,
            "filters": traces.choices(back),
        }
    )


@router.get("/api/station/history")
def history(back: Back, name: str) -> Response:
    """A station's picks in bins over the last day of data, and its newest residuals."""
    _channels(back, name)
    known = roster.figures(back)
    span_ns = min(max(known.end_ns - (statistics.first_pick_ns(back.database) or 0), 300 * NS), DAY_NS)
    bin_ns = NS * next(bin_s for bin_s in _BINS_S if span_ns <= _MOST_BINS * bin_s * NS)
    start_ns = (known.end_ns - span_ns) // bin_ns * bin_ns
    with back.heavy_work():
        counts = statistics.pick_history(back.database, name, start_ns, bin_ns, -((start_ns - known.end_ns) // bin_ns))
        residuals = statistics.residuals(back.database, name, known.start_ns, known.end_ns, _MOST_RESIDUALS)
    return json(
        {
            "picks": {"start": iso(start_ns), "bin_s": bin_ns // NS, "counts": counts},
            "residuals": [{"time": iso(time_ns), "phase": phase, "residual_s": s} for time_ns, phase, s in residuals],
        }
    )


@router.get("/api/station/day")
def day_plot(back: Back, channel: str, day: date | None = None, filter: str = "none") -> Response:
    """A channel's envelope over a UTC day, by default its last, with that day's gaps and events."""
    traces.warm_up_ns(filter)
    newest_ns, present_ns = samples.newest(back).get(samples.checked(channel)), samples.newest_ns(back)
    if newest_ns is None or present_ns is None:
        raise HTTPException(404, f"there are no data of {channel}")
    if day and not 1900 <= day.year < 2100:
        raise OrblineError("day must lie between 1900 and 2100")
    number = (day - _EPOCH).days if day else (min(newest_ns, present_ns) - 1) // DAY_NS
    with back.heavy_work():
        envelope, spans = dayplot.day_of(back, channel, number, filter)
    # What is merely still on its way is no gap.
    due_ns = newest_ns if present_ns - newest_ns < health.DEAD_S * NS else present_ns
    start_ns = number * DAY_NS
    end_ns = min(start_ns + DAY_NS, due_ns)
    gaps = dayplot.gaps(spans, start_ns, end_ns - (due_ns == end_ns) * NS)
    longest = sorted(gaps, key=lambda gap: gap[0] - gap[1])[:_MOST_GAPS]
    return json(
        {
            "start": iso(start_ns),
            "bin_s": dayplot.BIN_S,
            **envelope.rounded(),
            "availability": 1 - sum(b - a for a, b in gaps) / (end_ns - start_ns) if end_ns > start_ns else None,
            "gap_count": len(gaps),
            "gaps": [{"start": iso(first), "length_s": (last - first) / NS} for first, last in sorted(longest)],
            "events": events_between(back, start_ns, start_ns + DAY_NS - 1),
        }
    )


def _channels(back: Backend, name: str) -> list[dict[str, Any]]:
    if (channels := roster.channels_by_station(back).get(name)) is None:
        raise HTTPException(404, f"there is no station {name:.60} in the station file or the data; names are NET.STA")
    return channels
