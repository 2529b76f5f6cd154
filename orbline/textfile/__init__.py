"""The one reader of files that people type or save from spreadsheets. docs/typed-files.md says what it takes."""

from orbline.textfile.decoding import MAX_BYTES, decode_text, peek, read_text
from orbline.textfile.row import Row
from orbline.textfile.table import has_columns, read_table
from orbline.textfile.timestamps import parse_bound, parse_time

__all__ = [
    "MAX_BYTES",
    "Row",
    "decode_text",
    "has_columns",
    "parse_bound",
    "parse_time",
    "peek",
    "read_table",
    "read_text",
]
