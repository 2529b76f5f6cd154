"""Recognises which of Antelope's programs a parameter file is for, by its keys."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from orbline import pf
from orbline.errors import OrblineError
from orbline.pf import layers
from orbline.pf.expand import Expander
from orbline.rundir import RunDir

_TELLING_KEYS = {
    "rtexec": ("Processes",),
    "orbassoc": ("grid_params",),
    "orbevproc": ("event_processes", "mlrichter_params"),
    "orb2dbt": ("assoc_method", "assoc_screen_old", "author_priority"),
    "orbserver": ("ringsize",),
    "orb2db": ("preferred_waveform_file_range",),
    "rtdbclean": ("max_days_db",),
}
KINDS = "orbdetect, orbassoc, ttgrid, orbevproc, orb2dbt, orbserver, orb2db, rtdbclean or rtexec"


@dataclass(frozen=True)
class Source:
    path: Path
    kind: str
    """The program's name. Empty for any other program's file."""
    written: pf.Map
    """Without its substitutions made."""

    @classmethod
    def read(cls, path: Path) -> "Source":
        written = layers.merge([path])
        return cls(path, _kind(written, path.name), written)

    def values(self, *keys: str) -> pf.Map:
        """Of those keys, or of all, with substitutions made among the file's neighbours."""
        chosen = pf.Map({key: self.written[key] for key in keys if key in self.written}, str(self.path))
        values: pf.Map = self.value_of(chosen if keys else self.written)
        return values

    def value_of(self, entry: Any) -> Any:
        folder = self.path.absolute().parent
        return Expander(RunDir(folder.parent if folder.name == "pf" else folder), ()).expand(entry, (self.written,))

    def members(self, key: str) -> list[str]:
        """The names in an &Arr."""
        value = self.written.get(key)
        return list(value) if isinstance(value, Mapping) else []


def _kind(top: pf.Map, name: str) -> str:
    bands = [band for band in top.get("bands", ()) if isinstance(band, Mapping)]
    if "bands" in top or "netstachanlocs" in top:
        triggers = any("sta_twin" in each or "threshoff" in each for each in (top, *bands))
        if triggers or name.startswith(("orbdetect", "dbdetect")):
            return "orbdetect"
    grids = top.get("grids")
    if isinstance(grids, Mapping) and any(isinstance(g, Mapping) and {"mode", "latr"} & set(g) for g in grids.values()):
        return "ttgrid"
    return next((kind for kind, keys in _TELLING_KEYS.items() if any(key in top for key in keys)), "")


def parameter_files(folder: Path) -> list[Path]:
    """Those of an Antelope run folder are at its top and in pf/."""
    places = [place for place in (folder, folder / "pf") if place.is_dir()]
    found = (path for place in places for path in sorted(place.iterdir()))
    return [p for p in found if p.suffix.lower() in layers.SUFFIXES and not p.name.startswith(".") and p.is_file()]


def neighbours(folder: Path) -> list[Source]:
    """The files there that can be read."""
    sources = []
    for path in parameter_files(folder):
        with contextlib.suppress(OrblineError):
            sources.append(Source.read(path))
    return sources


def named(name: str, beside: Path) -> Path | None:
    """The file that a command line or a &ref means by `name`. Its folder may be one of the old machine's."""
    files = [name] if name.endswith(".pf") else [f"{name}.pf"]
    files.append(Path(files[0]).name)
    folder = beside.absolute().parent
    places = [folder, folder / "pf", *[folder.parent] * (folder.name == "pf")]
    return next((path for file in files for place in places if (path := place / file).is_file()), None)
