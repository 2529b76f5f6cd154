"""Pictures of a grouping: the similarity matrix, the dendrogram, the sweep, and the map with depth sections."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from orbline import geo
from orbline.eventfile import KnownEvent
from orbline.pictures import BLUE, FAINT, GREEN, GREY, INK, RED, YELLOW, new_figure, save

from .grouping import Grouped
from .hierarchy import Tree, tree_of
from .labels import links_of
from .model import NOISE, Pairs
from .similarity import Places
from .sweep import Sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = (BLUE, RED, GREEN, YELLOW, "#cc79a7", "#56b4e9", "#5e3c99", "#8c510a", "#9acd32")
_MARKERS = "os^Dv"
_CELLS = 600
"""A matrix of more events shows the mean of blocks of them."""
_NAMED_CLUSTERS, _NAMED_EVENTS = 20, 40
_SPARE_TREE_EVENTS = 3000
"""Up to this many, a dendrogram is drawn even if the method made no tree."""


def write_plots(
    folder: Path,
    events: Sequence[KnownEvent],
    places: Places,
    grouped: Grouped,
    pairs: Pairs | None = None,
    similarity: np.ndarray | None = None,
) -> None:
    """map.png, and as far as there is something to show, matrix.png, dendrogram.png and sweep.png."""
    if not events:
        return
    save(map_figure(events, places, grouped.labels), folder / "map.png")
    if grouped.sweep:
        save(sweep_figure(grouped.sweep, grouped), folder / "sweep.png")
    if pairs is not None and similarity is not None:
        save(matrix_figure(pairs, similarity, grouped.labels), folder / "matrix.png")
        tree = grouped.tree
        if tree is None and len(events) <= _SPARE_TREE_EVENTS:
            tree = tree_of(links_of(len(events), pairs, similarity), "average")
        if tree is not None and len(tree.leaves):
            save(dendrogram_figure(tree, events, grouped), folder / "dendrogram.png")


def colour_of(label: int) -> str:
    return FAINT if label == NOISE else _COLOURS[(label - 1) % len(_COLOURS)]


def matrix_figure(pairs: Pairs, similarity: np.ndarray, labels: np.ndarray) -> "Figure":
    figure, count = new_figure(11.5, 5.6), len(labels)
    known, cells = np.isfinite(similarity), min(count, _CELLS)
    first, second, values = pairs.first[known], pairs.second[known], similarity[known]
    lowest = min(np.floor(values.min(initial=1) * 10) / 10, 0.6)
    by_cluster = np.lexsort((labels, labels == NOISE))
    left, right = figure.subplots(1, 2)
    for axes, order, title in (left, np.arange(count), "In time order"), (right, by_cluster, "By cluster"):
        cell = np.argsort(order) * cells // count
        flat = cell[first] * cells + cell[second]
        sums, counts = (np.bincount(flat, each, cells**2).reshape(cells, cells) for each in (values, None))
        with np.errstate(invalid="ignore"):
            means = (sums + sums.T) / (counts + counts.T)
        if cells == count:
            np.fill_diagonal(means, 1)
        extent = (0, count, count, 0)
        image = axes.imshow(means, "viridis_r", vmin=lowest, vmax=1, extent=extent, interpolation="nearest")
        axes.set(title=title, xlabel="Event")
        axes.spines[:].set_visible(True)
        axes.locator_params(integer=True)
    left.set_ylabel("Event")
    names, sizes = np.unique(labels[labels != NOISE], return_counts=True)
    ends = np.cumsum(sizes)
    for size, end in zip(sizes, ends, strict=True):
        right.plot(end - size * np.array([1, 0, 0, 1, 1]), end - size * np.array([1, 1, 0, 0, 1]), color=RED, lw=0.8)
    roomy = sizes >= count / 35
    right.set_yticks((ends - sizes / 2)[roomy], names[roomy].astype(str))
    right.set_ylabel("Cluster")
    figure.colorbar(image, ax=right, shrink=0.85, label="Similarity (white: thresholds not met)")
    return figure


def dendrogram_figure(tree: Tree, events: Sequence[KnownEvent], grouped: Grouped) -> "Figure":
    """Drawn here because SciPy's recursion cannot follow a long chain."""
    from matplotlib.collections import LineCollection
    from scipy.cluster.hierarchy import leaves_list

    figure, count = new_figure(11, 5), len(tree.leaves)
    axes, order = figure.subplots(), leaves_list(tree.merges)
    xs, heights, labels = np.argsort(order).tolist(), [0.0] * count, grouped.labels[tree.leaves].tolist()
    lines = []
    for left, right, height in ((int(a), int(b), height) for a, b, height, _ in tree.merges):
        lines.append([(xs[left], heights[left]), (xs[left], height), (xs[right], height), (xs[right], heights[right])])
        xs.append((xs[left] + xs[right]) / 2)
        heights.append(height)
        labels.append(labels[left] if labels[left] == labels[right] else NOISE)
    colours = [GREY if label == NOISE else colour_of(label) for label in labels[count:]]
    axes.add_collection(LineCollection(lines, colors=colours, linewidths=1.2 if count < 300 else 0.5))
    if grouped.tree and grouped.eps:
        axes.axhline(grouped.eps, color=INK, ls="--", lw=0.8)
    how = f"cut at {grouped.eps:g}" if grouped.tree else "by average linkage, in the clusters' colours"
    axes.set(xlim=(-1, count), ylim=(0, 1.05 * max(*heights, grouped.eps or 0, 0.01)), ylabel="1 - similarity")
    axes.set_title(f"The {count} of {len(events)} events that resemble another, {how}")
    if count <= _NAMED_EVENTS:
        axes.set_xticks(range(count), [events[index].event_id[-20:] for index in tree.leaves[order]], rotation=90)
        axes.set_xlabel("Event")
    else:
        ordered = grouped.labels[tree.leaves[order]]
        names = [name for name in _largest(ordered) if (ordered == name).sum() >= count / 70]
        axes.set_xticks([np.median(np.flatnonzero(ordered == name)) for name in names], map(str, names))
        axes.set_xlabel("Cluster")
    return figure


