"""The files of an EQcorrscan Tribe, in a tar archive or a folder. They are held in memory, by their bare names."""

import io
import lzma
import tarfile
import time
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, cast

from orbline.errors import OrblineError
from orbline.rundir import write_atomically
from orbline.wavefiles import COMPRESSED

PARAMETERS, CATALOGUE, WAVEFORMS = "template_parameters.csv", "tribe_cat.xml", ".ms"
MOST_BYTES, MOST_FILES = 2**30, 100_000
_LIMITS = f"the limit of {MOST_BYTES >> 30} GiB unpacked, or {MOST_FILES:,} files; split the tribe"


def read_files(path: Path) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    total = 0
    try:
        for count, (name, size, file) in enumerate(_listed(path) if path.is_dir() else _members(path), 1):
            total += size
            if total > MOST_BYTES or count > MOST_FILES:
                raise OrblineError(f"{path} is beyond {_LIMITS}")
            if file and (name in (PARAMETERS, CATALOGUE) or name.endswith(WAVEFORMS)):
                if name in files:
                    raise OrblineError(f"{path} holds {name!r:.80} twice; give one tribe at a time")
                files[name] = file.read(size)
    except (OSError, EOFError, ValueError, RecursionError, tarfile.TarError, zlib.error, lzma.LZMAError) as error:
        if reason := getattr(error, "strerror", None):
            raise OrblineError(f"cannot read {path}: {reason}") from None
        raise OrblineError(f"{path} is damaged, or no .tgz archive ({error}); save it with Tribe.write") from None
    if PARAMETERS not in files:
        raise OrblineError(f"{path} is no Tribe: it lacks {PARAMETERS}; save one with EQcorrscan's Tribe.write")
    return files


def write_files(path: Path, files: Iterable[tuple[str, bytes]]) -> None:
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz", compresslevel=1) as archive:
        for name, content in files:
            member = tarfile.TarInfo(f"tribe/{name}")
            member.size, member.mtime = len(content), int(time.time())
            archive.addfile(member, io.BytesIO(content))
    try:
        write_atomically(path.absolute(), packed.getvalue())
    except OSError as error:
        raise OrblineError(f"cannot write {path}: {error.strerror}") from None


def _listed(folder: Path) -> Iterator[tuple[str, int, IO[bytes] | None]]:
    for path in filter(Path.is_file, folder.iterdir()):
        with path.open("rb") as file:
            yield path.name, path.stat().st_size, file


def _members(path: Path) -> Iterator[tuple[str, int, IO[bytes] | None]]:
    """Links and devices come without content."""
    if path.exists() and not path.is_file():
        raise OrblineError(f"{path} is not a regular file; save the tribe to one")
    with path.open("rb") as file:
        head = file.read(3)
    if head.startswith(b"\x80") or path.suffix == ".pkl":
        raise OrblineError(f"{path} is a pickle, which could run any code; save it as .tgz with Tribe.write")
    with (
        COMPRESSED.get(head, open)(path, "rb") as unpacked,
        tarfile.open(fileobj=cast(IO[bytes], _Bounded(unpacked, path)), mode="r|") as archive,
    ):
        for member in archive:
            content = archive.extractfile(member) if member.isfile() else None
            yield member.name.rpartition("/")[2], max(member.size, 0), content


class _Bounded:
    """Counts also what tarfile reads for itself, such as a long name."""

    def __init__(self, file: IO[bytes], path: Path) -> None:
        self._file, self._path = file, path

    def read(self, size: int) -> bytes:
        if self._file.tell() > MOST_BYTES:
            raise OrblineError(f"{self._path} is beyond {_LIMITS}")
        return self._file.read(size)
