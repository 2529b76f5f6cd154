"""Between ObsPy's Catalog and the packets of picks, origins and magnitudes. QuakeML is the go-between."""

import io
import logging
import uuid
from collections.abc import Iterable

import obspy
from obspy import Catalog, UTCDateTime
from obspy.core.event import Comment, Event, Pick, QuantityError, WaveformStreamID

from orbline import quakeml
from orbline.bulletin import Entry, first_phase, loose_number
from orbline.channels import channel_id, codes, station_of
from orbline.db import StoredEvent
from orbline.errors import OrblineError
from orbline.packets import Detection, Magnitude, Origin
from orbline.quakeml import POLARITIES
from orbline.quakeml_reader import read_quakeml
from orbline.stations import Stations

log = logging.getLogger(__name__)
_REMARKS = ("snr", "amplitude")
"""What the associator uses, and a Pick has no field for."""


def checked(catalog: Catalog) -> Catalog:
    if isinstance(catalog, Event):
        return Catalog([catalog])
    if not isinstance(catalog, Catalog):
        raise OrblineError(f"the events must be an ObsPy Catalog, not {type(catalog).__name__}; see obspy.read_events")
    return catalog


def parsed(document: bytes) -> Catalog:
    catalog = obspy.read_events(io.BytesIO(document), "QUAKEML")
    for event in catalog:
        # A detector's own label, such as lp, means nothing to other programs.
        phases = {arrival.pick_id.id: arrival.phase for origin in event.origins for arrival in origin.arrivals}
        for pick in event.picks:
            if pick.evaluation_mode == "automatic":
                pick.phase_hint = phases.get(pick.resource_id.id) or pick.phase_hint
    return catalog


def catalog_of(events: Iterable[StoredEvent]) -> Catalog:
    """Their ids come from their times, so that the catalogues of several calls can be added together."""
    parts = (quakeml.event_xml(event._replace(evid=event.origin.time_ns), arrivals=True) for event in events)
    return parsed("".join((quakeml.OPENING, *parts, quakeml.CLOSING)).encode())


def event_of(origin: Origin, magnitude: Magnitude | None = None) -> Event:
    return catalog_of([StoredEvent(0, origin, magnitude)])[0]


def new_key() -> str:
    """For an origin or a magnitude that joins an event, beside those of any earlier call."""
    return uuid.uuid4().hex[:16]


def entries_of(catalog: Catalog) -> list[Entry]:
    """One for each event."""
    try:
        checked(catalog).write(document := io.BytesIO(), "QUAKEML")
    except (ValueError, TypeError, AttributeError) as error:
        raise OrblineError(f"ObsPy cannot write the catalogue as QuakeML: {error}") from None
    document.seek(0)
    return list(read_quakeml(document, "the catalogue"))


def pick_of(detection: Detection, phase: str) -> Pick:
    return Pick(
        time=UTCDateTime(ns=detection.time_ns),
        time_errors=QuantityError(detection.uncertainty_s),
        waveform_id=WaveformStreamID(*codes(detection.channel)),
        phase_hint=phase,
        polarity=POLARITIES.get(detection.polarity),
        evaluation_mode="automatic",
        comments=[Comment(text=f"{name}={value:.6g}") for name in _REMARKS if (value := getattr(detection, name))],
    )


def detections_of(picks: Iterable[Pick], stations: Stations, event: Event | None = None) -> dict[Detection, Pick]:
    """Those of first P and S waves, in time order. An arrival of the `event` overrides its pick's phase_hint."""
    origin = event and (event.preferred_origin() or next(iter(event.origins), None))
    arrivals = {arrival.pick_id.id: arrival for arrival in (origin.arrivals if origin else ()) if arrival.pick_id}
    found, unusable = {}, 0
    for pick in picks:
        if not isinstance(pick, Pick):
            raise OrblineError(f"the picks must be ObsPy's Pick objects, not {type(pick).__name__}")
        arrival, where = arrivals.get(pick.resource_id.id), pick.waveform_id
        phase = first_phase((arrival and arrival.phase) or pick.phase_hint or "")
        if not phase or pick.evaluation_status == "rejected":
            continue
        if pick.time is None or not (where and where.station_code):
            unusable += 1
            continue
        parts = where.network_code, where.station_code, where.location_code, where.channel_code
        channel = channel_id(*(code or "" for code in parts))
        if len(names := stations.candidates(station_of(channel))) == 1:
            channel = names[0] + channel.removeprefix(station_of(channel))
        remarks = dict((comment.text or "").partition("=")[::2] for comment in pick.comments)
        snr, amplitude = (loose_number(remarks.get(name, "")) for name in _REMARKS)
        detection = Detection(
            channel,
            pick.time.ns,
            pick.time.ns,
            phase,
            snr=snr,
            uncertainty_s=(pick.time_errors and pick.time_errors.uncertainty) or None,
            polarity=1 if pick.polarity == "positive" else -1 if pick.polarity == "negative" else 0,
            amplitude=amplitude,
            phase="P" if phase == "P" else "S",
        )
        found[detection] = pick
    if unusable:
        log.warning("left out %d picks without a time or a station", unusable)
    return dict(sorted(found.items(), key=lambda item: (item[0].time_ns, item[0].channel, item[0].phase)))


def add_origin(event: Event, origin: Origin, picks: dict[Detection, Pick]) -> None:
    """It becomes the preferred one, and its arrivals refer to the caller's own picks."""
    added = event_of(origin).origins[0]
    for arrival, own in zip(added.arrivals, origin.arrivals, strict=True):
        arrival.pick_id = picks[own.pick].resource_id.id
    event.origins.append(added)
    event.preferred_origin_id = added.resource_id.id
    event.scope_resource_ids()


def add_magnitude(event: Event, origin: Origin, magnitude: Magnitude) -> None:
    """It becomes the preferred one."""
    made, measured = event_of(origin, magnitude), event.preferred_origin() or event.origins[0]
    for each in (*made.magnitudes, *made.station_magnitudes):
        each.origin_id = measured.resource_id.id
    event.magnitudes += made.magnitudes
    event.station_magnitudes += made.station_magnitudes
    event.amplitudes += made.amplitudes
    event.preferred_magnitude_id = made.preferred_magnitude_id.id
    event.scope_resource_ids()
