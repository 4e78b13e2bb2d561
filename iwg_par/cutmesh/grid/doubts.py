"""The pieces of a grid whose shape or polynomial cannot follow a detail, and how much of their energy may be wrong.

The shares are fitted to arrays of spheres, rods and flakes, so that an effective conductivity is off by at most about
three times the sum of the doubted energies.
"""

from __future__ import annotations

import numpy as np

from iwg_par.cutmesh.cut_mesh import Doubts
from iwg_par.geometry.cut3d.curved.cutter import CurvedCutter
from iwg_par.geometry.cut3d.curved.pairing import CHORDS
from iwg_par.geometry.cut3d.losses import lost_volumes
from iwg_par.geometry.cut3d.solids import Cut

STARK = 3  # at a lower contrast, a neck carries little more than its surroundings
_IN_NECKS = 0.5  # over the order
_AROUND_BODIES = 0.2  # of area x radius: the volume around a body within a cell in which u is wrong
_AT_RIMS = 0.3  # of the penalties
_LAYER = 0.2  # of a cell: what a smaller piece loses is measured against this, since a layer's beta makes up for it


def _around_thin_bodies(cut: Cut, is_curved: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """For each piece, a volume. It is all there up to a radius of half a cell, and gone at one cell."""
    curvatures = cut.interfaces.curvatures()[0] * is_curved[cut.interfaces.pieces[:, 0]]
    rows = np.flatnonzero(curvatures * steps.max() > 1)
    shapes = cut.interfaces[rows]
    radii = 1 / curvatures[rows]
    in_cells = radii * np.linalg.norm(shapes.directions / steps, axis=1)
    is_first_convex = np.einsum("nik,nki->n", shapes.spreads, shapes.normals[:, 1:]) > 0
    volumes = _AROUND_BODIES * shapes.areas * radii * np.clip(2 - 2 * in_cells, 0, 1)
    return np.bincount(np.where(is_first_convex, *shapes.pieces.T[::-1]), volumes, len(cut.solids))


def doubts_of(
    cutter: CurvedCutter, cut: Cut, kinds: np.ndarray, is_curved: np.ndarray, contrast: float, faceted_count: int
) -> Doubts:
    """`contrast` is the greatest of the problem; infinite with a contact. The first pieces are those of solids."""
    pieces = cut.solids
    steps = cutter.grid.steps

    def among(cells: list[np.ndarray]) -> np.ndarray:
        return np.isin(pieces.cells, np.concatenate([pieces.cells[:0], *cells]))

    starkness = max(1 - np.sqrt(STARK / contrast), 0)
    shares = starkness * _IN_NECKS / cutter.order * among(cutter.findings.necks)
    around = _around_thin_bodies(cut, is_curved, steps)
    shares += (1 - 1 / contrast) ** 2 * np.minimum(around / pieces.volumes, 1)
    others = pieces.cells[faceted_count:]  # the triangles of a solid are no chords
    if len(flat := others[kinds[others] == CHORDS]):
        losses = lost_volumes(cutter.flat(flat), cut)
        shares += np.minimum(losses / np.maximum(pieces.volumes, _LAYER * steps.prod()), 1)
    of_penalties = _AT_RIMS * among(cutter.findings.rims)
    rows = np.flatnonzero(shares + of_penalties)
    return Doubts(rows, shares[rows], of_penalties[rows])
