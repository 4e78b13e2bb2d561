"""The error norms. Each material's exact solution is taken throughout its pieces."""

from __future__ import annotations

import numpy as np

from iwg_par.discrete.batch import Batch
from iwg_par.discrete.boundary import shared_middles
from iwg_par.discrete.state import State
from iwg_par.element.interface import Recovered, times
from iwg_par.element.polynomials import evaluated, facet_modes
from iwg_par.geometry.quadrature import Quadrature, gauss
from iwg_par.parallel.collective import reduced, together

NAMES = ("l2", "gradient", "l2_discrete", "h1_discrete")
_VALUES_AT_A_TIME = 1_000_000  # of basis functions at points; all at once, they would outweigh the solve at order 4


def _on_sides(state: State, batch: Batch, projected: np.ndarray) -> float:
    """The sum of |e| / h_T (Q_e of the cell's error - the facet's error)^2."""
    scheme, sampler, basis = state.equations.batches.scheme, state.equations.batches.sampler, batch.elements.basis
    (starts, ends), columns, (fractions, weights) = batch.sides(), batch.columns, gauss(scheme.order + 1)
    vectors, modes = ends - starts, facet_modes(fractions, scheme.order) * weights
    lengths = np.hypot(vectors[..., 0], vectors[..., 1])
    steps = np.multiply.outer(fractions, vectors)
    in_cells = np.einsum(
        "a...,a...->...", projected[:, columns], basis.values(columns, starts - basis.origins[columns] + steps)
    )
    gaps = np.tensordot(in_cells, modes, (0, 1)) - sum(state.equations.side_values(batch, state.unknowns))
    if scheme.is_published:  # the mean over the whole edge, but the exact value at its middle
        pieces, sizes = batch.elements.side_pieces.ravel(), lengths.ravel()
        slots = np.unique(batch.cells[pieces] * (batch.facets.max() + 1) + batch.facets.ravel(), return_inverse=True)[1]
        middles, longest = shared_middles(slots, starts.reshape(-1, 2), vectors.reshape(-1, 2))
        gaps = (np.bincount(slots, sizes * gaps.ravel()) / np.bincount(slots, sizes))[slots]
        gaps = (gaps + sampler.exact(batch.sites[pieces[longest]], middles)).reshape(*lengths.shape, 1)
    else:
        gaps += np.tensordot(sampler.exact(batch.sites[columns], starts + steps), modes, (0, 1))
    cells = batch.cells - batch.cells.min()
    volumes = np.bincount(cells, batch.elements.volumes)[cells]
    return float(np.sum(lengths / np.sqrt(volumes[columns]) * (gaps**2).sum(axis=-1)))


def _on_columns(
    state: State, batch: Batch, recovered: Recovered, whole: Quadrature, columns: slice
) -> tuple[np.ndarray, ...]:
    """For each column: the squared error, the mass matrix, the error's moments, and the products of its gradient."""
    pieces = columns if isinstance(whole.pieces, slice) else whole.pieces[columns]
    rule = Quadrature(None, whole.arms[:, columns], whole.weights[:, columns], whole.origins[pieces])
    functions = batch.elements.basis.values(pieces, rule.arms)
    exact = state.equations.batches.sampler.exact_with_gradient(batch.sites[pieces], rule.points)
    error = recovered.levels[pieces] - exact[0] + evaluated(recovered.u[:, pieces], functions)
    gradient_error = evaluated(recovered.gradient[..., pieces], functions) - exact[1:]
    products = np.einsum("iqn,jqn->ijn", gradient_error * rule.weights, gradient_error)
    return rule.integrals(error**2), rule.products(functions), rule.integrals(functions * error), products


def _squares(state: State, batch: Batch, recovered: Recovered) -> list[float]:
    elements, batches = batch.elements, state.equations.batches
    rule = elements.quadrature(2 * batches.scheme.order + 2)
    points, count = rule.weights.shape
    step = max(_VALUES_AT_A_TIME // (points * len(recovered.u)), 1)
    parts = [_on_columns(state, batch, recovered, rule, slice(start, start + step)) for start in range(0, count, step)]
    squares, mass, moments, products = (
        rule.per_piece(np.concatenate(arrays, axis=-1)) for arrays in zip(*parts, strict=True)
    )
    projected = elements.projection(mass, moments)
    slopes = elements.basis.gradients(projected)
    lower = slopes.shape[1]
    return [
        squares.sum(),
        np.trace(products).sum(),
        np.sum(projected * moments),
        np.sum(slopes * times(mass[:lower, :lower, None], slopes.swapaxes(0, 1)).swapaxes(0, 1))
        + batches.scheme.stabilisation * _on_sides(state, batch, projected),
        np.sum(products * elements.beta),
    ]


def error_norms(state: State) -> dict[str, float]:
    """Collective. Those of NAMES, and "energy"."""
    squares = np.zeros(len(NAMES) + 1)
    with together(state.comm):
        for batch, recovered in state.batches():
            squares += _squares(state, batch, recovered)
    # Signed weights can leave a sum of rounding errors below zero.
    return dict(zip((*NAMES, "energy"), np.sqrt(np.abs(reduced(state.comm, squares))).tolist(), strict=True))
