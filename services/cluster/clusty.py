"""Reads a configuration file of Clusty into our settings. docs/clusters.md lists what each key becomes."""

import logging
import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

from orbline import pf, settings
from orbline.errors import OrblineError
from orbline.pf.yamlform import parse_yaml
from orbline.settings import setting

from .settings import Band, ClusterSettings, Cutting, Window, Windows
from .settings_grouping import Combining, Formula, Grouping

log = logging.getLogger(__name__)
_TAG = re.compile(r"!clusty\.[\w.]+")
_PLACEHOLDER = "path/to/"
_FORMULAS: dict[str, Formula] = {
    "max_cc": "max",
    "mean_ccs": "mean",
    "median_ccs": "median",
    "trimmed_mean_ccs": "trimmed_mean",
    "product": "product",
    "product_combPS": "product_ps",
    "weighted_sum_c_diff": "peak_difference",
}
_SURFACE_WINDOW = Window(-10, 10, periods=3)
_WINDOWS = {"P": Window(-2, 15), "S": Window(0, 15), "R": _SURFACE_WINDOW, "L": _SURFACE_WINDOW}
_P_AND_S_WINDOWS = {"P": Window(-2, -2, sp_times=1), "S": Window(-2, 0, sp_times=1.5)}
WITHOUT_EFFECT = {
    "results go to --output, or into the run folder": ("work_dir",),
    "the filter reads as much as it needs": ("filtertmin", "filtertmax"),
    "the run folder's velocity model predicts arrivals": ("vmodel",),
    "north and east shifts are always applied": ("coordinate_system",),
    "files of picks are recognised by their content": ("pick_option",),
    "the cache is used whenever it fits": ("use_precalc_ccs", "use_precalc_net_sim"),
    "components are always combined; name one to see it alone": ("combine_components",),
    "stacks are always written, as filtered": ("export_stacked_traces", "preprocess_export_stacked_traces"),
    "there is no interactive viewer": ("debug_mode", "debug_mode_S", "debug_stacking", "wf_cl_snuffle"),
    "the same pictures are always drawn, unless --no-plots": (
        *("frucht_plot_lib", "plot_netsim_matrix", "plot_map", "map_plotlib", "mag_scale_log"),
        *("wf_plot", "wf_plot_stats", "wf_cluster_choice", "t_buffer_wfplot"),
    ),
}


class Named(NamedTuple):
    """A path, and the key and line that give it."""

    path: Path
    where: str

    def existing(self, remedy: str) -> Path:
        if not self.path.exists():
            raise OrblineError(f"{self.where}: there is no {self.path}; correct it, or {remedy}")
        return self.path


class Config(NamedTuple):
    settings: ClusterSettings
    stations: Named | None = None
    catalog: Named | None = None
    picks: Named | None = None
    waveforms: Named | None = None
    jobs: int | None = None


def _spans(value: Any) -> tuple[tuple[float, ...], ...]:
    rows = [] if not value else [value] if not isinstance(value, list) or isinstance(value[0], str) else value
    if any(not isinstance(row, list) or len(row) != 2 or not all(isinstance(e, str) for e in row) for row in rows):
        raise ValueError("give [start, end] for each phase")
    return tuple(tuple(map(float, row)) for row in rows)


@dataclass(frozen=True)
class _Keys:
    """Those that have an effect, from all sections. What the file leaves out stays as cluster.pf has it."""

    n_workers: int | None = setting(None, "", min=1, max=1024)
    catalog_file: str = ""
    waveform_dir: str = ""
    station_file: str = ""
    pick_path: str = ""
    mindist_stations: float | None = setting(None, "", unit="m", min=0)
    maxdist_stations: float | None = setting(None, "", unit="m", min=0)
    max_dist: float | None = setting(None, "", unit="m", min=0)
    bp: tuple[float, ...] = setting((), "", min=0.001, max=1000)
    downsample_to: float | None = setting(None, "", unit="s", min=0.0005, max=10)
    twd: tuple[tuple[float, ...], ...] = setting((), "", parse=_spans)
    anticor_mode: Literal["only", "both", "false"] | None = None
    phase: tuple[Literal["P", "S", "R", "L"], ...] = ()
    components: tuple[str, ...] = ()
    weights_components: tuple[float, ...] = setting((), "", min=0, max=1e6)
    compute_arrivals: bool | None = None
    snr_calc: bool = True
    snr_thresh: float | None = setting(None, "", min=0)
    get_station_weights: bool | None = None
    method_similarity_computation: str | None = setting(None, "", choices=tuple(_FORMULAS))
    trimm_cut: float | None = setting(None, "", min=0, max=0.99)
    apply_cc_station_thresh: bool = True
    cc_thresh: float | None = setting(None, "", min=0, max=1)
    min_n_stats: int | None = setting(None, "", min=0)
    az_thresh: float | None = setting(None, "", unit="deg", min=0, max=360)
    method: Literal["dbscan"] | None = None
    dbscan_eps: tuple[float, ...] = setting((), "", min=0.001, max=0.99)
    dbscan_min_pts: tuple[int, ...] = setting((), "", min=2, max=1000)

    def __post_init__(self) -> None:
        if self.bp and (len(self.bp) != 3 or self.bp[0] not in range(1, 9)):
            raise ValueError("bp is [order, low corner, high corner], with an order of 1 to 8")
        if self.twd and len(self.twd) < max(len(self.phase), 1):
            raise ValueError("twd needs a window for each entry of phase")
        if not all(abs(seconds) <= 3600 for span in self.twd for seconds in span):
            raise ValueError("twd must lie within 3,600 s of the arrival")
        if not all(re.fullmatch(r"[\w?*]{1,4}", code) for code in self.components):
            raise ValueError("components are channel codes such as HHZ or xxZ")


