"""Network similarity: the formulas and thresholds on given correlations, and the defaults on simulated waveforms."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from orbline import geo, settings
from orbline.errors import OrblineError
from orbline.eventfile import KnownEvent
from orbline.processing import Processing
from orbline.services.cluster import similarity as module
from orbline.services.cluster.chance import chance_of
from orbline.services.cluster.correlations import PACKED, Correlations
from orbline.services.cluster.formulas import over_stations, sectors_deg, span_deg
from orbline.services.cluster.grouping import group
from orbline.services.cluster.model import NOISE, Cuts, Lane, Pairs
from orbline.services.cluster.settings_grouping import Combining, Grouping
from orbline.services.cluster.similarity import network_similarity

SHIFT, LENGTH, NAN = 20, 200, np.nan
OPEN = {"min_cc": 0, "min_stations": 1, "min_azimuth_deg": 0}


def events_at(count, longitude=-117.0):
    return [KnownEvent(str(n), n * 10**11, 35.0, longitude, 5.0, 1.0, "ML", {}) for n in range(count)]


def places_at(azimuths_deg, longitude=-117.0):
    return {f"XX.S{n}": (*geo.destination(35, longitude, each, 20), 0) for n, each in enumerate(azimuths_deg)}


def all_pairs(count):
    return Pairs(*np.tril_indices(count, -1)[::-1])


def waves(rng, count, band_hz=(2, 15)):
    size = LENGTH + 2 * SHIFT
    hz = np.fft.rfftfreq(size, 1 / 50)
    rows = np.fft.irfft(np.fft.rfft(rng.normal(size=(count, size))) * ((band_hz[0] <= hz) & (hz <= band_hz[1])))
    return rows / rows.std(axis=1, keepdims=True)


def cuts_of(lane, samples, events=None):
    events = np.arange(len(samples)) if events is None else events
    zeros = np.zeros(len(events), np.int64)
    samples, channels = samples[events].astype(np.float32), ("",) * len(events)
    return Cuts(lane, Processing(), events, samples, SHIFT, SHIFT, zeros, zeros, zeros > 0, zeros + 9.0, channels)


def one_pair(cc, azimuths_deg=None, runner_up=None, sign=1, longitude=-117.0, **given):
    """`cc` is a list of stations' vertical P, or such lists by component and phase."""
    samples, packed = waves(np.random.default_rng(0), 2), {}
    for (component, phase), values in (cc if isinstance(cc, dict) else {"ZP": cc}).items():
        for n, value in enumerate(values):
            peak = round(value * 32767), 0, round(runner_up[n] * 255) if runner_up else 0
            packed[Lane(f"XX.S{n}", component, phase)] = np.array([peak], PACKED)
    correlations = Correlations(all_pairs(2), packed, lambda lane: cuts_of(lane, samples), packed.get, sign)
    places = places_at(azimuths_deg or range(0, 360, 45), longitude)
    return network_similarity(correlations, events_at(2, longitude), places, Combining(**given))[0]


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("max", 0.9),
        ("mean", 3.7 / 6),
        ("median", 0.65),
        ("trimmed_mean", 3.5 / 5),  # 0.3 of six stations is one, not two.
        ("product", (0.9 * 0.2 * 0.8 * 0.6 * 0.7 * 0.5) ** (1 / 6)),
        ("peak_difference", (0.9 * 0.5 + 0.8 * 0.2 + 0.7 * 0.1 + 0.5 * 0.3) / 1.1),
    ],
)
def test_formulas(method, expected):
    found = one_pair([0.9, 0.2, 0.8, 0.6, 0.7, 0.5], None, [0.4, 0.2, 0.6, 0.6, 0.6, 0.2], method=method, **OPEN)
    assert found == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("method", ["max", "mean", "median", "trimmed_mean", "product"])
