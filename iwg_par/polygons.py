"""Tolerances, and the measures of polygons."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from iwg_par.ragged import following, row_of_entry, row_sums, take_rows

_SNAP = 1e-12


def rounding(magnitude: Any) -> Any:
    """How far a few operations can move a coordinate of this size."""
    return 8 * np.finfo(float).eps * magnitude


def snap_distance(size: Any, position: Any) -> Any:
    """Within this distance an interface counts as lying on a vertex or an edge of the given size."""
    return _SNAP * size + rounding(abs(position) + size)


def cross(a: Any, b: Any) -> Any:
    return a.real * b.imag - a.imag * b.real


def dot(a: Any, b: Any) -> Any:
    return a.real * b.real + a.imag * b.imag


def position_text(x: float, y: float) -> str:
    return f"({x:.9g}, {y:.9g})"


@dataclass
class Polygons:
    """Counter-clockwise polygons, end to end. A side is named by the corner where it starts."""

    offsets: np.ndarray
    points: np.ndarray

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def owners(self) -> np.ndarray:
        """The polygon of each side."""
        return row_of_entry(self.offsets)

    @cached_property
    def ends(self) -> np.ndarray:
        return self.points[following(self.offsets)]

    @cached_property
    def origins(self) -> np.ndarray:
        """The first corners. Measuring from them keeps the digits of a domain that lies far from zero."""
        return self.points[self.offsets[:-1]]

    @cached_property
    def fan(self) -> tuple[np.ndarray, np.ndarray]:
        """The ends of each side, seen from the origin."""
        origins = self.origins[self.owners]
        return self.points - origins, self.ends - origins

    @cached_property
    def areas(self) -> np.ndarray:
        return row_sums(self.offsets, cross(*self.fan)) / 2

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        if not len(self):
            return self.points, self.points
        low, high = (
            extreme.reduceat(self.points.real, self.offsets[:-1])
            + 1j * extreme.reduceat(self.points.imag, self.offsets[:-1])
            for extreme in (np.minimum, np.maximum)
        )
        return low, high

    @cached_property
    def diameters(self) -> np.ndarray:
        """Of the bounding boxes."""
        return np.abs(self.bounds[1] - self.bounds[0])

    @cached_property
    def centroids(self) -> np.ndarray:
        """For slivers, whose centroid is lost to rounding, the mean of the corners."""
        start, end = self.fan
        solid = self.areas > 1e-9 * self.diameters**2
        exact = row_sums(self.offsets, cross(start, end) * (start + end)) / np.where(solid, 6 * self.areas, 1)
        return self.origins + np.where(solid, exact, row_sums(self.offsets, start) / np.diff(self.offsets))

    def taken(self, rows: np.ndarray) -> Polygons:
        offsets, sides = take_rows(self.offsets, rows)
        return Polygons(offsets, self.points[sides])

    def distances(self, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        """From each point to its polygon: zero inside."""
        offsets, sides = take_rows(self.offsets, rows)
        at = np.repeat(points, np.diff(offsets))
        start, end = self.points[sides] - at, self.ends[sides] - at
        passes = (start.imag > 0) != (end.imag > 0)
        inside = row_sums(offsets, 1 * (passes & ((cross(start, end) > 0) == (end.imag > 0)))) % 2 == 1
        along = end - start
        nearest = np.abs(start + np.clip(-dot(start, along) / dot(along, along), 0, 1) * along)
        return np.where(inside, 0, np.minimum.reduceat(nearest, offsets[:-1])) if len(rows) else nearest
