"""Writes an event in SEISAN's Nordic format. A number too wide for its columns loses decimals, or is left blank."""

import math
from collections.abc import Callable, Sequence

from orbline.bulletin import MANUAL
from orbline.channels import codes
from orbline.db import StoredEvent
from orbline.nordic import EVENT_TYPES, MAGTYPES
from orbline.packets import Arrival, Magnitude, Origin
from orbline.times import NS, milliseconds, to_datetime

OPERATOR = "OP:orbl"
_HEADING = " STAT COM NTLO IPHASE   W HHMM SS.SSS   PAR1  PAR2 AGA OPE  AIN  RES W  DIS CAZ7"
_OLD_HEADING = " STAT SP IPHASW D HRMM SECON CODA AMPLIT PERI AZIMU VELO AIN AR TRES W  DIS CAZ7"
_LETTERS = {name: letter for letter, name in reversed(MAGTYPES.items())}
_LETTERS_BY_START = {"ml": "L", "mw": "W", "md": "C", "mc": "C", "mb_lg": "G", "mblg": "G", "mb": "b", "ms": "s"}
_TYPE_LETTERS = {name: letter for letter, name in reversed(EVENT_TYPES.items())}
_POLARITY = {1: "C", -1: "D", 0: ""}
_MS, _DAY_MS = NS // 1000, 86_400_000

Note = Callable[[str, str], None]
"""Is told what could not be written, and of which event or station."""


def s_file_name(origin: Origin, identity_ns: int) -> str:
    """With its folders in a REA database."""
    return f"{to_datetime(identity_ns):%Y/%m/%d-%H%M-%S}{_distance_letter(origin)}.S{to_datetime(identity_ns):%Y%m}"


def event_text(event: StoredEvent, arrivals: Sequence[Arrival], identity_ns: int, old: bool, note: Note) -> str:
    """With the blank line that ends it. SEISAN knows an event by the second of `identity_ns`, which must be unique."""
    origin, time_ms = event.origin, milliseconds(event.origin.time_ns)
    made = to_datetime(origin.known_ns)
    lines = [
        _hypocentre(origin, event.magnitude, arrivals, time_ms, lambda what: note(what, f"event {event.evid}")),
        *_errors(origin),
        _precise(origin, time_ms),
        _line("I", {2: f"ACTION:NEW {made:%y-%m-%d %H:%M} {OPERATOR} STATUS:", 58: f"ID:{_stamp(identity_ns)}"}),
        _line("3", {2: f"Orbline event {event.evid}{f', marked {event.review}' if event.review else ''}"}),
        _OLD_HEADING if old else _HEADING,
        *filter(None, (_reading(each, time_ms - time_ms % _DAY_MS, old, note) for each in arrivals)),
        " " * 80,
    ]
    return "".join(f"{line}\n" for line in lines)


def _hypocentre(
    origin: Origin, size: Magnitude | None, arrivals: Sequence[Arrival], time_ms: int, note: Callable[[str], None]
) -> str:
    stations = len({codes(each.pick.channel)[:2] for each in arrivals if each.defining})
    kinds = ("E" if flag.endswith(("explosion", "blast")) else _TYPE_LETTERS.get(flag) for flag in origin.flags)
    fields = {
        2: _minute(time_ms),
        # Cut, not rounded, so that it is never 60.0 and stays in the minute of the H line.
        17: f"{time_ms % 60_000 // 100 / 10:4.1f}",
        22: _distance_letter(origin) + next(filter(None, kinds), ""),
        24: _real(origin.latitude, 7, 3),
        31: _real(math.remainder(origin.longitude, 360), 8, 3),
        39: _real(origin.depth_km, 5, 1),
        44: "F" * ("depth_fixed" in origin.flags),
        46: _agency(origin.author),
        49: _whole(stations or None, 3),
        52: _real(origin.rms_s, 4, 1),
    }
    if size and _real(size.value, 4, 1):
        starts = (letter for start, letter in _LETTERS_BY_START.items() if size.magtype.lower().startswith(start))
        if (letter := _LETTERS.get(size.magtype) or next(starts, "X")) == "X":
            note("wrote as type X magnitudes of a type that Nordic lacks")
        fields[56] = _real(size.value, 4, 1) + letter + _agency(size.author)
    return _line("1", fields)


def _precise(origin: Origin, time_ms: int) -> str:
    place = {24: _real(origin.latitude, 9, 5), 34: _real(math.remainder(origin.longitude, 360), 10, 5)}
    rest = {45: _real(origin.depth_km, 8, 3), 54: _real(origin.rms_s, 6, 3)}
    return _line("H", {2: _minute(time_ms), 17: _seconds(time_ms), **place, **rest})


