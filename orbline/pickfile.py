"""Picks from any picker's CSV, or from Snuffler's markers."""

import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from orbline import pyrocko
from orbline.bulletin import first_phase
from orbline.channels import channel_id
from orbline.errors import OrblineError
from orbline.packets import Detection
from orbline.stations import Stations
from orbline.textfile import Row, read_table
from orbline.times import iso

log = logging.getLogger(__name__)
COLUMNS = {
    "station": ("station_id", "sta", "station_code", "station_name", "trace_id", "seed_id", "id"),
    "network": ("net", "network_code"),
    "phase": ("phase_type", "type", "phase_hint", "iphase", "phase_name"),
    "time": ("phase_time", "timestamp", "pick_time", "peak_time", "arrival_time", "datetime"),
    "event_id": ("event", "evid", "event_index", "event_idx"),
    "score": ("probability", "phase_score", "prob", "peak_value", "snr", "sta_lta"),
    "amplitude": ("phase_amplitude", "phase_amp", "amp"),
    "uncertainty_s": ("sigma_s", "sigma", "uncertainty", "deltim", "time_error"),
}
_NO_EVENT = ("", "-1", "nan", "none", "null")


class FilePick(NamedTuple):
    pick: Detection
    event: str
    """Empty where the pick belongs to none."""


def read_picks(path: Path, stations: Stations, with_events: bool = False) -> list[FilePick]:
    """In time order. Picks of other phases than the first P and S are left out, and the log says so."""
    marked = pyrocko.kind_of(path) == "markers"
    if not (picks := list(_of_markers(path, stations)) if marked else _of_table(path, stations, with_events)):
        raise OrblineError(f"{path} holds no P or S picks")
    return sorted(picks, key=lambda entry: (entry.pick.time_ns, entry.pick.channel, entry.pick.phase))


def _of_markers(path: Path, stations: Stations) -> Iterator[FilePick]:
    for entry in pyrocko.read_events(path):
        event = entry.event_id or ("" if entry.time_ns is None else iso(entry.time_ns))
        for name, phase, time_ns, *_ in entry.readings:
            if phase in ("P", "S"):
                channel = _channel(name, "", stations, str(path))
                yield FilePick(Detection(channel, time_ns, time_ns, phase, phase="P" if phase == "P" else "S"), event)


def _of_table(path: Path, stations: Stations, with_events: bool) -> list[FilePick]:
    other_phases, picks = Counter[str](), []
    for row in read_table(path, COLUMNS, required=("station", "phase", "time", *["event_id"] * with_events)):
        label, time_ns = row.text("phase"), row.time_ns("time")
        if not (phase := first_phase(label)):
            other_phases[label or "(blank)"] += 1
            continue
        score, amplitude, sigma = (_positive(row, name) for name in ("score", "amplitude", "uncertainty_s"))
        pick = Detection(
            _channel(row.text("station"), row.text("network"), stations, row.where),
            time_ns,
            time_ns,
            phase,
            snr=score,
            uncertainty_s=sigma,
            amplitude=amplitude,
            phase="P" if phase == "P" else "S",
        )
        event = row.text("event_id")
        picks.append(FilePick(pick, "" if event.lower() in _NO_EVENT else event))
    if other_phases:
        log.warning(
            "%s: left out %d picks of other phases than P and S: %s",
            path,
            other_phases.total(),
            ", ".join(sorted(other_phases)[:8]),
        )
    return picks


def _positive(row: Row, name: str) -> float | None:
    value = row.optional_number(name)
    return value if value and value > 0 else None


def _channel(name: str, network: str, stations: Stations, where: str) -> str:
    """Pickers write STA, NET.STA, NET.STA.LOC or NET.STA.LOC.CHA. The station file's network code is taken."""
    parts = name.split(".")
    parts = parts if len(parts) > 1 else [network, *parts]
    network, station, location, code = [*parts, "", ""][:4]
    if not station:
        raise OrblineError(f"{where}: the station is blank")
    networks = [name.partition(".")[0] for name in stations.candidates(f"{network}.{station}")] or [network]
    if len(networks) > 1:
        raise OrblineError(f"{where}: {station} is in the networks {' and '.join(networks)}; write NET.STA")
    return channel_id(networks[0], station, location, code)
