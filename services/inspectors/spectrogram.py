"""What the spectrogram inspector shows: which event and station, and how the present and suggested bands do."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from orbline import db, filters
from orbline.channels import station_of
from orbline.compare import CatalogueEvent
from orbline.errors import OrblineError
from orbline.network import Network
from orbline.pickfile import read_picks
from orbline.rundir import RunDir
from orbline.stations import Stations
from orbline.times import iso

from ..checking import detector_files
from ..detect.settings import DetectSettings
from .source import Source
from .spectra import Spectrum, filter_of, signal_to_noise, suggest_bands, weak_records
from .spectral_records import Picks, Record, Records

TITLES = {"P": "P against the noise before it", "S": "S against the P coda"}
MOST_STORED = 300


class BandScore(NamedTuple):
    """Medians over the records. None where none has frequencies in the band."""

    filter: str
    suggested: bool
    ratio: float | None
    weak_ratio: float | None
    weak_sigmas: float | None


class Finding(NamedTuple):
    """Of one phase."""

    spectrum: Spectrum
    bands: list[BandScore]
    weak: np.ndarray

    def basis(self) -> str:
        """What was measured and what was not, in words."""
        powers, reasons = self.spectrum.powers, self.spectrum.left_out.most_common()
        events, stations = len(set(self.spectrum.events)), len({station_of(each.channel) for each in powers})
        text = f"Records: {len(powers)}, of which weak: {self.weak.sum()}. Events: {events}. Stations: {stations}."
        left_out = f" Left out: {', '.join(f'{reason} {count}' for reason, count in reasons)}." if reasons else ""
        unseen = " No record shows the phase, so no band is suggested." if powers and not self.weak.any() else ""
        return (text if powers else "No records.") + left_out + unseen


def stored_events(database: sa.Engine, wanted: db.EventFilter) -> tuple[list[CatalogueEvent], Picks]:
    """The latest MOST_STORED in time order, and their defining picks."""
    found = {each.evid: each for each in reversed(db.find_events(database, wanted, limit=MOST_STORED))}
    events, picks = list[CatalogueEvent](), {}
    for stored in db.read_by_id(database, list(found)):
        for arrival in stored.origin.arrivals:
            if arrival.defining and arrival.phase in ("P", "S"):
                picks[len(events), station_of(arrival.pick.channel), arrival.phase] = arrival.pick.time_ns
        row = found[stored.evid]
        place = row.latitude, row.longitude, row.depth_km
        events.append(CatalogueEvent(row.time_ns, *place, row.magnitude, row.magtype, str(row.evid)))
    return events, picks


def one_event(evid: int) -> db.EventFilter:
    return db.EventFilter(evids=(evid,), distant=True, reviews=("", "confirmed", "false"))


def nearest_evid(database: sa.Engine, time_ns: int) -> int | None:
    before = db.find_events(database, db.EventFilter(end_ns=time_ns), "time", 1)
    after = db.find_events(database, db.EventFilter(start_ns=time_ns), "time-asc", 1)
    return min(((abs(each.time_ns - time_ns), each.evid) for each in before + after), default=(0, None))[1]


def picks_of(path: Path, stations: Stations, events: Sequence[CatalogueEvent]) -> Picks:
    """Joined to the events by event_id. Of two picks of one phase at a station, the earlier holds."""
    indexes = {event.event_id: index for index, event in enumerate(events) if event.event_id}
    picks = {
        (indexes[event], station_of(pick.channel), str(pick.phase)): pick.time_ns
        for pick, event in reversed(read_picks(path, stations, with_events=True))
        if event in indexes
    }
    if not picks:
        raise OrblineError(f"no event_id in {path} is that of an event; give the picks' catalogue with --reference")
    return picks


def at_station(source: Source, station: str) -> Source:
    """Only the channels of a STA or NET.STA."""
    names = sorted({station_of(channel) for channel in source.channels})
    meant = [name for name in names if station in (name, name.partition(".")[2])]
    if len(meant) > 1:
        raise OrblineError(f"{station} may be {' or '.join(meant)}; write NET.STA")
    if not meant:
        raise OrblineError(
            f"there are no data of station {station!r:.40}; there are of {', '.join(names[:8]) or 'none'}"
        )
    return source._replace(channels=[channel for channel in source.channels if station_of(channel) in meant])


def nearest_record(records: Records, index: int) -> Record:
    if not (distances_km := records.distances_km(index)):
        raise OrblineError("the station file places no station with seismic data at the event's time")
    if record := next(records.each(index, distances_km), None):
        return record
    where = f"{next(iter(distances_km))} has no" if len(distances_km) == 1 else "no station has"
    raise OrblineError(f"{where} data of the event at {iso(records.events[index].time_ns)}, or it is too far away")


def load_detectors(run: RunDir) -> list[DetectSettings]:
    return [DetectSettings.load(name, run) for name in detector_files(run)]


def present_filters(detectors: Sequence[DetectSettings], channels: Iterable[str]) -> list[str]:
    """Of the bands that listen to any of the channels, lowest first."""
    found = {band.filter for channel in set(channels) for each in detectors for band in each.bands_of(channel)}
    return sorted(found, key=lambda filter: (filters.passband(filter), filter))


def of_record(record: Record, detectors: Sequence[DetectSettings]) -> dict[str, Finding]:
    """One record is too little to suggest a band from."""
    found = {}
    for phase, channels in (("P", record.vertical), ("S", record.horizontal)):
        spectrum = Spectrum()
        spectrum.add(0, record.power(phase))
        weak = np.ones(len(spectrum.powers), bool)
        bands = [_score(spectrum, weak, filter, False) for filter in present_filters(detectors, channels)]
        found[phase] = Finding(spectrum, bands, weak)
    return found


def survey(
    network: Network,
    source: Source,
    events: Sequence[CatalogueEvent],
    picks: Picks,
    detectors: Sequence[DetectSettings],
) -> dict[str, Finding]:
    spectra, found = signal_to_noise(network, source, events, picks), {}
    if not any(each.powers or each.left_out for each in spectra.values()):
        span = f"{iso(min(each.time_ns for each in events))} to {iso(max(each.time_ns for each in events))}"
        raise OrblineError(f"no listed station has data of the events from {span}; choose events within the data")
    for phase, spectrum in spectra.items():
        weak, present = weak_records(spectrum), present_filters(detectors, (each.channel for each in spectrum.powers))
        bands = [_score(spectrum, weak, filter_of(band), True) for band in suggest_bands(spectrum)]
        found[phase] = Finding(spectrum, bands + [_score(spectrum, weak, filter, False) for filter in present], weak)
    return found


def heading(record: Record) -> str:
    event = record.event
    size = "" if event.magnitude is None else f"{event.magtype or 'M'} {event.magnitude:.1f}, "
    name = f"Event {event.event_id}".rstrip()
    return f"{name} at {record.station}\n{iso(event.time_ns)}, {size}{record.distance_km:.1f} km away"


def why_unmeasured(findings: Mapping[str, Finding]) -> dict[str, str]:
    """For the phases of one record."""
    return {phase: f"Not measured: {reason}." for phase, each in findings.items() for reason in each.spectrum.left_out}


def _score(spectrum: Spectrum, weak: np.ndarray, filter: str, suggested: bool) -> BandScore:
    ratios, sigmas = spectrum.through(filter)
    known = [values[~np.isnan(values)] for values in (ratios, ratios[weak], sigmas[weak])]
    return BandScore(filter, suggested, *(round(float(np.median(each)), 1) if len(each) else None for each in known))
