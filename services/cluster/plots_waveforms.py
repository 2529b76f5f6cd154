"""A picture of one cluster's aligned waveforms under their stacks."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from orbline.eventfile import KnownEvent
from orbline.pictures import BLUE, FAINT, GREEN, GREY, INK, RED, new_figure
from orbline.stacking import linear_stack, phase_weighted_stack
from orbline.times import iso

from .settings_products import Stacking
from .stacks import Cluster, Gather

MOST_ROWS, MOST_LANES = 40, 4
_STACK_ROWS = -2.9, -1.5
_HEIGHT = 0.62
"""Of a waveform's peak, in rows."""
_KINDS = {"Stacked": INK, "Reversed, then stacked": GREEN, "Left out": "#b4b4b4"}


def waveform_figure(cluster: Cluster, events: Sequence[KnownEvent], stacking: Stacking) -> Figure:
    """A column for each of the best lanes and a row for each member, in time order. Each is scaled to its peak."""
    gathers, count = _best(cluster.stacked), len(cluster.members)
    rows = np.linspace(0, count - 1, min(count, MOST_ROWS)).round().astype(int)
    figure = new_figure(max(2.6 + 2.9 * len(gathers), 8), 2.3 + max(0.22 * len(rows), min(0.4 * len(rows), 3.5)))
    columns = figure.subplots(1, len(gathers), sharey=True, squeeze=False)[0]
    kinds = set()
    for axes, gather in zip(columns, gathers, strict=True):
        kinds |= _draw(axes, gather, cluster.members[rows], stacking.phase_power)
    names = [_name(events[index]) for index in cluster.members[rows]]
    columns[0].set_yticks([*_STACK_ROWS, *range(len(rows))], ["Linear stack", "Phase-weighted stack", *names], size=8)
    columns[0].set_ylim(len(rows) - 0.2, _STACK_ROWS[0] - 0.9)

    processing = gathers[0].processing
    band = f"{processing.low_hz:g}-{processing.high_hz or processing.rate_hz / 2:g} Hz"
    facts = [f"{count} events" + f" ({len(rows)} shown)" * (len(rows) < count), band]
    if len(gathers) < len(cluster.stacked):
        facts.append(f"{len(gathers)} of {len(cluster.stacked)} stacks")
    figure.suptitle(f"Cluster {cluster.label}: {', '.join(facts)}", x=0.01, ha="left", weight="bold")
    if kinds != {"Stacked"}:
        handles = [Line2D([], [], color=colour, label=kind) for kind, colour in _KINDS.items() if kind in kinds]
        figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    return figure


def _best(gathers: Sequence[Gather]) -> list[Gather]:
    """By summed correlation; but each station and each phase gets a turn before any has a second."""
    left = sorted(gathers, key=lambda gather: -gather.aligned.cc[gather.aligned.kept].sum())
    chosen: list[Gather] = []
    while left and len(chosen) < MOST_LANES:
        stations, phases = [each.lane.station for each in chosen], [each.lane.phase for each in chosen]
        turns = [(stations.count(each.lane.station), each.lane.phase in phases) for each in left]
        chosen.append(left.pop(turns.index(min(turns))))
    return chosen


def _draw(axes: Axes, gather: Gather, shown: np.ndarray, power: float) -> set[str]:
    """Returns the kinds of waveform that it drew."""
    aligned, shapes = gather.aligned, gather.aligned.shapes
    seconds = np.arange(shapes.shape[1]) / gather.processing.rate_hz - gather.lead_s

    def line(samples: np.ndarray, row: float) -> np.ndarray:
        return np.column_stack([seconds, row - _HEIGHT * samples / (np.abs(samples).max() or 1)])

    _, rows, indices = np.intersect1d(shown, aligned.events, return_indices=True)
    kinds = [list(_KINDS)[int(aligned.polarity[i] < 0) if aligned.kept[i] else 2] for i in indices]
    lines = [line(shapes[i], row) for row, i in zip(rows, indices, strict=True)]
    good = shapes[aligned.kept]
    lines += map(line, (linear_stack(good), phase_weighted_stack(good, power=power)), _STACK_ROWS)
    colours, widths = [*map(_KINDS.get, kinds), RED, BLUE], [0.6] * len(kinds) + [1.0, 1.0]
    axes.add_collection(LineCollection(lines, colors=colours, linewidths=widths))
    axes.axvline(0, color=FAINT, lw=0.8, zorder=0)
    axes.set(xlim=(seconds[0], seconds[-1]), xlabel="Seconds after the arrival")
    fit = f"{len(good)} stacked, mean correlation {aligned.cc[aligned.kept].mean():.2f}"
    axes.set_title(f"{gather.channel} {gather.lane.phase}", size=9.5, pad=15)
    axes.annotate(fit, (0, 1), (0, 3), xycoords="axes fraction", textcoords="offset points", size=8, color=GREY)
    axes.tick_params(left=False)
    axes.spines["left"].set_visible(False)
    return set(kinds)


def _name(event: KnownEvent) -> str:
    return iso(event.time_ns)[:19].replace("T", " ") + ("" if event.magnitude is None else f"  M{event.magnitude:z.1f}")
