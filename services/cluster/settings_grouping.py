"""How correlations become one similarity a pair, and how events are then grouped. See docs/cluster-methods.md."""

from dataclasses import dataclass
from typing import Literal

from orbline.settings import duration, setting

Formula = Literal["max", "mean", "median", "trimmed_mean", "product", "product_ps", "peak_difference"]
Method = Literal["dbscan", "hierarchical", "space_time", "moveout"]
MAX_EPS = 0.99
"""A pair without a similarity is at distance 1, which no eps may reach."""
MAX_SWEEP_EPS, MAX_SWEEP_MIN_PTS, MAX_MIN_PTS = 200, 20, 1000


@dataclass(frozen=True)
class Combining:
    method: Formula = setting("trimmed_mean", "How the stations' correlations of a pair become one similarity.")
    trim: float = setting(0.3, "The share of stations, the lowest, that trimmed_mean leaves out.", min=0, max=0.99)
    component_weights: dict[str, float] = setting(
        {}, "By the channel code's last letter; 1 if not given. 1 and 2 follow N and E unless given.", min=0, max=1e6
    )
    phase_weights: dict[str, float] = setting({}, "By P, S, R or L; 1 if not given.", min=0, max=1e6)
    azimuth_weights: bool = setting(False, "Weigh each station by the sector of azimuth that it alone covers.")
    min_cc: float | None = setting(
        None,
        "The correlation at which a station supports a pair. If empty 0.6, and the pair must be unlikely by chance.",
        min=0,
        max=1,
    )
    min_stations: int | None = setting(
        None, "Supporting stations that a pair needs. If empty, half of those that hear it, and 3 at most.", min=1
    )
    min_azimuth_deg: float | None = setting(
        None,
        "The range of azimuth that they must span. If empty, half that of the stations compared, and 60 at most.",
        unit="deg",
        min=0,
        max=360,
    )

    def __post_init__(self) -> None:
        for phase in self.phase_weights:
            if phase not in ("P", "S", "R", "L"):
                raise ValueError(f"phase_weights: {phase!r} is not one of P, S, R, L")
        for component in self.component_weights:
            if len(component) != 1 or component.islower():
                raise ValueError(f"component_weights: {component!r} is not a channel code's last letter, such as Z")


@dataclass(frozen=True)
class Grouping:
    method: Method = setting("dbscan", "How events are grouped. space_time and moveout need no waveforms.")
    eps: float | None = setting(
        None,
        "The distance, 1 - similarity, up to which events are neighbours, or at which the tree is cut. "
        "If empty, the one that the sweep suggests.",
        min=0.001,
        max=MAX_EPS,
    )
    min_pts: int | None = setting(
        None,
        "For dbscan, the events within eps of a core event, itself included: 3 if empty. "
        "For the other methods, the smallest cluster: 2 if empty.",
        min=2,
        max=MAX_MIN_PTS,
    )
    sweep_eps: tuple[float, ...] = setting(
        (), "The values of eps to try. If empty, 0.02 to 0.4 in steps of 0.01.", min=0.001, max=MAX_EPS
    )
    sweep_min_pts: tuple[int, ...] = setting(
        (3, 5, 8), "The values of min_pts that dbscan's sweep shows beside the one used.", min=2, max=MAX_MIN_PTS
    )
    linkage: Literal["single", "average", "complete"] = setting(
        "average", "For hierarchical: two groups are as far apart as their nearest, average or furthest pair."
    )
    distance_km: float = setting(2.0, "For space_time: the furthest that linked hypocentres lie.", unit="km", min=0)
    time_s: float | None = setting(
        86400.0, "For space_time: the longest between linked events. Empty for no limit.", unit="s", parse=duration
    )
    moveout_s: float = setting(
        0.1, "For moveout: the largest RMS difference of two events' picks, less its mean.", unit="s", min=0
    )

    def __post_init__(self) -> None:
        if len(self.sweep_eps) > MAX_SWEEP_EPS:
            raise ValueError(f"sweep_eps has {len(self.sweep_eps)} values; give at most {MAX_SWEEP_EPS}")
        if len(self.sweep_min_pts) > MAX_SWEEP_MIN_PTS:
            raise ValueError(f"sweep_min_pts has {len(self.sweep_min_pts)} values; give at most {MAX_SWEEP_MIN_PTS}")

    @property
    def needs_waveforms(self) -> bool:
        return self.method in ("dbscan", "hierarchical")

    @property
    def points(self) -> int:
        """`min_pts`, or the method's default."""
        return self.min_pts or (3 if self.method == "dbscan" else 2)
