"""NonLinLoc's travel-time grids on disk: ROOT.PHASE.STATION.time.hdr, with the times in a .buf beside it."""

import logging
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from orbline.errors import OrblineError
from orbline.geo import KM_PER_DEGREE
from orbline.projections import Projection
from orbline.textfile import read_text
from orbline.velocity import VP_OVER_VS, LayeredModel

log = logging.getLogger(__name__)

ANY_STATION = "DEFAULT"
MAX_NODES = 1_000_000_000
_ENDING = ".time.hdr"
_HEADER_BYTES = 1 << 16
_SLOWEST_S_KM, _FASTEST_S_KM = 20.0, 0.05
_SAMPLED_GRIDS, _MOST_LAYERS = 24, 60
_Triple = tuple[float, float, float]


@dataclass(frozen=True)
class GridFile:
    header: Path
    phase: str
    label: str
    shape: tuple[int, int, int]
    """A grid of distance and depth has one sheet."""
    origin_km: _Triple
    step_km: _Triple
    station_km: _Triple
    """In a grid of distance and depth, the station is at distance 0."""
    projection: Projection | None
    """None for a grid of distance and depth."""
    value_bytes: int
    changed_ns: int

    @property
    def buffer(self) -> Path:
        return self.header.with_suffix(".buf")

    def slowness(self, stride: int = 1) -> np.ndarray:
        """Time over straight-line distance at every `stride`th node, in s/km. NaN where a node has no time."""
        x, y, z = (
            (origin - station + step * np.arange(0, count, stride)).astype(np.float32)
            for origin, station, step, count in zip(
                self.origin_km, self.station_km, self.step_km, self.shape, strict=True
            )
        )
        straight = np.sqrt(x[:, None, None] ** 2 + y[:, None] ** 2 + z**2)
        # Nothing says which byte order a file has, but only one of them gives speeds that rock can have.
        for order in "<>":
            times = np.memmap(self.buffer, f"{order}f{self.value_bytes}", "r", shape=self.shape)
            with np.errstate(all="ignore"):
                values = np.asarray(times[::stride, ::stride, ::stride] / straight, np.float32)
                good = (values > _FASTEST_S_KM) & (values < _SLOWEST_S_KM)
            if good.mean() > 0.25:
                # At the station itself the ratio says nothing.
                return np.where(good & (straight > 0.1 * self.step_km[2]), values, np.float32(np.nan))
        raise OrblineError(f"{self.buffer} holds no travel times in either byte order; make it again with Grid2Time")


def headers_at(path: Path) -> list[Path]:
    """`path` is their folder or the one above `time`, the root of their names, or any one of the files."""
    if os.path.isdir(path):
        return _named(path, "") or _named(path / "time", "")
    if path.name.endswith((_ENDING, ".time.buf")) and os.path.isfile(path):
        return _named(path.parent, path.name.rsplit(".", 4)[0] + ".")
    return [] if os.path.exists(path) else _named(path.parent, path.name + ".")


def _named(folder: Path, start: str) -> list[Path]:
    try:
        return sorted(folder / name for name in os.listdir(folder) if name.startswith(start) and name.endswith(_ENDING))
    except (OSError, ValueError):
        return []


def read_grids(path: Path) -> tuple[GridFile, ...]:
    """The headers of the P and S grids. Their times are read when they are needed."""
    if not (headers := headers_at(path)):
        raise OrblineError(f"{path} has no NonLinLoc time grids, which are named like layer.P.STA.time.hdr")
    found: dict[tuple[str, str], GridFile] = {}
    for grid in map(_read_header, headers):
        if (first := found.setdefault((grid.phase, grid.label), grid)) is not grid:
            raise OrblineError(
                f"{first.header} and {grid.header.name} are both {grid.phase} at {grid.label}; "
                "name one file of the model that you want"
            )
    if not (grids := tuple(grid for grid in found.values() if grid.phase in ("P", "S"))):
        raise OrblineError(f"{path} has no grids of P or S, only of {', '.join(sorted({key[0] for key in found}))}")
    return grids


