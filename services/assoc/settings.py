"""The settings of ttgrid.pf (where to search) and orbassoc.pf (what counts as an event)."""

import contextlib
import logging
import math
import re
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from orbline import geo, pf, settings
from orbline.errors import OrblineError
from orbline.network import accepted_model
from orbline.packets import Detection
from orbline.pf import accepted, dialect
from orbline.pf.remarks import remark, some
from orbline.pf.scalars import number, scalar
from orbline.rundir import RunDir
from orbline.settings import pattern, setting

from . import unobeyed
from .expressions import Expression

log = logging.getLogger(__name__)
MAX_GRIDS = 60
MAX_NODES = 5_000_000
_NOT_RELOCATED = ("", "no", "n", "false", "off", "0")
_LONGEST_CYCLE_S = 60


def _depths(value: Any) -> tuple[float, ...]:
    depths = sorted({number(word) for line in ([value] if isinstance(value, str) else value) for word in line.split()})
    if not depths or not all(-10 <= depth <= 800 for depth in depths):
        raise ValueError("give one or more depths between -10 and 800 km")
    return tuple(depths)


def _station_counts(value: Any) -> tuple[tuple[float, int], ...]:
    rows = [line.split() for line in ([f"180 {value}"] if isinstance(value, str) else value) if line.strip()]
    if not rows or not all(len(row) == 2 and re.fullmatch(r"0*[1-9]\d*([.,]0*)?", row[1]) for row in rows):
        raise ValueError("give a number of stations, or a &Tbl with rows of degrees and number")
    return tuple((number(degrees), int(number(count))) for degrees, count in rows)


def _expressions(value: Any) -> tuple[Expression, ...]:
    return tuple(Expression(scalar(line)) for line in ([value] if isinstance(value, str) else value) if line)


@dataclass(frozen=True)
class GridShape:
    IGNORED: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("compute_P", "compute_S"), "both are always computed; try_S and associate_S decide on S"),
        "method": "the model's file or name decides between flat layers and TauP; times allow for station elevation",
    }

    mode: str = setting(
        "edp",
        "edp: a local mesh. global: the whole Earth, as the network sees it. off: not searched.",
        choices=("edp", "global", "off"),
    )
    latr: float = setting(0.0, "Latitude of the reference point.", unit="degrees", min=-90, max=90)
    lonr: float = setting(0.0, "Longitude of the reference point.", unit="degrees", min=-360, max=360)
    nx: int = setting(51, "Nodes along X.", min=2, max=2000)
    ny: int = setting(51, "Nodes along Y.", min=2, max=2000)
    xmin: float = setting(-0.5, "First node along X, from the reference point.", unit="degrees", min=-30, max=30)
    xmax: float = setting(0.5, "Last node along X.", unit="degrees", min=-30, max=30)
    ymin: float = setting(-0.5, "First node along Y.", unit="degrees", min=-30, max=30)
    ymax: float = setting(0.5, "Last node along Y.", unit="degrees", min=-30, max=30)
    strike: float = setting(90.0, "Azimuth of X. Y points 90 degrees to its left.", unit="degrees")
    depths: tuple[float, ...] = setting((0.0, 5.0, 10.0, 20.0), "Below sea level.", unit="km", parse=_depths)
    model: str = setting("", "A CSV of layers or a TauP model. Empty: network.pf's, or iasp91 for a global grid.")

    @staticmethod
    def from_antelope(grid: pf.Map) -> None:
        if str(grid.get("mode", "edp")).lower() not in ("edp", "global", "off"):
            for key in [key for key in grid if key != "model"]:
                remark(grid.where, key, "a teleseismic grid becomes Orbline's own, which gives little but a direction")
                del grid[key]
            grid["mode"] = "global"

    def __post_init__(self) -> None:
        if self.xmin >= self.xmax or self.ymin >= self.ymax:
            raise ValueError("xmin and ymin must be below xmax and ymax")
        if self.nx * self.ny * len(self.depths) > MAX_NODES:
            raise ValueError(f"a grid may have {MAX_NODES:,} nodes at most")

    def position(self, x_km: float, y_km: float) -> tuple[float, float]:
        """Latitude and longitude of a point given along the grid's axes."""
        sine, cosine = math.sin(math.radians(self.strike)), math.cos(math.radians(self.strike))
        return geo.shifted(self.latr, self.lonr, x_km * sine - y_km * cosine, x_km * cosine + y_km * sine)


@dataclass(frozen=True)
class GridShapes:
    grids: dict[str, GridShape] = setting({}, "One &Arr per grid.")


