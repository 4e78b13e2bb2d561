"""Which points are inside closed curves, by counting crossings along horizontal lines."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_matrix

from iwg_par.ragged import ranges
from iwg_par.shapes.arrays import batches, first_of_run
from iwg_par.shapes.search.primitives import Segments


def _crossings(sides: Segments, heights: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The side, line and x of each crossing with the lines at these sorted heights. Upper ends do not count."""
    first = np.searchsorted(heights, sides.low[:, 1])
    counts = np.searchsorted(heights, sides.high[:, 1]) - first
    for batch in batches(counts):
        side, line = np.repeat(batch, counts[batch]), ranges(first[batch], counts[batch])
        start_x, start_y, tangent_x, tangent_y, _ = sides.table.take(side, axis=0).T
        yield side, line, start_x + (heights[line] - start_y) * tangent_x / tangent_y


def enclosed(sides: Segments, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Whether each point is inside an odd number of curves. Points at the same height share the work."""
    order = np.lexsort((x, y))
    points = y[order] + 1j * x[order]  # complex numbers sort by real part first
    heights = points.real[first_of_run(points.real)]
    flips = np.zeros(len(x) + 1, dtype=np.int64)
    for _, line, crossing in _crossings(sides, heights):
        flips += np.bincount(np.searchsorted(points, heights[line] + 1j * crossing), minlength=len(flips))
    inside = np.empty(len(x), dtype=bool)
    inside[order] = np.cumsum(flips[:-1]) % 2  # each line has an even number of crossings, so none carries over
    return inside


def enclosing_loops(sides: Segments, owner: np.ndarray, points: np.ndarray) -> csr_matrix:
    """A matrix of points by loops, with 1 where the loop holds the point. `owner` is sorted."""
    order = np.argsort(points[:, 1])
    loop_end = np.maximum.reduceat(sides.high[:, 0], np.flatnonzero(first_of_run(owner)))
    keys = []
    for side, line, crossing in _crossings(sides, points[order, 1]):
        point, loop = order[line], owner[side]
        counted = (crossing < points[point, 0]) & (points[point, 0] <= loop_end[loop])
        keys.append(point[counted] * len(loop_end) + loop[counted])
    pairs, counts = np.unique(np.concatenate(keys), return_counts=True)
    odd = pairs[counts % 2 == 1]
    return csr_matrix((np.ones(len(odd)), np.divmod(odd, len(loop_end))), shape=(len(points), len(loop_end)))
