"""orbdetect's settings. A channel's own keys beat a band's, and a band's beat the top level's."""

import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

from orbline import filters, pf, settings
from orbline.channels import antelope_name
from orbline.errors import OrblineError
from orbline.patterns import compile_pattern, matches
from orbline.pf import accepted, dialect
from orbline.pf.scalars import scalar, with_points
from orbline.rundir import RunDir
from orbline.settings import patterns, setting

log = logging.getLogger(__name__)

MAX_BANDS = 8
"""On one channel."""
PLAIN = "orbdetect"
"""Antelope's name. In a run folder's pf/, this file takes the place of Orbline's two."""


def _causal_filter(value: Any) -> str:
    text = with_points(scalar(value))
    if any(stage.kind == "BWZ" for stage in filters.parse(text)):
        raise ValueError("BWZ needs samples from the future, so a detector cannot use it; write BW")
    return text


@dataclass(frozen=True)
class Band:
    """One filter and its STA/LTA. These keys may stand at the top level, in a band or under a channel."""

    IGNORED: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("pamp", "h"), "only Antelope's plots use these; no pick changes"),
        "process_twin": "data are processed as they come, so no pick is lost or repeated between chunks",
    }
    ANTELOPE: ClassVar[dict[str, Any]] = {"combine_horizontals": False, "adapt_to_rate": False, "glitch_ratio": 0.0}

    filter: str = setting("none", "Filter string, such as BW 2 4 15 4.", parse=_causal_filter)
    iphase: str = setting("D", "The pick's label, for the associator's phase_sifter.")
    ave_type: str = setting("rms", "rms over a window, or a recursive filter.", choices=("rms", "filter"))
    sta_twin: float = setting(1.0, "Short-term window.", unit="s", min=0.01, max=120)
    sta_tmin: float = setting(1.0, "Least data for a short-term average; sta_twin at most counts.", unit="s", min=0)
    sta_maxtgap: float = setting(0.5, "A longer gap restarts the short-term average.", unit="s", min=0)
    lta_twin: float = setting(10.0, "Long-term window. It ends where the short one starts.", unit="s", min=0.1, max=900)
    lta_tmin: float = setting(5.0, "Least data for a long-term average; lta_twin at most counts.", unit="s", min=0)
    lta_maxtgap: float = setting(4.0, "A longer gap restarts the long-term average.", unit="s", min=0)
    thresh: float = setting(5.0, "Ratio of amplitudes that opens a detection.", min=1)
    threshoff: float = setting(2.5, "Ratio that closes it.", min=0)
    det_tmin: float = setting(20.0, "Shortest time that a detection stays on; the band is deaf then.", unit="s", min=0)
    det_tmax: float = setting(600.0, "Longest time that it stays on.", unit="s", min=0)
    nodet_twin: float = setting(
        2.0, "A shorter trigger is discarded. Every pick waits this long.", unit="s", min=0, max=60
    )
    otime_noise_tfac: float = setting(
        1.0, "The onset is sought from sta_twin times (1 + 2 times this) before the trigger.", min=0, max=20
    )
    combine_horizontals: bool = setting(True, "Detect on the summed energy of a sensor's two horizontals.")
    min_horizontal_share: float = setting(
        0.0, "Drop picks whose new energy is less horizontal than this; 0.5 is even.", min=0, max=1
    )
    max_horizontal_share: float = setting(
        1.0, "Drop picks whose new energy is more horizontal than this.", min=0, max=1
    )
    glitch_ratio: float = setting(
        3.0, "Drop a pick as a spike or step if one jump is this many times all others near it; 0 keeps all.", min=0
    )
    adapt_to_rate: bool = setting(True, "Lower the band and lengthen its windows where the sample rate is too low.")
    onlypicks: bool = setting(True, "Send picks only, without ON and OFF rows.")
    latency: int = setting(3, "How many packets of a late station wait for one that is missing.", min=0, max=1000)
    goodvalue_min: float = setting(0.0, "Samples below this count as a gap. Both limits 0: no test.", unit="counts")
    goodvalue_max: float = setting(0.0, "Samples above this count as a gap.", unit="counts")

    def __post_init__(self) -> None:
        if self.iphase in ("ON", "OFF", ""):
            raise ValueError("iphase must be a label other than ON and OFF")
        if self.goodvalue_min > self.goodvalue_max:
            raise ValueError("goodvalue_min is above goodvalue_max")
        if self.min_horizontal_share > self.max_horizontal_share:
            raise ValueError("min_horizontal_share is above max_horizontal_share")

    def doubts(self) -> list[str]:
        """Values that work, but hardly as meant."""
        cases = (
            (self.threshoff > self.thresh, "threshoff is above thresh, so a weak detection ends as it opens"),
            (self.det_tmin > self.det_tmax, "det_tmin is above det_tmax, so every detection lasts det_tmax"),
            (self.sta_twin >= self.lta_twin, "sta_twin is not shorter than lta_twin"),
        )
        return [doubt for holds, doubt in cases if holds]


@dataclass(frozen=True)
class Instance:
    """The keys that stand at the top level only."""

    netstachanlocs: tuple[str, ...] = setting((), "Patterns over NET_STA_CHAN[_LOC] to detect on.", parse=patterns)
    reject: tuple[str, ...] = setting((), "Patterns to leave out even so.", parse=patterns)
    maxfuturetime: float = setting(600.0, "Data further ahead of the wall clock is dropped.", unit="s", min=0)
    maximum_wait_time: float = setting(
        60.0, "How far the newest data may run ahead of a silent source before it is left behind.", unit="s", min=1
    )


