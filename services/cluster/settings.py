"""The settings in cluster.pf."""

from dataclasses import dataclass
from typing import Literal

from orbline.processing import Processing
from orbline.settings import pattern, setting, size

from .settings_grouping import Combining, Grouping
from .settings_products import HypoDD, Stacking

MAX_BANDS, MAX_SHIFT_SAMPLES = 10, 1000
_RATES_HZ = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 25, 40, 50, 100, 200, 250, 500, 1000, 2000)


def _phases(value: object) -> str:
    letters = [each for each in "".join(value if isinstance(value, list) else str(value)).upper() if each not in " ,"]
    if not letters or set(letters) - set("PSRL"):
        raise ValueError(f"{value!r} is not made of P, S, R (Rayleigh) and L (Love)")
    return "".join(phase for phase in "PSRL" if phase in letters)


@dataclass(frozen=True)
class Band:
    lowcut: float = setting(2.0, "Low corner of the zero-phase filter.", unit="Hz", min=0.001, max=1000)
    highcut: float = setting(15.0, "High corner.", unit="Hz", min=0.002, max=1000)
    filt_order: int = setting(4, "Corners of the Butterworth filter.", min=1, max=8)
    samprate: float | None = setting(
        None, "Waveforms are brought to this rate. If empty, over three times highcut.", unit="Hz", min=0.1, max=2000
    )
    max_lag: float | None = setting(
        None,
        "How far two windows may shift against each other. If empty a period of lowcut, and at least 0.5.",
        unit="s",
        min=0.001,
        max=1000,
    )

    def __post_init__(self) -> None:
        if self.shift > MAX_SHIFT_SAMPLES:
            raise ValueError(f"max_lag times samprate is {self.shift:,} samples; the limit is {MAX_SHIFT_SAMPLES:,}")

    @property
    def processing(self) -> Processing:
        usual_hz = next((hz for hz in _RATES_HZ if hz > 3 * self.highcut), _RATES_HZ[-1])
        return Processing(float(self.samprate or usual_hz), self.lowcut, self.highcut, self.filt_order)

    @property
    def shift(self) -> int:
        """The largest lag, in samples."""
        usual = min(self.processing.count(max(0.5, 1 / self.lowcut)), MAX_SHIFT_SAMPLES)
        return max(self.processing.count(self.max_lag) if self.max_lag else usual, 1)

    @property
    def label(self) -> str:
        return f"{self.lowcut:g}-{self.highcut:g}Hz"


@dataclass(frozen=True)
class Window:
    start: float = setting(-0.3, "From the arrival; negative is before it.", unit="s", min=-3600, max=3600)
    end: float = setting(2.7, "From the arrival.", unit="s", min=-3600, max=3600)
    periods: float = setting(0.0, "This many periods of lowcut are added to the end.", min=0, max=1000)
    sp_times: float = setting(0.0, "So is the station's usual time from P to S, this many times.", min=0, max=100)
    clear_of_s: float | None = setting(
        None, "The window ends at least this long before the usual S. Empty for no such limit.", unit="s", min=0
    )

    def __post_init__(self) -> None:
        if self.end <= self.start and not (self.periods or self.sp_times):
            raise ValueError("end must be later than start")

    def length_s(self, lowcut_hz: float, sp_s: float, to_s_s: float) -> float:
        """Given the station's usual time from P to S, and from this phase to S. They never leave under two periods."""
        length_s, least_s = self.end - self.start + self.periods / lowcut_hz, 2 / lowcut_hz
        if self.sp_times or length_s <= 0:
            length_s = max(length_s + self.sp_times * sp_s, least_s)
        if self.clear_of_s is not None and to_s_s > 0:
            length_s = min(length_s, max(to_s_s - self.clear_of_s - self.start, least_s))
        return length_s


@dataclass(frozen=True)
class Windows:
    P: Window = setting(Window(-0.3, 2.7, clear_of_s=0.2), "The P wave.")
    S: Window = setting(Window(-0.5, 3.5), "The S wave.")
    R: Window = setting(Window(-10, 10, periods=3), "The Rayleigh wave.")
    L: Window = setting(Window(-10, 10, periods=3), "The Love wave.")


@dataclass(frozen=True)
class Cutting:
    phases: str = setting("PS", "Any of P, S, R (Rayleigh) and L (Love).", parse=_phases)
    windows: Windows = setting(Windows(), "What is cut of each phase.")
    arrivals: Literal["either", "picked", "predicted"] = setting(
        "either", "Where windows lie. With either, at a pick if there is one."
    )
    all_components: bool = setting(
        False, "Cut each phase on every component; with no, P and R on verticals, and S and L on horizontals."
    )
    channels: str = setting(".*", "Pattern over NET_STA_CHAN[_LOC] for the channels to use.", parse=pattern)
    min_snr: float = setting(2.0, "Least root mean square of a window, over that of the noise before P.", min=0)
    skip_clipped: bool = setting(True, "Leave out windows that are clipped.")
    skip_glitches: bool = setting(
        True, "Leave out events that are spikes or calibration pulses at their first stations."
    )
    min_distance_km: float = setting(0.0, "Nearer stations are left out.", unit="km", min=0)
    max_distance_km: float = setting(300.0, "Further stations are left out.", unit="km", min=0)
    max_stations: int = setting(20, "For each event, the nearest of those with data.", min=1, max=1000)
    rayleigh_speed: float = setting(3.2, "Predicts the start of the Rayleigh wave.", unit="km/s", min=0.05, max=10)
    love_speed: float = setting(3.5, "Predicts the start of the Love wave.", unit="km/s", min=0.05, max=10)

    def __post_init__(self) -> None:
        if self.min_distance_km > self.max_distance_km:
            raise ValueError("min_distance_km is above max_distance_km")


@dataclass(frozen=True)
class ClusterSettings:
    bands: tuple[Band, ...] = setting(
        (Band(),), "One &Arr for each frequency band. Later bands add to the first one's clusters."
    )
    cutting: Cutting = setting(Cutting(), "Which waveforms are compared.")
    max_separation_km: float | None = setting(
        30.0, "Hypocentres further apart are not compared. Empty for no limit.", unit="km", min=0
    )
    max_pairs: int = setting(
        10_000_000, "More pairs are refused. Each takes 5 bytes of cache a window.", min=1, max=200_000_000
    )
    anticorrelation: Literal["no", "only", "both"] = setting(
        "no", "With only, waveforms are alike if one is the other upside down; with both, either way up."
    )
    cache_size: int = setting(4 << 30, "Beyond this, the correlations longest unused are deleted.", parse=size)
    similarity: Combining = setting(Combining(), "How the correlations of a pair become one number.")
    grouping: Grouping = setting(Grouping(), "How events become clusters.")
    stacking: Stacking = setting(Stacking(), "Each cluster's stacks, bases and relative moments.")
    hypodd: HypoDD = setting(HypoDD(), "What --hypodd writes.")

    def __post_init__(self) -> None:
        if not 1 <= len(self.bands) <= MAX_BANDS:
            raise ValueError(f"bands must have 1 to {MAX_BANDS} entries")
        if len({band.label for band in self.bands}) < len(self.bands):
            raise ValueError("two of the bands have the same corners; keep one")

    @property
    def sign(self) -> int:
        """As `orbline.pairs` takes it."""
        return {"no": 1, "only": -1, "both": 0}[self.anticorrelation]
