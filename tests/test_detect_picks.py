"""What is picked, how well, and what must not be."""

import numpy as np
import pytest
from pytest import approx
from scipy import signal
from test_detect_support import E, N, Z, hum, noise, picks, pieces, plain, quake, replay, run, shipped, times

from orbline.packets import Detection
from orbline.recordings import Recordings
from orbline.services.detect.engine import Detector
from orbline.stations import Epoch, Stations
from orbline.times import NS, iso

CHANNELS = {"P": (Z,), "S": (N, E)}


def test_onsets_are_accurate_and_less_certain_when_weak():
    uncertainties = []
    for size, tolerance in ((20000, 0.011), (1500, 0.021), (600, 0.1)):
        found = [
            run(plain(thresh=2, filter="BW 0.5 1 0 0"), quake(noise(15, seed), 10, size, hz=4))[0] for seed in range(10)
        ]
        assert [time for out in found for time in times(out)] == approx([10] * 10, abs=tolerance)
        uncertainties.append(np.mean([picks(out)[0].uncertainty_s for out in found]))
    assert uncertainties[0] < uncertainties[1] < uncertainties[2]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("dip", [-90, 90])
def test_polarity_is_that_of_the_ground(sign, dip):
    detector = Detector(shipped("P"), Stations([Epoch(Z, 0, 0, 0, dip_deg=dip)]))
    found = picks(detector.process(replay([(Z, 0, quake(hum(30), 25, sign * 20000))])))
    assert [pick.polarity for pick in found] == [sign if dip < 0 else -sign] * 3


def test_the_horizontals_give_one_pick_on_the_louder():
    traces = [(N, 0, quake(noise(20, 1), 10, 1500)), (E, 0, quake(noise(20, 2), 10))]
    assert [(pick.channel, pick.polarity) for pick in picks(run(plain(), traces)[0])] == [(E, 0)]
    assert len(picks(run(plain(combine_horizontals="no"), traces)[0])) == 2


@pytest.mark.parametrize(("phase", "at"), [("P", 10), ("S", 18)])
def test_each_phase_is_picked_by_its_own_detector_only(phase, at):
    sizes = {Z: (6000, 2000), N: (1500, 8000), E: (1500, 8000)}
    traces = [
        (channel, 0, quake(quake(hum(21), 10, p, decay=0.5), 18, s, decay=0.5)) for channel, (p, s) in sizes.items()
    ]
    out, dropped = run(shipped(phase), traces)
    assert [time for pick, time in zip(picks(out), times(out), strict=True) if pick.state != "t"] == approx(
        [at, at], abs=0.08
    )
    assert dropped == {"picks with the wrong direction of motion": 2}


@pytest.mark.parametrize("rate", [20, 40, 50])
@pytest.mark.parametrize("phase", "PS")
def test_bands_adapt_to_the_sample_rate(phase, rate):
    traces = [(c, 0, quake(noise(60, ord(c[-1]), rate), 50, 8000, rate / 5, rate=rate)) for c in CHANNELS[phase]]
    found = picks(out := run(shipped(phase), traces, rate=rate)[0])
    near = {pick.filter for pick, time in zip(found, times(out), strict=True) if abs(time - 50) < 0.25}
    assert near == {band.filter for band in shipped(phase).bands}
    assert len(found) <= len(near) + 4


def test_a_band_above_the_nyquist_frequency_still_removes_the_microseism():
    trace = quake(noise(60, rate=20), 40, 3000, 6, rate=20) + 2e4 * np.sin(np.arange(1200) / 20)
    assert times(run(plain(filter="BW 16 4 0 0"), trace, rate=20)[0]) == approx([40], abs=0.11)
    assert not picks(run(plain(filter="BW 16 4 0 0", adapt_to_rate="no"), trace, rate=20)[0])


def damaged(phase, faults, offset=0):
    """The picks on one station for each fault, a function of the samples from some moment on."""
    traces = []
    for number, fault in enumerate(faults):
        for channel in CHANNELS[phase]:
            trace = hum(52) + offset
            fault(trace[2300 + 37 * number % 256 :])
            traces.append((channel.replace(".A.", f".{number}."), 0, trace))
    out, dropped = run(shipped(phase), traces, 60)
    return [(pick.channel, pick.filter, time) for pick, time in zip(picks(out), times(out), strict=True)], dropped


