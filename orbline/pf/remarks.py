"""Collects, while settings are read, what each key that Orbline does not obey means for the result."""

import contextlib
import re
from collections.abc import Collection, Iterator
from pathlib import Path


class Remarks:
    def __init__(self) -> None:
        self._keys: dict[str, dict[str, dict[str, None]]] = {}
        """By file and meaning, in the order in which they came."""

    def add(self, where: str, key: str, meaning: str) -> None:
        self._keys.setdefault(re.sub(r":\d+$", "", where), {}).setdefault(meaning, {})[key] = None

    def lines(self, only: Collection[Path] | None = None) -> list[str]:
        """A heading for each file, then a line for each meaning, however many grids or bands repeat its keys."""
        lines = []
        for file, meanings in self._keys.items():
            if only is not None and Path(file) not in only:
                continue
            lines.append(f"{Path(file).name}: keys that Orbline does not obey")
            lines += [f"  {', '.join(keys)}: {meaning}" for meaning, keys in meanings.items()]
        return lines


def some(names: Collection[str]) -> str:
    return ", ".join(sorted(names)[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


_open: list[Remarks] = []


@contextlib.contextmanager
def collecting() -> Iterator[Remarks]:
    _open.append(Remarks())
    try:
        yield _open[-1]
    finally:
        _open.pop()


def remark(where: str, key: str, meaning: str) -> None:
    if _open:
        _open[-1].add(where, key, meaning)
