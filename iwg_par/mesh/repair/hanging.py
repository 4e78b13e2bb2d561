"""Make each hanging node a corner of the cell on whose side it lies."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.points import as_complex
from iwg_par.arrays.ragged import offsets_of, take_rows
from iwg_par.mesh.polygons import PolygonMesh
from iwg_par.mesh.repair.edges import Edges
from iwg_par.mesh.repair.search import close_segments
from iwg_par.mesh.repair.segments import along_and_across
from iwg_par.mesh.repair.tolerance import Tolerance, allowed_distance


def insert_hanging_nodes(mesh: PolygonMesh, edges: Edges, tolerance: Tolerance) -> PolygonMesh:
    """The mesh with the nodes inserted; itself, if it has none."""
    if len(edges.unmatched) == 0:
        return mesh
    points = as_complex(mesh.points)
    sides, nodes = np.divmod(_nodes_on_sides(points, edges, tolerance), len(points))
    cells = edges.cells[sides]
    # A cell that nearly touches itself has no hanging node there.
    _, own = take_rows(mesh.offsets, np.unique(cells))
    foreign = ~np.isin(cells * len(points) + nodes, edges.cells[own] * len(points) + mesh.corners[own])
    if not foreign.any():
        return mesh
    sides, nodes, cells = sides[foreign], nodes[foreign], cells[foreign]
    along, _ = along_and_across(points[nodes], points[edges.tails[sides]], points[edges.heads[sides]])
    order = np.lexsort((along, sides))
    offsets = mesh.offsets + offsets_of(np.bincount(cells, minlength=mesh.cell_count))
    return PolygonMesh(mesh.points, offsets, np.insert(mesh.corners, sides[order] + 1, nodes[order]))


def _nodes_on_sides(points: np.ndarray, edges: Edges, tolerance: Tolerance) -> np.ndarray:
    """side * len(points) + node, for each node inside a side. Both are found among the unmatched sides."""
    unmatched = edges.unmatched
    tails, heads, cells = edges.tails[unmatched], edges.heads[unmatched], edges.cells[unmatched]
    rounding = np.maximum(tolerance.point_rounding[tails], tolerance.point_rounding[heads])
    margins = allowed_distance(tolerance.cell_size[cells], tolerance.cell_thickness[cells], rounding)
    found = [np.zeros(0, dtype=np.int64)]
    for first, second in close_segments(points[tails], points[heads], margins):
        sides, nodes = unmatched[np.concatenate([first, second])], tails[np.concatenate([second, first])]
        inside = _is_inside(points, edges, tolerance, sides, nodes)
        found.append(sides[inside] * len(points) + nodes[inside])
    return np.unique(np.concatenate(found))


def _is_inside(
    points: np.ndarray, edges: Edges, tolerance: Tolerance, sides: np.ndarray, nodes: np.ndarray
) -> np.ndarray:
    tails, heads, cells = edges.tails[sides], edges.heads[sides], edges.cells[sides]
    along, across = along_and_across(points[nodes], points[tails], points[heads])
    lengths = np.abs(points[heads] - points[tails])
    share, rounding = along / lengths, tolerance.point_rounding
    allowed = allowed_distance(
        np.minimum(tolerance.cell_size[cells], tolerance.point_size[nodes]),
        np.minimum(tolerance.cell_thickness[cells], tolerance.point_thickness[nodes]),
        np.maximum(rounding[nodes], (1 - share) * rounding[tails] + share * rounding[heads]),
    )
    # Near an end, a node must lie along the side rather than beside it.
    return (across <= allowed) & (across < np.minimum(along, lengths - along)) & (nodes != heads)
