"""Whole polygons with equally many corners, at order 1 and in closed form. Arrays are (corners, cells) or (cells,).

With N_e the outward normal times the length, the weak gradient is G = sum(v_e N_e) / |T|, and the form is

    |T| G . beta G  +  sum(w_e (v_e - u(middle of e))^2)

So the cell function u is the weighted least-squares plane through the edge values, and the condensed matrix is a term
of rank 2 plus a projection.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from iwg_par.arrays.double_double import DoubleDouble
from iwg_par.arrays.points import coordinates_of
from iwg_par.arrays.tensors import Tensors, along
from iwg_par.arrays.terms import Couplings, Diagonal, StarNetwork, Term
from iwg_par.element.protocol import LocalLoads, Recovered, Responses, Ties
from iwg_par.element.scheme import Scheme

NOISE = 1e-11  # relative; what rounding of the coordinates may do on a fine grid


def _dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("km,km->m", a, b)


class Shapes:
    """From the corners (corners, cells, 2), measured from the first. One cell may stand for all."""

    def __init__(self, corners: np.ndarray) -> None:
        self.x, self.y = coordinates_of(corners)
        self.normal_x = np.roll(self.y, -1, axis=0) - self.y
        self.normal_y = self.x - np.roll(self.x, -1, axis=0)
        self.middles = self.x - self.normal_y / 2, self.y + self.normal_x / 2
        self.areas = (_dots(self.x, self.normal_x) + _dots(self.y, self.normal_y)) / 2

    def centroids(self) -> np.ndarray:
        """(2, cells), from the first corner."""
        doubled = self.x * self.normal_x + self.y * self.normal_y
        return np.array([_dots(doubled, middle) / (3 * self.areas) for middle in self.middles])

    def widths(self) -> np.ndarray:
        """The cell's extent along each N_e, times |e|."""
        lowest, highest = np.zeros((2, *self.x.shape))
        for x, y in zip(self.x[1:], self.y[1:], strict=True):
            across = x * self.normal_x + y * self.normal_y
            np.minimum(lowest, across, out=lowest)
            np.maximum(highest, across, out=highest)
        return highest - lowest


class _Form:
    """On the edges, 1, p = x - cx and q = y - cy - shear p are orthogonal in the weights."""

    def __init__(self, shapes: Shapes, scheme: Scheme, beta: np.ndarray) -> None:
        self.shapes = shapes
        (xx, xy), (_, yy) = beta
        self.beta_n = xx * shapes.normal_x + xy * shapes.normal_y, xy * shapes.normal_x + yy * shapes.normal_y
        lengths = np.sqrt(shapes.normal_x**2 + shapes.normal_y**2)
        n_beta_n = (self.beta_n[0] * shapes.normal_x + self.beta_n[1] * shapes.normal_y) / lengths**2
        widths = shapes.widths() / lengths
        weights = scheme.weights(lengths, n_beta_n, widths, shapes.areas / widths, shapes.areas)
        self.weights = np.broadcast_to(weights, n_beta_n.shape)
        x, y = shapes.middles
        self.total = self.weights.sum(axis=0)
        self.cx = _dots(self.weights, x) / self.total
        self.cy = _dots(self.weights, y) / self.total
        self.p = x - self.cx
        self.p_norm = _dots(self.weights * self.p, self.p)
        self.shear = _dots(self.weights * self.p, y - self.cy) / self.p_norm
        self.q = y - self.cy - self.shear * self.p
        self.q_norm = _dots(self.weights * self.q, self.q)

    def upper_entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The pairs of sides, and their entries: N . beta N' / |T| - w w' (1 + p p' + q q'), normalised."""
        shapes = self.shapes
        weights = self.weights
        left = np.array([*self.beta_n, weights, weights * self.p, weights * self.q])
        right = np.array(np.broadcast_arrays(shapes.normal_x, shapes.normal_y, *left[2:]))
        left /= np.array(np.broadcast_arrays(shapes.areas, shapes.areas, -self.total, -self.p_norm, -self.q_norm))[
            :, None
        ]
        rows, columns = np.triu_indices(len(weights), 1)
        entries = np.concatenate([np.einsum("fm,fkm->km", left[:, i], right[:, i + 1 :]) for i in range(rows[-1] + 1)])
        size = np.einsum("fkm,fkm->km", left[:2], right[:2]) + weights
        # Opposite edges of a square are not coupled; rounding must not put that entry into the matrix.
        entries *= np.abs(entries) > NOISE * np.minimum(size[rows], size[columns])
        return rows, columns, entries

    def solved(self, v: np.ndarray, sources: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cell function (3, cells), the weak gradient (2, cells), and the inflow through each edge."""
        weighted = self.weights * v
        mean = weighted.sum(axis=0)
        along_p = _dots(weighted, self.p)
        along_q = _dots(weighted, self.q)
        if sources is not None:
            source_p = sources[1] - self.cx * sources[0]
            mean += sources[0]
            along_p += source_p
            along_q += sources[2] - self.cy * sources[0] - self.shear * source_p
        mean /= self.total
        along_p /= self.p_norm
        along_q /= self.q_norm
        slope = along_p - self.shear * along_q
        weak = np.array([_dots(v, self.shapes.normal_x), _dots(v, self.shapes.normal_y)]) / self.shapes.areas
        inflow = self.weights * (v - mean - along_p * self.p - along_q * self.q)
        inflow += self.beta_n[0] * weak[0] + self.beta_n[1] * weak[1]
        return np.array([mean - self.cx * slope - self.cy * along_q, slope, along_q]), weak, inflow


