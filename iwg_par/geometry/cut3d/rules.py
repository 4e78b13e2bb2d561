"""Quadrature rules on pieces and their sides, for orders above 1. Places are measured from the cell's low corner."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.ragged import offsets_of, row_of_entry
from iwg_par.arrays.table import Table
from iwg_par.geometry.quadrature import gauss, triangle_rule

_LEAST = 1e-40  # for what rounding has left with no measure


@dataclass
class Strands(Table):
    """Segments that stand for a piece: its integral is the sum of their weights times the means along them."""

    owners: np.ndarray
    middles: np.ndarray
    vectors: np.ndarray  # from end to end
    weights: np.ndarray

    @staticmethod
    def empty() -> Strands:
        return Strands(np.zeros(0, dtype=int), np.zeros((0, 3)), np.zeros((0, 3)), np.zeros(0))


@dataclass
class SurfacePoints(Table):
    owners: np.ndarray  # an interface
    points: np.ndarray
    normals: np.ndarray  # n dS

    @staticmethod
    def empty() -> SurfacePoints:
        return SurfacePoints(np.zeros(0, dtype=int), np.zeros((0, 3)), np.zeros((0, 3)))


@dataclass
class FacePoints(Table):
    """In the unit square of a face. What fills its face has none."""

    owners: np.ndarray  # a patch or a facet
    points: np.ndarray
    weights: np.ndarray

    @staticmethod
    def empty() -> FacePoints:
        return FacePoints(np.zeros(0, dtype=int), np.zeros((0, 2)), np.zeros(0))


def _on_triangles(corners: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """From (triangles, 3, d) to the points (triangles x points, d), and weights (points) that sum to 1."""
    second, third, weights = triangle_rule(degree)
    first = corners[:, None, 0]
    points = first + second[:, None] * (corners[:, None, 1] - first) + third[:, None] * (corners[:, None, 2] - first)
    return points.reshape(-1, corners.shape[2]), weights


def in_box(owner: int, steps: np.ndarray, count: int) -> Strands:
    """Of a whole cell, with so many each way."""
    t, w = gauss(count)
    middles = np.column_stack([np.repeat(t, count), np.tile(t, count), np.full(count**2, 0.5)]) * steps
    vectors = np.tile([0, 0, steps[2]], (count**2, 1))
    return Strands(np.full(count**2, owner), middles, vectors, np.outer(w, w).ravel() * steps.prod())


def in_tetrahedra(owners: np.ndarray, corners: np.ndarray, volumes: np.ndarray, degree: int) -> Strands:
    """Each is swept by the parallels to its first edge, which shrink toward the opposite edge."""
    feet, weights = _on_triangles(corners[:, [0, 2, 3]], degree + 1)
    shares = 1 - triangle_rule(degree + 1)[:2].sum(axis=0)
    vectors = (shares[:, None] * (corners[:, None, 1] - corners[:, None, 0])).reshape(-1, 3)
    sizes = np.outer(3 * volumes, weights * shares).ravel()
    return Strands(np.repeat(owners, len(weights)), feet + vectors / 2, vectors, sizes)


def on_triangles(owners: np.ndarray, corners: np.ndarray, degree: int) -> SurfacePoints:
    points, weights = _on_triangles(corners, degree)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2
    return SurfacePoints(np.repeat(owners, len(weights)), points, (normals[:, None] * weights[:, None]).reshape(-1, 3))


def on_face_triangles(owners: np.ndarray, corners: np.ndarray, degree: int) -> FacePoints:
    points, weights = _on_triangles(corners, degree)
    a, b = (corners[:, k] - corners[:, 0] for k in (1, 2))
    areas = np.abs(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2 + _LEAST
    return FacePoints(np.repeat(owners, len(weights)), points, np.outer(areas, weights).ravel())


@dataclass
class Spans(Table):
    """For each of some things, the rows of a rule that belong to it. Several may have the same."""

    starts: np.ndarray
    counts: np.ndarray

    @staticmethod
    def of(sorted_owners: np.ndarray, count: int) -> Spans:
        counts = np.bincount(sorted_owners, minlength=count)
        return Spans(offsets_of(counts)[:-1], counts)

    def padded(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows (things, size), in which the last is repeated; and a mask of those that are no repeats."""
        places = np.arange(size)
        return self.starts[:, None] + np.minimum(places, self.counts[:, None] - 1), places < self.counts[:, None]

    def in_columns(self, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As `padded`, with a thing in as many columns as it needs. First come the offsets of its columns."""
        offsets = offsets_of(-(-self.counts // size))
        owners = row_of_entry(offsets)
        done = size * (np.arange(len(owners)) - offsets[owners])
        return offsets, *Spans(self.starts[owners] + done, self.counts[owners] - done).padded(size)
