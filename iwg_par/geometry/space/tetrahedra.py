"""Cells as tetrahedra, which are split at points on their edges."""

from __future__ import annotations

import itertools

import numpy as np

from iwg_par.geometry.space.surfaces import CORNERS

EDGES = np.array(list(itertools.combinations(range(4), 2)))
FACES = np.array([(1, 2, 3), (0, 3, 2), (0, 1, 3), (0, 2, 1)])  # each turns around its outward normal
_IS_AT = (EDGES[None] == np.arange(4)[:, None, None]).any(axis=2)  # whether an edge ends at a corner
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
        self.on_faces = np.tile((1 << (2 * np.arange(3) + CORNERS)).sum(axis=1), count)  # bit 2 axis + end
        self.corners = (8 * np.arange(count)[:, None, None] + _FIVE[parities]).reshape(-1, 4)
        self.sides = np.zeros(len(self.corners), dtype=np.int64)  # bit k: on the negative side of its cell's surface k

    def edges(self, is_wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From a mask (tetrahedra, 6), to the points (2, edges), and each wanted edge's number in place of the mask."""
        one, other = (self.corners[:, column][is_wanted] for column in EDGES.T)
        keys, inverse = np.unique(np.minimum(one, other) << 32 | np.maximum(one, other), return_inverse=True)
        numbers = np.full(is_wanted.shape, -1)
        numbers[is_wanted] = inverse
        return np.array([keys >> 32, keys & 0xFFFFFFFF]), numbers

    def split(self, ends: np.ndarray, numbers: np.ndarray, fractions: np.ndarray) -> None:
        """At these fractions of the `edges`; NaN leaves one whole. The new points come last."""
        real = np.flatnonzero(~np.isnan(fractions))
        vectors = self.points[ends[1, real]] - self.points[ends[0, real]]
        order = np.argsort(np.square(vectors @ _METRIC).sum(axis=1))
        real, added = real[order], np.full(len(fractions) + 1, -1)
        added[real] = len(self.points) + np.arange(len(real))
        one, other = ends[:, real]
        self.points = np.concatenate([self.points, self.points[one] + fractions[real, None] * vectors[order]])
        self.cells = np.concatenate([self.cells, self.cells[one]])
        self.on_faces = np.concatenate([self.on_faces, self.on_faces[one] & self.on_faces[other]])

        corners, sides, waiting, done = self.corners, self.sides, added[numbers], []
        while len(corners):
            edge = waiting.argmax(axis=1)
            point = waiting[np.arange(len(edge)), edge]
            done.append((corners[point < 0], sides[point < 0]))
            rows = np.tile(np.flatnonzero(point >= 0), 2)
            replaced = EDGES[edge[rows[: len(rows) // 2]]].T.ravel()
            corners, sides, waiting = corners.take(rows, axis=0), sides[rows], waiting.take(rows, axis=0)
            corners[np.arange(len(rows)), replaced] = point[rows]
            np.putmask(waiting, _IS_AT.take(replaced, axis=0), -1)
        self.corners, self.sides = map(np.concatenate, zip(*done, strict=True))

    def triangles(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The points (3, faces) of all tetrahedra's faces; each one's cell face, or -1; and the pairs that coincide."""
        points = np.ascontiguousarray(self.corners.T)[FACES.T].reshape(3, -1)
        masks = np.bitwise_and.reduce(self.on_faces[points], axis=0)
        inner = np.flatnonzero(masks == 0)
        a, b, c = points[:, inner]
        low, high = np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)
        order = inner[np.argsort(low << 42 | (a + b + c - low - high) << 21 | high)]
        return points, np.frexp(np.arange(64))[1][masks] - 1, order.reshape(-1, 2).T
