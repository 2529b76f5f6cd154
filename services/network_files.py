"""Copies station files, velocity models and time grids into a run folder, for `init` and `import`."""

import hashlib
import re
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from orbline import seisan, velocity_files
from orbline.errors import OrblineError
from orbline.grid_files import GridFile, headers_at, mean_layers, read_grids
from orbline.inventory import fingerprint
from orbline.rundir import RunDir, replace_file, write_atomically
from orbline.station_sources import Source, copies_of
from orbline.velocity import DEFAULT_MODEL, LayeredModel, load_model


class Velocity(NamedTuple):
    """What the user gave of a 1-D model, by file or name, and of time grids."""

    name: str
    model: LayeredModel | None
    grids: tuple[GridFile, ...]


def read_velocity(names: Sequence[str], stations: Sequence[Source] = ()) -> Velocity:
    """Without a 1-D model among the names, that of a STATION0.HYP among the stations is taken."""
    gridded = [name for name in names if headers_at(Path(name))]
    layered = [name for name in names if name not in gridded]
    if len(gridded) > 1 or len(layered) > 1:
        raise OrblineError("give --velocity at most twice: one 1-D model, and one set of NonLinLoc time grids")
    layered += [str(each.path) for each in stations[::-1] if each.kind == "seisan" and seisan.has_layers(each.path)]
    grids = read_grids(Path(gridded[0])) if gridded else ()
    return Velocity(layered[0], load_model(layered[0]), grids) if layered else Velocity("", None, grids)


def with_layers(given: Velocity, present: str = DEFAULT_MODEL) -> tuple[Velocity, LayeredModel]:
    """Where no 1-D model is given, the present one stays. The default gives way to the mean of the grids."""
    if given.model:
        return given, given.model
    if given.grids and present == DEFAULT_MODEL:
        return given, mean_layers(given.grids)
    return given._replace(name=present), load_model(present)


def install_stations(run: RunDir, source: Source) -> str:
    """As the run folder's first station file. Like the functions below, it gives the name for network.pf."""
    for suffix, content in (copies := copies_of(source)).items():
        replace_file(run.root / f"stations{suffix}", content)
    return f"stations{next(iter(copies))}"


def name_in_run(source: Source) -> str:
    """Of a further station file. It is named after its content, so that no import overwrites another."""
    return f"more_stations/{fingerprint(source)[:12]}{next(iter(copies_of(source)))}"


def add_stations(run: RunDir, listed: Sequence[str], sources: Sequence[Source]) -> list[str]:
    """One that is listed already moves to the end."""
    names = list(listed)
    for source in sources:
        name = name_in_run(source)
        for suffix, content in copies_of(source).items():
            write_atomically((run.root / name).with_suffix(suffix), content)
        names = [*(each for each in names if each != name), name]
    return names


def install_model(run: RunDir, name: str, model: LayeredModel) -> str:
    """`name` is a file, one of TauP's models, or empty for a model that has no file yet."""
    path = Path(name)
    if not name:
        rows = "".join(f"{top},{vp},{vs}\n" for top, vp, vs in zip(model.tops_km, model.vp, model.vs, strict=True))
        name, content = "velocity.csv", f"depth_km,vp,vs\n{rows}".encode()
    elif path.is_file():
        suffix = path.suffix.lower()
        name = (
            f"velocity{suffix}" if re.fullmatch(r"\.npz|\.tvel", suffix) else f"velocity.{velocity_files.kind_of(path)}"
        )
        content = path.read_bytes()
    else:
        return name
    replace_file(run.root / name, content)
    return name


def install_grids(run: RunDir, grids: Sequence[GridFile]) -> str:
    """Each set has a folder named after its content, so a running associator never sees half of one."""
    digest, files = hashlib.sha256(), [path for grid in grids for path in (grid.header, grid.buffer)]
    for path in files:
        with path.open("rb") as file:
            digest.update(path.name.encode(errors="replace") + hashlib.file_digest(file, "sha256").digest())
    name = f"time_grids/{digest.hexdigest()[:12]}"
    if not (folder := run.root / name).is_dir():
        partial = folder.with_suffix(".partial")
        partial.mkdir(parents=True, exist_ok=True)
        try:
            for path in files:
                shutil.copyfile(path, partial / path.name)
            partial.rename(folder)
        finally:
            shutil.rmtree(partial, ignore_errors=True)
    return name
