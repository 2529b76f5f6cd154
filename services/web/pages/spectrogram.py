"""The spectrogram inspector. A picture comes inside the answer that holds its figures, so the work is done once."""

import base64
from typing import TYPE_CHECKING, Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Response

from orbline import db, pictures
from orbline.errors import OrblineError
from orbline.textfile import parse_time

from .. import samples
from ..backend import Back, Backend, json
from ..events import row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ...inspectors.source import Source

router = APIRouter()

_LISTED_EVENTS = 200
_DPI = 170

Evid = Annotated[int, Query(ge=0, lt=2**31)]
Text = Annotated[str, Query(max_length=64)]


@router.get("/api/spectrogram/events")
def events(back: Back, event: Evid = 0, time: Text = "") -> Response:
    """The events to choose from, and which is meant: the one named, or the nearest to a time, or the latest."""
    from ...inspectors.spectrogram import nearest_evid, one_event

    listed = db.find_events(back.database, db.EventFilter(), limit=_LISTED_EVENTS)
    chosen = event or (nearest_evid(back.database, parse_time(time)) if time else listed[0].evid if listed else None)
    if chosen and all(each.evid != chosen for each in listed):
        listed += db.find_events(back.database, one_event(chosen))
    return json({"events": [row(each) for each in listed], "chosen": chosen})


@router.get("/api/spectrogram/record")
def record(back: Back, event: Evid, station: Text = "", narrow: bool = False) -> Response:
    """An event's components, spectrograms and spectra at a station, by default the nearest with data."""
    from ...inspectors import spectrogram as inspector
    from ...inspectors.spectral_records import Records
    from ...inspectors.spectrogram_plot import record_figure

    found, picks = inspector.stored_events(back.database, inspector.one_event(event))
    if not found:
        raise HTTPException(404, f"There is no event {event}.")
    detectors, source = inspector.load_detectors(back.run), _source(back)
    with back.heavy_work():
        answer: dict[str, Any] = {"stations": list(Records(back.network, source, found, picks).distances_km(0).items())}
        try:
            source = inspector.at_station(source, station) if station else source
            shown = inspector.nearest_record(Records(back.network, source, found, picks), 0)
        except OrblineError as error:  # The other stations can still be chosen.
            return json(answer | {"trouble": str(error)})
        findings = inspector.of_record(shown, detectors)
        answer["picture"] = _inline(record_figure(shown, findings, narrow))
    notes = inspector.why_unmeasured(findings)
    phases = [_phase(inspector.TITLES[phase], notes.get(phase), each.bands) for phase, each in findings.items()]
    channel = next(iter(shown.vertical or shown.horizontal))
    return json(answer | {"station": shown.station, "channel": channel, "phases": phases})


@router.get("/api/spectrogram/survey")
def survey(back: Back, narrow: bool = False) -> Response:
    """The signal-to-noise spectra over recent events, with the present bands and the suggested ones."""
    from ...inspectors import spectrogram as inspector
    from ...inspectors.spectrogram_plot import survey_figure

    with back.heavy_work():
        found, picks = inspector.stored_events(back.database, db.EventFilter())
        if not found:
            raise HTTPException(404, "There are no events yet.")
        findings = inspector.survey(back.network, _source(back), found, picks, inspector.load_detectors(back.run))
        phases = [_phase(inspector.TITLES[phase], each.basis(), each.bands) for phase, each in findings.items()]
        return json({"picture": _inline(survey_figure(findings, narrow)), "phases": phases})


def _source(back: Backend) -> "Source":
    from ...inspectors.source import Source

    return Source(samples.channels(back), samples.fetcher(back))


def _phase(title: str, note: str | None, bands: list[Any]) -> dict[str, Any]:
    return {"title": title, "note": note, "bands": [band._asdict() for band in bands]}


def _inline(figure: "Figure") -> str:
    figure.set_dpi(_DPI)
    return "data:image/png;base64," + base64.b64encode(pictures.render(figure)).decode()