class PolygonElements:
    """Unless one form serves all cells, it is rebuilt for each use, since it is larger than the matrix."""

    def __init__(self, shapes_of: Callable[[], Shapes], scheme: Scheme, beta: Tensors, ties: Ties) -> None:
        self._shapes_of = shapes_of
        self._scheme = scheme
        self._shared: _Form | None = None
        self._beta = beta
        self._ties = ties

    def _form(self) -> _Form:
        form = self._shared or _Form(self._shapes_of(), self._scheme, self._beta.full())
        if len(form.total) == 1:
            self._shared = form
        return form

    def _differences(self, u: DoubleDouble, loads: LocalLoads) -> tuple[np.ndarray, np.ndarray]:
        """The first edge's value, and v_e less that. Differences keep the digits of a flux in a stiff material."""
        seen = self._ties.seen(u, loads)
        offsets = seen.values[0, :, 0].copy()
        v = seen.values[..., 0]
        v -= offsets
        v += seen.remainders[..., 0]
        return offsets, v

    def terms(self) -> Iterator[Term]:
        rows, columns, entries = self._form().upper_entries()
        nodes = self._ties.nodes
        sides = np.arange(len(nodes))[:, None]
        yield Diagonal(nodes, -1.0 * ((sides == rows) | (sides == columns)) @ entries)
        pairs = entries.any(axis=1)
        one = nodes[rows[pairs]]
        yield Couplings(one.ravel(), nodes[columns[pairs]].ravel(), np.broadcast_to(entries[pairs], one.shape).ravel())

    def network(self) -> StarNetwork:
        """The same matrix, for rectangles with a diagonal beta and lambda = 2, where the slopes' terms cancel."""
        return StarNetwork(self._ties.nodes.T, self._form().weights.T)

    def responses(self) -> Iterator[Responses]:
        form = self._form()
        nodes = self._ties.nodes
        units = np.eye(len(nodes) + 3)[:, :, None] * np.ones(form.weights.shape[1])
        matrices = np.array([form.solved(unit[:-3], unit[-3:])[0] for unit in units]).T
        to_values, to_sources = map(np.ascontiguousarray, np.split(matrices, [len(nodes)], axis=2))
        yield Responses(np.arange(nodes.shape[1])[:, None], nodes.T, to_values, to_sources)

    def add_residual(self, u: DoubleDouble, loads: LocalLoads, residual: np.ndarray) -> None:
        v = self._differences(u, loads)[1]
        if loads.sources is not None or v.any():  # nothing flows in most cells at the first guess
            self._ties.subtract(self._form().solved(v, loads.sources)[2][..., None], residual)

    def recover(self, u: DoubleDouble, loads: LocalLoads) -> Recovered:
        offsets, v = self._differences(u, loads)
        form = self._form()
        function, weak, inflow = form.solved(v, loads.sources)
        energy = float(np.sum(along(self._beta.full(), weak) * form.shapes.areas))
        return Recovered(offsets, function, weak[:, None], energy, inflow)
