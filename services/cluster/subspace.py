"""What singular vectors tell of aligned waveforms: bases that span them, and their relative sizes."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

_AMPLE_SNR = 10.0
"""Clearer records differ more by their sources than by noise, so none gains weight beyond this."""
_AMPLITUDE_SCATTER = 0.05
"""In the natural logarithm. A channel that disagrees by more counts for less."""
_REWEIGHTINGS = 12


class Basis(NamedTuple):
    vectors: np.ndarray
    """Orthonormal rows."""
    energy: np.ndarray
    """The share of the waveforms' energy along each."""


def svd_basis(shapes: np.ndarray, dimensions: int) -> Basis:
    """Of rows of norm one. The first vector has the stack's sign, and each other has its largest value positive."""
    _, values, vectors = np.linalg.svd(shapes.astype(float), full_matrices=False)
    vectors = vectors[:dimensions]
    signs = vectors[np.arange(len(vectors)), np.abs(vectors).argmax(axis=1)]
    signs[0] = vectors[0] @ shapes.sum(axis=0)
    return Basis(vectors * np.copysign(1, signs)[:, None], values[:dimensions] ** 2 / (values**2).sum())


def empirical_basis(shapes: np.ndarray) -> Basis:
    """The stack and its derivative in time (Barrett and Beroza, 2014), made orthonormal."""
    stack = shapes.mean(axis=0, dtype=float)
    # By transform, as differences would weaken the top of the band. The mirror image spares it a jump at the ends.
    spectrum = np.fft.rfft(np.concatenate([stack, stack[::-1]]))
    slope = np.fft.irfft(1j * np.arange(len(spectrum)) * spectrum)[: len(stack)]
    columns, triangle = np.linalg.qr(np.column_stack([stack, slope]))
    vectors = (columns * np.copysign(1, triangle.diagonal())).T
    return Basis(vectors, ((shapes @ vectors.T) ** 2).mean(axis=0))


def amplitudes(samples: np.ndarray, snr: np.ndarray) -> np.ndarray:
    """Of each row along the first singular vector (Rubinstein and Ellsworth, 2010). Noise adds nothing to them.

    Rows are weighted by their SNR, so that neither the noisiest nor the one largest decides the vector.
    """
    weights = np.clip(np.nan_to_num(snr, nan=_AMPLE_SNR), 1, _AMPLE_SNR) / np.linalg.norm(samples, axis=1)
    along = samples @ np.linalg.svd(samples * weights[:, None], full_matrices=False)[2][0]
    return along * np.copysign(1, along @ weights)


def relative_moments(sizes: np.ndarray) -> np.ndarray:
    """From amplitudes, a row an event and a column a channel, NaN where there is none. The median event has 1."""
    logarithms, _ = separate(np.log(np.where(sizes > 0, sizes, np.nan)), _AMPLITUDE_SCATTER)
    known = np.isfinite(logarithms)
    return np.exp(logarithms - np.median(logarithms[known])) if known.any() else logarithms


def separate(table: np.ndarray, scatter: float) -> tuple[np.ndarray, np.ndarray]:
    """Terms of rows and of columns whose sums fit a table with holes, with Huber's weights beyond `scatter`.

    Only the largest group of rows that share columns is on one scale. The terms of all else are NaN.
    """
    known = np.isfinite(table)
    by_row, by_column = np.full(table.shape[0], np.nan), np.full(table.shape[1], np.nan)
    if not known.any():
        return by_row, by_column
    at_row, at_column = np.nonzero(known)
    links = coo_array((np.ones(len(at_row)), (at_row, at_column + len(table))), shape=(sum(table.shape),) * 2)
    groups = connected_components(links, directed=False)[1]
    largest = groups == np.bincount(groups[np.unique(at_row)]).argmax()
    rows, columns = largest[: len(table)], largest[len(table) :]
    values, known = np.nan_to_num(table[np.ix_(rows, columns)]), known[np.ix_(rows, columns)]
    weights = known.astype(float)
    for _ in range(_REWEIGHTINGS):
        # With the rows' terms eliminated, one equation a column is left. The added one fixes their sum.
        shares = weights / weights.sum(axis=1, keepdims=True)
        means = (shares * values).sum(axis=1)
        normal = np.diag(weights.sum(axis=0)) - weights.T @ shares + 1
        terms = np.linalg.solve(normal, (weights * (values - means[:, None])).sum(axis=0))
        by_row[rows], by_column[columns] = means - shares @ terms, terms
        weights = known * scatter / np.maximum(np.abs(values - by_row[rows, None] - terms), scatter)
    return by_row, by_column