def sweep_figure(sweep: Sweep, grouped: Grouped) -> "Figure":
    figure = new_figure(11, 7)
    panels = figure.subplot_mosaic([["clusters", "clustered", "silhouette"], ["flow"] * 3], sharex=True)
    titles = {"clusters": "Clusters", "clustered": "Events in clusters", "silhouette": "Mean silhouette"}
    for number, points in enumerate(sorted({step.min_pts for step in sweep.steps})):
        row, width = sweep.row(points), 2.2 if points == grouped.min_pts else 1
        for name, title in titles.items():
            curve = [step.eps for step in row], [getattr(step, name) for step in row]
            panels[name].plot(*curve, ".-", color=colour_of(number + 1), lw=width, ms=3, label=f"min_pts {points}")
            panels[name].set_title(title)
    for name in "clusters", "clustered":
        panels[name].set_ylim(0, max(panels[name].get_ylim()[1], 1))
        panels[name].locator_params("y", integer=True)
    _draw_flow(panels["flow"], sweep, grouped)
    for axes in panels.values():
        axes.axvline(sweep.suggested_eps, color=INK, ls="--", lw=0.9, label=f"suggested eps {sweep.suggested_eps:g}")
        if grouped.eps and grouped.eps != sweep.suggested_eps:
            axes.axvline(grouped.eps, color=INK, lw=0.9, label=f"eps used {grouped.eps:g}")
        axes.tick_params(labelbottom=True)
        axes.set_xlabel("eps")
    figure.legend(*panels["clusters"].get_legend_handles_labels(), loc="outside upper center", ncols=8)
    return figure


