"""The picture of an inquiry: the picks, the moveout, and the search's stack as a map and a depth section."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from orbline import geo
from orbline.packets import Detection
from orbline.pictures import FAINT, GREEN, GREY, INK, PHASE_COLOURS, RED, YELLOW, new_figure
from orbline.times import NS, iso

from ..assoc.pool import FREE
from .association import LISTED_S, Inquiry
from .association_rerun import Target
from .association_survey import Stack

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = tuple(PHASE_COLOURS.values())
_MOST_ROWS = 30
_BELOW: dict[str, Any] = {
    "loc": "upper center",
    "bbox_to_anchor": (0.5, -0.14),
    "ncols": 4,
    "columnspacing": 1.0,
    "handletextpad": 0.3,
}


def draw(inquiry: Inquiry) -> "Figure":
    figure = new_figure(12, 9)
    (picks, plan), (moveout, section) = figure.subplots(2, 2, width_ratios=(1.25, 1), height_ratios=(1.25, 1))
    state = "taken" if inquiry.event else "missed" if inquiry.target.latitude is not None else "no event"
    figure.suptitle(f"Association at {iso(inquiry.target.time_ns)}: {state}", x=0.01, ha="left", weight="bold")
    _picks(picks, inquiry)
    _moveout(moveout, inquiry)
    _scores(figure, plan, section, inquiry, inquiry.stack())
    return figure


def _picks(axes: "Axes", inquiry: Inquiry) -> None:
    """A row for each site."""
    sites, pool, zero_ns = inquiry.rerun.workings.sites, inquiry.survey.pool, inquiry.target.time_ns
    end_s = max([LISTED_S, *((each.time_ns - zero_ns) / NS + 4 for each in inquiry.arrivals)])
    seconds = pool.picks["time"] - zero_ns / NS
    shown = (seconds > -LISTED_S) & (seconds < end_s) & pool.picks["grids"].any(axis=1)
    busiest = np.argsort(-np.bincount(pool.picks["site"][shown], minlength=len(sites)), kind="stable").tolist()
    order = list(dict.fromkeys(each.site for each in inquiry.arrivals) or busiest)[:_MOST_ROWS]
    rows = {site: row for row, site in enumerate(order)}
    for each in inquiry.arrivals:
        if each.site in rows:
            start_s, colour = (each.time_ns - zero_ns) / NS - each.tolerance_s, _COLOURS[each.phase]
            axes.barh(rows[each.site], 2 * each.tolerance_s, 0.8, start_s, color=colour, alpha=0.16, linewidth=0)
    own, number = (inquiry.subject.solution.ids, inquiry.subject.number) if inquiry.subject else ([], None)
    for pick, time in zip(pool.picks[shown], seconds[shown], strict=True):
        if pick["site"] in rows:
            phase, used = 0 if pick["grids"][0] else 1, pick["id"] in own
            edge = _COLOURS[phase] if used or pick["owner"] in (FREE, number) else GREY
            face = "white" if not used and edge != GREY else edge
            axes.plot(time, rows[pick["site"]], "os"[phase], color=edge, mfc=face, markersize=5, zorder=2 + used)
    for each in inquiry.arrivals:
        if each.left_out and each.pick and each.site in rows:
            axes.plot((each.pick.time_ns - zero_ns) / NS, rows[each.site], "x", color=INK, markersize=5)
    for candidate in inquiry.candidates:
        style: dict[str, Any] = {"color": RED, "linestyle": ":"} if candidate.reason else {"color": GREEN}
        axes.axvline((candidate.place.time_ns - zero_ns) / NS, linewidth=1, zorder=0, **style)
    keys = [
        ("P in use", "o", _COLOURS[0], None),
        ("S in use", "s", _COLOURS[1], None),
        ("not used", "o", INK, "white"),
        ("another event's", "o", GREY, None),
    ]
    for label, marker, colour, filling in keys + [("left out", "x", INK, None)] * any(
        each.left_out for each in inquiry.arrivals
    ):
        axes.plot([], [], marker, color=colour, markerfacecolor=filling or colour, markersize=5, label=label)
    axes.plot([], [], color=GREEN, linewidth=1, label="event")
    axes.plot([], [], ":", color=RED, linewidth=1, label="refused")
    axes.legend(**_BELOW | {"ncols": 7})
    axes.set_yticks(range(len(order)), [sites.epochs[site].station for site in order], fontsize=8)
    axes.set(xlim=(-LISTED_S, end_s), ylim=(len(order) - 0.4, -0.6), xlabel=f"Seconds from {iso(zero_ns)[11:22]}")
    axes.set_title("Picks" + ", nearest station first, on the times when P and S are due" * bool(inquiry.arrivals))
    axes.grid(axis="y")


def _moveout(axes: "Axes", inquiry: Inquiry) -> None:
    axes.set_title("Moveout")
    if not (inquiry.arrivals and (place := inquiry.place)):
        return _nothing(axes, "There is no local source to measure from.")
    distances = np.linspace(0, 1.05 * max(each.distance_km for each in inquiry.arrivals) + 0.1, 60)
    for phase, colour in enumerate(_COLOURS):
        times = [inquiry.survey.travel_s(place, phase, km) for km in distances]
        axes.plot(distances, times, color=colour, linewidth=1, label=f"{'PS'[phase]} in the model")
    for each in inquiry.arrivals:
        time_s = ((each.pick.time_ns if each.pick else each.time_ns) - place.time_ns) / NS
        marker = "os"[each.phase] if each.pick else "x"
        axes.plot(each.distance_km, time_s, marker, color=_COLOURS[each.phase] if each.pick else GREY, markersize=5)
        axes.plot(each.distance_km, (each.time_ns - place.time_ns) / NS, "_", color=INK, markersize=9)
    axes.plot([], [], "_", color=INK, markersize=9, label="due, with the station's learned delay")
    axes.plot([], [], "o", color=INK, markersize=5, label="a pick fits")
    axes.plot([], [], "x", color=GREY, markersize=5, label="none")
    axes.set(xlabel="Distance, km", ylabel="Seconds after the origin", xlim=(0, distances[-1]), ylim=(0, None))
    axes.legend(loc="upper left")
    axes.grid()


def _scores(figure: "Figure", plan: "Axes", section: "Axes", inquiry: Inquiry, stack: Stack | None) -> None:
    grid, sites = inquiry.survey.grid, inquiry.rerun.workings.sites
    strike = math.radians(grid.shape.strike)

    def along_axes(latitude: float, longitude: float) -> tuple[float, float]:
        east, north = geo.offset_km(grid.shape.latr, grid.shape.lonr, latitude, longitude)
        return east * math.sin(strike) + north * math.cos(strike), north * math.sin(strike) - east * math.cos(strike)

    x_km, y_km = (stack.x_km, stack.y_km) if stack else (grid.x_km, grid.y_km)
    if stack:
        colours: dict[str, Any] = {"cmap": "YlGnBu", "vmin": 0, "vmax": max(stack.scores.max(), 1), "rasterized": True}
        mesh = plan.pcolormesh(x_km, y_km, stack.scores.max(axis=2), shading="nearest", **colours)
        section.pcolormesh(_edges(x_km), _edges(grid.patches.depths), stack.scores.max(axis=0).T, **colours)
        meaning = "Summed log odds of" if grid.rules.significance else "Number of"
        figure.colorbar(
            mesh,
            ax=[plan, section],
            shrink=0.6,
            aspect=35,
            label=f"{meaning} the picks that agree with {_named(stack)}",
        )
    else:
        _nothing(section, "No pick to search from.")
    positions = np.array([along_axes(epoch.latitude, epoch.longitude) for epoch in sites.epochs])
    plan.plot(*positions.T, "^", color="white", markeredgecolor=INK, markersize=7, label="station")
    marks: list[tuple[Target, str, str, str]] = [
        (each.place, "refused" if each.reason else "other event", "X" if each.reason else "o", FAINT)
        for each in inquiry.candidates
        if each is not inquiry.subject
    ]
    if subject := inquiry.subject:
        marks.append((subject.place, "the candidate" if subject.reason else "the event", "D", RED))
    marks.append((inquiry.target, "the place asked for", "*", YELLOW))
    named = set[str]()
    for place, label, marker, colour in marks:
        if place.latitude is not None and place.longitude is not None:
            x, y = along_axes(place.latitude, place.longitude)
            style: dict[str, Any] = {"color": colour, "markeredgecolor": INK, "markersize": 13 if marker == "*" else 7}
            plan.plot(x, y, marker, label=None if label in named else label, **style)
            named.add(label)
            if stack and place.depth_km is not None:
                section.plot(x, place.depth_km, marker, **style)
    x_name, y_name = ("East", "North") if grid.shape.strike == 90 else (f"Along {grid.shape.strike:g}°", "Across")
    plan.set(xlim=_edges(x_km)[[0, -1]], ylim=_edges(y_km)[[0, -1]], aspect="equal", ylabel=f"{y_name}, km")
    plan.set(
        xlabel=f"{x_name} from {grid.shape.latr:.3f}, {grid.shape.lonr:.3f}, km",
        title=f"Stack on the grid {grid.name}, best of all depths" if stack else f"The grid {grid.name}",
    )
    plan.legend(**_BELOW | {"ncols": 3})
    section.set_title("Depth section" + ", best across the map" * bool(stack))
    if stack:
        section.sharex(plan)
        section.set(ylim=_edges(grid.patches.depths)[[-1, 0]], xlabel=f"{x_name}, km", ylabel="Depth, km")


def _edges(centres: np.ndarray) -> np.ndarray:
    middles = (centres[1:] + centres[:-1]) / 2
    first, last = (2 * centres[[0, -1]] - middles[[0, -1]]) if len(middles) else centres[0] + np.array([-1, 1])
    return np.array([first, *middles, last])


def _named(stack: Stack) -> str:
    pick: Detection = stack.anchor
    return f"{pick.channel} as {'PS'[stack.phase]} at {iso(pick.time_ns)[11:22]}"


def _nothing(axes: "Axes", why: str) -> None:
    axes.text(0.5, 0.5, why, ha="center", color=GREY, transform=axes.transAxes)
    axes.set_axis_off()
