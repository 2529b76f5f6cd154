"""Writes rows at Antelope's widths. Widths count bytes, as they do there."""

import math
import re
from collections import Counter
from typing import Any

from orbline.errors import OrblineError
from orbline.flatfile.schema import TABLES, Field, Row

LABELS = ("algorithm", "vmodel", "staname", "descrip", "insname", "netname", "filter", "srcid")
"""Text that only describes, and is cut if it is too long. All else says what a row is, or where its data are."""
_OLDER_DECIMALS = {"snr": 2, "calib": 6}
_CONTROL = re.compile(r"[\x00-\x1f\x7f\x85\u2028\u2029\ufeff]")
_ROW_NAMES = ("evid", "orid", "arid", "magid", "wfid", "inid", "keyname", "net", "sta", "chan")


def format_row(table: str, row: Row, number: int, shortened: Counter[str]) -> str:
    """Without the newline. `number` is the row's in its file, and `shortened` counts the labels cut, by field."""
    cells = []
    for field in TABLES[table]:
        value = row.get(field.name)
        text = cell(field, value)
        if (size := len(text.encode())) > field.width:
            which = ", ".join(f"{name} {row[name]}" for name in _ROW_NAMES if row.get(name) is not None)
            raise OrblineError(
                f"{table}, row {number} ({which}): {field.name} {value!r:.80} does not fit its {field.width} columns, "
                "so nothing was written; correct it in the database, or export in another format"
            )
        if field.name in LABELS and value and len(value.encode()) > field.width:
            shortened[f"{table}.{field.name}"] += 1
        padding = " " * (field.width - size)
        cells.append(text + padding if field.kind == "s" else padding + text)
    return " ".join(cells)


def cell(field: Field, value: Any) -> str:
    """Without padding. It is wider than the field if it cannot be made to fit."""
    if field.kind == "s":
        text = _CONTROL.sub(" ", field.null if value is None else value).strip(" ")
        return text.encode()[: field.width].decode(errors="ignore").rstrip(" ") if field.name in LABELS else text
    if value is None or not math.isfinite(value):
        value = field.null
    if field.kind == "d":
        return str(value)
    text = f"{value:.{field.digits}{field.kind}}"
    if field.kind == "g" and float(text) != value:
        # Older releases wrote these fields with fixed decimals, which may be more digits.
        older = f"{value:.{_OLDER_DECIMALS[field.name]}f}"
        return older if float(older) == value and len(older) <= field.width else _narrowed(field, value, text)
    return _narrowed(field, value, text)


def _narrowed(field: Field, value: float, text: str) -> str:
    """A large number gives up decimals, as a rate of 1000.0 must."""
    digits = field.digits
    while len(text) > field.width and digits > 0:
        digits -= 1
        text = f"{value:.{digits}{field.kind}}"
    return text


def as_written(field: Field, value: Any) -> Any:
    """What a reader would get back, but for nulls. Values that agree in this are the same in a flat file."""
    text = cell(field, value)
    return text if field.kind in "sd" else float(text)
