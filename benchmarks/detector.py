"""The detector's speed on one-second packets of 100 Hz channels, beside a stateful SciPy loop.

Usage: python benchmarks/detector.py
"""

import time
from collections.abc import Callable

import numpy as np
from scipy import signal

from orbline import pf
from orbline.packets import Packet, Progress, Waveform
from orbline.services.detect.engine import Detector
from orbline.services.detect.settings import DetectSettings
from orbline.times import NS

RATE_HZ = 100
WARM_UP_S, TIMED_S = 25, 30
ONE_BAND = "netstachanlocs &Tbl{\n.*\n}\nbands &Tbl{\n&Arr{\nfilter BW 2 4 15 4\n}\n}"
Process = Callable[[list[Packet]], object]


class ScipyLoop:
    """The same band and a recursive STA/LTA, channel by channel. It finds triggers, but no onsets."""

    def __init__(self) -> None:
        self.sections = signal.butter(4, (2, 15), "bandpass", fs=RATE_HZ, output="sos")
        self.states: dict[str, list[np.ndarray]] = {}

    def process(self, packets: list[Packet]) -> list[str]:
        triggered = []
        for packet in packets:
            if isinstance(packet, Waveform):
                if packet.channel not in self.states:
                    self.states[packet.channel] = [np.zeros((4, 2)), np.zeros(1), np.zeros(1)]
                state = self.states[packet.channel]
                filtered, state[0] = signal.sosfilt(self.sections, packet.samples, zi=state[0])
                energy = filtered * filtered
                sta, state[1] = signal.lfilter([0.01], [1, -0.99], energy, zi=state[1])
                lta, state[2] = signal.lfilter([0.001], [1, -0.999], energy, zi=state[2])
                if (sta > 25 * lta).any():
                    triggered.append(packet.channel)
        return triggered


def cpu_seconds(stations: int, components: str, processes: list[Process]) -> np.ndarray:
    """For each second of noise, what each of the processes took. They take turns, so that load hits all alike."""
    random = np.random.default_rng(1)
    channels = [f"XX.S{station:04}..HH{component}" for station in range(stations) for component in components]
    taken = np.zeros((WARM_UP_S + TIMED_S, len(processes)))
    for second in range(len(taken)):
        noise = random.normal(0, 100, (len(channels), RATE_HZ)).astype(np.int32)
        batch: list[Packet] = [Waveform.of(c, second * NS, RATE_HZ, x) for c, x in zip(channels, noise, strict=True)]
        batch.append(Progress("ingest", "data", (second + 1) * NS))
        for number, process in enumerate(processes):
            start = time.thread_time()
            process(batch)
            taken[second, number] = time.thread_time() - start
    return taken


def main() -> None:
    print(f"{'300 channels, one band':<26}{'Orbline':>12}{'SciPy':>12}{'ratio':>10}")
    for label, stations, components in (("three components", 100, "ZNE"), ("verticals", 300, "Z")):
        detector = Detector(DetectSettings.read(pf.parse(ONE_BAND)))
        taken = cpu_seconds(stations, components, [detector.process, ScipyLoop().process])
        ours, theirs = np.median(taken[WARM_UP_S:], axis=0)
        print(f"{label:<26}{ours * 1e3:>9.2f} ms{theirs * 1e3:>9.2f} ms{theirs / ours:>10.1f}")

    print(f"\n{'3,000 channels':<26}{'of a core':>12}{'start-up':>12}{'snapshot':>10}")
    for name in ("orbdetect_P", "orbdetect_S"):
        detector = Detector(DetectSettings.load(name))
        taken = cpu_seconds(1000, "ZNE", [detector.process])
        start = time.thread_time()
        megabytes = len(detector.snapshot()) / 1e6
        snapshot = f"{(time.thread_time() - start) * 1e3:>7.0f} ms, {megabytes:.0f} MB"
        print(f"{name:<26}{taken[WARM_UP_S:].mean():>12.1%}{taken[0, 0]:>10.2f} s{snapshot}")


if __name__ == "__main__":
    main()
