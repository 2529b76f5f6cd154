"""The STA/LTA against a plain twin, and the effect of each setting."""

import numpy as np
import pytest
from pytest import approx
from scipy import signal
from test_detect_support import E, N, Z, burst, coverage, hum, noise, picks, pieces, plain, quake, run, shipped, times

from orbline import filters
from orbline.errors import OrblineError
from orbline.services.detect.settings import DetectSettings


def average(energy, length, recursive):
    """The mean of what there is until the window is full."""
    means = np.array([energy[max(0, i + 1 - length) : i + 1].mean() for i in range(len(energy))])
    if recursive:
        for i in range(length, len(energy)):
            means[i] = means[i - 1] + (energy[i] - means[i - 1]) / length
    return means


def twin(traces, band):
    """The ON time, OFF time and peak ratio of each detection in gapless 100 Hz data."""
    sections = np.insert(filters.sections(f"G 1; {band.filter}", 100), 3, 1, axis=1)
    energy = np.mean([signal.sosfilt(sections, trace - trace[0]) ** 2 for trace in traces], axis=0)
    short, long, recursive = round(band.sta_twin * 100), round(band.lta_twin * 100), band.ave_type == "filter"
    sta, lta = np.sqrt(average(energy, short, recursive)), np.sqrt(average(energy, long, recursive))
    found, armed, opened = [], False, None
    for i in range(short + round(band.lta_tmin * 100) - 1, len(energy)):
        if opened is not None:
            held, age = lta[opened - short], (i - opened) / 100
            if age >= band.det_tmax or (age >= band.det_tmin and sta[i] < band.threshoff * held):
                found.append((opened / 100, i / 100, sta[opened : i + 1].max() / held))
                opened = None
        elif sta[i] <= band.thresh * lta[i - short]:
            armed = True
        elif armed:
            opened, armed = i, False
    return found


def detections(out):
    peaks = [row.snr for row in out if getattr(row, "state", "") == "OFF"]
    return list(zip(times(out, "ON"), times(out, "OFF"), peaks, strict=True))


@pytest.mark.parametrize("ave_type", ["rms", "filter"])
@pytest.mark.parametrize("text", ["none", "BW 5 1 0 0", "DEMEAN; BW 2 4 15 3"])
@pytest.mark.parametrize("channels", [(Z,), (N, E)])
def test_the_kernel_matches_its_twin(ave_type, text, channels):
    keys = {"thresh": 1.6, "threshoff": 1.2, "lta_tmin": 2, "det_tmax": 2, "glitch_ratio": 0, "onlypicks": "no"}
    settings = plain(ave_type=ave_type, filter=text, **keys)
    traces = [noise(70, seed) + 5000 for seed in range(len(channels))]
    for at, size in ((4, 900), (18, 500), (30, 900), (33, 5000), (55, 1e5)):
        traces = [quake(trace, at, size) for trace in traces]
    expected = twin(traces, settings.bands[0])
    out, _ = run(settings, [(channel, 0, trace) for channel, trace in zip(channels, traces, strict=True)])
    assert len(expected) >= 4
    np.testing.assert_allclose(detections(out), expected, rtol=1e-6, atol=6e-4)


@pytest.mark.parametrize("ave_type", ["rms", "filter"])
@pytest.mark.parametrize("trace", [np.zeros(2000), np.full(2000, 7.0), np.ones(1), noise(0.02), noise(0.6)])
def test_zeros_constants_and_very_short_input(ave_type, trace):
    settings = plain(ave_type=ave_type, onlypicks="no")
    assert detections(run(settings, trace)[0]) == twin([trace], settings.bands[0]) == []


@pytest.mark.parametrize("at", [8, 9.3, 10.7, 12.1])
def test_a_huge_spike_leaves_no_error_in_the_sums(at):
    clean = quake(noise(30), at + 6, 800)
    spiked = clean.copy()
    spiked[round(at * 100)] = 1e13
    settings = plain(onlypicks="no")
    assert len(expected := detections(run(settings, clean)[0])) == 1
    assert detections(run(settings, spiked)[0]) == expected


def span(trace, **keys):
    return [(on, off) for on, off, _ in detections(run(plain(onlypicks="no", **keys), trace)[0])]


def test_detections_last_between_det_tmin_and_det_tmax():
    trace = burst(noise(40), 10, 3)
    assert span(trace) == [approx((10, 13.5), abs=0.15)]
    assert span(trace, det_tmin=8) == [approx((10, 18), abs=0.15)]
    assert span(trace, det_tmax=1) == [approx((10, 11), abs=0.15)]


def test_det_tmin_is_a_dead_time():
    trace = burst(burst(noise(40), 10, 1), 20, 1)
    assert (len(span(trace)), len(span(trace, det_tmin=15))) == (2, 1)


def test_the_long_average_is_held_while_a_detection_is_on():
    assert span(burst(noise(40), 10, 20)) == [approx((10, 30.5), abs=0.15)]


def test_threshoff_closes():
    trace = quake(noise(30), 10, decay=2)
    assert span(trace, threshoff=3)[0][1] + 1 < span(trace, threshoff=1.5)[0][1]


def test_nodet_twin_discards_short_triggers_and_delays_the_others():
    out, _ = run(plain(nodet_twin=2), burst(burst(noise(40), 10, 1), 25, 3))
    (pick,) = picks(out)
    assert times(out) == approx([25], abs=0.05)
    assert (pick.known_ns - pick.time_ns) / 1e9 == approx(2, abs=0.15)


