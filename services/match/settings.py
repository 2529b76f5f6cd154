"""The settings in match.pf."""

from dataclasses import dataclass

from orbline import settings
from orbline.processing import Processing
from orbline.rundir import RunDir
from orbline.settings import pattern, setting


@dataclass(frozen=True)
class Cutting:
    """How a template is made of an event."""

    phases: str = setting("PS", "Which phases are cut.", choices=("P", "S", "PS"))
    all_components: bool = setting(
        True, "Cut each phase on every component; with no, P on verticals and S on horizontals."
    )
    prepick: float = setting(0.3, "A trace starts this long before its pick.", unit="s", min=0, max=600)
    length: float = setting(4.0, "Of each trace.", unit="s", min=0.1, max=600)
    min_snr: float = setting(2.0, "Least root mean square of a trace, over that of the noise before the event.", min=0)
    min_traces: int = setting(
        6, "Fewer make no template, but two thirds of those with data are enough.", min=1, max=1000
    )
    max_stations: int = setting(15, "Of those with usable traces, the nearest.", min=1, max=150)
    channels: str = setting(".*", "Pattern over NET_STA_CHAN[_LOC] for the channels to use.", parse=pattern)
    samprate: float = setting(50.0, "Templates and data are brought to this rate.", unit="Hz", min=0.1, max=2000)
    lowcut: float = setting(1.5, "Low corner of the zero-phase filter.", unit="Hz", min=0.001)
    highcut: float = setting(15.0, "High corner; 0 for none.", unit="Hz", min=0)
    filt_order: int = setting(4, "Corners of the Butterworth filter.", min=1, max=8)

    def __post_init__(self) -> None:
        if self.prepick >= self.length:
            raise ValueError("prepick must be shorter than length")
        if not 4 <= self.processing.count(self.length) <= 100_000:
            raise ValueError("length times samprate must be 4 to 100,000 samples")

    @property
    def processing(self) -> Processing:
        return Processing(self.samprate, self.lowcut, self.highcut, self.filt_order)


@dataclass(frozen=True)
class Learning:
    """How the service makes templates of the associator's events."""

    enabled: bool = setting(True, "Make a template of every well-located event.")
    min_picks: int = setting(8, "An event with fewer is not well located.", min=1)
    max_error_km: float = setting(5.0, "Nor is one with a longer half-axis of its error ellipse.", unit="km", min=0)


@dataclass(frozen=True)
class MatchSettings:
    threshold_type: str = setting(
        "MAD",
        "MAD: times the median absolute sum. absolute: the sum itself. av_chan_corr: the mean over channels.",
        choices=("MAD", "absolute", "av_chan_corr"),
    )
    threshold: float = setting(9.0, "What a detection must reach.", min=0.01, max=1000)
    mad_window: float = setting(180.0, "The median is of this much time before a peak.", unit="s", min=20, max=3600)
    whole_mad: bool = setting(False, "Off-line, take the median over each whole hour instead, much as EQcorrscan does.")
    trig_int: float = setting(
        2.0, "Of detections this close in time, the strongest stands.", unit="s", min=0.02, max=600
    )
    hypocentral_separation: float = setting(30.0, "Templates further apart do not compete.", unit="km", min=0)
    min_channels: int = setting(3, "Traces that must have data, or all of a template that has fewer.", min=1, max=1000)
    either_sign: bool = setting(False, "Also detect events of opposite polarity.")
    kept_share: float = setting(
        0.75, "Peaks are stored down to this share of the threshold, so that it can be lowered later.", min=0.3, max=1
    )
    max_lag: float = setting(0.3, "How far a pick may move from the template's moveout.", unit="s", min=0, max=10)
    min_pick_correlation: float = setting(0.4, "What a refined pick needs.", min=0, max=1)
    max_templates: int = setting(200, "The service uses no more; the operator's own come first.", min=1, max=100_000)
    merge_correlation: float = setting(0.9, "Templates that correlate this well are duplicates.", min=0.1, max=1)
    auth: str = setting("orbline:match", "For origin.auth.")
    template: Cutting = setting(Cutting(), "How templates are cut.")
    learn: Learning = setting(Learning(), "How the service adds templates by itself.")

    def __post_init__(self) -> None:
        if self.threshold_type == "av_chan_corr" and self.threshold > 1:
            raise ValueError("with threshold_type av_chan_corr, threshold is a correlation and cannot be above 1")


def load(run: RunDir | None, name: str = "match") -> MatchSettings:
    return settings.load(MatchSettings, name, run)
