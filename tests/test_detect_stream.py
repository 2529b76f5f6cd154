"""The detector as a stream engine: packets, snapshots, coverage and live data."""

import msgspec
import numpy as np
import pytest
from pytest import approx
from test_detect_support import (
    START_NS,
    E,
    N,
    Z,
    coverage,
    live,
    noise,
    picks,
    pieces,
    plain,
    quake,
    replay,
    run,
    seconds,
    shipped,
    slots,
    times,
)

from orbline.errors import StaleState
from orbline.packets import Progress, Waveform
from orbline.services.detect import bank
from orbline.services.detect.engine import Detector
from orbline.times import NS

LATE = "samples that were late or repeated"
AHEAD = "samples too far ahead of the other data"
OTHER = "XX.B..HHZ"


def ragged(seed):
    """Components that start and stop apart, off each other's clock, with gaps of all sizes."""
    random, traces = np.random.default_rng(seed), []
    common = [(40, random.choice([0.5, 1.5, 12]))]
    for channel in (Z, N, E):
        trace = noise(random.integers(90, 100), random.integers(1000))
        for at in range(8, 90, 6):
            trace = quake(trace, at, random.uniform(500, 5000))
        own = [(at + random.uniform(0, 2), random.choice([0.01, 0.05, 0.3, 1, 1.01, 4])) for at in (30, 60, 75)]
        gaps = sorted([(0, random.choice([0, 0.4, 13])), *common, *own])
        offset = random.choice([0, 0.002, 0.005, 0.009])
        traces += [(c, round(at + 0.003 * (at > 40), 3), x) for c, at, x in pieces(channel, trace, gaps, offset)]
    return traces


def results(out):
    return sorted((packet for packet in out if not isinstance(packet, Progress)), key=repr)


def without_progress(packets):
    return [packet for packet in packets if isinstance(packet, Waveform)]


@pytest.mark.parametrize("seed", range(12))
def test_output_does_not_depend_on_packet_length(seed):
    settings = (shipped("P"), shipped("S"), plain(onlypicks="no", lta_maxtgap=2, ave_type="filter"))[seed % 3]
    expected, dropped = run(settings, ragged(seed))
    assert len(picks(expected)) > 3
    for packet_s in (0.1, 7, 60):
        out, also_dropped = run(settings, ragged(seed), packet_s)
        assert (results(out), also_dropped) == (results(expected), dropped)


@pytest.mark.parametrize("mode", ["replay", "live", "no progress"])
def test_calls_and_restarts_change_nothing(mode):
    random, settings = np.random.default_rng(0), plain(onlypicks="no", maximum_wait_time=5)
    packets = replay(ragged(1)) if mode == "replay" else live(ragged(1), lambda *_: int(random.integers(3)))
    packets = without_progress(packets) if mode == "no progress" else packets
    whole, single, restarted = Detector(settings), Detector(settings), Detector(settings)
    expected, out = whole.process(packets), []
    assert len(picks(expected)) > 3
    assert [row for packet in packets for row in single.process([packet])] == expected
    for packet in packets:
        out += restarted.process([packet])
        state, restarted = restarted.snapshot(), Detector(settings)
        restarted.restore(state)
    assert (out, restarted.dropped) == (expected, whole.dropped)


def test_a_snapshot_of_other_settings_is_stale():
    packets, first, second = replay(ragged(0)), Detector(plain()), Detector(plain(thresh=4))
    first.process(packets[:50])
    with pytest.raises(StaleState):
        second.restore(first.snapshot())
    assert second.process(packets) == Detector(plain(thresh=4)).process(packets)


def test_progress_is_a_promise():
    promised = 0
    for packet in (out := run(shipped("P"), ragged(2), 0.1)[0]):
        if isinstance(packet, Progress):
            promised = packet.time_ns
        else:
            assert packet.known_ns >= promised
    assert out[-1].end


def test_a_second_replay_starts_afresh():
    detector, packets = Detector(plain()), replay(ragged(3))
    assert detector.process(packets) == detector.process(packets)


def test_output_that_outgrows_its_buffer_is_whole(monkeypatch):
    traces = [(f"XX.{number}..HHZ", 0, quake(noise(20, number), 10)) for number in range(150)]
    monkeypatch.setattr(bank, "_LEAST_ROWS", 1)
    assert len(picks(run(plain(), traces, 0.1)[0])) == 150


