"""The report's picture: events against the false rate, and which events were found."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from orbline.compare import CatalogueEvent
from orbline.packets import Origin
from orbline.pictures import BLUE, FAINT, GREY, INK, RED, new_figure
from orbline.times import NS

from .chance import PROBE
from .summary import second_name
from .tuner import Tuning
from .verdict import Outcome

_DECADES_BELOW = 1.5
"""How far the axis reaches below the tolerated rate."""


def draw(tuning: Tuning) -> Figure:
    figure = new_figure(10.5, 4.0)
    left, right = figure.subplots(1, 2)
    verdict = tuning.verdict
    tolerated = verdict.tried.plan.assoc.false_events_per_day
    lowest = tolerated / 10**_DECADES_BELOW
    for outcome, name, colour in ((verdict.before, "Before", RED), (verdict.tried, second_name(tuning), BLUE)):
        _trade_off(left, tuning, outcome, name, colour, lowest)
    left.axvline(tolerated, color=GREY, linestyle=":", label="Tolerated")
    left.set(xscale="log", xlim=(lowest, max(left.get_xlim()[1], 100 * tolerated)), xlabel="False events a day")
    left.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    if tuning.scorer.reference:
        left.set(title="Recall against false rate", ylabel="Reference events found, %", ylim=(0, 102))
    else:
        left.set(title="Events against false rate", ylabel="Separate events", ylim=(0, 1.05 * left.get_ylim()[1]))
    left.grid()
    left.legend(loc="best")
    _over_time(right, tuning)
    return figure


def _trade_off(axes: Axes, tuning: Tuning, outcome: Outcome, name: str, colour: str, lowest: float) -> None:
    def height(origins: Sequence[Origin]) -> float:
        score = tuning.scorer.score(origins, "all")
        return 100 * score.matched / score.reference if score.reference else score.others

    if outcome.plan.by_odds:
        runs = sorted(({PROBE: outcome.probed} | outcome.nearby | {outcome.threshold: outcome.origins}).items())
        rates = [outcome.false_per_day(level) for level, _ in runs]
        axes.plot(rates, [height(origins) for _, origins in runs], ".-", color=colour, linewidth=1.2)
    rate = outcome.false_per_day(outcome.threshold)
    marker = "o" if rate >= lowest else "<"
    axes.plot(max(rate, 1.1 * lowest), height(outcome.origins), marker, color=colour, markersize=8, label=name)


def _over_time(axes: Axes, tuning: Tuning) -> None:
    recorded, scorer = tuning.material.recorded, tuning.scorer

    def curve(events: Sequence[CatalogueEvent], colour: str, label: str) -> None:
        minutes = [0, *(recorded.elapsed_ns(event.time_ns) / NS / 60 for event in events), recorded.total_ns / NS / 60]
        axes.step(minutes, [*range(len(events) + 1), len(events)], where="post", color=colour, label=label)

    if scorer.reference:
        curve(scorer.reference, INK, "Reference")
    curve(scorer.compare(tuning.verdict.before.origins).found, RED, "Before")
    curve(scorer.compare(tuning.verdict.tried.origins).found, BLUE, second_name(tuning))
    for number, span in enumerate(scorer.held_out.spans):
        edges = (recorded.elapsed_ns(edge) / NS / 60 for edge in span)
        axes.axvspan(*edges, color=FAINT, alpha=0.45, linewidth=0, label=None if number else "Held out")
    axes.set(
        title="Events so far", xlabel="Minutes of recording", xlim=(0, recorded.total_ns / NS / 60), ylim=(0, None)
    )
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(loc="upper left")
