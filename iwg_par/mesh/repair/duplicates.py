"""Merge points that are in the same place."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.graphs import component_labels
from iwg_par.arrays.points import as_complex
from iwg_par.arrays.ragged import following, offsets_of, row_sums
from iwg_par.mesh.polygons import PolygonMesh
from iwg_par.mesh.repair.edges import Edges
from iwg_par.mesh.repair.messages import refusal
from iwg_par.mesh.repair.search import points_in_discs
from iwg_par.mesh.repair.tolerance import Tolerance


def merge_close_points(mesh: PolygonMesh, edges: Edges, tolerance: Tolerance) -> tuple[PolygonMesh, np.ndarray]:
    """The mesh without copies of points and collapsed sides (itself, if it has none), and each point's new index."""
    points, reach = as_complex(mesh.points), tolerance.at_points()
    short = np.abs(points[edges.heads] - points[edges.tails]) <= np.minimum(reach[edges.heads], reach[edges.tails])
    # Any other copy leaves the sides that end in it without a partner.
    exposed = np.zeros(len(points), dtype=bool)
    exposed[edges.tails[edges.unmatched]] = exposed[edges.heads[edges.unmatched]] = True
    first, second = _close_pairs(points, reach, np.flatnonzero(exposed))
    first, second = np.concatenate([first, edges.tails[short]]), np.concatenate([second, edges.heads[short]])
    if len(first) == 0:
        return mesh, np.arange(len(points))

    new_index = component_labels(len(points), first, second).astype(np.int64)
    corners = new_index[mesh.corners]
    kept = corners != corners[following(mesh.offsets)]
    counts = row_sums(mesh.offsets, kept.astype(np.int64))
    if counts.min() < 3:
        cell = int(np.argmax(counts < 3))
        raise refusal(f"cell {cell} has zero area", mesh.points[mesh.corners[mesh.offsets[cell]]])
    return PolygonMesh(_outermost(mesh.points, new_index), offsets_of(counts), corners[kept]), new_index


def _close_pairs(points: np.ndarray, reach: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if len(among) == 0:
        return among, among
    # Sorting finds exact copies faster than a tree does.
    _, firsts, copy_of = np.unique(points[among], return_index=True, return_inverse=True)
    distinct = among[firsts]
    least_reach = reach[distinct]
    np.minimum.at(least_reach, copy_of, reach[among])
    one, other = points_in_discs(points[distinct], points[distinct], least_reach)
    mutual = (one < other) & (np.abs(points[distinct[one]] - points[distinct[other]]) <= least_reach[other])
    is_copy = distinct[copy_of] != among
    return (
        np.concatenate([among[is_copy], distinct[one[mutual]]]),
        np.concatenate([distinct[copy_of[is_copy]], distinct[other[mutual]]]),
    )


def _outermost(points: np.ndarray, new_index: np.ndarray) -> np.ndarray:
    """The x and the y of each cluster that lie farthest out, so that the sides of a rectangular domain stay put."""
    clustered = points[np.argsort(new_index, kind="stable")]
    starts = offsets_of(np.bincount(new_index))[:-1]
    low, high = np.minimum.reduceat(clustered, starts), np.maximum.reduceat(clustered, starts)
    return np.where(low - low.min(axis=0) < high.max(axis=0) - high, low, high)
