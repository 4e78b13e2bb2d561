"""A level set from values at the vertices, by mean value coordinates: linear on edges, and exact for linear data."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from iwg_par.arrays.points import as_complex, cross, dot
from iwg_par.arrays.polygons import Polygons
from iwg_par.arrays.ragged import following, preceding, row_of_entry, row_sums, take_rows

_CANDIDATES = (1, 8, 64, 4096)  # the nearest cell centres to try, in turn


class VertexInterpolant:
    """Defined on the given cells; elsewhere it takes the value of the cell with the nearest centre."""

    def __init__(self, cells: Polygons, corner_values: np.ndarray) -> None:
        self.cells, self.corner_values = cells, corner_values
        centres = row_sums(cells.offsets, cells.points) / np.diff(cells.offsets)[:, None]
        self._tree = cKDTree(centres, balanced_tree=False)
        self._reach = cells.diameters.max(initial=0)

    def _cells_of(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        result, located = np.zeros(len(points), dtype=int), np.zeros(len(points), dtype=bool)
        todo = np.arange(len(points))
        for count in _CANDIDATES:
            if not len(todo):
                break
            count = min(count, len(self.cells))
            apart, nearest = self._tree.query(points[todo], count)
            apart, nearest = apart.reshape(-1, count), nearest.reshape(-1, count)
            gaps = self.cells.distances(nearest.ravel(), np.repeat(points[todo], count, axis=0)).reshape(-1, count)
            result[todo] = nearest[np.arange(len(todo)), gaps.argmin(axis=1)]
            located[todo] = gaps.min(axis=1) <= 1e-9 * self.cells.diameters[result[todo]]
            todo = todo[~located[todo] & (apart[:, -1] <= self._reach)]
        return result, located

    def __call__(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        points = np.column_stack([x.ravel(), y.ravel()])
        if not len(points):
            return np.zeros(x.shape)
        cells, located = self._cells_of(points)
        offsets, corners = take_rows(self.cells.offsets, cells)
        row, ahead = row_of_entry(offsets), following(offsets)
        values, spokes = self.corner_values[corners], as_complex(self.cells.points[corners] - points[row])
        radii = np.abs(spokes)
        sine, cosine, product = cross(spokes, spokes[ahead]), dot(spokes, spokes[ahead]), radii * radii[ahead]
        with np.errstate(all="ignore"):
            half_tangents = np.where(cosine > 0, sine / (product + cosine), (product - cosine) / sine)
            weights = (half_tangents + half_tangents[preceding(offsets)]) / radii
            result = row_sums(offsets, weights * values) / row_sums(offsets, weights)
        on_side = np.flatnonzero((np.abs(sine) <= 1e-15 * product) & (cosine <= 0))
        near, far = radii[on_side], radii[ahead[on_side]]
        result[row[on_side]] = (far * values[on_side] + near * values[ahead[on_side]]) / (near + far)
        return np.where(located, result, row_sums(offsets, values) / np.diff(offsets)).reshape(x.shape)
