"""Finds where settings that each load do not fit together, so that picks, events or magnitudes would not come."""

import logging
from dataclasses import dataclass, field

from orbline import pf
from orbline.patterns import matches
from orbline.pf import dialect
from orbline.pf.remarks import some
from orbline.rundir import RunDir
from orbline.stations import Stations

from .assoc.intake import sifted_phases
from .assoc.settings import AssocSettings, GridRules, GridShape
from .detect.settings import DetectSettings
from .magnitude.local import choices
from .magnitude.settings import LocalSettings

log = logging.getLogger(__name__)


@dataclass
class Chain:
    stations: Stations | None = None
    detectors: dict[str, DetectSettings] = field(default_factory=dict)
    rules: AssocSettings | None = None
    shapes: dict[str, GridShape] = field(default_factory=dict)
    local: LocalSettings | None = None

    def warn_of_breaks(self, run: RunDir) -> None:
        if not (self.stations and self.rules and self.local):
            return
        grids = {name: rules for name, rules in self.rules.grid_params.items() if self.shapes[name].mode == "edp"}
        self._picks(run, self.stations, grids)
        self._magnitudes(self.stations, self.local, grids)

    def _picks(self, run: RunDir, stations: Stations, grids: dict[str, GridRules]) -> None:
        channels = {epoch.channel for epoch in stations.epochs}
        picks = {
            name: {(channel, band.iphase) for channel in channels for band in detector.bands_of(channel)}
            for name, detector in self.detectors.items()
        }

        def feeders(rules: GridRules) -> set[str]:
            return {n for n, made in picks.items() if any("P" in sifted_phases(rules, stations, *p) for p in made)}

        fed = {name: feeders(rules) for name, rules in grids.items()}
        if (starved := [name for name in fed if not fed[name]]) and any(picks.values()):
            log.warning(
                "no P pick passes the sifters of %s in orbassoc.pf, so no event is found there; the detectors' labels "
                "(iphase) are %s",
                some(starved),
                some({label for made in picks.values() for _, label in made}),
            )
        counting = {feeder for name, rules in grids.items() if not rules.significance for feeder in fed[name]}
        ours = {name for name in counting if not dialect.is_antelopes(pf.load(name, run))}
        if ours and dialect.is_antelopes(pf.load("orbassoc", run)):
            log.warning(
                "Antelope's orbassoc.pf counts stations, but Orbline's %s.pf lets noise through on purpose, so expect "
                "false events; import your orbdetect file too, or add `%s orbline` to orbassoc.pf",
                min(ours),
                dialect.KEY,
            )

    def _magnitudes(self, stations: Stations, local: LocalSettings, grids: dict[str, GridRules]) -> None:
        if refused := {rules.auth for rules in grids.values() if not matches(local.auth_accept, rules.auth)}:
            log.warning(
                "events by %s get no magnitude: auth_accept in orbevproc.pf is %s", some(refused), local.auth_accept
            )
        if any(epoch.response for epoch in stations.epochs) and not choices(local, list(stations.epochs)):
            log.warning("no row of channels in orbevproc.pf names a channel that has a response, so there is no ML")
