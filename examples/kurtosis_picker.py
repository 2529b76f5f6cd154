"""A service of your own on the ring: a P picker that looks for a jump in kurtosis.

docs/python.md says how to add it to a run folder. To try another method, replace `onsets`.
"""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from orbline import settings
from orbline.channels import antelope_name
from orbline.clock import DataClock
from orbline.engine import pack_state, unpack_state
from orbline.packets import Coverage, Detection, Packet, Progress, Waveform
from orbline.patterns import matches
from orbline.service import Context, run_engine, serve
from orbline.settings import pattern, setting
from orbline.times import EARLIEST_NS, NS, to_ns

SELECT = ".*/WF|/progress/data/.*"
LABEL = "lk"
"""The shipped orbassoc.pf takes labels that start with l."""
PATIENCE_NS = 10 * NS
"""How long a channel or a source of data may be silent before the picker goes on without it."""


@dataclass(frozen=True)
class Settings:
    channels: str = setting(".*_[EHS][HL]Z(_.*)?", "Those to pick on.", parse=pattern)
    window: float = setting(2.0, "Over which kurtosis is measured.", unit="s", min=0.5, max=30)
    threshold: float = setting(6.0, "The kurtosis that makes a pick.", min=3)
    dead_time: float = setting(4.0, "After a pick, there is no other for this long.", unit="s", min=0)


def onsets(samples: np.ndarray, window_samples: int, threshold: float) -> np.ndarray:
    """The indices at which the kurtosis of the window that ends there rises through the threshold."""
    slopes = np.diff(samples)  # This takes out the offset and most of the microseisms.
    windows = np.lib.stride_tricks.sliding_window_view(slopes**2, window_samples)
    high = (windows**2).mean(axis=1) > threshold * windows.mean(axis=1) ** 2
    return np.flatnonzero(high[1:] & ~high[:-1]) + window_samples + 1


class Channel(msgspec.Struct):
    rate_hz: float
    end_ns: int
    recent: bytes = b""
    """The last samples, as float64."""
    working: bool = False
    picked_ns: int = EARLIEST_NS


class State(msgspec.Struct):
    clock: DataClock
    channels: dict[str, Channel] = {}


class Picker:
    """An engine: packets in, packets out. The service loop reads, writes, saves and recovers for it."""

    def __init__(self, chosen: Settings, name: str) -> None:
        self.dropped: Counter[str] = Counter()
        self._settings, self._name = chosen, name
        self._state = State(DataClock(PATIENCE_NS))

    def process(self, packets: Sequence[Packet]) -> list[Packet]:
        out: list[Packet] = []
        for packet in packets:
            if isinstance(packet, Progress):
                out += self._advance(packet)
            elif isinstance(packet, Waveform) and matches(self._settings.channels, antelope_name(packet.channel)):
                out += self._pick(packet)
        return out

    def _pick(self, packet: Waveform) -> list[Packet]:
        name, rate_hz, out = packet.channel, packet.rate_hz, []
        if channel := self._state.channels.get(name):
            late_samples = (packet.start_ns - channel.end_ns) * rate_hz / NS
            if late_samples < -0.5:
                self.dropped["packets that repeat earlier ones or come out of order"] += 1
                return []
            if late_samples > 0.5 or rate_hz != channel.rate_hz:
                out += self._forget(name, packet.start_ns)
        channel = self._state.channels.setdefault(name, Channel(rate_hz, packet.start_ns))
        recent, window_samples = np.frombuffer(channel.recent), max(round(self._settings.window * rate_hz), 10)
        samples = np.concatenate([recent, packet.samples])
        channel.recent, channel.end_ns = samples[-window_samples - 1 :].tobytes(), packet.end_ns
        if len(samples) <= window_samples + 1:
            return out

        def time_of(index: int) -> int:
            return packet.start_ns + round((index - len(recent)) * NS / rate_hz)

        if not channel.working:
            # From now on, the associator counts it against an event if this station is silent.
            channel.working, since_ns = True, time_of(window_samples + 1)
            out.append(Coverage(name, since_ns, since_ns, LABEL, True, self._name))
        for time_ns in map(time_of, onsets(samples, window_samples, self._settings.threshold).tolist()):
            if time_ns >= channel.picked_ns + to_ns(self._settings.dead_time):
                channel.picked_ns = time_ns
                out.append(Detection(name, time_ns, time_ns, LABEL, "kurtosis", phase="P", source=self._name))
        return out

    def _advance(self, progress: Progress) -> list[Packet]:
        """Tell the associator how far the picks are complete. It waits for that."""
        clock, out = self._state.clock, []
        clock.report(progress)
        for name, channel in list(self._state.channels.items()):
            if clock.finished or channel.end_ns < clock.now_ns - PATIENCE_NS:
                out += self._forget(name, clock.now_ns)
        sent_ns = 0 if clock.replay else time.time_ns()
        out.append(Progress(self._name, "picks", clock.now_ns, clock.replay, clock.finished, sent_ns))
        if clock.finished:  # What comes next may be from any time, even an earlier one.
            self._state = State(DataClock(PATIENCE_NS))
        return out

    def _forget(self, name: str, now_ns: int) -> list[Packet]:
        channel = self._state.channels.pop(name)
        return [Coverage(name, channel.end_ns, now_ns, LABEL, False, self._name)] if channel.working else []

    def snapshot(self) -> bytes:
        return pack_state(self._settings, self._state)

    def restore(self, state: bytes) -> None:
        self._state = unpack_state(self._settings, state, State)


def main(context: Context) -> None:
    chosen = settings.load(Settings, context.pf or "kurtosis", context.run)
    run_engine(context, Picker(chosen, context.name), SELECT)


if __name__ == "__main__":
    serve(main)
