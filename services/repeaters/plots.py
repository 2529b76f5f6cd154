"""What the repeaters' pictures share. Panels are placed by hand, which halves the time that a picture takes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from orbline.pictures import GREY, new_figure
from orbline.spans import Span
from orbline.times import NS

from .model import Shape

DURATIONS_S = {
    **{"1 s": 1, "10 s": 10, "1 min": 60, "10 min": 600, "1 h": 3600, "6 h": 21600},
    **{"1 d": 86400, "7 d": 7 * 86400, "30 d": 30 * 86400, "1 y": 31_557_600, "10 y": 315_576_000},
}
_ABOVE_IN, _BELOW_IN = 0.36, 0.52


def panels(
    width_in: float,
    heights_in: Sequence[float],
    right_in: float = 0.26,
    gap_in: float = 0.65,
    left_in: float = 0.8,
    tall: bool = False,
) -> tuple[Figure, list[Axes]]:
    """One above the other. `tall` leaves two lines above the first."""
    above_in = _ABOVE_IN + 0.17 * tall
    total_in = above_in + sum(heights_in) + gap_in * (len(heights_in) - 1) + _BELOW_IN
    figure, top_in, column = new_figure(width_in, total_in), total_in - above_in, []
    figure.set_layout_engine(None)
    for height_in in heights_in:
        box = left_in / width_in, (top_in - height_in) / total_in, 1 - (left_in + right_in) / width_in
        column.append(figure.add_axes((*box, height_in / total_in)))
        top_in -= height_in + gap_in
    return figure, column


def heading(axes: Axes, text: str) -> None:
    # With a place given, Matplotlib does not measure the axes to find one.
    axes.set_title(text, y=1, pad=7)


def legend(axes: Axes, narrow: bool, marker_scale: float = 1) -> None:
    """In the heading's line, or where that is too short, in the line below it."""
    handles, labels = axes.get_legend_handles_labels()
    options: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "fontsize": 8.5, "ncols": len(handles)}
    options |= {"borderpad": 0, "borderaxespad": 0.6, "handlelength": 1.1, "handletextpad": 0.4, "columnspacing": 0.9}
    if narrow:
        axes.set_title(axes.get_title("left"), y=1, pad=19)
        options |= {"loc": "lower left", "bbox_to_anchor": (-0.02, 1), "fontsize": 8}
    axes.legend(handles, labels, markerscale=marker_scale, **options)


def colour_bar(axes: Axes, colours: ScalarMappable, label: str, gap_in: float = 0.1) -> Axes:
    """To the right of the panel."""
    box, width_in = axes.get_position(), axes.figure.bbox.width / axes.figure.dpi
    bar = axes.figure.add_axes((box.x1 + gap_in / width_in, box.y0, 0.1 / width_in, box.height))
    axes.figure.colorbar(colours, bar, label=label).outline.set_visible(False)
    bar.tick_params(labelsize=8.5, length=2)
    return bar


def say_empty(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, color=GREY, ha="center", va="center", transform=axes.transAxes)
    axes.set_yticks([])


def duration_axis(axes: Axes, seconds: np.ndarray) -> None:
    """A logarithmic y axis that holds these, with ticks in units of the calendar."""
    steps = list(DURATIONS_S.values())
    low = min(max((step for step in steps if step <= seconds.min()), default=np.inf), seconds.min())
    high = max(min((step for step in steps if step >= seconds.max()), default=0), seconds.max())
    shown = {step: name for name, step in DURATIONS_S.items() if low <= step <= high}
    axes.set_yscale("log")
    axes.set_ylim(low / 1.4, high * 1.4)
    fix_ticks(axes.yaxis, dict(list(shown.items())[:: 1 + len(shown) // 8]))
    axes.grid(axis="y")


def fix_ticks(axis: Axis, labels: dict[Any, str]) -> None:
    axis.set_major_locator(FixedLocator(list(labels)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: labels.get(value, "")))
    axis.set_minor_locator(NullLocator())


def round_values(low: float, high: float) -> dict[float, str]:
    """A few ticks for a logarithmic axis."""
    powers = range(int(np.floor(np.log10(low))), int(np.ceil(np.log10(high))) + 1)
    for digits in (range(1, 10), (1, 2, 5), (1,)):
        values = [value for power in powers for digit in digits if low <= (value := digit * 10.0**power) <= high]
        if len(values) <= 7:
            break
    return {value: f"{value:,g}" for value in values[:: 1 + len(values) // 8]}


def padded(first_ns: int, last_ns: int) -> Span:
    margin_ns = max((last_ns - first_ns) // 50, 30 * NS)
    return first_ns - margin_ns, last_ns + margin_ns


def seconds_of(shape: Shape) -> np.ndarray:
    """Of a stretch's samples, from the trigger."""
    return (np.arange(shape.width) - shape.onset) / shape.processing.rate_hz


def shade_margins(axes: Axes, shape: Shape) -> None:
    """What lies outside the correlated window."""
    seconds = seconds_of(shape)
    for start, end in ((0, shape.window.start), (shape.window.stop - 1, -1)):
        axes.axvspan(seconds[start], seconds[end], color="#f3f3f3", lw=0, zorder=0)
    axes.set_xlim(seconds[0], seconds[-1])


def to_peak(rows: np.ndarray, within: slice = slice(None)) -> np.ndarray:
    """Each row over its largest size there. Gaps stay NaN."""
    peaks = np.nanmax(np.abs(rows[..., within]), axis=-1, keepdims=True, initial=0)
    return rows / np.where(peaks > 0, peaks, 1)


def label_rows(axes: Axes, labels: Sequence[str], notes: Sequence[str] = ()) -> None:
    """Row 0 is at the top. Notes stand to the right of the panel."""
    axes.set_ylim(len(labels) - 0.3, -0.7)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
    for texts, x, side in ((labels, -0.008, "right"), (notes, 1.008, "left")):
        for row, text in enumerate(texts):
            axes.text(x, row, text, ha=side, va="center", fontsize=8.5, transform=axes.get_yaxis_transform())
