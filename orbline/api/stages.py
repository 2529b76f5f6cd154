"""The engines of the services, called in this process.

`network` is an Inventory or a station file, for the settings that `orbline init` would fit, or a run folder, for its
own. Nothing is stored in it.
"""

import logging
import math
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace

import msgspec
from obspy import Catalog, Inventory, Stream
from obspy.core.event import Event, Pick

from orbline import db, settings
from orbline.api import catalogs
from orbline.api.folder import Place, run_folder
from orbline.api.streams import Played
from orbline.channels import station_of
from orbline.engine import Engine
from orbline.errors import OrblineError
from orbline.network import Network
from orbline.packets import Arrival, Detection, Magnitude, Origin, Packet, Progress
from orbline.pickfile import FilePick
from orbline.rundir import RunDir
from orbline.services.assoc import offline
from orbline.services.assoc import settings as assoc_settings
from orbline.services.assoc.engine import Associator
from orbline.services.assoc.intake import sifted_phases
from orbline.services.catalog.settings import CatalogSettings
from orbline.services.catalog.store import Catalog as Store
from orbline.services.checking import detector_files
from orbline.services.detect.engine import Detector
from orbline.services.detect.settings import DetectSettings
from orbline.services.exchange.notes import Notes
from orbline.services.exchange.packets import Packets, is_located
from orbline.services.magnitude import settings as magnitude_settings
from orbline.services.magnitude.engine import Magnitudes
from orbline.services.replay import check_channels

log = logging.getLogger(__name__)


def process(
    stream: Stream, network: Inventory | Place, velocity: Place | None = None, *, distant: bool = False
) -> Catalog:
    """Detect, associate, locate and measure: the events that `orbline replay` stores from the same waveforms."""
    played = Played(stream)
    with run_folder(network, velocity) as run:
        known = Network.load(run)
        detectors = _detectors(run, known, played)
        associator = Associator(*assoc_settings.load(run), known, list(detectors))
        measurer = Magnitudes(*magnitude_settings.load(run), known, played.fetch)
        results: list[Packet] = []
        for picks in _detections(played, detectors):
            origins = associator.process(picks)
            results += [each for each in (*origins, *measurer.process(origins)) if not isinstance(each, Progress)]
        _log_dropped(associator, measurer)
        events = _standing(run, results)
    return catalogs.catalog_of(each for each in events if distant or "distant" not in each.origin.flags)


def detect(stream: Stream, network: Inventory | Place) -> list[Pick]:
    """The detectors' picks in time order, noise among them. A phase_hint is what the associator would try first."""
    played = Played(stream)
    with run_folder(network, None) as run:
        known, grids = Network.load(run, responses=False), assoc_settings.load(run)[0].grid_params.values()
        packets = [each for batch in _detections(played, _detectors(run, known, played)) for each in batch]

    def hint(pick: Detection) -> str:
        phases = (sifted_phases(rules, known.stations, pick.channel, pick.state) for rules in grids)
        return pick.phase or next(filter(None, phases), "")[:1] or pick.state

    picks = (each for each in packets if isinstance(each, Detection) and each.state not in ("ON", "OFF"))
    return [catalogs.pick_of(each, hint(each)) for each in sorted(picks, key=lambda pick: (pick.time_ns, pick.channel))]


def associate(
    picks: Iterable[Pick] | Catalog,
    network: Inventory | Place,
    velocity: Place | None = None,
    *,
    false_events_per_day: float = 1.0,
) -> Catalog:
    """Find and locate the events among any picker's P and S picks, as `orbline associate` does."""
    if not 0 < false_events_per_day <= 1e6:
        raise OrblineError("false_events_per_day must be above 0 and at most a million")
    given = [pick for event in picks for pick in event.picks] if isinstance(picks, Catalog) else list(picks)
    with run_folder(network, velocity) as run:
        known = Network.load(run, responses=False)
        detections = catalogs.detections_of(given, known.stations)
        if given and not detections:
            raise OrblineError("no pick has a time, a station and a phase_hint of P or S")
        origins = offline.associate(list(detections), known, false_events_per_day) if detections else []
    found = Catalog()
    for origin in origins:
        event = Event(picks=[detections[arrival.pick].copy() for arrival in origin.arrivals])
        catalogs.add_origin(event, msgspec.structs.replace(origin, event=catalogs.new_key()), detections)
        found.append(event)
    return found


