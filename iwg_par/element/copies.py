"""Congruent whole cells with one beta. An element is linear, so its responses to unit inputs serve all its copies."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from iwg_par.arrays.double_double import DoubleDouble
from iwg_par.arrays.points import rounding
from iwg_par.arrays.terms import Couplings, Diagonal, Term
from iwg_par.element.protocol import Elements, LocalLoads, Recovered, Responses, Ties

_FEWEST = 64  # cells in a class; fewer do not repay the model
_MOST_CLASSES = 8
_NOISE = 1e-13


def congruent_classes(corners: np.ndarray, fewest: int = _FEWEST) -> tuple[list[np.ndarray], np.ndarray]:
    """Of cells (corners, cells, d): the large sets that differ only by a shift and by rounding, and the other cells."""
    x_local = corners - corners[0]
    noise = rounding(np.abs(corners).max(axis=(0, 1)))
    others = np.arange(corners.shape[1])
    classes: list[np.ndarray] = []
    while len(others) >= fewest and len(classes) < _MOST_CLASSES:
        model = x_local[:, others[len(others) // 2], None]
        slack = np.minimum(noise, 1e-11 * np.abs(model).max(axis=(0, 1)))
        is_like = (np.abs(x_local[:, others] - model) <= slack).all(axis=(0, 2))
        if is_like.sum() < fewest:
            break
        classes.append(others[is_like])
        others = others[~is_like]
    return classes, others


class CopiedElements:
    """The nodes are (sides, cells), and `signs` (sides, cells, modes) turn a facet's modes into its side's.

    `model_of` gives the elements of as many copies as its ties have, side by side. `energy` is the matrix
    (d, monomials, d, monomials) of the weak gradient's energy, and `functions` the size of the basis.
    """

    def __init__(
        self, model_of: Callable[[Ties], Elements], energy: np.ndarray, functions: int, ties: Ties, signs: np.ndarray
    ) -> None:
        self._ties = ties
        self._signs = signs
        self._energy = energy
        unknowns = len(ties.nodes) * ties.modes
        units = np.eye(unknowns + functions)  # each copy gets one: a mode on a side, or a moment of the source
        u = DoubleDouble(
            np.zeros((len(units) * len(ties.nodes), ties.modes)), units[:, :unknowns].reshape(-1, ties.modes)
        )
        loads = LocalLoads(sources=units[unknowns:])
        model = model_of(Ties(np.arange(len(u.values)), ties.modes))
        residual = np.zeros(u.values.shape)
        model.add_residual(u, loads, residual)
        self._inflow = -residual.reshape(len(units), unknowns)
        self._response = model.recover(u, loads)

    def terms(self) -> Iterator[Term]:
        modes = self._ties.modes
        matrix = self._inflow[: self._inflow.shape[1]]
        # Symmetry uncouples many modes, and rounding must not put those entries into the matrix.
        diagonal = np.diag(matrix).copy()
        matrix = matrix * (np.abs(matrix) > _NOISE * np.sqrt(np.outer(diagonal, diagonal))) * (1 - np.eye(len(matrix)))
        diagonal[::modes] = -matrix[::modes, ::modes].sum(axis=1)
        unknowns, signs = (one.swapaxes(1, 2).reshape(len(matrix), -1) for one in (self._ties.unknowns(), self._signs))
        yield Diagonal(unknowns, diagonal[:, None])
        i, j = np.nonzero(np.triu(matrix))
        yield Couplings(unknowns[i].ravel(), unknowns[j].ravel(), (matrix[i, j, None] * signs[i] * signs[j]).ravel())

    def responses(self) -> Iterator[Responses]:
        count = self._ties.nodes.shape[1]
        unknowns, signs = (one.swapaxes(0, 1).reshape(count, -1) for one in (self._ties.unknowns(), self._signs))
        to_values, to_sources = np.split(self._response.u[None], [unknowns.shape[1]], axis=2)
        yield Responses(np.arange(count)[:, None], unknowns, to_values, to_sources, signs)

    def _inputs(self, u: DoubleDouble, loads: LocalLoads) -> tuple[np.ndarray, np.ndarray]:
        """The first side's mean; and (inputs, cells): the modes less that, and the source's moments if any."""
        seen = self._ties.seen(u, loads)
        offsets = seen.values[0, :, 0].copy()
        seen.values[..., 0] -= offsets
        inputs = ((seen.values + seen.remainders) * self._signs).swapaxes(1, 2).reshape(-1, len(offsets))
        return offsets, inputs if loads.sources is None else np.vstack([inputs, loads.sources])

    def add_residual(self, u: DoubleDouble, loads: LocalLoads, residual: np.ndarray) -> None:
        inputs = self._inputs(u, loads)[1]
        inflow = (self._inflow[: len(inputs)].T @ inputs).reshape(len(self._signs), self._ties.modes, -1)
        self._ties.subtract(inflow.swapaxes(1, 2) * self._signs, residual)

    def recover(self, u: DoubleDouble, loads: LocalLoads) -> Recovered:
        offsets, inputs = self._inputs(u, loads)
        used = slice(len(inputs))
        gradient = self._response.gradient[..., used] @ inputs
        energy = float(np.sum(self._energy * np.tensordot(gradient, gradient, (2, 2))))
        inflow = self._inflow[used, :: self._ties.modes].T @ inputs
        return Recovered(offsets, self._response.u[:, used] @ inputs, gradient, energy, inflow)
