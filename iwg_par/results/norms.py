"""The error norms. Each material's exact solution is taken throughout its pieces."""

from __future__ import annotations

import numpy as np

from iwg_par.discrete.batch import Batch
from iwg_par.discrete.boundary import shared_middles
from iwg_par.discrete.state import State
from iwg_par.element.interface import Recovered, times
from iwg_par.element.polynomials import evaluated, facet_modes
from iwg_par.geometry.quadrature import gauss
from iwg_par.parallel.collective import reduced, together

NAMES = ("l2", "gradient", "l2_discrete", "h1_discrete")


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


def _squares(state: State, batch: Batch, recovered: Recovered) -> list[float]:
    elements, batches = batch.elements, state.equations.batches
    rule = elements.quadrature(2 * batches.scheme.order + 2)
    functions, sites = elements.basis.values(rule.pieces, rule.arms), batch.sites[rule.pieces]
    exact = batches.sampler.exact_with_gradient(sites, rule.points)
    error = recovered.levels[rule.pieces] - exact[0] + evaluated(recovered.u[:, rule.pieces], functions)
    gradient_error = evaluated(recovered.gradient[..., rule.pieces], functions) - exact[1:]
    mass, moments = rule.products(functions), rule.integrals(functions * error)
    projected = elements.projection(mass, moments)
    slopes = elements.basis.gradients(projected)
    lower = slopes.shape[1]
    products = rule.per_piece(np.einsum("iqn,jqn->ijn", gradient_error * rule.weights, gradient_error))
    return [
        np.sum(rule.weights * error**2),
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
