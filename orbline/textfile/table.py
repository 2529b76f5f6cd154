"""Finds the header and the rows of a table among whatever else its file holds."""

import csv
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from orbline.errors import OrblineError
from orbline.textfile.decoding import peek, read_text
from orbline.textfile.headings import Column, Vocabulary, is_qualifier
from orbline.textfile.quantities import DecimalMarks
from orbline.textfile.row import Layout, Row
from orbline.textfile.time_column import time_parts
from orbline.textfile.words import folded, shown, words

log = logging.getLogger(__name__)

MAX_COLUMNS = 1000
_HEADER_LINES = 200
_HEADER_CHARACTERS = 1 << 16
_DELIMITERS = ",;\t|"
_SPACES = " "
_RULE = re.compile(r"[-=:+|\s]*|```\w*")
_COMMENT = re.compile(r" *#(?!(?:[¡¿]?[A-Z/0]+[!?]|N/[AD])[,;\t|])")
"""A row that starts with a spreadsheet's error, such as #DIV/0! or #N/A, is no comment."""


class _Header(NamedTuple):
    cells: list[str]
    delimiter: str
    line: int
    end: int
    """Where in the text the rows start."""
    is_comment: bool


def read_table(path: str | Path, columns: Mapping[str, Sequence[str]], required: Sequence[str]) -> Iterator[Row]:
    """The rows of a CSV file. `columns` gives each canonical name its other spellings, the best first.

    Spellings need not differ in case, punctuation or unit: `depth_km` finds and converts `Depth [m]`.
    """
    text, vocabulary = read_text(path), Vocabulary({**dict.fromkeys(required, ()), **columns})
    header = _find_header(str(path), text, vocabulary, required)
    where = f"{path}:{header.line}"
    if len(header.cells) > MAX_COLUMNS:
        raise OrblineError(f"{where}: {len(header.cells)} columns are more than the limit of {MAX_COLUMNS} columns")
    headings, skipped = _with_units(header.cells, next(_rows(str(path), text, header), (0, []))[1])
    found, parts = _columns(headings, vocabulary)
    for name, (first, *others) in found.items():
        if others and folded(first.heading) == folded(others[0].heading):
            raise OrblineError(f"{where}: there are two columns called {first.heading}; remove one")
        if others:
            raise OrblineError(f"{where}: both {first.heading} and {others[0].heading} could be {name}; remove one")
    chosen = {name: each[0] for name, each in found.items()}
    if missing := [name for name in required if name not in chosen]:
        raise OrblineError(f"{where}: the units under the header do not fit {', '.join(missing)}")
    used = {column.index for column in (*chosen.values(), *parts.values())}
    for heading in (heading for index, heading in enumerate(headings) if index not in used):
        if (meant := vocabulary.likely_meant(heading)) and meant not in chosen:
            log.warning("%s: the column %s is not read; if it is %s, call it so", where, shown(heading), meant)
    rows = partial(_rows, str(path), text, header)
    marks = DecimalMarks(text[header.end - 1 :], header.delimiter)
    layout = Layout(str(path), header.line, headings, chosen, vocabulary.units, parts, marks, rows)
    return (Row(layout, cells, line) for line, cells in islice(rows(), skipped, None))


def has_columns(path: str | Path, columns: Mapping[str, Sequence[str]], required: Sequence[str]) -> bool:
    """Whether read_table would find its header. Only the start of the file is read."""
    vocabulary = Vocabulary({**dict.fromkeys(required, ()), **columns})
    try:
        _find_header(str(path), peek(path, 4 * _HEADER_CHARACTERS), vocabulary, required)
    except OrblineError:
        return False
    return True


def _columns(headings: Sequence[str], vocabulary: Vocabulary) -> tuple[dict[str, list[Column]], dict[str, Column]]:
    """Those that fit each name, and the parts of the time."""
    found = vocabulary.find(headings)
    parts = time_parts(headings, found.get("time", [None])[0]) if "time" in vocabulary.spellings else {}
    if parts:
        found.setdefault("time", [next(iter(parts.values()))])
    return found, parts


