"""The picture of a brightness scan: the brightness through time, and a map of the finds."""

from collections.abc import Collection, Sequence
from datetime import datetime
from typing import TYPE_CHECKING

import numpy as np

from orbline import geo
from orbline.pictures import BLUE, GREY, INK, RED, new_figure
from orbline.spans import Span
from orbline.times import to_datetime, to_ns

from .bright import Find

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KEPT_BINS, _DRAWN_BINS = 200_000, 1500


class Outline:
    """The greatest brightness in each of a limited number of bins, so that years take no more memory than a day."""

    def __init__(self, span: Span, step_s: float) -> None:
        self._start_ns, self._step_s = span[0], step_s
        self._bin_ns = max((span[1] - span[0]) // _KEPT_BINS, to_ns(2 * step_s))
        self._values = np.full((span[1] - span[0]) // self._bin_ns + 1, np.nan)
        self.recorded_s = 0.0

    def add(self, chunk: Span, curve: np.ndarray) -> None:
        low, high = ((time_ns - self._start_ns) / self._bin_ns for time_ns in chunk)
        np.fmax.at(self._values, np.linspace(low, high, len(curve), endpoint=False).astype(int), curve)
        self.recorded_s += self._step_s * int(np.isfinite(curve).sum())

    def coarse(self) -> tuple[list[datetime], np.ndarray]:
        """From the first data to the last, because an archive is scanned in whole days."""
        filled = np.flatnonzero(np.isfinite(self._values))
        starts = np.unique(np.linspace(filled[0], filled[-1], _DRAWN_BINS).astype(int))
        times = [to_datetime(self._start_ns + number * self._bin_ns) for number in starts.tolist()]
        return times, np.fmax.reduceat(self._values, starts)


def draw(
    outline: Outline,
    finds: Sequence[Find],
    known: Collection[Find],
    stations: Sequence[tuple[float, float]],
    threshold: float,
) -> "Figure":
    from matplotlib import dates

    figure = new_figure(12, 4.4)
    series, chart = figure.subplots(1, 2, width_ratios=(2.2, 1))
    moments, values = outline.coarse()
    series.fill_between(dates.date2num(moments), values, step="post", color=GREY, linewidth=0.6)
    series.axhline(threshold, color=INK, linewidth=0.8, linestyle="--", label="threshold")
    centre = geo.centre(stations)
    chart.plot(*np.array([geo.offset_km(*centre, *at) for at in stations]).T, "^", color=INK, label="station")
    for label, colour, is_known in (("in the catalogue", BLUE, True), ("new", RED, False)):
        own = [find for find in finds if (find in known) == is_known]
        times, heights = [dates.date2num(to_datetime(find.time_ns)) for find in own], [f.brightness for f in own]
        series.plot(times, heights, "o", color=colour, markersize=4, label=f"{label} ({len(own):,})")
        places = np.reshape([geo.offset_km(*centre, find.latitude, find.longitude) for find in own], (-1, 2))
        chart.plot(*places.T, "o", color=colour, markersize=4, alpha=0.6)
    series.xaxis.set_major_locator(locator := dates.AutoDateLocator())
    series.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    series.set(title="Brightness of the brightest node", xlabel="UTC", ylabel="median absolute deviations")
    series.set(xmargin=0.005, ylim=(0, 1.08 * max(np.nanmax(values), 1.5 * threshold)))
    chart.set(title="Finds", xlabel=f"km east of {centre[0]:.2f}, {centre[1]:.2f}", ylabel="km north")
    chart.set_aspect("equal", "datalim")
    figure.legend(loc="outside lower center", ncols=4)
    return figure
