"""Find the polygons that hold given points."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.points import rounding
from iwg_par.arrays.polygons import Polygons
from iwg_par.arrays.ragged import batches, offsets_of, ranges, row_of_entry

_ON_THE_RIM = 1e-11  # of a polygon's diameter
_PAIRS_AT_A_TIME = 200_000


def rim_width(polygons: Polygons) -> np.ndarray:
    """A point within this distance lies on the polygon's rim."""
    return _ON_THE_RIM * polygons.diameters + 2 * rounding(np.abs(polygons.origins).max(axis=1))


class PointIndex:
    """Points sorted into a grid of bins, so that each polygon meets only those in its bounding box."""

    def __init__(self, points: np.ndarray) -> None:
        self.points = points
        self._count = int(np.sqrt(len(points))) + 1
        self._low, self._high = points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)
        column, row = self._bins(points)
        keys = row * self._count + column
        self._order = np.argsort(keys, kind="stable")
        self._starts = offsets_of(np.bincount(keys, minlength=self._count**2))

    def _bins(self, points: np.ndarray) -> np.ndarray:
        extent = np.where(self._high > self._low, self._high - self._low, 1)
        return np.clip((points - self._low) / extent * self._count, 0, self._count - 1).astype(int).T

    def may_meet(self, corners: np.ndarray) -> bool:
        """A cheap test that spares most batches the search for a few probes."""
        x, y = corners[..., 0], corners[..., 1]
        low, high = np.array([x.min(), y.min()]), np.array([x.max(), y.max()])
        margin = 1e-6 * (high - low).sum()
        return len(self.points) > 1000 or bool(
            ((self.points >= low - margin) & (self.points <= high + margin)).all(1).any()
        )

    def matches(self, polygons: Polygons, margins: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """All pairs of a point and a polygon that it is within the margin of, with the distance."""
        low, high = polygons.bounds[0] - margins[:, None], polygons.bounds[1] + margins[:, None]
        rows = np.flatnonzero(((high >= self._low) & (low <= self._high)).all(axis=1))
        (first_column, first_row), (last_column, last_row) = self._bins(low[rows]), self._bins(high[rows])
        strip = row_of_entry(offsets_of(last_row - first_row + 1))
        strip_keys = ranges(first_row, last_row - first_row + 1) * self._count
        starts = self._starts[strip_keys + first_column[strip]]
        counts = self._starts[strip_keys + last_column[strip] + 1] - starts
        found = []
        for part in batches(counts, _PAIRS_AT_A_TIME):
            point, polygon = self._order[ranges(starts[part], counts[part])], np.repeat(rows[strip[part]], counts[part])
            boxed = ((self.points[point] >= low[polygon]) & (self.points[point] <= high[polygon])).all(axis=1)
            point, polygon = point[boxed], polygon[boxed]
            distances = polygons.distances(polygon, self.points[point])
            held = distances <= margins[polygon]
            found.append((point[held], polygon[held], distances[held]))
        point, polygon, distances = map(np.concatenate, zip(*found, strict=True))
        return point, polygon, distances
