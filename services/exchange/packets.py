"""Turns the events of a file into the packets that the catalog stores."""

import math

from orbline import geo
from orbline.bulletin import MANUAL, Entry, Reading
from orbline.channels import codes, station_of
from orbline.packets import Arrival, Detection, Magnitude, Origin
from orbline.stations import Stations

from .notes import Notes


class Packets:
    def __init__(self, stations: Stations, notes: Notes) -> None:
        self._stations, self._notes = stations, notes

    def of(self, entry: Entry, key: str, version: int, known_ns: int) -> list[Origin | Magnitude]:
        """The other origins become the earlier versions, so that the preferred one stands."""
        others = (each for each in entry.others if is_located(each))
        packets: list[Origin | Magnitude] = []
        for number, each in enumerate((*others, entry), version):
            notes = self._notes if each is entry else Notes()
            origin = self._origin(each, key, number, known_ns, each.details.author or entry.details.author, notes)
            packets += origin, _magnitude(each, origin)
        return packets

    def _origin(self, entry: Entry, key: str, version: int, known_ns: int, author: str, notes: Notes) -> Origin:
        assert entry.time_ns is not None and entry.latitude is not None and entry.longitude is not None
        given, readings = entry.details, sorted(entry.all_readings, key=lambda each: each.time_ns)
        # Where the file does not say which picks the origin rests on, it is taken to rest on the first arrivals.
        stated = any(each.weighted for each in readings)
        arrivals: dict[tuple[int, str, str, str], Arrival] = {}
        for reading in readings:
            defining = reading.weighted if reading.weighted is not None else not stated and bool(reading.phase)
            pick = self._pick(reading, notes)
            if reading.predicted:
                notes.add("left out predicted times", _shown(pick))
            elif (identity := (pick.time_ns, pick.channel, pick.state, pick.filter)) in arrivals:
                notes.add("left out repeats of picks", _shown(pick))
            else:
                place = entry.latitude, entry.longitude
                arrivals[identity] = self._arrival(reading, pick, defining and reading.weight != 0, *place)
        if entry.depth_km is None:
            notes.add("put at 0 km, flagged depth_unconstrained, events without a depth", entry.event_id)
        flags = (*given.flags, *["depth_unconstrained"] * (entry.depth_km is None))
        return Origin(
            key,
            version,
            known_ns,
            entry.time_ns,
            entry.latitude,
            math.remainder(entry.longitude, 360),
            entry.depth_km or 0.0,
            tuple(arrivals.values()),
            author,
            given.algorithm,
            given.model,
            rms_s=given.rms_s,
            gap_deg=given.gap_deg,
            nearest_km=given.nearest_km,
            uncertainty=given.uncertainty,
            significance=given.significance,
            flags=tuple(dict.fromkeys(flags)),
            final=given.manual,
        )

    def _pick(self, reading: Reading, notes: Notes) -> Detection:
        channel, label = reading.channel, reading.label or reading.phase
        names = self._stations.candidates(station_of(channel))
        if len(names) > 1:
            names = [name for name in names if self._stations.active(name, reading.time_ns)] or names
        if len(names) == 1 and not codes(channel).network:
            channel = names[0] + channel.removeprefix(station_of(channel))
        elif len(names) != 1:
            why = "whose code is in several networks" if names else "that the station file lacks"
            notes.add(f"kept picks at stations {why}", station_of(channel).lstrip("."))
        return Detection(
            channel,
            reading.time_ns,
            reading.time_ns,
            label,
            reading.filter,
            reading.snr,
            reading.uncertainty_s,
            1 if reading.polarity > 0 else -1 if reading.polarity else 0,
            phase="P" if label == "P" else "S" if label == "S" else "",
            source=MANUAL if reading.manual else "",
        )

    def _arrival(self, reading: Reading, pick: Detection, defining: bool, latitude: float, longitude: float) -> Arrival:
        """Distance and azimuth are the file's, or else the station file's. No residual is made up."""
        distance_km = azimuth_deg = back_azimuth_deg = math.nan
        if site := self._stations.place(pick.channel, pick.time_ns):
            there = site.latitude, site.longitude
            distance_km = geo.distance_km(latitude, longitude, *there)
            azimuth_deg = geo.azimuth_deg(latitude, longitude, *there)
            back_azimuth_deg = geo.azimuth_deg(*there, latitude, longitude)
        return Arrival(
            pick,
            pick.state,
            _first(reading.residual_s),
            _first(reading.distance_km, distance_km),
            _first(reading.azimuth_deg, azimuth_deg),
            back_azimuth_deg,
            _first(reading.used_uncertainty_s, reading.uncertainty_s),
            _first(reading.weight, 1.0) if defining else 0.0,
            defining,
        )


def is_located(entry: Entry) -> bool:
    return None not in (entry.time_ns, entry.latitude, entry.longitude)


def _magnitude(entry: Entry, origin: Origin) -> Magnitude:
    """There is one even without a value, so that the event does not show an earlier version's."""
    given = entry.details
    return Magnitude(
        origin.event,
        origin.version,
        origin.known_ns,
        entry.magtype,
        given.magnitude_author or origin.author,
        entry.magnitude,
        given.magnitude_uncertainty,
        given.station_magnitudes,
        given.lower_bound,
        reason="the file gives none" * (entry.magnitude is None),
        store_wfmeas=all(math.isfinite(each.measured) for each in given.station_magnitudes),
    )


def _first(*values: float | None) -> float:
    return next((value for value in values if value is not None), math.nan)


def _shown(pick: Detection) -> str:
    return station_of(pick.channel).lstrip(".")
