"""Keeps one band's cuts and correlations on disk, a file for each lane.

The folder's name is a digest of all that the cuts depend on, but for the recordings: the index names those, so that a
later run can do without them. Every file is written whole and has a checksum, and the index is written last. A
correlation's file also names its pairs and its sign. So a run that is killed loses only the step that it was at.
"""

import shutil
import zlib
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

import msgspec
import numpy as np

from orbline.engine import digest
from orbline.errors import OrblineError
from orbline.processing import Processing
from orbline.rundir import write_atomically

from .correlations import PACKED
from .model import Cuts, Lane

_VERSION = 2
"""Raise it whenever the same input would give other files."""
_ARRAYS = {"events": "<i8", "samples": "<f4", "start_ns": "<i8", "arrival_ns": "<i8", "picked": "?", "snr": "<f8"}


class Index(msgspec.Struct, frozen=True):
    fingerprint: str
    """Of the recordings."""
    from_archive: bool
    lanes: list[Lane]
    left_out: dict[str, int]


class _Stored(msgspec.Struct, frozen=True):
    processing: Processing
    shift: int
    pad: int
    channels: tuple[str, ...]
    arrays: dict[str, bytes]


class BandCache:
    """For one process at a time, and its workers."""

    def __init__(self, root: Path, identity: object) -> None:
        self.folder = root / digest((_VERSION, identity)).hex()[:24]
        self.index: Index | None = None
        """None unless the cuts are all there and sound."""
        if body := _read(self.folder / "index"):
            index = msgspec.msgpack.decode(body, type=Index)
            if all(_read(self.folder / f"{at}.cuts") for at in range(len(index.lanes))):
                self.index = index
                self.folder.touch()

    @property
    def lanes(self) -> list[Lane]:
        return self.index.lanes if self.index else []

    def store(self, lanes: Iterable[Cuts], fingerprint: str, from_archive: bool, left_out: Mapping[str, int]) -> None:
        """In place of whatever is there."""
        (self.folder / "index").unlink(missing_ok=True)
        if self.folder.exists():
            shutil.rmtree(self.folder)
        index = Index(fingerprint, from_archive, [], dict(left_out))
        for at, cuts in enumerate(lanes):
            arrays = {name: getattr(cuts, name).astype(kind).tobytes() for name, kind in _ARRAYS.items()}
            stored = _Stored(cuts.processing, cuts.shift, cuts.pad, cuts.channels, arrays)
            _write(self.folder / f"{at}.cuts", msgspec.msgpack.encode(stored))
            index.lanes.append(cuts.lane)
        _write(self.folder / "index", msgspec.msgpack.encode(index))
        self.index = index

    def cuts(self, lane: Lane) -> Cuts:
        stored = msgspec.msgpack.decode(_needed(self._path(lane, "cuts")), type=_Stored)
        arrays = {name: np.frombuffer(stored.arrays[name], kind).copy() for name, kind in _ARRAYS.items()}
        arrays["samples"] = arrays["samples"].reshape(len(stored.channels), -1)
        return Cuts(lane, stored.processing, shift=stored.shift, pad=stored.pad, channels=stored.channels, **arrays)

    def has_peaks(self, lane: Lane, key: str) -> bool:
        return _read(self._path(lane, key)) is not None

    def peaks(self, lane: Lane, key: str) -> np.ndarray:
        return np.frombuffer(_needed(self._path(lane, key)), PACKED)

    def store_peaks(self, lane: Lane, key: str, packed: np.ndarray) -> None:
        _write(self._path(lane, key), packed.tobytes())

    def _path(self, lane: Lane, suffix: str) -> Path:
        return self.folder / f"{self.lanes.index(lane)}.{suffix}"


def trim(root: Path, most_bytes: int, in_use: Collection[Path], key: str) -> None:
    """Deletes the bands longest unused, and then the correlations that are not of `key`, until the rest fits."""
    for leftover in root.glob("*/.*.partial"):
        leftover.unlink()
    total = sum(path.stat().st_size for path in root.glob("*/*"))
    unused = sorted((each for each in root.glob("*/") if each not in in_use), key=lambda each: each.stat().st_mtime)
    spare = [list(folder.iterdir()) for folder in unused]
    spare += [[path] for folder in in_use for path in folder.iterdir() if path.suffix not in ("", ".cuts", f".{key}")]
    for paths in spare:
        if total <= most_bytes:
            break
        for path in paths:
            total -= path.stat().st_size
            path.unlink()
    for folder in unused:
        if not any(folder.iterdir()):
            folder.rmdir()


def _write(path: Path, body: bytes) -> None:
    write_atomically(path, zlib.crc32(body).to_bytes(4) + body)


def _read(path: Path) -> memoryview | None:
    try:
        content = memoryview(path.read_bytes())
    except FileNotFoundError:
        return None
    return content[4:] if content[:4] == zlib.crc32(content[4:]).to_bytes(4) else None


def _needed(path: Path) -> memoryview:
    if (body := _read(path)) is None:
        raise OrblineError(f"{path} was changed or deleted while in use; run the command again")
    return body
