"""Thin curved layers between flat triangles.

There a coat's piece is too thick or too thin by a share of the order h / radius. With q the true thickness over the
piece's, beta is multiplied by q along the layer and divided by q across it.
"""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.ragged import best_of_each, matching
from iwg_par.arrays.table import NONE
from iwg_par.arrays.tensors import Tensors, along, times
from iwg_par.cutmesh.batch import Part
from iwg_par.cutmesh.grid.cutting import CutBlock, thicknesses_of
from iwg_par.element.protocol import InnerSides
from iwg_par.geometry.cut3d.curved.pairing import CURVED
from iwg_par.geometry.cut3d.solids import Interfaces

THIN = 0.2  # of a cell: in a thicker layer, the error of the triangles matters no more than elsewhere
_MOST = 3  # a greater q, or a smaller 1 / q, shows a layer whose thickness varies within the piece
_CONTRAST = 3  # with less, the neighbours make up for much of what the layer lacks
_BISECTIONS = 16
_WITHIN = 4  # spreads: no point of a piece is further from its centre


def _true_thicknesses(cut: CutBlock, pieces: np.ndarray, reaches: np.ndarray) -> np.ndarray:
    """As shares of the vectors `reaches`, measured both ways from the pieces' anchors."""
    anchors = cut.piece_anchors[pieces]
    steps = np.array([reaches, -reaches])
    own = cut.layout.labels(anchors)
    inside = np.zeros(steps.shape[:2])
    for width in 0.5 ** np.arange(1, _BISECTIONS + 1):
        inside += width * (cut.layout.labels(anchors + (inside + width)[..., None] * steps) == own)
    return inside.sum(axis=0) + width


def corrected(cut: CutBlock, pieces: np.ndarray, inner: InnerSides, shapes: Interfaces, beta: Tensors) -> Tensors:
    """beta in these pieces, given their inner sides."""
    means = np.append(np.broadcast_to(beta.mean(), len(pieces)), 0)  # the last is for walls
    own = means[inner.pieces]
    beyond = means[inner.beyond]
    is_stark = np.maximum(own, beyond) > _CONTRAST * np.minimum(own, beyond)
    is_apart = np.bincount(inner.pieces, shapes.areas * is_stark) > 0.8 * np.bincount(inner.pieces, shapes.areas)
    largest = best_of_each(inner.pieces, -shapes.areas)
    rows = inner.pieces[largest]
    shapes = shapes[largest]
    is_curved = np.linalg.norm(shapes.normals[:, 0], axis=1) < (1 - 1e-9) * shapes.areas
    is_layer = (cut.thicknesses[pieces[rows]] < THIN) & is_apart[rows] & is_curved
    is_layer &= pieces[rows] >= cut.faceted_count
    is_layer &= cut.kinds[cut.pieces.cells[pieces[rows]]] != CURVED
    if not is_layer.any():
        return beta
    rows = rows[is_layer]
    normals = shapes.directions[is_layer]
    reaches = _MOST * cut.mesh.typical_size * cut.thicknesses[pieces[rows], None] * normals
    q = _MOST * _true_thicknesses(cut, pieces[rows], reaches)
    q[(q > 0.99 * _MOST) | (q < 1 / _MOST)] = 1
    full = beta.full() * np.ones(len(pieces))
    beta_n = times(full[:, :, rows], normals.T)
    across = beta_n[:, None] * beta_n / along(full[:, :, rows], normals.T)
    full[:, :, rows] = q * (full[:, :, rows] - across) + across / q
    return Tensors.of(full)


def bounded(
    cut: CutBlock,
    pieces: np.ndarray,
    inner: InnerSides,
    shapes: Interfaces,
    part: Part,
    rows: np.ndarray,
    points: np.ndarray,
) -> np.ndarray:
    """u at points in these rows. A thin layer may truly lie beside its piece, where its steep function is far off.

    There u is bounded by the functions of the pieces on its two sides.
    """
    u = part.u_at(rows, points[None])[0]
    goes_on = (inner.beyond != NONE) & ~part.given.inner.is_contact & ~part.given.inner.has_jump
    inner = inner[goes_on]
    shapes = shapes[goes_on]
    volumes = part.batch.volumes / cut.mesh.typical_size
    is_layer = (thicknesses_of(volumes, inner.pieces, shapes.areas, shapes.normals[:, 0]) < THIN) & (
        part.sources() == 0
    )
    inner = inner[is_layer[inner.pieces]]
    inner = inner[np.argsort(inner.pieces, kind="stable")]
    at, sides = matching(inner.pieces, rows)
    if not len(at):
        return u
    beside = part.u_at(inner.beyond[sides], points[None, at])[0]
    firsts = np.flatnonzero(np.diff(at, prepend=-1))
    at = at[firsts]
    spreads = cut.pieces.spreads[pieces[rows[at]]]
    is_far = np.abs(np.linalg.solve(spreads, (points[at] - part.batch.origins(rows[at]))[..., None])) > _WITHIN
    clipped = np.clip(u[at], np.minimum.reduceat(beside, firsts), np.maximum.reduceat(beside, firsts))
    u[at] = np.where(is_far.any(axis=(1, 2)), clipped, u[at])
    return u
