"""The substitutions that reach outside the parameter files: to data files, a command or the user."""

import contextlib
import getpass
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from orbline.errors import OrblineError
from orbline.pf import accepted
from orbline.pf.values import MAX_SIZE
from orbline.textfile import read_text

EXEC_TIMEOUT_S = 30


def allowed_by_environment() -> set[str]:
    return set(os.environ.get("ORBLINE_PF_ALLOW", "").lower().replace(",", " ").split())


@contextlib.contextmanager
def forbidden() -> Iterator[None]:
    """Meanwhile the environment allows nothing: trust in one's own files does not extend to those being imported."""
    allowed = os.environ.pop("ORBLINE_PF_ALLOW", None)
    try:
        yield
    finally:
        if allowed is not None:
            os.environ["ORBLINE_PF_ALLOW"] = allowed


def contents(path: Path) -> str:
    return read_text(accepted.source(path), MAX_SIZE).removesuffix("\n")


def find_file(name: str, folders: Sequence[Path]) -> Path:
    for folder in folders:
        if accepted.is_file(folder / name):
            return folder / name
    raise OrblineError(f"needs the file {name}, which is not there")


def find_data_file(name: str, home: Path) -> Path:
    default = os.path.join(os.environ["ANTELOPE"], "data") if os.environ.get("ANTELOPE") else ""
    folders = [home / each for each in os.environ.get("DATAPATH", default).split(os.pathsep) if each]
    try:
        return find_file(name, folders)
    except OrblineError:
        raise OrblineError(f"needs the file {name}; add the folder that holds it to DATAPATH") from None


def command_output(command: str, home: Path) -> str:
    # A file, not a pipe, so that neither a flood of output nor a child left running holds the reader up.
    with tempfile.NamedTemporaryFile() as output:
        try:
            done = subprocess.run(
                command, shell=True, cwd=home, stdin=subprocess.DEVNULL, stdout=output, timeout=EXEC_TIMEOUT_S
            )
        except subprocess.TimeoutExpired:
            raise OrblineError(f"the command did not finish in {EXEC_TIMEOUT_S} s") from None
        if done.returncode:
            raise OrblineError(f"the command failed with exit status {done.returncode}")
        return read_text(output.name, MAX_SIZE).rstrip("\n")


def answer(prompt: str) -> str:
    """Typing is not shown, because the question is usually for a password."""
    try:
        if sys.stdin.isatty():
            return getpass.getpass(f"{prompt} ")
        print(prompt, file=sys.stderr)
        return input()
    except EOFError:
        raise OrblineError("nobody answered") from None
