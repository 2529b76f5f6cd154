"""CURVE key files. NAME.public and NAME.secret each hold one line of Z85 text."""

import os
import struct
from pathlib import Path

import zmq
from zmq.utils import z85

from orbline.errors import OrblineError


def create(stem: Path) -> tuple[Path, Path]:
    """Write a new pair and return the public and the secret file. An existing key is never replaced."""
    paths = stem.with_name(stem.name + ".public"), stem.with_name(stem.name + ".secret")
    for path in paths:
        if path.exists():
            raise OrblineError(f"{path} exists; choose another name, or delete it to replace the key")
    stem.parent.mkdir(parents=True, exist_ok=True)
    for path, key, mode in zip(paths, zmq.curve_keypair(), (0o644, 0o600), strict=True):
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            file.write(key + b"\n")
    return paths


def read(path: Path) -> bytes:
    """The key in a file, as Z85 text."""
    try:
        key = path.read_bytes().strip()
        if len(z85.decode(key)) == 32:
            return key
    except OSError as error:
        raise OrblineError(f"cannot read the key {path}: {error.strerror}; make one with `orbline keys`") from None
    except (ValueError, KeyError, struct.error):
        pass
    raise OrblineError(f"{path} is not a key file; make one with `orbline keys`")