def _errors(origin: Origin) -> list[str]:
    """Standard deviations and covariances."""
    fields, matrix = {}, origin.uncertainty.covariance if origin.uncertainty else ()
    if matrix and all(abs(each) < 1e7 for each in matrix) and min(matrix[::5]) >= 0:
        east_km, north_km, depth_km, time_s = map(math.sqrt, matrix[::5])
        fields = {15: _real(time_s, 6, 2), 25: _real(north_km, 6, 1), 33: _real(east_km, 6, 1)}
        # The covariance must suit the deviations as they are rounded, or there would be no ellipse.
        most = 0.999 * float(fields[25]) * float(fields[33])
        covariances = min(max(matrix[1], -most), most), matrix[2], matrix[6]
        fields |= {39: _real(depth_km, 5, 1), 44: "".join(f"{round(each, 9):12.4E}" for each in covariances)}
    gap = _whole(origin.gap_deg, 3)
    return [_line("E", {2: f"GAP={gap}", **fields})] if gap or fields else []


def _reading(arrival: Arrival, midnight_ms: int, old: bool, note: Note) -> str:
    pick, phase = arrival.pick, arrival.phase
    network, station, location, code = codes(pick.channel)
    clock_ms = milliseconds(pick.time_ns) - midnight_ms
    if not (_fits(station, 5) and _fits(phase, 8)):
        note("left out picks whose station code or phase name does not fit Nordic's columns", f"{station} {phase}")
        return ""
    if not 0 <= clock_ms < 2 * _DAY_MS:
        note("left out picks from before the origin's day, or from days later", station)
        return ""
    if not (_fits(code, 3) and (old or (_fits(network, 2) and _fits(location, 2)))):
        note("left blank the network, location or channel codes that do not fit Nordic's columns", pick.channel)
        network, location, code = (each * _fits(each, n) for each, n in ((network, 2), (location, 2), (code, 3)))
    clock = f"{clock_ms // 3_600_000:02d}{clock_ms // 60_000 % 60:02d}"
    weight, mode = "" if arrival.defining else "4", "" if pick.source == MANUAL else "A"
    if not old:
        own = {7: code, 11: network, 13: location, 17: phase, 25: weight, 26: mode, 27: clock, 32: _seconds(clock_ms)}
        own[44] = _POLARITY[pick.polarity]
    else:
        own = {7: f"{code[:-1][:1]:1}{code[-1:]}", 11: phase, 19: clock, 23: _seconds(clock_ms)}
        own |= {9: weight} if len(phase) > 4 else {15: weight, 16: mode, 17: _POLARITY[pick.polarity]}
    used = max(min(arrival.weight, 1), 0.1) * 10 if math.isfinite(arrival.weight) else None
    fit = {64: _real(arrival.residual_s, 5, 2), 69: _whole(used if arrival.defining else 0, 2)}
    path = {71: _real(arrival.distance_km, 5, 2), 77: _whole(arrival.azimuth_deg, 3)}
    return _line(" ", {2: station, **own, **fit, **path})


def _line(kind: str, fields: dict[int, str]) -> str:
    """The fields go by their first column, counted from 1."""
    line = ""
    for column, text in sorted(fields.items()):
        line = line.ljust(column - 1) + text
    return line.ljust(79) + kind


def _fits(text: str, width: int) -> bool:
    return len(text) <= width and text.isascii() and text.isprintable()


def _agency(author: str) -> str:
    return "".join(each for each in author if each.isascii() and each.isalnum())[:3].upper()


def _distance_letter(origin: Origin) -> str:
    return "D" if "distant" in origin.flags else "L"


def _stamp(time_ns: int) -> str:
    return f"{to_datetime(time_ns):%Y%m%d%H%M%S}"


def _minute(time_ms: int) -> str:
    moment = to_datetime(time_ms * _MS)
    return f"{moment.year} {moment.month:2d}{moment.day:2d} {moment:%H%M}"


def _seconds(time_ms: int) -> str:
    return f"{time_ms % 60_000 / 1000:6.3f}"


def _real(value: float | None, width: int, decimals: int) -> str:
    """Always with a point, without which Fortran would supply the decimals."""
    if value is None or not math.isfinite(value):
        return ""
    texts = (f"{value:z#{width}.{places}f}" for places in range(decimals, -1, -1))
    return next((text for text in texts if len(text) == width), "")


def _whole(value: float | None, width: int) -> str:
    text = "" if value is None or not math.isfinite(value) else f"{value:z{width}.0f}"
    return text if len(text) == width else ""