@dataclass(frozen=True)
class Relocation:
    IGNORED: ClassVar[dict[str, str]] = unobeyed.RELOCATION

    depth_ceiling: float | None = setting(None, "Least depth. Empty: the grid's first.", unit="km", min=-10, max=800)
    depth_floor: float | None = setting(None, "Greatest depth. Empty: the grid's last.", unit="km", min=-10, max=800)
    confidence: float = setting(0.9, "Of the error ellipse and the depth and time errors.", min=0.5, max=0.999)

    def __post_init__(self) -> None:
        if self.depth_ceiling is not None and self.depth_floor is not None and self.depth_ceiling > self.depth_floor:
            raise ValueError("depth_ceiling is below depth_floor")


@dataclass(frozen=True)
class GridRules:
    IGNORED: ClassVar[dict[str, str]] = unobeyed.GRID
    ANTELOPE: ClassVar[dict[str, Any]] = {
        **dict.fromkeys(("significance", "try_S", "associate_S", "reprocess_S"), False),
        "P_channel_sifter": "[^_]*Z(_.*)?",
        "S_deltim": 0.2,
        "relocate": "no",
        "auth": "orbassoc",
    }

    significance: bool = setting(
        True, "Judge events by their odds. With no, nsta_thresh alone decides, as in Antelope."
    )
    nsta_thresh: tuple[tuple[float, int], ...] = setting(
        ((180.0, 3),),
        "Least stations: a number, or rows of degrees and number of which one must hold.",
        parse=_station_counts,
    )
    cluster_twin: float = setting(
        1.5, "Width of the window that implied origin times must share at a node.", unit="s", min=0.01, max=60
    )
    try_S: bool = setting(True, "Search with S picks as well as P.")
    associate_S: bool = setting(True, "Attach S picks to an event that was found.")
    reprocess_S: bool = setting(True, "Let attached S picks define the solution.")
    vertical_S: bool = setting(False, "At a station without horizontals, a pick on the vertical may be an S.")
    phase_sifter: str = setting(".*", "Pattern for the labels (iphase) of the picks to use.", parse=pattern)
    P_channel_sifter: str = setting(".*", "Pattern for the channels, CHAN or CHAN_LOC, that give P.", parse=pattern)
    S_channel_sifter: str = setting(".*", "The same for S.", parse=pattern)
    P_det_tmin: float = setting(0.0, "A station's P pick this soon after its last one is not used.", unit="s", min=0)
    P_deltim: float = setting(0.1, "Expected P residual close by, before what is learned.", unit="s", min=0.001, max=10)
    S_deltim: float = setting(0.17, "The same for S.", unit="s", min=0.001, max=10)
    model_error: float = setting(0.03, "Expected residual as a share of the travel time.", min=0, max=0.5)
    nondefining_association_P_maxresid: float = setting(
        0.5, "Other P picks this close to the predicted time are attached but do not define.", unit="s", min=0, max=60
    )
    nondefining_association_S_maxresid: float = setting(0.7, "The same for S.", unit="s", min=0, max=60)
    closest_stations: int = setting(30, "Only this many stations nearest a source define it.", min=3, max=1000)
    drop_if_on_edge: bool = setting(False, "Refuse events on or beyond the grid's sides, instead of flagging them.")
    priority: int = setting(10, "Of grids that explain about as many picks, the higher wins.")
    relocate: str = setting("yes", "Any text but no relocates by least squares. Empty or no: keep the grid node.")
    relocate_params: Relocation = setting(Relocation(), "Limits of the relocation.")
    auth: str = setting("orbline", "For origin.auth.")
    algorithm: str = setting("", "For origin.algorithm. Empty: named after the method.")

    @staticmethod
    def from_antelope(grid: pf.Map) -> None:
        if str(grid.get("relocate", "")).lower() not in ("yes", *_NOT_RELOCATED):
            remark(grid.where, "relocate", "the script is not run; Orbline's locator refines, in the grid's model")

    @property
    def relocates(self) -> bool:
        return self.relocate.lower() not in _NOT_RELOCATED

    def __post_init__(self) -> None:
        if self.significance and not self.relocates:
            raise ValueError("significance is judged on the relocated event; set `significance no` or `relocate yes`")