@dataclass(frozen=True)
class ChannelOnly:
    """The keys that stand under a channel only."""

    thresh_factor: float = setting(1.0, "Multiplies the thresh of each of the channel's bands.", min=0.1, max=100)


@dataclass(frozen=True)
class DetectSettings:
    instance: Instance
    bands: tuple[Band, ...]
    overrides: tuple[tuple[str, tuple[Band, ...]], ...] = ()
    """A channel pattern and its bands. The first that matches holds."""

    @classmethod
    def load(cls, name: str, run: RunDir | None = None) -> "DetectSettings":
        if read := file_read(name, run):
            return cls.read(pf.load(read, run))
        return cls(Instance(), (Band(),))

    @classmethod
    def read(cls, source: Mapping[str, Any]) -> "DetectSettings":
        source = _with_whole_names(pf.respelled(source, ["bands", *(field.name for field in fields(Instance))]))
        band_keys = {field.name for field in fields(Band)} | set(Band.IGNORED)
        channels = [key for key, value in source.items() if isinstance(value, Mapping) and key not in band_keys]
        instance_keys = {field.name for field in fields(Instance)}
        top = settings.read(Band, source, skip={"bands", *channels, *instance_keys})
        instance = settings.read(Instance, source, skip=set(source) - instance_keys)
        if not instance.netstachanlocs:
            raise OrblineError(f"{settings.where(source, 'netstachanlocs')}: netstachanlocs lists no channel")
        antelope = dialect.is_antelopes(source)
        bands = _bands(source, top, antelope)
        overrides = []
        for key in channels:
            try:
                compile_pattern(key)
            except OrblineError as error:
                raise OrblineError(f"{settings.where(source, key)}: {error}") from None
            own = source[key]
            inherited = _bands(own, top, antelope) if "bands" in own else bands
            factor = settings.read(ChannelOnly, own, skip=set(own) - {"thresh_factor"}).thresh_factor
            found = (
                settings.read(Band, own, base=band, skip={"bands", "thresh_factor"}, antelope=antelope)
                for band in inherited
            )
            overrides.append((key, tuple(replace(band, thresh=max(band.thresh * factor, 1.0)) for band in found)))
        # Only finished bands are judged: the top level may rely on them to override it.
        known = {doubt for band in bands for doubt in band.doubts()}
        for key, each in [("bands", bands), *overrides]:
            for number, band in enumerate(each, 1):
                for doubt in band.doubts():
                    if key == "bands" or doubt not in known:
                        log.warning("%s: band %d: %s", settings.where(source, key), number, doubt)
        return cls(instance, bands, tuple(overrides))

    def warn_of_idle_overrides(self, channels: Iterable[str]) -> None:
        names = {antelope_name(channel) for channel in channels}
        for pattern, _ in self.overrides:
            if not any(matches(pattern, name) for name in names):
                log.warning("the settings under %s match no channel; patterns are over NET_STA_CHAN[_LOC]", pattern)

    def rejects(self, channel: str) -> bool:
        return any(matches(pattern, antelope_name(channel)) for pattern in self.instance.reject)

    def bands_of(self, channel: str) -> tuple[Band, ...]:
        """Empty for a channel that is not detected on."""
        name = antelope_name(channel)
        if self.rejects(channel) or not any(matches(pattern, name) for pattern in self.instance.netstachanlocs):
            return ()
        return next((bands for pattern, bands in self.overrides if matches(pattern, name)), self.bands)


def file_read(name: str, run: RunDir | None) -> str:
    """The file that a detector reads when it is given that name. Empty if it is to detect nothing."""
    if run and name in ("orbdetect_P", "orbdetect_S"):
        accepted.note(accepted.PF + PLAIN)
        if accepted.is_file(run.pf / f"{PLAIN}.pf"):
            if name == "orbdetect_P":
                return PLAIN
            return name if dialect.is_antelopes(pf.load(name, run)) else ""
    return name


def _with_whole_names(source: pf.Map) -> pf.Map:
    """dbdetect gives a station pattern and a channel pattern, where orbdetect has one for the whole name."""
    if "stachans" in source and "netstachanlocs" not in source:
        source["netstachanlocs"] = source.pop("stachans")
        source.setdefault(dialect.KEY, "antelope")
        for key in ("netstachanlocs", "reject"):
            if isinstance(rows := source.get(key), list):
                whole = (re.sub(r"^(\S+)\s+(\S+)$", r"[^_]*_(\1)_(\2)", str(row)) for row in rows)
                source[key] = pf.Table(whole, settings.where(source, key))
    return source


def _bands(source: Mapping[str, Any], top: Band, antelope: bool) -> tuple[Band, ...]:
    table = source.get("bands", ())
    if not table or isinstance(table, str | Mapping) or not all(isinstance(band, Mapping) for band in table):
        raise OrblineError(f"{settings.where(source, 'bands')}: bands must be a &Tbl of one or more &Arr")
    if len(table) > MAX_BANDS:
        place = settings.where(source, "bands")
        raise OrblineError(f"{place}: {len(table)} bands, but a detector runs at most {MAX_BANDS}; start a second one")
    return tuple(settings.read(Band, band, base=top, antelope=antelope) for band in table)
