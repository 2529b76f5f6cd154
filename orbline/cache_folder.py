"""Chooses where Numba keeps the compiled kernels.

Left alone, it keeps them beside the source and trusts each while its own file is unchanged. An upgrade would then
leave kernels that hold old copies of what they call, and a user who can write neither there nor at home could not
import them at all.
"""

import os
import stat
import sys
import zlib
from pathlib import Path


def choose_cache_folder() -> None:
    """For this process and those that it starts. The user's own NUMBA_CACHE_DIR stands."""
    if not os.environ.get("NUMBA_CACHE_DIR") and (folder := cache_folder(Path(__file__).parent)):
        os.environ["NUMBA_CACHE_DIR"] = str(folder)
        if numba := sys.modules.get("numba"):
            numba.core.config.reload_config()


def cache_folder(package: Path) -> Path | None:
    """None for a checkout, where an edit should not cost the compiling of everything."""
    # The installer's record holds a hash of every file.
    records = sorted(package.parent.glob("orbline-*.dist-info/RECORD"))
    if not records and os.access(package, os.W_OK):
        return None
    name = f"kernels-{zlib.crc32(b''.join(record.read_bytes() for record in records)):08x}"
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    for folder in (package / "__pycache__" / name, home / "orbline" / name):
        if folder.is_absolute() and _can_write(folder):
            return folder
    return _private_folder() / name


def _can_write(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)


def _private_folder() -> Path:
    """Kernels are code, so a folder that someone else could have filled is never used."""
    import tempfile

    folder = Path(tempfile.gettempdir(), f"orbline-cache-{os.getuid()}")
    if _is_private(folder):
        return folder
    return Path(tempfile.mkdtemp(prefix=f"{folder.name}-"))


def _is_private(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return False
    return stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077
