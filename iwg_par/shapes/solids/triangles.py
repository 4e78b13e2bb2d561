"""Surfaces of triangles: their measures, and which of them meet at each edge."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.ragged import index_type
from iwg_par.arrays.sorting import first_of_run


def area_vectors(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    first = points.take(triangles[:, 0], axis=0)
    return np.cross(points.take(triangles[:, 1], axis=0) - first, points.take(triangles[:, 2], axis=0) - first) / 2


def centres_of(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    return np.mean([points.take(column, axis=0) for column in triangles.T], axis=0)


class Edges:
    """Side 3 t + k of the triangle t runs from its corner k to the next one."""

    def __init__(self, triangles: np.ndarray) -> None:
        self.starts = triangles.ravel()
        self.ends = triangles[:, [1, 2, 0]].ravel()
        keys = np.minimum(self.starts, self.ends).astype(np.int64) << 32 | np.maximum(self.starts, self.ends)
        order = np.argsort(keys).astype(index_type(len(keys)))
        is_first = first_of_run(keys.take(order))
        firsts = np.flatnonzero(is_first)
        self.of_sides = np.empty_like(order)
        self.of_sides[order] = np.cumsum(is_first, dtype=order.dtype) - 1
        self.counts = np.diff(firsts, append=len(keys)).astype(order.dtype)  # of the sides on each edge
        self.examples = order.take(firsts)  # one side of each
        paired = firsts[self.counts == 2]
        self.twins = order.take([paired, paired + 1])  # the sides of the edges that have exactly two

    @property
    def directions(self) -> np.ndarray:
        """Of the sides: 1 from the lower point number to the higher, else -1."""
        return np.where(self.starts < self.ends, np.int8(1), np.int8(-1))

    def sides_with(self, is_wanted: np.ndarray) -> np.ndarray:
        """From a mask of the edges."""
        return np.flatnonzero(is_wanted.take(self.of_sides))
