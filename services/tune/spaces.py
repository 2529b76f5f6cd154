"""What the optimiser may vary, and within which bounds. Values are rounded as a person would type them."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import replace

from optuna.distributions import BaseDistribution, FloatDistribution

from orbline import filters, pf, settings
from orbline.errors import OrblineError

from ..assoc.settings import GridRules
from ..detect.settings import Band
from .plan import Plan, rounded

Point = dict[str, float]
_LOWEST_HZ = 0.5
_HIGHEST_LOW, _HIGHEST_HIGH = 0.3, 0.4
"""Corners, as shares of the sample rate. A band that would reach higher is left open."""


def distance(point: Point, home: Point) -> float:
    return sum(abs(math.log(value / home[name])) for name, value in point.items())


class Space:
    def __init__(self, bounds: Mapping[str, tuple[float, float]]) -> None:
        self._bounds = bounds

    @property
    def distributions(self) -> dict[str, BaseDistribution]:
        return {name: FloatDistribution(*limits, log=True) for name, limits in self._bounds.items()}

    def narrow(self, point: Point, factor: float) -> None:
        ends = [self.clipped({name: value * each for name, value in point.items()}) for each in (1 / factor, factor)]
        self._bounds = {name: (ends[0][name], ends[1][name]) for name in point}

    def clipped(self, point: Mapping[str, float]) -> Point:
        return {name: min(max(point[name], low), high) for name, (low, high) in self._bounds.items()}


class BandSpace(Space):
    """The threshold is searched in standard deviations of the ratio in noise, so that it follows band and window."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        bounds = {"low_hz": (_LOWEST_HZ, max(_HIGHEST_LOW * rate_hz, 2 * _LOWEST_HZ)), "high_over_low": (1.8, 20.0)}
        bounds |= {"sta_s": (0.06, 1.5), "lta_over_sta": (3.0, 40.0), "deviations": (2.0, 16.0), "on_s": (0.2, 3.0)}
        super().__init__(bounds)

    def band(self, point: Mapping[str, float], model: Band) -> Band:
        low_hz, sta_s, on_s = (rounded(point[name]) for name in ("low_hz", "sta_s", "on_s"))
        high_hz, lta_s = rounded(low_hz * point["high_over_low"]), rounded(sta_s * point["lta_over_sta"])
        high_hz = high_hz if high_hz <= _HIGHEST_HIGH * self._rate_hz else math.inf
        excess = point["deviations"] * self._scatter(low_hz, high_hz, sta_s)
        return replace(
            model,
            filter=f"BW {low_hz:g} 3 {high_hz:g} 4" if high_hz < math.inf else f"BW {low_hz:g} 3 0 0",
            sta_twin=sta_s,
            sta_tmin=sta_s,
            lta_twin=lta_s,
            lta_tmin=min(lta_s, 5.0),
            thresh=round(1 + excess, 2),
            threshoff=min(model.threshoff, round(1 + excess / 2, 2)),
            det_tmin=on_s,
            det_tmax=rounded(1.7 * on_s),
        )

    def point(self, band: Band, corners_hz: tuple[float, float] | None = None) -> Point:
        """The nearest to that band, or to the same with other corners."""
        own = filters.passband(band.filter)
        low_hz, high_hz = corners_hz or own
        low_hz = max(low_hz, _LOWEST_HZ)
        point = {"low_hz": low_hz, "high_over_low": min(high_hz or math.inf, 0.5 * self._rate_hz) / low_hz}
        point |= {"sta_s": band.sta_twin, "lta_over_sta": band.lta_twin / band.sta_twin, "on_s": band.det_tmin}
        return self.clipped(point | {"deviations": (band.thresh - 1) / self._scatter(*own, band.sta_twin)})

    def _scatter(self, low_hz: float, high_hz: float, sta_s: float) -> float:
        width_hz = max(min(high_hz, _HIGHEST_HIGH * self._rate_hz) - low_hz, 0.02 * self._rate_hz)
        return 0.5 / math.sqrt(width_hz * sta_s)


class RuleSpace(Space):
    """Factors on the settings of every local grid."""

    def __init__(self, with_s: bool) -> None:
        widths = ("P_deltim", "model_error", *["S_deltim"] * with_s)
        super().__init__({"cluster_twin": (0.7, 1.6)} | dict.fromkeys(widths, (0.4, 2.5)))

    def plan(self, point: Mapping[str, float], start: Plan) -> Plan:
        plan = start
        for grid, rules in zip(start.local_grids, start.local_rules, strict=True):
            values = {key: rounded(getattr(rules, key) * factor) for key, factor in point.items()}
            # Settings that are at their limits already stay.
            with contextlib.suppress(OrblineError):
                settings.read(GridRules, pf.plain(values))
                plan = plan.with_rules(grid, **values)
        return plan