@pytest.mark.parametrize("weighted", [False, True])
def test_missing_stations_are_left_out(method, weighted):
    cc = np.array([[NAN, 0.9, NAN, 0.4, 0.6], [NAN] * 5], np.float32)
    found = over_stations(method, cc, cc * 0 + 2 if weighted else None, 0.34)
    expected = {"max": 0.9, "mean": 1.9 / 3, "median": 0.6, "trimmed_mean": 0.75, "product": 0.6}[method]
    assert found == pytest.approx([expected, NAN], nan_ok=True)


def test_phases_and_components_are_weighted():
    cc = {"ZP": [0.9, 0.4], "NS": [0.8, 0.2]}
    assert one_pair(cc, method="product", **OPEN) == pytest.approx((0.6 + 0.4) / 2, abs=1e-4)
    assert one_pair(cc, method="product_ps", **OPEN) == pytest.approx((0.9 * 0.4 * 0.8 * 0.2) ** 0.25, abs=1e-4)
    assert one_pair(cc, method="max", phase_weights={"S": 3}, **OPEN) == pytest.approx(0.825, abs=1e-4)
    cc, weights = {"ZP": [0.9], "1S": [0.6], "2S": [0.1]}, {"Z": 0.4, "N": 0.2, "E": 0.2, "2": 0}
    assert one_pair(cc, component_weights=weights, **OPEN) == pytest.approx(0.8, abs=1e-4)
    with pytest.raises(OrblineError, match="no waveform any weight"):
        one_pair([0.9], phase_weights={"P": 0})


def test_negative_correlations_count_only_if_sought():
    found = [one_pair([-0.8, 0.6], sign=sign, method="mean", **OPEN) for sign in (1, -1, 0)]
    assert found == pytest.approx([0.3, 0.4, 0.7], abs=1e-4)
    assert one_pair([-0.8, 0.6], method="product", **OPEN) == 0


def test_stations_in_one_direction_share_a_weight():
    azimuths_deg = np.array([[350, NAN, 10, 90], [NAN, 40, NAN, NAN]])
    assert sectors_deg(azimuths_deg) - 1 == pytest.approx(
        np.array([[140, NAN, 50, 170], [NAN, 360, NAN, NAN]]), nan_ok=True
    )
    assert span_deg(azimuths_deg) == pytest.approx([100, 0])
    cc, crowded = [0.9, 0.9, 0.9, 0.3], [359, 0, 1, 180]
    assert one_pair(cc, crowded, method="mean", **OPEN) == pytest.approx(0.75, abs=1e-4)
    assert one_pair(cc, crowded, method="mean", azimuth_weights=True, **OPEN) == pytest.approx(0.6, abs=0.005)


@pytest.mark.parametrize("longitude", [-117.0, 179.95])
def test_given_thresholds(longitude, caplog):
    def passes(**changes):
        given = {"min_cc": 0.7, "min_stations": 3, "min_azimuth_deg": 60} | changes
        return np.isfinite(one_pair([0.9, 0.8, 0.75, 0.3], [340, 10, 50, 180], longitude=longitude, **given))

    assert passes() and passes(min_azimuth_deg=69)
    assert not (passes(min_cc=0.76) or passes(min_stations=4) or passes(min_azimuth_deg=71) or caplog.text)
    assert not passes(min_stations=10**30) and "only 4 have waveforms" in caplog.text


@pytest.mark.parametrize(
    ("cc", "azimuths_deg", "passes"),
    [
        ([0.9], [0], True),
        ([0.9, 0.3], [0, 180], True),
        ([0.99, 0.3, 0.3], [0, 120, 240], False),
        ([0.9] * 3 + [0.3] * 3, [0, 40, 80, 120, 180, 240], True),
        ([0.9] * 2 + [0.3] * 4, [0, 80, 40, 120, 180, 240], False),
        ([0.9] * 3 + [0.3] * 3, [0, 10, 20, 120, 180, 240], False),
        ([0.9] * 3 + [0.3] * 3, [0, 10, 20, 25, 30, 35], True),
    ],
)
def test_default_thresholds_follow_the_network(cc, azimuths_deg, passes):
    assert np.isfinite(one_pair(cc, azimuths_deg)) == passes


