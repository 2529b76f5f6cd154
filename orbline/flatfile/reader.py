"""Reads the rows of one table, by column."""

import contextlib
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import datetime
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from orbline.errors import OrblineError
from orbline.flatfile.schema import MEANINGFUL_NULLS, TABLES, VARIANTS, Field, Row, row_length
from orbline.textfile import parse_time, read_text
from orbline.times import NS, from_datetime

_DAYS = ("%m/%d/%y", "%m/%d/%Y", "%y/%m/%d", "%y-%m-%d", "%b %d,%Y", "%d-%b-%y", "%d%b%y", "%d%b%Y")
_CLOCKS = ("", " %H:%M:%S", " %H:%M", " %H%M%S")


class _Misfit(Exception):
    """Why a line is no row of a layout."""


def read_rows(
    path: Path, table: str, through: str = "lddate", remarks: Counter[str] | None = None
) -> Iterator[tuple[int, Row]]:
    """Each row after its line number. Only the fields up to `through` are read, and need be there.

    `remarks` counts the values that could not be kept.
    """
    remarks = Counter() if remarks is None else remarks
    layouts = _layouts(table, through)
    lines = read_text(path).split("\n")
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            if number == len(lines) and layouts[0].ends_within_lddate(line):
                raise _Misfit("the file ends within this row")
            yield number, _row(line, layouts, remarks)
        except _Misfit as misfit:
            raise OrblineError(
                f"{path}, line {number}: {misfit}; this is not a CSS3.0 {table} row, which has "
                f"{row_length(TABLES[table])} characters (it has {len(line)}): mend it, or convert it to css3.0"
            ) from None


def _row(line: str, layouts: list["_Layout"], remarks: Counter[str]) -> Row:
    spellings = [(line, False)]
    if not line.isascii():
        # Antelope's widths count bytes, and an editor's count letters.
        octets = line.encode().decode("latin-1")
        spellings.insert(0 if len(octets) == layouts[0].length else 1, (octets, True))
    misfits = []
    for layout in layouts:
        for text, in_bytes in spellings:
            try:
                return layout.parse(text, in_bytes, remarks)
            except _Misfit as misfit:
                misfits.append(misfit)
    raise misfits[0]


@cache
def _layouts(table: str, through: str) -> list["_Layout"]:
    return [_Layout(table, layout, through) for layout in (TABLES[table], VARIANTS.get(table)) if layout]


class _Layout:
    def __init__(self, table: str, layout: tuple[Field, ...], through: str) -> None:
        self._table, self._standard, self.length = table, layout is TABLES[table], row_length(layout)
        self._dated = through == "lddate"
        self._fields = layout[: [field.name for field in layout].index(through) + (not self._dated)]
        self._names = [field.name for field in self._fields]
        self._converters = [_converter(field) for field in self._fields]
        self._span = row_length(self._fields)
        # Blanks at the end of a line may have been trimmed, but a number ends at its last column.
        numbers = [at for at, field in enumerate(self._fields, 1) if field.kind != "s"]
        self._shortest = row_length(self._fields[: numbers[-1]]) if numbers else 1
        cells = " ".join(f"(.{{{field.width}}})" for field in self._fields)
        self._match = re.compile(cells + (" (.*)" if self._dated else "()"), re.DOTALL).match

    def ends_within_lddate(self, line: str) -> bool:
        return self._dated and len(line) < self.length and bool(re.fullmatch(r" *-?[\d.]+", line[self._span + 1 :]))

    def parse(self, line: str, in_bytes: bool, remarks: Counter[str]) -> Row:
        if not (found := self._match(line.ljust(self._span + 1))) or len(line) < self._shortest:
            raise _Misfit(self._fault(line))
        *cells, lddate = found.groups()
        if in_bytes:
            cells = [cell.encode("latin-1").decode(errors="replace") for cell in cells]
        try:
            row = dict(
                zip(self._names, [make(c) for make, c in zip(self._converters, cells, strict=True)], strict=True)
            )
        except ValueError:
            raise _Misfit(self._fault(line)) from None
        if self._dated:
            if len(lddate.strip()) > 32:
                raise _Misfit("there is more after lddate")
            try:
                row["lddate"] = _load_date(lddate.strip())
            except OrblineError:
                row["lddate"] = None
                remarks["lddate values that are no date are read as null"] += 1
        return row if self._standard else self._as_standard(row, remarks)

    def _as_standard(self, row: Row, remarks: Counter[str]) -> Row:
        if self._table == "origin" and "etype" in row:
            row |= {"etype": (row["etype"] or "")[:2], "review": None}
            remarks["origin.etype values are cut to two letters"] += 1
        if self._table == "stamag" and row.pop("delta", None) is not None:
            remarks["stamag.delta values have no place"] += 1
        return row

    def _fault(self, line: str) -> str:
        at = 0
        for field, convert in zip(self._fields, self._converters, strict=True):
            cell, at = line[at : at + field.width], at + field.width + 1
            if len(cell) < field.width:
                return f"the row ends at {field.name}"
            if line[at - 1 : at].strip():
                return f"{field.name} overruns its {field.width} columns"
            try:
                convert(cell)
            except ValueError:
                return f"{field.name} is {cell.strip()!r}, not a {'whole ' * (field.kind == 'd')}number"
        return "its columns are out of place"


def _converter(field: Field) -> Callable[[str], Any]:
    null = None if field.name in MEANINGFUL_NULLS else field.null

    def text(cell: str) -> str | None:
        value = cell.strip(" ")
        return None if value == null else value

    def number(cell: str) -> float | None:
        if cell.strip() in ("", "-"):
            return None
        value = int(cell) if field.kind == "d" else float(cell)
        return value if value != null and math.isfinite(value) else None

    # Most cells repeat, and equal ones then share their memory.
    return lru_cache(maxsize=4096)(text if field.kind == "s" else number)


def _load_date(text: str) -> float | None:
    try:
        seconds = float(text)
    except ValueError:
        return None if text in ("", "-") else _spelt_date(text)
    return seconds if abs(seconds) < 9999999999 else None


@lru_cache(maxsize=4096)
def _spelt_date(text: str) -> float:
    """Older programs wrote the day in their own ways, with the month first where that is open to doubt."""
    for form in (day + clock for clock in _CLOCKS for day in _DAYS):
        with contextlib.suppress(ValueError):
            return from_datetime(datetime.strptime(text, form)) / NS
    return parse_time(text) / NS
