"""A Comparison as one picture."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from orbline import geo
from orbline.compare import BIN_WIDTH, CatalogueEvent, Comparison
from orbline.errors import OrblineError
from orbline.map_axes import graticule, scale_bar, squeeze_at, unwrapped
from orbline.pictures import BLUE, FAINT, INK, RED, YELLOW, new_figure
from orbline.times import to_datetime

_MATCHED, _MISSED, _EXTRA = BLUE, RED, YELLOW
_MOST_LABELS = 40

Positions = Mapping[str, tuple[float, float]]


def plot(comparison: Comparison, path: Path, stations: Positions | None = None, title: str = "") -> None:
    """`stations` gives latitude and longitude by name. The file's suffix chooses the format."""
    figure = draw(comparison, stations or {}, title)
    if path.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise OrblineError(f"{path}: give the plot a name that ends in .png, .pdf or .svg")
    figure.savefig(path)


def draw(comparison: Comparison, stations: Positions, title: str = "") -> Figure:
    figure = new_figure(14.5, 9)
    grid = figure.add_gridspec(3, 2, width_ratios=(1, 1.05), height_ratios=(1.3, 1, 0.85), hspace=0.05, wspace=0.03)
    total = comparison.summary()
    figure.suptitle(
        (f"{title}: " if title else "")
        + "{matched} of {reference} reference events matched, {extra} extra".format_map(total),
        fontsize=14,
        fontweight="bold",
    )
    _map(figure.add_subplot(grid[:2, 0]), comparison, stations)
    upper, lower = grid[0, 1].subgridspec(1, 2), grid[1, 1].subgridspec(1, 3)
    _recall(figure.add_subplot(upper[0]), comparison)
    _magnitudes(figure.add_subplot(upper[1]), comparison)
    for cell, (name, heading, unit) in enumerate(
        (("epicentre_km", "Epicentre", "km"), ("depth_km", "Depth", "km"), ("time_s", "Origin time", "s"))
    ):
        _histogram(figure.add_subplot(lower[cell]), comparison.differences(name), heading, unit, signed=cell > 0)
    _timeline(figure.add_subplot(grid[2, :]), comparison)
    return figure


def _map(axes: Axes, comparison: Comparison, stations: Positions) -> None:
    axes.set_title("Epicentres")
    epicentres = [(event.latitude, event.longitude) for event in (*comparison.reference, *comparison.found)]
    if not epicentres and not stations:
        return _blank(axes, "no events")
    latitude, longitude = geo.centre(epicentres or stations.values())

    def points(positions: Sequence[tuple[float, float]]) -> np.ndarray:
        return np.array([(unwrapped(lon, longitude), lat) for lat, lon in positions]).reshape(-1, 2)

    def places(events: Sequence[CatalogueEvent]) -> np.ndarray:
        return points([(event.latitude, event.longitude) for event in events])

    found, reference = [m.found for m in comparison.matches], [m.reference for m in comparison.matches]
    joins = np.stack([places(found), places(reference)], axis=1)
    axes.add_collection(LineCollection(list(joins), colors=INK, linewidths=0.6, zorder=4))
    legend = []
    unit_area = 14 * min(1.0, 30 / max(len(epicentres), 1)) ** 0.5
    for events, label, face, edge, layer in (
        (reference, "reference", "none", INK, 5),
        (found, "found", _MATCHED, "white", 3),
        (comparison.missed, "missed", "none", _MISSED, 6),
        (comparison.extra, "extra", _EXTRA, "white", 2),
    ):
        areas = [2 + unit_area * 1.9 ** min(max(event.magnitude or 0, -1), 5) for event in events]
        x, y = places(events).T
        axes.scatter(x, y, s=areas, facecolors=face, edgecolors=edge, lw=0.8, alpha=0.85, zorder=layer)
        legend.append(Line2D([], [], ls="", marker="o", ms=8, mfc=face, mec=edge, label=label))
    if stations:
        spots = points(list(stations.values()))
        triangles = Line2D(spots[:, 0], spots[:, 1], ls="", marker="^", ms=8, mfc="#9a9a9a", mec="white", zorder=1.8)
        triangles.set(label="station", in_layout=False)
        legend.append(triangles)
        axes.add_artist(triangles)
        # The frame leaves out the few remotest stations, which would shrink the events to a speck.
        away_km = np.array([geo.distance_km(latitude, longitude, *position) for position in stations.values()])
        axes.update_datalim(spots[away_km <= 1.5 * np.median(away_km)])
        for name, spot in zip(stations, spots, strict=True) if len(stations) <= _MOST_LABELS else ():
            code = name.split(".")[-1]
            axes.annotate(code, tuple(spot), (5, 3), textcoords="offset points", size=7.5, color="#666666", zorder=1.8)
    squeeze = squeeze_at(latitude)
    axes.update_datalim([(longitude - 0.02 / squeeze, latitude - 0.02), (longitude + 0.02 / squeeze, latitude + 0.02)])
    axes.margins(0.08)
    axes.autoscale_view()
    axes.set_aspect(1 / squeeze, adjustable="datalim")
    graticule(axes)
    axes.legend(handles=legend, loc="lower right", bbox_to_anchor=(1, 1), ncols=5, borderaxespad=0, handletextpad=0.1)
    scale_bar(axes, squeeze, max(axes.dataLim.width * squeeze, axes.dataLim.height) * geo.KM_PER_DEGREE)


