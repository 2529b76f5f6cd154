"""Chooses the day files to delete, and the folders that this leaves empty. It deletes nothing itself."""

import os
import shutil
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from orbline import sds

from .settings import HousekeepingSettings


@dataclass
class Choice:
    files: dict[str, str] = field(default_factory=dict)
    """Paths within the tree, oldest first, each with the reason."""
    kept: dict[int, set[str]] = field(default_factory=dict)
    """The channels that remain, by day."""
    horizon: int | None = None
    """Retention may have deleted files of the days before this one, now or in an earlier run."""
    free_bytes: int = 0
    """Once the files are gone."""


def choose(
    root: Path, settings: HousekeepingSettings, today: int, also_going: Iterable[Path], spared: Container[str] = ()
) -> Choice:
    """Whole days, so that no event is left with half its stations. `spared` are real paths."""
    wanted_bytes = settings.min_disk_free
    held = sds.holdings(root) if wanted_bytes or settings.max_days_db else {}
    device = root.stat().st_dev
    free_bytes = shutil.disk_usage(root).free + sum(_gain(path, device) or 0 for path in also_going)
    choice = Choice(kept=held, free_bytes=free_bytes)
    if not held:
        return choice
    # Counting days that have data, and none in the future, keeps the floor whole after an outage or a wrong clock.
    days = sorted(day for day in held if day <= today)
    floor = days[-settings.min_days_db] if wanted_bytes and len(days) >= settings.min_days_db else None
    cutoff = today - settings.max_days_db if settings.max_days_db else None
    choice.horizon = max((day for day in (floor, cutoff) if day is not None), default=None)
    for day in days:
        too_old = cutoff is not None and day < cutoff
        if not too_old and (floor is None or day >= floor or choice.free_bytes >= (wanted_bytes or 0)):
            break
        for channel in sorted(held[day]):
            relative = sds.relative_path(channel, day)
            if os.path.realpath(root / relative) in spared:
                continue
            gain_bytes = _gain(root / relative, device)
            if too_old or gain_bytes is not None:
                choice.files[relative] = "max_days_db" if too_old else "min_disk_free"
                choice.free_bytes += gain_bytes or 0
                held[day].remove(channel)
    return choice


def emptied(root: Path, choice: Choice) -> Iterator[str]:
    """The tree's folders that hold nothing but chosen files, each after those within it."""

    def walk(relative: str) -> Iterator[str]:
        """Yields `relative` last, if it goes."""
        bare = not os.path.ismount(root / relative)
        with os.scandir(root / relative) as entries:
            for entry in sorted(entries, key=lambda entry: entry.name):
                inner = f"{relative}/{entry.name}".lstrip("/")
                if entry.is_dir(follow_symlinks=False) and sds.is_folder(inner):
                    going = list(walk(inner))
                    yield from going
                    bare &= going[-1:] == [inner]
                else:
                    bare &= inner in choice.files
        if bare and relative:
            yield relative

    return walk("")


def _gain(path: Path, device: int) -> int | None:
    """None if deleting it would free nothing on that disk: it is gone, is elsewhere, or has another hard link."""
    try:
        status = path.lstat()
    except FileNotFoundError:
        return None
    return status.st_blocks * 512 if status.st_dev == device and status.st_nlink == 1 else None
