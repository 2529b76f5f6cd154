"""The picture of how the matched filter's events add up over time."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from orbline.db.matches import MatchedEvent
from orbline.picture_parts import days, set_heading, time_axis, width_in
from orbline.pictures import BLUE, GREEN, GREY, INK, RED, YELLOW, new_figure
from orbline.spans import Span
from orbline.times import EARLIEST_NS, LATEST_NS, NS

_COLOURS = (RED, YELLOW, "#cc79a7", "#56b4e9", INK, GREY)
"""Of the busiest templates. Green and blue stand for new and known events."""
_STEPS = 2000


def cumulative_figure(events: Sequence[MatchedEvent], span: Span, narrow: bool = False) -> Figure:
    """Of all templates. There must be an event."""
    figure = new_figure(width_in(narrow), 6.6) if narrow else new_figure(12.5, 4.2)
    whole, each = figure.subplots(2, 1) if narrow else figure.subplots(1, 2)
    span = _shown([event.time_ns for event in events], span)
    _draw(whole, [event.time_ns for event in events], span, "All", INK)
    _draw_kinds(whole, events, span)
    counts = Counter(event.template for event in events)
    for (name, _), colour in zip(counts.most_common(len(_COLOURS)), _COLOURS, strict=False):
        _draw(each, [event.time_ns for event in events if event.template == name], span, name, colour)
    whole.set_title("Events that templates found")
    each.set_title(
        f"The busiest {len(_COLOURS)} of {len(counts):,} templates" if len(counts) > len(_COLOURS) else "By template"
    )
    for axes in (whole, each):
        _finish(axes, span, narrow)
    return figure


def template_cumulative_figure(
    name: str, detections_ns: Sequence[int], events: Sequence[MatchedEvent], span: Span, narrow: bool = False
) -> Figure:
    """Of one template. There must be a detection."""
    figure = new_figure(width_in(narrow), 3.6)
    axes, span = figure.subplots(), _shown(detections_ns, span)
    _draw(axes, detections_ns, span, "All detections", INK)
    _draw_kinds(axes, events, span)
    set_heading(figure, "Cumulative detections", ([f"Template {name}"],), narrow)
    _finish(axes, span, narrow)
    return figure


def _shown(times_ns: Sequence[int], span: Span) -> Span:
    """An open end lies a little beyond the times."""
    margin_ns = max((times_ns[-1] - times_ns[0]) // 40, 30 * NS)
    return (
        times_ns[0] - margin_ns if span[0] == EARLIEST_NS else span[0],
        times_ns[-1] + margin_ns if span[1] == LATEST_NS else span[1],
    )


def _draw_kinds(axes: Axes, events: Sequence[MatchedEvent], span: Span) -> None:
    _draw(axes, [event.time_ns for event in events if event.new], span, "New events", GREEN)
    _draw(axes, [event.time_ns for event in events if not event.new], span, "Known events", BLUE)


def _draw(axes: Axes, times_ns: Sequence[int], span: Span, label: str, colour: str) -> None:
    edges = np.linspace(*span, _STEPS)
    counts = np.searchsorted(np.array(times_ns, float), edges, "right")
    # The space keeps a name that starts with an underscore in the legend.
    axes.step(days(edges), counts, where="post", color=colour, lw=1.4, label=f" {label}: {len(times_ns):,}")


def _finish(axes: Axes, span: Span, narrow: bool) -> None:
    time_axis(axes, *span, narrow)
    axes.set_ylim(bottom=0)
    axes.set_xlabel("Origin time (UTC)")
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=(1, 2, 5, 10)))
    axes.grid(axis="y")
    # Below the axes, as a sequence's curve may rise anywhere.
    under = axes.transAxes + ScaledTranslation(0, -0.42, axes.figure.dpi_scale_trans)
    longest = max(len(str(line.get_label())) for line in axes.lines)
    columns = min(max((62 if narrow else 100) // (longest + 5), 1), 3)
    style = {"fontsize": 8.5, "handletextpad": 0.2, "handlelength": 1.2, "columnspacing": 1.0}
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=under, ncols=columns, **style)