def locate(
    catalog: Catalog,
    network: Inventory | Place,
    velocity: Place | None = None,
    *,
    depth_ceiling_km: float | None = None,
    depth_floor_km: float | None = None,
) -> Catalog:
    """A copy in which each event has a new preferred origin from its picks, as `orbline locate` finds it.

    An event with too few picks stays as it is, and is logged.
    """
    catalog = catalogs.checked(catalog).copy()
    with run_folder(network, velocity) as run:
        known = Network.load(run, responses=False)
        picks = [catalogs.detections_of(event.picks, known.stations, event) for event in catalog]
        if catalog and not any(picks):
            raise OrblineError("no event has a P or S pick to locate it from")
        grouped = [FilePick(each, str(number)) for number, own in enumerate(picks) for each in own]
        origins = offline.locate(grouped, known, (depth_ceiling_km, depth_floor_km)) if catalog else []
    for number in (number for number, own in enumerate(picks) if not own):
        log.warning("event %d is not located: it has no P or S pick", number)
    for origin in origins:
        number = int(origin.event)
        catalogs.add_origin(catalog[number], msgspec.structs.replace(origin, event=catalogs.new_key()), picks[number])
    return catalog


def magnitudes(catalog: Catalog, stream: Stream, network: Inventory | Place, velocity: Place | None = None) -> Catalog:
    """A copy in which each event has a new preferred magnitude: ML, or Md where there are no responses.

    It is measured at the stations that have picks, or at all if the event has none. An event that gets none is logged.
    """
    catalog, played = catalogs.checked(catalog).copy(), Played(stream)
    with run_folder(network, velocity) as run:
        known, (local, duration) = Network.load(run), magnitude_settings.load(run)
        engine = Magnitudes(replace(local, auth_accept=".*"), duration, known, played.fetch)
        origins = dict(_origins(catalog, known, played))
        packets: list[Packet] = []
        for origin in sorted(origins.values(), key=lambda each: each.known_ns):
            packets += Progress("", "origins", origin.known_ns - 1, replay=True), origin
        results = engine.process([*packets, Progress("", "origins", 0, replay=True, end=True)])
    latest = {each.event: each for each in results if isinstance(each, Magnitude)}
    for number, event in enumerate(catalog):
        found = latest.get(origins[number].event) if number in origins else None
        if found and found.value is not None:
            catalogs.add_magnitude(event, origins[number], found)
        else:
            log.warning("event %d gets no magnitude: %s", number, found.reason if found else "it has no local origin")
    return catalog


def _detectors(run: RunDir, network: Network, played: Played) -> dict[str, Detector]:
    if played.channels:
        check_channels(run, network, set(played.channels))
    return {name: Detector(DetectSettings.load(name, run), network.stations, name) for name in detector_files(run)}


def _detections(played: Played, detectors: dict[str, Detector]) -> Iterator[list[Packet]]:
    for batch in played.batches():
        yield [packet for detector in detectors.values() for packet in detector.process(batch)]
    _log_dropped(played, *detectors.values())


def _log_dropped(*stages: Engine | Played) -> None:
    for stage in stages:
        for reason, count in stage.dropped.most_common():
            log.info("%s dropped: %s (%s)", type(stage).__name__, reason, f"{count:,}")


def _standing(run: RunDir, results: list[Packet]) -> list[db.StoredEvent]:
    """The catalog service decides which versions stand and which events are one, here in a database of its own."""
    with tempfile.TemporaryDirectory() as scratch:
        database = db.open_database(run, f"{scratch}/events.sqlite")
        try:
            Store(database, settings.load(CatalogSettings, "orb2dbt", run)).store(results)
            return db.read_events(database)
        finally:
            database.dispose()


def _origins(catalog: Catalog, network: Network, played: Played) -> Iterator[tuple[int, Origin]]:
    """The preferred ones, each after the number of its event."""
    packets, recorded = Packets(network.stations, Notes()), {station_of(each): each for each in played.channels}
    for number, entry in enumerate(catalogs.entries_of(catalog)):
        if is_located(entry):
            origin = packets.of(entry._replace(others=()), catalogs.new_key(), 1, entry.time_ns)[0]
            # The engine takes only their stations from the arrivals, and computes the times itself.
            everywhere = tuple(
                Arrival(Detection(channel, 0, 0, "P"), "P", 0.0, math.inf, 0.0, 0.0, 0.0, 0.0)
                for channel in recorded.values()
            )
            flags = tuple(flag for flag in origin.flags if flag != "matched")
            yield number, msgspec.structs.replace(origin, arrivals=origin.arrivals or everywhere, flags=flags)
