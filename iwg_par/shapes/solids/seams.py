"""Join triangles that belong together: repeated points, points that nearly meet, and points on another's edge."""

from __future__ import annotations

import itertools

import numpy as np
from scipy.spatial import cKDTree

from iwg_par.arrays.graphs import component_labels
from iwg_par.arrays.points import dots, lengths
from iwg_par.arrays.ragged import batches, best_of_each, index_type
from iwg_par.arrays.sorting import first_of_run
from iwg_par.shapes.solids.triangles import Edges

_MIXERS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9], dtype=np.uint64)
_NARROW = 0.2  # of the edges beside it: a wider gap is a hole, and no crack


def _without_collapsed(triangles: np.ndarray) -> np.ndarray:
    a, b, c = triangles.T
    return triangles[(a != b) & (b != c) & (c != a)]


def welded(points: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With each point once, and only those of some triangle."""
    keys = np.zeros(len(points), dtype=np.uint64)
    for column, mixer in zip(points.T, _MIXERS, strict=True):
        keys = (keys ^ (column + 0.0).view(np.uint64)) * mixer
        keys ^= keys >> np.uint64(29)
    order = np.argsort(keys)
    is_new = np.logical_or.reduce([first_of_run(column.take(order)) for column in points.T])
    # Each is named after its first use, which keeps neighbours near each other in memory.
    firsts = np.empty(len(points), dtype=index_type(len(points)))
    firsts[order] = np.minimum.reduceat(order, np.flatnonzero(is_new)).take(np.cumsum(is_new) - 1)
    triangles = _without_collapsed(firsts.take(triangles))
    is_used = np.zeros(len(points), dtype=bool)
    is_used[triangles] = True
    return points[is_used], (np.cumsum(is_used, dtype=firsts.dtype) - 1).take(triangles)


def _merged(points: np.ndarray, triangles: np.ndarray, width: float, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """The triangles, with near points of open edges made one; and how far each point has moved."""
    edges = Edges(triangles)
    sides = edges.examples[edges.counts == 1]
    ends = np.concatenate([edges.starts[sides], edges.ends[sides]])
    spans = np.tile(lengths(points[edges.starts[sides]] - points[edges.ends[sides]]), 2)
    shortest = best_of_each(ends, spans)
    ends = ends[shortest]
    reaches = np.clip(_NARROW * spans[shortest], noise, width)
    distances, nearest = cKDTree(points[ends]).query(points[ends], 12, distance_upper_bound=width)
    one, column = np.nonzero(distances <= np.minimum(reaches[:, None], reaches.take(nearest, mode="clip")))
    groups = component_labels(len(ends), one, nearest[one, column])
    targets = np.arange(len(points), dtype=triangles.dtype)
    targets[ends] = ends[np.unique(groups, return_index=True)[1]][groups]
    return _without_collapsed(targets[triangles]), lengths(points - points[targets])


def _slivers(points: np.ndarray, triangles: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
    """Triangles that lead each open edge through the points that lie on it; and how far those lie from it."""
    edges = Edges(triangles)
    sides = edges.examples[edges.counts == 1]
    gaps = np.zeros(len(points))
    if not len(sides):
        return triangles[:0], gaps
    loose = np.union1d(edges.starts[sides], edges.ends[sides])
    tree = cKDTree(points[loose])
    starts = points[edges.starts[sides]]
    vectors = points[edges.ends[sides]] - starts
    middles = starts + vectors / 2
    radii = lengths(vectors) / 2
    found = []
    for rows in batches(counts := tree.query_ball_point(middles, radii, return_length=True)):
        near = loose[np.fromiter(itertools.chain(*tree.query_ball_point(middles[rows], radii[rows])), dtype=int)]
        rows = np.repeat(rows, counts[rows])
        arms = points[near] - starts[rows]
        t = dots(arms, vectors[rows]) / (2 * radii[rows]) ** 2
        apart = lengths(arms - t[:, None] * vectors[rows])
        is_on = apart < np.minimum(width, 2 * _NARROW * radii[rows] * np.minimum(t, 1 - t))
        is_on &= (triangles[sides[rows] // 3] != near[:, None]).all(axis=1)
        found.append((rows[is_on], near[is_on], t[is_on], apart[is_on]))
    rows, near, t, apart = map(np.concatenate, zip(*found, strict=True))
    best = best_of_each(near, apart)
    best = best[np.lexsort((t[best], rows[best]))]
    gaps[near[best]] = apart[best]
    own = sides[rows[best]]
    is_last = np.roll(first_of_run(own), -1)
    following = np.where(is_last, edges.ends[own], np.roll(near[best], -1))
    return np.column_stack([edges.starts[own], near[best], following]).astype(triangles.dtype), gaps


def stitched(points: np.ndarray, triangles: np.ndarray, width: float, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """Without cracks up to this width; and the crack's width at each point. Points within `noise` always merge."""
    triangles, moves = _merged(points, triangles, width, noise)
    slivers, gaps = _slivers(points, triangles, width)
    return np.concatenate([triangles, slivers]), np.maximum(moves, gaps)
