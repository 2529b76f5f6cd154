"""Makes an event of a detection: picks, a place and a magnitude, all relative to its template."""

import math
from collections.abc import Sequence

from orbline import geo
from orbline.network import Network
from orbline.packets import Arrival, Detection, Magnitude, Match, Origin
from orbline.processing import Processed
from orbline.templates import Template, Trace
from orbline.times import to_ns

from .decluster import Place
from .lags import Comparison, Lag, Reading, read_phases
from .objections import NO_DATA, UNLIKE, objection
from .relative import Ratio, amplitude_ratio, noise_window
from .relocate import UNUSED, Fit, Solution, ray_to, relocate, stay
from .scan import sample_of
from .settings import MatchSettings

_LEAST_ERROR = 0.1
"""Of a magnitude. The traces can agree better than that, and all be wrong."""


def needed(template: Template, match: Match, settings: MatchSettings) -> tuple[int, int]:
    """The first and the end sample that `describe` asks for."""
    end, reach = sample_of(template, match), _reach(template, settings)
    first = min(template.first - reach, *(noise_window(template, trace)[0] for trace in template.traces))
    return first + end - template.end, end + reach


class Describer:
    def __init__(self, network: Network, settings: MatchSettings) -> None:
        self._network, self._settings = network, settings

    def describe(self, template: Template, match: Match, processed: Processed) -> tuple[Origin, Magnitude] | str:
        """Or the reason why it makes no event."""
        settings, (first, end) = self._settings, needed(template, match, self._settings)
        data = processed.get(template.channels, first, end)
        comparison = Comparison(template, sample_of(template, match) - template.end, data, first)
        sign = -1 if settings.either_sign and match.total < 0 else 1
        readings = read_phases(comparison, _reach(template, settings), sign, settings.min_pick_correlation)
        if not readings:
            return NO_DATA
        if (ratio := amplitude_ratio(comparison, readings)) is None:
            return UNLIKE
        if reason := objection(comparison, match, readings, ratio, settings):
            return reason
        return self._origin(template, match, readings), self._magnitude(template, match, ratio)

    def _origin(self, template: Template, match: Match, readings: Sequence[Reading]) -> Origin:
        picked = [(reading.traces[0], reading.lag) for reading in readings if reading.lag]
        solution = self._solve(template, match, picked)
        arrivals = [
            self._arrival(self._pick(template, match, *each), solution.place, fit)
            for each, fit in zip(picked, solution.fits, strict=True)
        ] or [self._arrival(self._pick(template, match, each.traces[0]), template.place, UNUSED) for each in readings]
        defining = [arrival for arrival in arrivals if arrival.defining]
        placed = [arrival for arrival in defining if not math.isnan(arrival.distance_km)]
        return Origin(
            match.event,
            1,
            match.known_ns,
            match.time_ns + to_ns(round(solution.delay_s, 4)),
            *solution.place,
            tuple(sorted(arrivals, key=lambda arrival: (arrival.pick.time_ns, arrival.pick.channel))),
            self._settings.auth,
            algorithm=f"match:{template.name}",
            model=self._network.model.name if solution.uncertainty else "",
            rms_s=round(math.hypot(*(a.residual_s for a in defining)) / len(defining) ** 0.5, 4) if defining else None,
            gap_deg=round(geo.largest_gap_deg(arrival.azimuth_deg for arrival in placed), 1) if placed else None,
            nearest_km=min((arrival.distance_km for arrival in placed), default=None),
            uncertainty=solution.uncertainty,
            flags=("matched",) if solution.uncertainty else ("matched", "template_place"),
            final=True,
        )

    def _solve(self, template: Template, match: Match, picked: Sequence[tuple[Trace, Lag]]) -> Solution:
        network, lags = self._network, [lag for _, lag in picked]
        sites = (network.stations.place(trace.channel, match.time_ns) for trace, _ in picked)
        rays = [
            ray_to(network.model, template.place, site, trace.phase) if site else None
            for (trace, _), site in zip(picked, sites, strict=True)
        ]
        return relocate(template.place, lags, rays) or stay(template.place, lags)

    def _pick(self, template: Template, match: Match, trace: Trace, lag: Lag | None = None) -> Detection:
        return Detection(
            trace.channel,
            trace.pick_ns + match.time_ns - template.time_ns + (to_ns(round(lag.delay_s, 4)) if lag else 0),
            match.known_ns,
            trace.phase,
            uncertainty_s=round(lag.uncertainty_s, 5) if lag else max(self._settings.max_lag, 0.01),
            phase="S" if trace.phase == "S" else "P",
            source="match",
        )

    def _arrival(self, pick: Detection, place: Place, fit: Fit) -> Arrival:
        distance_km = azimuth_deg = back_deg = math.nan
        if site := self._network.stations.place(pick.channel, pick.time_ns):
            source, station = place[:2], (site.latitude, site.longitude)
            distance_km = geo.distance_km(*source, *station)
            azimuth_deg, back_deg = geo.azimuth_deg(*source, *station), geo.azimuth_deg(*station, *source)
        figures = round(fit.residual_s, 4), round(distance_km, 3), round(azimuth_deg, 2), round(back_deg, 2)
        return Arrival(pick, pick.phase, *figures, pick.uncertainty_s or 0, round(fit.weight, 3), fit.weight > 0)

    def _magnitude(self, template: Template, match: Match, ratio: Ratio) -> Magnitude:
        head = match.event, 1, match.known_ns, template.magtype, self._settings.auth
        if template.magnitude is None:
            return Magnitude(*head, None, reason=f"its template {template.name} has no magnitude")
        uncertainty = None if ratio.uncertainty is None else round(math.hypot(ratio.uncertainty, _LEAST_ERROR), 2)
        return Magnitude(*head, round(template.magnitude + ratio.value, 2), uncertainty)


def _reach(template: Template, settings: MatchSettings) -> int:
    return math.floor(settings.max_lag * template.processing.rate_hz + 1e-9)
