"""An event's record section. Times are in seconds after the origin time."""

import math
import time
from collections import defaultdict
from typing import Any, Literal

import numpy as np

from orbline import geo
from orbline.channels import codes, sensor_of, station_of
from orbline.network import Network
from orbline.packets import Arrival, Origin
from orbline.predict import Predictor
from orbline.times import NS, to_ns

from .. import samples, traces
from ..backend import Backend
from .event_solution import Site, network_of, sites_of

Component = Literal["vertical", "horizontal"]
Around = Literal["origin", "P", "S"]

_STATIONS_PER_PAGE = 30
_FULL_SCALE = 1000
"""What a trace's peak is sent as. Small whole numbers keep the answer short."""
_LONGEST_S = 600.0
_CLOSE_UP_S = (-2.0, 4.0)
_LATEST_DATA_NS = 120 * NS
_INSTRUMENTS = "HLPNG"
"""SEED's codes for ground motion, the most sensitive first."""


def record_section(
    back: Backend, origin: Origin, component: Component, around: Around, filter: str, bins: int, page: int
) -> dict[str, Any]:
    network = network_of(back)
    sites = [site for site in sites_of(back, origin) if site.role != "other" or not origin.arrivals]
    pages = [sites[first : first + _STATIONS_PER_PAGE] for first in range(0, len(sites), _STATIONS_PER_PAGE)]
    page = max(min(page, len(pages) - 1), 0)
    rows = _rows(back, network, origin, pages[page] if pages else [], component)
    for row in rows:
        row["zero_s"] = 0.0 if around == "origin" else row["predicted"].get(around)
    rows = [row for row in rows if row["zero_s"] is not None]
    window = _window(rows, "distant" in origin.flags, around)
    growing = [_add_samples(back, origin, row, window, filter, bins) for row in rows if window and row["channel"]]
    return {
        "window_s": window,
        "traces": rows if window else [],
        "growing": any(growing),
        "page": page,
        "pages": [
            {"stations": len(each), "from_km": each[0].distance_km, "to_km": each[-1].distance_km} for each in pages
        ],
    }


def _rows(
    back: Backend, network: Network | None, origin: Origin, sites: list[Site], component: Component
) -> list[dict[str, Any]]:
    arrivals, kept = defaultdict(list), defaultdict(set)
    for arrival in origin.arrivals:
        arrivals[station_of(arrival.pick.channel)].append(arrival)
    for channel in [*samples.channels(back), *(arrival.pick.channel for arrival in origin.arrivals)]:
        kept[station_of(channel)].add(channel)
    rows = []
    for site in sites:
        own = arrivals[site.name]
        row = {"station": site.name, "role": site.role, "listed": site.listed, "distance_km": site.distance_km}
        row |= {"picks": [_pick(origin, each) for each in own], "predicted": _predicted(network, origin, site, own)}
        channels = _channels(network, origin, kept[site.name], own, component)
        rows += [row | {"channel": channel, "peak": None} for channel in channels or [""]]
    return rows


def _pick(origin: Origin, arrival: Arrival) -> dict[str, Any]:
    return {
        "phase": arrival.phase,
        "time_s": round((arrival.pick.time_ns - origin.time_ns) / NS, 3),
        "uncertainty_s": arrival.pick.uncertainty_s or arrival.uncertainty_s,
        "residual_s": arrival.residual_s,
        "defining": arrival.defining,
    }


def _wave(arrival: Arrival) -> str:
    return arrival.phase[:1].upper()


def _predicted(network: Network | None, origin: Origin, site: Site, arrivals: list[Arrival]) -> dict[str, float]:
    """A residual tells what the locator predicted, even if the model has changed since. The model gives the rest."""
    found = {
        _wave(each): round((each.pick.time_ns - origin.time_ns) / NS - each.residual_s, 3)
        for each in sorted(arrivals, key=lambda each: -each.pick.time_ns)
        if _wave(each) in ("P", "S") and math.isfinite(each.residual_s)
    }
    if not (network and site.position) or "distant" in origin.flags or len(found) == 2:
        return found
    distance_km = geo.distance_km(origin.latitude, origin.longitude, *site.position)
    placed = network.stations.place(arrivals[0].pick.channel if arrivals else f"{site.name}..", origin.time_ns)
    predictor, receiver_km = Predictor(network), placed.depth_km if placed else 0.0
    for phase in {"P", "S"} - found.keys():
        if (time_s := predictor.travel_s(site.name, phase, distance_km, origin.depth_km, receiver_km)) is not None:
            found[phase] = round(time_s, 3)
    return found


def _channels(
    network: Network | None, origin: Origin, kept: set[str], arrivals: list[Arrival], component: Component
) -> list[str]:
    """Of one sensor: that which picked the component's wave, or else the likeliest to show the event."""
    vertical = component == "vertical"
    sensors = {sensor_of(each.pick.channel) for each in arrivals}
    best = {sensor_of(each.pick.channel) for each in arrivals if _wave(each) == ("P" if vertical else "S")}

    def merit(channel: str) -> tuple[Any, ...]:
        epoch, sensor = network.stations.epoch(channel, origin.time_ns) if network else None, sensor_of(channel)
        rate_hz, instrument = (epoch and epoch.rate_hz) or 0, codes(channel).channel[1:2]
        return sensor in best, sensor in sensors, bool(epoch), rate_hz >= 20, -_INSTRUMENTS.find(instrument), rate_hz

    fitting = [
        channel
        for channel in sorted(kept)
        if (network.stations.is_vertical(channel) if network else channel.endswith("Z")) == vertical
        and (sensor_of(channel) in sensors or codes(channel).channel[1:2] in _INSTRUMENTS)
    ]
    chosen = sensor_of(max(fitting, key=merit, default=""))
    return [channel for channel in fitting if sensor_of(channel) == chosen][: 1 if vertical else 2]


def _window(rows: list[dict[str, Any]], distant: bool, around: Around) -> tuple[float, float] | None:
    """From each row's `zero_s`. None if nothing tells when the waves come."""
    times = [each for row in rows for each in (*row["predicted"].values(), *(pick["time_s"] for pick in row["picks"]))]
    if not times:
        return None
    if around != "origin":
        return (5 * _CLOSE_UP_S[0], 5 * _CLOSE_UP_S[1]) if distant else _CLOSE_UP_S
    first, last = min(times), max(times)
    before, after = (15, 30) if distant else (2 + 0.05 * (last - first), 3 + 0.25 * (last - first))
    return round(first - before, 1), round(min(last + after, first - before + _LONGEST_S), 1)


def _add_samples(
    back: Backend, origin: Origin, row: dict[str, Any], window_s: tuple[float, float], filter: str, bins: int
) -> bool:
    """True if more samples may yet come."""
    start_ns, end_ns = (origin.time_ns + to_ns(row["zero_s"] + edge_s) for edge_s in window_s)
    envelope = traces.envelope(back, row["channel"], start_ns, end_ns, bins, filter)
    if not np.isnan(envelope.low).all():
        row["peak"] = float(np.nanmax(np.abs(envelope)))
        for side, values in envelope._asdict().items():
            scaled = (values / (row["peak"] or 1) * _FULL_SCALE).tolist()
            row[side] = [round(value) if math.isfinite(value) else None for value in scaled]
    return math.isnan(envelope.low[-1]) and time.time_ns() < end_ns + _LATEST_DATA_NS
