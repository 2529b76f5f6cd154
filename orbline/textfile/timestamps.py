"""Dates and times as people and programs spell them."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from orbline.errors import OrblineError
from orbline.textfile.words import plain, shown
from orbline.times import EARLIEST_NS, LATEST_NS, NS

SPREADSHEET_REMEDY = "format the column as yyyy-mm-dd hh:mm:ss.000"
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro",
    "february februar fevrier febrero febbraio fevereiro",
    "march marz maerz mrz mars marzo marco",
    "april avril abril aprile",
    "may mai mayo maggio maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_DAY = (
    r"(\d{4}[-/. ]+\d\d?[-/. ]+\d\d?\.?|\d{8}|\d{4}[-:,./ ]\d{3}|\d\d?[-/. ]+\d\d?[-/. ]+\d{4}"
    r"|\d\d?[-/. ]*[a-z]+[-/., ]*\d{4}|[a-z]+[-/. ]*\d\d?[-/, ]+\d{4}|\d{4}[-/. ]*[a-z]+[-/. ]*\d\d?)"
)
_CLOCK = r"(?:(?:[t_:,]|,? | - )(\d\d?):?(\d\d)(?::?(\d\d)(?:[.,](\d*))?)? ?([ap]m)?)?"
_ZONE = r" ?(z|utc?|gmt)? ?(?:([-+])(\d\d?)(?::?(\d\d))?)?(?: utc)?"
_TIME = re.compile(_DAY + _CLOCK + _ZONE, re.ASCII)
_SECONDS = re.compile(r"([-+]?)(\d{1,20})(?:[.,](\d*))?", re.ASCII)
_PACKED = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)(\d{4}|\d{6}(?:[.,]\d+)?)?", re.ASCII)
# Applied in turn to what is not a time as it stands.
_REWRITES = (
    (r"^\d\d?/\d\d?/(\d{4}) \((\d{3})\)", r"\1:\2"),
    (r"^'|^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |(?<=\d)(?:st|nd|rd|th|er)\b|[()]", ""),
    (r" (?:at|of|de|um|a) ", " "),
    (r"([ap])\. ?m\.?", r"\1m"),
    (r"(\d+)[年년] ?(\d+)[月월] ?(\d+)[日일] ?", r"\1-\2-\3 "),
    (r"(\d) ?[h時时] ?(\d\d?) ?(?:min|m|分) ?([\d.,]+) ?[s秒]?", r"\1:\2:\3"),
    (r"^([a-z]+ \d\d?) (\d\d?:\S+(?: \S+)?) (\d{4})$", r"\1 \3 \2"),
    (rf"^{_DAY}(?:[-t_:,]|,? )(\d\d?)([-:. ])(\d\d?)\3(\d\d?)(?!\d)", lambda m: f"{m[1]} {m[2]}:{m[4]:0>2}:{m[5]:0>2}"),
)
_FAULTS = (
    (r"\d\d:\d\d[.,]\d+", f"its date and hour are lost, as when a spreadsheet saves it; {SPREADSHEET_REMEDY}"),
    (r"\d\d?:\d\d.*", "it has no date"),
    (r"\d[.,]\d+e\+?\d+", "a spreadsheet has rounded it; format the column as a number with decimals"),
    (r"\d\d?[-/. ](?:\d\d?|[a-z]+)[-/. ]\d\d(?:\D.*)?", "a year of two digits is ambiguous; write all four"),
    (r".*\d:\d\d.* (?![ap]m$|utc$|gmt$)[a-z]{2,5}", "names of time zones are ambiguous; give an offset, as in -07:00"),
)
_ADVICE = "write it like 2019-07-04T17:33:49.0, or as epoch seconds"
_UNIX_DAY = date(1970, 1, 1).toordinal()


class DayOrMonth(ValueError):
    """As in 04/07/2019."""


class Moment(NamedTuple):
    time_ns: int
    last_part: str
    """The finest that is written: day, minute or second. For a count of seconds: epoch."""
    has_zone: bool


def parse_time(text: str) -> int:
    """Nanoseconds since 1970 from a date and time, UTC unless it has an offset, or from epoch seconds."""
    try:
        return parse_moment(text).time_ns
    except ValueError as error:
        raise OrblineError(unusable(text, error)) from None


def parse_bound(text: str) -> int:
    """A time typed as the start or end of a span, where a bare year is the likelier meaning of four digits."""
    if len(text) == 4 and text.isdecimal():
        raise OrblineError(f"{text} could be a year or epoch seconds; write the whole date, as in {text}-01-01")
    return parse_time(text)


def unusable(text: str, cause: object) -> str:
    return f"{shown(text.strip())} is not a usable time: {cause}"


def parse_moment(text: str, day_first: bool | None = None, epoch_unit_ns: int = NS) -> Moment:
    """Raises ValueError with the cause."""
    if len(text := plain(text)) > 80:
        raise ValueError(_ADVICE)
    if epoch_unit_ns == NS and (packed := _PACKED.fullmatch(text)):
        text = f"{packed[1]}t{packed[2]}" if packed[2] else f"{text[:4]}-{text[4:6]}-{text[6:]}"
    if count := _SECONDS.fullmatch(text):
        size_ns = (int(count[2]) * NS + _fraction_ns(count[3])) * epoch_unit_ns // NS
        moment = Moment(-size_ns if count[1] == "-" else size_ns, "epoch", True)
    else:
        moment = _of_calendar(_TIME.fullmatch(text) or _rewritten(text), day_first)
    if not EARLIEST_NS < moment.time_ns < LATEST_NS:
        raise ValueError("it is outside the years 1824 to 2115" + ("; epochs are in seconds" if count else ""))
    return moment


def offset_ns(sign: str, hours: str, minutes: str | None) -> int:
    return (int(hours) * 60 + int(minutes or 0)) * (-60 if sign == "-" else 60) * NS


def _rewritten(text: str) -> re.Match[str]:
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text).strip()
    if found := _TIME.fullmatch(text):
        return found
    raise ValueError(next((cause for pattern, cause in _FAULTS if re.fullmatch(pattern, text)), _ADVICE))


def _fraction_ns(digits: str | None) -> int:
    return int(digits[:9].ljust(9, "0")) if digits else 0


def _of_calendar(found: re.Match[str], day_first: bool | None) -> Moment:
    day, hour, minute, second, fraction, half, zone, sign, zone_hour, zone_minute = found.groups()
    hours, minutes, seconds = int(hour or 0), int(minute or 0), int(second or 0)
    if hours > (12 if half else 23) or minutes > 59 or seconds > 60:
        raise ValueError("there is no such time of day")
    if half:
        hours = hours % 12 + (12 if half == "pm" else 0)
    time_ns = (_days(day, day_first) * 86400 + hours * 3600 + minutes * 60 + seconds) * NS + _fraction_ns(fraction)
    if sign:
        if hour is None or int(zone_hour) > 14 or int(zone_minute or 0) > 59:
            raise ValueError("write it like 2019-07-04T17:33:49+02:00")
        time_ns -= offset_ns(sign, zone_hour, zone_minute)
    return Moment(time_ns, "second" if second else "minute" if minute else "day", bool(zone or sign))


@lru_cache(maxsize=4096)
def _days(text: str, day_first: bool | None) -> int:
    """Days since 1970."""
    parts = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.findall(r"[a-z]+|\d+", text)
    if len(parts) == 2:
        year, day = map(int, parts)
        if not 1 <= day <= date(year, 12, 31).timetuple().tm_yday:
            raise ValueError(f"{year} has no day {day}")
        return date(year, 1, 1).toordinal() + day - 1 - _UNIX_DAY
    if name := next((part for part in parts if part.isalpha()), None):
        month = _month(name)
        day, year = map(int, sorted((part for part in parts if part != name), key=len))
    elif len(parts[0]) == 4:
        year, month, day = map(int, parts)
    else:
        day, month, year = map(int, parts)
        if day_first is None:
            # Dates written with points put the day first.
            if max(day, month) <= 12 and day != month and "." not in text:
                raise DayOrMonth("either number could be the month; write the date as year-month-day")
            day_first = month <= 12 or "." in text
        if not day_first:
            day, month = month, day
    return date(year, month, day).toordinal() - _UNIX_DAY


def _month(name: str) -> int:
    found = [number for number, names in enumerate(_MONTHS, 1) if f" {name}" in f" {names}"]
    if len(name) < 3 or len(found) != 1:
        raise ValueError(f"{name} is not the name of a month")
    return found[0]
