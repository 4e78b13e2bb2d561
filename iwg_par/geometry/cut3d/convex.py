"""Many convex polygons, and their parts on either side of a plane."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from iwg_par.arrays.points import dots
from iwg_par.arrays.ragged import following, offsets_of, ranges

FRONT, BACK = 1, 2  # as bits; a polygon in the plane has neither
EXACT = 2e-14  # of a cell: a point this near a plane lies in it


def sums(owners: np.ndarray, rows: np.ndarray, count: int = 0) -> np.ndarray:
    return np.column_stack([np.bincount(owners, column, count) for column in rows.T])


@dataclass
class Convex:
    points: np.ndarray  # the corners of one polygon after the other
    counts: np.ndarray
    tags: np.ndarray  # a number for each polygon, which its parts inherit

    def __len__(self) -> int:
        return len(self.counts)

    @staticmethod
    def of(corners: np.ndarray, tags: np.ndarray | None = None) -> Convex:
        """From (polygons, corners, coordinates). By default the tags count them."""
        count, each, dimension = corners.shape
        return Convex(corners.reshape(-1, dimension), np.full(count, each), np.arange(count) if tags is None else tags)

    @staticmethod
    def joined(parts: Sequence[Convex]) -> Convex:
        return Convex(*(np.concatenate([getattr(one, name) for one in parts]) for name in ("points", "counts", "tags")))

    @cached_property
    def offsets(self) -> np.ndarray:
        return offsets_of(self.counts)

    def __getitem__(self, rows: np.ndarray) -> Convex:
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        counts = self.counts.take(rows)
        return Convex(self.points.take(ranges(self.offsets.take(rows), counts), axis=0), counts, self.tags.take(rows))

    def at_corners(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values, self.counts, axis=0)

    def reduced(self, operation: Any, values: np.ndarray) -> np.ndarray:
        """From the corners to the polygons."""
        return operation.reduceat(values, self.offsets[:-1], axis=0) if len(self) else values

    def means(self) -> np.ndarray:
        return self.reduced(np.add, self.points) / self.counts[:, None]

    def heights(self, planes: np.ndarray) -> np.ndarray:
        """Of the corners, over a plane for each polygon: a unit normal, and the height of the origin."""
        planes = self.at_corners(planes)
        return dots(self.points, planes[:, :-1]) + planes[:, -1]

    def fans(self) -> tuple[np.ndarray, np.ndarray]:
        """Triangles that make up the polygons: the polygon of each, and its corners (3, triangles)."""
        seconds = ranges(self.offsets[:-1] + 1, self.counts - 2)
        owners = np.repeat(np.arange(len(self)), self.counts - 2)
        return owners, np.array([self.offsets.take(owners), seconds, seconds + 1])

    def area_vectors(self) -> np.ndarray:
        owners, corners = self.fans()
        first, second, third = self.points.take(corners, axis=0)
        return sums(owners, np.cross(second - first, third - first), len(self)) / 2

    def split(
        self, heights: np.ndarray, tolerance: np.ndarray | float = EXACT, in_plane: int = FRONT, wanted: int = 3
    ) -> tuple[Convex, np.ndarray, int]:
        """The parts in front and then those behind, each in their old order; their old rows; and how many are in front.

        `heights` and `tolerance` belong to the corners. Polygons in the plane go to the side `in_plane`, if not 0.
        """
        sides = (heights > tolerance).view(np.uint8) | (heights < -tolerance).view(np.uint8) << 1
        kinds = self.reduced(np.bitwise_or, sides)
        kinds[kinds == 0] = in_plane
        after = following(self.offsets)
        is_crossed = sides | sides.take(after) == FRONT | BACK
        starts = np.flatnonzero(is_crossed)
        ends = after.take(starts)
        # From the front end, so that two polygons with a common edge find the same point on it.
        starts, ends, places = *np.where(sides.take(starts) == FRONT, [starts, ends], [ends, starts]), starts
        t = heights.take(starts) / (heights.take(starts) - heights.take(ends))
        origins = self.points.take(starts, axis=0)
        points = np.concatenate([self.points, origins + t[:, None] * (self.points.take(ends, axis=0) - origins)])
        slots = np.repeat(np.arange(len(sides)), 2).reshape(-1, 2)  # each corner, and the crossing after it
        slots[places, 1] = len(sides) + np.arange(len(places))
        chosen, counts, rows = [], [], []
        for side in (FRONT, BACK):
            has_part = kinds & (side & wanted) != 0
            is_kept = np.empty((len(sides), 2), dtype=bool)
            is_kept[:, 0] = self.at_corners(has_part) & (sides != 3 - side)
            is_kept[:, 1] = is_crossed & bool(side & wanted)
            rows.append(np.flatnonzero(has_part))
            chosen.append(slots.ravel().compress(is_kept.ravel()))
            counts.append(np.diff(np.searchsorted(np.flatnonzero(is_kept), 2 * self.offsets)).take(rows[-1]))
        old = np.concatenate(rows)
        parts = Convex(points.take(np.concatenate(chosen), axis=0), np.concatenate(counts), self.tags.take(old))
        return parts, old, len(rows[0])

    def behind(self, heights: np.ndarray, in_plane: int = BACK) -> Convex:
        return self.split(heights, EXACT, in_plane, BACK)[0]
