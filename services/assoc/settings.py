"""The settings of ttgrid.pf (where to search) and orbassoc.pf (what counts as an event)."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from orbline import geo, settings
from orbline.errors import OrblineError
from orbline.rundir import RunDir
from orbline.settings import pattern, setting

MAX_GRIDS = 60
MAX_NODES = 5_000_000


def _depths(value: Any) -> tuple[float, ...]:
    depths = sorted({float(word) for line in ([value] if isinstance(value, str) else value) for word in line.split()})
    if not depths or not all(-10 <= depth <= 800 for depth in depths):
        raise ValueError("give one or more depths between -10 and 800 km")
    return tuple(depths)


def _station_counts(value: Any) -> tuple[tuple[float, int], ...]:
    rows = [line.split() for line in ([f"180 {value}"] if isinstance(value, str) else value) if line.strip()]
    if not rows or not all(len(row) == 2 and row[1].isdigit() and int(row[1]) > 0 for row in rows):
        raise ValueError("give a number of stations, or a &Tbl with rows of degrees and number")
    return tuple((float(degrees), int(count)) for degrees, count in rows)


@dataclass(frozen=True)
class GridShape:
    IGNORED: ClassVar[dict[str, str]] = {
        "compute_P": "P times are always computed",
        "compute_S": "S times are always computed; associate_S decides their use",
        "method": "the model's name decides the method",
    }

    mode: str = setting(
        "edp", "edp: a local mesh. global: the whole Earth, as the network sees it.", choices=("edp", "global")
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
    depth_ceiling: float | None = setting(None, "Least depth. Empty: the grid's first.", unit="km", min=-10, max=800)
    depth_floor: float | None = setting(None, "Greatest depth. Empty: the grid's last.", unit="km", min=-10, max=800)
    confidence: float = setting(0.9, "Of the error ellipse and the depth and time errors.", min=0.5, max=0.999)

    def __post_init__(self) -> None:
        if self.depth_ceiling is not None and self.depth_floor is not None and self.depth_ceiling > self.depth_floor:
            raise ValueError("depth_ceiling is below depth_floor")


_UNWEIGHTED = "picks are weighted by their uncertainty, which grows with travel time"


@dataclass(frozen=True)
class GridRules:
    IGNORED: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("nxd", "nyd"), "every depth is searched at every node"),
        **dict.fromkeys(("use_dwt", "use_dwts", "dwt_tbl", "dwts_tbl"), _UNWEIGHTED),
        **{
            f"{w}_{key}": _UNWEIGHTED for w in ("dwt", "dwts") for key in ("dist_near", "wt_near", "dist_far", "wt_far")
        },
        **{f"sta_defining_p{edge}": "closest_stations alone limits" for edge in ("xmin", "xmax", "ymin", "ymax")},
        "sta_weight_radius": "stations within colocated_km count once; others have a vote each",
        "use_only_relocation": "only the relocated origin is sent",
        "number_threads": "the search runs on one thread",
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

    @property
    def relocates(self) -> bool:
        return self.relocate.lower() not in ("", "no", "n", "false", "off", "0")

    def __post_init__(self) -> None:
        if self.significance and not self.relocates:
            raise ValueError("significance is judged on the relocated event; set `significance no` or `relocate yes`")


_EVERY_CYCLE = "new picks are searched every process_tcycle"


@dataclass(frozen=True)
class AssocSettings:
    IGNORED: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("process_ncycle", "process_timeout", "trigger_number_stations"), _EVERY_CYCLE),
        "trigger_time_window": _EVERY_CYCLE,
        "schema": "the schema is CSS3.0",
        "use_associated_stations_for_best_grid": "grids are compared by picks, then priority",
    }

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
    process_tcycle: float = setting(1.0, "Data time between searches; 0 means 1.", unit="s", min=0, max=60)
    maximum_wait_time: float = setting(30.0, "Live, how long a lagging detector is waited for.", unit="s", min=0)
    detector_tasks: str = setting("detect.*", "Pattern for the tasks in rtexec.pf that send picks.", parse=pattern)
    colocated_km: float = setting(0.15, "Stations closer together than this count as one.", unit="km", min=0, max=50)
    duplicate_twin: float = setting(0.3, "A station's picks of one phase this close are one arrival.", unit="s", min=0)
    grid_params: dict[str, GridRules] = setting({}, "One &Arr per grid of ttgrid.pf to search.")


def load(run: RunDir, name: str = "orbassoc") -> tuple[AssocSettings, dict[str, GridShape]]:
    rules, shapes = settings.load(AssocSettings, name, run), settings.load(GridShapes, "ttgrid", run).grids
    for grid in rules.grid_params:
        if grid not in shapes:
            raise OrblineError(f"{name}.pf has grid_params for {grid}, but ttgrid.pf has only: {', '.join(shapes)}")
    if not any(shapes[grid].mode == "edp" for grid in rules.grid_params):
        raise OrblineError(f"{name}.pf: grid_params names no local grid; `orbline init` fits one to the stations")
    if len(rules.grid_params) > MAX_GRIDS:
        raise OrblineError(f"{name}.pf: more than {MAX_GRIDS} grids")
    return rules, shapes
