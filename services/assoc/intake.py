"""Sifts detections into the pool: which grids may use each, as which phase, and how usual it is."""

import logging
import math
from collections import Counter

import numpy as np

from orbline.channels import codes, sensor_of, station_of
from orbline.packets import Coverage, Detection
from orbline.patterns import matches
from orbline.stations import Stations

from .background import Background
from .pool import Pool
from .settings import AssocSettings, GridRules
from .sites import DISTANT, P, Place, S, Sites

log = logging.getLogger(__name__)
Masks = tuple[int, int, int]
"""By stream, one bit per grid."""
UNPLACED, UNSIFTED = "picks of stations without metadata", "picks that no grid's sifters take"
REJECTED = "picks that detection_reject_expressions drop"
TOO_SOON, REPEATED = "picks within P_det_tmin of the last", "picks within duplicate_twin of another"


class Intake:
    def __init__(
        self,
        settings: AssocSettings,
        local: list[GridRules],
        distant: list[GridRules],
        sites: Sites,
        pool: Pool,
        background: Background,
        dropped: Counter[str],
    ) -> None:
        self._settings, self._local, self._distant = settings, local, distant
        self._sites, self._pool, self._background, self._dropped = sites, pool, background, dropped
        self._masks: dict[tuple[str, str, str], Masks] = {}
        self._unknown: set[str] = set()

    def note(self, coverage: Coverage) -> None:
        place = self._sites.place(coverage.channel, coverage.time_ns)
        if place:
            # The two horizontals of a sensor may report under either name.
            vertical = self._sites.network.stations.is_vertical(coverage.channel)
            watcher = f"{coverage.source} {coverage.state} {sensor_of(coverage.channel)}{'Z' * vertical}"
            for stream, mask in enumerate(self.sift(coverage.channel, coverage.state, "")):
                if mask:
                    self._background.note_coverage(
                        place.site, stream, watcher, coverage.time_ns / 1e9, coverage.working
                    )

    def admit(self, pick: Detection) -> str:
        """Why the pick is left out; empty if it is now the last in the pool."""
        place, time = self._sites.place(pick.channel, pick.time_ns), pick.time_ns / 1e9
        if place is None:
            self._report_unknown(station_of(pick.channel))
            return UNPLACED
        if self._settings.rejects(pick):
            self._dropped[REJECTED] += 1
            return REJECTED
        masks = list(self.sift(pick.channel, pick.state, pick.phase))
        if not any(masks):
            self._dropped[UNSIFTED] += 1
            return UNSIFTED
        since_p = time - self._background.last_pick(place.site, P)
        for bit, rules in enumerate(self._local):
            if 0 <= since_p < rules.P_det_tmin:
                masks[P] &= ~(1 << bit)
        if not any(masks):
            return TOO_SOON
        rates = [math.inf] * 3
        for stream in range(3):
            if masks[stream] and self._background.repeats(place.site, stream, time, self._settings.duplicate_twin):
                self._improve(pick, place, stream)
                masks[stream] = 0
            elif masks[stream]:
                rates[stream] = self._background.note_pick(place.site, stream, time, pick.snr)
        if not any(masks):
            return REPEATED
        level, densities, kind = math.nan, [1.0, 1.0], f"{sensor_of(pick.channel)} {pick.filter}"
        for stream in (P, S):
            if masks[stream] and pick.amplitude and self._background.main_kind(place.site, stream, kind):
                level = math.log10(pick.amplitude)
                densities[stream] = self._background.level_density(place.site, stream, kind, level)
        correction = self._sites.network.correction(place.epoch.station)
        position = (
            place.site,
            *place.vector,
            place.epoch.depth_km,
            (correction.P, correction.S),
            *self._background.delays(place.site),
        )
        self._pool.add(
            pick, (time, pick.uncertainty_s or 0.0, *position, masks[:2], masks[DISTANT], rates, level, densities)
        )
        return ""

    def _improve(self, pick: Detection, place: Place, stream: int) -> None:
        """Another band or sensor has picked this arrival already. The clearly sharper onset stands for both."""
        picks, time = self._pool.picks, pick.time_ns / 1e9
        if stream == DISTANT or pick.uncertainty_s is None:
            return
        same = (picks["site"] == place.site) & (picks["grids"][:, stream] != 0) & (picks["hold"] < np.inf)
        for row in np.flatnonzero(same & (np.abs(picks["time"] - time) <= self._settings.duplicate_twin))[:1]:
            if pick.uncertainty_s < 0.7 * picks["sigma"][row]:
                record, self._pool.packets[row] = picks[row], pick
                record["time"], record["sigma"], record["receiver_km"] = time, pick.uncertainty_s, place.epoch.depth_km
                record["x"], record["y"], record["z"] = place.vector

    def _report_unknown(self, station: str) -> None:
        self._dropped[UNPLACED] += 1
        if station not in self._unknown:
            self._unknown.add(station)
            log.warning(
                "%s has no position in the station file for the time of its picks, so they are not used", station
            )

    def sift(self, channel: str, label: str, phase: str) -> Masks:
        if (channel, label, phase) not in self._masks:
            stations = self._sites.network.stations

            def takes(rules: GridRules, wanted: str) -> bool:
                return wanted in (phase or sifted_phases(rules, stations, channel, label))

            p, s = (sum(takes(rules, wanted) << bit for bit, rules in enumerate(self._local)) for wanted in "PS")
            distant = sum((takes(rules, "P") and not phase) << bit for bit, rules in enumerate(self._distant))
            self._masks[channel, label, phase] = p, s, distant
        return self._masks[channel, label, phase]


def sifted_phases(rules: GridRules, stations: Stations, channel: str, label: str) -> str:
    """The phases as which a grid takes a channel's picks of that label: "P", "S", both or neither."""
    if not matches(rules.phase_sifter, label):
        return ""
    _, _, location, code = codes(channel)
    # A vertical passes as Z whatever its name, so that sifters need not list the odd ones.
    code = code[:-1] + "Z" if stations.is_vertical(channel) else code
    name = f"{code}_{location}" if location else code
    lone_vertical = bool(code) and not stations.has_horizontals(station_of(channel))
    as_p = matches(rules.P_channel_sifter, name)
    return "P" * as_p + "S" * (matches(rules.S_channel_sifter, name) or (as_p and lone_vertical and rules.vertical_S))
