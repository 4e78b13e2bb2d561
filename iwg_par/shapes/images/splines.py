"""Quadratic splines whose coefficients lie at the centres of pixels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_matrix

from iwg_par.arrays.points import lattice

RIM = 2  # pixels around a range, which its splines need


def spline_weights(offsets: np.ndarray) -> np.ndarray:
    """From places (d, points) measured from a pixel's centre, to the weights (3^d, points) of the pixels around it."""
    weights = np.ones((1, offsets.shape[1]))
    for t in offsets:
        along = np.array([(0.5 - t) ** 2 / 2, 0.75 - t**2, (0.5 + t) ** 2 / 2])
        weights = (weights[:, None] * along).reshape(3 * len(weights), -1)
    return weights


def neighbours(shape: Sequence[int]) -> np.ndarray:
    """The 3^d pixels around one, as steps from the first of them in a flat array."""
    return np.ravel_multi_index(tuple(lattice(range(3), len(shape)).T), shape)


def lower_bounds(coefficients: np.ndarray) -> np.ndarray:
    """Of a spline in each pixel but the outermost, from its Bezier points."""
    for axis in range(coefficients.ndim):
        line = np.moveaxis(coefficients, axis, 0)
        least = np.minimum(np.minimum(line[:-2], line[2:]), line[1:-1])
        least += line[1:-1]
        coefficients = np.moveaxis(least, 0, axis)
    return coefficients / 2**coefficients.ndim


class Splines:
    """Several at once, over the pixels from `low` to `high`. The coefficients (splines, x, y, ...) include the rim."""

    def __init__(self, coefficients: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        self._shape, self._low, self._high = coefficients.shape[1:], low[:, None], high[:, None]
        self._rows = np.ascontiguousarray(coefficients.reshape(len(coefficients), -1).T)
        self._around = neighbours(self._shape).astype(np.int32 if len(self._rows) < 2**31 else np.int64)

    def __call__(self, places: np.ndarray) -> np.ndarray:
        """From (d, points) in pixels to (splines, points). They are constant from half a pixel beyond the range."""
        places = np.fmin(np.fmax(places, self._low - 0.5), self._high + 0.5)
        pixels = np.floor(places)
        weights = spline_weights(places - pixels - 0.5)
        first = np.ravel_multi_index(tuple(pixels.astype(np.intp) - self._low + (RIM - 1)), self._shape)
        columns = first.astype(self._around.dtype)[:, None] + self._around
        starts = np.arange(0, columns.size + 1, len(self._around), dtype=columns.dtype)
        matrix = csr_matrix((weights.T.ravel(), columns.ravel(), starts), shape=(len(first), len(self._rows)))
        return np.ascontiguousarray((matrix @ self._rows).T)
