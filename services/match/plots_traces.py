"""Pictures of a template's traces: alone, and over the data of a detection."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from orbline import geo
from orbline.channels import station_of
from orbline.listing import magtype_name
from orbline.picture_parts import add_legend, set_heading, utc, width_in
from orbline.pictures import FAINT, GREY, INK, PHASE_COLOURS, new_figure
from orbline.stations import Stations
from orbline.templates import Template, Trace
from orbline.times import NS

if TYPE_CHECKING:  # These load Numba, which a template alone does not need.
    from .detections import Peak
    from .evidence import Fit

MOST_ROWS = 60
_ROW_IN, _HALF_ROW = 0.24, 0.48
_REACH = 0.75
"""Of the distance between rows: where data beside the template's window are cut off."""


def template_figure(template: Template, stations: Stations | None, narrow: bool = False) -> Figure:
    """A row for each channel, nearest first. Each trace is scaled to its own peak."""
    distances = _distances_km(template, stations)
    channels = list(dict.fromkeys(template.traces[i].channel for i in _order(template, distances)))
    rows = {channel: row for row, channel in enumerate(channels[:MOST_ROWS])}
    figure = _figure(len(rows), narrow)
    axes = figure.subplots()
    shown = [trace for trace in template.traces if trace.channel in rows]
    for trace in shown:
        row, samples = rows[trace.channel], trace.samples - trace.samples.mean()
        seconds = (trace.start_ns - template.time_ns) / NS + np.arange(len(samples)) / template.processing.rate_hz
        axes.plot(seconds, row - _HALF_ROW * samples / np.abs(samples).max(), color=INK, lw=0.6)
        pick_s, style = (trace.pick_ns - template.time_ns) / NS, ":" if trace.predicted else "-"
        axes.plot([pick_s] * 2, [row - _HALF_ROW, row + _HALF_ROW], color=_colour(trace), lw=1.5, ls=style)
    _label_rows(axes, list(rows))
    if distances:
        beside = axes.secondary_yaxis("right")
        labels = [f"{km:.1f} km" if (km := distances.get(station_of(name))) is not None else "" for name in rows]
        beside.set_yticks(range(len(rows)), labels, fontsize=8, color=GREY)
        beside.tick_params(length=0)
        beside.spines["right"].set_visible(False)
    axes.set_xlabel("Seconds after the origin time")
    axes.margins(x=0.02)
    axes.grid(axis="x")

    processing = template.processing
    band = (
        f"{processing.low_hz:g}-{processing.high_hz:g} Hz" if processing.high_hz else f"over {processing.low_hz:g} Hz"
    )
    size = [] if template.magnitude is None else [f"{magtype_name(template.magtype) or 'M'} {template.magnitude:.1f}"]
    facts = [utc(template.time_ns), *size, f"{template.depth_km:.1f} km deep"], [band, *_cut_short(len(channels))]
    set_heading(figure, f"Template {template.name}", facts, narrow)
    kinds = sorted({(trace.phase, trace.predicted): trace for trace in shown}.items())
    handles = [
        Line2D(
            [], [], color=_colour(trace), ls=":" if model else "-", label=f"{phase} {'predicted' if model else 'pick'}"
        )
        for (phase, model), trace in kinds
    ]
    add_legend(figure, handles, narrow)
    return figure


