"""Eliminate the three cell unknowns of immersed elements with equally many sides. The first axis is the element.

The local form is a sum of squares, |E_c c + E_e v|^2, in the cell coefficients c and the edge values v. A QR
factorisation of E_c condenses it without squaring its condition number, and leaves a positive semidefinite matrix.
"""

from __future__ import annotations

import numpy as np

from iwg_par.element.interface import Scheme


def _transposed(matrices: np.ndarray) -> np.ndarray:
    return matrices.swapaxes(1, 2)


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("mij,mj->mi", matrices, vectors)


def _cholesky(stiffness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The upper factors of 2x2 matrices, and their inverses."""
    a = np.sqrt(stiffness[:, 0, 0])
    b = stiffness[:, 0, 1] / a
    c = np.sqrt(np.maximum(stiffness[:, 1, 1] - b * b, 1e-15 * stiffness[:, 1, 1]))
    factor, inverse = np.array([[a, b], [0 * a, c]]), np.array([[1 / a, -b / (a * c)], [0 * a, 1 / c]])
    return np.moveaxis(factor, 2, 0), np.moveaxis(inverse, 2, 0)


class Condensed:
    def __init__(
        self, stiffness: np.ndarray, fluxes: np.ndarray, traces: np.ndarray, weights: np.ndarray, scheme: Scheme
    ) -> None:
        """Of the two basis functions besides 1: their energy products, and their flux through and mean on each side."""
        self._fluxes, self._weights = fluxes, weights
        self._factor, inverse = _cholesky(stiffness)
        self._traces = np.concatenate([np.ones((*weights.shape, 1)), traces], axis=2)
        # The weak gradient's coefficients are from_edges v + from_cell c; with split edges the second term vanishes.
        self._from_edges = inverse @ _transposed(fluxes @ inverse)
        self._from_cell = np.zeros((len(weights), 2, 3))
        if scheme.is_published:
            self._from_cell[:, :, 1:] = np.eye(2) - self._from_edges @ traces
        roots = np.sqrt(weights)[:, :, None]
        cell_part = np.concatenate([self._factor @ self._from_cell, -roots * self._traces], axis=1)
        self._q, r = np.linalg.qr(cell_part)
        self._r_inverse = np.linalg.inv(r)

    def _edge_part(self) -> np.ndarray:
        diagonal = np.sqrt(self._weights)[:, :, None] * np.eye(self._weights.shape[1])
        return np.concatenate([self._factor @ self._from_edges, diagonal], axis=1)

    def matrices(self) -> np.ndarray:
        edge_part = self._edge_part()
        remainder = edge_part - self._q @ (_transposed(self._q) @ edge_part)
        return _transposed(remainder) @ remainder

    def recover(self, values: np.ndarray, moments: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cell coefficients, the weak gradient's coefficients, and the residual on each side."""
        weak = _times(self._from_edges, values)
        right = -_times(_transposed(self._q), np.hstack([_times(self._factor, weak), np.sqrt(self._weights) * values]))
        if moments is not None:
            right += _times(_transposed(self._r_inverse), moments)
        cell = _times(self._r_inverse, right)
        weak += _times(self._from_cell, cell)
        residual = _times(self._fluxes, weak) + self._weights * (values - _times(self._traces, cell))
        return cell, weak, residual
