"""The cells of a table as text, numbers and times."""

import math
from collections.abc import Mapping, Sequence

from orbline.errors import OrblineError
from orbline.textfile import quantities
from orbline.textfile.headings import Column
from orbline.textfile.quantities import DIRECTIONS, DecimalMarks
from orbline.textfile.time_column import Rows, TimeColumn
from orbline.textfile.words import folded, shown, words

_EMPTY = frozenset(("", "-", "--", "\u2013", "\u2014", "nan", "na", "n/a", "#n/a", "null", "none"))


class NumberColumn:
    def __init__(self, name: str, column: Column, wanted: str, header: Sequence[str], marks: DecimalMarks) -> None:
        """`wanted` is the unit of the name, if it has one. Raises ValueError if that of the heading is unknown."""
        self._name, self._wanted, self._marks = name, wanted, marks
        self._unit, self._direction, self.further = wanted, "", []
        if name in DIRECTIONS:
            self._direction = quantities.direction_in(column.qualifier)
            self.further = _rest_of_angle(name, column, header)
            if self._direction in ("rad", "radians", "m", "km"):
                raise ValueError(f"the column {column.heading} is not in degrees; convert it")
        elif wanted and quantities.without_remarks(column.qualifier):
            units = quantities.units_like(wanted)
            if not (unit := quantities.unit_in(column.qualifier, units)):
                raise ValueError(f"the unit of the column {column.heading} is not known; give {', '.join(units)}")
            self._unit = unit
        self._is_as_written = self._unit == wanted and self._direction not in ("s", "south", "w", "west")

    def value(self, text: str) -> float:
        """Raises ValueError with the cause."""
        is_angle = self._name in DIRECTIONS
        if self._is_as_written and "_" not in text and (is_angle or text[-4:-3] != "." or self._marks.point_is_decimal):
            try:
                return float(text)
            except ValueError:
                pass
        if is_angle:
            return quantities.parse_angle(text, self._name, self._direction)
        return quantities.parse_number(text, self._marks, self._unit, self._wanted)


def _rest_of_angle(name: str, column: Column, header: Sequence[str]) -> list[int]:
    """The columns right after the degrees that hold the minutes, the seconds and the side."""
    sides = "".join(DIRECTIONS[name])
    endings = "min", "minutes", "sec", "seconds", sides, sides[::-1], "hem", "hemisphere", "dir"
    known = {stem + ending for stem in (name, name[:3], name[:4]) for ending in endings} | {sides}
    end = column.index + 1
    while end < len(header) and folded(header[end]) in known:
        end += 1
    return list(range(column.index + 1, end))


class Layout:
    """What the rows of a table share. How a column is read is worked out when it is first asked for."""

    def __init__(
        self,
        path: str,
        line: int,
        header: Sequence[str],
        columns: Mapping[str, Column],
        units: Mapping[str, str],
        time_parts: dict[str, Column],
        marks: DecimalMarks,
        rows: Rows,
    ) -> None:
        self.path, self.columns, self.units = path, columns, units
        self._line, self._header, self._marks, self._rows = line, header, marks, rows
        self._numbers: dict[str, NumberColumn] = {}
        self.times = {"time": TimeColumn(path, time_parts, rows)} if time_parts else {}

    def numbers(self, name: str) -> NumberColumn:
        if name not in self._numbers:
            try:
                self._numbers[name] = NumberColumn(
                    name, self.columns[name], self.units[name], self._header, self._marks
                )
            except ValueError as error:
                raise OrblineError(f"{self.path}:{self._line}: {error}") from None
        return self._numbers[name]

    def time_column(self, name: str) -> TimeColumn:
        if name not in self.times:
            self.times[name] = TimeColumn(self.path, {"time": self.columns[name]}, self._rows)
        return self.times[name]


class Row:
    """One line of a table. Columns go by their canonical names."""

    __slots__ = ("_cells", "_layout", "line")

    def __init__(self, layout: Layout, cells: list[str], line: int) -> None:
        self._layout = layout
        self._cells = cells
        self.line = line

    @property
    def where(self) -> str:
        return f"{self._layout.path}:{self.line}"

    def text(self, name: str) -> str:
        """Empty when the cell is blank or the file has no such column. `time` comes in one piece."""
        if name == "time" and name in self._layout.times:
            return self._layout.times[name].text(self._cells)
        column = self._layout.columns.get(name)
        return self._cells[column.index].strip() if column and column.index < len(self._cells) else ""

    def number(self, name: str) -> float:
        """In the unit that the name ends in, whichever the file uses. Latitude and longitude are north and east."""
        if (value := self.optional_number(name)) is None:
            text = self.text(name)
            raise self._error(name, f"{shown(text)} is not a finite number" if text else "is empty, and needs a number")
        return value

    def optional_number(self, name: str) -> float | None:
        """None for an empty cell, or one such as NaN or NA."""
        if (text := self.text(name)).lower() in _EMPTY:
            return None
        column = self._layout.numbers(name)
        if column.further:
            text = " ".join([text, *(self._cells[index] for index in column.further if index < len(self._cells))])
        try:
            value = column.value(text)
        except ValueError as error:
            raise self._error(name, str(error)) from None
        if not math.isfinite(value):
            raise self._error(name, f"{shown(text)} is not a finite number")
        return value

    def has_unit(self, name: str) -> bool:
        """Whether the heading or the cell says which unit the number is in."""
        if not (column := self._layout.columns.get(name)):
            return False
        in_name = self._layout.units[name] in words(column.heading)
        return in_name or bool(quantities.without_remarks(column.qualifier)) or self.text(name)[-1:].isalpha()

    def plain_text(self, name: str) -> str:
        """Without the apostrophe that keeps a spreadsheet from running it."""
        text = self.text(name)
        return text[1:] if text.startswith(("'=", "'+", "'-", "'@")) else text

    def loose_number(self, name: str, lowest: float = 0) -> float | None:
        """For a detail that must not cost the file: None also if it cannot be read, or is below `lowest`."""
        try:
            value = self.optional_number(name)
        except OrblineError:
            return None
        return value if value is not None and value >= lowest else None

    def time_ns(self, name: str) -> int:
        """The column `time` takes in those of its date, or of its year to second."""
        if name not in self._layout.columns:
            raise self._error(name, "is missing, and needs a time")
        try:
            return self._layout.time_column(name).time_ns(self._cells, self.line)
        except ValueError as error:
            raise self._error(name, str(error)) from None

    def _error(self, name: str, problem: str) -> OrblineError:
        column = self._layout.columns.get(name)
        return OrblineError(f"{self.where}: column {column.heading if column else name}: {problem}")
