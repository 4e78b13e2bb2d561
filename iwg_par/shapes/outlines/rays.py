"""Which points are inside closed curves, by counting crossings along horizontal lines."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from iwg_par.arrays.ragged import batches, ranges
from iwg_par.arrays.sorting import first_of_run
from iwg_par.shapes.search.primitives import Segments


def _crossings(sides: Segments, heights: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The side, line and x of each crossing with the lines at these sorted heights. Upper ends do not count."""
    first = np.searchsorted(heights, sides.low[:, 1])
    counts = np.searchsorted(heights, sides.high[:, 1]) - first
    for batch in batches(counts):
        side, line = np.repeat(batch, counts[batch]), ranges(first[batch], counts[batch])
        start_x, start_y, tangent_x, tangent_y, _ = sides.table.take(side, axis=0).T
        yield side, line, start_x + (heights[line] - start_y) * tangent_x / tangent_y


def winding(sides: Segments, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """How often the curves run anticlockwise around each point. Points at the same height share the work."""
    order = np.lexsort((x, y))
    points = y[order] + 1j * x[order]  # complex numbers sort by real part first
    heights = points.real[first_of_run(points.real)]
    downward = np.sign(sides.start[:, 1] - sides.end[:, 1])
    steps = np.zeros(len(x) + 1)
    for side, line, crossing in _crossings(sides, heights):
        steps += np.bincount(np.searchsorted(points, heights[line] + 1j * crossing), downward[side], len(steps))
    turns = np.empty(len(x), dtype=int)
    turns[order] = np.cumsum(steps[:-1])  # each line's crossings cancel, so none carries over
    return turns


def enclosed(sides: Segments, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Whether each point is inside an odd number of curves."""
    return winding(sides, x, y) % 2 == 1
