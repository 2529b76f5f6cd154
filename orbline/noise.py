"""The noise before an event, against which its windows are judged."""

import numpy as np

from orbline.processing import Processing

_NOISE_PIECES = 5


def noise_window(processing: Processing, arrival_ns: int) -> tuple[int, int]:
    """The first and end sample. It stops short of the arrival, which a zero-phase filter spreads backwards."""
    piece = processing.count(max(1.0, 2 / processing.low_hz))
    end = processing.index(arrival_ns) - piece // 2
    return end - _NOISE_PIECES * piece, end


def noise_level(samples: np.ndarray) -> float | None:
    """The median root mean square of a few pieces of that window.

    It is short, so that it follows an earlier event's coda, and the median ignores a burst or an early onset.
    """
    levels = np.sqrt((samples.reshape(_NOISE_PIECES, -1).astype(float) ** 2).mean(axis=1))
    return float(np.median(levels[levels > 0])) if (levels > 0).any() else None
