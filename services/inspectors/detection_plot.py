"""The detection inspector's picture: a column for each set of settings, and three panels for each band."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullLocator

from orbline.pictures import GREEN, GREY, INK, PHASE_COLOURS, YELLOW, new_figure
from orbline.times import NS

from .bands import BandTrace
from .detection import Trial, describe
from .detection_subject import Subject
from .detection_text import clock, heading

_LEAST_RATIO = 0.3
_MARKS_AT = 0.93
_ON: dict[str, Any] = {"color": YELLOW, "alpha": 0.25, "lw": 0}
_LABEL_SHARE = 0.09
"""Of a panel's width."""


def draw(subject: Subject, trials: Sequence[Trial]) -> Figure:
    bands = max(len(trial.traces) for trial in trials)
    figure = new_figure(11 if len(trials) == 1 else 15, 1.3 + 2.9 * bands)
    figure.suptitle(heading(subject), x=0.008, ha="left", fontsize=13, fontweight="bold")
    ratios = [1, 0.7, 1] * bands
    grid = figure.subplots(3 * bands, len(trials), sharex=True, sharey="row", squeeze=False, height_ratios=ratios)
    for column, trial in zip(grid.T, trials, strict=True):
        for at, (name, trace) in enumerate(trial.traces.items()):
            title = f"{name}: {describe(trace)}"
            above = textwrap.fill(f"{trial.title}: {trial.summary}", 90) + "\n\n"
            column[3 * at].set_title(title if at else above + title, fontsize=9.5)
            _band(column[3 * at : 3 * at + 3], trace, subject)
        for unused in column[3 * len(trial.traces) :]:
            unused.set_visible(False)
        last = column[3 * len(trial.traces) - 1]
        last.tick_params(labelbottom=True)
        last.set(xlabel=f"Seconds after {clock(subject.start_ns)}", xlim=(0, (subject.end_ns - subject.start_ns) / NS))
    for row, label in zip(grid, ["Counts", "STA, LTA", "Ratio"] * bands, strict=True):
        first = next(panel for panel in row if panel.get_visible())
        first.set_ylabel(label)
        first.tick_params(labelleft=True)
    for row in grid[::3]:
        height = np.abs(row[0].get_ylim()).max()
        row[0].set_ylim(-height, 1.35 * height)
    for row in grid[2::3]:
        row[0].set_ylim(_LEAST_RATIO, top := 1.4 * max(panel.dataLim.y1 for panel in row))
        row[0].set_yticks(
            [tick for tick in (1, 2, 5, 10, 20) if tick < top] if top < 30 else 10 ** np.arange(np.log10(top))
        )
    figure.align_ylabels()
    figure.legend(handles=_legend(), loc="outside lower center", ncols=9, columnspacing=1.4)
    return figure


def _band(panels: Sequence[Axes], trace: BandTrace, subject: Subject) -> None:
    def x(time_ns: int) -> float:
        return (time_ns - subject.start_ns) / NS

    waves, averages, ratio = panels
    seconds = x(trace.start_ns) + np.arange(len(trace.ratio)) / trace.rate_hz
    for panel in (averages, ratio):
        panel.set_yscale("log")
        panel.yaxis.set_minor_locator(NullLocator())
    waves.plot(seconds, trace.filtered, color=INK, lw=0.5)
    waves.yaxis.set_major_locator(MaxNLocator(4))
    averages.plot(seconds, trace.sta, color=GREY, lw=0.7)
    averages.plot(seconds, trace.lta, color=GREEN, lw=1.2)
    averages.yaxis.set_major_locator(LogLocator(numticks=4))
    # Keeps a tick in sight when the averages hardly change, and gives the scale a range when they are never defined.
    level = np.nanmedian(trace.lta) if np.isfinite(trace.lta).any() else 1
    averages.update_datalim([(0, level / 3.2), (0, level * 3.2)])
    ratio.plot(seconds, trace.ratio, color=INK, lw=0.7)
    ratio.axhline(trace.band.thresh, color=GREEN, lw=1, ls="--")
    ratio.axhline(max(trace.band.threshoff, _LEAST_RATIO), color=GREEN, lw=1, ls=":")
    ratio.update_datalim([(0, 1.5 * trace.band.thresh)])
    for panel in panels:
        panel.yaxis.set_major_formatter(EngFormatter(sep="") if panel is not ratio else "{x:g}")
        for on_ns, off_ns in trace.on_times:
            panel.axvspan(x(on_ns), x(off_ns), **_ON)
        for reference in subject.references:
            panel.axvline(x(reference.time_ns), color=PHASE_COLOURS.get(reference.phase, GREY), lw=0.9, zorder=1.5)
    top = waves.get_xaxis_transform()
    for marks, marker, colour in ((trace.picks, "v", INK), (trace.dropped, "x", GREY)):
        times_s = [x(each.time_ns) for each in marks]
        waves.plot(times_s, [_MARKS_AT] * len(marks), marker, color=colour, transform=top, ms=5.5)
    taken_s = [x(subject.end_ns), *(x(pick.time_ns) for pick in trace.picks), *times_s]
    for each, at_s in zip(trace.dropped, times_s, strict=True):
        if not any(0 < other_s - at_s < _LABEL_SHARE * taken_s[0] for other_s in taken_s):
            waves.text(at_s, _MARKS_AT, f"   {each.label}", transform=top, va="center", color=GREY, fontsize=8)


def _legend() -> list[Line2D | Patch]:
    return [
        Line2D([], [], marker="v", color=INK, ls="", label="Pick"),
        Line2D([], [], marker="x", color=GREY, ls="", label="Dropped"),
        Patch(label="On", **_ON),
        *(Line2D([], [], color=colour, lw=1, label=f"Reference {phase}") for phase, colour in PHASE_COLOURS.items()),
        Line2D([], [], color=GREY, lw=1, label="STA"),
        Line2D([], [], color=GREEN, label="LTA"),
        Line2D([], [], color=GREEN, lw=1, ls="--", label="thresh"),
        Line2D([], [], color=GREEN, lw=1, ls=":", label="threshoff"),
    ]
