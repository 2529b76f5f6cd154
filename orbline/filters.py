"""Antelope's filter strings, such as "DEMEAN; BW 0.8 4 3.0 4", as second-order sections.

The sections are designed here because importing scipy.signal would cost each detector 110 MB.
The tests compare them with SciPy's.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

WOOD_ANDERSON_GAIN = 2080.0
WOOD_ANDERSON_PERIOD_S = 0.8
WOOD_ANDERSON_DAMPING = 0.7
MAX_SECTIONS = 12
_DEMEAN_HZ = 0.01
_HIGHEST_CORNER = 0.45
"""Of the sample rate. A low-pass above it would remove nothing that the digitiser has left."""
_STAGES = "BW, BWZ, DEMEAN, G, INT, INT2, DIF, DIF2, WAD, WAV, WAA or none"

Section = tuple[float, float, float, float, float]
"""b0, b1, b2, a1, a2."""


class Stage(NamedTuple):
    kind: str
    values: tuple[float, ...]


@lru_cache(maxsize=256)
def parse(text: str) -> tuple[Stage, ...]:
    """Raises ValueError, saying what is wrong."""
    stages = []
    for words in filter(None, (part.split() for part in text.split(";"))):
        kind = words[0].upper()
        try:
            values = tuple(float(word.removeprefix("s") if kind.startswith("INT") else word) for word in words[1:])
        except ValueError:
            raise ValueError(f"filter stage {' '.join(words)!r} has an argument that is not a number") from None
        if not all(map(math.isfinite, values)):
            raise ValueError(f"filter stage {' '.join(words)!r} has an argument that is not finite")
        if kind not in ("NONE", "-"):
            _check(kind, values)
            stages.append(Stage(kind, values))
    if len(_design(stages, 1e9, 1.0)) > MAX_SECTIONS:
        raise ValueError(f"filter {text!r} needs more than {MAX_SECTIONS} second-order sections")
    return tuple(stages)


def _check(kind: str, values: tuple[float, ...]) -> None:
    if kind in ("BW", "BWZ"):
        if len(values) != 4 or min(values) < 0 or any(poles % 1 or poles > 12 for poles in values[1::2]):
            raise ValueError(f"{kind} takes low corner, poles, high corner, poles (0 to 12), as in {kind} 1 4 5 4")
        if all(values) and values[0] >= values[2]:
            raise ValueError(f"{kind}'s low corner {values[0]:g} Hz is not below its high corner {values[2]:g} Hz")
    elif kind == "G":
        if not values:
            raise ValueError("G takes at least one factor")
    elif kind in ("INT", "INT2"):
        if len(values) > 1 or min(values, default=0) < 0:
            raise ValueError(f"{kind} takes at most one frequency, as in {kind} s0.2")
    elif kind not in ("DEMEAN", "DIF", "DIF2", "WAD", "WAV", "WAA"):
        raise ValueError(f"unknown filter stage {kind!r}; use {_STAGES}")
    elif values:
        raise ValueError(f"{kind} takes no arguments")


def passband(text: str) -> tuple[float, float]:
    """The corners in Hz; 0 and infinity for a side that is open."""
    bands = [stage.values for stage in parse(text) if stage.kind.startswith("BW")]
    low = max((corner for corner, poles, _, _ in bands if poles), default=0.0)
    return low, min((corner for _, _, corner, poles in bands if corner and poles), default=math.inf)


def sections(text: str, rate_hz: float, corner_scale: float = 1.0) -> np.ndarray:
    """One row of b0, b1, b2, a1, a2 per section. A corner too near the Nyquist frequency is left out.

    BWZ gives its sections twice: the amplitude response of the zero-phase filter, made causal.
    """
    return np.array(_design(list(parse(text)), rate_hz, corner_scale), float).reshape(-1, 5)


def frequency_response(text: str, rate_hz: float, frequencies_hz: np.ndarray) -> np.ndarray:
    """The complex gain; here BWZ has no phase shift."""
    delay = np.exp(-2j * np.pi * np.maximum(frequencies_hz, 1e-6) / rate_hz)
    total = np.ones(len(delay), complex)
    for stage in parse(text):
        for b0, b1, b2, a1, a2 in _design([stage], rate_hz, 1.0):
            gain = (b0 + delay * (b1 + delay * b2)) / (1 + delay * (a1 + delay * a2))
            total *= np.abs(gain) if stage.kind == "BWZ" else gain
    return total


def wood_anderson(frequencies_hz: np.ndarray) -> np.ndarray:
    """Trace displacement over ground displacement."""
    s, corner = 2j * np.pi * frequencies_hz, 2 * np.pi / WOOD_ANDERSON_PERIOD_S
    return WOOD_ANDERSON_GAIN * s * s / (s * s + 2 * WOOD_ANDERSON_DAMPING * corner * s + corner * corner)


def _design(stages: list[Stage], rate_hz: float, corner_scale: float) -> list[Section]:
    found: list[Section] = []
    for kind, values in stages:
        if kind.startswith("BW"):
            high_pass = _butterworth(values[0] * corner_scale / rate_hz, int(values[1]), high=True)
            low_pass = _butterworth(values[2] * corner_scale / rate_hz, int(values[3]), high=False)
            found += (high_pass + low_pass) * (2 if kind == "BWZ" else 1)
        elif kind == "DEMEAN":
            found += _butterworth(_DEMEAN_HZ / rate_hz, 1, high=True)
        elif kind == "G":
            found.append((math.prod(values), 0, 0, 0, 0))
        elif kind.startswith("INT"):
            leak = 2 * math.pi * (values[0] if values else 0.0)
            found += [_bilinear((0, 1), (1, leak), 2 * rate_hz)] * (2 if kind == "INT2" else 1)
        elif kind.startswith("DIF"):
            found += [(rate_hz, -rate_hz, 0, 0, 0)] * (2 if kind == "DIF2" else 1)
        else:
            # From nm, nm/s or nm/s² to mm on the paper.
            corner, gain = 2 * math.pi / WOOD_ANDERSON_PERIOD_S, WOOD_ANDERSON_GAIN * 1e-6
            top = tuple(gain * (kind == name) for name in ("WAD", "WAV", "WAA"))
            found.append(_bilinear(top, (1, 2 * WOOD_ANDERSON_DAMPING * corner, corner**2), 2 * rate_hz))
    return found


def _butterworth(corner: float, poles: int, high: bool) -> list[Section]:
    """`corner` is a fraction of the sample rate."""
    if not 0 < corner < _HIGHEST_CORNER:
        return []
    warp = 1 / math.tan(math.pi * corner)
    found = [
        _bilinear((1, 0, 0) if high else (0, 0, 1), (1, 2 * math.sin(math.pi * (pair + 0.5) / poles), 1), warp)
        for pair in range(poles // 2)
    ]
    if poles % 2:
        found.append(_bilinear((1, 0) if high else (0, 1), (1, 1), warp))
    return found


def _bilinear(top: tuple[float, ...], bottom: tuple[float, ...], k: float) -> Section:
    """Substitute s = k (z - 1) / (z + 1) in a ratio of polynomials of first or second order, highest power first."""

    def digital(c: tuple[float, ...]) -> tuple[float, float, float]:
        if len(c) == 2:
            return c[0] * k + c[1], c[1] - c[0] * k, 0.0
        return c[0] * k * k + c[1] * k + c[2], 2 * (c[2] - c[0] * k * k), c[0] * k * k - c[1] * k + c[2]

    (b0, b1, b2), (a0, a1, a2) = digital(top), digital(bottom)
    return b0 / a0, b1 / a0, b2 / a0, a1 / a0, a2 / a0
