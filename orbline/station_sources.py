"""Tells what kind of station file a path is, by its content, and which files are read with it."""

import gzip
import re
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Literal, NamedTuple

from orbline import css_sites, pyrocko, seisan
from orbline.errors import OrblineError
from orbline.flatfile import descriptor
from orbline.station_table import is_station_table
from orbline.textfile import MAX_BYTES

KINDS = "StationXML, dataless SEED, RESP, FDSN text, CSS3.0 tables, SEISAN's STATION0.HYP, Pyrocko's or a station CSV"
Kind = Literal["obspy", "resp", "css", "seisan", "pyrocko", "table"]
_HEAD_BYTES = 1 << 16
_GZIP = b"\x1f\x8b"
_SEED = re.compile(r"\d{6}V[ *]0(?:05|08|10)")
_XML = re.compile(r"<(?:\w+:)?(?:FDSNStationXML|xseed|inventory)\b", re.IGNORECASE)
_FDSN_TEXT = re.compile(r"#?\s*net\w*\s*\|\s*sta\w*\s*\|(?:[^|\n]*\|){5}", re.IGNORECASE)


class Source(NamedTuple):
    kind: Kind
    files: tuple[Path, ...]
    """One, but for CSS3.0, where the site table comes first, and for RESP."""

    @property
    def path(self) -> Path:
        return self.files[0]


def find_sources(paths: Iterable[Path]) -> list[Source]:
    """In the order given, with a folder's files by name. All RESP files make one source, which comes last."""
    found = []
    for path in paths:
        if not path.is_dir() or descriptor.is_database(path):
            found.append(source_of(path))
        elif inside := [source_of(each) for each in _files_in(path) if holds_stations(each)]:
            found += inside
        else:
            raise OrblineError(f"the folder {path} holds no station files; give {KINDS}")
    responses = tuple(source.path for source in found if source.kind == "resp")
    return [source for source in found if source.kind != "resp"] + [Source("resp", responses)] * bool(responses)


def source_of(path: Path) -> Source:
    """What is not recognised goes to the likeliest reader, which says what is wrong with it."""
    if descriptor.is_database(path):
        database = descriptor.find_database(path)
        if database.table("site") is None:
            raise OrblineError(f"the database {database.prefix} has no site table; name one that has, or mend dbpath")
        return Source("css", tuple(filter(None, map(database.table, css_sites.TABLES))))
    head = _head(path)
    if kind := _kind(path, head):
        return Source(kind, (path,))
    if path.suffix == ".site" and not is_station_table(path):
        return Source("css", (path, *css_sites.companions(path)))
    named = any("lat" in line and "lon" in line for line in head.lower().splitlines()[:20])
    is_table = not head.startswith("<") and (named or path.suffix.lower() in (".csv", ".tsv") or is_station_table(path))
    return Source("table" if is_table else "obspy", (path,))


def holds_stations(path: Path) -> bool:
    """Whether it is a station file, or a folder of nothing else. A database holds more, and does not count."""
    if path.is_dir():
        return bool(files := _files_in(path)) and all(map(holds_stations, files))
    try:
        return path.is_file() and bool(_kind(path, _head(path)) or is_station_table(path))
    except OrblineError:
        return False


def copies_of(source: Source) -> dict[str, bytes]:
    """What to write, by suffix, for files of one name to say the same. The first is the one to read."""
    if source.kind == "resp":
        return {".resp": "".join(as_ascii(content_of(path)).strip("\n") + "\n" for path in source.files).encode()}
    return {path.suffix: path.read_bytes() for path in source.files}


def content_of(path: Path, most_bytes: int | None = None) -> bytes:
    """Unpacked: the whole file, or its opening."""
    try:
        with path.open("rb") as file:
            packed = file.peek(2).startswith(_GZIP)
            content = (gzip.GzipFile(fileobj=file) if packed else file).read(most_bytes or MAX_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise OrblineError(f"the station file {path} is damaged or cut short: {error}") from None
    except OSError as error:
        raise OrblineError(f"cannot read the station file {path}: {error.strerror}") from None
    if len(content) > MAX_BYTES:
        raise OrblineError(f"{path} is larger than the limit of {MAX_BYTES >> 20} MiB; split it by network")
    if not content.strip():
        raise OrblineError(f"the station file {path} is empty")
    return content


def as_ascii(content: bytes) -> str:
    """Whatever its encoding and line ends. Other letters are not kept."""
    text = content.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").decode("ascii", "replace")
    return text.replace("\ufffd", "?").replace("\r\n", "\n").replace("\r", "\n")


def _head(path: Path) -> str:
    return as_ascii(content_of(path, _HEAD_BYTES)).lstrip("\n")


def _kind(path: Path, head: str) -> Kind | None:
    """Of the formats that have a sure sign."""
    if head.lstrip().startswith("<"):
        # SeisComP's XML may hold events beside its inventory.
        return "obspy" if _XML.search(head) else None
    if _SEED.match(head) or _FDSN_TEXT.match(head.lstrip()):
        return "obspy"
    if re.search(r"(?m)^B050F03", head):
        return "resp"
    if seisan.is_station_file(head):
        return "seisan"
    return "pyrocko" if pyrocko.kind_of(path) == "stations" else None


def _files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith("."))