def overlay_figure(
    template: Template, peak: "Peak", fits: Sequence["Fit"], stations: Stations | None, narrow: bool = False
) -> Figure:
    """A row for each trace, lined up on its pick. The data are scaled to the template within its window."""
    shown = [fits[i] for i in _order(template, _distances_km(template, stations))[:MOST_ROWS]]
    figure, rate_hz = _figure(len(shown), narrow), template.processing.rate_hz
    axes, bars = figure.subplots(1, 2, sharey=True, width_ratios=(5, 1) if narrow else (7, 1))
    for row, fit in enumerate(shown):
        _draw_fit(axes, row, fit, rate_hz)
    correlations = np.array([fit.correlation for fit in shown])
    bars.barh(range(len(shown)), np.nan_to_num(correlations), 0.45, color=[_colour(fit.trace) for fit in shown])
    bars.axvline(peak.match.mean, color=INK, lw=0.8, ls="--")
    bars.set(xlim=(-1 if (correlations < -0.3).any() else -0.3, 1), xticks=(0, 1), xlabel="Correlation")
    for row, value in enumerate(correlations):
        text = "none" if math.isnan(value) else f"{value:z.2f}"
        bars.annotate(text, (1, row), (27, 0), textcoords="offset points", ha="right", va="center", fontsize=8)
    bars.spines["left"].set_visible(False)
    bars.tick_params(left=False)
    _label_rows(axes, [f"{fit.trace.channel} {fit.trace.phase}" for fit in shown])
    axes.set_xlabel("Seconds after the pick")
    axes.margins(x=0)

    match, mads = peak.match, peak.row()["mads"]
    outcome = f"{peak.outcome} event {peak.evid}" if peak.evid else peak.outcome
    fit_words = f"mean {match.mean:.2f} on {match.channels} of {match.traces} traces"
    if (usable := sum(not math.isnan(fit.correlation) for fit in fits)) != match.channels:
        fit_words += f" when scanned ({usable} in these data)"
    facts = [f"Template {template.name}", outcome], [fit_words, *[f"{mads} MAD"] * bool(mads), *_cut_short(len(fits))]
    set_heading(figure, f"Match at {utc(match.time_ns)}", facts, narrow)
    phases = sorted({fit.trace.phase: fit.trace for fit in shown}.items())
    handles = [
        Line2D([], [], color=INK, lw=0.8, label="Data"),
        *(Line2D([], [], color=_colour(trace), label=f"Template, {phase}") for phase, trace in phases),
        Line2D([], [], color=INK, lw=0.8, ls="--", label="Mean"),
        *[Patch(color=FAINT, label="No usable data")] * any(np.isnan(fit.data).any() for fit in shown),
    ]
    add_legend(figure, handles, narrow)
    return figure


def _draw_fit(axes: Axes, row: int, fit: "Fit", rate_hz: float) -> None:
    trace, samples = fit.trace, fit.trace.samples - fit.trace.samples.mean()
    seconds = (trace.start_ns - trace.pick_ns) / NS + (np.arange(len(fit.data)) - fit.margin) / rate_hz
    window, missing = slice(fit.margin, fit.margin + len(samples)), np.isnan(fit.data)
    shape = _HALF_ROW * samples / np.abs(samples).max()
    measured = fit.data if missing[window].all() else fit.data[window]
    if not missing.all() and (spread := np.nanstd(measured, dtype=float)) > 0:
        scaled = (fit.data - np.nanmean(measured)) * shape.std() / spread
        axes.plot(seconds, row - np.clip(scaled, -_REACH, _REACH), color=INK, lw=0.6)
    if missing.any():
        axes.fill_between(seconds, row - 0.42, row + 0.42, where=missing.tolist(), color=FAINT, lw=0)
    axes.plot(seconds[window], row - shape, color=_colour(trace), lw=0.9, alpha=0.85)


def _distances_km(template: Template, stations: Stations | None) -> dict[str, float]:
    """By station. An imported template may have some that the station file lacks."""
    places = (
        {station_of(name): stations.place(name, template.time_ns) for name in template.channels} if stations else {}
    )
    epicentre = template.latitude, template.longitude
    return {name: geo.distance_km(*epicentre, at.latitude, at.longitude) for name, at in places.items() if at}


def _order(template: Template, distances_km: dict[str, float]) -> list[int]:
    """Of the traces: by their station's distance, or else by its first pick."""
    first_ns = {station_of(each.channel): each.pick_ns for each in sorted(template.traces, key=lambda t: -t.pick_ns)}

    def rank(index: int) -> tuple[float, int, str, str, str]:
        trace = template.traces[index]
        station = station_of(trace.channel)
        return distances_km.get(station, math.inf), first_ns[station], station, trace.phase, trace.channel

    return sorted(range(len(template.traces)), key=rank)


def _figure(rows: int, narrow: bool) -> Figure:
    return new_figure(width_in(narrow), 1.7 + 0.4 * narrow + max(_ROW_IN * rows, min(0.6 * rows, 4.0)))


def _label_rows(axes: Axes, labels: Sequence[str]) -> None:
    axes.set_yticks(range(len(labels)), labels, fontsize=8)
    axes.set_ylim(len(labels) - 1 + _REACH, -_REACH)
    axes.tick_params(left=False)
    axes.spines["left"].set_visible(False)


def _cut_short(rows: int) -> list[str]:
    return [f"the nearest {MOST_ROWS} of {rows} are shown"] if rows > MOST_ROWS else []


def _colour(trace: Trace) -> str:
    return PHASE_COLOURS.get(trace.phase, GREY)
