"""orbevproc's settings."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

from orbline import filters, pf, settings
from orbline.errors import OrblineError
from orbline.pf import dialect
from orbline.pf.remarks import remark
from orbline.pf.scalars import number, scalar, with_points
from orbline.rundir import RunDir
from orbline.settings import pattern, setting

_COLUMNS = "snet sta chan filter noise_twin noise_toffset signal_twin signal_toffset snr_thresh [clip_lower clip_upper]"
_LONGEST_WINDOW_S = 3600


class ChannelRule(NamedTuple):
    network: str
    station: str
    channel: str
    filter: str
    noise_twin: float | None
    """None for tproc: as long as the signal window, up to a minute."""
    noise_toffset: float
    signal_kind: str
    """Empty for seconds from P, "f" for a multiple of S - P, "s" for seconds from S."""
    signal_twin: float
    signal_toffset: float
    snr_thresh: float
    clip: tuple[float, float] | None


def _lines(value: Any) -> list[list[str]]:
    if isinstance(value, str | Mapping) or not all(isinstance(line, str) for line in value):
        raise ValueError("give a &Tbl of rows")
    return [line.split() for line in value if line.strip()]


def _channel_rules(value: Any) -> tuple[ChannelRule, ...]:
    return tuple(map(_channel_rule, _lines(value)))


def _channel_rule(words: list[str]) -> ChannelRule:
    if len(words) not in (9, 11):
        raise ValueError(f"the row {' '.join(words)!r} has {len(words)} columns; they are {_COLUMNS}")
    network, station, channel = map(pattern, words[:3])
    text, kind = with_points(words[3].replace("_", " ")), words[6][0] if words[6][0] in "fs" else ""
    if text not in ("auto", "autosp"):
        filters.parse(text)
    noise = None if words[4] == "tproc" else number(words[4])
    noise_offset, length, offset, snr, *clip = map(number, (words[5], words[6].removeprefix(kind), *words[7:]))
    if not all(abs(time) <= _LONGEST_WINDOW_S for time in (noise or 0, noise_offset, length, offset)) or length <= 0:
        raise ValueError(
            f"in the row {' '.join(words)!r}, times must be within {_LONGEST_WINDOW_S} s, signal_twin above 0"
        )
    limits = (min(clip), max(clip)) if any(clip) else None
    return ChannelRule(network, station, channel, text, noise, noise_offset, kind, length, offset, snr, limits)


def _rejects(value: Any) -> tuple[tuple[str, str], ...]:
    if any(len(words) != 2 for words in _lines(value)):
        raise ValueError("each row is a network pattern and a station pattern")
    return tuple((pattern(network), pattern(station)) for network, station in _lines(value))


def _table(value: Any) -> tuple[tuple[float, float], ...]:
    if any(len(words) != 2 for words in _lines(value)):
        raise ValueError("each row is a distance in km and the value of -log10 A0")
    rows = tuple((number(km), number(term)) for km, term in _lines(value))
    if any(a[0] >= b[0] for a, b in pairwise(rows)):
        raise ValueError("the distances must be numbers that ascend")
    return rows


@dataclass(frozen=True)
class LocalSettings:
    ANTELOPE: ClassVar[dict[str, Any]] = {
        "stop_at_next_event": False,
        "clip_counts": 0.0,
        "output_auth": "orbevproc",
        "output_wfmeas": False,
    }

    channels: tuple[ChannelRule, ...] = setting((), f"Rows of {_COLUMNS}.", parse=_channel_rules)
    reject: tuple[tuple[str, str], ...] = setting(
        (), "Rows of network and station pattern to leave out.", parse=_rejects
    )
    attenuation: str = setting(
        "richter", "The distance term; table is attenuation_table.", choices=("richter", "hutton_boore", "table")
    )
    attenuation_table: tuple[tuple[float, float], ...] = setting((), "Rows of km and -log10 A0.", parse=_table)
    attenuation_distance: str = setting(
        "hypocentral", "What your table's km are.", choices=("hypocentral", "epicentral")
    )
    minimum_distance_over_depth: float = setting(0.0, "Refuse stations nearer than this times the depth.", min=0)
    channel_combination: str = setting("largest", "How channels make a station's ML.", choices=("largest", "mean"))
    stop_at_next_event: bool = setting(True, "End signal windows before the next event's waves.")
    clip_counts: float = setting(
        6.7e6, "Larger samples count as clipped, where a row gives no limits; 0 never.", unit="counts", min=0
    )
    update_time: float = setting(10.0, "Between measurements while data still come.", unit="s", min=1)
    maximum_wait_time: float = setting(300.0, "Live, how long a late station's data are waited for.", unit="s", min=0)
    maximum_bad_fraction: float = setting(0.0, "The share of a window that may be missing.", min=0, max=0.9)
    auth_accept: str = setting(".*", "Pattern for the authors whose origins are measured.", parse=pattern)
    station_number_minimum: int = setting(1, "Fewer stations give no magnitude.", min=1)
    station_percentage_minimum: float = setting(0.0, "The same as a share of those tried.", unit="%", min=0, max=100)
    uncertainty_maximum: float | None = setting(None, "No magnitude if either side of the spread is wider.", min=0)
    output_magtype: str = setting("ml", "For netmag.magtype.")
    output_auth: str = setting("orbline", "For netmag.auth.")
    output_stamag: bool = setting(True, "Store station magnitudes.")
    output_wfmeas: bool = setting(True, "Store the amplitudes too.")

    def __post_init__(self) -> None:
        if not self.channels:
            raise ValueError("the channels table is empty")
        if (self.attenuation == "table") != bool(self.attenuation_table):
            raise ValueError("`attenuation table` and attenuation_table need each other")


def _filter(value: Any) -> str:
    text = with_points(scalar(value))
    filters.parse(text)
    return text


@dataclass(frozen=True)
class DurationSettings:
    """Md = constant + per_log_duration log10(seconds) + per_km distance. The defaults are Lee and others' (1972)."""

    enabled: bool = setting(True, "Measure Md where too few stations have a response for ML.")
    constant: float = setting(-0.87, "Of the formula.")
    per_log_duration: float = setting(2.0, "Times log10 of the seconds from P to the coda's end.")
    per_km: float = setting(0.0035, "Times the epicentral distance.", unit="1/km")
    filter: str = setting("BW 2 4 20 4", "Applied before the envelope is taken.", parse=_filter)
    end_ratio: float = setting(1.5, "The coda ends when its rms falls to this times the noise before P.", min=1)
    maximum_duration: float = setting(180.0, "Longer codas are extrapolated.", unit="s", min=10, max=1800)


