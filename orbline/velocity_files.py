"""Reads layers from the text files that hold velocity models: CSV, .nd, .tvel, genloc's .pf and STATION0.HYP."""

import logging
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, NamedTuple

from orbline import pf, seisan
from orbline.errors import OrblineError
from orbline.textfile import Row, has_columns, read_table, read_text

log = logging.getLogger(__name__)

Kind = Literal["csv", "nd", "pf", "hyp"]
MANTLE_KM = 2700.0
"""No local or regional ray goes deeper."""
_MAX_BYTES = 16 << 20
_COLUMNS = {
    "depth_km": ("depth", "top", "z", "top_depth", "depth_top", "layer_top", "depth_to_top"),
    "vp": ("p", "p_velocity", "p_vel", "vel_p", "velocity_p", "p_wave_velocity"),
    "vs": ("s", "s_velocity", "s_vel", "vel_s", "velocity_s", "s_wave_velocity"),
    "ratio": ("vp/vs", "vp/vs_ratio"),
}
_REQUIRED = ("depth_km", "vp")
_GENLOC = re.compile(r"(?m)^\s*(?:velocity_model\s+&Tbl|travel_time_calculator\s)")
_DISCONTINUITY = re.compile(r"(?im)^\s*(?:mantle|moho|outer-core|cmb|inner-core|icocb)\s*$")
_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?")
_FASTEST_KM_S = 15.0
_STEP = 0.015
"""The most by which velocity changes within one of the shells that stand for a gradient."""


class Layer(NamedTuple):
    where: str
    top_km: float
    vp: float
    vs: float | None


def kind_of(path: Path) -> Kind | None:
    text = read_text(path, _MAX_BYTES)
    if _GENLOC.search(text):
        return "pf"
    if seisan.is_station_file(text):
        return "hyp"
    if not has_columns(path, _COLUMNS, _REQUIRED):
        return "nd" if _is_profile(path, text) else None
    return "nd" if path.suffix.lower() in (".nd", ".tvel") and _is_profile(path, text) else "csv"


def read_csv(path: Path) -> list[Layer]:
    rows = list(read_table(path, _COLUMNS, _REQUIRED))
    if not rows:
        return []
    # No rock is as fast as 100 km/s or as slow as 100 m/s, so the numbers tell their unit.
    per_km = 1000 if all(row.number("vp") >= 100 for row in rows) else 1
    depth_per_km, layers = _depth_unit(rows, rows[-1].number("vp") / per_km, per_km > 1), []
    for row in rows:
        vp, vs, ratio = row.number("vp") / per_km, row.optional_number("vs"), row.optional_number("ratio")
        vs = vs / per_km if vs is not None else vp / ratio if ratio else None
        layers.append(Layer(row.where, row.number("depth_km") / depth_per_km, vp, vs))
    return layers


def _depth_unit(rows: list[Row], last_vp: float, in_metres_a_second: bool) -> int:
    """How many of the file's units make a kilometre."""
    last = rows[-1]
    if last.has_unit("depth_km"):
        return 1
    deepest = max(abs(row.number("depth_km")) for row in rows)
    if deepest > 6400:
        return 1000
    crustal = deepest <= 100 and not (in_metres_a_second and last_vp < 5 and deepest)
    if crustal or (last_vp >= 7.5 and deepest <= 3000):
        return 1
    raise OrblineError(
        f"{last.where}: the depth {last.text('depth_km')} may be in metres or kilometres; "
        "call the column depth_m or depth_km"
    )


def _profile_lines(path: Path, text: str) -> Iterator[tuple[int, str, list[float]]]:
    """Each line that is not blank or a comment, with its numbers if it has nothing else."""
    text = re.sub(r"(?s)/\*.*?\*/", lambda comment: "\n" * comment[0].count("\n"), text)
    titles = 2 if path.suffix.lower() == ".tvel" else 0
    for number, line in enumerate(text.split("\n"), 1):
        if words := re.split("#|//", line)[0].split():
            numeric = all(map(_NUMBER.fullmatch, words)) and (number > titles or len(words) > 2)
            yield number, line.strip(), [float(word.replace(",", ".")) for word in words] if numeric else []


