"""The correlation of event pairs, against a plain twin."""

import numpy as np
import pytest

from orbline import pairs
from orbline.pairs import peaks_of_pairs, peaks_with, windows_of

SHIFT = 8


def plain_curve(first, second):
    window = first[SHIFT:-SHIFT]
    return np.array([np.corrcoef(window, second[at : at + len(window)])[0, 1] for at in range(2 * SHIFT + 1)])


def plain_peaks(curve, sign):
    """The size, lag and signed height of each peak, the largest first."""
    sizes = np.pad(sign * curve if sign else abs(curve), 1, constant_values=-np.inf)
    peaks = []
    for at in np.flatnonzero((sizes[1:-1] > sizes[:-2]) & (sizes[1:-1] >= sizes[2:])):
        height, offset = curve[at], 0
        if 0 < at < 2 * SHIFT and sizes[at + 1] > 0 and (curve[at - 1] + curve[at + 1]) / height > -1.8:
            turn = np.arccos((curve[at - 1] + curve[at + 1]) / (2 * height))
            offset = np.arctan((curve[at + 1] - curve[at - 1]) / (2 * height * np.sin(turn))) / turn
            height /= np.cos(turn * offset)
        peaks.append((sign * height if sign else abs(height), at + offset - SHIFT, height))
    return sorted(peaks, reverse=True)


def wavelet(delay):
    t = np.arange(120) - 60 - delay
    return np.exp(-((t / 12) ** 2)) * np.sin(2 * np.pi * t / 7)


def all_pairs(count):
    second, first = np.tril_indices(count, -1)
    return first, second


@pytest.mark.parametrize("sign", [1, -1, 0])
def test_peaks_are_those_of_the_plain_twin(sign):
    noise = np.random.default_rng(1).normal(size=(7, 90))
    rows = np.array([np.convolve(row, np.hanning(9), "valid") + offset for offset, row in enumerate(noise)])
    first, second = all_pairs(len(rows))
    for a, b, cc, lag, runner_up in zip(first, second, *peaks_of_pairs(rows, SHIFT, first, second, sign), strict=True):
        best, *others = plain_peaks(plain_curve(rows[a], rows[b]), sign)
        assert (lag, cc) == pytest.approx(best[1:], abs=1e-3)
        assert runner_up == pytest.approx(max([0, *(size for size, *_ in others)]), abs=1e-4)


@pytest.mark.parametrize("delay", [-3.3, 0.0, 0.5, 2.85])
def test_a_delay_between_samples_is_found_with_its_sign(delay):
    rows = np.array([wavelet(0), 40 * wavelet(delay), -wavelet(delay)])
    found = peaks_of_pairs(rows, SHIFT, np.array([0, 0]), np.array([1, 2]), 0)
    assert found.lag == pytest.approx([delay, delay], abs=0.02)
    assert found.cc == pytest.approx([1, -1], abs=0.003)


def test_flat_rows_and_gaps_have_no_peak():
    rows = np.array([wavelet(0), np.zeros(120), np.full(120, 7.0), wavelet(1), wavelet(2)])
    rows[3, 60] = np.nan
    first, second = all_pairs(len(rows))
    defined = np.isfinite(np.array(peaks_of_pairs(rows, SHIFT, first, second)))
    assert (defined == ((first == 0) & (second == 4))).all()


def test_blocks_and_single_events_give_the_same(monkeypatch):
    rows = np.random.default_rng(2).normal(size=(9, 60))
    first, second = (side[::2] for side in all_pairs(len(rows)))
    whole = np.array(peaks_of_pairs(rows, SHIFT, first, second))
    monkeypatch.setattr(pairs, "_BLOCK_VALUES", 1600)
    assert np.array(peaks_of_pairs(rows, SHIFT, first, second)) == pytest.approx(whole, abs=1e-4)
    last = peaks_with(windows_of(rows[first[second == 8]], SHIFT), rows[8])
    assert np.array(last) == pytest.approx(whole[:, second == 8], abs=1e-4)
    with pytest.raises(ValueError, match="order"):
        peaks_of_pairs(rows, SHIFT, first[::-1], second[::-1])
