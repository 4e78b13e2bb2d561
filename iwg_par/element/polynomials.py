"""The polynomials in a piece and on a facet."""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.points import coordinates_of


@functools.cache
def exponents(degree: int, dimension: int) -> np.ndarray:
    """Of the monomials, by rising degree: 1, x, y, x^2, x y, ..."""
    powers = [p for p in itertools.product(range(degree + 1), repeat=dimension) if sum(p) <= degree]
    return np.array(sorted(powers, key=lambda p: (sum(p), [-k for k in p])))


@functools.cache
def derivatives(degree: int, dimension: int) -> np.ndarray:
    """D[j, a, b]: the derivative of monomial a by coordinate j holds monomial b this many times."""
    powers = exponents(degree, dimension)
    lowered = powers[None] - np.eye(dimension, dtype=int)[:, None]
    return (lowered[:, :, None] == powers).all(axis=-1) * powers.T[:, :, None] * 1.0


def monomials(coordinates: np.ndarray, degree: int) -> np.ndarray:
    """From (d, ...) to (monomials, ...)."""
    powers = exponents(degree, len(coordinates)).tolist()
    values = np.empty((len(powers), *coordinates.shape[1:]))
    values[0] = 1
    for index, power in enumerate(powers[1:], start=1):
        axis = next(axis for axis, k in enumerate(power) if k)
        lower = powers.index([k - (i == axis) for i, k in enumerate(power)])
        np.multiply(values[lower], coordinates[axis], out=values[index])
    return values


def facet_modes(fractions: np.ndarray, count: int) -> np.ndarray:
    """Legendre's polynomials on [0, 1] with a mean square of 1, as (modes, points)."""
    modes = np.polynomial.legendre.legvander(2 * fractions - 1, count - 1) * np.sqrt(2 * np.arange(count) + 1)
    return coordinates_of(modes)


@dataclass
class Basis:
    """Monomials in each piece's own coordinates, axes (x - origin - centre); without those, in x - origin."""

    degree: int
    dimension: int
    centres: np.ndarray | None = None  # (d, pieces)
    axes: np.ndarray | None = None  # (d, d, pieces)

    def values(self, pieces: np.ndarray | slice, x_local: np.ndarray) -> np.ndarray:
        """At `x_local` (..., columns, d) from the origins of `pieces` (columns), as (monomials, ..., columns)."""
        local = coordinates_of(x_local)
        if self.centres is not None and self.axes is not None:
            centres = np.expand_dims(self.centres[:, pieces], tuple(range(1, local.ndim - 1)))
            local = np.einsum("ijn,j...n->i...n", self.axes[:, :, pieces], local - centres)
        return monomials(local, self.degree)

    def gradients(self, coefficients: np.ndarray) -> np.ndarray:
        """From (monomials, pieces) to (d, monomials of one degree less, pieces)."""
        lower = len(exponents(self.degree - 1, self.dimension))
        local = np.einsum("jab,an->jbn", derivatives(self.degree, self.dimension)[:, :, :lower], coefficients)
        return local if self.axes is None else np.einsum("jin,jbn->ibn", self.axes, local)


def evaluated(coefficients: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Polynomials (..., terms, columns) at points (points, columns) where the basis has these values."""
    return np.einsum("...an,aqn->...qn", coefficients, values[: coefficients.shape[-2]])
