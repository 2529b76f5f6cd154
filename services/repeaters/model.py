"""A trigger, and the waveforms that are kept of it. A trigger is known by its time."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import msgspec
import numpy as np

from orbline.channels import station_of
from orbline.errors import OrblineError
from orbline.processing import Processing

ORPHAN, EXPIRED, REPEATER, JUNK = "orphan", "expired", "repeater", "junk"
EXCLUDED = "excluded"
"""The state of a look-alike of a removed family."""
ECHO = "later phase"
"""That of a trigger on the later waves of an earthquake that is in a family already."""
_VERSION = b"\x01"
_GAP, _FULL_SCALE = -32768, 32767


class Shape(msgspec.Struct, frozen=True):
    """How a trigger is cut, in samples. Only waveforms of one shape can be compared."""

    processing: Processing
    lead: int
    """From the start of the window to the trigger."""
    length: int
    shift: int
    """A stretch is the window with this much more on each side."""

    @property
    def width(self) -> int:
        return self.length + 2 * self.shift

    @property
    def onset(self) -> int:
        """The trigger's place in a stretch."""
        return self.shift + self.lead

    @property
    def window(self) -> slice:
        return slice(self.shift, self.shift + self.length)

    def __str__(self) -> str:
        band, rate_hz = self.processing, self.processing.rate_hz
        return (
            f"samprate {rate_hz:g}, lowcut {band.low_hz:g}, highcut {band.high_hz:g}, "
            f"window {self.length / rate_hz:g} and max_shift {self.shift / rate_hz:g}"
        )


class Record(msgspec.Struct, frozen=True):
    """A stretch of each station, in 16 bits. Fields may be added with a default; none is renamed or removed."""

    shape: Shape
    channels: tuple[str, ...]
    usable: tuple[bool, ...]
    """Whether the channel is compared: its signal is above the noise, and no junk."""
    noise: tuple[float, ...]
    """Root mean square before the window, in counts."""
    scales: tuple[float, ...]
    data: bytes

    @classmethod
    def of(
        cls, shape: Shape, channels: Sequence[str], stretches: np.ndarray, usable: np.ndarray, noise: np.ndarray
    ) -> "Record":
        scales = np.nanmax(np.abs(stretches), axis=1, initial=1e-30).astype(float) / _FULL_SCALE
        data = np.nan_to_num(np.rint(stretches / scales[:, None]), nan=_GAP).astype("<i2").tobytes()
        return cls(shape, tuple(channels), tuple(usable.tolist()), tuple(noise.tolist()), tuple(scales.tolist()), data)

    @classmethod
    def decode(cls, content: bytes) -> "Record":
        try:
            if content[:1] == _VERSION:
                return _DECODER.decode(memoryview(content)[1:])
        except msgspec.DecodeError:
            pass
        raise OrblineError("a repeater's waveforms in the database are damaged, or from a newer Orbline")

    def encode(self) -> bytes:
        return _VERSION + msgspec.msgpack.encode(self)

    @property
    def levels(self) -> np.ndarray:
        """A row for each channel, in units of its scale. A window has no gap."""
        return np.frombuffer(self.data, "<i2").reshape(len(self.channels), -1)

    @property
    def stretches(self) -> np.ndarray:
        """A row for each channel, in filtered counts. NaN marks a gap."""
        counts = np.where(self.levels == _GAP, np.nan, self.levels * np.array(self.scales)[:, None])
        return counts.astype(np.float32)

    @property
    def rows(self) -> Mapping[str, int]:
        """Of the usable channels, by NET.STA, so that a family outlives a change of instrument."""
        return _rows(self.channels, self.usable)


@lru_cache(maxsize=1024)
def _rows(channels: tuple[str, ...], usable: tuple[bool, ...]) -> Mapping[str, int]:
    return {station_of(channel): row for row, channel in enumerate(channels) if usable[row]}


_DECODER = msgspec.msgpack.Decoder(Record)


class Trigger(NamedTuple):
    time_ns: int
    stations: tuple[str, ...]
    """Those that triggered, the first first."""
    snr: float
    """The highest ratio of short to long mean."""
    frequency_index: float
    amplitude: float
    """The largest at any station, in filtered counts."""
    record: Record
    junk: str = ""
    """Why it is rejected."""
