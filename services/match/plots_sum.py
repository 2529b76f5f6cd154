"""The picture of a correlation sum, with its threshold, its detections and its histogram."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from orbline.picture_parts import add_legend, days, set_heading, time_axis, width_in
from orbline.pictures import BLUE, FAINT, GREEN, GREY, INK, RED, YELLOW, new_figure
from orbline.templates import Template
from orbline.times import NS

from .detections import BELOW, KNOWN, NEW, NO_EVENT, Peak
from .evidence import Sum
from .settings import MatchSettings

_COLUMNS, _BINS = 1200, 100
_MARKS = {NEW: ("New event", GREEN), KNOWN: ("Known event", BLUE), NO_EVENT: ("No event", "white")}
_RULES = {"MAD": "{:g} MAD", "absolute": "a sum of {:g}", "av_chan_corr": "a mean correlation of {:g}"}


def sum_figure(
    template: Template,
    total: Sum,
    peaks: Sequence[Peak],
    settings: MatchSettings,
    chosen_ns: int | None = None,
    narrow: bool = False,
) -> Figure:
    figure = new_figure(width_in(narrow), 5.0 if narrow else 4.6)
    grid = figure.add_gridspec(2, 2, width_ratios=(5, 1), height_ratios=(5, 1))
    below = figure.add_subplot(grid[1, 0])
    axes = figure.add_subplot(grid[0, 0], sharex=below)
    start_ns, end_ns = total.start_ns, max(total.time_ns(len(total.values)), total.start_ns + NS)
    when, lows, highs = extremes(total, total.values)
    # Down and up through every column, so that no peak is lost however long the span.
    axes.plot(np.repeat(when, 2), np.column_stack([lows, highs]).ravel(), color=INK, lw=0.5)
    least = extremes(total, total.thresholds)[1]
    handles: list[Artist] = [*axes.plot(when, least, color=RED, lw=1, label="Threshold")]
    if settings.either_sign:
        axes.plot(when, -least, color=RED, lw=1)
    detections = [peak for peak in peaks if peak.outcome != BELOW and start_ns <= peak.match.time_ns <= end_ns]
    for outcome, (label, colour) in _MARKS.items():
        if own := [peak.match for peak in detections if peak.outcome == outcome]:
            at, sums = days(np.array([match.time_ns for match in own])), [match.total for match in own]
            handles += axes.plot(at, sums, "o", ms=5, mfc=colour, mec=INK, mew=0.6, label=label)
    if chosen_ns is not None:
        handles.append(axes.axvline(float(days(chosen_ns)), color=YELLOW, lw=5, alpha=0.4, zorder=0, label="Chosen"))
    if (missing := np.isnan(highs)).any():
        axes.fill_between(when, 0, 1, where=missing.tolist(), color=FAINT, lw=0, transform=axes.get_xaxis_transform())
        handles.append(Patch(color=FAINT, label="Too few channels"))
    axes.set_ylabel("Sum of correlations")
    axes.tick_params(labelbottom=False)
    axes.xaxis.get_offset_text().set_visible(False)
    _draw_histogram(figure.add_subplot(grid[0, 1], sharey=axes), total)

    below.fill_between(when, np.nan_to_num(extremes(total, total.channels)[1]), color=BLUE, alpha=0.25, lw=0)
    traces = len(template.traces)
    below.set(ylim=(0, traces), yticks=(0, traces), ylabel="Channels")
    below.set_xlabel("Origin time (UTC)", loc="left" if narrow else "center")
    time_axis(below, start_ns, end_ns, narrow)
    rule = _RULES[settings.threshold_type].format(settings.threshold)
    counted = f"{len(detections):,} stored detection{'s' * (len(detections) != 1)}"
    set_heading(figure, "Correlation sum", ([f"Template {template.name}"], [f"threshold {rule}", counted]), narrow)
    add_legend(figure, handles, narrow)
    return figure


def extremes(total: Sum, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each column of the picture: its time, and its least and greatest value."""
    starts = np.arange(0, len(values), -(-len(values) // _COLUMNS))
    middles = (starts + np.append(starts[1:], len(values)) - 1) / 2
    when = days(total.start_ns + middles * NS / total.rate_hz)
    return when, np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)


def _draw_histogram(axes: Axes, total: Sum) -> None:
    counts, edges = np.histogram(total.values[~np.isnan(total.values)], _BINS)
    axes.stairs(counts, edges, orientation="horizontal", fill=True, color=GREY)
    if len(known := total.thresholds[~np.isnan(total.thresholds)]):
        axes.axhline(float(np.median(known)), color=RED, lw=1)
    power = max(int(np.log10(counts.max())), 1)
    axes.set(xscale="log", xlim=(0.5, max(2 * counts.max(), 10)))
    axes.set_xticks((1, 10**power), ("1", f"{10**power:,}"), fontsize=8)
    axes.minorticks_off()
    axes.set_title("Samples", fontsize=8.5, fontweight="normal")
    axes.tick_params(labelleft=False)
