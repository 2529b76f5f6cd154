"""Picks from any picker's CSV."""

import logging
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from orbline.channels import channel_id
from orbline.errors import OrblineError
from orbline.packets import Detection
from orbline.stations import Stations
from orbline.textfile import Row, read_table

log = logging.getLogger(__name__)
_COLUMNS = {
    "station": ("station_id", "sta", "station_code", "station_name", "trace_id", "seed_id", "id"),
    "network": ("net", "network_code"),
    "phase": ("phase_type", "type", "phase_hint", "iphase", "phase_name"),
    "time": ("phase_time", "timestamp", "pick_time", "peak_time", "arrival_time", "datetime"),
    "event_id": ("event", "evid", "event_index", "event_idx"),
    "score": ("probability", "phase_score", "prob", "peak_value", "snr", "sta_lta"),
    "amplitude": ("phase_amplitude", "phase_amp", "amp"),
    "uncertainty_s": ("sigma_s", "sigma", "uncertainty", "deltim", "time_error"),
}
_FIRST_ARRIVALS = ("", "G", "N", "B", "*")
_NO_EVENT = ("", "-1", "nan", "none", "null")


class FilePick(NamedTuple):
    pick: Detection
    event: str
    """Empty where the pick belongs to none."""


def read_picks(path: Path, stations: Stations, with_events: bool = False) -> list[FilePick]:
    """In time order. Picks of other phases than the first P and S are left out, and the log says so."""
    other_phases, picks = Counter[str](), []
    for row in read_table(path, _COLUMNS, required=("station", "phase", "time", *["event_id"] * with_events)):
        label, time_ns = row.text("phase"), row.time_ns("time")
        phase = label[:1].upper()
        if phase not in ("P", "S") or label[1:].upper() not in _FIRST_ARRIVALS:
            other_phases[label or "(blank)"] += 1
            continue
        score, amplitude, sigma = (_positive(row, name) for name in ("score", "amplitude", "uncertainty_s"))
        pick = Detection(
            _channel(row, stations),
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
    if not picks:
        raise OrblineError(f"{path} holds no P or S picks")
    return sorted(picks, key=lambda entry: (entry.pick.time_ns, entry.pick.channel, entry.pick.phase))


def _positive(row: Row, name: str) -> float | None:
    value = None if row.text(name).lower() == "nan" else row.optional_number(name)
    return value if value and value > 0 else None


def _channel(row: Row, stations: Stations) -> str:
    """Pickers write STA, NET.STA, NET.STA.LOC or NET.STA.LOC.CHA. The station file's network code is taken."""
    parts = row.text("station").split(".")
    parts = parts if len(parts) > 1 else [row.text("network"), *parts]
    network, station, location, code = [*parts, "", ""][:4]
    if not station:
        raise OrblineError(f"{row.where}: the station is blank")
    networks = [name.partition(".")[0] for name in stations.candidates(f"{network}.{station}")] or [network]
    if len(networks) > 1:
        raise OrblineError(f"{row.where}: {station} is in the networks {' and '.join(networks)}; write NET.STA")
    return channel_id(networks[0], station, location, code)
