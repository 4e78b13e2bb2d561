"""The distance to a surface of triangles."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from iwg_par.arrays.points import dots, lengths
from iwg_par.shapes.solids.triangles import centres_of

_IN_A_LEAF = 4
_MOST_PAIRS = 1 << 16


def _to_triangles(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """From each point to its own triangle (n, 3 corners, 3)."""
    arms = points[:, None] - corners
    sides = corners[:, [1, 2, 0]] - corners
    along = (dots(arms, sides) / np.maximum(dots(sides, sides), 1e-300)).clip(0, 1)
    to_rim = lengths(arms - along[..., None] * sides).min(axis=1)
    normals = np.cross(sides[:, 0], sides[:, 1])
    is_above = (dots(np.cross(sides, arms), normals[:, None]) > 0).all(axis=1)
    return np.where(is_above, np.abs(dots(arms[:, 0], normals)) / np.maximum(lengths(normals), 1e-300), to_rim)


class Distances:
    """Searches a binary tree of boxes, in which node k of a level has the children 2 k and 2 k + 1 in the next."""

    def __init__(self, points: np.ndarray, triangles: np.ndarray) -> None:
        self._points = points
        self._triangles = triangles
        self._centres = cKDTree(centres_of(points, triangles), leafsize=_IN_A_LEAF)
        depth = ((len(triangles) - 1) // _IN_A_LEAF).bit_length()
        count = _IN_A_LEAF << depth
        self._leaves = self._centres.indices[np.arange(count) * len(triangles) // count].reshape(-1, _IN_A_LEAF)
        corners = points[triangles[self._leaves]]
        self._boxes = [(corners.min(axis=(1, 2)), corners.max(axis=(1, 2)))]
        for _ in range(depth):
            low, high = self._boxes[0]
            self._boxes.insert(0, (np.minimum(low[::2], low[1::2]), np.maximum(high[::2], high[1::2])))

    def _to(self, points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
        return _to_triangles(points, self._points[self._triangles[triangles]])

    def __call__(self, points: np.ndarray) -> np.ndarray:
        least = self._to(points, self._centres.query(points, eps=0.1)[1])
        waiting = [(0, np.arange(len(points)), np.zeros(len(points), dtype=int))]
        while waiting:
            level, rows, nodes = waiting.pop()
            if len(rows) > _MOST_PAIRS:
                waiting += [(level, rows[k::2], nodes[k::2]) for k in (0, 1)]
                continue
            own = points.take(rows, axis=0)
            low, high = (corner.take(nodes, axis=0) for corner in self._boxes[level])
            is_near = lengths(np.clip(own, low, high) - own) < least.take(rows) * (1 - 1e-12)
            rows = rows[is_near]
            nodes = nodes[is_near]
            if level + 1 < len(self._boxes):
                waiting.append((level + 1, np.repeat(rows, 2), (2 * nodes[:, None] + [0, 1]).ravel()))
                continue
            for triangles in self._leaves[nodes].T:
                np.minimum.at(least, rows, self._to(points[rows], triangles))
        return least