def is_clusty(text: str) -> bool:
    return re.search(rf"^[^#\n]*{_TAG.pattern}", text, re.MULTILINE) is not None


def read_clusty(text: str, path: Path, base: ClusterSettings) -> Config:
    """The log names the keys that have no effect, and why."""
    given = _flattened(text, path)
    known = {key for keys in WITHOUT_EFFECT.values() for key in keys}
    keys = settings.read(_Keys, given, skip=known)
    try:
        ours = replace(
            base,
            bands=_bands(keys, base),
            cutting=_cutting(keys, base.cutting),
            similarity=_combining(keys, base.similarity),
            grouping=_grouping(keys, base.grouping),
            **_given(max_separation_km=_km(keys.max_dist)),
            anticorrelation=keys.anticor_mode if keys.anticor_mode in ("only", "both") else "no",
        )
    except ValueError as error:
        raise OrblineError(f"{path}: {error}") from None
    for reason, names in WITHOUT_EFFECT.items():
        if unused := [name for name in names if name in given]:
            log.info("%s: no effect from %s: %s", path.name, ", ".join(unused), reason)

    def named(key: str) -> Named | None:
        value, where = getattr(keys, key), f"{settings.where(given, key)}: {key}"
        places = [path.parent / os.path.expanduser(value), Path(value)]
        found = next((each for each in places if each.exists()), None)
        if value.startswith(_PLACEHOLDER) and not found:
            log.info("%s: %s is the example's placeholder, and is passed over", where, value)
            return None
        return Named(found or places[0], where) if value else None

    inputs = named("station_file"), named("catalog_file"), named("pick_path"), named("waveform_dir")
    return Config(ours, *inputs, keys.n_workers)


def _flattened(text: str, path: Path) -> pf.Map:
    """No key stands in two sections. The document's first line may be indented, as Clusty's manual prints it."""
    top = parse_yaml(re.sub(r"(?m)^[ \t]+(?=---)", "", _TAG.sub("", text)), str(path))
    sections = top.get("settings")
    if not isinstance(sections, list) or not all(isinstance(each, dict) or each == "" for each in sections):
        raise OrblineError(f"{path}: a configuration of Clusty has a list of sections under `settings`")
    given = pf.Map(where=str(path))
    for section in filter(None, sections):
        given.update(section)
    if isinstance(given.get("station_subset"), dict) or given.get("station_subset") == "":
        given.update(given.pop("station_subset"))
    return given


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _km(metres: float | None) -> float | None:
    return None if metres is None else metres / 1000


def _bands(keys: _Keys, base: ClusterSettings) -> tuple[Band, ...]:
    """Clusty's shift ends where the windows no longer overlap, so ours is at most half of a given window."""
    rate_hz = round(1 / keys.downsample_to, 6) if keys.downsample_to else None
    if not keys.bp:
        return tuple(replace(band, **_given(samprate=rate_hz)) for band in base.bands)
    band = Band(keys.bp[1], keys.bp[2], int(keys.bp[0]), rate_hz)
    half_s = min(((end - start) / 2 for start, end in keys.twd), default=0)
    return (replace(band, max_lag=half_s) if 0 < half_s * band.processing.rate_hz < band.shift else band,)


def _cutting(keys: _Keys, base: Cutting) -> Cutting:
    phases = "".join(keys.phase) or base.phases
    windows = _WINDOWS | (_P_AND_S_WINDOWS if {"P", "S"} <= set(phases) else {})
    try:
        windows |= {phase: Window(span[0], span[1]) for phase, span in zip(phases, keys.twd, strict=False)}
    except ValueError as error:
        raise ValueError(f"twd: {error}") from None
    codes = "|".join(re.sub(r"[xX?]", ".", code.replace("*", "[^_]*")) for code in keys.components)
    changes = _given(
        arrivals={True: "predicted", False: "picked", None: None}[keys.compute_arrivals],
        channels=f"[^_]*_[^_]*_({codes})(_.*)?" if codes else None,
        min_snr=keys.snr_thresh if keys.snr_calc else 0.0,
        min_distance_km=_km(keys.mindist_stations),
        max_distance_km=_km(keys.maxdist_stations),
    )
    chosen = "".join(phase for phase in "PSRL" if phase in phases)
    return replace(base, phases=chosen, windows=Windows(**windows), max_stations=1000, **changes)


def _combining(keys: _Keys, base: Combining) -> Combining:
    weights = dict(zip((code[-1].upper() for code in keys.components), keys.weights_components, strict=False))
    least = (keys.cc_thresh, keys.min_n_stats, keys.az_thresh) if keys.apply_cc_station_thresh else (0.0, 0, 0.0)
    changes = _given(
        method=_FORMULAS.get(keys.method_similarity_computation or ""),
        trim=keys.trimm_cut,
        component_weights=weights or None,
        azimuth_weights=keys.get_station_weights,
        min_cc=least[0],
        min_stations=None if least[1] is None else max(int(least[1]), 1),
        min_azimuth_deg=least[2],
    )
    return replace(base, **changes)


def _grouping(keys: _Keys, base: Grouping) -> Grouping:
    """Of several values of eps the sweep chooses one; of min_pts, the first counts."""
    base = replace(base, **_given(method=keys.method))
    if keys.dbscan_eps:
        base = replace(base, sweep_eps=keys.dbscan_eps, eps=None)
    if keys.dbscan_min_pts:
        base = replace(base, min_pts=keys.dbscan_min_pts[0], sweep_min_pts=keys.dbscan_min_pts)
    return base