@dataclass(frozen=True)
class AssocSettings:
    IGNORED: ClassVar[dict[str, str]] = unobeyed.SEARCH
    ANTELOPE: ClassVar[dict[str, Any]] = {"colocated_km": 0.0}

    false_events_per_day: float = setting(1.0, "How many events a day may be chance.", unit="1/day", min=1e-9, max=1e6)
    significance_offset: float = setting(
        0.0, "Added to each local event's significance. `orbline tune` measures it on time-shifted data.", min=-9, max=9
    )
    early_margin: float = setting(
        3.0, "An event is issued before all picks are in once its significance is this far above the threshold.", min=0
    )
    process_time_window: float = setting(
        60.0, "How long a pick is kept for late ones, beyond the longest travel time.", unit="s", min=0, max=3600
    )
    process_tcycle: float = setting(
        1.0, "Data time between searches; 0 means 1.", unit="s", min=0, max=_LONGEST_CYCLE_S
    )
    maximum_wait_time: float = setting(30.0, "Live, how long a lagging detector is waited for.", unit="s", min=0)
    detector_tasks: str = setting("detect.*", "Pattern for the tasks in rtexec.pf that send picks.", parse=pattern)
    colocated_km: float = setting(0.15, "Stations closer together than this count as one.", unit="km", min=0, max=50)
    duplicate_twin: float = setting(0.3, "A station's picks of one phase this close are one arrival.", unit="s", min=0)
    detection_reject_expressions: tuple[Expression, ...] = setting(
        (),
        'A pick is dropped if one of these holds, such as snr < 3 or sta == "PFO" && chan =~ /BH./.',
        parse=_expressions,
    )
    grid_params: dict[str, GridRules] = setting({}, "One &Arr per grid of ttgrid.pf to search.")

    @staticmethod
    def from_antelope(source: pf.Map) -> None:
        with contextlib.suppress(ValueError):  # A bad number is reported when the key is read.
            if number(scalar(source.get("process_tcycle", 0))) > _LONGEST_CYCLE_S:
                del source["process_tcycle"]
                remark(source.where, "process_tcycle", unobeyed.EVERY_SECOND)

    def rejects(self, pick: Detection) -> bool:
        return any(each.holds(pick) for each in self.detection_reject_expressions)


def load(run: RunDir, name: str = "orbassoc") -> tuple[AssocSettings, dict[str, GridShape]]:
    """There is a shape for every grid of the rules."""
    source, mesh = pf.load(name, run), pf.load("ttgrid", run)
    rules, shapes = settings.read(AssocSettings, source), settings.read(GridShapes, mesh).grids
    if missing := [grid for grid in rules.grid_params if grid not in shapes]:
        problem = f"{name}.pf has grid_params for {some(missing)}, but ttgrid.pf has only {some(shapes)}"
        # Antelope searches the grids that it is given, whatever others its settings mention.
        if not dialect.is_antelopes(source) or len(missing) == len(rules.grid_params):
            raise OrblineError(f"{problem}; `orbline import` takes the two files together, or fits ours to a ttgrid.pf")
        log.warning("%s.pf: ttgrid.pf has no %s, so no events are sought there", name, some(missing))
        shapes |= dict.fromkeys(missing, GridShape("off"))
    if not any(shapes[grid].mode == "edp" for grid in rules.grid_params):
        raise OrblineError(f"{name}.pf: grid_params names no local grid; `orbline init` fits one to the stations")
    if len(rules.grid_params) > MAX_GRIDS:
        raise OrblineError(f"{name}.pf: more than {MAX_GRIDS} grids")
    return rules, _with_models_at_hand(shapes, run) if dialect.is_antelopes(mesh) else shapes


def _with_models_at_hand(shapes: dict[str, GridShape], run: RunDir) -> dict[str, GridShape]:
    """Antelope keeps its models elsewhere than in ttgrid.pf, so they may not have come along."""
    found = {name: _model_file(name, run) for name in {shape.model for shape in shapes.values()} - {""}}
    if absent := [name for name, file in found.items() if not file]:
        log.warning(
            "ttgrid.pf: there is no velocity model %s, so those grids use network.pf's and their locations will "
            "differ from Antelope's; save each as models/NAME.csv in the run folder",
            some(absent),
        )
    return {grid: replace(shape, model=found.get(shape.model, "")) for grid, shape in shapes.items()}


def _model_file(name: str, run: RunDir) -> str:
    for file in (*(f"models/{name}{suffix}" for suffix in (".csv", ".pf", ".nd", ".tvel")), f"{name}.csv", name):
        if accepted.use_file(run.root / file).is_file():
            return file
    try:
        accepted_model(name, run.root)
    except OrblineError:
        return ""
    return name
