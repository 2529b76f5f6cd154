"""The stations' noise between Peterson's models: all medians together, and each channel's density."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from orbline.pictures import BLUE, GREY, INK, RED, new_figure
from orbline.stations import Stations

from .maps import WIDTH_IN
from .noise import ChannelNoise
from .psd import PERIODS_S, peterson

COLUMNS = 3
_DECADES = np.log10(PERIODS_S)
_HALF_STEP = (_DECADES[1] - _DECADES[0]) / 2
_SHARES = ScalarMappable(Normalize(0, 30), "YlOrRd")
_ROW_IN, _FOOT_IN = 1.75, 0.45

Limits = tuple[tuple[float, float], tuple[float, float]]
"""Of the logarithm of the period, and of dB."""


def common_limits(channels: Sequence[ChannelNoise], *percentiles: float) -> Limits:
    levels = np.concatenate([each.percentiles(*percentiles) for each in channels])
    reached = _DECADES[~np.isnan(levels).all(axis=0)]
    low, high = min(np.nanmin(levels) - 10, -190), max(np.nanmax(levels) + 10, -70)
    return (min(reached[0], -1) - 0.05, max(reached[-1], 1) + 0.05), (math.floor(low), math.ceil(high))


def draw_medians(channels: Sequence[ChannelNoise], stations: Stations) -> Figure:
    figure = new_figure(WIDTH_IN, 3.8)
    axes = figure.subplots()
    for each in channels:
        colour = BLUE if stations.is_vertical(each.channel) else RED
        axes.plot(_DECADES, each.percentiles(50)[0], color=colour, lw=0.8, alpha=0.6)
    _frame(axes, common_limits(channels, 50))
    axes.set(title="Every channel's median", xlabel="Period, s", ylabel="dB of 1 (m/s²)²/Hz")
    kinds = (("Vertical", BLUE, 1), ("Horizontal", RED, 1), ("Peterson's low and high models", GREY, 2))
    handles = [Line2D([], [], color=colour, lw=width, label=name) for name, colour, width in kinds]
    axes.legend(handles=handles, ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return figure


def draw_densities(channels: Sequence[ChannelNoise], limits: Limits) -> Figure:
    """The places are fixed, because laying out this many axes would take longer than drawing them."""
    rows = math.ceil(len(channels) / COLUMNS)
    figure = new_figure(WIDTH_IN, height_in := rows * _ROW_IN + _FOOT_IN)
    figure.set_layout_engine("none")
    bottom, top = _FOOT_IN / height_in, 1 - 0.25 / height_in
    grid = figure.add_gridspec(rows, COLUMNS, left=0.075, right=0.915, bottom=bottom, top=top, wspace=0.05, hspace=0.2)
    for at, noise in enumerate(channels):
        axes = figure.add_subplot(grid[divmod(at, COLUMNS)])
        _density(axes, noise, limits)
        lowest, leftmost = at + COLUMNS >= len(channels), at % COLUMNS == 0
        axes.tick_params(labelbottom=lowest, labelleft=leftmost, labelsize=8.5)
        axes.set(xlabel="Period, s" * lowest, ylabel="dB" * leftmost)
    bar = figure.add_axes((0.93, top - 1.4 / height_in, 0.012, 1.4 / height_in))
    figure.colorbar(_SHARES, bar, label="Windows per dB, %", extend="max").ax.tick_params(labelsize=8.5)
    return figure


def _density(axes: Axes, noise: ChannelNoise, limits: Limits) -> None:
    levels, edges = np.array(noise.rows), np.arange(limits[1][0], limits[1][1] + 1)
    counts = np.array([np.histogram(column[~np.isnan(column)], edges)[0] for column in levels.T]).T
    shares = np.ma.masked_equal(100 * counts / np.maximum((~np.isnan(levels)).sum(axis=0), 1), 0)
    extent = _DECADES[0] - _HALF_STEP, _DECADES[-1] + _HALF_STEP, edges[0], edges[-1]
    colours = _SHARES.to_rgba(shares, bytes=True)
    axes.imshow(colours, origin="lower", extent=extent, aspect="auto", interpolation="nearest", zorder=1)
    axes.plot(_DECADES, noise.percentiles(50)[0], color=INK, lw=0.9, zorder=3)
    _frame(axes, limits)
    axes.set_title(noise.channel + " (gain only)" * noise.gain_only, size=9, pad=3, y=1)


def _frame(axes: Axes, limits: Limits) -> None:
    periods_s, *models = peterson()
    for model in models:
        axes.plot(np.log10(periods_s), model, color=GREY, lw=1.6, zorder=2)
    decades = range(math.ceil(limits[0][0]), math.floor(limits[0][1]) + 1)
    axes.set_xticks(decades, [f"{10.0**decade:g}" for decade in decades])
    axes.set(xlim=limits[0], ylim=limits[1])
    axes.grid()
