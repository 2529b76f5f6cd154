"""Gathers what each picture needs from a run folder, for the command and the web console alike.

The pictures' modules are imported on demand, as only some of them need Numba.
"""

from typing import TYPE_CHECKING

import sqlalchemy as sa

from orbline.db.matches import MatchedEvent, matched_events
from orbline.errors import OrblineError
from orbline.network import Network
from orbline.rundir import RunDir
from orbline.segment import Fetch
from orbline.spans import Span
from orbline.stations import Stations
from orbline.templates import Template
from orbline.times import EARLIEST_NS, LATEST_NS, NS

from . import settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ALWAYS = EARLIEST_NS, LATEST_NS


class Gallery:
    def __init__(self, run: RunDir, database: sa.Engine, narrow: bool = False) -> None:
        self._run, self._database, self._narrow = run, database, narrow

    def template(self, template: Template) -> "Figure":
        from .plots_traces import template_figure

        return template_figure(template, self._stations(), self._narrow)

    def detection(self, template: Template, time_ns: int, fetch: Fetch) -> "Figure":
        """Where no peak is stored near that time, it shows the best that the template can do there."""
        from .decluster import passes
        from .detections import BELOW, NEAR_S, Peak, peak_near
        from .evidence import fits_of, highest_peak, sum_over
        from .plots_traces import overlay_figure

        rules = settings.load(self._run)
        if not (peak := peak_near(self._database, rules, time_ns, template.name)):
            near = time_ns - NEAR_S * NS, time_ns + NEAR_S * NS
            match = highest_peak(template, sum_over(template, rules, fetch, near), rules.either_sign)
            peak = Peak(match, None, "not stored" if passes(match, rules) else BELOW)
        return overlay_figure(template, peak, fits_of(template, peak.match, fetch), self._stations(), self._narrow)

    def sum(self, template: Template, span: Span, fetch: Fetch, chosen_ns: int | None = None) -> "Figure":
        from .detections import read_peaks
        from .evidence import sum_over
        from .plots_sum import sum_figure

        rules = settings.load(self._run)
        total, peaks = sum_over(template, rules, fetch, span), read_peaks(self._database, rules, span, [template.name])
        return sum_figure(template, total, peaks, rules, chosen_ns, self._narrow)

    def cumulative(self, name: str | None = None, span: Span = ALWAYS) -> "Figure":
        from .plots_counts import cumulative_figure, template_cumulative_figure

        if not name:
            if events := matched_events(self._database, *span):
                return cumulative_figure(events, span, self._narrow)
        else:
            from .detections import NEW, read_detections

            if peaks := read_detections(self._database, settings.load(self._run), span, [name]):
                events = [MatchedEvent(peak.match.time_ns, name, peak.outcome == NEW) for peak in peaks if peak.evid]
                times_ns = [peak.match.time_ns for peak in peaks]
                return template_cumulative_figure(name, times_ns, events, span, self._narrow)
        remedy = "`orbline match` finds them" if span == ALWAYS else "widen the span"
        raise OrblineError(f"there are no detections to draw; {remedy}")

    def _stations(self) -> Stations | None:
        """Without them, traces are ordered by their picks."""
        try:
            return Network.load(self._run, responses=False).stations
        except OrblineError:
            return None
