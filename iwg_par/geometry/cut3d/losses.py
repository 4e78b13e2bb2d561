"""How much of a body flat triangles lose, where they stand for a curved surface."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.ragged import matching
from iwg_par.geometry.cut3d.cutter import Cutter
from iwg_par.geometry.cut3d.solids import Cut

_DISTANCES = np.array([1e-7, *0.5 ** np.arange(9, 0, -1)])  # in cells
_MEAN_DEPTH = 0.55  # of the first of those that reaches the surface from a triangle's centre
_AT_A_TIME = 1 << 14


def lost_volumes(cutter: Cutter, cut: Cut) -> np.ndarray:
    """For each piece, the volume between its triangles and the true surfaces, in the cutter's cells."""
    grid, pieces = cutter.grid, cut.interfaces.pieces
    size = grid.steps.min()
    losses = np.zeros(len(cut.interfaces))
    chosen = np.flatnonzero(np.isin(cut.solids.cells[pieces[:, 0]], cutter.cells)[cut.on_interfaces.owners])
    for start in range(0, len(chosen), _AT_A_TIME):
        triangles = cut.on_interfaces[chosen[start : start + _AT_A_TIME]]
        cells, corners = cut.solids.cells[pieces[triangles.owners, 0]], triangles.points.astype(float)
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2
        areas = np.linalg.norm(normals, axis=1)
        rows, pairs = matching(cutter.cells, cells)
        centres = (grid.positions(grid.indices(cells)) + corners.mean(axis=1))[rows]
        reaches = (size * normals / np.maximum(areas, 1e-300)[:, None])[rows]
        ids = cutter.ids[pairs]
        is_negative = cutter.surfaces.values(ids, centres) < 0
        depths = np.zeros(len(triangles))
        is_open = np.ones(len(triangles), dtype=bool)
        for distance in _DISTANCES:
            own = np.flatnonzero(is_open[rows])
            beside = cutter.surfaces.values(
                ids[own], centres[own] + np.multiply.outer([distance, -distance], reaches[own])
            )
            reached = rows[own[((beside < 0) != is_negative[own]).any(axis=0)]]
            depths[reached] = _MEAN_DEPTH * distance * size
            is_open[reached] = False
        losses += np.bincount(triangles.owners, depths * areas, len(losses))
    return np.bincount(pieces.ravel(), np.repeat(losses, 2), len(cut.solids))
