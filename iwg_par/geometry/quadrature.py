"""Quadrature rules. Arrays are (points, columns), and each column lies in one piece or on one side."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.points import coordinates_of, from_coordinates

# On triangles, by the degree that they integrate exactly: orbits of a barycentric coordinate and a weight.
_ORBITS = {
    2: ((1 / 6, 1 / 3),),
    4: ((0.44594849091596489, 0.22338158967801147), (0.091576213509770743, 0.10995174365532187)),
}


@functools.cache
def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights on [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


@dataclass
class Quadrature:
    """Over pieces. Weights may be negative, and points may lie outside a piece that is not convex."""

    offsets: np.ndarray | None  # where each piece's columns start; None if each piece has one
    arms: np.ndarray  # (points, columns, d), from the piece's origin
    weights: np.ndarray
    origins: np.ndarray  # of the pieces

    @functools.cached_property
    def pieces(self) -> np.ndarray | slice:
        """Of each column."""
        return slice(None) if self.offsets is None else np.repeat(np.arange(len(self.origins)), np.diff(self.offsets))

    @functools.cached_property
    def points(self) -> np.ndarray:
        return from_coordinates(coordinates_of(self.arms) + self.origins.T[:, None, self.pieces])

    def per_piece(self, per_column: np.ndarray) -> np.ndarray:
        return per_column if self.offsets is None else np.add.reduceat(per_column, self.offsets[:-1], axis=-1)

    def integrals(self, values: np.ndarray) -> np.ndarray:
        """From (..., points, columns) to (..., pieces)."""
        return self.per_piece(np.einsum("...qn,qn->...n", values, self.weights))

    def products(self, functions: np.ndarray) -> np.ndarray:
        """The mass matrices of functions (functions, points, columns)."""
        if len(functions) > 6:  # then a call of BLAS for each column repays the copy
            by_column = np.ascontiguousarray(functions.T)
            return self.per_piece(((by_column * self.weights.T[:, :, None]).swapaxes(1, 2) @ by_column).T)
        return self.per_piece(np.einsum("aqn,bqn->abn", functions * self.weights, functions))

    def extremes(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest in each piece."""
        least, most = values.min(axis=0), values.max(axis=0)
        if self.offsets is None:
            return least, most
        return np.minimum.reduceat(least, self.offsets[:-1]), np.maximum.reduceat(most, self.offsets[:-1])


@dataclass
class Panels:
    """A rule on the sides of pieces. A straight side is one column, and a curved one several."""

    sides: np.ndarray
    offsets: np.ndarray  # where each piece's columns start
    arms: np.ndarray  # (points, columns, d), from the piece's origin
    normals: np.ndarray  # outward
    weights: np.ndarray

    @functools.cached_property
    def pieces(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))

    def per_piece(self, per_column: np.ndarray) -> np.ndarray:
        return np.add.reduceat(per_column, self.offsets[:-1], axis=-1)

    @functools.cached_property
    def perimeters(self) -> np.ndarray:
        return self.per_piece(self.weights.sum(axis=0))

    @functools.cached_property
    def centres(self) -> np.ndarray:
        """Of each piece's boundary, from its origin."""
        return (self.per_piece(np.einsum("qn,iqn->in", self.weights, coordinates_of(self.arms))) / self.perimeters).T

    @functools.cached_property
    def spokes(self) -> np.ndarray:
        """From the centre to each point."""
        return from_coordinates(coordinates_of(self.arms) - self.centres.T[:, None, self.pieces])

    @functools.cached_property
    def cone_weights(self) -> np.ndarray:
        """x . n ds. Over the cone from the centre, f integrates to that of f(r x) r^(d - 1) dr times this."""
        return np.einsum("iqn,iqn->qn", coordinates_of(self.spokes), coordinates_of(self.normals)) * self.weights

    def cones(self, origins: np.ndarray, degree: int) -> Quadrature:
        dimension = origins.shape[1]
        radii, weights = (array[:, None, None] for array in gauss((degree + dimension + 1) // 2))
        arms = self.centres.T[:, None, None, self.pieces] + radii * coordinates_of(self.spokes)[:, None]
        weights = (weights * radii ** (dimension - 1) * self.cone_weights).reshape(-1, len(self.sides))
        return Quadrature(self.offsets, from_coordinates(arms.reshape(dimension, *weights.shape)), weights, origins)


@functools.cache
def triangle_rule(degree: int) -> np.ndarray:
    """Rows: the barycentric weights of the second and the third corner, and weights that sum to 1."""
    if degree in _ORBITS:
        orbits = _ORBITS[degree]
        return np.array([(s, t, w) for a, w in orbits for s, t in ((a, a), (1 - 2 * a, a), (a, 1 - 2 * a))]).T
    (radii, outward), (along, across) = gauss((degree + 3) // 2), gauss(degree // 2 + 1)
    rule = [np.outer(radii, 1 - along), np.outer(radii, along), 2 * np.outer(radii * outward, across)]
    return np.reshape(rule, (3, -1))


def on_fans(origins: np.ndarray, arms: np.ndarray, degree: int) -> Quadrature:
    """Over polygons with the corners `arms` (corners, polygons or 1, 2) from the first, as fans of signed triangles."""
    first, second, weights = triangle_rule(degree)[:, :, None, None]
    a, b = coordinates_of(arms[1:-1]), coordinates_of(arms[2:])
    weights = (weights * ((a[0] * b[1] - a[1] * b[0]) / 2)).reshape(-1, arms.shape[1])
    points = (first * a[:, None] + second * b[:, None]).reshape(2, *weights.shape)
    points = np.broadcast_to(points, (2, len(weights), len(origins)))
    return Quadrature(None, from_coordinates(points), np.broadcast_to(weights, points.shape[1:]), origins)
