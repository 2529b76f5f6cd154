"""Signals, packets and settings for the detector's tests."""

from collections import defaultdict
from functools import cache

import numpy as np

from orbline import pf
from orbline.packets import Coverage, Detection, Progress, Waveform
from orbline.services.detect.engine import Detector
from orbline.services.detect.settings import DetectSettings
from orbline.times import NS

START_NS = 1_500_000_000 * NS
Z, N, E = (f"XX.A..HH{letter}" for letter in "ZNE")
PLAIN = {
    **{"sta_twin": 0.5, "sta_tmin": 0.5, "sta_maxtgap": 0.1, "lta_twin": 5, "lta_tmin": 5, "lta_maxtgap": 0.1},
    **{"thresh": 3, "threshoff": 1.5, "det_tmin": 0.6, "det_tmax": 30, "nodet_twin": 0},
}


def plain(extra="", bands=("",), **keys):
    """Unfiltered bands on every channel, with these keys at the top level."""
    top = "".join(f"{key} {value}\n" for key, value in (PLAIN | keys).items())
    table = "".join(f"&Arr{{\n{band}\n}}\n" for band in bands)
    return DetectSettings.read(
        pf.parse(f"{top}netstachanlocs &Tbl{{\n.*\n}}\nbands &Tbl{{\n{table}}}\n{extra}", "my.pf")
    )


@cache
def shipped(phase):
    return DetectSettings.load(f"orbdetect_{phase}")


def noise(seconds, seed=0, rate=100):
    return np.random.default_rng(seed).normal(0, 100, round(seconds * rate))


def hum(seconds):
    """A steady background that crosses no threshold, with energy in every shipped band."""
    time = np.arange(round(seconds * 100)) / 100
    return sum(50 * np.sin(2 * np.pi * hz * time + hz) for hz in (2, 7.1, 23.3))


def quake(samples, at, size=3000, hz=8, decay=1.0, rate=100):
    time = np.maximum(np.arange(len(samples)) / rate - at, 0)
    return samples + size * np.sin(2 * np.pi * hz * time) * np.exp(-time / decay)


def burst(samples, at, seconds, factor=10):
    louder = samples.copy()
    louder[round(at * 100) : round((at + seconds) * 100)] *= factor
    return louder


def pieces(channel, samples, gaps=(), offset=0.0):
    """The (channel, start, samples) that are left of a 100 Hz trace between gaps of (start, length)."""
    edges = [0, *(round(edge * 100) for at, length in gaps for edge in (at, at + length)), len(samples)]
    return [(channel, a / 100 + offset, samples[a:b]) for a, b in zip(edges[::2], edges[1::2], strict=True) if b > a]


def slots(traces, packet_s=1.0, rate=100):
    """The packets of each slot of time, by the time at which it ends."""
    found, slot_ns = defaultdict(list), round(packet_s * NS)
    for channel, start, samples in traces:
        times = round(start * NS) + np.arange(len(samples)) * (NS // rate)
        numbers, firsts = np.unique(times // slot_ns, return_index=True)
        for number, first, part in zip(numbers.tolist(), firsts, np.split(samples, firsts[1:]), strict=True):
            found[START_NS + (number + 1) * slot_ns].append(
                Waveform.of(channel, START_NS + int(times[first]), rate, part)
            )
    return dict(sorted(found.items()))


def replay(traces, packet_s=1.0, rate=100):
    packets = []
    for end_ns, waveforms in slots(traces, packet_s, rate).items():
        packets += [*waveforms, Progress("ingest", "data", end_ns, replay=True)]
    return [*packets, Progress("ingest", "data", end_ns, replay=True, end=True)]


def live(traces, delay=lambda channel, second: 0):
    """One-second packets and timely Progress. `delay` holds a packet back by whole seconds."""
    due = defaultdict(list)
    for end_ns, waveforms in slots(traces).items():
        for packet in waveforms:
            due[end_ns + delay(packet.channel, (packet.start_ns - START_NS) // NS) * NS].append(packet)
    ends = range(min(due), max(due) + 1, NS)
    return [packet for end_ns in ends for packet in (*due[end_ns], Progress("ingest", "data", end_ns))]


def run(settings, traces, packet_s=1.0, rate=100):
    """The output, and what was dropped. An array stands for one vertical."""
    detector = Detector(settings)
    traces = [(Z, 0, traces)] if isinstance(traces, np.ndarray) else traces
    return detector.process(replay(traces, packet_s, rate)), detector.dropped


def seconds(time_ns):
    return (time_ns - START_NS) / NS


def picks(out):
    return [packet for packet in out if isinstance(packet, Detection) and packet.state not in ("ON", "OFF")]


def times(out, state=None):
    rows = (
        [packet for packet in out if isinstance(packet, Detection) and packet.state == state] if state else picks(out)
    )
    return [seconds(row.time_ns) for row in rows]


def coverage(out):
    return [(row.channel, seconds(row.time_ns), row.working) for row in out if isinstance(row, Coverage)]
