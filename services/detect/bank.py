"""The sensors and triggers that have been met so far, and the one kernel call that advances them all."""

import math
from collections import Counter

import msgspec
import numpy as np

from orbline.channels import sensor_of
from orbline.packets import Coverage, Detection, Waveform
from orbline.stations import Stations

from . import align, state
from .settings import Band, DetectSettings

_UNUSED = -1
_RATE_TOLERANCE = 1e-3
_DROPPED_SAMPLES = ("samples that were late or repeated", "samples outside the good values", "flat samples")
_DROPPED_PICKS = {
    state.GLITCH: "picks on a spike or step",
    state.WRONG_SHARE: "picks with the wrong direction of motion",
    state.CUT_SHORT: "triggers cut short by a gap",
}


class _Saved(msgspec.Struct):
    sensors: bytes
    triggers: bytes
    arena: bytes
    channels: list[list[str]]
    bands: list[int]
    waiting: list[Waveform]
    slots: list[int]
    seen: int


class Bank:
    """A slot is a component of a sensor, numbered 3 * sensor + component."""

    def __init__(self, settings: DetectSettings, stations: Stations, source: str, dropped: Counter[str]) -> None:
        self._settings, self._stations, self._source, self._dropped = settings, stations, source, dropped
        self._all_bands = [*settings.bands, *(band for _, bands in settings.overrides for band in bands)]
        self._sensors, self._triggers = np.zeros(0, state.SENSOR), np.zeros(0, state.TRIGGER)
        self._arena, self._arena_used = np.zeros(0, np.float32), 0
        self._channels: list[list[str]] = []
        self._bands: list[Band] = []
        self._by_name: dict[str, list[int]] = {}
        self._slots: dict[tuple[str, float], int] = {}
        self._waiting: list[Waveform] = []
        self._waiting_slots: list[int] = []
        self._seen = 0
        """How many of the waiting packets the kernel has had before."""
        self._out = np.empty(0, state.OUTPUT)

    def add(self, packet: Waveform) -> None:
        slot = self._slots.get((packet.channel, packet.rate_hz))
        if slot is None:
            if len(self._slots) > 100_000:  # some digitisers report a new rate with every packet
                self._slots.clear()
            slot = self._slots[packet.channel, packet.rate_hz] = self._find_slot(packet)
        if slot != _UNUSED:
            self._waiting.append(packet)
            self._waiting_slots.append(slot)

    def advance(self, until_ns: int, complete: bool) -> list[Detection | Coverage]:
        waiting = self._waiting
        if all(packet.dtype == "i4" for packet in waiting):
            data = [packet.data for packet in waiting]
            samples = np.frombuffer(b"".join(data), "<i4").astype(float)
            counts = np.fromiter(map(len, data), np.int64, len(data)) // 4
        else:
            samples = np.concatenate([packet.samples for packet in waiting], dtype=float)
            counts = np.array([packet.count for packet in waiting])
        packets = np.empty(len(waiting), state.PACKET)
        packets["sensor"], packets["component"] = np.divmod(np.array(self._waiting_slots, np.int64), 3)
        packets["start_ns"] = [packet.start_ns for packet in waiting]
        packets["offset"], packets["count"] = np.cumsum(counts) - counts, counts
        order = np.lexsort((packets["start_ns"], packets["sensor"]))

        # A trigger writes at most one row per sample, and a few more at each end.
        most_rows = len(samples) * int(self._sensors["trigger_count"].max(initial=0)) + 4 * len(self._triggers)
        if len(self._out) < most_rows:
            self._out = np.empty(2 * most_rows, state.OUTPUT)
        unfinished, dropped = np.zeros(len(waiting), bool), np.zeros(len(_DROPPED_SAMPLES), np.int64)
        fresh = order >= self._seen
        arrays = (self._sensors, self._triggers, self._arena, packets[order], fresh, samples)
        rows = align.advance(*arrays, until_ns, complete, unfinished, dropped, self._out)

        kept = np.sort(order[unfinished]).tolist()
        self._waiting, self._waiting_slots = [waiting[i] for i in kept], [self._waiting_slots[i] for i in kept]
        self._seen = len(kept)
        self._dropped.update(
            {why: count for why, count in zip(_DROPPED_SAMPLES, dropped.tolist(), strict=True) if count}
        )
        found = [packet for row in self._out[:rows].tolist() if (packet := self._packet(*row))]
        return sorted(found, key=lambda packet: (packet.known_ns, packet.channel, packet.time_ns, packet.state))

    def _packet(
        self,
        kind: int,
        trigger: int,
        component: int,
        time_ns: int,
        known_ns: int,
        polarity: int,
        snr: float,
        uncertainty_s: float,
        amplitude: float,
        share: float,
    ) -> Detection | Coverage | None:
        band, channel = self._bands[trigger], self._channels[self._triggers["sensor"][trigger]][component]
        if kind == state.PICK:
            epoch = self._stations.epoch(channel, time_ns)
            if component == 0 and epoch and (epoch.dip_deg or 0) > 0:
                polarity = -polarity
            return Detection(
                channel,
                time_ns,
                known_ns,
                band.iphase,
                band.filter,
                round(snr, 3),
                round(uncertainty_s, 4),
                0 if component else polarity,  # type: ignore[arg-type]
                float(f"{amplitude:.5g}"),
                horizontal_share=None if math.isnan(share) else round(share, 3),
                source=self._source,
            )
        if kind in (state.UP, state.DOWN):
            return Coverage(channel, time_ns, known_ns, band.iphase, kind == state.UP, self._source)
        if kind in _DROPPED_PICKS:
            self._dropped[_DROPPED_PICKS[kind]] += 1
        elif not band.onlypicks:
            label = "ON" if kind == state.ON else "OFF"
            return Detection(channel, time_ns, known_ns, label, band.filter, round(snr, 3), source=self._source)
        return None

    def _find_slot(self, packet: Waveform) -> int:
        channel, name = packet.channel, sensor_of(packet.channel)
        # Components that are not detected on still tell the direction of motion.
        possible = {band for letter in {channel[-1], *"ZNE123"} for band in self._settings.bands_of(name + letter)}
        if not possible or self._settings.rejects(channel):
            return _UNUSED
        vertical = self._stations.is_vertical(channel) or channel.endswith("3")
        component = 0 if vertical else 2 if channel[-1] in "E2TB" else 1
        candidates = [
            number
            for number in self._by_name.get(name, ())
            if math.isclose(self._sensors["rate_hz"][number], packet.rate_hz, rel_tol=_RATE_TOLERANCE)
        ]
        for number in candidates:
            if self._channels[number][component] == channel:
                return 3 * number + component
        free = [number for number in candidates if not self._channels[number][component]]
        number = free[0] if free else self._add_sensor(packet, possible)
        self._channels[number][component] = channel
        for band in self._settings.bands_of(channel)[: state.MAX_TRIGGERS // 3]:
            self._add_trigger(number, component, band)
        return 3 * number + component

    def _add_sensor(self, packet: Waveform, bands: set[Band]) -> int:
        sensor = state.new_sensor(packet.start_ns, packet.rate_hz, bands, self._arena_used)
        self._allocate(3 * int(sensor["history_length"][0]))
        self._sensors = _appended(self._sensors, sensor)
        self._channels.append(["", "", ""])
        self._by_name.setdefault(sensor_of(packet.channel), []).append(len(self._sensors) - 1)
        return len(self._sensors) - 1

    def _add_trigger(self, number: int, component: int, band: Band) -> None:
        sensor = self._sensors[number]
        if band.goodvalue_min or band.goodvalue_max:
            sensor["good_min"][component], sensor["good_max"][component] = band.goodvalue_min, band.goodvalue_max
        if component and band.combine_horizontals:
            for index in sensor["triggers"][: sensor["trigger_count"]]:
                uses = self._triggers["uses"][index]
                if self._bands[index] == band and uses[3 - component] and not uses[component]:
                    uses[component] = True
                    return
        trigger = state.new_trigger(band, float(sensor["rate_hz"]))
        trigger["sensor"], trigger["ring"] = number, self._arena_used
        trigger["uses"][0, component] = True
        self._allocate(int(trigger["sta"][0] + trigger["lta"][0]))
        sensor["triggers"][sensor["trigger_count"]] = len(self._triggers)
        sensor["trigger_count"] += 1
        self._triggers = _appended(self._triggers, trigger)
        self._bands.append(band)

    def _allocate(self, length: int) -> None:
        self._arena_used += length
        if self._arena_used > len(self._arena):
            self._arena = np.concatenate([self._arena, np.zeros(length + len(self._arena) // 4, np.float32)])

    def snapshot(self) -> bytes:
        arrays = (array.tobytes() for array in (self._sensors, self._triggers, self._arena[: self._arena_used]))
        bands = [self._all_bands.index(band) for band in self._bands]
        rest = (self._channels, bands, self._waiting, self._waiting_slots, self._seen)
        return msgspec.msgpack.encode(_Saved(*arrays, *rest))  # type: ignore[call-arg]

    def restore(self, snapshot: bytes) -> None:
        saved = msgspec.msgpack.decode(snapshot, type=_Saved)
        self._sensors = np.frombuffer(saved.sensors, state.SENSOR).copy()
        self._triggers = np.frombuffer(saved.triggers, state.TRIGGER).copy()
        self._arena = np.frombuffer(saved.arena, np.float32).copy()
        self._arena_used, self._channels = len(self._arena), saved.channels
        self._bands = [self._all_bands[index] for index in saved.bands]
        self._waiting, self._waiting_slots, self._seen = saved.waiting, saved.slots, saved.seen
        for number, channels in enumerate(self._channels):
            self._by_name.setdefault(sensor_of(max(channels)), []).append(number)


def _appended(records: np.ndarray, record: np.ndarray) -> np.ndarray:
    """As concatenate, but copying bytes: NumPy copies wide records field by field, which is far slower."""
    return np.concatenate([records.view(np.uint8), record.view(np.uint8)]).view(records.dtype)
