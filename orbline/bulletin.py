"""An event as someone else's file states it."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from orbline.packets import StationMagnitude, Uncertainty

OWN_EVENT = "smi:local/event/"
"""What the identifier of an event starts with in Orbline's QuakeML."""
IMPORT_KEY = "import/"
"""What the key of an imported origin starts with."""
MANUAL = "manual"
"""The source of an imported pick that a person made."""
PREDICTED = "smi:local/method/predicted"
"""The method of a pick that is a velocity model's time."""
CODES = ("networkCode", "stationCode", "locationCode", "channelCode")
FLAGS = ("depth_unconstrained", "depth_fixed", "outside_grid", "distant", "matched", "template_place")
EVENT_TYPES = (
    *("explosion", "quarry_blast", "mining_explosion", "chemical_explosion", "nuclear_explosion"),
    *("controlled_explosion", "experimental_explosion", "industrial_explosion", "accidental_explosion"),
    *("induced_or_triggered_event", "anthropogenic_event", "rock_burst", "collapse", "mine_collapse"),
    *("building_collapse", "landslide", "rockslide", "snow_avalanche", "ice_quake", "volcanic_eruption"),
    *("sonic_boom", "acoustic_noise", "meteorite", "other_event"),
)
"""QuakeML's names of what is no earthquake. An imported origin carries one as a flag."""
_FIRST_ARRIVALS = ("", "G", "N", "B", "*")
_SURFACE_WAVES = dict.fromkeys(("R", "LR", "RG", "RAYLEIGH"), "R") | dict.fromkeys(("L", "LQ", "LOVE"), "L")


class Reading(NamedTuple):
    channel: str
    """With whichever codes the file gives."""
    phase: str
    """P or S for a first arrival, R or L for a surface wave from some readers, and otherwise empty."""
    time_ns: int
    weighted: bool | None = None
    """Whether the origin rests on it. None where the file does not say."""
    predicted: bool = False
    label: str = ""
    """The phase as the file names it."""
    polarity: int = 0
    uncertainty_s: float | None = None
    manual: bool = False
    snr: float | None = None
    filter: str = ""
    residual_s: float | None = None
    distance_km: float | None = None
    azimuth_deg: float | None = None
    weight: float | None = None
    used_uncertainty_s: float | None = None
    """The one that the locator gave it."""


class Details(NamedTuple):
    """Of an origin and its magnitude."""

    author: str = ""
    algorithm: str = ""
    model: str = ""
    rms_s: float | None = None
    gap_deg: float | None = None
    nearest_km: float | None = None
    uncertainty: Uncertainty | None = None
    significance: float | None = None
    flags: tuple[str, ...] = ()
    manual: bool = False
    confirmed: bool = False
    magnitude_author: str = ""
    magnitude_uncertainty: float | None = None
    lower_bound: bool = False
    station_magnitudes: tuple[StationMagnitude, ...] = ()
    identity: str = ""
    """SEISAN's, which an S-file shares with its copy in a catalogue."""


class Entry(NamedTuple):
    event_id: str
    time_ns: int | None = None
    latitude: float | None = None
    longitude: float | None = None
    depth_km: float | None = None
    magnitude: float | None = None
    magtype: str = ""
    readings: tuple[Reading, ...] = ()
    """Those that have a `phase`."""
    comments: tuple[str, ...] = ()
    withdrawn: bool = False
    later_readings: tuple[Reading, ...] = ()
    details: Details = Details()
    others: tuple["Entry", ...] = ()
    """The origins that are not preferred."""
    lost: tuple[str, ...] = ()
    """The kind of each thing that the file states and an entry cannot hold."""

    @property
    def all_readings(self) -> tuple[Reading, ...]:
        return self.readings + self.later_readings

    def with_readings(self, readings: Iterable[Reading]) -> "Entry":
        given = tuple(readings)
        first, later = (tuple(each for each in given if bool(each.phase) == wanted) for wanted in (True, False))
        return self._replace(readings=first, later_readings=later)

    def checked(self) -> "Entry":
        """Raises ValueError for an impossible place. An impossible magnitude is a way of writing none."""
        for name, lowest, highest in (("latitude", -90, 90), ("longitude", -180, 360), ("depth_km", -10, 800)):
            if (value := getattr(self, name)) is not None and not lowest <= value <= highest:
                raise ValueError(f"{name} {value:g} is not between {lowest} and {highest}")
        sized = self.magnitude is not None and -8 <= self.magnitude <= 10
        return self if sized else self._replace(magnitude=None, magtype="")


def first_phase(label: str) -> str:
    """P for Pg, Pn and the like, S likewise, and empty for all else."""
    label = label.strip().upper()
    return label[:1] if label[:1] in ("P", "S") and label[1:] in _FIRST_ARRIVALS else ""


def surface_phase(label: str) -> str:
    """R for a Rayleigh wave, L for a Love wave, and empty for all else."""
    return _SURFACE_WAVES.get(label.strip().upper(), "")


def number(text: str) -> float | None:
    """None for a blank or NaN."""
    try:
        value = float(text.strip() or "nan")
    except ValueError:
        raise ValueError(f"{text.strip()!r:.40} is not a number") from None
    return None if math.isnan(value) else value


def loose_number(text: str) -> float | None:
    """For a detail that must not cost the event: None also for the likes of Fortran's ****."""
    try:
        return value if text and math.isfinite(value := float(text)) else None
    except ValueError:
        return None


def type_flags(event_type: str) -> tuple[str, ...]:
    flag = event_type.strip().lower().replace(" ", "_")
    return (flag,) if flag in EVENT_TYPES else ()


def ellipse(east_km: float, north_km: float, covariance_km2: float) -> tuple[float, float, float]:
    """The semi-axes, and the strike of the longer, from two standard deviations and their covariance."""
    east, north = east_km * east_km, north_km * north_km
    mean, swing = (east + north) / 2, math.hypot((north - east) / 2, covariance_km2)
    strike_deg = math.degrees(math.atan2(2 * covariance_km2, north - east)) / 2 % 180
    return math.sqrt(mean + swing), math.sqrt(max(mean - swing, 0)), strike_deg


def uncertainty(*sizes: float | None) -> Uncertainty | None:
    """From the fields of Uncertainty after its covariance, if any is known."""
    if all(size is None for size in sizes):
        return None
    return Uncertainty((), *(math.nan if size is None else size for size in sizes))