def _read_header(path: Path) -> GridFile:
    lines = [words for line in read_text(path, _HEADER_BYTES).split("\n") if (words := line.split())]
    try:
        first, (label, *place) = lines[:2]
        nx, ny, nz = map(int, first[:3])
        x0, y0, z0, dx, dy, dz, x, y, z = numbers = [float(word) for word in (*first[3:9], *place[:3])]
        kind, value_bytes = first[9], {"FLOAT": 4, "DOUBLE": 8}[first[10] if len(first) > 10 else "FLOAT"]
    except (ValueError, LookupError):
        raise OrblineError(
            f"{path} is not a time grid's header: it needs a line of counts, origin, steps and type, "
            "then one of the station and its x, y and z"
        ) from None
    if kind not in ("TIME", "TIME2D"):
        raise OrblineError(f"{path} is a {kind} grid; give the TIME or TIME2D grids that Grid2Time makes")
    if any(words[0] == "CASCADING_GRID" for words in lines):
        raise OrblineError(f"{path} is a cascading grid; give the regular one that it was made from")
    flat = kind == "TIME2D"
    if not all(map(math.isfinite, numbers)) or min(nx + flat, ny, nz) < 2 or min(dy if flat else dx, dy, dz) <= 0:
        raise OrblineError(f"{path}: a grid needs two nodes or more each way, and steps above 0")
    if nx * ny * nz > MAX_NODES:
        raise OrblineError(f"{path} has more than the limit of {MAX_NODES:,} nodes; make it with longer steps")
    buffer = path.with_suffix(".buf")
    try:
        stored = buffer.stat()
    except OSError as error:
        raise OrblineError(f"cannot read {buffer}, which holds the times of {path.name}: {error.strerror}") from None
    if stored.st_size != (size := nx * ny * nz * value_bytes):
        raise OrblineError(f"{buffer} has {stored.st_size} bytes, but its header says {size}; copy or make it again")

    transform = next((words[1:] for words in lines[2:] if words[0] == "TRANSFORM" and words[1:]), None)
    if flat:
        # Grids of NonLinLoc's global mode count distance in degrees, and those from TauP do not say so.
        unit_km = KM_PER_DEGREE if (transform[0] == "GLOBAL" if transform else label == ANY_STATION) else 1.0
        nx, x0, y0, dx, dy, x, y = 1, 0.0, 0.0, 1.0, dy * unit_km, 0.0, 0.0
    elif not transform:
        raise OrblineError(f"{path} does not say where it lies; add the TRANSFORM line of the model's own header")
    stem = path.name.removesuffix(_ENDING)
    stem = stem.removesuffix(f".{label}") if stem.endswith(f".{label}") else stem.rpartition(".")[0]
    projection = Projection.parse(str(path), transform) if transform and not flat else None
    geometry = (nx, ny, nz), (x0, y0, z0), (dx, dy, dz), (x, y, z)
    return GridFile(
        path, stem.rpartition(".")[2].capitalize(), label, *geometry, projection, value_bytes, stored.st_mtime_ns
    )


def mean_layers(grids: Sequence[GridFile]) -> LayeredModel:
    """The 1-D model behind the grids: the slope of travel time is the slowness at each node."""
    profiles: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {"P": [], "S": []}
    for phase, found in profiles.items():
        own = [grid for grid in grids if grid.phase == phase]
        found += map(_profile, own[:: len(own) // _SAMPLED_GRIDS + 1])
    depths = np.unique(np.concatenate([tops for found in profiles.values() for tops, _ in found]).round(3))
    speeds = {
        phase: 1 / np.median([np.interp(depths, *profile) for profile in found], axis=0)
        for phase, found in profiles.items()
        if found
    }
    vp = speeds["P"] if "P" in speeds else speeds["S"] * VP_OVER_VS
    vs = speeds.get("S", vp / VP_OVER_VS)
    kept, change = [0], max(0.01, math.log(vp.max() / vp.min()) / _MOST_LAYERS)
    for level in range(1, len(depths)):
        if max(abs(math.log(each[level] / each[kept[-1]])) for each in (vp, vs)) > change:
            kept.append(level)
    tops, vps, vss = (tuple(each[kept].round(3).tolist()) for each in (depths, vp, vs))
    return LayeredModel(tops, vps, vss, "velocity")


def _profile(grid: GridFile) -> tuple[np.ndarray, np.ndarray]:
    """The top of each level of cells, and the median slowness in it."""
    slowness = grid.slowness()
    x, y, z = (grid.origin_km[i] - grid.station_km[i] + grid.step_km[i] * np.arange(grid.shape[i]) for i in range(3))
    across = np.s_[:: len(x) // 40 + 1], np.s_[:: len(y) // 200 + 1]
    x, y = x[across[0]], y[across[1]]
    times = slowness[across] * np.sqrt(x[:, None, None] ** 2 + y[:, None] ** 2 + z**2)
    middles = (times[:, :, 1:] + times[:, :, :-1]) / 2
    squares = (np.diff(times) / grid.step_km[2]) ** 2 + np.gradient(middles, y, axis=1) ** 2
    if len(x) > 1:
        squares += np.gradient(middles, x, axis=0) ** 2
    levels = np.flatnonzero(np.isfinite(squares).any(axis=(0, 1)))
    if not len(levels):
        raise OrblineError(f"{grid.header} has too few times to tell velocities from; give a 1-D model with it")
    return z[levels] + grid.station_km[2], np.sqrt(np.nanmedian(squares[:, :, levels], axis=(0, 1)))