@dataclass(frozen=True)
class MagnitudeSettings:
    IGNORED: ClassVar[dict[str, str]] = {
        "max_events_to_thread": "events are measured in turn; no magnitude changes",
        **dict.fromkeys(
            (
                *("assoc_method", "assoc_model", "assoc_phases", "assoc_P_thresh", "assoc_S_thresh"),
                *("assoc_ignoreiphase", "assoc_firstphase", "assoc_screen_new", "assoc_screen_old", "assoc_expression"),
            ),
            "a magnitude stays with the origin that it was measured for; orb2dbt.pf says how origins merge",
        ),
    }

    event_processes: tuple[str, ...] = setting(
        (), "Antelope's modules. The Mlrichter row names the &Arr of ML settings."
    )
    md_params: DurationSettings = setting(DurationSettings(), "Coda-duration magnitude.")


def load(run: RunDir | None, name: str = "orbevproc") -> tuple[LocalSettings, DurationSettings]:
    return read(pf.load(name, run))


def read(source: pf.Map) -> tuple[LocalSettings, DurationSettings]:
    maps = {key for key, value in source.items() if isinstance(value, Mapping) and key != "md_params"}
    top, key = settings.read(MagnitudeSettings, source, skip=maps), ""
    for row in (row.split() for row in top.event_processes):
        if len(row) == 3 and not key and re.search("mlrichter", row[0] + row[1], re.IGNORECASE) and row[2] in maps:
            key = row[2]
        elif len(row) == 3:
            meaning = "this module is not run, so events lack its result; Orbline measures one ML, or else Md"
            remark(source.where, f"{row[1]} ({row[2]})", meaning)
            maps.discard(row[2])
    if top.event_processes and not key:
        remark(source.where, "event_processes", "no row names Mlrichter, but ML is measured with mlrichter_params")
    if (key := key or "mlrichter_params") not in source:
        raise OrblineError(
            f"{source.where}: mlrichter_params is missing; of Antelope's modules, only Mlrichter is here"
        )
    for idle in sorted(maps - {key}):
        remark(source.where, idle, "no row of event_processes names it, so it does nothing")
    return settings.read(LocalSettings, source[key], antelope=dialect.is_antelopes(source)), top.md_params
