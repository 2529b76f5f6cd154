"""Reads SEISAN's Nordic format, old and new: S-files, and the catalogues that are many of them in a row.

Lines have fixed columns, and the 80th gives the type: 1 a hypocentre, H the same with more digits, E its errors,
I the event's identity, and 4 or a blank a phase reading. A blank line ends an event.
"""

import codecs
import re
from collections.abc import Iterator
from datetime import datetime
from itertools import groupby
from pathlib import Path

from orbline.bulletin import (
    Details,
    Entry,
    Reading,
    ellipse,
    first_phase,
    loose_number,
    number,
    type_flags,
    uncertainty,
)
from orbline.channels import channel_id
from orbline.errors import OrblineError
from orbline.times import DAY_NS, from_datetime, to_ns

_HYPOCENTRE = re.compile(r" [ \d]{3}\d [ \d]\d[ \d]\d.[ \d]{4}[ \d][ \d.]{4}.[LRD ].{57}[1 ]", re.ASCII)
_S_FILE = re.compile(r"\d\d-\d{4}-\d\d[LRD]\.S\d{6}")
MAGTYPES = {"L": "ML", "b": "mb", "B": "mB", "s": "Ms", "S": "MS", "W": "Mw", "G": "MbLg", "C": "Mc", "N": "MN"}
MAGTYPES |= {"l": "ML", "w": "Mw", "n": "MN", "X": ""}
EVENT_TYPES = {"E": "explosion", "P": "explosion", "I": "induced_or_triggered_event", "L": "landslide"}
EVENT_TYPES |= {"G": "ice_quake", "C": "ice_quake", "S": "sonic_boom", "O": "other_event"}
_NOT_AN_ONSET = re.compile(r"I?A|IV|END|BAZ")
_POLARITY = {"C": 1, "U": 1, "+": 1, "D": -1, "-": -1}
_WEIGHTS = {"1": 0.75, "2": 0.5, "3": 0.25}


def is_nordic(head: bytes) -> bool:
    return any(_HYPOCENTRE.match(line) for line in _lines(head))


def read_nordic(content: bytes, path: Path) -> Iterator[Entry]:
    """An event goes by the name of its S-file, or else by the identity that it states."""
    for blank, block in groupby(enumerate(_lines(content), 1), key=lambda numbered: numbered[1].isspace()):
        if not blank:
            yield from _entries(list(block), path)


def _lines(content: bytes) -> Iterator[str]:
    # Columns are counted in bytes, whatever the encoding of the comments.
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", "replace").encode("latin-1", "replace")
    lines = content.removeprefix(b"\xef\xbb\xbf").rstrip(b"\x1a\0").splitlines()
    return (line.decode("latin-1").replace("\0", " ").ljust(80) for line in lines)


def _entries(lines: list[tuple[int, str]], path: Path) -> Iterator[Entry]:
    # A compact catalogue has nothing but each event's first line, and no blank ones.
    if len(lines) > 1 and not _S_FILE.match(path.name) and all(_HYPOCENTRE.match(line) for _, line in lines):
        yield from (_entry([line], path) for line in lines)
    else:
        yield _entry(lines, path)


def _entry(lines: list[tuple[int, str]], path: Path) -> Entry:
    solutions: list[Entry] = []
    readings, lost, identity, seen, sizes = [], list[str](), "", set(), 0
    for line_number, line in lines:
        kind = line[79]
        try:
            if _HYPOCENTRE.match(line) and (kind == "1" or not solutions):
                sizes += len(_sizes(line))
                _add_hypocentre(solutions, line, lost)
            elif not solutions or (kind in "HE" and kind in seen):
                continue
            elif kind in "HE":
                # The first of each is the main hypocentre's, unless it names another agency.
                if line[slice(60, 63) if kind == "H" else slice(11, 14)].strip() in ("", solutions[0].details.author):
                    solutions[0] = (_refined if kind == "H" else _with_errors)(solutions[0], line).checked()
                    seen.add(kind)
            elif kind == "I":
                identity = line[60:74].strip()
            elif kind == "F":
                lost.append("focal mechanisms")
            elif kind in " 4" and (reading := _reading(line, solutions[0].time_ns or 0)):
                if _NOT_AN_ONSET.match(reading.label):
                    lost.append("readings of amplitude, coda or azimuth")
                else:
                    readings.append(reading)
        except (ValueError, OverflowError) as error:
            raise OrblineError(f"{path}:{line_number}: {error}; are the Nordic columns out of line?") from None
    entry = solutions[0] if solutions else Entry("")
    lost += ["further magnitudes of an origin"] * (sizes - sum(each.magnitude is not None for each in solutions))
    return entry.with_readings(readings)._replace(
        event_id=path.name if _S_FILE.match(path.name) else identity,
        details=entry.details._replace(identity=identity),
        others=tuple(solutions[1:]),
        lost=tuple(lost),
    )