def _find_header(path: str, text: str, vocabulary: Vocabulary, required: Sequence[str]) -> _Header:
    """The first line that names every required column. A comment, or words between spaces, count as a last resort."""
    fallbacks, nearest = [], None
    for header in _possible_headers(text):
        found = _columns(header.cells[: MAX_COLUMNS + 1], vocabulary)[0]
        missing = [name for name in required if name not in found]
        if found and not missing:
            if not header.is_comment and header.delimiter != _SPACES:
                return header
            fallbacks.append(header)
        elif not header.is_comment and (nearest is None or len(missing) < len(nearest[0])):
            nearest = missing, header.cells
    if fallbacks:
        return min(fallbacks, key=lambda header: (header.delimiter == _SPACES, header.is_comment, -header.line))
    if nearest is None:
        raise OrblineError(f"{path} is empty; it needs a header line with {', '.join(required)}")
    limit = (
        f" within the first {_HEADER_LINES} lines" if text.count("\n", 0, _HEADER_CHARACTERS) > _HEADER_LINES else ""
    )
    raise OrblineError(
        f"{path} has no column {', '.join(nearest[0] or vocabulary.spellings)}; its header line must name "
        f"{', '.join(required)}{limit}, and the nearest is {shown(','.join(nearest[1]), 100)}"
    )


def _possible_headers(text: str) -> Iterator[_Header]:
    lines, delimiters = list(islice(_lines(text[:_HEADER_CHARACTERS], 0), _HEADER_LINES)), _DELIMITERS
    start = 0
    for index, line in enumerate(lines):
        before, start = start, start + len(line)
        if declared := re.match(r'(?i)"?sep=([^"\n])', line):
            delimiters = declared[1]
        elif line.strip():
            is_comment = line.lstrip().startswith("#")
            present = [each for each in delimiters if each in line.strip()]
            for delimiter in present or delimiters[0]:
                # A spreadsheet's heading may have a line break in it.
                reader = csv.reader(lines[index : index + 10], delimiter=delimiter, skipinitialspace=True)
                cells = [" ".join(cell.split()) for cell in next(reader)]
                end = before + sum(map(len, lines[index : index + reader.line_num]))
                yield _Header(cells, delimiter, index + reader.line_num, end, is_comment)
            if not present or present == ["\t"]:
                cells = re.findall(r"[^\s(\[]+(?: ?[(\[][^)\]]*[)\]])?", line.lstrip("# \t"))
                yield _Header(cells, _SPACES, index + 1, start, is_comment)


def _with_units(headings: list[str], cells: list[str]) -> tuple[list[str], int]:
    """The headings with the units that the first row gives, and 1 if it is such a row."""
    cells = [cell.strip() for cell in cells]
    if not any(map(is_qualifier, cells)) or any(re.match(r"[-+\u2212]?[.,]?\d", cell) for cell in cells):
        return headings, 0
    merged = list(headings)
    for index, cell in enumerate(cells[: len(headings)]):
        if is_qualifier(cell) and not set(words(cell)) <= set(words(headings[index])):
            merged[index] += f" ({cell.strip('()[]{}')})"
    return merged, 1


def _lines(text: str, start: int) -> Iterator[str]:
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        yield text[start:end]
        start = end


def _rows(path: str, text: str, header: _Header) -> Iterator[tuple[int, list[str]]]:
    """The line number and the cells of each."""
    # Comments become blank lines before the CSV reader sees them, so that a quote in one opens nothing.
    lines = ("\n" if _COMMENT.match(line) else line for line in _lines(text, header.end))
    if header.delimiter == _SPACES:
        lines = (" ".join(line.split()) for line in lines)
    reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True)
    width, line = len(header.cells), header.line + 1
    try:
        for cells in reader:
            start, line = line, header.line + reader.line_num + 1
            if _RULE.fullmatch("".join(cells)) or (
                cells[0].strip() == header.cells[0] and list(map(str.strip, cells)) == header.cells
            ):
                continue
            if len(cells) != width and (problem := _misfit(cells, header)):
                raise OrblineError(f"{path}:{start}: {len(cells)} values under {width} column names; {problem}")
            if line - start > 1 and any(cell.count(header.delimiter) >= max(width - 1, 1) for cell in cells):
                raise OrblineError(f"{path}:{start}: a quote is not closed, and swallows the following rows")
            yield start, cells
    except csv.Error as error:
        raise OrblineError(f"{path}:{line}: {error}; look for a quote that is not closed") from None


def _misfit(cells: list[str], header: _Header) -> str:
    if header.delimiter == _SPACES:
        return "where spaces part the columns, no value may be empty or hold one; use commas"
    if "".join(cells[len(header.cells) :]).strip():
        return f"put quotes round a value that holds {header.delimiter!r}"
    return ""
