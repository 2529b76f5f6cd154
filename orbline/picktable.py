"""The picks that go with a catalogue, from a CSV that names each one's event."""

from collections.abc import Iterator
from pathlib import Path

from orbline import pickfile
from orbline.bulletin import Reading, first_phase, surface_phase
from orbline.channels import channel_id
from orbline.errors import OrblineError
from orbline.textfile import Row, read_table

COLUMNS = {
    **{name: pickfile.COLUMNS[name] for name in ("station", "network", "phase", "time", "event_id", "uncertainty_s")},
    "channel": ("chan", "cha", "channel_code", "component"),
    "location": ("loc", "location_code"),
    "polarity": ("first_motion", "fm", "phase_polarity"),
    "mode": ("evaluation_mode",),
    "residual_s": ("residual", "timeres", "time_residual"),
    **dict.fromkeys(("distance_km", "azimuth_deg", "weight", "defining", "snr", "filter"), ()),
}
REQUIRED = ("station", "phase", "time")
_POLARITY = dict.fromkeys(("1", "+1", "1.0", "+", "u", "up", "c", "c.", "positive"), 1)
_POLARITY |= dict.fromkeys(("-1", "-1.0", "-", "d", "down", "d.", "negative"), -1)
_DEFINING = dict.fromkeys(("yes", "true", "1", "d"), True) | dict.fromkeys(("no", "false", "0", "n"), False)


def read_pick_table(path: Path) -> Iterator[tuple[str, Reading]]:
    """Each after the id of its event."""
    for row in read_table(path, COLUMNS, (*REQUIRED, "event_id")):
        yield row.plain_text("event_id"), _reading(row)


def _reading(row: Row) -> Reading:
    label, defining = row.plain_text("phase"), _DEFINING.get(row.text("defining").lower())
    return Reading(
        _channel(row),
        first_phase(label) or surface_phase(label),
        row.time_ns("time"),
        defining,
        # Pickers write p for P, which to a seismologist would be another phase.
        label=label.upper() if label in ("p", "s") else label,
        polarity=_POLARITY.get(row.plain_text("polarity").lower(), 0),
        uncertainty_s=row.loose_number("uncertainty_s") or None,
        manual=row.text("mode").lower() == "manual",
        snr=row.loose_number("snr"),
        filter=row.plain_text("filter"),
        residual_s=row.loose_number("residual_s", -900),
        distance_km=row.loose_number("distance_km"),
        azimuth_deg=row.loose_number("azimuth_deg"),
        # Alone, a weight of 0 may mean unused, or the best of the codes 0 to 4.
        weight=row.loose_number("weight") if defining is not None else None,
    )


def _channel(row: Row) -> str:
    parts = row.plain_text("station").split(".")
    network, station, location, code = [*[row.text("network")] * (len(parts) == 1), *parts, "", ""][:4]
    if not station:
        raise OrblineError(f"{row.where}: the station is blank")
    return channel_id(network, station, location or row.plain_text("location"), code or row.plain_text("channel"))
