"""SEISAN's STATION0.HYP: RESET lines, stations, layers and a control line, with a blank line after each part."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from orbline.channels import channel_id
from orbline.errors import OrblineError
from orbline.stations import Epoch
from orbline.textfile import read_text

log = logging.getLogger(__name__)

_MAX_BYTES = 16 << 20
_STATION = re.compile(r"(.)(.{5})([ \d]{2})([ \d.]{5})([NS ])([ \d]{3})([ \d.]{5})([EW ])([-+ \d.]{0,4})(.{0,6}).*")
_SIGN = re.compile(r"^(?:RESET TEST\(|[ -].{5}[ \d]\d[ \d.]{5}[NS][ \d]{2}\d[ \d.]{5}[EW])", re.MULTILINE)
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)")
_LAYER = re.compile(r" *\d*\.\d*(?: +|\d*)[-+]?[\d.]+")
_Line = tuple[str, str]
"""Where it is, and its text."""


class _Parts(NamedTuple):
    stations: list[_Line]
    layers: list[_Line]
    control: list[_Line]


def is_station_file(head: str) -> bool:
    return bool(_SIGN.search(head))


def read_stations(path: Path) -> Iterator[tuple[str, Epoch]]:
    switched_off, delayed = [], 0
    for where, line in _parts(path).stations:
        found = _STATION.fullmatch(line.ljust(27))
        if not found or not (code := found[2].strip()) or found[1].isalnum():
            raise OrblineError(
                f"{where}: {line[:40]!r} is not a station line; its columns are as in '  BER 6023.03N  520.09E  50'"
            )
        if found[1] not in " -" or not code[0].isalnum():
            switched_off.append(line[:6].strip())
            continue
        latitude = _degrees(where, found[3], found[4]) * (-1 if found[5] == "S" else 1)
        longitude = _degrees(where, found[6], found[7]) * (-1 if found[8] == "W" else 1)
        # Four columns do not hold -1000 m, so that sign goes into the line's first.
        metres = -abs(_field(where, found[9], 0)) if found[1] == "-" else _field(where, found[9], 0)
        delayed += bool(_NUMBER.fullmatch(found[10].strip()) and float(found[10]))
        yield where, Epoch(channel_id("", code, "", ""), latitude, longitude, metres / 1000)
    if switched_off:
        log.warning(
            "%s: %d station lines, such as %r, are marked as comments", path, len(switched_off), switched_off[0]
        )
    if delayed:
        log.warning("%s: the delays of %d stations are not read; give them in pf/corrections.pf", path, delayed)


def has_layers(path: Path) -> bool:
    return bool(_parts(path).layers)


def read_layers(path: Path) -> Iterator[tuple[str, float, float, float | None]]:
    """Where each layer is, its top, vp and vs. A missing vs comes from the control line's ratio, if there is one."""
    parts = _parts(path)
    ratio = _ratio(*parts.control[0]) if parts.control else None
    for where, line in parts.layers:
        # Few files keep to the columns of seven, which matter only where the numbers touch.
        cells = line[:21].split()
        if any(cell.count(".") > 1 for cell in cells):
            cells = [line[:7], line[7:14], line[14:21]]
        elif len(line) > 21 and " " not in line[20:22]:
            cells[-1] += line[21:].split()[0]
        vp, top, vs, *_ = (*(float(found[0]) for cell in cells if (found := _NUMBER.match(cell.strip()))), None, None)
        if vp is None or top is None:
            raise OrblineError(f"{where}: {line[:40]!r} is not a layer; give vp and the depth of its top")
        yield where, top, vp, vs or (vp / ratio if ratio else None)


def _parts(path: Path) -> _Parts:
    parts, part = _Parts([], [], []), 0
    for number, line in enumerate(read_text(path, _MAX_BYTES).split("\n"), 1):
        if line.upper().startswith("RESET") or line.startswith(("#", "!")):
            continue
        line = line.partition("!")[0].expandtabs().rstrip()
        if not line:
            part = 2 if parts.layers else part
            continue
        if part == 0 and _LAYER.match(line):
            part = 1
        parts[part].append((f"{path}:{number}", line))
    return parts


def _field(where: str, text: str, implied_decimals: int) -> float:
    """As Fortran reads it: blanks count for nothing, and without a point the last digits are decimals."""
    digits = text.replace(" ", "") or "0"
    if not _NUMBER.fullmatch(digits):
        raise OrblineError(f"{where}: {text!r} is not a number; the columns of this file are fixed")
    return float(digits) / (1 if "." in digits else 10**implied_decimals)


def _degrees(where: str, degrees: str, minutes: str) -> float:
    if (fraction := _field(where, minutes, 3) / 60) > 1:
        raise OrblineError(f"{where}: {minutes.strip()} is over 60 minutes; write degrees and decimal minutes")
    return _field(where, degrees, 0) + fraction


def _ratio(where: str, line: str) -> float:
    """The fourth value, after a start depth and two distances of five columns each."""
    words = _NUMBER.findall(line)
    ratio = float(words[3]) if len(words) > 3 else 0.0
    if not 1.2 < ratio < 4:
        ratio = _field(where, line[15:20], 2)
    if not 1.2 < ratio < 4:
        raise OrblineError(f"{where}: columns 16 to 20 of the control line must hold vp/vs, such as 1.74")
    return ratio
