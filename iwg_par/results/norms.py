"""The error norms. Each material's exact solution is taken throughout its regions."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.tensors import Index
from iwg_par.cutmesh.batch import Part
from iwg_par.cutmesh.sampling import Sampler
from iwg_par.element.polynomials import evaluated
from iwg_par.equations.field import Field
from iwg_par.geometry.quadrature import Quadrature
from iwg_par.parallel.collective import reduced, together

NAMES = ("l2", "gradient", "l2_discrete", "h1_discrete")
_VALUES_AT_A_TIME = 1_000_000  # of basis functions at points; all at once, they would outweigh the solve at order 4


def _on_columns(part: Part, sampler: Sampler, rows: Index, rule: Quadrature) -> tuple[np.ndarray, ...]:
    """For each column: the squared error, the mass matrix, the error's moments, and the products of its gradient."""
    recovered = part.recovered
    functions = part.batch.basis.values(rows, rule.arms)
    exact = sampler.exact_with_gradient(part.batch.sites(rows), rule.points)
    error = recovered.offsets[rows] - exact[0] + evaluated(recovered.u[:, rows], functions)
    gradient_error = evaluated(recovered.gradient[..., rows], functions) - exact[1:]
    products = np.einsum("iqn,jqn->ijn", gradient_error * rule.weights, gradient_error)
    return rule.integrals(error**2), rule.products(functions), rule.integrals(functions * error), products


def _squares(part: Part, sampler: Sampler, chunk: slice) -> list[float]:
    batch = part.batch
    rule = batch.quadrature(2 * batch.basis.degree + 2, chunk)
    rows = np.arange(*chunk.indices(len(batch)))[rule.pieces]
    step = max(_VALUES_AT_A_TIME // (len(rule.weights) * len(part.recovered.u)), 1)
    found = []
    for own in (slice(start, start + step) for start in range(0, len(rows), step)):
        # A slice copies nothing, and keeps the layout that is quickest.
        index = slice(rows[own][0], rows[own][-1] + 1) if rule.offsets is None else rows[own]
        columns = Quadrature(None, rule.arms[:, own], rule.weights[:, own], batch.origins(index))
        found.append(_on_columns(part, sampler, index, columns))
    squares, mass, moments, products = (
        rule.per_piece(np.concatenate(one, axis=-1)) for one in zip(*found, strict=True)
    )
    projected = batch.projection(part, mass, moments)
    slopes = batch.basis.gradients(projected)
    lower = slopes.shape[1]
    return [
        squares.sum(),
        np.trace(products).sum(),
        np.sum(projected * moments),
        np.einsum("ian,abn,ibn", slopes, mass[:lower, :lower], slopes) + batch.error_on_sides(part, projected, sampler),
        np.sum(products * part.given.beta.full(chunk)),
    ]


def error_norms(field: Field) -> dict[str, float]:
    """Collective. Those of NAMES, and "energy"."""
    squares = np.zeros(len(NAMES) + 1)
    with together(field.domain.comm):
        for part in field.parts:
            if part.batch.is_stretched:  # floating point cannot tell the true points there from the centre
                continue
            for chunk in part.batch.chunks():
                squares += _squares(part, field.domain.sampler, chunk)
    # Signed weights can leave a sum of rounding errors below zero.
    norms = np.sqrt(np.abs(reduced(field.domain.comm, squares)))
    return dict(zip((*NAMES, "energy"), norms.tolist(), strict=True))
