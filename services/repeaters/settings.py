"""The settings in repeaters.pf."""

from dataclasses import dataclass

from orbline import settings
from orbline.glitches import MAX_PULSE_SHARE, MAX_TONE_SHARE
from orbline.processing import Processing
from orbline.rundir import RunDir
from orbline.settings import pattern, setting
from orbline.times import to_ns

from .model import Shape

_LEAD_SHARE = 0.1
"""Of the window, this much lies before the trigger."""


@dataclass(frozen=True)
class Triggering:
    sta: float = setting(0.7, "The short mean of the squared samples.", unit="s", min=0.02, max=60)
    lta: float = setting(8.0, "The long mean, which includes the short one.", unit="s", min=0.1, max=600)
    on: float = setting(3.0, "A station triggers when their ratio reaches this.", min=1.1)
    off: float = setting(2.0, "It can trigger again once the ratio has been below this.", min=0.1)
    stations: int = setting(
        4, "That must trigger together. Half of those near the first that have data are enough.", min=1, max=100
    )
    coincidence: float = setting(6.0, "They must do so within this time of the first.", unit="s", min=0.1, max=300)
    separation: float = setting(0.75, "Least time between triggers, in windows.", min=0.1, max=10)

    def __post_init__(self) -> None:
        if self.off > self.on:
            raise ValueError("off must not be above on")
        if self.on >= self.lta / self.sta:
            raise ValueError(f"the ratio cannot exceed lta / sta, {self.lta / self.sta:.3g}, so on must be below that")


@dataclass(frozen=True)
class Junk:
    max_pulse_share: float = setting(
        MAX_PULSE_SHARE,
        "A signal of which more lies in bare pulses is a spike or a calibration pulse. 1: no test.",
        min=0,
        max=1,
    )
    max_tone_share: float = setting(
        MAX_TONE_SHARE, "One of which more is a single frequency is a tone. 1: no test.", min=0, max=1
    )
    max_crosstalk: float = setting(
        0.95, "Stations that correlate better without any shift record their electronics. 1: no test.", min=0.3, max=1
    )
    teleseism_index: float = setting(-1.5, "A lower frequency index marks a teleseism.", min=-20, max=5)
    kept: int = setting(1000, "The newest rejected triggers keep their waveforms.", min=0, max=1_000_000)


@dataclass(frozen=True)
class Orphans:
    shortest_days: float = setting(0.05, "The life of one that just triggered.", unit="d", min=0, max=36500)
    longest_days: float = setting(7.0, "The life of one whose ratio rose 7 above `off`.", unit="d", min=0, max=36500)
    most: int = setting(2000, "Of more, those that would expire first do so at once.", min=1, max=1_000_000)

    def __post_init__(self) -> None:
        if self.shortest_days > self.longest_days:
            raise ValueError("shortest_days must not be above longest_days")


@dataclass(frozen=True)
class RepeaterSettings:
    channels: str = setting(
        ".*", "Pattern over NET_STA_CHAN[_LOC]. Of those that fit, each station's best vertical is used.", parse=pattern
    )
    max_stations: int = setting(12, "A trigger rests on this many, the nearest to its first.", min=1, max=100)
    samprate: float = setting(50.0, "The data are brought to this rate.", unit="Hz", min=1, max=1000)
    lowcut: float = setting(1.0, "Low corner of the zero-phase filter.", unit="Hz", min=0.01)
    highcut: float = setting(10.0, "High corner.", unit="Hz", min=0.02)
    window: float = setting(10.0, "What is correlated. A tenth lies before the trigger.", unit="s", min=0.5, max=600)
    max_shift: float = setting(3.0, "How far two windows may slide against each other.", unit="s", min=0.1, max=120)
    min_correlation: float = setting(0.7, "Two triggers that reach this are repeaters.", min=0.1, max=1)
    min_stations: int = setting(
        3, "That must reach it. Half of those that recorded both triggers well are enough.", min=1, max=100
    )
    near_margin: float = setting(
        0.15, "A family's members are compared when its core falls short by no more than this.", min=0, max=1
    )
    max_members: int = setting(
        200, "Compared in one family: half the newest, half spread over the rest.", min=2, max=10_000
    )
    maximum_wait_time: float = setting(30.0, "Live, for a source of data that falls behind.", unit="s", min=0, max=3600)
    trigger: Triggering = setting(Triggering(), "The coincidence trigger.")
    junk: Junk = setting(Junk(), "What is rejected.")
    orphans: Orphans = setting(Orphans(), "How long a trigger waits for its like.")

    def __post_init__(self) -> None:
        if not (25 <= self.shape.length <= 10_000 and 1 <= self.shape.shift <= 2000):
            raise ValueError("at this samprate, window must be 25 to 10,000 samples and max_shift 1 to 2,000")
        if self.trigger.coincidence >= self.window:
            raise ValueError("trigger{coincidence} must be shorter than window")

    @property
    def apart_ns(self) -> int:
        return to_ns(self.trigger.separation * self.window)

    @property
    def shape(self) -> Shape:
        processing = Processing(self.samprate, self.lowcut, self.highcut)
        seconds = self.window * _LEAD_SHARE, self.window, self.max_shift
        return Shape(processing, *map(processing.count, seconds))


def load(run: RunDir | None, name: str = "repeaters") -> RepeaterSettings:
    return settings.load(RepeaterSettings, name, run)