def _add_hypocentre(solutions: list[Entry], line: str, lost: list[str]) -> None:
    """A later line without a place only carries more magnitudes."""
    try:
        entry = _hypocentre(line).checked()
    except ValueError:
        if not solutions:
            raise
        lost.append("further origins that cannot be read")
        return
    if not solutions or entry.latitude is not None:
        solutions.append(entry)
    elif solutions[0].magnitude is None:
        details = solutions[0].details._replace(magnitude_author=entry.details.magnitude_author)
        solutions[0] = solutions[0]._replace(magnitude=entry.magnitude, magtype=entry.magtype, details=details)


def _sizes(line: str) -> list[tuple[float | None, str, str]]:
    """Value, type and agency."""
    given = ((loose_number(line[at : at + 4]), line[at + 4], line[at + 5 : at + 8].strip()) for at in (55, 63, 71))
    return [(value, MAGTYPES.get(letter, letter.strip()), by) for value, letter, by in given if value is not None]


def _hypocentre(line: str) -> Entry:
    latitude, longitude, depth_km = map(number, (line[23:30], line[30:38], line[38:43]))
    magnitude, magtype, agency = next(iter(_sizes(line)), (None, "", ""))
    flags = ["depth_fixed"] * (line[43] == "F") + ["distant"] * (line[21] == "D")
    details = Details(
        author=line[45:48].strip(),
        rms_s=loose_number(line[51:55]),
        flags=(*flags, *type_flags(EVENT_TYPES.get(line[22], ""))),
        magnitude_author=agency,
    )
    return Entry("", _time_ns(line, line[16:20]), latitude, longitude, depth_km, magnitude, magtype, details=details)


def _refined(entry: Entry, line: str) -> Entry:
    latitude, longitude, depth_km = map(number, (line[23:32], line[33:43], line[44:52]))
    if latitude is None or longitude is None:
        return entry
    details = entry.details._replace(rms_s=loose_number(line[53:59]) or entry.details.rms_s)
    time_ns = _time_ns(line, line[16:22])
    return entry._replace(time_ns=time_ns, latitude=latitude, longitude=longitude, depth_km=depth_km, details=details)


def _with_errors(entry: Entry, line: str) -> Entry:
    columns = (5, 8), (14, 20), (24, 30), (32, 38), (38, 43), (43, 55)
    gap_deg, time_s, north_km, east_km, depth_km, covariance = (loose_number(line[a:b]) for a, b in columns)
    axes = ellipse(east_km, north_km, covariance or 0) if east_km and north_km else (None,) * 3
    errors = uncertainty(*axes, depth_km or None, time_s or None, None)
    return entry._replace(details=entry.details._replace(gap_deg=gap_deg, uncertainty=errors))


def _time_ns(line: str, seconds: str) -> int:
    year = int(line[1:5])
    day = datetime(year + 1900 * (year < 100), int(line[6:8]), int(line[8:10]))
    if not 1824 < day.year < 2115:
        raise ValueError(f"the year {year} is outside 1825 to 2114")
    return from_datetime(day) + _clock_ns(line[11:15], seconds)


def _clock_ns(hour_minute: str, seconds: str) -> int:
    hours, minutes, rest_s = (number(text) or 0 for text in (hour_minute[:2], hour_minute[2:], seconds))
    return to_ns(hours * 3600 + minutes * 60 + rest_s)


def _reading(line: str, origin_ns: int) -> Reading | None:
    # Where the old format has the hour and minute, the new one has part of the phase's name.
    if line[18:22].replace(" ", "").isdigit():
        network, location, code = "", "", line[6:8]
        label, weight, clock, seconds = line[10:14], line[14], line[18:22], line[22:29]
        automatic, polarity = line[15], line[16]
        if weight not in " 012349":  # A long name runs over these columns.
            label, weight, automatic, polarity = line[10:18], line[8], " ", " "
    else:
        network, location, code = line[10:12], line[12:14], line[6:9]
        label, weight, clock, seconds = line[16:24], line[24], line[26:30], line[30:37]
        automatic, polarity = line[25], line[43]
    if seconds.isspace() or line[1:6].isspace():
        return None
    try:
        clock_ns = _clock_ns(clock, seconds)
    except ValueError:
        # A comment that lacks its type has no phase name where a reading has one.
        if first_phase(label):
            raise
        return None
    # After midnight the hour is written as 24 or as 0, so the day is the one that brings it nearest the origin.
    after_ns = (clock_ns - origin_ns + DAY_NS // 2) % DAY_NS - DAY_NS // 2
    used = loose_number(line[68:70])
    return Reading(
        channel_id(network, line[1:6], location, code),
        first_phase(label),
        origin_ns + after_ns,
        weighted=weight != "4" and (bool(used) or bool(first_phase(label))),
        label=label.strip(),
        polarity=_POLARITY.get(polarity, 0),
        manual=automatic != "A",
        residual_s=loose_number(line[63:68]),
        distance_km=loose_number(line[70:75]),
        azimuth_deg=loose_number(line[76:79]),
        weight=_WEIGHTS.get(weight) if used is None else used / 10,
    )
