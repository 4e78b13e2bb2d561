"""The polynomials on the facets of a grid: orthonormal in the mean over each facet, by rising degree."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.dense import cholesky, forward
from iwg_par.element.polynomials import exponents, facet_modes, monomials
from iwg_par.geometry.cut3d.rules import FacePoints, Spans
from iwg_par.geometry.quadrature import gauss

_LOST = 1e-13  # of a mean square: on a thin curved strip, a polynomial may vanish to within rounding


def square_modes(points: np.ndarray, degree: int) -> np.ndarray:
    """On the unit square: from (..., 2) to (modes, ...)."""
    first, second = (facet_modes(points[..., axis], degree + 1) for axis in (0, 1))
    powers = exponents(degree, 2)
    return first[powers[:, 0]] * second[powers[:, 1]]


@functools.cache
def square_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's points (count^2, 2) and weights."""
    t, w = gauss(count)
    return np.stack(np.meshgrid(t, t, indexing="ij"), axis=-1).reshape(-1, 2), np.outer(w, w).ravel()


def _orthonormal(functions: np.ndarray, owners: np.ndarray, weights: np.ndarray, least: float) -> np.ndarray:
    """By Cholesky's factor of each owner's Gram matrix. `functions` is (functions, points)."""
    gram = np.zeros((len(functions), len(functions), owners[-1] + 1))
    for i, j in zip(*np.tril_indices(len(functions)), strict=True):
        gram[i, j] = np.bincount(owners, weights * functions[i] * functions[j])
    return forward(cholesky(gram, least).take(owners, axis=2), functions)


@dataclass
class FacetRules:
    """Both cells at a facet use its one rule. Points lie in the unit square of the face."""

    runs: Spans  # for each facet
    points: np.ndarray
    weights: np.ndarray  # those of a facet sum to 1
    modes: np.ndarray  # (points, modes)

    @staticmethod
    def of(parts: FacePoints, count: int, order: int) -> FacetRules:
        """`parts` has the points of the facets that do not fill their faces."""
        parts = parts[np.argsort(parts.owners, kind="stable")]
        runs = Spans.of(parts.owners, count)
        points, weights = square_rule(order + 1)
        runs.starts = np.where(runs.counts > 0, runs.starts + len(points), 0)
        runs.counts[runs.counts == 0] = len(points)
        modes = square_modes(points, order - 1).T
        if not len(parts):
            return FacetRules(runs, points, weights, modes)
        owners = np.cumsum(np.diff(parts.owners, prepend=parts.owners[0]) > 0)
        shares = parts.weights / np.bincount(owners, parts.weights)[owners]
        # In coordinates of unit covariance, a sliver keeps its digits.
        local = np.array([x - np.bincount(owners, shares * x)[owners] for x in parts.points.T])
        local = _orthonormal(local, owners, shares, 1e-24)
        own = _orthonormal(monomials(local, order - 1), owners, shares, _LOST)
        own[0] = 1
        return FacetRules(
            runs, np.vstack([points, parts.points]), np.append(weights, shares), np.vstack([modes, own.T])
        )
