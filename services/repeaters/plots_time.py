"""The timelines: rate, frequency index, the families' occurrence and their longevity."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from orbline.picture_parts import days, time_axis
from orbline.pictures import BLUE, FAINT, GREY, INK, YELLOW
from orbline.spans import Span
from orbline.times import NS

from . import plots
from .history import ORPHANED, REJECTED, History
from .reading import Family

MOST_ROWS = 30
_MOST_DOTS = 20_000
_BINS_S = {
    **{"minute": 60, "2 minutes": 120, "5 minutes": 300, "10 minutes": 600, "30 minutes": 1800, "hour": 3600},
    **{"3 hours": 10800, "6 hours": 21600, "12 hours": 43200, "day": 86400, "3 days": 3 * 86400},
    **{"week": 7 * 86400, "2 weeks": 14 * 86400, "30 days": 30 * 86400, "90 days": 90 * 86400, "year": 31_557_600},
}
_HEAT = ListedColormap(colormaps["inferno_r"](np.linspace(0.18, 0.92, 64)))


def timeline_figure(history: History, families: Sequence[Family], span: Span, narrow: bool = False) -> Figure:
    """`history` is that of the span. Of `families`, those that live in it are drawn."""
    ids, counts = np.unique(history.groups[history.groups > 0], return_counts=True)
    sizes = dict(zip(ids.tolist(), counts.tolist(), strict=True))
    alive = [each for each in families if not each.removed and each.first_ns < span[1] and each.last_ns >= span[0]]
    active = sorted((each for each in alive if each.family_id in sizes), key=lambda each: -sizes[each.family_id])
    rows = sorted(active[:MOST_ROWS], key=lambda each: each.first_ns)
    heights_in = 1.4, 1.3, max(0.145 * len(rows) + 0.1, 1.0), 1.4
    width_in, right_in, left_in = (4.4, 0.5, 0.6) if narrow else (12.5, 1.35, 0.8)
    figure, column = plots.panels(width_in, heights_in, right_in, 0.85 if narrow else 0.65, left_in, tall=narrow)
    unit, edges_ns = bins(span, most := 60 if narrow else 180)
    # A rate needs a few triggers to a bin.
    _rate(column[0], history, *bins(span, min(max(len(history.times_ns) // 3, 30), most)), narrow)
    _frequency_index(column[1], history, narrow)
    _occurrence(column[2], history, rows, len(active), edges_ns, unit, narrow)
    _longevity(column[3], alive)
    for axes in column:
        time_axis(axes, *span, narrow)
        axes.xaxis.get_offset_text().set_visible(axes is column[-1])
    column[-1].set_xlabel("Time (UTC)")
    return figure


def bins(span: Span, most: int) -> tuple[str, np.ndarray]:
    """The name of a bin's length, and edges on the clock's round times that cover the span."""
    unit = next((name for name, bin_s in _BINS_S.items() if span[1] - span[0] <= most * bin_s * NS), "year")
    bin_ns = _BINS_S[unit] * NS
    return unit, np.arange(span[0] // bin_ns, -(-span[1] // bin_ns) + 1) * bin_ns


def _counts(times_ns: np.ndarray, edges_ns: np.ndarray) -> np.ndarray:
    return np.diff(np.searchsorted(times_ns, edges_ns))


def _rate(axes: Axes, history: History, unit: str, edges_ns: np.ndarray, narrow: bool) -> None:
    """Stacked, so that the outline is the rate of all triggers."""
    plots.heading(axes, f"Triggers per {unit}")
    if not len(groups := history.groups):
        return plots.say_empty(axes, "No triggers in this span")
    below = np.zeros(len(edges_ns) - 1)
    kinds = ("Repeaters", groups > 0, BLUE), ("Orphans", groups == ORPHANED, YELLOW)
    for name, chosen, colour in (*kinds, ("Rejected", groups == REJECTED, FAINT)):
        above = below + _counts(history.times_ns[chosen], edges_ns)
        axes.stairs(above, days(edges_ns), baseline=below, fill=True, color=colour, label=f"{name} {chosen.sum():,}")
        below = above
    axes.stairs(below, days(edges_ns), color=INK, lw=0.6, label=None if narrow else f"All {len(groups):,}")
    axes.set_ylim(0, below.max() * 1.05)
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, steps=(1, 2, 5, 10)))
    axes.grid(axis="y")
    plots.legend(axes, narrow)


def _frequency_index(axes: Axes, history: History, narrow: bool) -> None:
    plots.heading(axes, "Frequency index")
    if not (count := int((history.groups != REJECTED).sum())):
        return plots.say_empty(axes, "No repeaters or orphans")
    size = float(np.clip(40 / count**0.33, 1.2, 5))
    kinds = ("Repeaters", history.groups > 0, BLUE, 3), ("Orphans", history.groups == ORPHANED, YELLOW, 2)
    for name, chosen, colour, layer in kinds:
        at = np.flatnonzero(chosen)[:: 1 + chosen.sum() // _MOST_DOTS]
        dots = days(history.times_ns[at]), history.frequency_indices[at]
        axes.plot(*dots, "o", color=colour, ms=size, mew=0, alpha=0.85, label=name, zorder=layer)
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=(1, 2, 5, 10)))
    axes.grid(axis="y")
    plots.legend(axes, narrow, 5 / size)


def _occurrence(
    axes: Axes, history: History, rows: Sequence[Family], count: int, edges_ns: np.ndarray, unit: str, narrow: bool
) -> None:
    """A row a family, with its id at the left and its members in the span at the right."""
    plots.heading(axes, "Family occurrence" + (f": largest {len(rows)} of {count:,}" if count > len(rows) else ""))
    if not rows:
        return plots.say_empty(axes, "No families")
    counts = np.array([_counts(history.times_ns[history.groups == each.family_id], edges_ns) for each in rows])
    lives = [np.array([(days(each.first_ns), row), (days(each.last_ns), row)]) for row, each in enumerate(rows)]
    axes.add_collection(LineCollection(lives, colors=GREY, linewidths=0.6, zorder=1))
    # Every other row of the mesh is the space between two families.
    mesh = np.zeros((2 * len(rows) - 1, counts.shape[1]))
    mesh[::2] = counts
    sides = (np.arange(len(rows))[:, None] + [-0.36, 0.36]).ravel()
    scale = LogNorm(1, most := max(counts.max(), 3))
    axes.pcolormesh(days(edges_ns), sides, np.ma.masked_equal(mesh, 0), cmap=_HEAT, norm=scale, zorder=2)
    plots.label_rows(axes, [str(each.family_id) for each in rows], [f"{each:,}" for each in counts.sum(axis=1)])
    axes.set_ylabel("Family", labelpad=28)
    if not narrow:
        bar = plots.colour_bar(axes, ScalarMappable(scale, _HEAT), f"Per {unit}", 0.58)
        plots.fix_ticks(bar.yaxis, plots.round_values(1, most))


def _longevity(axes: Axes, families: Sequence[Family]) -> None:
    """A line from each family's first member to its last, as high as it is long."""
    plots.heading(axes, "Family longevity")
    if not families:
        return plots.say_empty(axes, "No families")
    ends_ns = np.array([(each.first_ns, each.last_ns) for each in families])
    lives_s = np.maximum((ends_ns[:, 1] - ends_ns[:, 0]) / NS, 1)
    lines = np.stack([days(ends_ns), np.column_stack([lives_s, lives_s])], axis=-1)
    crowded = len(families) > 60
    style = {"linewidths": 0.7 if crowded else 1.3, "alpha": 0.4 if crowded else 0.8}
    axes.add_collection(LineCollection(list(lines), colors=BLUE, **style))
    axes.plot(days(ends_ns[:, 0]), lives_s, "o", color=BLUE, ms=2 if crowded else 3.5, mew=0)
    plots.duration_axis(axes, lives_s)