def _draw_flow(axes: "Axes", sweep: Sweep, grouped: Grouped) -> None:
    """A row an event, coloured by its cluster at each eps."""
    from matplotlib.colors import to_rgb

    row = sweep.row(grouped.min_pts)
    eps, labels = np.array([step.eps for step in row]), np.array([step.labels for step in row])
    labels = labels[:, (labels != NOISE).any(axis=0)]
    axes.set(title=f"Each event's cluster, at min_pts {grouped.min_pts}", ylabel="Events that are ever in a cluster")
    if not labels.size:
        axes.text(0.5, 0.5, "No cluster at any eps", transform=axes.transAxes, ha="center", backgroundcolor="white")
        axes.set_yticks([])
        return
    count = labels.shape[1]
    labels = labels[:, np.lexsort(np.where(labels == NOISE, labels.max() + 1, labels))][:, :: count // _CELLS + 1]
    palette = np.array([*map(to_rgb, _COLOURS), (1, 1, 1)])
    halves = np.diff(eps) / 2 if len(eps) > 1 else np.array([0.005])
    edges = np.r_[eps[0] - halves[0], eps[:-1] + halves[: len(eps) - 1], eps[-1] + halves[-1]]
    rows = np.linspace(0, count, labels.shape[1] + 1)
    axes.pcolormesh(edges, rows, palette[np.where(labels == NOISE, -1, (labels - 1) % len(_COLOURS)).T])
    shown = labels[abs(eps - (grouped.eps or sweep.suggested_eps)).argmin()]
    for name in _largest(shown):
        if len(places := np.flatnonzero(shown == name)) >= len(shown) / 25:
            height = (np.median(places) + 0.5) * rows[1]
            box = {"facecolor": "white", "edgecolor": "none", "pad": 0.6}
            axes.text(grouped.eps or 0, height, str(name), ha="center", va="center", size=7.5, bbox=box)
    axes.locator_params("y", integer=True)


def map_figure(events: Sequence[KnownEvent], places: Places, labels: np.ndarray) -> "Figure":
    centre = geo.centre((event.latitude, event.longitude) for event in events)
    east, north = np.array([geo.offset_km(*centre, event.latitude, event.longitude) for event in events]).T
    depth = np.array([event.depth_km for event in events], float)
    magnitudes = np.array([event.magnitude for event in events], float)
    above = np.nan_to_num(magnitudes - np.fmin.reduce(magnitudes)).clip(0, 6)
    scale = min(1, max(300 / len(events), 0.3))
    areas = (14 + 8 * above**1.5) * scale
    figure = new_figure(9.5, 9.5)
    figure.set_layout_engine("none")  # These places make the map square.
    plan = figure.add_axes((0.08, 0.33, 0.63, 0.63))
    side = figure.add_axes((0.77, 0.33, 0.21, 0.63), sharey=plan)
    front = figure.add_axes((0.08, 0.06, 0.63, 0.22), sharex=plan)

    named = _largest(labels)
    styles = {label: (colour_of(label), _MARKERS[(label - 1) // len(_COLOURS) % len(_MARKERS)]) for label in named}
    layers = [(labels == NOISE, FAINT, "o", "none"), ((labels != NOISE) & ~np.isin(labels, named), GREY, "o", "other")]
    layers += [(labels == label, *styles[label], str(label)) for label in sorted(named)]
    for chosen, colour, marker, name in (layer for layer in layers if layer[0].any()):
        edge, label = GREY if colour == FAINT else INK, f"{name} ({chosen.sum()})"
        for axes, x, y in (plan, east, north), (side, depth, north), (front, east, depth):
            axes.scatter(
                x[chosen], y[chosen], areas[chosen], colour, marker=marker, ec=edge, lw=0.3 * scale, label=label
            )
    middle, half_km = _frame(np.column_stack([east, north]), labels)
    for station, place in places.items():
        x, y = geo.offset_km(*centre, *place[:2])
        if max(abs(x - middle[0]), abs(y - middle[1])) < half_km:
            plan.plot(x, y, "^", color=INK, mfc="white", ms=8)
            plan.annotate(station, (x, y), (5, 4), textcoords="offset points", size=8)
    plan.set(xlim=(middle[0] - half_km, middle[0] + half_km), ylim=(middle[1] - half_km, middle[1] + half_km))
    beyond = (np.maximum(abs(east - middle[0]), abs(north - middle[1])) > half_km).sum()
    remark = f" ({beyond} of the others off the map)" if beyond else ""
    plan.set_title(f"{(labels != NOISE).sum()} of {len(events)} events are in clusters{remark}")
    plan.set_ylabel(f"km north of latitude {centre[0]:.3f}")
    front.set(xlabel=f"km east of longitude {centre[1]:.3f}", ylabel="Depth, km")
    front.invert_yaxis()
    side.set_xlabel("Depth, km")
    for axes in plan, side, front:
        axes.grid()
    key = figure.legend(
        *plan.get_legend_handles_labels(),
        title="Cluster (events)",
        loc="upper left",
        bbox_to_anchor=(0.74, 0.28),
        ncols=2,
        fontsize=8,
        handletextpad=0.1,
        columnspacing=1,
    )
    for handle in filter(None, key.legend_handles):
        handle.set(sizes=[36])
    return figure


def _frame(points_km: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, float]:
    """The middle and half the side of a square round all but those stray events that are in no cluster."""
    away_km = np.linalg.norm(points_km - np.median(points_km, axis=0), axis=1)
    shown = points_km[(labels != NOISE) | (away_km <= 3 * np.quantile(away_km, 0.9))]
    return (shown.min(axis=0) + shown.max(axis=0)) / 2, 0.55 * max(np.ptp(shown, axis=0).max(), 1)


def _largest(labels: np.ndarray) -> list[int]:
    names, sizes = np.unique(labels[labels != NOISE], return_counts=True)
    return names[np.argsort(-sizes, kind="stable")[:_NAMED_CLUSTERS]].tolist()
