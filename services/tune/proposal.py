"""The changed parameter files: kept beside the report, shown as a diff, and written when the user says so."""

import difflib
import logging
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import msgspec

from orbline import pf
from orbline.errors import OrblineError
from orbline.pf.layers import SHIPPED
from orbline.rundir import RunDir, replace_file, write_atomically
from orbline.textfile import read_text

log = logging.getLogger(__name__)
Files = Mapping[str, Mapping[str, Any]]


class Change(msgspec.Struct):
    name: str
    before: str
    after: str


def propose(before: Files, after: Files, texts: Mapping[str, str]) -> list[Change]:
    """`texts` are the files as they were when the search began."""
    changes = (Change(name, texts[name], pf.revise(texts[name], before[name], after[name])) for name in before)
    return [change for change in changes if change.before != change.after]


def read_texts(run: RunDir, names: Iterable[str]) -> dict[str, str]:
    return {name: read_text(path) if (path := _path(run, name)).exists() else "" for name in names}


def overridden(run: RunDir, names: Iterable[str]) -> str:
    """Why writing one of these files would not take effect; empty if it would."""
    for name in names:
        own = _path(run, name)
        for last in pf.which(name, run)[-1:]:
            if last != own and last.parent != SHIPPED:
                return f"--apply cannot change {own}, as {last} would override it; make such changes there by hand"
    return ""


def can_apply(run: RunDir, folder: Path) -> bool:
    names = [change.name for change in _load(folder)]
    return bool(names) and not overridden(run, names)


def diff(changes: Iterable[Change]) -> str:
    lines: list[str] = []
    for change in changes:
        old, new = (text.splitlines() for text in (change.before, change.after))
        lines += difflib.unified_diff(old, new, f"a/pf/{change.name}.pf", f"b/pf/{change.name}.pf", lineterm="")
    return "".join(f"{line}\n" for line in lines)


def save(changes: list[Change], folder: Path) -> None:
    write_atomically(folder / "changes.diff", diff(changes).encode())
    write_atomically(_saved(folder), msgspec.json.encode(changes))


def apply(run: RunDir, folder: Path) -> None:
    """Files that hold the new text already are passed over, so an apply that was cut short can be repeated."""
    changes = _load(folder)
    names = [change.name for change in changes]
    if problem := overridden(run, names):
        raise OrblineError(problem)
    texts = read_texts(run, names)
    for change in changes:
        if texts[change.name] not in (change.before, change.after):
            raise OrblineError(
                f"{_path(run, change.name)} has changed since the search began, so nothing is written; "
                f"tune again, or make the changes of {folder / 'changes.diff'} by hand"
            )
    due = [change for change in changes if texts[change.name] == change.before]
    for change in due:
        path = _path(run, change.name)
        newline = "\r\n" if path.exists() and b"\r\n" in path.read_bytes() else "\n"
        backup = replace_file(path, change.after.replace("\n", newline).encode())
        log.info("wrote pf/%s.pf%s", change.name, f"; the old one is {backup.name}" if backup else "")
    if not due:
        log.info("there is nothing to write")


def _load(folder: Path) -> list[Change]:
    try:
        return msgspec.json.decode(_saved(folder).read_bytes(), type=list[Change])
    except FileNotFoundError:
        raise OrblineError(f"{folder} holds no result of a search; name the recordings to tune on") from None
    except msgspec.DecodeError as error:
        raise OrblineError(f"{_saved(folder)} is damaged ({error}); tune again") from None


def _saved(folder: Path) -> Path:
    return folder / "changes.json"


def _path(run: RunDir, name: str) -> Path:
    return run.pf / f"{Path(name).name.removesuffix('.pf')}.pf"
