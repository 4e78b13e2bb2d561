"""Discs or spheres as separate grains. Where two overlap, they meet in the flat neck through their common rim."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree


@dataclass(eq=False)
class Grains:
    """A point belongs to the ball with the least power |x - c|^2 - r^2, which is negative in their union."""

    table: np.ndarray  # rows of a centre and a radius

    @cached_property
    def _lifted(self) -> cKDTree:
        """With one coordinate more, the least power is the least distance."""
        radii = self.table[:, -1]
        return cKDTree(np.column_stack([self.table[:, :-1], np.sqrt(radii.max() ** 2 - radii**2)]))

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For points (n, d): that ball, and the signed distance from it."""
        balls = self._lifted.query(np.column_stack([np.nan_to_num(points), np.zeros(len(points))]))[1]
        return balls, np.linalg.norm(points - self.table[balls, :-1], axis=1) - self.table[balls, -1]

    @cached_property
    def overlaps(self) -> np.ndarray:
        """The pairs (n, 2) whose surfaces cross or touch."""
        centres, radii = self.table[:, :-1], self.table[:, -1]
        near = cKDTree(centres).query_ball_point(centres, 2 * radii * (1 + 1e-9))  # the larger ball finds the pair
        pairs = np.column_stack([np.repeat(np.arange(len(near)), list(map(len, near))), np.concatenate(near)])
        pairs = np.unique(np.sort(pairs, axis=1), axis=0)
        distances = np.linalg.norm(centres[pairs[:, 0]] - centres[pairs[:, 1]], axis=1)
        one, other = radii[pairs.T]
        return pairs[(distances <= (one + other) * (1 + 1e-9)) & (distances > np.abs(one - other))]

    def necks(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their centres, normals and radii."""
        one, other = self.table[self.overlaps.T]
        distances = np.linalg.norm(other[:, :-1] - one[:, :-1], axis=1)
        normals = (other[:, :-1] - one[:, :-1]) / distances[:, None]
        along = (distances**2 + one[:, -1] ** 2 - other[:, -1] ** 2) / (2 * distances)
        squares = one[:, -1] ** 2 - along**2
        is_real = squares > 1e-14 * one[:, -1] ** 2
        return (one[:, :-1] + along[:, None] * normals)[is_real], normals[is_real], np.sqrt(squares[is_real])


@dataclass(eq=False)
class SomeGrains:
    """As a function, it is negative in the chosen grains. It jumps at their necks."""

    grains: Grains
    is_chosen: np.ndarray
    has_surfaces: bool  # one of the sets stands for the surfaces of all

    def __call__(self, *coordinates: ArrayLike) -> np.ndarray:
        points = np.stack(np.broadcast_arrays(*coordinates), axis=-1).astype(float)
        balls, distances = self.grains.nearest(points.reshape(-1, len(coordinates)))
        return np.where(self.is_chosen[balls], distances, np.abs(distances)).reshape(points.shape[:-1])
