"""Cells as tetrahedra, which are split at points on their edges."""

from __future__ import annotations

import itertools

import numpy as np

from iwg_par.geometry.cut3d.surfaces import CORNERS

EDGES = np.array(list(itertools.combinations(range(4), 2)))
FACES = np.array([(1, 2, 3), (0, 3, 2), (0, 1, 3), (0, 2, 1)])  # each turns around its outward normal
_AVOIDS = (EDGES[:, :, None] != np.arange(4)).all(axis=1).astype(np.int32)  # whether an edge has no end at a corner
_FACE_OF_MASK = np.frexp(np.arange(64))[1] - 1
# Edges are split in the order of a length that no two in a triangle share. It depends on nothing but the edge, so
# that two cells divide their common face alike.
_METRIC = np.array([[1.0, 0.0137, 0.0291], [0.0, 1.0419, 0.0173], [0.0, 0.0, 0.9623]])


def _five(parity: int) -> np.ndarray:
    """One in the middle, and one at each of the other four corners. Neighbouring cells are mirror images."""
    middle = np.flatnonzero(CORNERS.sum(axis=1) % 2 == parity)
    rows = np.array([middle, *([other, other ^ 1, other ^ 2, other ^ 4] for other in middle ^ 1)])
    is_turned = np.linalg.det(CORNERS[rows[:, 1:]] - CORNERS[rows[:, :1]]) < 0
    return np.where(is_turned[:, None], rows[:, [1, 0, 2, 3]], rows)


_FIVE = np.array([_five(0), _five(1)])


class Tetrahedra:
    """Each cell has points of its own, in the unit cube. All tetrahedra are positively oriented."""

    def __init__(self, parities: np.ndarray) -> None:
        count = len(parities)
        self.points, self.cells = np.tile(CORNERS * 1.0, (count, 1)), np.repeat(np.arange(count), 8)
        self.on_faces = np.tile(
            (1 << (2 * np.arange(3) + CORNERS)).sum(axis=1, dtype=np.uint8), count
        )  # bit 2 axis + end
        self.corners = (8 * np.arange(count)[:, None, None] + _FIVE[parities]).reshape(-1, 4)
        self.sides = np.zeros(len(self.corners), dtype=np.int64)  # bit k: on the negative side of its cell's surface k

    def edges(self, is_wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From a mask (tetrahedra, 6), to the points (2, edges), and each wanted edge's number in place of the mask."""
        places = np.flatnonzero(is_wanted)
        rows = places // 6
        one, other = (self.corners.take(4 * rows + column.take(places - 6 * rows)) for column in EDGES.T)
        keys, inverse = np.unique(np.minimum(one, other) << 32 | np.maximum(one, other), return_inverse=True)
        numbers = np.full(is_wanted.shape, -1)
        numbers.put(places, inverse)
        return np.array([keys >> 32, keys & 0xFFFFFFFF]), numbers

    def split(self, ends: np.ndarray, numbers: np.ndarray, fractions: np.ndarray) -> None:
        """At these fractions of the `edges`; NaN leaves one whole. The new points come last."""
        real = np.flatnonzero(~np.isnan(fractions))
        vectors = self.points.take(ends[1, real], axis=0) - self.points.take(ends[0, real], axis=0)
        order = np.argsort(np.square(vectors @ _METRIC).sum(axis=1))
        real, added = real[order], np.full(len(fractions) + 1, -1)
        added[real] = len(self.points) + np.arange(len(real))
        one, other = ends[:, real]
        self.points = np.concatenate(
            [self.points, self.points.take(one, 0) + fractions[real, None] * vectors.take(order, 0)]
        )
        self.cells = np.concatenate([self.cells, self.cells[one]])
        self.on_faces = np.concatenate([self.on_faces, self.on_faces[one] & self.on_faces[other]])

        # Each edge's point and number in one integer, so that the greatest tells both. 0 stands for none.
        waiting = np.ascontiguousarray((added.take(numbers.T) + 1) << 3 | np.arange(6)[:, None], np.int32)
        corners, sides, done = self.corners, self.sides, []
        while len(corners):
            first = waiting.max(axis=0)
            whole, rows = np.flatnonzero(first < 8), np.flatnonzero(first >= 8)
            done.append((corners.take(whole, axis=0), sides.take(whole)))
            replaced, rows = EDGES.T.take(first.take(rows) & 7, axis=1).ravel(), np.tile(rows, 2)
            corners, sides = corners.take(rows, axis=0), sides.take(rows)
            corners.put(4 * np.arange(len(rows)) + replaced, (first.take(rows) >> 3) - 1)
            waiting = waiting.take(rows, axis=1) * _AVOIDS.take(replaced, axis=1)
        if done:
            self.corners, self.sides = map(np.concatenate, zip(*done, strict=True))

    def triangles(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The points (3, faces) of all tetrahedra's faces; each one's cell face, or -1; and the pairs that coincide."""
        points = np.ascontiguousarray(self.corners.T).take(FACES.T, axis=0).reshape(3, -1)
        masks = np.bitwise_and.reduce(self.on_faces.take(points), axis=0)
        inner = np.flatnonzero(masks == 0)
        a, b, c = points.take(inner, axis=1)
        low, high = np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)
        keys = low << 42 | (a + b + c - low - high) << 21 | high
        return points, _FACE_OF_MASK.take(masks), inner.take(np.argsort(keys)).reshape(-1, 2).T
