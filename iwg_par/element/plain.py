"""Uncut cells with the same number of corners, in closed form. Arrays are (corners, cells) or (cells,).

The weak gradient is sum(v_e N_e) / |T|, with N_e the outward normal times the length. The cell function is the
weighted least-squares plane through the edge values, so the condensed matrix is a rank-2 term plus a projection.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from iwg_par.element.common import Points, Recovered, Scheme
from iwg_par.geometry.quadrature import TriangleRule, on_fans

_NOISE = 1e-11  # relative; what rounding of the coordinates may do on a fine grid
# The entries xx, xy and yy: one column for all cells, or a function of x, y and the cells' sizes.
Beta = np.ndarray | Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def _column_dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("km,km->m", a, b)


class PlainElements:
    areas: np.ndarray
    sizes: np.ndarray

    def __init__(self, x: np.ndarray, y: np.ndarray, scheme: Scheme, beta: Beta) -> None:
        self.x, self.y, self.scheme, self._beta = x, y, scheme, beta
        self.dx, self.dy = x - x[0], y - y[0]
        self._model = PlainElements(x[:, :1], y[:, :1], scheme, beta) if self._are_copies() else None
        if self._model:
            self.areas, self.sizes = (np.broadcast_to(one, len(x[0])) for one in (self._model.areas, self._model.sizes))
        else:
            self.areas = _column_dots(self.dx, self.normal_x) / 2 + _column_dots(self.dy, self.normal_y) / 2
            self.sizes = np.sqrt(self.areas)

    def _are_copies(self) -> bool:
        """On a grid, the first cell can stand for all."""
        if callable(self._beta) or len(self.dx[0]) == 1:
            return False
        return all(
            np.ptp(sample, axis=1).max() <= _NOISE * np.abs(sample[:, 0]).max()
            for sample in (self.dx[:, :4], self.dy[:, :4], self.dx, self.dy)  # the first few refuse most meshes
        )

    @cached_property
    def normal_x(self) -> np.ndarray:
        return np.roll(self.y, -1, axis=0) - self.y

    @cached_property
    def normal_y(self) -> np.ndarray:
        return self.x - np.roll(self.x, -1, axis=0)

    @cached_property
    def midpoints(self) -> tuple[np.ndarray, np.ndarray]:
        """From the first corner."""
        return self.dx - self.normal_y / 2, self.dy + self.normal_x / 2

    @cached_property
    def centroids(self) -> tuple[np.ndarray, np.ndarray]:
        """From the first corner."""
        doubled = self.dx * self.normal_x + self.dy * self.normal_y
        x, y = (_column_dots(doubled, middle) / (3 * self.areas) for middle in self.midpoints)
        return x, y

    @cached_property
    def beta(self) -> np.ndarray:
        if not callable(self._beta):
            return self._beta
        return self._beta(self.x[0] + self.centroids[0], self.y[0] + self.centroids[1], self.sizes)

    @cached_property
    def conormals(self) -> tuple[np.ndarray, np.ndarray]:
        """beta N_e."""
        xx, xy, yy = self.beta
        if not xy.any():
            return xx * self.normal_x, yy * self.normal_y
        return xx * self.normal_x + xy * self.normal_y, xy * self.normal_x + yy * self.normal_y

    @cached_property
    def weights(self) -> np.ndarray:
        squares = self.normal_x**2 + self.normal_y**2
        normal_beta = (self.conormals[0] * self.normal_x + self.conormals[1] * self.normal_y) / squares
        return self.scheme.weights(np.sqrt(squares), normal_beta, self.sizes)

    @cached_property
    def _plane(self) -> tuple[np.ndarray, ...]:
        """1, p = x - cx and q = y - cy - shear p on the edges are orthogonal in the weights; with their norms."""
        weights, (x, y) = self.weights, self.midpoints
        total = weights.sum(axis=0)
        cx, cy = _column_dots(weights, x) / total, _column_dots(weights, y) / total
        p = x - cx
        weighted_p = weights * p
        p_norm = _column_dots(weighted_p, p)
        shear = _column_dots(weighted_p, y - cy) / p_norm
        q = y - cy - shear * p
        return total, cx, cy, shear, p, p_norm, q, _column_dots(weights * q, q)

    def _upper_entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The pairs of sides, each cell's entry for them, and whether it is more than noise."""
        total, _, _, _, p, p_norm, q, q_norm = self._plane
        left = np.array([*self.conormals, self.weights, self.weights * p, self.weights * q])
        right = np.array([self.normal_x, self.normal_y, *left[2:]])
        left /= np.array([self.areas, self.areas, -total, -p_norm, -q_norm])[:, None]
        rows, columns = np.triu_indices(len(p), 1)
        entries = np.concatenate([np.einsum("fm,fkm->km", left[:, i], right[:, i + 1 :]) for i in range(len(p) - 1)])
        size = np.einsum("fkm,fkm->km", left[:2], right[:2]) + self.weights
        # Opposite edges of a square are not coupled; rounding must not put that entry into the matrix.
        return rows, columns, entries, np.abs(entries) > _NOISE * np.minimum(size[rows], size[columns])

    def couplings(self, facets: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The condensed matrices above their diagonals, as (facet, facet, entry). Their rows sum to zero."""
        rows, columns, entries, kept = (self._model or self)._upper_entries()
        if self._model:
            pairs = kept[:, 0]
            yield facets[rows[pairs]].ravel(), facets[columns[pairs]].ravel(), np.repeat(entries[pairs], len(facets[0]))
        else:
            yield facets[rows][kept], facets[columns][kept], entries[kept]

    def recover(self, values: np.ndarray, moments: np.ndarray | None) -> Recovered:
        """From the values on the sides, and the integrals of the source times the basis."""
        if self._model:
            return self._model.recover(values, moments)
        total, cx, cy, shear, p, p_norm, q, q_norm = self._plane
        level, values = values[0], values - values[0]  # differences keep the digits of a flux in a stiff material
        weighted = self.weights * values
        mean, along_p, along_q = weighted.sum(axis=0), _column_dots(weighted, p), _column_dots(weighted, q)
        if moments is not None:
            load_p = moments[1] - cx * moments[0]
            mean += moments[0]
            along_p += load_p
            along_q += moments[2] - cy * moments[0] - shear * load_p
        mean, along_p, along_q = mean / total, along_p / p_norm, along_q / q_norm
        gradient = np.array([along_p - shear * along_q, along_q])
        weak = np.array([_column_dots(values, self.normal_x), _column_dots(values, self.normal_y)]) / self.areas
        inflow = self.weights * (values - mean - along_p * p - along_q * q)
        inflow += self.conormals[0] * weak[0] + self.conormals[1] * weak[1]
        return Recovered(level + mean - cx * gradient[0] - cy * gradient[1], gradient, weak, inflow)

    def points(self, rule: TriangleRule) -> Points:
        dx, dy, weights = on_fans(rule, self.dx[1:-1], self.dy[1:-1], self.dx[2:], self.dy[2:])
        return Points(slice(None), dx, dy, self.x[0] + dx, self.y[0] + dy, weights)

    def basis(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """The two basis functions besides 1."""
        return points.dx, points.dy

    def integrals(self, points: Points, weighted: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """Over each element, of a product whose first factor holds the weights."""
        return _column_dots(weighted, factor)

    def at_points(self, points: Points, per_element: np.ndarray) -> np.ndarray:
        return per_element

    def describe(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient in each piece, and the mean on each side, of a function in the basis."""
        x, y = self.midpoints
        return coefficients[1:], coefficients[0] + coefficients[1] * x + coefficients[2] * y

    @property
    def side_weights(self) -> np.ndarray:
        """|e| / h_T."""
        return np.hypot(self.normal_x, self.normal_y) / self.sizes
