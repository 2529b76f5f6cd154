"""Where the sensors are and how they respond, by epoch. inventory.py reads these from files."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Literal

import msgspec
import numpy as np

from orbline.channels import codes, station_of
from orbline.times import EARLIEST_NS, LATEST_NS


class Response(msgspec.Struct, frozen=True):
    """Counts per unit of ground motion: metres, metres a second or metres a second squared."""

    motion: Literal["D", "V", "A"]
    gain: float
    gain_hz: float
    frequencies_hz: tuple[float, ...] = ()
    """Where the full response is sampled; empty when the gain is all that is known."""
    log_amplitudes: tuple[float, ...] = ()
    phases_rad: tuple[float, ...] = ()

    def at(self, frequencies_hz: np.ndarray) -> np.ndarray:
        if not self.frequencies_hz:
            return np.full(len(frequencies_hz), self.gain, complex)
        known, wanted = np.log(self.frequencies_hz), np.log(np.maximum(frequencies_hz, 1e-9))
        return np.exp(np.interp(wanted, known, self.log_amplitudes) + 1j * np.interp(wanted, known, self.phases_rad))


class Epoch(msgspec.Struct, frozen=True):
    """One channel over one span of time. With blank location and channel codes it stands for the station."""

    channel: str
    latitude: float
    longitude: float
    elevation_km: float
    """Of the ground surface."""
    burial_km: float = 0.0
    start_ns: int = EARLIEST_NS
    end_ns: int = LATEST_NS
    rate_hz: float | None = None
    azimuth_deg: float | None = None
    dip_deg: float | None = None
    """-90 is up."""
    response: Response | None = None
    site_name: str = ""
    instrument: str = ""

    @property
    def station(self) -> str:
        return station_of(self.channel)

    @property
    def depth_km(self) -> float:
        """Of the sensor, below sea level."""
        return self.burial_km - self.elevation_km


class Stations:
    """Looks epochs up by data time. Where epochs overlap, the one that starts last holds."""

    def __init__(self, epochs: Iterable[Epoch]) -> None:
        self.epochs = sorted(epochs, key=lambda epoch: (epoch.channel, epoch.start_ns))
        self._by_channel: dict[str, list[Epoch]] = defaultdict(list)
        self._by_station: dict[str, list[Epoch]] = defaultdict(list)
        for epoch in sorted(self.epochs, key=lambda epoch: -epoch.start_ns):
            self._by_channel[epoch.channel].append(epoch)
            self._by_station[epoch.station].append(epoch)
        self._by_code: dict[str, list[str]] = defaultdict(list)
        for name in sorted(self._by_station):
            self._by_code[name.partition(".")[2]].append(name)

    def candidates(self, station: str) -> list[str]:
        """The listed stations that a "NET.STA" can mean. Where either side has no network, the code alone decides."""
        if station in self._by_station:
            return [station]
        network, _, code = station.partition(".")
        return [name for name in self._by_code.get(code, ()) if not network or name.startswith(".")]

    def _of_station(self, station: str) -> list[Epoch]:
        """Latest first, under the name asked for."""
        names = self.candidates(station)
        if len(names) != 1:
            return []
        if names == [station]:
            return self._by_station[station]
        renamed = (station + epoch.channel.removeprefix(names[0]) for epoch in self._by_station[names[0]])
        return [msgspec.structs.replace(e, channel=c) for e, c in zip(self._by_station[names[0]], renamed, strict=True)]

    def _of_channel(self, channel: str) -> list[Epoch]:
        return self._by_channel.get(channel) or [
            e for e in self._of_station(station_of(channel)) if e.channel == channel
        ]

    def lists(self, channel: str) -> bool:
        """Whether the channel is described, or its station is and names no channels."""
        epochs = self._of_station(station_of(channel))
        return bool(self._of_channel(channel) or (epochs and not any(codes(epoch.channel).channel for epoch in epochs)))

    @property
    def names(self) -> list[str]:
        """Every "NET.STA"."""
        return sorted(self._by_station)

    def epoch(self, channel: str, time_ns: int) -> Epoch | None:
        return next((e for e in self._of_channel(channel) if e.start_ns <= time_ns < e.end_ns), None)

    def active(self, station: str, time_ns: int) -> list[Epoch]:
        """The station's channels at that time, one epoch each."""
        found: dict[str, Epoch] = {}
        for epoch in self._of_station(station):
            if epoch.start_ns <= time_ns < epoch.end_ns:
                found.setdefault(epoch.channel, epoch)
        return list(found.values())

    def place(self, channel: str, time_ns: int) -> Epoch | None:
        """The channel's epoch, or else any of its station's: good for a position, not for a response."""
        return self.epoch(channel, time_ns) or next(iter(self.active(station_of(channel), time_ns)), None)

    def is_vertical(self, channel: str) -> bool:
        dips = [e.dip_deg for e in self._of_channel(channel) if e.dip_deg is not None]
        return channel.endswith("Z") or (bool(dips) and abs(dips[0]) > 60)

    def has_horizontals(self, station: str) -> bool:
        """True also where the station's channels are not listed."""
        listed = {e.channel for e in self._of_station(station) if codes(e.channel).channel}
        return not listed or not all(self.is_vertical(channel) for channel in listed)
