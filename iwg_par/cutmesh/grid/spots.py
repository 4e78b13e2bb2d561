"""Where a comparison is asked whether it selects a side. The centre of a side that is not convex may lie beside it.

A spot is a pair of points (2, 3). Comparisons with a curved border are asked at the second, and the rest at the first.
"""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.points import dots
from iwg_par.arrays.ragged import best_of_each
from iwg_par.cutmesh.grid.cutting import CutBlock
from iwg_par.cutmesh.grid.facets import Facets, corners_of
from iwg_par.cutmesh.grid.surface import on_faces
from iwg_par.geometry.cut3d.curved.pairing import CHORDS, CURVED
from iwg_par.geometry.cut3d.solids import Triangles

_SINGLE = 1e-6  # of a cell: how far single precision moves the triangles of an interface


def _largest(triangles: Triangles) -> Triangles:
    """Of each owner."""
    a, b = (triangles.points[:, k] - triangles.points[:, 0] for k in (1, 2))
    return triangles[best_of_each(triangles.owners, dots(a, b) ** 2 - dots(a, a) * dots(b, b))]


def on_facets(cut: CutBlock, facets: Facets, outlines: Triangles, rows: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """Of these facets, as these regions have them."""
    block = cut.mesh
    own = facets[rows]
    spots = np.repeat(own.positions(block)[:, None], 2, axis=1)
    at = np.flatnonzero(regions >= block.cell_count)
    pieces = regions[at] - block.cell_count
    kinds = cut.kinds[cut.pieces.cells[pieces]]
    spots[at[kinds == CURVED], 1] = cut.piece_anchors[pieces[kinds == CURVED]]
    largest = _largest(outlines)
    at = at[((kinds == CHORDS) | (pieces < cut.faceted_count)) & np.isin(rows[at], largest.owners)]
    places = largest.points[np.searchsorted(largest.owners, rows[at])].mean(axis=1, keepdims=True)
    spots[at] = on_faces(block, corners_of(block, own.faces[at]), own.axes[at], places)
    return spots


def on_interfaces(cut: CutBlock) -> np.ndarray:
    shapes = cut.interfaces
    largest = _largest(cut.on_interfaces)
    centres = shapes.centres.copy()
    normals = shapes.directions[largest.owners]
    points = largest.points.mean(axis=1, dtype=float)
    heights = dots(points - centres[largest.owners], normals)
    centres[largest.owners] = (
        points - normals * (heights * (np.abs(heights) < _SINGLE * cut.mesh.typical_size))[:, None]
    )
    return np.repeat((cut.origins(shapes.pieces[:, 0]) + centres)[:, None], 2, axis=1)
