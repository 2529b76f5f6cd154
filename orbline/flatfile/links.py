"""Makes an exported wfdisc lead to its waveforms, which are not copied, within the 64 columns of dir."""

import hashlib
import os
from pathlib import Path

from orbline.flatfile.samples import data_file
from orbline.flatfile.schema import TABLES, Row

_WIDTH = next(field.width for field in TABLES["wfdisc"] if field.name == "dir")


class Links:
    def __init__(self, prefix: Path) -> None:
        self._home = os.path.realpath(prefix.parent)
        self._tables = {os.path.join(self._home, prefix.name + end) for end in ("", *(f".{t}" for t in TABLES))}
        self._dirs: dict[Path, str] = {}
        self.wanted: dict[str, str] = {}
        """From each link to its target."""

    def dir_for(self, folder: Path, row: Row, imported: bool) -> str | None:
        """An imported row keeps its dir if that can be made to lead to the file. `folder` is where the file is."""
        if imported and self._leads(row["dir"] or "", data_file(os.path.join(folder, row["dfile"] or ""))):
            return row["dir"]
        if folder not in self._dirs:
            real = os.path.realpath(folder)
            ways = (way for way in (real, os.path.relpath(real, self._home)) if len(os.fsencode(way)) <= _WIDTH)
            short = f"wf/{hashlib.sha256(os.fsencode(real)).hexdigest()[:12]}"
            self._dirs[folder] = next(ways, short)
            if self._dirs[folder] == short and not os.path.lexists(link := os.path.join(self._home, short)):
                self.wanted[link] = real
        return self._dirs[folder]

    def make(self) -> None:
        for link, target in self.wanted.items():
            os.makedirs(os.path.dirname(link), exist_ok=True)
            os.symlink(target, link)

    def _leads(self, given: str, target: str | None) -> bool:
        if target is None:
            return True
        link = os.path.join(os.path.realpath(os.path.join(self._home, given)), os.path.basename(target))
        if os.path.lexists(link):
            return os.path.realpath(link) == os.path.realpath(target)
        # Nothing is ever made outside the export's folder.
        inside = Path(link).is_relative_to(self._home) and link not in self._tables
        return inside and self.wanted.setdefault(link, target) == target
