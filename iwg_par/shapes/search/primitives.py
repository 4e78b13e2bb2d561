"""Circles and segments in bulk. Methods pair `items[k]` with the point `x[..., k], y[..., k]`."""

from __future__ import annotations

import numpy as np


class Circles:
    """The distance is negative inside."""

    signed = True

    def __init__(self, table: np.ndarray) -> None:
        self.table = np.ascontiguousarray(table)
        self.low = table[:, :2] - table[:, 2:]
        self.high = table[:, :2] + table[:, 2:]

    def distance(self, items: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        centre_x, centre_y, radius = self.table.take(items, axis=0).T
        return np.sqrt((x - centre_x) ** 2 + (y - centre_y) ** 2) - radius

    def nearest_points(self, items: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        centre_x, centre_y, radius = self.table.take(items, axis=0).T
        angle = np.arctan2(y - centre_y, x - centre_x)
        return np.column_stack([centre_x + radius * np.cos(angle), centre_y + radius * np.sin(angle)])


class Segments:
    """The distance has no sign."""

    signed = False

    def __init__(self, start: np.ndarray, end: np.ndarray) -> None:
        self.start, self.end = start, end
        self.low, self.high = np.minimum(start, end), np.maximum(start, end)
        step = end - start
        self.length = np.hypot(step[:, 0], step[:, 1])
        self.table = np.column_stack([start, step / self.length[:, None], self.length])

    def frame(self, items: np.ndarray, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """How far the point is along the segment and to its left, and the segment's length."""
        start_x, start_y, tangent_x, tangent_y, length = self.table.take(items, axis=0).T
        dx, dy = x - start_x, y - start_y
        return dx * tangent_x + dy * tangent_y, dy * tangent_x - dx * tangent_y, length

    def squared_distance_and_left(
        self, items: np.ndarray, x: np.ndarray, y: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        along, left, length = self.frame(items, x, y)
        along -= np.minimum(np.maximum(along, 0.0), length)
        along *= along
        along += left * left
        return along, left

    def distance(self, items: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.sqrt(self.squared_distance_and_left(items, x, y)[0])

    def nearest_points(self, items: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        along, _, length = self.frame(items, x, y)
        rows = self.table.take(items, axis=0)
        return rows[:, :2] + np.clip(along, 0.0, length)[:, None] * rows[:, 2:4]


Primitives = Circles | Segments
