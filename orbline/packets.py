"""Everything that travels on the orb.

A packet is one version byte followed by msgpack. Fields may be appended with a default; none is
renamed, reordered or removed, because rings outlive releases.
"""

from typing import Literal, TypeAlias

import msgspec
import numpy as np

from orbline.channels import antelope_name, channel_id
from orbline.errors import OrblineError
from orbline.times import NS

_VERSION = b"\x01"
MATCH_KEY = "match/"


class BadPacket(OrblineError):
    """Bytes that are not a packet of this release."""


class _Struct(msgspec.Struct, frozen=True, array_like=True, gc=False):
    pass


class Waveform(_Struct, frozen=True, tag="wf"):
    """Evenly spaced samples of one channel, in counts, little-endian."""

    channel: str
    start_ns: int
    rate_hz: float
    dtype: Literal["i4", "f4", "f8"]
    data: bytes

    @classmethod
    def of(cls, channel: str, start_ns: int, rate_hz: float, samples: np.ndarray) -> "Waveform":
        """Pack samples in the narrowest of the three types that loses nothing."""
        dtype: Literal["i4", "f4", "f8"] = "f8"
        if np.can_cast(samples.dtype, np.int32):
            dtype = "i4"
        elif np.can_cast(samples.dtype, np.float32):
            dtype = "f4"
        return cls(channel, start_ns, float(rate_hz), dtype, samples.astype("<" + dtype, copy=False).tobytes())

    @property
    def samples(self) -> np.ndarray:
        return np.frombuffer(self.data, "<" + self.dtype)

    @property
    def count(self) -> int:
        return len(self.data) // (8 if self.dtype == "f8" else 4)

    @property
    def end_ns(self) -> int:
        """When the sample after the last one is due."""
        return self.start_ns + round(self.count * NS / self.rate_hz)

    def part(self, first: int, end: int | None = None) -> "Waveform":
        """The samples from index `first` up to `end`."""
        start_ns = self.start_ns + round(first * NS / self.rate_hz)
        width = 8 if self.dtype == "f8" else 4
        data = self.data[first * width : None if end is None else end * width]
        return Waveform(self.channel, start_ns, self.rate_hz, self.dtype, data)


class Progress(_Struct, frozen=True, tag="progress"):
    """A promise: `source` has sent all that it will make of the data before `time_ns`."""

    source: str
    stage: Literal["data", "picks", "origins", "magnitudes", "matches"]
    time_ns: int
    replay: bool = False
    """The data are recordings: nothing is late, so readers wait for every source however long it takes."""
    end: bool = False
    """The data stop here. Readers finish what is open, and accept any time afterwards, earlier ones too."""
    sent_ns: int = 0
    """By the sender's wall clock, for live data. It tells readers a backlog from a source that has stopped."""


class Detection(_Struct, frozen=True, tag="detection"):
    """A pick, or the opening (ON) or closing (OFF) of a trigger."""

    channel: str
    time_ns: int
    known_ns: int
    """The data time at which the detector could first tell."""
    state: str
    """ON, OFF or the band's iphase."""
    filter: str = ""
    snr: float | None = None
    uncertainty_s: float | None = None
    polarity: Literal[-1, 0, 1] = 0
    amplitude: float | None = None
    """Root mean square of the filtered counts just after the onset."""
    phase: Literal["P", "S", ""] = ""
    """Set by pickers that know the phase. Otherwise the associator's sifters decide."""
    horizontal_share: float | None = None
    """Of the energy that arrived with the onset: 0 is all vertical, 1 all horizontal."""
    source: str = ""
    """The picker, named as in its Progress packets."""


class Coverage(_Struct, frozen=True, tag="coverage"):
    """From `time_ns` on, a band can or cannot pick on a channel. Silence counts only while it can."""

    channel: str
    time_ns: int
    known_ns: int
    state: str
    """The band's iphase."""
    working: bool
    source: str = ""


class Arrival(_Struct, frozen=True):
    """A pick as one origin uses it."""

    pick: Detection
    phase: str
    residual_s: float
    distance_km: float
    azimuth_deg: float
    """From the event to the station."""
    back_azimuth_deg: float
    uncertainty_s: float
    weight: float
    defining: bool = True


class Uncertainty(_Struct, frozen=True):
    covariance: tuple[float, ...]
    """Row by row, 4 by 4, over east (km), north (km), depth (km) and time (s)."""
    major_km: float
    minor_km: float
    strike_deg: float
    depth_km: float
    time_s: float
    confidence: float


