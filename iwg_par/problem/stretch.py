"""A radial stretch: within a disc, the mesh's radius s stands for the true radius r, with d log r = g(s) d log s.

Rays from the centre stay where they are, and the equation keeps its form, with beta / g along the rays and beta g
across them. So nothing changes outside the disc, and r^a becomes s^(a g). With G at the centre and the radius R,

    log g = (1 - (s / R)^2)^4 log G

which is so smooth at the rim that no cell has to be cut along it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from iwg_par.arrays.points import coordinates_of, rounding

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


@dataclass(frozen=True)
class Stretch:
    """The discs are at least a diameter apart, so a point in one is nearest to its centre. Points are (..., 2)."""

    centres: np.ndarray
    radii: np.ndarray
    factors: np.ndarray  # G

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.centres)

    def meets_boxes(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Whether each of these boxes reaches into the square around a disc."""
        middles, halves = (low + high) / 2, (high - low) / 2
        near = self._tree.query_ball_point(middles, halves.max(axis=1) + self.radii.max(), p=np.inf)
        boxes = np.repeat(np.arange(len(low)), [len(one) for one in near])
        discs = np.array([disc for one in near for disc in one], dtype=int)
        gaps = (np.abs(self.centres[discs] - middles[boxes]) - halves[boxes]).max(axis=1)
        return np.bincount(boxes[gaps < self.radii[discs]], minlength=len(low)) > 0

    def _inside(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A mask of the points in discs; and of those, the disc and the arm from its centre over its radius."""
        distances, discs = self._tree.query(points)
        is_inside = np.asarray(distances < self.radii[discs])
        discs = np.asarray(discs)[is_inside]
        arms = points[is_inside] - self.centres[discs]
        # u changes much within the rounding of the centre, so a point that close is the centre.
        arms[np.linalg.norm(arms, axis=1) <= 16 * rounding(np.abs(self.centres[discs]).max(axis=1))] = 0
        return is_inside, discs, arms / self.radii[discs, None]

    def _g(self, discs: np.ndarray, s: np.ndarray) -> np.ndarray:
        return self.factors[discs] ** ((1 - s**2) ** 4)

    def _log_r(self, discs: np.ndarray, log_s: np.ndarray) -> np.ndarray:
        """log r = G log s + the integral of (G - g(t)) / t from s to 1. Both radii are in units of the disc's."""
        s, factors = np.exp(log_s), self.factors[discs]
        t = s + (_NODES[:, None] + 1) / 2 * (1 - s)
        return factors * log_s + (1 - s) * (_WEIGHTS / 2 @ ((factors - self._g(discs, t)) / t))

    def beta(self, beta: np.ndarray, points: np.ndarray) -> np.ndarray:
        """S beta S, for beta as (2, 2, ...), where S has the eigenvalue g^-1/2 along the ray and g^1/2 across it."""
        is_inside, discs, arms = self._inside(points)
        s = np.linalg.norm(arms, axis=1)
        root = np.where(s > 0, np.sqrt(self._g(discs, s)), 1)
        ray = arms.T / np.maximum(s, 1e-300)
        factor = ray[:, None] * ray * (1 / root - root) + np.eye(2)[:, :, None] * root
        result = np.array(beta)
        result[:, :, is_inside] = np.einsum("ijn,jkn,kln->iln", factor, beta[:, :, is_inside], factor)
        return result

    def true_points(self, points: np.ndarray) -> np.ndarray:
        """What the mesh's points stand for."""
        is_inside, discs, arms = self._inside(points)
        log_s = np.log(np.maximum(np.linalg.norm(arms, axis=1), 1e-300))
        result = np.array(points)
        lengths = self.radii[discs] * np.exp(self._log_r(discs, log_s) - log_s)
        result[is_inside] = self.centres[discs] + arms * lengths[:, None]
        return result

    def mesh_points(self, points: np.ndarray) -> np.ndarray:
        """The inverse of `true_points`, by bisection."""
        is_inside, discs, arms = self._inside(points)
        log_r = np.log(np.maximum(np.linalg.norm(arms, axis=1), 1e-300))
        low, high = log_r, np.zeros(len(log_r))
        for _ in range(60 if len(discs) else 0):
            middle = (low + high) / 2
            is_short = self._log_r(discs, middle) < log_r
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        result = np.array(points)
        result[is_inside] = self.centres[discs] + arms * (self.radii[discs] * np.exp(low - log_r))[:, None]
        return result

    def true_flux(self, flux: np.ndarray, points: np.ndarray) -> np.ndarray:
        """From the flux (2, ...) at the mesh's points: s / r times its radial part, and s / (g r) times the rest.

        It grows without bound towards a centre, so r counts as no less than what floating point can tell from that.
        """
        is_inside, discs, arms = self._inside(points)
        s = np.maximum(np.linalg.norm(arms, axis=1), 1e-300)
        r = np.maximum(np.exp(self._log_r(discs, np.log(s))), rounding(1.0))
        ray = coordinates_of(arms) / s
        radial = ray * (ray * flux[:, is_inside]).sum(axis=0)
        result = np.array(flux)
        result[:, is_inside] = (radial + (flux[:, is_inside] - radial) / self._g(discs, s)) * s / r
        return result
