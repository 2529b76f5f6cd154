"""Each task's counts of what it dropped, kept in files so that they can be read after it has gone."""

from collections.abc import Mapping
from pathlib import Path

import msgspec

from orbline.rundir import RunDir, write_atomically


def _path(run: RunDir, task: str) -> Path:
    return run.state / f"{task}.dropped"


def publish(run: RunDir, task: str, counts: Mapping[str, int]) -> None:
    write_atomically(_path(run, task), msgspec.json.encode(dict(counts), order="sorted"))


def published(run: RunDir, task: str) -> dict[str, int]:
    try:
        return msgspec.json.decode(_path(run, task).read_bytes(), type=dict[str, int])
    except (FileNotFoundError, msgspec.DecodeError):
        return {}


def clear(run: RunDir, task: str) -> None:
    _path(run, task).unlink(missing_ok=True)