class Origin(_Struct, frozen=True, tag="origin"):
    """One solution of an event. A higher `version` under the same `event` replaces the lower."""

    event: str
    version: int
    known_ns: int
    time_ns: int
    latitude: float
    longitude: float
    depth_km: float
    """Below sea level."""
    arrivals: tuple[Arrival, ...]
    author: str
    algorithm: str = ""
    model: str = ""
    grid: str = ""
    rms_s: float | None = None
    gap_deg: float | None = None
    nearest_km: float | None = None
    uncertainty: Uncertainty | None = None
    significance: float | None = None
    """Minus log10 of how many events a day chance would make that are at least this good."""
    silent: tuple[str, ...] = ()
    """Working stations, nearer than the farthest one used, that gave no pick."""
    flags: tuple[str, ...] = ()
    """Any of "depth_unconstrained", "depth_fixed", "outside_grid" and "distant"; and from the matched filter "matched",
    with "template_place" if it could not be located apart from its template."""
    final: bool = False


class Retraction(_Struct, frozen=True, tag="retraction"):
    """Later picks showed that an issued event is not real."""

    event: str
    known_ns: int
    reason: str


class Rejection(_Struct, frozen=True, tag="rejection"):
    """A candidate that came close to being an event, and why it is none."""

    known_ns: int
    time_ns: int
    latitude: float
    longitude: float
    depth_km: float
    grid: str
    picks: int
    significance: float | None
    reason: str


class StationMagnitude(_Struct, frozen=True):
    channel: str
    value: float
    measured: float
    """Zero-to-peak Wood-Anderson millimetres for ML, seconds of coda for Md."""
    units: Literal["mmwa", "s"]
    filter: str
    start_ns: int
    end_ns: int
    peak_ns: int
    snr: float | None = None
    clipped: bool = False
    correction: float = 0.0
    """The station's, which `value` includes."""


class Magnitude(_Struct, frozen=True, tag="magnitude"):
    """The magnitude of one origin. It replaces any earlier one of that origin."""

    event: str
    version: int
    known_ns: int
    magtype: str
    author: str
    value: float | None
    """None when there is no magnitude; `reason` then says why."""
    uncertainty: float | None = None
    stations: tuple[StationMagnitude, ...] = ()
    lower_bound: bool = False
    reason: str = ""
    store_stamag: bool = True
    store_wfmeas: bool = True


class Match(_Struct, frozen=True, tag="match"):
    """A peak of one template's correlation sum. It may be below the threshold, or beaten by another template's."""

    template: str
    time_ns: int
    """The origin time that it implies."""
    known_ns: int
    total: float
    """The sum of the correlations."""
    channels: int
    """How many of the template's traces had data."""
    traces: int
    mad: float
    """The median absolute sum of that many channels, in the time before."""

    @property
    def mean(self) -> float:
        return self.total / self.channels

    @property
    def event(self) -> str:
        """The key of the event that it makes, if it does."""
        return f"{MATCH_KEY}{self.time_ns}/{self.template}"

    @staticmethod
    def named(event: str) -> tuple[int, str]:
        """The time and the template in such a key."""
        time_ns, _, template = event.removeprefix(MATCH_KEY).partition("/")
        return int(time_ns), template


Result: TypeAlias = Progress | Detection | Coverage | Origin | Retraction | Rejection | Magnitude | Match
Packet: TypeAlias = Waveform | Result

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Packet).decode


def encode(packet: Packet) -> bytes:
    return _VERSION + _encode(packet)


def decode(payload: bytes | memoryview) -> Packet:
    if payload[:1] != _VERSION:
        raise BadPacket(f"packet version {bytes(payload[:1]).hex() or 'missing'} is not one that this release reads")
    try:
        packet: Packet = _decode(payload[1:])
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise BadPacket(f"malformed packet: {error}") from None
    if isinstance(packet, Waveform | Detection | Coverage) and packet.channel.count(".") != 3:
        raise BadPacket(f"channel {packet.channel!r} is not NET.STA.LOC.CHA")
    if isinstance(packet, Waveform) and (
        not 1e-6 < packet.rate_hz < 1e6 or len(packet.data) % (8 if packet.dtype == "f8" else 4)
    ):
        raise BadPacket(f"{packet.channel}: impossible sample rate or data length")
    return packet


def envelope(packet: Packet) -> tuple[str, int, int]:
    """What the orb indexes: source name, and the span of data time that the packet is about."""
    if isinstance(packet, Waveform):
        return waveform_source(packet.channel), packet.start_ns, packet.end_ns
    if isinstance(packet, Progress):
        return f"/progress/{packet.stage}/{packet.source}", packet.time_ns, packet.time_ns
    return f"/{packet.__struct_config__.tag}", packet.known_ns, packet.known_ns


def waveform_source(channel: str) -> str:
    return antelope_name(channel) + "/WF"


def waveform_channel(source: str) -> str | None:
    """The reverse of waveform_source, where there is one."""
    network, station, code, *location = [*source.removesuffix("/WF").split("_"), "", "", ""]
    channel = channel_id(network, station, location[0], code)
    return channel if waveform_source(channel) == source else None
