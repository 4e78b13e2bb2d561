"""Congruent uncut cells with one beta: the general element is condensed once, and serves them all."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from iwg_par.arrays.dense import solve_definite
from iwg_par.arrays.points import rounding
from iwg_par.element.general import GeneralElements
from iwg_par.element.interface import Couplings, Data, Recovered, Scheme, dense_entries
from iwg_par.element.polynomials import Basis, exponents
from iwg_par.geometry.pieces import whole_cells
from iwg_par.geometry.quadrature import Quadrature, on_fans

_FEWEST = 64  # cells in a class; fewer do not repay the model
_MOST_CLASSES = 8
_NOISE = 1e-13


def congruent_classes(corners: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Of cells (corners, cells, d): the large sets that differ only by a shift and by rounding, and the other cells."""
    arms, others, classes = corners - corners[0], np.arange(corners.shape[1]), []
    slack = np.minimum(rounding(np.abs(corners).max(axis=(0, 1))), 1e-11 * np.abs(arms[:, 0]).max(axis=0))
    for _ in range(_MOST_CLASSES):
        if len(others) < _FEWEST:
            break
        is_like = (np.abs(arms[:, others] - arms[:, others[len(others) // 2], None]) <= slack).all(axis=(0, 2))
        if is_like.sum() < _FEWEST:
            break
        classes.append(others[is_like])
        others = others[~is_like]
    return classes, others


class CopiedElements:
    """Recovery is linear in the values and the loads, so the response to each of them in turn describes it."""

    surface_sources: np.ndarray | float = 0.0
    wall_inflow: np.ndarray | float = 0.0

    def __init__(self, corners: np.ndarray, scheme: Scheme, data: Data) -> None:
        (sides, count, dimension), self.arms = corners.shape, corners[:, :1] - corners[0, 0]
        unknowns, terms = sides * scheme.order, len(exponents(scheme.order, dimension))
        pieces, units = whole_cells(np.repeat(corners[:, :1], unknowns + terms, axis=1)), np.eye(unknowns + terms)
        model = GeneralElements(pieces, pieces, scheme, Data(lambda _, points: data.beta(slice(1), points), True))
        values = units[:, :unknowns].reshape(-1, scheme.order)
        self._response = model.recover(np.zeros(values.shape), values, units[unknowns:])
        self._matrix = self._response.inflow.reshape(-1, unknowns)[None, :unknowns]
        # Symmetry uncouples many modes, and rounding must not put those entries into the matrix.
        sizes = np.sqrt(np.diag(self._matrix[0]))
        self._matrix = self._matrix * (np.abs(self._matrix) > _NOISE * np.outer(sizes, sizes))
        assert model.basis.centres is not None and model.basis.axes is not None
        centres, axes, self.basis_means, self.volumes = (
            np.broadcast_to(array[..., :1], (*array.shape[:-1], count))
            for array in (model.basis.centres, model.basis.axes, model.basis_means, model.volumes)
        )
        self.basis, self.beta = Basis(scheme.order, corners[0], centres, axes), model.beta[..., :1]
        self.side_pieces = np.broadcast_to(np.arange(count), (sides, count))
        rule = on_fans(corners[0, :1], self.arms, 2 * scheme.order)
        self._mass = rule.products(self.basis.values(slice(1), rule.arms)[: self._response.gradient.shape[1]])[..., 0]

    def matrix(self, unknowns: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray] | Couplings]:
        return dense_entries(unknowns.swapaxes(0, 1).reshape(len(self.volumes), -1), self._matrix, self.basis.degree)

    def recover(self, values: np.ndarray, remainders: np.ndarray, loads: np.ndarray | None) -> Recovered:
        levels, values = values[0, :, 0].copy(), values.copy()
        values[..., 0] -= levels
        inputs = (values + remainders).swapaxes(1, 2).reshape(-1, len(levels))
        inputs, response = inputs if loads is None else np.vstack([inputs, loads]), self._response
        inflow = inputs.T @ response.inflow.reshape(-1, self._matrix.shape[1])[: len(inputs)]
        inflow = inflow.reshape(len(levels), len(values), -1).swapaxes(0, 1)
        u, gradient = (array[..., : len(inputs)] @ inputs for array in (response.u, response.gradient))
        energy = np.einsum("ij,ab,iajb", self.beta[..., 0], self._mass, np.tensordot(gradient, gradient, (2, 2)))
        return Recovered(levels, u, gradient, inflow, np.zeros(0), float(energy))

    def quadrature(self, degree: int) -> Quadrature:
        return on_fans(self.basis.origins, np.broadcast_to(self.arms, (*self.side_pieces.shape, 2)), degree)

    def projection(self, mass: np.ndarray, moments: np.ndarray) -> np.ndarray:
        return solve_definite(mass, moments)
