"""Linear algebra on many small matrices, stored as (rows, columns, matrices)."""

from __future__ import annotations

import numpy as np


def cholesky(matrices: np.ndarray, least_pivot: np.ndarray | float = 0.0) -> np.ndarray:
    """The lower factors. A direction whose pivot is lost to rounding is given the least one, and no couplings."""
    lower = np.zeros_like(matrices)
    for j in range(len(matrices)):
        column = matrices[j:, j] - np.einsum("ikn,kn->in", lower[j:, :j], lower[j, :j])
        least = np.maximum(least_pivot, 1e-15 * np.abs(matrices[j, j]) + 1e-300)
        lower[j, j] = np.sqrt(np.maximum(column[0], least))
        lower[j + 1 :, j] = column[1:] * ((column[0] > least) / lower[j, j])
    return lower


def forward(lower: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve L x = right, for `right` of shape (rows, ..., matrices)."""
    x = np.empty(np.broadcast_shapes(right.shape, lower.shape[-1:]))
    for i in range(len(lower)):
        x[i] = (right[i] - np.einsum("kn,k...n->...n", lower[i, :i], x[:i])) / lower[i, i]
    return x


def backward(lower: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve L^T x = right."""
    return forward(lower.swapaxes(0, 1)[::-1, ::-1], right[::-1])[::-1]


def solve_definite(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    lower = cholesky(matrices)
    return backward(lower, forward(lower, right))
