"""Find the polygons that hold given points."""

from __future__ import annotations

import numpy as np

from iwg_par.cutmesh.cut_mesh import Candidates
from iwg_par.cutmesh.polygons.batches import PolygonBatch
from iwg_par.geometry.locate import PointIndex, rim_width
from iwg_par.geometry.material_map import MaterialMap
from iwg_par.geometry.pieces import whole_cells
from iwg_par.mesh.local import LocalMesh
from iwg_par.parallel.collective import reduced

_BESIDE = 1e-8  # of a piece's diameter: a point this far outside the mesh still counts as on its boundary
_BESIDE_A_CURVE = 0.01  # and this covers the gap between a curved side and the polygon that is drawn for it


def candidates_in(number: int, batch: PolygonBatch, material_map: MaterialMap, index: PointIndex) -> Candidates:
    pieces = batch.pieces
    polygons = pieces.drawn[0]
    is_curved = np.bincount(pieces.owners, pieces.is_curved) > 0
    widths = rim_width(polygons)
    margins = widths + np.where(is_curved, _BESIDE_A_CURVE, _BESIDE) * polygons.diameters
    points, rows, distances = index.matches(polygons, margins)
    is_in_cell, is_own = np.ones((2, len(points)), dtype=bool)
    if len(near := np.flatnonzero(is_curved[rows])):  # the shapes know better than the drawing
        own = rows[near]
        at = index.points[points[near]]
        from_cell = batch.mesh.polygons(batch.cells).distances(own, at)
        is_in_cell[near] = from_cell <= _BESIDE * polygons.diameters[own] + widths[own]
        around = at + np.concatenate([np.eye(2), -np.eye(2)])[:, None] * widths[own, None]
        is_own[near] = material_map.may_hold(batch.sites(own).materials, around).any(axis=0)
    distances[(distances <= widths[rows]) | is_curved[rows] & is_own] = 0
    return Candidates(number, points[is_in_cell], rows[is_in_cell], ~is_own[is_in_cell], distances[is_in_cell])


def is_inside(mesh: LocalMesh, points: np.ndarray) -> np.ndarray:
    """Collective. For each point, whether some rank's cell holds it."""
    is_found = np.zeros(len(points))
    if len(points):
        index = PointIndex(points)
        for _, corners in mesh.chunks():
            if index.may_meet(positions := mesh.positions(corners)):
                cells = whole_cells(positions)
                is_found[index.matches(cells, rim_width(cells) + _BESIDE * cells.diameters)[0]] = 1
    return reduced(mesh.comm, is_found) > 0
