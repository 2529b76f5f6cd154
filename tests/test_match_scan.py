from dataclasses import replace

import msgspec
import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from match_support import FIRST_S, NOISE, PROCESSING, Repeats

from orbline.errors import OrblineError
from orbline.packets import Match, Waveform
from orbline.processing import Processing, process
from orbline.services.match import peaks
from orbline.services.match.decluster import decluster, passes
from orbline.services.match.settings import MatchSettings
from orbline.services.match.whole_mad import WholeMad
from orbline.templates import Store
from orbline.times import NS

SIZES = {60.0: 0.6, 63.0: 3, 118.96: 1, 200.5: 1000}
TIMES = [FIRST_S, *SIZES]


def noise(count, seed=0):
    random = np.random.default_rng(seed)
    return 1e6 + random.normal(0, 100, count) + random.normal(0, 10, count).cumsum()


def processed(samples, rate_hz=100.0, start_ns=0, end=3000):
    return process([Waveform.of("XX.A..HHZ", start_ns, rate_hz, samples)], PROCESSING, 0, end)


@pytest.mark.parametrize("rate_hz", [50.0, 100.0, 250.0])
def test_processing_equals_obspys_resampling_and_zero_phase_filter(rate_hz):
    trace = obspy.Trace(noise(round(60 * rate_hz)), {"sampling_rate": rate_hz})
    ours = processed(trace.data.copy(), rate_hz)
    trace.detrend("simple")
    if rate_hz != 50:
        trace.resample(50.0)
    trace.filter("bandpass", freqmin=3, freqmax=18, corners=4, zerophase=True)
    assert np.abs(ours - trace.data)[300:-300].max() < 0.003 * trace.data.std()


@pytest.mark.parametrize(("rate_hz", "start_s"), [(100.0, 0.0037), (40.0, -0.011), (99.98, 0.0)])
def test_samples_land_on_the_grid_whatever_their_own_times(rate_hz, start_s):
    wave = np.sin(2 * np.pi * 7 * (start_s + np.arange(60 * rate_hz) / rate_hz))
    ours, grid = processed(wave, rate_hz, round(start_s * NS))[300:-300], np.arange(300, 2700) / 50
    assert np.corrcoef(ours, np.sin(2 * np.pi * 7 * grid))[0, 1] > 0.9999


def test_a_sample_depends_only_on_the_data_within_reach():
    whole = Waveform.of("XX.A..HHZ", 0, 100.0, noise(6000))
    reach = PROCESSING.reach_ns * 100 // NS + 1
    parts = [whole.part(2000 - reach, 2100), whole.part(2050, 2400 + reach)]
    assert np.array_equal(process(parts[::-1], PROCESSING, 1000, 1200), process([whole], PROCESSING, 1000, 1200))


def test_spikes_and_steps_vanish_and_flat_stretches_are_gaps():
    samples = noise(6000)
    spoilt = samples.copy()
    spoilt[1000] += 1e7
    spoilt[1500:1503] -= 1e5
    spoilt[2000:] += 1e5
    spoilt[4000:4300] = 0
    spoilt[5000] = np.nan
    clean, mended = processed(samples), processed(spoilt)
    assert np.nanmax(np.abs(mended - clean)) < 5 * np.nanstd(clean)
    assert np.isnan(mended[2000:2150]).all() and np.isnan(mended[2500])
    assert not np.isnan(mended[50:1950]).any() and not np.isnan(mended[2200:2450]).any()


def test_a_band_that_the_rate_cannot_hold_is_refused():
    with pytest.raises(ValueError, match="half the rate, 10 Hz"):
        Processing(20.0, 2.0, 15.0)


@pytest.mark.parametrize("step_s", [1000.0, 3.0, 7.7])
def test_each_repeat_is_found_once_however_the_data_are_cut(step_s):
    repeats = Repeats(SIZES)
    found = repeats.scan(step_s=step_s)
    assert repeats.times_s(found) == TIMES
    assert [each.total for each in found] == pytest.approx([each.total for each in repeats.scan()], abs=2e-3)
    assert found[0].mean == pytest.approx(1, abs=1e-4) and max(each.mean for each in found) <= 1


@pytest.mark.parametrize(("kind", "threshold"), [("MAD", 9.0), ("av_chan_corr", 0.25), ("absolute", 3.0)])
def test_faults_and_a_large_earthquake_make_no_detection(kind, threshold):
    repeats, random = Repeats({100.0: 3, 170.0: 1}), np.random.default_rng(1)
    for number, own in enumerate(repeats.samples.values()):
        own[3500] += 1e8
        own[4200:] += 1e6
        own[5000:5600] = 0
        own[6500 + 40 * number : 7000] = np.nan
        own[13_000:15_000] += 3e6 * NOISE * random.normal(size=2000) * np.exp(-np.arange(2000) / 130)
        if number >= 3:
            own[7500 : 9000 if number < 6 else 12_000] = np.nan
    found = repeats.scan(MatchSettings(kind, threshold))
    assert repeats.times_s(found) == [FIRST_S, 100.0, 170.0]
    assert (found[1].channels, found[1].traces) == (6, 12)
    assert 0.9 < found[1].mean <= 1


