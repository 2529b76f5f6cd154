"""One-dimensional velocity models: from a file, or one of TauP's."""

import importlib.util
import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from orbline import seisan, velocity_files
from orbline.errors import OrblineError
from orbline.geo import EARTH_RADIUS_KM

log = logging.getLogger(__name__)
DEFAULT_MODEL = "iasp91"
VP_OVER_VS = 1.73
MAX_LAYERS = 1000


@dataclass(frozen=True)
class LayeredModel:
    """Layers of constant velocity (km/s). The first reaches up to any height and the last down to any depth."""

    tops_km: tuple[float, ...]
    vp: tuple[float, ...]
    vs: tuple[float, ...]
    name: str = "layers"
    spherical: bool = False
    """The layers are shells of a round Earth, not flat."""

    def flat(self, phase: str) -> tuple[np.ndarray, np.ndarray]:
        """Tops and velocities of the flat model that gives the same times (Müller's Earth flattening)."""
        tops, speeds = np.array(self.tops_km, float), np.array(self.vp if phase == "P" else self.vs, float)
        if self.spherical:
            middles = (tops + np.append(tops[1:], tops[-1])) / 2
            speeds = speeds * EARTH_RADIUS_KM / (EARTH_RADIUS_KM - middles)
        return np.array([self.flat_depth(top) for top in tops]), speeds

    def flat_depth(self, depth_km: float) -> float:
        return -EARTH_RADIUS_KM * math.log(1 - depth_km / EARTH_RADIUS_KM) if self.spherical else depth_km


def load_model(name: str, folder: Path = Path()) -> LayeredModel:
    """`name` is a file, relative to `folder`, or a model that ships with ObsPy, such as ak135."""
    path = folder / name
    if path.is_file():
        return _read_taup(path) if path.suffix == ".npz" else read_layers(path)
    if path.is_dir():
        raise OrblineError(f"the folder {path} is no velocity model; NonLinLoc's grids end in .time.hdr and .time.buf")
    if shipped := _shipped(name):
        return shipped
    raise OrblineError(f"velocity model {name}: no such file, and not one of TauP's ({', '.join(taup_names())})")


def taup_names() -> list[str]:
    return sorted(model.stem for model in _taup_folder().glob("*.npz"))


def read_layers(path: Path) -> LayeredModel:
    """From any of the text formats, told apart by their content."""
    kind = velocity_files.kind_of(path)
    if kind == "hyp":
        return _checked(path, seisan.read_layers(path))
    if kind == "nd":
        return _checked(path, velocity_files.read_profile(path), spherical=True)
    found = velocity_files.read_genloc(path) if kind == "pf" else velocity_files.read_csv(path)
    if not isinstance(found, str):
        return _checked(path, found)
    if shipped := _shipped(found):
        return shipped
    raise OrblineError(
        f"{path} only names its model, {found!r}, which Antelope keeps elsewhere; give the layers as a CSV"
    )


def _checked(
    path: Path, rows: Iterable[tuple[str, float, float, float | None]], spherical: bool = False
) -> LayeredModel:
    layers: list[tuple[float, float, float]] = []
    for where, top, vp, vs in rows:
        vs = vp / VP_OVER_VS if vs is None else vs
        if not 0.1 <= vp <= 15:
            raise OrblineError(f"{where}: vp {vp:g} is not between 0.1 and 15; give km/s")
        if not 0 < vs < vp:
            raise OrblineError(f"{where}: vs {vs:g} must lie between 0 and vp; leave it empty for vp/{VP_OVER_VS}")
        if not -10 <= top <= 3000:
            raise OrblineError(f"{where}: depth {top:g} is not between -10 and 3000; give km below sea level")
        if layers and top <= layers[-1][0]:
            raise OrblineError(f"{where}: depth {top:g} is not below the row before; give each layer's top once")
        layers.append((top, vp, vs))
        if len(layers) > MAX_LAYERS:
            raise OrblineError(f"{path}: more than {MAX_LAYERS} layers")
    if not layers:
        raise OrblineError(f"{path}: no layers of rock; a CSV has rows of depth_km,vp,vs")
    tops, vps, vss = zip(*layers, strict=True)
    if max(vss) < 2 and min(vss) > 1.5 and max(vps) > 5:
        log.warning("%s: every vs is between 1.5 and 2; if these are vp/vs ratios, give km/s instead", path)
    return LayeredModel(tops, vps, vss, path.stem, spherical)


def _shipped(name: str) -> LayeredModel | None:
    path = _taup_folder() / f"{name}.npz"
    return _read_taup(path) if Path(name).name == name and path.is_file() else None


def _taup_folder() -> Path:
    spec = importlib.util.find_spec("obspy")
    assert spec and spec.origin
    return Path(spec.origin).parent / "taup" / "data"


def _read_taup(path: Path) -> LayeredModel:
    """The crust and mantle as thin shells. The file is read directly: importing obspy.taup takes seconds."""
    try:
        with np.load(path, allow_pickle=False) as archive:
            source = archive["v_mod.layers"]
    except (KeyError, ValueError, OSError) as error:
        raise OrblineError(f"{path} is not a TauP model built by ObsPy: {error}") from None
    layers = []
    for layer in source[(source["top_s_velocity"] > 0) & (source["top_depth"] < velocity_files.MANTLE_KM)]:
        top, bottom = layer["top_depth"], layer["bot_depth"]
        shells = math.ceil((bottom - top) / (5 + top / 15))
        for upper, lower in pairwise(np.linspace(top, bottom, shells + 1)):
            vp, vs = (
                np.interp((upper + lower) / 2, (top, bottom), (layer[f"top_{w}_velocity"], layer[f"bot_{w}_velocity"]))
                for w in "ps"
            )
            layers.append((float(upper), float(vp), float(vs)))
    tops, vps, vss = zip(*layers, strict=True)
    return LayeredModel(tops, vps, vss, path.stem, spherical=True)
