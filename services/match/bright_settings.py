"""The settings in brightness.pf."""

from dataclasses import dataclass

from orbline.processing import Processing
from orbline.settings import pattern, setting

_SAMPLES_A_WINDOW = 8
_SAMPLES_A_CYCLE = 3


@dataclass(frozen=True)
class BrightnessSettings:
    phases: str = setting("PS", "P on verticals, S on horizontals, or both.", choices=("P", "S", "PS"))
    channels: str = setting(
        ".*_.[HLNP][ZNE123](_.*)?", "Pattern over NET_STA_CHAN[_LOC] for the channels to use.", parse=pattern
    )
    lowcut: float = setting(2.0, "Low corner of the zero-phase filter.", unit="Hz", min=0.1)
    highcut: float = setting(15.0, "High corner.", unit="Hz", min=0.2, max=100)
    smoothing: float = setting(1.0, "An envelope is the root mean square over this time.", unit="s", min=0.1, max=30)
    background: float = setting(
        30.0, "It is divided by its median over this time, so events must last under half of it.", unit="s", max=1800
    )
    clip_level: float = setting(10.0, "No envelope counts as more than this many times its background.", min=1.5)
    grid: str = setting("", "A local grid of ttgrid.pf. Empty: the first that the associator searches.")
    closest_stations: int = setting(12, "A node sums this many stations.", min=2, max=200)
    moveout_tolerance: float = setting(
        0.15, "Nodes whose moveouts differ by less, as a root mean square, count as one.", unit="s", min=0, max=30
    )
    threshold: float = setting(
        10.0, "Least brightness, in median absolute deviations of the envelopes.", min=1, max=1000
    )
    mad_window: float = setting(300.0, "The deviation is of this much time round a peak.", unit="s", min=20, max=3600)
    min_coherence: float = setting(
        0.55, "Least median correlation of a station's envelope with the sum of the others'.", min=-1, max=1
    )
    min_stations: int = setting(4, "That must have data and correlate so well.", min=2, max=200)
    trig_int: float = setting(
        3.0,
        "Least time between finds. Each also claims its stations this long before P and after S.",
        unit="s",
        min=0.1,
        max=600,
    )
    min_snr: float = setting(1.3, "For templates of finds, in place of match.pf's: their onsets are weak.", min=0)

    def __post_init__(self) -> None:
        if not self.highcut / 1000 <= self.lowcut < self.highcut:
            raise ValueError("lowcut must be below highcut, and at least a thousandth of it")
        if not 8 * self.smoothing <= self.background <= 1000 * self.smoothing:
            raise ValueError("background must be 8 to 1,000 times smoothing")
        if self.smoothing * self.lowcut < 0.5:
            raise ValueError("smoothing must last at least half a cycle of lowcut")
        if self.mad_window < 2 * self.background:
            raise ValueError("mad_window must be at least twice background")
        if self.min_stations > self.closest_stations:
            raise ValueError("min_stations cannot be above closest_stations")

    @property
    def processing(self) -> Processing:
        return Processing(_SAMPLES_A_CYCLE * self.highcut, self.lowcut, self.highcut)

    @property
    def stride(self) -> int:
        """Processed samples to one of an envelope."""
        return max(self.processing.count(self.smoothing / _SAMPLES_A_WINDOW), 1)

    @property
    def step_s(self) -> float:
        return self.stride / self.processing.rate_hz

    def steps(self, seconds: float) -> int:
        return max(round(seconds / self.step_s), 1)

    def index(self, time_ns: int) -> int:
        """Of an envelope's samples, which are counted from 1970 so that every chunk has the same ones."""
        return self.processing.index(time_ns) // self.stride

    def time_ns(self, index: int) -> int:
        return self.processing.time_ns(index * self.stride)