def simulated(truth, stations, hearing, band_hz=(2, 15)):
    """A family is heard by `hearing` neighbouring stations, with signal-to-noise ratios from 2 to 10."""
    rng, cuts = np.random.default_rng(1), []
    sources = np.where(truth == NOISE, truth.max() + 1 + np.arange(len(truth)), truth)
    for n in range(stations):
        signals = waves(rng, sources.max() + 1, band_hz)[sources] * rng.uniform(2, 10, (len(truth), 1))
        heard = np.flatnonzero((n - 2 * sources) % stations < hearing)
        cuts.append(cuts_of(Lane(f"XX.S{n}", "Z", "P"), signals + waves(rng, len(truth), band_hz), heard))
    places = places_at(np.arange(stations) * 360 / stations)
    return Correlations.of(cuts, all_pairs(len(truth))), events_at(len(truth)), places


@pytest.mark.parametrize(("stations", "hearing"), [(1, 1), (6, 6), (24, 2), (24, 3)])
def test_defaults_find_families(stations, hearing):
    truth = np.random.default_rng(0).permutation(np.repeat([1, 2, 3, NOISE], [15, 8, 4, 33]))
    correlations, events, places = simulated(truth, stations, hearing)
    similarity = network_similarity(correlations, events, places, Combining())
    assert adjusted_rand_score(truth, group(events, Grouping(), correlations.pairs, similarity).labels) == 1


@pytest.mark.parametrize(("snr", "firsts"), [(5, [9, 9, 10]), (1.5, [])])
def test_small_events_need_only_the_station_that_hears_them_if_it_is_sure(snr, firsts):
    rng = np.random.default_rng(0)
    samples = np.vstack([waves(rng, 9), snr * waves(rng, 1) + waves(rng, 3)])
    cuts = [cuts_of(Lane(f"XX.S{n}", "Z", "P"), samples, np.arange(9 if n else 12)) for n in range(5)]
    correlations = Correlations.of(cuts, all_pairs(12))
    similarity = network_similarity(correlations, events_at(12), places_at(range(0, 360, 72)), Combining())
    assert correlations.pairs.first[np.isfinite(similarity)].tolist() == firsts


def test_chance_likeness_in_a_narrow_band_gives_no_cluster():
    correlations, events, places = simulated(np.full(120, NOISE), 1, 1, (3, 6))

    def clustered(combining):
        similarity = network_similarity(correlations, events, places, combining)
        return (group(events, Grouping(), correlations.pairs, similarity).labels != NOISE).sum()

    assert clustered(Combining(min_cc=0.6)) > 20
    assert clustered(Combining()) == 0
    lane = correlations.lanes[0]
    surprise = chance_of(correlations.cuts(lane), 1).surprise(correlations.result(lane).cc)
    assert 0.001 < np.mean(surprise > -np.log(0.01)) < 0.01


def test_blocks_do_not_show(monkeypatch):
    given = *simulated(np.repeat([1, 2, NOISE], 7), 5, 3), Combining("peak_difference", azimuth_weights=True)
    whole = network_similarity(*given)
    monkeypatch.setattr(module, "_BLOCK_VALUES", 90)
    assert np.isfinite(whole).sum() == 42
    assert network_similarity(*given) == pytest.approx(whole, nan_ok=True)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"phase_weights": {"Pn": "1"}}, "not one of P, S, R, L"),
        ({"component_weights": {"HHZ": "1"}}, "last letter"),
        ({"component_weights": {"Z": "-1"}}, "out of range"),
    ],
)
def test_bad_weights(given, message):
    with pytest.raises(OrblineError, match=message):
        settings.read(Combining, given)
