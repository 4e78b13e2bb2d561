"""Give thin curved layers their true conductance.

Between flat triangles, a coat's piece is too thick or too thin by a share of the order h / radius. With q the true
thickness over the piece's, beta is multiplied by q along the layer and divided by q across it.
"""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.ragged import best_of_each
from iwg_par.space.cutting import CutBlock

_THIN = 0.2  # of a cell: in a thicker layer, the error of the triangles matters no more than elsewhere
_MOST = 3  # a greater q, or a smaller 1 / q, shows a layer whose thickness varies within the piece
_CONTRAST = 3  # with less, the neighbours make up for much of what the layer lacks
_BISECTIONS = 16


def _true_thicknesses(cut: CutBlock, pieces: np.ndarray, reaches: np.ndarray) -> np.ndarray:
    """As shares of the vectors `reaches`, measured both ways from the pieces' anchors."""
    anchors, steps = cut.piece_anchors[pieces], np.array([reaches, -reaches])
    own, inside = cut.layout.labels(anchors), np.zeros(steps.shape[:2])
    for width in 0.5 ** np.arange(1, _BISECTIONS + 1):
        inside += width * (cut.layout.labels(anchors + (inside + width)[..., None] * steps) == own)
    return inside.sum(axis=0) + width


def correct_layers(cut: CutBlock, beta: np.ndarray) -> None:
    """In place, in beta (pieces, 3, 3)."""
    ends = cut.interfaces.pieces.ravel()
    rows = np.flatnonzero((cut.thicknesses[ends] < _THIN) & (beta[ends, 0, 0] > 0))
    own, beyond, areas = (
        np.einsum("nii->n", beta[ends[rows]]),
        np.einsum("nii->n", beta[ends[rows ^ 1]]),
        cut.interfaces.areas[rows // 2],
    )
    is_stark = np.maximum(own, beyond) > _CONTRAST * np.minimum(own, beyond)
    is_apart = np.bincount(ends[rows], areas * is_stark) > 0.8 * np.bincount(ends[rows], areas)  # on both sides
    rows = rows[best_of_each(ends[rows], -areas)]
    rows = rows[is_apart[ends[rows]]]
    sides = cut.interfaces[rows // 2]
    is_curved = np.linalg.norm(sides.normals[:, 0], axis=1) < (1 - 1e-9) * sides.areas
    pieces, normals = ends[rows[is_curved]], sides.directions[is_curved]
    if not len(pieces):
        return
    reaches = _MOST * cut.mesh.typical_size * cut.thicknesses[pieces, None] * normals
    q = _MOST * _true_thicknesses(cut, pieces, reaches)[:, None, None]
    q[(q > 0.99 * _MOST) | (q < 1 / _MOST)] = 1
    conormals = beta[pieces] @ normals[..., None]
    across = conormals * conormals.swapaxes(1, 2) / (normals[:, None] @ conormals)
    beta[pieces] = q * (beta[pieces] - across) + across / q