def _recall(axes: Axes, comparison: Comparison) -> None:
    axes.set_title("Recall by magnitude")
    bins = [
        (lowest + BIN_WIDTH / 2, total, matched)
        for lowest, total, matched in comparison.recall_by_magnitude()
        if lowest is not None
    ]
    if not bins:
        return _blank(axes, "no reference magnitudes")
    middles, totals, matched = np.array(bins).T
    axes.bar(middles, matched, 0.9 * BIN_WIDTH, color=_MATCHED, label="matched")
    tops = axes.bar(middles, totals - matched, 0.9 * BIN_WIDTH, matched, color=_MISSED, label="missed")
    for bar in tops:
        bar.sticky_edges.y.clear()
    turn = 90 if np.ptp(middles) > 8 * BIN_WIDTH else 0
    axes.bar_label(tops, [f"{share:.0%}" for share in matched / totals], size=7.5, padding=3, rotation=turn)
    axes.set(xlabel="reference magnitude", ylabel="events", ylim=(0, 1.15 * totals.max()))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.legend(loc="best")


def _magnitudes(axes: Axes, comparison: Comparison) -> None:
    axes.set_title("Magnitude")
    pairs = np.array(
        [(m.reference.magnitude, m.found.magnitude) for m in comparison.matches if m.magnitude is not None]
    )
    if not len(pairs):
        return _blank(axes, "no magnitudes to compare")
    limits = (pairs.min() - 0.3, pairs.max() + 0.3)
    axes.plot(limits, limits, color=FAINT, zorder=1)
    axes.scatter(pairs[:, 0], pairs[:, 1], s=22, color=_MATCHED, edgecolors="white", lw=0.5)
    axes.set(xlabel="reference", ylabel="found", xlim=limits, ylim=limits)
    note = "median error {magnitude_error:.2f}\nbias {magnitude_bias:+.2f}".format_map(comparison.summary())
    axes.text(0.04, 0.97, note, transform=axes.transAxes, va="top")


def _histogram(axes: Axes, values: list[float], heading: str, unit: str, signed: bool) -> None:
    axes.set_title(heading)
    if not values:
        return _blank(axes, "nothing matched")
    reach, median = max(max(map(abs, values)), 0.01) * 1.02, float(np.median(values))
    edges = np.linspace(-reach if signed else 0, reach, 18)
    axes.hist(values, edges.tolist(), color=_MATCHED, edgecolor="white", lw=0.5)
    axes.axvline(median, color=INK, lw=1, ls="--")
    axes.set_title(f"median {median:{'+' if signed else ''}.2f}", loc="right", size=9, weight="normal")
    axes.set_xlabel(f"found minus reference, {unit}" if signed else f"distance, {unit}")
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))


def _timeline(axes: Axes, comparison: Comparison) -> None:
    axes.set_title("Timeline")
    everything = (*comparison.reference, *comparison.found)
    if not everything:
        return _blank(axes, "no events")
    floor = min((event.magnitude for event in everything if event.magnitude is not None), default=0.5) - 0.5
    for events, label, face, edge in (
        (comparison.extra, "extra (not necessarily false)", _EXTRA, "white"),
        ([match.reference for match in comparison.matches], "matched", _MATCHED, "white"),
        (comparison.missed, "missed", "white", _MISSED),
    ):
        times: Any = [to_datetime(event.time_ns) for event in events]
        heights = [floor if event.magnitude is None else event.magnitude for event in events]
        if events:
            axes.vlines(times, floor, heights, color=FAINT, lw=0.7, zorder=1)
            axes.scatter(times, heights, s=30, facecolors=face, edgecolors=edge, label=f"{len(events)} {label}")
    locator = AutoDateLocator()
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    unsized = any(event.magnitude is None for event in (*comparison.reference, *comparison.extra))
    axes.set(xlabel="UTC", ylabel="magnitude" + ("\n(at the foot: none)" if unsized else ""))
    axes.margins(0.015, 0.08)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0, handletextpad=0.1)


def _blank(axes: Axes, reason: str) -> None:
    axes.set(xticks=[], yticks=[])
    axes.text(0.5, 0.5, reason, transform=axes.transAxes, ha="center", color="#777777")
