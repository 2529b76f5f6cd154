"""What pictures of many kinds share: their width, heading, legend and time axis."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.text import Annotation

from orbline.times import DAY_NS, iso


def width_in(narrow: bool) -> float:
    """A narrow picture is legible on a phone."""
    return 4.4 if narrow else 7.0


def utc(time_ns: int) -> str:
    return iso(time_ns)[:22].replace("T", " ") + " UTC"


def days(time_ns: np.ndarray | int) -> np.ndarray:
    """As Matplotlib counts time."""
    return np.asarray(time_ns) / DAY_NS


def time_axis(axes: Axes, start_ns: int, end_ns: int, narrow: bool) -> None:
    locator = AutoDateLocator(minticks=2 if narrow else 3, maxticks=5 if narrow else 8)
    offsets = ["", "%Y", "%Y-%m", "%Y-%m-%d", "%Y-%m-%d", "%Y-%m-%d"]
    ticks = ["%Y", "%b", "%d", "%H:%M", "%H:%M", "%H:%M:%S.%f" if end_ns - start_ns < 1e10 else "%H:%M:%S"]
    zeros = ["", "%Y", "%b", "%b %d", "%H:%M", ticks[-1]]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, None, ticks, offsets, zeros))
    axes.set_xlim(float(days(start_ns)), float(days(end_ns)))


def set_heading(figure: Figure, title: str, facts: Sequence[Sequence[str]], narrow: bool) -> None:
    """Each group of facts has a line of its own, unless all fit on one."""
    groups, letters = [" · ".join(group) for group in facts], 60 if narrow else 98
    if len(lines := " · ".join(groups)) > letters:
        lines = "\n".join(textwrap.fill(group, letters) for group in groups)
    if len(title) > (most := letters * 3 // 4):
        title = title[: most - 1] + "…"
    # The layout makes room for one title only, so a blank one holds the place of both texts.
    room = figure.suptitle("\n".join(" " * (lines.count("\n") + 2)), x=0.01, ha="left", fontsize=11.5)
    for text, down_pt, size, weight, colour in ((title, 0, 10.5, "bold", "black"), (lines, 15, 9, "normal", "#555555")):
        note = Annotation(text, (0, 1), (0, -down_pt), room, "offset points", annotation_clip=False, va="top")
        note.set(fontsize=size, fontweight=weight, color=colour, in_layout=False)
        figure.add_artist(note)


def add_legend(figure: Figure, handles: Sequence[Artist], narrow: bool) -> None:
    figure.legend(
        handles=handles, loc="outside lower center", ncols=3 if narrow else 5, fontsize=8.5, columnspacing=1.2
    )
