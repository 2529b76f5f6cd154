import math

import numpy as np
import pytest
from scipy import signal

from orbline import filters

RATE = 100.0
HZ = np.geomspace(0.05, 45, 60)


def as_scipy(text, rate=RATE, scale=1.0):
    return np.insert(filters.sections(text, rate, scale), 3, 1.0, axis=1)


def gain(sos, hz=HZ):
    return signal.sosfreqz(sos, hz, fs=RATE)[1]


def butter(poles, corner, kind):
    return signal.butter(poles, corner, kind, fs=RATE, output="sos")


@pytest.mark.parametrize("poles", range(1, 13))
def test_butterworth_is_scipys(poles):
    expected = np.vstack([butter(poles, 0.8, "high"), butter(13 - poles, 12, "low")])
    noise = np.random.default_rng(poles).normal(size=2000)
    found = signal.sosfilt(as_scipy(f"BW 0.8 {poles} 12 {13 - poles}"), noise)
    np.testing.assert_allclose(found, signal.sosfilt(expected, noise), atol=1e-9)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("BW 10.0 4 0.0 0", (4, 10, "high")),
        ("BW 10 4 20 0", (4, 10, "high")),
        ("BW 10 4 50 4", (4, 10, "high")),
        ("bw 0 0 0.2 5", (5, 0.2, "low")),
        ("DEMEAN", (1, 0.01, "high")),
    ],
)
def test_one_sided_filters(text, expected):
    np.testing.assert_allclose(gain(as_scipy(text)), gain(butter(*expected)), atol=1e-9)


def test_zero_phase_has_the_squared_gain():
    squared = np.abs(gain(as_scipy("BW 1 2 5 3"))) ** 2
    np.testing.assert_allclose(filters.frequency_response("BWZ 1 2 5 3", RATE, HZ), squared, atol=1e-12)
    np.testing.assert_allclose(np.abs(gain(as_scipy("BWZ 1 2 5 3"))), squared, atol=1e-12)


CORNER = 2 * math.pi / 0.8
PENDULUM = [1, 1.4 * CORNER, CORNER**2]


@pytest.mark.parametrize(
    ("text", "top", "bottom"),
    [
        ("INT", [1], [1, 0]),
        ("INT2", [1], [1, 0, 0]),
        ("INT s0.2", [1], [1, 0.4 * math.pi]),
        ("G 2080.0 1.e-6; INT", [2080e-6], [1, 0]),
        ("WAD", [2080e-6, 0, 0], PENDULUM),
        ("WAV", [2080e-6, 0], PENDULUM),
        ("WAA", [2080e-6], PENDULUM),
    ],
)
def test_analogue_stages(text, top, bottom):
    expected = signal.freqz(*signal.bilinear(top, bottom, RATE), HZ, fs=RATE)[1]
    np.testing.assert_allclose(gain(as_scipy(text)), expected, rtol=1e-7)
    np.testing.assert_allclose(filters.frequency_response(text, RATE, HZ), expected, rtol=1e-7)


@pytest.mark.parametrize(("text", "order"), [("DIF", 1), ("DIF2", 2)])
def test_differences(text, order):
    noise = np.random.default_rng(0).normal(size=50)
    np.testing.assert_allclose(signal.sosfilt(as_scipy(text), noise)[order:], np.diff(noise, order) * RATE**order)


def test_wood_anderson():
    expected = signal.freqs([2080, 0, 0], PENDULUM, 2 * np.pi * HZ)[1]
    np.testing.assert_allclose(filters.wood_anderson(HZ), expected)


@pytest.mark.parametrize("text", ["none", "", "-", " ; NONE"])
def test_no_filter(text):
    assert filters.sections(text, RATE).shape == (0, 5)
    assert filters.passband(text) == (0, math.inf)


def test_corners():
    assert filters.passband("DEMEAN;BW 1 4 20 4; BW 2 2 30 0") == (2, 20)
    np.testing.assert_allclose(as_scipy("BW 4 3 16 2", scale=0.5), as_scipy("BW 2 3 8 2"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("BW 1 4 5", "takes low corner"),
        ("BW 1 2.5 5 4", "takes low corner"),
        ("BW -1 4 5 4", "takes low corner"),
        ("BW 1 13 5 4", "takes low corner"),
        ("BW 5 4 1 4", "not below"),
        ("BW one 4 5 4", "not a number"),
        ("BW nan 4 5 4", "not finite"),
        ("G", "at least one"),
        ("INT 1 2", "at most one"),
        ("DIF 2", "no arguments"),
        ("CHEBY 1", "unknown filter stage"),
        ("BW 1 12 5 12; DIF", "more than 12"),
    ],
)
def test_bad_strings(text, message):
    with pytest.raises(ValueError, match=message):
        filters.parse(text)