@pytest.mark.parametrize("delay", [0, 2])
def test_duplicates_are_counted_and_change_nothing(delay):
    trace = quake(noise(20), 10)
    packets, detector = live([(Z, 0, trace)]), Detector(plain())
    expected = Detector(plain()).process(packets)
    packets.insert(19 + delay, Waveform.of(Z, START_NS + 9 * NS, 100, trace[900:1000]))
    packets.insert(19 + delay, Waveform.of(Z, START_NS + 9 * NS + NS // 2, 100, np.full(30, 9999)))
    assert detector.process(packets) == expected
    assert detector.dropped == {LATE: 130}


def test_coverage_follows_the_data():
    out, _ = run(plain(), pieces(Z, noise(40), [(10, 5)]))
    assert coverage(out) == [(Z, 5.49, True), (Z, 10, False), (Z, 20.49, True), (Z, 40, False)]


def test_coverage_ends_under_the_name_it_began_with():
    out, _ = run(plain(), [(E, 0, noise(30)), (N, 12, noise(18))])
    assert coverage(out) == [(E, 5.49, True), (E, 30, False)]


def test_the_end_of_the_data_closes_or_counts_what_is_open():
    assert times(run(plain(onlypicks="no"), quake(noise(11), 10))[0], "OFF") == [11]
    assert run(plain(), quake(noise(10.2), 10))[1] == {"triggers cut short by a gap": 1}
    detector = Detector(plain())
    detector.process([Waveform.of(Z, START_NS + 999 * NS, 100, noise(2)), *replay([(Z, 0, noise(5))])])
    assert detector.dropped == {AHEAD: 200}


@pytest.mark.parametrize(("latency", "lost"), [(3, 0), (2, 100), (0, 100)])
def test_latency_sorts_disordered_packets(latency, lost):
    detector = Detector(plain(latency=latency))
    out = detector.process(live([(Z, 0, quake(noise(30), 12))], lambda _, second: 4 * (second == 10)))
    assert detector.dropped[LATE] == lost
    assert times(out) == ([] if lost else approx([12], abs=0.02))


def test_a_late_station_is_picked_but_holds_nobody_up():
    traces = [(channel, 0, quake(noise(40), 20)) for channel in (Z, OTHER)]
    detector = Detector(plain(onlypicks="no"))
    out = detector.process(live(traces, lambda channel, second: 15 * (channel == OTHER and second > 20)))
    assert times(out) == approx([20, 20], abs=0.02)
    assert len(set(times(out, "OFF"))) == 1
    assert [row[1:] for row in coverage(out) if row[0] == OTHER] == [(5.49, True), (approx(21, abs=0.02), False)]
    assert not detector.dropped


def test_a_dead_component_delays_its_sisters_only_once():
    detector = Detector(plain())
    traces = [(Z, 0, quake(noise(40), 20)), (N, 0, noise(10))]
    out = detector.process([packet for packet in live(traces) if seconds(getattr(packet, "time_ns", 0)) <= 21])
    assert times(out) == approx([20], abs=0.02)
    assert [working for channel, _, working in coverage(out) if channel == Z] == [True, False, True]


def test_a_component_that_lags_is_waited_for():
    traces = [(channel, 0, quake(noise(30, ord(channel[-1])), 20)) for channel in (Z, N, E)]
    detector = Detector(plain())
    out = detector.process(live(traces, lambda channel, second: 2 * (channel == E and second > 3)))
    assert picks(out) == picks(run(plain(), traces)[0])
    assert not detector.dropped


def test_the_last_packets_behind_a_hole_do_not_wait_for_ever():
    traces = [*pieces(Z, quake(noise(12), 11), [(9.5, 0.05)]), (OTHER, 0, noise(80))]
    assert times(Detector(plain()).process(live(traces))) == approx([11], abs=0.02)


@pytest.mark.parametrize("progress", [True, False])
def test_a_station_with_a_fast_clock_does_not_move_time(progress):
    packets = live([(channel, 0, quake(noise(100), 20)) for channel in (Z, OTHER, "XX.C..HHZ")])
    packets = [
        msgspec.structs.replace(p, start_ns=p.start_ns + 300 * NS) if getattr(p, "channel", "") == OTHER else p
        for p in (packets if progress else without_progress(packets))
    ]
    out = Detector(plain()).process(packets)
    assert times(out) == approx([20, 20], abs=0.02)
    assert seconds(out[-1].time_ns) == approx(100 if progress else 38, abs=2)


def test_maxfuturetime():
    detector = Detector(plain(maxfuturetime=10), wall_clock_ns=lambda: START_NS)
    detector.process(replay([(Z, 0, noise(30))]))
    assert detector.dropped == {"packets dated beyond maxfuturetime": 19}


@pytest.mark.parametrize("fault", ["none", "no progress", "a year ahead", "dead component"])
def test_memory_does_not_grow(fault):
    traces = [(Z, 0, noise(400)), (OTHER, 0, noise(400)), (N, 0, noise(10 if fault == "dead component" else 400))]
    detector, sizes = Detector(plain(maxfuturetime=20, maximum_wait_time=10)), []
    for end_ns, packets in slots(traces).items():
        if fault == "a year ahead":
            packets.append(Waveform.of("XX.C..HHZ", end_ns + 31_536_000 * NS, 100, noise(1)))
        detector.process(packets if fault == "no progress" else [*packets, Progress("ingest", "data", end_ns)])
        sizes.append(len(detector.snapshot()))
    assert max(sizes[300:]) < max(sizes[100:200]) + 100
    assert bool(detector.dropped[AHEAD]) == (fault == "a year ahead")