def test_opposite_polarity_counts_only_when_asked():
    repeats = Repeats({100.0: -5})
    strict = MatchSettings("av_chan_corr", 0.8)
    assert repeats.times_s(repeats.scan(strict)) == [FIRST_S]
    assert repeats.times_s(repeats.scan(replace(strict, either_sign=True))) == [FIRST_S, 100.0]


@given(st.lists(st.floats(0, 1, width=32) | st.just(np.nan), min_size=6, max_size=40))
def test_running_medians_are_the_plain_ones(values):
    levels = np.array(values, np.float32)
    windows = [own[~np.isnan(own)] for own in (levels[i - 4 : i + 1] for i in range(5, len(levels)))]
    plain = [np.median(own) if len(own) else np.nan for own in windows]
    np.testing.assert_allclose(peaks.running_medians(levels, 5), plain, atol=1e-6)


def test_the_level_is_the_median_absolute_sum_whatever_the_live_channels():
    live = np.repeat(np.array([4, 16, 2], np.int16), 50_000)
    sums = (np.random.default_rng(0).normal(size=len(live)) * np.sqrt(live)).astype(np.float32)
    np.testing.assert_allclose(peaks.cell_levels(sums, live, 3, 50_000), [0.6745, 0.6745, np.nan], rtol=0.02)


def test_the_whole_median_is_the_plain_one():
    live = np.repeat(np.array([4, 16, 0], np.int16), 5000)
    sums, whole = np.random.default_rng(0).laplace(size=len(live)) * np.sqrt(live), WholeMad()
    for part in np.array_split(np.arange(len(live)), 7):
        whole.note("a", sums[part], live[part])
    plain = np.median(np.abs(sums[:10_000]) / np.sqrt(live[:10_000]))
    assert whole.applied(Match("a", 0, 0, 5.0, 9, 16, 0.0)).mad == pytest.approx(3 * plain, rel=0.003)


@given(st.dictionaries(st.integers(0, 60), st.floats(0, 1), max_size=15), st.integers(0, 70))
def test_peaks_are_decided_from_the_strongest_down_and_never_too_soon(found, known_until):
    def decided(times, until):
        strengths, places = np.array([found[time] for time in times], float), np.zeros((len(times), 1))
        return dict(zip(times, peaks.decide(np.array(times, np.int64), strengths, places, 5, 0.0, until), strict=True))

    kept = []
    for time in sorted(sorted(found), key=lambda time: -found[time]):
        kept += [time] * all(abs(time - other) > 5 for other in kept)
    final = decided(sorted(found), 1000)
    assert {time for time, state in final.items() if state == peaks.KEPT} == set(kept)
    early = decided([time for time in sorted(found) if time < known_until], known_until)
    assert all(state in (peaks.OPEN, final[time]) for time, state in early.items())


def test_templates_compete_only_when_close_in_time_and_place():
    places = {"a": (35.0, -117.0, 5.0), "b": (35.05, -117.0, 5.0), "far": (36.0, -117.0, 5.0)}
    found = [
        Match(name, round(seconds * NS), 0, total, channels, channels, 0.1)
        for name, seconds, total, channels in (("a", 0, 9, 30), ("b", 1, 2.7, 3), ("far", 1, 3, 30), ("b", 2.5, 2, 3))
    ]
    assert decluster(found, places, MatchSettings()) == [found[0], found[2], found[3]]


def test_a_fixed_threshold_asks_more_of_fewer_channels():
    settings = MatchSettings("av_chan_corr", 0.3)
    assert passes(Match("a", 0, 0, 1.6, 4, 4, 0.2), settings)
    assert not passes(Match("a", 0, 0, 1.6, 4, 30, 0.2), settings)
    assert not passes(Match("a", 0, 0, 2.0, 2, 30, 0.1), settings)


def test_the_store_keeps_any_name_as_text_and_passes_over_a_damaged_file(tmp_path, caplog):
    store, template = Store(tmp_path / "templates"), Repeats({}, seconds=40).template
    odd = msgspec.structs.replace(template, name="../Ötz $1 50%")
    for each in (template, odd):
        store.save(each)
    assert list(store) == [odd, template] and [path.name for path in tmp_path.iterdir()] == ["templates"]
    store.path("first").write_bytes(store.path("first").read_bytes()[:-99])
    assert list(store) == [odd] and "is damaged" in caplog.text
    store.path("first").write_bytes(b"\x02")
    with pytest.raises(OrblineError, match="no template of this release"):
        store.load("first")
