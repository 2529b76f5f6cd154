import numpy as np
import pytest

from orbline.correlate import Leg, correlate, network_sums, unit
from orbline.correlate_fft import tables, transform


def plain_correlations(shape, samples):
    windows = np.lib.stride_tricks.sliding_window_view(samples.astype(float), len(shape))
    with np.errstate(invalid="ignore"):
        windows, shape = windows - windows.mean(axis=1, keepdims=True), shape - shape.mean(dtype=float)
        return windows @ shape / np.linalg.norm(windows, axis=1) / np.linalg.norm(shape)


def plain_sums(patterns, data, count):
    sums, live = np.zeros((len(patterns), count)), np.zeros((len(patterns), count), int)
    for row, legs in enumerate(patterns):
        for channel, offset, shape in legs:
            values = plain_correlations(shape, data[channel][offset : offset + count + len(shape) - 1])
            sums[row] += np.nan_to_num(values)
            live[row] += ~np.isnan(values)
    return sums, live


def assert_as_plain(patterns, data, count):
    sums, live = network_sums(patterns, data, count)
    expected, expected_live = plain_sums(patterns, data, count)
    np.testing.assert_array_equal(live, expected_live)
    assert (np.abs(sums - expected) <= 1e-4 * live).all()
    assert (np.abs(sums) <= live).all()
    return sums, live


def noise(rng, count):
    return rng.normal(size=count).astype(np.float32)


@pytest.mark.parametrize("size", [256, 512, 1024, 2048, 4096, 8192, 1 << 15])
def test_the_transform_is_numpys(size):
    one, other, out, spare = np.random.default_rng(size).normal(size=(4, 2, size))
    transform(one, other, tables(size, np.float64), out, spare)
    expected = np.fft.ifft((one[0] + 1j * one[1]) * (other[0] + 1j * other[1]), norm="forward")
    np.testing.assert_allclose(out[0] + 1j * out[1], expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("seed", range(30))
def test_any_network_gives_the_plain_sums(seed):
    """With mixed lengths, several legs on a channel, gaps, flat stretches and earthquakes, in counts or m/s."""
    rng = np.random.default_rng(seed)
    count, moveout = (1, 2, 7, 152, 1000, 4000)[seed % 6], int(rng.choice([1, 50, 2000]))
    lengths, data = rng.choice([4, 5, 31, 150, 255, 256, 257, 600], 2), {}
    for channel in "abc":
        samples = data[channel] = noise(rng, count + moveout + lengths.max()) * rng.choice(np.float32([1e-9, 1, 1e4]))
        gap, flat, shock = (slice(at := rng.integers(len(samples)), at + rng.integers(1, 400)) for _ in range(3))
        samples[shock] *= rng.choice([1, 100, 1e4, 1e7])
        if rng.random() < 0.5:
            samples[flat] = rng.choice([0, samples[flat][0]])
        if rng.random() < 0.5:
            samples[gap] = np.nan

    def leg():
        return Leg(str(rng.choice(list(data))), int(rng.integers(moveout)), unit(noise(rng, rng.choice(lengths))))

    assert_as_plain([[leg() for _ in range(legs)] for legs in (1, 0, 5, 2)], data, count)


@pytest.mark.parametrize("scale", [1e-9, 1.0])
@pytest.mark.parametrize("ratio", [1e1, 1e2, 5e2, 1e3, 1e4, 1e5, 1e7])
@pytest.mark.parametrize("duration", [1, 300])
def test_quiet_windows_beside_a_large_signal_are_exact(scale, ratio, duration):
    rng = np.random.default_rng(1)
    samples = noise(rng, 5000) * np.float32(scale)
    samples[2500 : 2500 + duration] *= ratio
    patterns = [[Leg("a", 0, unit(samples[at : at + 100]))] for at in (2350, 2450, 2850)]
    sums, live = assert_as_plain(patterns, {"a": samples}, 4901)
    assert live.all()
    assert sums[[0, 1, 2], [2350, 2450, 2850]] == pytest.approx(1, abs=1e-4)


def test_a_template_longer_than_the_sum():
    samples = noise(np.random.default_rng(2), 20_100)
    sums, _ = assert_as_plain([[Leg("a", 3, unit(samples[40:20_040]))]], {"a": samples}, 60)
    assert sums.argmax() == 37


def test_an_offset_changes_nothing():
    rng = np.random.default_rng(3)
    assert_as_plain([[Leg("a", 0, unit(noise(rng, 100)))]], {"a": noise(rng, 3000) + 1000}, 2901)


@pytest.mark.parametrize("value", [np.nan, np.inf, 0.0, 1234.5])
def test_a_dead_stretch_is_not_counted_and_spoils_no_other(value):
    rng = np.random.default_rng(4)
    data = {"a": noise(rng, 1000), "b": np.full(1000, value, np.float32)}
    data["a"][400:600] = value
    _, live = assert_as_plain([[Leg(channel, 0, unit(noise(rng, 50))) for channel in data]], data, 951)
    assert live[0, [350, 400, 550, 600]].tolist() == [1, 0, 0, 1]


def test_windows_that_even_64_bits_cannot_resolve_are_left_out():
    rng = np.random.default_rng(5)
    samples, shape = noise(rng, 6000), unit(noise(rng, 50))
    samples[3000] = 1e18
    (sums,), (live,) = network_sums([[Leg("a", 0, shape)]], {"a": samples}, 5951)
    assert live[[0, 2990, -1]].all() and not live.all()
    np.testing.assert_allclose(sums, live * plain_correlations(shape, samples), atol=1e-4)


def test_few_lags():
    rng = np.random.default_rng(6)
    samples, shape = noise(rng, 200), noise(rng, 30) + 5
    samples[60], samples[120:170] = np.nan, 0
    np.testing.assert_allclose(correlate(shape, samples), plain_correlations(shape, samples), atol=1e-6)
