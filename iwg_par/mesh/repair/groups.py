"""Carry the lines of an edge group over to the edges of the repaired mesh."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.points import as_complex
from iwg_par.mesh.polygons import PolygonMesh
from iwg_par.mesh.repair.arrays import LARGEST_COORDINATE
from iwg_par.mesh.repair.edges import Edges, edge_keys
from iwg_par.mesh.repair.search import points_in_discs
from iwg_par.mesh.repair.segments import along_and_across
from iwg_par.mesh.repair.tolerance import Tolerance, allowed_distance


def edges_along(
    mesh: PolygonMesh, edges: Edges, tolerance: Tolerance, lines: np.ndarray, positions: np.ndarray
) -> np.ndarray:
    """The mesh edges that the lines cover.

    `lines` (n, 2) has the mesh points at their ends, or -1 for a point that no cell uses; `positions` (n, 2, 2) has
    the coordinates of those ends.
    """
    point_count = len(mesh.points)
    attached = np.all(lines >= 0, axis=1)
    keys = edge_keys(lines[:, 0], lines[:, 1], point_count)
    is_edge = attached & edges.include(keys)
    ends = as_complex(np.where((lines >= 0)[..., None], mesh.points[lines], positions))
    searched = ~is_edge & np.all(np.abs(positions) <= LARGEST_COORDINATE, axis=(1, 2)) & (ends[:, 0] != ends[:, 1])
    keys = keys[is_edge]
    if searched.any():
        parts = _parts(mesh, tolerance, ends[searched, 0], ends[searched, 1])
        keys = np.concatenate([keys, parts[edges.include(parts)]])
    return np.column_stack(np.divmod(np.unique(keys), point_count))


def _parts(mesh: PolygonMesh, tolerance: Tolerance, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The keys of the pairs of mesh points that follow each other on one of the lines."""
    points, lengths = as_complex(mesh.points), np.abs(ends - starts)
    lines, nodes = points_in_discs(points, (starts + ends) / 2, 0.6 * lengths)
    along, across = along_and_across(points[nodes], starts[lines], ends[lines])
    # The ends of a line may be rounded more coarsely than a point between them.
    rounding = np.zeros(len(starts))
    np.maximum.at(rounding, lines, tolerance.point_rounding[nodes])
    allowed = allowed_distance(tolerance.point_size[nodes], tolerance.point_thickness[nodes], rounding[lines])
    on_line = np.flatnonzero((across <= allowed) & (along >= -allowed) & (along <= lengths[lines] + allowed))
    in_order = on_line[np.lexsort((along[on_line], lines[on_line]))]
    lines, nodes = lines[in_order], nodes[in_order]
    return edge_keys(nodes[:-1], nodes[1:], len(points))[lines[:-1] == lines[1:]]
