"""Polygons with straight sides, and their measures."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from iwg_par.arrays.points import as_complex, cross, dot, from_complex
from iwg_par.arrays.ragged import following, row_of_entry, row_sums, take_rows


@dataclass
class Polygons:
    """Counter-clockwise polygons, end to end. A side is named by the corner where it starts."""

    offsets: np.ndarray
    points: np.ndarray  # (corners, 2)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def owners(self) -> np.ndarray:
        """The polygon of each side."""
        return row_of_entry(self.offsets)

    @cached_property
    def ends(self) -> np.ndarray:
        return self.points.take(following(self.offsets), axis=0)

    @cached_property
    def origins(self) -> np.ndarray:
        """The first corners. Measuring from them keeps the digits of a domain that lies far from zero."""
        return self.points.take(self.offsets[:-1], axis=0)

    @cached_property
    def _fan(self) -> tuple[np.ndarray, np.ndarray]:
        """The ends of each side, seen from the origin."""
        origins = as_complex(self.origins)[self.owners]
        return as_complex(self.points) - origins, as_complex(self.ends) - origins

    @cached_property
    def areas(self) -> np.ndarray:
        return row_sums(self.offsets, cross(*self._fan)) / 2

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        if not len(self):
            return self.points, self.points
        return np.minimum.reduceat(self.points, self.offsets[:-1]), np.maximum.reduceat(self.points, self.offsets[:-1])

    @cached_property
    def diameters(self) -> np.ndarray:
        """Of the bounding boxes."""
        return np.abs(as_complex(self.bounds[1] - self.bounds[0]))

    @cached_property
    def centroids(self) -> np.ndarray:
        """For slivers, whose centroid is lost to rounding, the mean of the corners."""
        start, end = self._fan
        solid = self.areas > 1e-9 * self.diameters**2
        exact = row_sums(self.offsets, cross(start, end) * (start + end)) / np.where(solid, 6 * self.areas, 1)
        mean = row_sums(self.offsets, start) / np.diff(self.offsets)
        return self.origins + from_complex(np.where(solid, exact, mean))

    def taken(self, rows: np.ndarray) -> Polygons:
        offsets, sides = take_rows(self.offsets, rows)
        return Polygons(offsets, self.points.take(sides, axis=0))

    def distances(self, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        """From each point to its polygon: zero inside."""
        offsets, sides = take_rows(self.offsets, rows)
        at = np.repeat(as_complex(points), np.diff(offsets))
        start, end = as_complex(self.points)[sides] - at, as_complex(self.ends)[sides] - at
        passes = (start.imag > 0) != (end.imag > 0)
        inside = row_sums(offsets, 1 * (passes & ((cross(start, end) > 0) == (end.imag > 0)))) % 2 == 1
        along = end - start
        nearest = np.abs(start + np.clip(-dot(start, along) / np.maximum(dot(along, along), 1e-300), 0, 1) * along)
        return np.where(inside, 0, np.minimum.reduceat(nearest, offsets[:-1])) if len(rows) else nearest

    def widths(self, rows: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The extent of each polygon along a unit vector."""
        offsets, sides = take_rows(self.offsets, rows)
        along = dot(self._fan[0][sides], np.repeat(as_complex(directions), np.diff(offsets)))
        return np.maximum.reduceat(along, offsets[:-1]) - np.minimum.reduceat(along, offsets[:-1])