def adding(size, length):
    return lambda samples: np.add(samples[:length], size, out=samples[:length])


def setting(value, length):
    return lambda samples: samples[:length].fill(value)


@pytest.mark.parametrize("length", [1, 2, 3, 5, 10, 19, 20, 21, 30, 50, 100, 150, None])
@pytest.mark.parametrize("phase", "PS")
def test_spikes_and_steps_give_no_picks(phase, length):
    sizes = [sign * size for size in (600, 1e3, 1e4, 1e5, 8e6, 2e9) for sign in (1, -1)]
    found, dropped = damaged(phase, [adding(size, length) for size in sizes])
    assert found == []
    assert dropped["picks on a spike or step"] >= 10


@pytest.mark.parametrize("value", [0, np.nan, np.inf])
@pytest.mark.parametrize("offset", [0, 5000, -3e6])
@pytest.mark.parametrize("phase", "PS")
def test_filled_gaps_give_no_picks(phase, offset, value):
    lengths = (1, 2, 4, 8, 9, 12, 18, 19, 20, 30, 60, 95, 100, 105, 111, 200, 500, None)
    found, dropped = damaged(phase, [setting(value, length) for length in lengths], offset)
    assert found == []
    assert dropped["flat samples" if value == 0 else "samples outside the good values"] > 3000


@pytest.mark.parametrize("phase", "PS")
def test_gap_edges_in_a_strong_microseism_give_no_picks(phase):
    trace = hum(60) + 2e4 * np.sin(np.arange(6000) / 100)
    for gap in (0.01, 0.02, 0.05, 0.1, 0.11, 0.5, 1.5, 10):
        traces = [piece for channel in CHANNELS[phase] for piece in pieces(channel, trace, [(25.1, gap)])]
        assert times(run(shipped(phase), traces, 60)[0]) == [], gap


@pytest.mark.parametrize("phase", "PS")
def test_steps_barely_above_the_noise_give_no_picks(phase):
    traces = [
        (f"XX.{n}..{CHANNELS[phase][0][-3:]}", 0, noise(12, n) + 1000 * (np.arange(1200) > 1000)) for n in range(20)
    ]
    assert [time for time in times(run(shipped(phase), traces, 60)[0]) if 9.9 < time < 10.3] == []


def test_a_quiet_channels_zeros_are_data():
    assert not run(plain(), np.round(noise(300) / 200).astype(np.int32))[1]


@pytest.mark.parametrize("size", [1e4, 1e7])
@pytest.mark.parametrize("hz", [3, 10, 20, 35])
def test_sharp_onsets_are_picked_even_when_clipped(size, hz):
    fine = quake(np.zeros(15000), 10, size, hz, decay=0.3, rate=1000)
    trace = np.clip(noise(15) + signal.decimate(fine, 10, zero_phase=False), -1e6, 1e6)
    assert any(10 <= time < 10.1 for time in times(run(shipped("P"), trace)[0]))


def test_a_real_main_shock_is_picked_everywhere_with_any_packet_length(shared):
    recordings = Recordings(sorted((shared / "data/waveforms/ridgecrest_demo/waveforms").glob("*Z.mseed")))
    results = []
    for packet_s in (7, 60):
        detector = Detector(shipped("P"))
        out = [row for batch in recordings.packets(packet_s) for row in detector.process(batch)]
        results.append(sorted((row for row in out if isinstance(row, Detection)), key=repr))
        assert "picks on a spike or step" not in detector.dropped
    assert results[0] == results[1]
    shock = {pick.channel for pick in results[0] if "17:33:49" < iso(pick.time_ns)[11:] < "17:33:59"}
    assert shock == {pick.channel for pick in results[0]} and len(shock) >= 8
    assert all(0 < pick.known_ns - pick.time_ns < 5 * NS for pick in results[0])
