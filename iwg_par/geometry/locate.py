"""Find the polygons that hold given points."""

from __future__ import annotations

import numpy as np

from iwg_par.polygons import Polygons, rounding
from iwg_par.ragged import offsets_of, ranges, row_of_entry

_ON_THE_RIM = 1e-8  # of a polygon's diameter
_PAIRS_AT_A_TIME = 200_000


class PointIndex:
    """Points sorted into a grid of bins, so that each polygon meets only those in its bounding box."""

    def __init__(self, points: np.ndarray) -> None:
        self.points = points
        self._count = int(np.sqrt(len(points))) + 1
        self._limits = [(axis.min(initial=np.inf), axis.max(initial=-np.inf)) for axis in (points.real, points.imag)]
        column, row = self._bins(points)
        keys = row * self._count + column
        self._order = np.argsort(keys, kind="stable")
        self._starts = offsets_of(np.bincount(keys, minlength=self._count**2))

    def _bins(self, points: np.ndarray) -> list[np.ndarray]:
        return [
            np.clip((axis - low) / (high - low or 1) * self._count, 0, self._count - 1).astype(int)
            for axis, (low, high) in zip((points.real, points.imag), self._limits, strict=True)
        ]

    def matches(self, polygons: Polygons) -> tuple[np.ndarray, np.ndarray]:
        """All pairs (point, polygon). A point on a shared side or corner matches each polygon there."""
        margins = _ON_THE_RIM * polygons.diameters + rounding(np.abs(polygons.origins))
        low, high = polygons.bounds[0] - margins * (1 + 1j), polygons.bounds[1] + margins * (1 + 1j)
        (left, right), (bottom, top) = self._limits
        rows = np.flatnonzero((high.real >= left) & (low.real <= right) & (high.imag >= bottom) & (low.imag <= top))
        (first_column, first_row), (last_column, last_row) = self._bins(low[rows]), self._bins(high[rows])
        strip = row_of_entry(offsets_of(last_row - first_row + 1))
        strip_keys = ranges(first_row, last_row - first_row + 1) * self._count
        starts = self._starts[strip_keys + first_column[strip]]
        counts = self._starts[strip_keys + last_column[strip] + 1] - starts
        cuts = np.flatnonzero(np.diff(np.cumsum(counts) // _PAIRS_AT_A_TIME)) + 1
        found = []
        for part in np.split(np.arange(len(strip)), cuts):
            point, polygon = self._order[ranges(starts[part], counts[part])], np.repeat(rows[strip[part]], counts[part])
            above, below = self.points[point] - low[polygon], high[polygon] - self.points[point]
            boxed = (above.real >= 0) & (above.imag >= 0) & (below.real >= 0) & (below.imag >= 0)
            point, polygon = point[boxed], polygon[boxed]
            held = polygons.distances(polygon, self.points[point]) <= margins[polygon]
            found.append((point[held], polygon[held]))
        return np.concatenate([point for point, _ in found]), np.concatenate([polygon for _, polygon in found])