def _is_profile(path: Path, text: str) -> bool:
    """Three bare columns could as well be the tops of layers, so it takes one more sign."""
    lines = [values for _, _, values in _profile_lines(path, text[:65536])][:200]
    rows = [values for values in lines if values]
    if path.suffix.lower() in (".nd", ".tvel"):
        return bool(rows)
    if len(rows) < 2 or len(lines) - len(rows) > 8:
        return False
    if not all(3 <= len(row) <= 6 and 0 <= row[2] < row[1] <= _FASTEST_KM_S for row in rows[:-1]):
        return False
    repeats = any(upper[0] == lower[0] for upper, lower in pairwise(rows))
    return bool(repeats or _DISCONTINUITY.search(text) or (len(rows[0]) > 3 and len(lines) - len(rows) != 1))


def read_profile(path: Path) -> list[Layer]:
    """TauP's .nd and .tvel: velocities at depths, linear in between. Water and the core are left out."""
    points: list[tuple[str, float, float, float]] = []
    for number, line, values in _profile_lines(path, read_text(path, _MAX_BYTES)):
        where = f"{path}:{number}"
        if len(values) >= 3:
            if points and values[0] < points[-1][1]:
                raise OrblineError(f"{where}: depth {values[0]:g} is above the row before; depths must not fall")
            if not 0.1 <= values[1] <= 20:
                raise OrblineError(f"{where}: vp {values[1]:g} is not between 0.1 and 20; give km/s")
            points.append((where, values[0], values[1], values[2]))
        elif values or (points and line[0].isdigit()):
            raise OrblineError(f"{where}: {line[:40]!r} is not a row of depth, vp and vs")
    layers = []
    for (where, top, vp, vs), (_, bottom, vp_below, vs_below) in pairwise(points):
        if vs <= 0 or vs_below <= 0 or bottom == top:
            continue
        change = max(abs(vp_below - vp) / min(vp, vp_below), abs(vs_below - vs) / min(vs, vs_below), 1e-9)
        upper, thinnest = top, (bottom - top) * max(_STEP / change, 0.02)
        while upper < min(bottom - 1e-6, MANTLE_KM):
            lower = min(upper + min(5 + abs(upper) / 15, thinnest), bottom)
            share = ((upper + lower) / 2 - top) / (bottom - top)
            layers.append(Layer(where, upper, vp + share * (vp_below - vp), vs + share * (vs_below - vs)))
            upper = lower
    # A last depth that is given twice is the top of a half-space.
    if len(points) > 1 and points[-1][1] == points[-2][1] < MANTLE_KM and points[-1][3] > 0:
        layers.append(Layer(*points[-1]))
    return layers


def read_genloc(path: Path) -> list[Layer] | str:
    """The layers of P and S, or the name of the model that the file refers to."""
    whole = pf.parse(read_text(path, _MAX_BYTES), str(path))
    phases = whole.get("phases", whole)
    p, s = (phases.get(name) if isinstance(phases, dict) else None for name in "PS")
    if not isinstance(p, dict):
        raise OrblineError(f"{path} has no P in its phases; give the genloc file that holds P's velocity_model")
    if any(isinstance(each, dict) and each.get("time_station_corrections") for each in (p, s)):
        log.warning("%s: time_station_corrections are not read; give them in pf/corrections.pf", path)
    if "velocity_model" not in p:
        return str(p.get("TTmodel") or p.get("table_file") or whole.get("velocity_model_name") or "")
    vp = _genloc_rows(path, "P", p["velocity_model"])
    vs = _genloc_rows(path, "S", s["velocity_model"]) if isinstance(s, dict) and "velocity_model" in s else {}

    def at(speeds: dict[float, float], depth_km: float) -> float:
        return speeds[max((top for top in speeds if top <= depth_km), default=min(speeds))]

    return [Layer(str(path), top, at(vp, top), at(vs, top) if vs else None) for top in sorted({*vp, *vs})]


def _genloc_rows(path: Path, phase: str, table: Any) -> dict[float, float]:
    """Velocity by the depth of its layer's top."""
    speeds: dict[float, float] = {}
    for row in table if isinstance(table, list) else [table]:
        words, where = str(row).split(), getattr(row, "where", "") or path
        if len(words) < 2 or not all(map(_NUMBER.fullmatch, words[:2])):
            raise OrblineError(f"{where}: {str(row)[:40]!r} in {phase}'s velocity_model is not a velocity and a depth")
        speed, top = (float(word.replace(",", ".")) for word in words[:2])
        if speeds and top <= max(speeds):
            raise OrblineError(f"{where}: depth {top:g} of {phase} is not below the row before; the velocity is first")
        speeds[top] = speed
    if not speeds:
        raise OrblineError(f"{path}: {phase}'s velocity_model is empty; each row is a velocity and a depth")
    return speeds
