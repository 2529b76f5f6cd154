"""From stations' correlations to one similarity. Arrays have a row a pair and a column a station, NaN where none."""

import numpy as np

from .settings_grouping import Formula


def over_stations(method: Formula, cc: np.ndarray, weights: np.ndarray | None, trim: float) -> np.ndarray:
    """One value a row, NaN for an empty one. Correlations are from 0 to 1."""
    if method == "max":
        return np.fmax.reduce(cc, axis=1)
    heard = ~np.isnan(cc)
    counts = heard.sum(axis=1)
    if method in ("median", "trimmed_mean"):
        if weights is None:
            cc = np.sort(cc, axis=1)
        else:
            order = np.argsort(cc, axis=1)
            cc, weights = np.take_along_axis(cc, order, 1), np.take_along_axis(weights, order, 1)
        ranks = np.arange(cc.shape[1])
        lowest = np.floor(counts * (trim if method == "trimmed_mean" else 0) + 1e-9)
        heard = (ranks >= lowest[:, None]) & (ranks < counts[:, None])
    weights = heard.astype(np.float32) if weights is None else np.where(heard, weights, 0)
    if method == "median":
        return _median(cc, weights)
    geometric = method in ("product", "product_ps")
    with np.errstate(divide="ignore", invalid="ignore"):
        terms = np.where(heard, np.log(cc) if geometric else cc, 0)
        mean = np.einsum("ij,ij->i", terms, weights) / weights.sum(axis=1)
    return np.exp(mean) if geometric else mean


def _median(ascending: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Where half of the weight lies on each side."""
    below = np.cumsum(weights, axis=1)
    half, rows = below[:, -1:] / 2, np.arange(len(weights))
    low, high = (below >= half * (1 - 1e-6)).argmax(axis=1), (below >= half * (1 + 1e-6)).argmax(axis=1)
    return (ascending[rows, low] + ascending[rows, high]) / 2


def sectors_deg(azimuths_deg: np.ndarray) -> np.ndarray:
    """Half of the way to the next station on each side, and one degree more so that no station is left out."""
    order = np.argsort(azimuths_deg, axis=1)
    before = _gaps_deg(np.take_along_axis(azimuths_deg, order, 1))
    after = np.roll(before, -1, axis=1)
    after = np.where(np.isnan(after), before[:, :1], after)
    sectors = np.empty_like(before)
    np.put_along_axis(sectors, order, (before + after) / 2 + 1, 1)
    return sectors


def span_deg(azimuths_deg: np.ndarray) -> np.ndarray:
    """The narrowest sector that holds a row's stations; 0 for none."""
    return np.nan_to_num(360 - np.fmax.reduce(_gaps_deg(np.sort(azimuths_deg, axis=1)), axis=1))


def _gaps_deg(ascending: np.ndarray) -> np.ndarray:
    """From the station before, round the circle."""
    return np.diff(ascending, axis=1, prepend=np.fmax.reduce(ascending, axis=1, keepdims=True) - 360)
