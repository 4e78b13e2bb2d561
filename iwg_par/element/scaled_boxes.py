"""The general element on whole boxes of any sides, each with a constant beta.

Mapped to the unit cube, a box differs from any other only in its conductances c_ab = beta_ab |K| / (h_a h_b). With the
cube's weak derivatives G_a, and P the projection onto a face's modes, the form is

    sum_ab c_ab (G_a, G_b) + lambda sum_a c_aa sum_(faces F across a) mean_F (P u_K - u_F)^2

So the matrices of the cube serve all boxes, and each keeps only the inverse of its own block.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

from iwg_par.arrays.double_double import DoubleDouble
from iwg_par.arrays.terms import Couplings, Diagonal, Term
from iwg_par.element.face_modes import square_modes, square_rule
from iwg_par.element.polynomials import derivatives, exponents, monomials
from iwg_par.element.protocol import LocalLoads, Recovered, Responses, Ties
from iwg_par.geometry.cut3d.closure import ACROSS
from iwg_par.geometry.quadrature import gauss

SPREAD = np.sqrt(12)  # the basis has the monomials of this times the cube's coordinates, which run from -1/2 to 1/2
_ENTRIES_AT_A_TIME = 1 << 21
_NOISE = 1e-13


class Cube:
    """Its unknowns are the coefficients of u_K, and then the modes of the faces 2 axis + end."""

    def __init__(self, order: int) -> None:
        t, w = gauss(order + 1)
        places = np.indices((len(t),) * 3).reshape(3, -1).T
        self.points = t[places] - 0.5
        self.weights = w[places].prod(axis=1)
        values = monomials(SPREAD * self.points.T, order)
        self.size = size = len(values)
        self.means = values @ self.weights
        lower = len(exponents(order - 1, 3))
        self.mass = (values[:lower] * self.weights) @ values[:lower].T

        points, weights = square_rule(order + 1)
        on_faces = [(points - 0.5) @ np.eye(3)[ACROSS[f // 2]] + (f % 2 - 0.5) * np.eye(3)[f // 2] for f in range(6)]
        to_modes = square_modes(points, order) * weights
        self.traces = np.array([to_modes @ monomials(SPREAD * x.T, order).T for x in on_faces])  # up to degree p
        self.modes = modes = order * (order + 1) // 2
        own_values = np.eye(6 * modes).reshape(6, modes, -1)
        self.gaps = np.concatenate([-self.traces[:, :modes], own_values], axis=2)  # u_F - P u_K

        # (G_a, q) = (d_a u_K, q) + sum_F (u_F - u_K, q n_a)_F
        tested = self.traces[:, :modes, :lower].swapaxes(1, 2) @ self.gaps
        self.gradients = np.linalg.solve(self.mass, tested[1::2] - tested[::2])
        self.gradients[:, :, :size] += SPREAD * derivatives(order, 3)[:, :, :lower].swapaxes(1, 2)

    def matrix(self, a: int, b: int, stabilisation: float) -> np.ndarray:
        """What c_ab multiplies, together with c_ba."""
        product = self.gradients[a].T @ self.mass @ self.gradients[b]
        if a != b:
            return product + product.T
        return product + stabilisation * sum(gap.T @ gap for gap in self.gaps[2 * a : 2 * a + 2])


cube_of = functools.cache(Cube)


class ScaledBoxElements:
    """`steps` are (3, boxes), `beta` is (3, 3, 1), and the nodes are (6 faces, boxes)."""

    def __init__(self, cube: Cube, steps: np.ndarray, beta: np.ndarray, stabilisation: float, ties: Ties) -> None:
        self._cube = cube
        self._steps = steps
        self._ties = ties
        self.conductances = beta * steps.prod(axis=0) / (steps[:, None] * steps)
        pairs = [(a, b) for a in range(3) for b in range(a, 3) if beta[a, b, 0]]
        self._factors = np.array([self.conductances[pair] for pair in pairs])
        self._matrices = np.array([cube.matrix(a, b, stabilisation) for a, b in pairs])
        self._inverses = np.linalg.inv(np.tensordot(self._factors.T, self._matrices[:, : cube.size, : cube.size], 1))

    def _times(self, rows: slice, x: np.ndarray) -> np.ndarray:
        """These rows of each box's matrix, times its unknowns (unknowns, boxes)."""
        return np.einsum("kn,kin->in", self._factors, self._matrices[:, rows] @ x)

    def _solved(self, u: DoubleDouble, loads: LocalLoads) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """An offset; all unknowns less that; and the inflow through each mode, as (faces, boxes, modes)."""
        size = self._cube.size
        count = len(self._inverses)
        seen = self._ties.seen(u, loads)
        # Differences from the stiffest face keep the digits of the flux through a thin box.
        offsets = seen.values[2 * np.einsum("aan->an", self.conductances).argmax(axis=0), np.arange(count), 0]
        seen.values[..., 0] -= offsets
        x = np.vstack([np.zeros((size, count)), (seen.values + seen.remainders).swapaxes(1, 2).reshape(-1, count)])
        right = (0 if loads.sources is None else loads.sources) - self._times(slice(size), x)
        x[:size] = np.einsum("nij,jn->in", self._inverses, right)
        return offsets, x, self._times(slice(size, None), x).reshape(6, -1, count).swapaxes(1, 2)

    def terms(self) -> Iterator[Term]:
        size = self._cube.size
        modes = self._cube.modes
        unknowns = self._ties.unknowns().swapaxes(0, 1).reshape(len(self._inverses), -1)
        step = _ENTRIES_AT_A_TIME // self._matrices[0].size
        for boxes in (slice(start, start + step) for start in range(0, len(unknowns), step)):
            whole = np.tensordot(self._factors[:, boxes].T, self._matrices, 1)
            matrix = whole[:, size:, size:] - whole[:, size:, :size] @ self._inverses[boxes] @ whole[:, :size, size:]
            diagonal = np.einsum("nii->ni", matrix).copy()
            # Symmetry uncouples many modes, and rounding must not put those entries into the matrix.
            is_coupled = (np.square(matrix) > _NOISE**2 * diagonal[:, :, None] * diagonal[:, None]).any(axis=0)
            i, j = np.nonzero(np.triu(is_coupled, 1))
            between_means = np.triu(matrix[:, ::modes, ::modes] * is_coupled[::modes, ::modes], 1)
            diagonal[:, ::modes] = -between_means.sum(axis=1) - between_means.sum(axis=2)
            yield Diagonal(unknowns[boxes], diagonal)
            yield Couplings(unknowns[boxes, i].ravel(), unknowns[boxes, j].ravel(), matrix[:, i, j].ravel())

    def responses(self) -> Iterator[Responses]:
        size = self._cube.size
        count = len(self._inverses)
        to_values = -self._inverses @ np.tensordot(self._factors.T, self._matrices[:, :size, size:], 1)
        unknowns = self._ties.unknowns().swapaxes(0, 1).reshape(count, -1)
        yield Responses(np.arange(count)[:, None], unknowns, to_values, self._inverses)

    def add_residual(self, u: DoubleDouble, loads: LocalLoads, residual: np.ndarray) -> None:
        self._ties.subtract(self._solved(u, loads)[2], residual)

    def recover(self, u: DoubleDouble, loads: LocalLoads) -> Recovered:
        offsets, x, inflow = self._solved(u, loads)
        in_cube = self._cube.gradients @ x
        energy = float(np.einsum("abn,ain,bin", self.conductances, in_cube, self._cube.mass @ in_cube))
        return Recovered(offsets, x[: self._cube.size], in_cube / self._steps[:, None], energy, inflow[..., 0])
