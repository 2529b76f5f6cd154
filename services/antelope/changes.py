"""Gathers an import's changes to a run folder, tries them, and makes all of them or none."""

import contextlib
import logging
import tempfile
from collections.abc import Iterator, Mapping
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

from orbline import pf
from orbline.errors import OrblineError
from orbline.pf import accepted, remarks
from orbline.rundir import RunDir, replace_file
from orbline.textfile import read_text

from ..checking import check_run


class Changes:
    def __init__(self, run: RunDir) -> None:
        self.run = run
        self.said: list[str] = []
        self._contents: dict[Path, bytes] = {}
        self._sources: dict[Path, Path] = {}

    def copy(self, source: Path, name: str) -> None:
        """Into pf/, byte for byte."""
        self._contents[self.run.pf / name], self._sources[self.run.pf / name] = source.read_bytes(), source

    def write(self, name: str, text: str) -> None:
        self._contents[self.run.pf / name] = text.encode()

    def has(self, name: str) -> bool:
        return self.run.pf / name in self._contents

    def copies(self, source: Path) -> bool:
        return any(each.samefile(source) for each in self._sources.values())

    def text(self, name: str) -> str:
        """Of a file in pf/, as it will be."""
        with self._in_force():
            return read_text(accepted.source(self.run.pf / name)) if accepted.is_file(self.run.pf / name) else ""

    def values(self, name: str) -> dict[str, Any]:
        """As they will be."""
        with self._in_force():
            values: dict[str, Any] = pf.plain(pf.load(name, self.run))
        return values

    def set(self, name: str, values: Mapping[str, Any]) -> None:
        """Changes top-level keys, and keeps the file's other lines and comments."""
        before = self.text(f"{name}.pf")
        if (after := pf.revise(before, self.values(name), values)) != before:
            self.write(f"{name}.pf", after)

    def make(self) -> list[str]:
        """Returns the summary."""
        with remarks.collecting() as unobeyed, heard_warnings() as warnings, self._in_force():
            self._require_effect()
            errors = check_run(self.run)
        if errors:
            with heard_warnings():
                # An import need not mend what was wrong with files that it leaves alone.
                old = [e for e in check_run(self.run) if not any(str(path) in e for path in self._contents)]
            if new := [self._renamed(error) for error in dict.fromkeys(errors) if error not in old]:
                raise OrblineError("\n".join([*new, "nothing was imported"]))
            warnings += errors
        warnings = [f"warning: {line}" for line in dict.fromkeys(warnings)]
        return [*self._write(), *self.said, *unobeyed.lines(self._contents), *warnings]

    def _require_effect(self) -> None:
        for path in (path for path in self._contents if path.suffix == ".pf" and path.parent == self.run.pf):
            if (last := pf.which(path.stem, self.run)[-1]) != path:
                remedy = "move it away" if last.parent == self.run.pf else "take its folder out of PFPATH"
                raise OrblineError(f"{last} would override {path}, so nothing was imported; {remedy}")

    def _renamed(self, message: str) -> str:
        """Points at the file that the user has to mend."""
        for path, source in self._sources.items():
            message = message.replace(f"{path}:", f"{source}:")
        return message

    def _write(self) -> list[str]:
        lines, done = [], []
        try:
            for path, content in self._contents.items():
                label = f"pf/{path.relative_to(self.run.pf)}"
                label += f" from {self._sources[path].name}" if path in self._sources else ""
                if path.exists() and path.read_bytes() == content:
                    lines += [f"{label}: there already"] * (path in self._sources)
                    continue
                done.append((path, backup := replace_file(path, content)))
                lines.append(f"{label}: " + (f"written; the old one is {backup.name}" if backup else "written"))
        except OSError as error:
            for written, backup in done:
                backup.replace(written.resolve()) if backup else written.unlink()
            raise OrblineError(f"cannot write {path}: {error.strerror}; nothing was imported") from None
        return lines

    @contextlib.contextmanager
    def _in_force(self) -> Iterator[None]:
        with tempfile.TemporaryDirectory() as folder:
            stand_ins = {path: Path(folder, f"{number}{path.suffix}") for number, path in enumerate(self._contents)}
            for path, stand_in in stand_ins.items():
                stand_in.write_bytes(self._contents[path])
            try:
                with accepted.trying(stand_ins):
                    yield
            except OrblineError as error:
                raise OrblineError(self._renamed(str(error))) from None


@contextlib.contextmanager
def heard_warnings() -> Iterator[list[str]]:
    """Keeps what is logged from the screen. The list has the warnings once the block is over."""
    logger, handler = logging.getLogger("orbline"), BufferingHandler(1 << 30)
    heard: list[str] = []
    usual = logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [handler], False
    try:
        yield heard
    finally:
        logger.handlers, logger.propagate = usual
        heard += [record.getMessage() for record in handler.buffer if record.levelno >= logging.WARNING]
