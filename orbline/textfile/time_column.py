"""The times of a table, which may be spread over columns, explained by a heading, or settled by another row."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

from orbline.textfile.headings import Column, Vocabulary
from orbline.textfile.quantities import DURATIONS, unit_in
from orbline.textfile.timestamps import SPREADSHEET_REMEDY, DayOrMonth, Moment, offset_ns, parse_moment, unusable
from orbline.textfile.words import folded, plain
from orbline.times import NS

log = logging.getLogger(__name__)

Rows = Callable[[], Iterator[tuple[int, list[str]]]]
_PARTS = Vocabulary(
    {
        "date": ("origin_date", "event_date", "pick_date", "yyyymmdd", "datum", "fecha", "data"),
        "year": ("yr", "yyyy", "jahr"),
        "month": ("mo", "mon", "monat"),
        "day": ("dy", "dd", "tag"),
        "jday": ("julday", "doy", "julian_day", "day_of_year"),
        "hour": ("hr", "hh", "hours", "stunde"),
        "minute": ("min", "mi", "mn", "minutes"),
        "second": ("sec", "ss", "seconds", "secs", "sekunde"),
        "millisecond": ("msec", "milliseconds"),
        "zone": ("time_zone", "tz", "utc_offset"),
    }
)
_UTC = r"\b(?:utc?|gmt|z)\b"
_A_ZONE = r"\b(?:local\w*|lokal\w*|ortszeit|[a-z]{1,3}[sd]t|[a-z]{1,2}[ert]t|mes?z|lt|msk|wib)\b"


def time_parts(header: Sequence[str], time: Column | None) -> dict[str, Column]:
    """The columns that make up the time, or none if the table has no time."""
    parts = {name: columns[0] for name, columns in _PARTS.find(header).items()}
    for index, heading in enumerate(header):
        if folded(heading) == "mm":
            follows_hour = "hour" in parts and parts["hour"].index == index - 1
            parts.setdefault("minute" if follows_hour else "month", Column(index, heading, ""))
    if time:
        parts = {name: each for name, each in parts.items() if each.index != time.index} | {"time": time}
    has_date = "date" in parts or {"year", "jday"} <= parts.keys() or {"year", "month", "day"} <= parts.keys()
    return parts if has_date else {name: parts[name] for name in ("time", "zone") if time and name in parts}


class TimeColumn:
    def __init__(self, path: str, parts: dict[str, Column], rows: Rows) -> None:
        self.columns = parts
        self._path, self._rows = path, rows
        self._said = plain(" ".join(column.qualifier for column in parts.values()))
        self._epoch_unit_ns = int(DURATIONS[unit_in(self._said, DURATIONS) or "s"] * NS)
        order = re.search(r"\b(?:(d)d?\W?m|mm?\W?d)[md]*\W?y", self._said)
        self._day_first = bool(order[1]) if order else None
        self._counts_seconds = self._warned = False

    def text(self, cells: list[str]) -> str:
        """The row's time in one piece."""
        if len(self.columns) == 1 and (only := self.columns.get("time")):
            return cells[only.index].strip() if only.index < len(cells) else ""
        part = {name: cells[each.index].strip() for name, each in self.columns.items() if each.index < len(cells)}
        clock = part.get("time", "")
        if len(clock) > 5 and not re.match(r"\d\d?[:h]|\d\d?\.\d\d\.\d\d(?!\d)|\d{1,6}(?:[.,]\d*)?Z?$", clock):
            return clock
        pieces = [part.get(name, "") for name in (("year", "month", "day") if "day" in part else ("year", "jday"))]
        day = part.get("date") or "-".join(
            piece.zfill(3) if index and "day" not in part else piece for index, piece in enumerate(pieces) if piece
        )
        if not clock:
            clock = ":".join(part[name].zfill(2) for name in ("hour", "minute") if part.get(name))
        elif re.fullmatch(r"\d{4}", clock) and part.get("second"):
            clock = f"{clock[:2]}:{clock[2:]}"
        if re.fullmatch(r"\d\d?:\d\d", clock) and (second := part.get("second")):
            clock += ":" + re.sub(r"^\d?(?!\d)", lambda whole: whole[0].zfill(2), second)
            clock += f".{part['millisecond']:0>3}" if part.get("millisecond") else ""
        # Spreadsheets add midnight to a date.
        return f"{re.sub(r'[ T]0?0:00(:00([.,]0+)?)?Z?$', '', day)} {clock}".strip() if clock else day

    def time_ns(self, cells: list[str], line: int) -> int:
        """Raises ValueError with the whole problem."""
        text = self.text(cells)
        try:
            moment = self._moment(text)
            self._check(text, moment)
            time_ns = moment.time_ns - (0 if moment.has_zone else self._offset_ns(cells))
        except ValueError as error:
            raise ValueError(unusable(text, error)) from None
        if moment.last_part == "minute" and not self._warned:
            self._warned = True
            log.warning(
                "%s:%d: %s has no seconds; if a spreadsheet lost them, %s", self._path, line, text, SPREADSHEET_REMEDY
            )
        return time_ns

    def _moment(self, text: str) -> Moment:
        if len(self.columns) > 1 and re.search(r"^\S{6,} \d{1,5}(?:[.,]\d*)?$", text):
            raise ValueError("its time of day could be seconds or hhmmss; write it as hh:mm:ss")
        try:
            return parse_moment(text, self._day_first, self._epoch_unit_ns)
        except DayOrMonth:
            return parse_moment(text, self._day_is_first)

    def _check(self, text: str, moment: Moment) -> None:
        if moment.last_part == "day" and "time" not in self.columns:
            raise ValueError("there is no time of day; add a column time, or hour, minute and second")
        if moment.last_part == "epoch" and not self._counts_seconds:
            if 20_000 * NS < moment.time_ns < 60_000 * NS and not unit_in(self._said, DURATIONS):
                raise ValueError(f"it looks like a spreadsheet's count of days; {SPREADSHEET_REMEDY}")
            # Times that start near zero are seconds, and so are those that follow.
            self._counts_seconds = abs(moment.time_ns) < 86_400 * NS

    def _offset_ns(self, cells: list[str]) -> int:
        said, zone = self._said, self.columns.get("zone")
        if own := zone and zone.index < len(cells) and plain(cells[zone.index]):
            said = own
        if not said:
            return 0
        if offset := re.search(r"(?:^|utc|gmt) ?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?(?![\d.,])", said):
            return offset_ns(*offset.groups())
        if not re.search(rf"{_UTC}(?! ?[-+]\d)|^0$", said) and (own or re.search(rf"{_A_ZONE}|{_UTC}", said)):
            raise ValueError("it is a local time; give its offset, as in the heading `time (UTC-7)`")
        return 0

    @cached_property
    def _day_is_first(self) -> bool:
        lines: dict[bool, int] = {}
        for line, cells in self._rows():
            found = re.match(r"\D*(\d\d?)[-/ ]+(\d\d?)[-/ ]+\d{4}", self.text(cells))
            if found and max(int(found[1]), int(found[2])) > 12:
                lines.setdefault(int(found[1]) > 12, line)
        if len(lines) == 2:
            raise ValueError(f"line {lines[True]} puts the day first and line {lines[False]} the month; use one order")
        if not lines:
            raise ValueError("either number could be the month; add (dd/mm/yyyy) or (mm/dd/yyyy) to the heading")
        return True in lines
