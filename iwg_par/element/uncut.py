"""Uncut cells with equally many corners, at order 1 and in closed form. Arrays are (corners, cells) or (cells,).

With N_e the outward normal times the length, the weak gradient is G = sum(v_e N_e) / |T|, and the form is

    |T| G . beta G  +  sum(w_e (v_e - u(middle of e))^2)

So the cell function u is the weighted least-squares plane through the edge values, and the condensed matrix is a term
of rank 2 plus a projection.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from iwg_par.arrays.dense import solve_definite
from iwg_par.arrays.points import coordinates_of, from_coordinates
from iwg_par.element.interface import Couplings, Data, Recovered, Scheme, constant_energy
from iwg_par.element.polynomials import Basis
from iwg_par.geometry.quadrature import Quadrature, on_fans

_NOISE = 1e-11  # relative; what rounding of the coordinates may do on a fine grid


def _column_dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("km,km->m", a, b)


def are_copies(corners: np.ndarray) -> bool:
    """Whether the first of the cells (corners, cells, 2) can stand for all, as on a grid."""
    for sample in (corners[:, :4], corners):  # the first few refuse most meshes
        arms = coordinates_of(sample) - coordinates_of(sample[:1])
        if (np.ptp(arms, axis=2).max(axis=1) > _NOISE * np.abs(arms[:, :, 0]).max(axis=1)).any():
            return False
    return True


class UncutElements:
    """`corners` is (corners, cells, 2), or has one cell if all are copies of it. A constant beta is one for all."""

    surface_sources: np.ndarray | float = 0.0
    wall_inflow: np.ndarray | float = 0.0

    def __init__(self, origins: np.ndarray, corners: np.ndarray, scheme: Scheme, data: Data) -> None:
        self._scheme, self.basis = scheme, Basis(1, origins)
        self.arms = from_coordinates(coordinates_of(corners) - coordinates_of(corners[:1]))
        self._dx, self._dy = dx, dy = coordinates_of(self.arms)
        self._normal_x, self._normal_y = np.roll(dy, -1, axis=0) - dy, dx - np.roll(dx, -1, axis=0)
        self._middles = dx - self._normal_y / 2, dy + self._normal_x / 2
        self._areas = (_column_dots(dx, self._normal_x) + _column_dots(dy, self._normal_y)) / 2
        self.volumes = np.broadcast_to(self._areas, len(origins))
        self.side_pieces = np.broadcast_to(np.arange(len(origins)), (len(dx), len(origins)))
        centres = corners[:, :1].mean(axis=0) if data.is_beta_constant else origins + self.basis_means[1:].T
        self.beta = data.beta(slice(len(centres)), centres[None])[:, :, 0]

    @cached_property
    def basis_means(self) -> np.ndarray:
        doubled = self._dx * self._normal_x + self._dy * self._normal_y
        means = [np.ones(len(self._areas)), *(_column_dots(doubled, a) / (3 * self._areas) for a in self._middles)]
        return np.broadcast_to(means, (3, len(self.volumes)))

    @cached_property
    def _conormals(self) -> tuple[np.ndarray, np.ndarray]:
        """beta N_e."""
        (xx, xy), (_, yy) = self.beta
        if not xy.any():
            return xx * self._normal_x, yy * self._normal_y
        return xx * self._normal_x + xy * self._normal_y, xy * self._normal_x + yy * self._normal_y

    @cached_property
    def _weights(self) -> np.ndarray:
        squares = self._normal_x**2 + self._normal_y**2
        normal_beta = (self._conormals[0] * self._normal_x + self._conormals[1] * self._normal_y) / squares
        lowest, highest, lengths = np.zeros_like(squares), np.zeros_like(squares), np.sqrt(squares)
        for x, y in zip(self._dx[1:], self._dy[1:], strict=True):
            across = x * self._normal_x + y * self._normal_y
            np.minimum(lowest, across, out=lowest)
            np.maximum(highest, across, out=highest)
        widths = (highest - lowest) / lengths
        return self._scheme.weights(lengths, normal_beta, widths, self._areas / widths, self._areas)

    @cached_property
    def _plane(self) -> tuple[np.ndarray, ...]:
        """1, p = x - cx and q = y - cy - shear p on the edges are orthogonal in the weights; with their norms."""
        weights, (x, y) = self._weights, self._middles
        total = weights.sum(axis=0)
        cx, cy = _column_dots(weights, x) / total, _column_dots(weights, y) / total
        p = x - cx
        weighted_p = weights * p
        p_norm = _column_dots(weighted_p, p)
        shear = _column_dots(weighted_p, y - cy) / p_norm
        q = y - cy - shear * p
        return total, cx, cy, shear, p, p_norm, q, _column_dots(weights * q, q)

    def _upper_entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The pairs of sides, and each cell's entry for them."""
        total, _, _, _, p, p_norm, q, q_norm = self._plane
        left = np.array([*self._conormals, self._weights, self._weights * p, self._weights * q])
        right = np.array([self._normal_x, self._normal_y, *left[2:]])
        left /= np.array([self._areas, self._areas, -total, -p_norm, -q_norm])[:, None]
        rows, columns = np.triu_indices(len(p), 1)
        entries = np.concatenate([np.einsum("fm,fkm->km", left[:, i], right[:, i + 1 :]) for i in range(len(p) - 1)])
        size = np.einsum("fkm,fkm->km", left[:2], right[:2]) + self._weights
        # Opposite edges of a square are not coupled; rounding must not put that entry into the matrix.
        entries *= np.abs(entries) > _NOISE * np.minimum(size[rows], size[columns])
        return rows, columns, entries

    def matrix(self, unknowns: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray] | Couplings]:
        (rows, columns, entries), unknowns = self._upper_entries(), unknowns[..., 0]
        sides = np.arange(len(unknowns))[:, None]
        yield unknowns, -1.0 * ((sides == rows) | (sides == columns)) @ entries
        pairs = entries.any(axis=1)
        one, other = unknowns[rows[pairs]], unknowns[columns[pairs]]
        yield Couplings(one.ravel(), other.ravel(), np.broadcast_to(entries[pairs], one.shape).ravel())

    def recover(self, values: np.ndarray, remainders: np.ndarray, loads: np.ndarray | None) -> Recovered:
        total, cx, cy, shear, p, p_norm, q, q_norm = self._plane
        levels = values[0, :, 0].copy()
        values = (
            values[..., 0] - levels + remainders[..., 0]
        )  # differences keep the digits of a flux in a stiff material
        weighted = self._weights * values
        mean, along_p, along_q = weighted.sum(axis=0), _column_dots(weighted, p), _column_dots(weighted, q)
        if loads is not None:
            load_p = loads[1] - cx * loads[0]
            mean += loads[0]
            along_p += load_p
            along_q += loads[2] - cy * loads[0] - shear * load_p
        mean, along_p, along_q = mean / total, along_p / p_norm, along_q / q_norm
        slope = along_p - shear * along_q
        weak = np.array([_column_dots(values, self._normal_x), _column_dots(values, self._normal_y)]) / self._areas
        inflow = self._weights * (values - mean - along_p * p - along_q * q)
        inflow += self._conormals[0] * weak[0] + self._conormals[1] * weak[1]
        u = np.array([mean - cx * slope - cy * along_q, slope, along_q])
        return Recovered(
            levels, u, weak[:, None], inflow[..., None], np.zeros(0), constant_energy(weak, self.beta, self._areas)
        )

    def quadrature(self, degree: int) -> Quadrature:
        return on_fans(self.basis.origins, np.broadcast_to(self.arms, (*self.side_pieces.shape, 2)), degree)

    def projection(self, mass: np.ndarray, moments: np.ndarray) -> np.ndarray:
        return solve_definite(mass, moments)
