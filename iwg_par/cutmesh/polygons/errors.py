"""The terms of the error estimate and of the discrete norm that depend on the shapes of polygons.

For a region K with extent h = |K| / |F| across a side F, the estimate has

    stabiliser   lambda^2 / 6 (n . beta n) |F| / h  mean_F (P u_K - u_F)^2
    jumps        (t . beta t) h / |F|  mean_F (u_K - u_K')^2

At order 1 on rectangles, the constants make it exact for quadratic solutions.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from iwg_par.arrays.points import coordinates_of, shared_middles
from iwg_par.arrays.tensors import along
from iwg_par.cutmesh.batch import Part
from iwg_par.cutmesh.sampling import Sampler
from iwg_par.element.polynomials import evaluated, facet_modes
from iwg_par.element.scheme import SCHEMES
from iwg_par.geometry.quadrature import gauss

if TYPE_CHECKING:
    from iwg_par.cutmesh.polygons.batches import PolygonBatch


def on_edges(batch: PolygonBatch, part: Part) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `Batch.indicators`, without what happens inside the cells."""
    scheme = batch.scheme
    columns = batch.columns
    traces = batch.traces(part)
    gaps = np.square(coordinates_of(part.side_values() * batch.signs(scheme.order)) - traces[:-1]).sum(axis=0)
    vectors = coordinates_of(batch.side_vectors()[1])
    squares = vectors[0] ** 2 + vectors[1] ** 2  # |F|^2
    t_beta_t = n_beta_n = part.given.beta.mean(columns)
    if len(part.given.beta.entries) > 1:
        (xx, xy), (_, yy) = part.given.beta.full(columns)
        t_beta_t = (xx * vectors[0] ** 2 + 2 * xy * vectors[0] * vectors[1] + yy * vectors[1] ** 2) / squares
        n_beta_n = xx + yy - t_beta_t
    used = slice(squares.shape[-1])  # of congruent cells, the first
    # h / |F|; a short side does not make its region any longer.
    ratios = np.minimum(batch.volumes[columns][used] / squares, np.sqrt(batch.extents()[columns] / squares))
    unseen = traces[-1]
    stabilisation = scheme.stabilisation
    if scheme.is_published:
        # Its weights lack beta, so its cell function is no measure of the error. Its fluxes and weak gradient are.
        stabilisation = SCHEMES["split"].stabilisation
        gaps /= (stabilisation * n_beta_n) ** 2
        slopes = part.recovered.gradient[:, 0, columns]
        unseen = (slopes[0] * vectors[0] + slopes[1] * vectors[1]) / np.sqrt(12)
    gaps *= (
        stabilisation**2 / 6 * n_beta_n / np.where(ratios < 1, batch.cell_volumes()[columns][used] / squares, ratios)
    )
    # The two sides of a facet run against each other, so an odd mode sums to the jump by itself.
    if scheme.order % 2 == 0:
        unseen = unseen * batch.signs(2)[..., 1]
    own = gaps.sum(axis=0) if gaps.ndim == 2 else np.bincount(batch.side_rows, gaps, len(batch))
    return own, unseen[None], 1 / (t_beta_t * ratios)


def inside_cells(batch: PolygonBatch, part: Part, contacts: np.ndarray, sampler: Sampler) -> np.ndarray:
    """min(n . beta n) / h times the integral of (u_K - u_K')^2 between the pieces of a cell, but on these sides."""
    pieces = batch.pieces
    basis = batch.basis
    u = part.recovered.u
    panels = pieces.panels(basis.degree + 1)
    on = np.flatnonzero((pieces.twins[panels.sides] > panels.sides) & ~np.isin(panels.sides, contacts))
    own = panels.pieces[on]
    beyond = pieces.owners[pieces.twins[panels.sides[on]]]
    x_local = panels.arms[:, on]
    jumps = evaluated(u[:, own], basis.values(own, x_local))
    jumps -= evaluated(u[:, beyond], basis.values(beyond, x_local + (pieces.origins[own] - pieces.origins[beyond])))
    if (given := part.loads.inner_values) is not None and given[:, part.given.inner.has_jump].any():
        points = pieces.origins[own] + x_local
        jumps += sampler.jumps(batch.materials_of(own), batch.materials_of(beyond), points, panels.normals[:, on])[0]
    n_beta_n = np.minimum(*(along(part.given.beta.full(rows), panels.normals[0, on].T) for rows in (own, beyond)))
    terms = n_beta_n * (panels.weights[:, on] * jumps**2).sum(axis=0) / np.sqrt(batch.cell_volumes()[own])
    return np.bincount(own, terms, len(batch))


def on_walls(batch: PolygonBatch, part: Part) -> np.ndarray | float:
    """beta / h times the integral of (u_K - g)^2 over the walls within a cell that have the value g."""
    conditions = part.given.inner
    values = part.loads.inner_values
    if values is None or not len(at := np.flatnonzero(conditions.is_held & ~conditions.is_robin)):
        return 0.0
    rule = batch.inner_rule()
    rows = batch.inner.pieces[at]
    squares = (rule.weights[:, at] * (part.u_at(rows, rule.points[:, at]) - values[:, at]) ** 2).sum(axis=0)
    return np.bincount(rows, part.given.beta.mean(rows) * squares / np.sqrt(batch.cell_volumes()[rows]), len(batch))


def discrete_error(batch: PolygonBatch, part: Part, projected: np.ndarray, sampler: Sampler) -> float:
    """The sum of |F| / h_T (P of the region's error - the facet's error)^2."""
    scheme = batch.scheme
    columns = batch.columns
    x_local, vectors = batch.side_vectors()
    starts = batch.origins(columns) + x_local
    fractions, weights = gauss(scheme.order + 1)
    modes = facet_modes(fractions, scheme.order) * weights
    lengths = np.hypot(vectors[..., 0], vectors[..., 1])
    steps = np.multiply.outer(fractions, vectors)
    in_regions = np.einsum("a...,a...->...", projected[:, columns], batch.basis.values(columns, x_local + steps))
    seen = part.ties.seen(part.unknowns, part.loads)
    gaps = np.tensordot(in_regions, modes, (0, 1)) - (seen.values + seen.remainders) * batch.signs(scheme.order)
    if scheme.is_published:  # the mean over the whole edge, but the exact value at its middle
        vectors = np.broadcast_to(vectors, starts.shape)
        lengths = np.broadcast_to(lengths, batch.facets.shape)
        rows = batch.side_rows.ravel()
        edges = batch.cells[rows].astype(np.int64) * (batch.facets.max() + 1) + batch.facets.ravel()
        edges = np.unique(edges, return_inverse=True)[1]
        middles, longest = shared_middles(edges, starts.reshape(-1, 2), vectors.reshape(-1, 2))
        gaps = (np.bincount(edges, lengths.ravel() * gaps.ravel()) / np.bincount(edges, lengths.ravel()))[edges]
        gaps = (gaps + sampler.exact(batch.sites(rows[longest]), middles)).reshape(*lengths.shape, 1)
    else:
        gaps += np.tensordot(sampler.exact(batch.sites(columns), starts + steps), modes, (0, 1))
    cells = batch.cells - batch.cells.min()
    volumes = np.bincount(cells, batch.volumes)[cells]
    return float(np.sum(lengths / np.sqrt(volumes[columns]) * (gaps**2).sum(axis=-1)))
