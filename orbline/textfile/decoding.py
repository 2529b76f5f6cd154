"""From bytes to text, whatever the encoding and the line endings."""

import codecs
import logging
import os
import re
from pathlib import Path

from orbline.errors import OrblineError

log = logging.getLogger(__name__)

MAX_BYTES = 512 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_OTHER_KINDS = (
    (b"PK\x03\x04", "it is a workbook or a zip file; save the sheet as CSV, or unpack it"),
    (b"\xd0\xcf\x11\xe0", "it is a workbook or a document; save it as CSV or plain text"),
    (b"{\\rtf", "it is rich text; save it as plain text"),
    (b"%PDF-", "it is a PDF; copy the table into a CSV"),
)
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


def read_text(path: str | Path, max_bytes: int = MAX_BYTES) -> str:
    """The file's text, with every line ending as a newline and no byte-order mark."""
    content = _content(path, max_bytes)
    if problem := next((problem for mark, problem in _OTHER_KINDS if content.startswith(mark)), None):
        raise OrblineError(f"{path} is not a text file: {problem}")
    if _CONTROL.search(decode_text(content[:8192])):
        raise OrblineError(f"{path} is not a text file; unpack it, or save it as plain text or CSV")
    encoding = _encoding(content)
    try:
        text = _tidied(content.decode(encoding))
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise OrblineError(f"{path} is in {encoding.upper()}, but is cut short or damaged; save it again") from None
        log.warning("%s is not all UTF-8; its other letters are read as Windows-1252", path)
        text = decode_text(content)
    if (at := text.find("\0")) >= 0:
        line = text.count("\n", 0, at) + 1
        raise OrblineError(f"{path}:{line}: a zero byte, so this is not a text file or is damaged; save it again")
    return text


def peek(path: str | Path, max_bytes: int = 8192) -> str:
    """The start of a file as text, to tell its kind by. Empty if it cannot be read, or only once, like a pipe."""
    try:
        if not os.path.isfile(path):
            return ""
        with open(path, "rb") as file:
            return decode_text(file.read(max_bytes))
    except OSError:
        return ""


def decode_text(content: bytes) -> str:
    """As read_text does, but refusing nothing."""
    if (encoding := _encoding(content)) != "utf-8":
        return _tidied(content.decode(encoding, "replace"))
    try:
        return _tidied(content.decode())
    except UnicodeDecodeError:
        # Byte by byte, so that one stray letter does not spoil the rest of a UTF-8 file.
        return _tidied(content.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252))


def _content(path: str | Path, max_bytes: int) -> bytes:
    try:
        with open(path, "rb") as file:
            # A pipe has no size, so what was read is measured too.
            if os.fstat(file.fileno()).st_size <= max_bytes and len(content := file.read(max_bytes + 1)) <= max_bytes:
                return content
    except OSError as error:
        raise OrblineError(f"cannot read {path}: {error.strerror}") from None
    raise OrblineError(f"{path} is larger than the limit of {max_bytes / 2**20:g} MiB")


def _encoding(content: bytes) -> str:
    if marked := next((name for mark, name in _MARKS if content.startswith(mark)), None):
        return marked
    # Digits, separators and Latin letters have zero bytes, whose places give the width and byte order away.
    head = content[:4096]
    zeros = [head[place::4].count(0) for place in range(4)]
    if sum(zeros) * 10 <= len(head):
        return "utf-8"
    if min(zeros[1], zeros[2]) * 8 > len(head):
        return "utf-32-le" if zeros[3] > zeros[0] else "utf-32-be"
    return "utf-16-le" if zeros[1] + zeros[3] > zeros[0] + zeros[2] else "utf-16-be"


def _tidied(text: str) -> str:
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
