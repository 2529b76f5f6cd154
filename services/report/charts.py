"""The catalogue against time and against magnitude."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter, NullLocator

from orbline.picture_parts import days, time_axis
from orbline.pictures import BLUE, FAINT, GREEN, GREY, INK, RED, YELLOW, new_figure
from orbline.spans import Span
from orbline.times import NS

from .frequency import Fit
from .maps import WIDTH_IN
from .quakes import Quakes

_MOST_BARS = 120
_BARS = (
    *(("second", "s", 1), ("10 seconds", "s", 10), ("minute", "m", 1), ("10 minutes", "m", 10), ("hour", "h", 1)),
    *(("6 hours", "h", 6), ("day", "D", 1), ("week", "D", 7), ("month", "M", 1), ("year", "Y", 1)),
)
_TYPE_COLOURS = (BLUE, RED, GREEN, YELLOW)
_INTERVALS_S = {
    **{"1 ms": 1e-3, "0.01 s": 0.01, "0.1 s": 0.1, "1 s": 1, "10 s": 10, "1 min": 60, "10 min": 600, "1 h": 3600},
    **{"6 h": 21600, "1 d": 86400, "10 d": 864000, "100 d": 8640000, "1 y": 31557600, "10 y": 315576000},
}


def bar_edges(span: Span) -> tuple[str, np.ndarray]:
    """The shortest calendar unit that covers the span with few enough bars, and their edges in nanoseconds."""
    for name, unit, count in _BARS:
        first, last = (int(np.datetime64(t, "ns").astype(f"M8[{unit}]").astype(int)) // count for t in span)
        if last - first < _MOST_BARS or unit == "Y":
            return name, (np.arange(first, last + 2) * count).astype(f"M8[{unit}]").astype("M8[ns]").astype(np.int64)
    raise AssertionError


def draw_history(quakes: Quakes, span: Span) -> Figure:
    """Rates above magnitudes, on one axis of time."""
    figure = new_figure(WIDTH_IN, 5.4)
    rates, sizes = figure.subplots(2, sharex=True)
    unit, edges_ns = bar_edges((span[0], span[1] - 1))
    counts = np.diff(np.searchsorted(quakes.time_ns, edges_ns))
    rates.stairs(counts, days(edges_ns), fill=True, color=BLUE, alpha=0.75)
    rates.set(title="Rate", ylabel=f"Events per {unit}")
    total = rates.twinx()
    moments = days(np.concatenate([[span[0]], quakes.time_ns, [span[1]]]))
    total.step(moments, [*range(len(quakes) + 1), len(quakes)], where="post", color=INK, lw=1.2)
    total.set(ylabel="Events so far (line)", ylim=(0, 1.05 * len(quakes)))
    total.spines["right"].set_visible(True)
    for axes in (rates, total):
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.yaxis.set_major_formatter("{x:,.0f}")
    _magnitudes(sizes, quakes)
    time_axis(sizes, int(edges_ns[0]), int(edges_ns[-1]), narrow=False)
    sizes.set_xlabel("UTC")
    return figure


def _magnitudes(axes: Axes, quakes: Quakes) -> None:
    axes.set(title="Magnitude against time", ylabel="Magnitude")
    when, areas, handles = days(quakes.time_ns), quakes.areas(60), []
    types = list(quakes.magtypes().items())
    groups = [(name, own, colour) for (name, own), colour in zip(types, _TYPE_COLOURS, strict=False)]
    if others := [own for _, own in types[len(groups) :]]:
        groups.append(("other types", np.any(others, axis=0), GREY))
    for name, own, colour in groups:
        for part, marker in ((own & ~quakes.lower_bound, "o"), (own & quakes.lower_bound, "^")):
            axes.scatter(when[part], quakes.magnitude[part], areas[part], colour, marker=marker, lw=0, alpha=0.75)
        handles.append(Line2D([], [], ls="", marker="o", ms=5, color=colour, label=name[:12]))
    if quakes.lower_bound.any():
        handles.append(Line2D([], [], ls="", marker="^", ms=6, color=INK, label="lower bound"))
    if len(unsized := when[~quakes.sized]):
        axes.plot(unsized, np.full(len(unsized), 0.02), "|", color=GREY, ms=6, transform=axes.get_xaxis_transform())
        handles.append(Line2D([], [], ls="", marker="|", color=GREY, label="none"))
    if not types:
        axes.set_yticks([])
    axes.margins(y=0.1)
    axes.grid()
    spacing = {"borderaxespad": 0, "handletextpad": 0, "columnspacing": 0.8}
    axes.legend(handles=handles, ncols=7, loc="lower right", bbox_to_anchor=(1, 1), **spacing)


def draw_intervals(quakes: Quakes, span: Span) -> Figure:
    """There must be two events at different times."""
    figure = new_figure(WIDTH_IN, 3.2)
    course, spread = figure.subplots(1, 2, sharey=True, width_ratios=(2.2, 1))
    intervals_s = np.diff(quakes.time_ns) / NS
    apart = intervals_s > 0
    area = float(np.clip(400 / math.sqrt(len(quakes)), 0.6, 14))
    course.scatter(days(quakes.time_ns[1:][apart]), intervals_s[apart], area, BLUE, lw=0, alpha=0.7)
    edges_ns = bar_edges((span[0], span[1] - 1))[1]
    time_axis(course, int(edges_ns[0]), int(edges_ns[-1]), narrow=False)
    course.set(title="Time since the event before", xlabel="UTC", yscale="log")

    per_decade, decades = (8 if len(quakes) > 500 else 3), np.log10(intervals_s[apart])
    first, last = math.floor((decades.min() - 0.4) * per_decade), math.ceil((decades.max() + 0.4) * per_decade)
    edges_s = 10 ** (np.arange(first, last + 1) / per_decade)
    spread.stairs(np.histogram(intervals_s, edges_s)[0], edges_s, orientation="horizontal", fill=True, color=BLUE)
    by_chance = -np.diff(np.exp(-edges_s / intervals_s.mean())) * len(intervals_s)
    spread.plot(by_chance, np.sqrt(edges_s[:-1] * edges_s[1:]), color=RED, label="Poisson")
    spread.set(title="Distribution", xlabel="Intervals", ylim=edges_s[[0, -1]], xlim=(0, None))
    spread.xaxis.set_major_locator(MaxNLocator(3, integer=True))
    spread.legend(loc="lower right")
    ticks = {name: seconds for name, seconds in _INTERVALS_S.items() if edges_s[0] <= seconds <= edges_s[-1]}
    course.set_yticks(list(ticks.values()), list(ticks))
    course.yaxis.set_minor_locator(NullLocator())
    course.grid()
    spread.grid()
    return figure


def draw_frequency(fit: Fit) -> Figure:
    figure = new_figure(WIDTH_IN, 3.9)
    axes, bins = figure.subplots(), fit.bins
    filled = bins.counts > 0
    axes.bar(bins.middles, bins.counts, 0.85 * bins.step, color=FAINT, label="In each bin")
    axes.plot(bins.middles[filled], bins.at_or_above[filled], "o", ms=4.5, color=BLUE, label="At or above")
    if fit.completeness is not None:
        axes.axvline(fit.completeness, color=INK, ls="--", lw=1, label=f"Completeness {round(fit.completeness, 2):z}")
        if law := fit.law:
            ends = np.array([fit.completeness, min(bins.middles[-1], law.a / law.b)])
            axes.plot(ends, 10 ** (law.a - law.b * ends), color=RED, label=f"b = {law.b:.2f} ± {law.b_error:.2f}")
    most = max(bins.counts.sum(), 6)
    axes.set(yscale="log", ylim=(0.7, 1.8 * most), xlabel="Magnitude", ylabel="Events")
    left, right = axes.get_xlim()
    axes.set_xlim(min(left, (left + right) / 2 - 1), max(right, (left + right) / 2 + 1))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda count, _: f"{count:,.0f}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid()
    axes.legend(loc="upper right")
    return figure
