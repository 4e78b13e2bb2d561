"""Cubics in each coordinate that stand for a smoothed scan, whose splines cost far more to evaluate.

They interpolate it at Lobatto's points, so two cells have the same one on their common face.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np

from iwg_par.geometry.cut3d.curved.sampled import Sampled, Values

_NODES = (1 + np.array([-1, -(5**-0.5), 5**-0.5, 1])) / 2
_FROM_VALUES = np.linalg.inv(np.vander(_NODES, increasing=True))


def _horner(coefficients: np.ndarray, t: np.ndarray | int) -> np.ndarray:
    """Along the first axis."""
    result = coefficients[3] * t
    for k in (2, 1):
        result += coefficients[k]
        result *= t
    result += coefficients[0]
    return result


@dataclass
class Cubics(Sampled):
    coefficients: np.ndarray  # (4, ..., 4, n), by rising powers
    is_monotone: np.ndarray
    has_folds: bool = True

    @staticmethod
    def in_cells(function: Values, count: int) -> Cubics:
        points = np.array(np.meshgrid(_NODES, _NODES, _NODES, indexing="ij"))[..., None]
        coefficients = function(np.arange(count), np.broadcast_to(points, (3, 4, 4, 4, count)))
        for _ in range(3):
            coefficients = np.tensordot(_FROM_VALUES, coefficients, (1, 2))
        return Cubics(coefficients, np.zeros((3, count), dtype=bool))

    def take(self, rows: np.ndarray) -> Cubics:
        return Cubics(self.coefficients.take(rows, axis=-1), self.is_monotone.take(rows, axis=1), self.has_folds)

    def in_boxes(self, lows: np.ndarray, sizes: np.ndarray) -> Cubics:
        coefficients = self.coefficients.copy()
        for axis in range(self.dimension):
            along = np.moveaxis(coefficients, axis, 0)
            for first in range(3):  # Horner's shift
                for k in range(2, first - 1, -1):
                    along[k] += lows[axis] * along[k + 1]
            for k in (1, 2, 3):
                along[k:] *= sizes[axis]
        return replace(self, coefficients=coefficients)

    def permuted(self, axes: np.ndarray) -> Cubics:
        coefficients = np.empty_like(self.coefficients)
        for order in itertools.permutations(range(self.dimension)):
            rows = np.flatnonzero((axes == np.array(order)[:, None]).all(axis=0))
            coefficients[..., rows] = self.coefficients.take(rows, axis=-1).transpose(*order, -1)
        return Cubics(coefficients, np.take_along_axis(self.is_monotone, axes, axis=0), self.has_folds)

    def fixed(self, axis: int, at: np.ndarray | int) -> Cubics:
        coefficients = _horner(np.moveaxis(self.coefficients, axis, 0), at)
        return Cubics(coefficients, np.delete(self.is_monotone, axis, axis=0), self.has_folds)

    def values(self, points: np.ndarray) -> np.ndarray:
        if points.shape[-1] == 1 and points.ndim == 3:  # the same points in all boxes
            powers = np.ones((points.shape[1], 1))
            for coordinate in points:
                powers = (powers[:, :, None] * coordinate[:, None] ** np.arange(4)).reshape(len(powers), -1)
            return powers @ self.coefficients.reshape(powers.shape[1], len(self))
        result = np.expand_dims(self.coefficients, tuple(range(self.dimension, self.dimension + points.ndim - 2)))
        for coordinate in points:
            result = _horner(result, coordinate)
        return result

    def gradients(self, points: np.ndarray, room: np.ndarray | None = None) -> np.ndarray:
        parts = [self.coefficients]  # the function, and its derivatives by the coordinates that are fixed so far
        for t in points:
            slope = (3 * t * parts[0][3] + 2 * parts[0][2]) * t + parts[0][1]
            parts = [*(_horner(part, t) for part in parts), slope]
        return np.array(parts[1:])

    def _on_lines(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In the plane: where the function turns on the lines at `places` (k, n), and the coefficients along those."""
        c = _horner(self.coefficients[:, :, None], places)
        # Of the derivative's two roots, the one that a parabola would have.
        bend = c[2] + 1.5 * c[3]
        slope = c[1] + c[2] + 0.75 * c[3]
        root = np.copysign(np.sqrt(np.maximum(bend * bend - 3 * c[3] * slope, 0)), bend)
        return np.clip(0.5 - slope / np.where(bend == 0, 1e-100, bend + root), 0, 1), c

    def _extremes(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        heights, c = self._on_lines(places)
        return _horner(c, heights), c[2] + 1.5 * c[3]
