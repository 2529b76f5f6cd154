"""A family's course in time, and how its members correlate."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from orbline.figures import age
from orbline.picture_parts import days, time_axis, width_in
from orbline.pictures import BLUE, FAINT, GREY, RED
from orbline.times import NS

from . import plots
from .optics import optics
from .portrait import Portrait, correlation_matrix
from .reading import spread

_MATRIX_COLOURS = colormaps["viridis"].with_extremes(bad=FAINT)


def course_figure(portrait: Portrait, narrow: bool = False) -> Figure:
    """Amplitudes and inter-event times of all members, and how well those of the sample fit the stack."""
    figure, (sizes, waits, fits) = plots.panels(width_in(narrow), (1.55, 1.55, 1.3), tall=narrow)
    times_ns, core_ns = np.array([each.time_ns for each in portrait.members]), portrait.family.core_ns
    amplitudes = np.maximum([each.amplitude for each in portrait.members], 1e-30)
    _dots(sizes, times_ns, amplitudes, core_ns)
    low, high = amplitudes.min() / 1.5, amplitudes.max() * 1.5
    sizes.set(yscale="log", ylim=(low, high))
    plots.fix_ticks(sizes.yaxis, plots.round_values(low, high))
    plots.heading(sizes, "Largest amplitude, in filtered counts")
    plots.legend(sizes, narrow)

    if len(waits_s := np.diff(times_ns) / NS):
        _dots(waits, times_ns[1:], waits_s, core_ns)
        waits.axhline(np.median(waits_s), color=GREY, lw=0.8, ls="--", zorder=1)
        plots.duration_axis(waits, waits_s)
    plots.heading(waits, "Inter-event time" + (f": median {age(float(np.median(waits_s)))}" if len(waits_s) else ""))

    station = next(iter(portrait.views), None)
    plots.heading(fits, "Correlation with the stack" + (f" at {station}" if station else ""))
    if station:
        view = portrait.views[station]
        _dots(fits, view.times_ns, view.cc, core_ns)
        fits.set_ylim(min(view.cc.min() - 0.05, 0.68), 1.02)
        fits.locator_params(axis="y", nbins=4)
    for axes in (sizes, waits, fits):
        time_axis(axes, *plots.padded(int(times_ns[0]), int(times_ns[-1])), narrow)
        axes.xaxis.get_offset_text().set_visible(axes is fits)
        axes.grid(True, axis="y")
    fits.set_xlabel("Time (UTC)")
    return figure


def optics_order(matrix: np.ndarray) -> np.ndarray:
    """Members that share too few stations are as far apart as any."""
    distances = 1 - np.nan_to_num(matrix)
    np.fill_diagonal(distances, 0)
    return optics(distances)[0]


def matrix_figure(portrait: Portrait, min_stations: int, narrow: bool = False) -> Figure:
    """Ticks count the members in time order. In the order of OPTICS, sub-families are blocks on the diagonal."""
    matrix = correlation_matrix(list(portrait.records.values()), min_stations)
    numbers = {each.time_ns: number for number, each in enumerate(portrait.members, 1)}
    labels, count = np.array([numbers[time_ns] for time_ns in portrait.records]), len(matrix)
    if narrow:
        figure, pair = plots.panels(4.4, (3.0, 3.0), 0.8, 0.75, 0.6)
    else:
        figure, (first,) = plots.panels(7.0, [2.6], 3.85, left_in=0.55)
        pair = [first, figure.add_axes(first.get_position().translated(3.1 / 7.0, 0).bounds)]
    floor = np.floor(10 * min(np.percentile(np.nan_to_num(matrix, nan=1), 2), 0.7)) / 10
    orders = {"Correlation, in time order": np.arange(count), "In OPTICS order": optics_order(matrix)}
    for axes, (title, order) in zip(pair, orders.items(), strict=True):
        image = axes.imshow(matrix[np.ix_(order, order)], _MATRIX_COLOURS, vmin=floor, vmax=1, interpolation="nearest")
        core = np.flatnonzero(labels[order] == numbers[portrait.family.core_ns])
        axes.plot(core, core, "o", color=RED, ms=4, mew=0)
        ticks = spread(range(count), count if count <= 10 else 5)
        axes.set_xticks(ticks, labels[order][ticks], fontsize=8.5)
        axes.set_yticks(ticks, labels[order][ticks], fontsize=8.5)
        axes.set_xlabel("Member" if count == len(numbers) else f"Member ({count} of {len(numbers):,})")
        plots.heading(axes, title)
    plots.colour_bar(pair[0 if narrow else 1], image, "")
    return figure


def _dots(axes: Axes, times_ns: np.ndarray, values: np.ndarray, core_ns: int) -> None:
    size = float(np.clip(22 / len(values) ** 0.33, 1.3, 5))
    axes.plot(days(times_ns), values, "o", color=BLUE, ms=size, mew=0, alpha=0.8)
    axes.plot(days(times_ns[times_ns == core_ns]), values[times_ns == core_ns], "o", color=RED, ms=5, label="Core")