def test_on_and_off_rows_name_the_picked_channel():
    traces = [(N, 0, noise(20)), (E, 0, quake(noise(20, 1), 10))]
    for onlypicks, states in (("yes", ["D"]), ("no", ["D", "ON", "OFF"])):
        out, _ = run(plain(onlypicks=onlypicks), traces)
        assert [(row.channel, row.state) for row in out if hasattr(row, "snr")] == [(E, state) for state in states]


def test_tmin_and_maxtgap():
    def found(at, gap, **keys):
        return len(picks(run(plain(**keys), pieces(Z, quake(noise(30), at), [(10, gap)]))[0]))

    assert (found(3, 0), found(3, 0, lta_tmin=2)) == (0, 1)
    assert (found(13, 0.1), found(13, 0.11), found(13, 2, lta_maxtgap=2)) == (1, 0, 1)
    assert found(10.8, 0.5, lta_maxtgap=2) == 0
    assert found(10.8, 0.5, lta_maxtgap=2, sta_maxtgap=0.5) == found(10.8, 0.5, lta_maxtgap=2, sta_tmin=0.1) == 1


def test_an_onset_soon_after_a_gap_is_not_put_at_its_end():
    out, _ = run(plain(lta_maxtgap=2), pieces(Z, quake(noise(30), 11.5, 800), [(10, 0.9)]))
    assert times(out) == approx([11.5], abs=0.05)


def test_samples_outside_the_good_values_are_a_gap():
    trace = noise(30)
    trace[1000:1200] += quake(np.full(200, 9000), 0)
    assert picks(run(plain(glitch_ratio=0), trace)[0])
    out, dropped = run(plain(glitch_ratio=0, goodvalue_min=-1000, goodvalue_max=1000), trace)
    assert not picks(out)
    assert dropped == {"samples outside the good values": 200}
    assert (Z, 10, False) in coverage(out)


def test_otime_noise_tfac_sets_how_far_back_the_onset_is_sought():
    trace = burst(burst(hum(40), 30, 5, 2.5), 31.2, 3.8, 1.7)
    keys = {"filter": "BW 0.5 1 0 0", "lta_twin": 25}
    near, far = (times(run(plain(otime_noise_tfac=factor, **keys), trace)[0]) for factor in (0, 3))
    assert near[0] > 30.8
    assert far == approx([30], abs=0.1)


def test_rejected_channels_give_nothing():
    traces = [(channel, 0, quake(noise(20), 10)) for channel in (Z, "XX.B..HHZ", "XX.B.00.HHZ")]
    out, _ = run(plain("reject &Tbl{\nXX_B_HHZ\n}"), traces)
    assert {pick.channel for pick in picks(out)} == {Z, "XX.B.00.HHZ"}


def test_a_channels_keys_beat_a_bands_and_a_bands_the_top_levels():
    extra = "XX_A_HHZ &Arr{\nthresh 50\n}\nXX_[AB]_.* &Arr{\nbands &Tbl{\n&Arr{\niphase own\n}\n}\n}"
    settings = plain(extra, bands=("thresh 4\niphase one", "iphase two"))
    assert [band.thresh for band in settings.bands_of("XX.C..HHZ")] == [4, 3]
    assert [band.thresh for band in settings.bands_of(Z)] == [50, 50]
    out, _ = run(settings, [(f"XX.{name}..HHZ", 0, quake(noise(20), 10)) for name in "ABC"])
    assert sorted((pick.channel[3], pick.state) for pick in picks(out)) == [("B", "own"), ("C", "one"), ("C", "two")]


def test_every_band_runs_or_the_file_is_refused():
    settings = plain(bands=[f"iphase b{number}" for number in range(8)], combine_horizontals="no")
    assert len(picks(run(settings, [(channel, 0, quake(noise(20), 10)) for channel in (Z, N, E)])[0])) == 24
    with pytest.raises(OrblineError, match=r"my\.pf.*9 bands.*at most 8"):
        plain(bands=[""] * 9)


@pytest.mark.parametrize(
    "keys",
    [{"filter": "BWZ 1 2 5 2"}, {"iphase": "ON"}, {"goodvalue_min": 5}, {"ave_type": "mean"}, {"bands": ()}],
)
def test_bad_settings_are_refused(keys):
    with pytest.raises(OrblineError, match=rf"my\.pf.*{next(iter(keys))}"):
        plain(**keys)


@pytest.mark.parametrize("key", ["threshoff", "det_tmin", "sta_twin"])
def test_contradictory_settings_warn(key, caplog):
    plain(bands=("", f"{key} 40"))
    (message,) = caplog.messages
    assert "my.pf" in message and f"band 2: {key}" in message


def test_shipped_files_load_without_warnings(caplog):
    assert all(shipped.__wrapped__(phase).bands for phase in "PS")
    assert not caplog.messages


def test_an_observatorys_file_runs(shared, caplog):
    settings = DetectSettings.load(str(shared / "data/pf/avo/orbdetect_optimised.pf"))
    assert not caplog.messages
    out, _ = run(settings, [(f"AV.{name}..EHZ", 0, quake(noise(40), 20, decay=3)) for name in ("ACH", "NONE")])
    assert times(out) == approx([20, 20], abs=0.05)
