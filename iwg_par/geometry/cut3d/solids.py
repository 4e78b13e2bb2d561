"""What the 3D cutter hands over. At order 1, pieces and their sides are known well enough by their moments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from iwg_par.arrays.dense import cholesky, forward
from iwg_par.arrays.points import dots
from iwg_par.arrays.table import Table
from iwg_par.geometry.cut3d import rules
from iwg_par.geometry.cut3d.rules import FacePoints, Strands, SurfacePoints
from iwg_par.geometry.cut3d.topology import Topology

_LEAST = 1e-40  # of a cell's measure, for what rounding has left with none
_CLOSED = 0.1  # the length of a mean normal that says nothing of its interface
_BENT = 0.98  # and of one that shows a curvature
_FLATNESS = 1e-14  # of a spread: what a flat one is given across itself


@dataclass
class Solids(Table):
    """Pieces. Those of a cell follow each other, and places are measured from its low corner."""

    cells: np.ndarray
    volumes: np.ndarray
    centres: np.ndarray
    spreads: np.ndarray  # L, where L L^T is the mean of (x - centre) (x - centre)^T


@dataclass
class Interfaces(Table):
    """Each is all that two pieces of a cell have in common. n points from the first into the second."""

    pieces: np.ndarray  # (interfaces, 2)
    areas: np.ndarray
    centres: np.ndarray
    spreads: np.ndarray
    normals: np.ndarray  # (interfaces, 4, 3): the integrals of n times the modes 1 and L^-1 (x - centre)

    @property
    def directions(self) -> np.ndarray:
        """The mean normals. Around a small body they cancel, and one of them is taken instead."""
        vectors = self.normals[:, 0].copy()
        lengths = np.sqrt(dots(vectors, vectors))
        rows = np.flatnonzero(lengths < _CLOSED * self.areas)
        sizes = np.linalg.norm(self.normals[rows], axis=2) * [1, 1.003, 1.002, 1.001]
        vectors[rows] = self.normals[rows, sizes.argmax(axis=1)]
        lengths[rows] = np.linalg.norm(vectors[rows], axis=1)
        return vectors / np.maximum(lengths, 1e-300)[:, None]

    def curvatures(self) -> np.ndarray:
        """(2, interfaces): how fast n turns along the two longest axes, the faster first. 0 if it hardly turns."""
        result = np.zeros((2, len(self)))
        rows = np.flatnonzero(dots(self.normals[:, 0], self.normals[:, 0]) < (_BENT * self.areas) ** 2)
        _, extents, axes = np.linalg.svd(self.spreads[rows])
        turns = np.linalg.norm(axes[:, :2] @ self.normals[rows, 1:], axis=2) / self.areas[rows, None]
        result[:, rows] = np.sort(turns / extents[:, :2], axis=1)[:, ::-1].T
        return result


@dataclass
class Patches(Table):
    """Each is all that one piece has on one face of its cell, measured in the unit square of the other two axes."""

    pieces: np.ndarray
    faces: np.ndarray  # 2 axis + end
    areas: np.ndarray
    centres: np.ndarray


@dataclass
class Triangles(Table):
    owners: np.ndarray  # an interface or a patch
    points: np.ndarray  # (triangles, 3, coordinates)


Owned = TypeVar("Owned", Triangles, Strands, SurfacePoints, FacePoints)


@dataclass
class Cut:
    solids: Solids
    interfaces: Interfaces
    patches: Patches
    on_interfaces: Triangles  # curved ones have none
    # Rules, above order 1.
    strands: Strands = field(default_factory=Strands.empty)
    surface_points: SurfacePoints = field(default_factory=SurfacePoints.empty)
    face_points: FacePoints = field(default_factory=FacePoints.empty)

    @staticmethod
    def joined(cuts: Sequence[Cut]) -> Cut:
        """Uses them up."""
        pieces = interfaces = patches = 0
        for cut in cuts:
            cut.interfaces.pieces += pieces
            cut.patches.pieces += pieces
            cut.strands.owners += pieces
            cut.on_interfaces.owners += interfaces
            cut.surface_points.owners += interfaces
            cut.face_points.owners += patches
            pieces += len(cut.solids)
            interfaces += len(cut.interfaces)
            patches += len(cut.patches)
        return Cut(*(type(alike[0]).joined(alike) for alike in zip(*(vars(cut).values() for cut in cuts), strict=True)))

    def only(self, is_kept: np.ndarray) -> Cut:
        """`is_kept` is a mask of the pieces of some cells."""
        has_interface = is_kept[self.interfaces.pieces[:, 0]]
        has_patch = is_kept[self.patches.pieces]
        cut = Cut(
            self.solids[is_kept],
            self.interfaces[has_interface],
            self.patches[has_patch],
            of_kept(self.on_interfaces, has_interface),
            of_kept(self.strands, is_kept),
            of_kept(self.surface_points, has_interface),
            of_kept(self.face_points, has_patch),
        )
        pieces = np.cumsum(is_kept) - 1
        cut.interfaces.pieces = pieces[cut.interfaces.pieces]
        cut.patches.pieces = pieces[cut.patches.pieces]
        return cut


def of_kept(table: Owned, is_kept: np.ndarray) -> Owned:
    """The rows whose owners are in this mask, with those counted anew."""
    kept = table[is_kept[table.owners]]
    kept.owners = (np.cumsum(is_kept) - 1)[kept.owners]
    return kept


def spread_points(centres: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """Six points (6, n, 3) whose mean is exact for quadratics. Mode k + 1 is +-sqrt(3) at the points k and k + 3."""
    arms = np.sqrt(3) * np.moveaxis(spreads, 2, 0)
    return centres + np.concatenate([arms, -arms])


def modes_of(values: np.ndarray) -> np.ndarray:
    """From values (..., 6, n) at the `spread_points`, to the four coefficients (..., n, 4) of the modes."""
    slopes = (values[..., :3, :] - values[..., 3:, :]) / np.sqrt(12)
    return np.concatenate([values.mean(axis=-2, keepdims=True), slopes], axis=-2).swapaxes(-1, -2)


def _sums(owners: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """From (..., simplices) to (count, ...)."""
    rows = [np.bincount(owners, row, count) for row in values.reshape(np.prod(values.shape[:-1]), -1)]
    return np.array(rows, dtype=float).T.reshape(count, *values.shape[:-1])


def _moments(owners: np.ndarray, count: int, corners: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, ...]:
    """Of unions of simplices (3 coordinates, corners, simplices): size, centre, spread, and the arms to the simplices.

    They are measured from a corner of their own, so that slivers keep their digits.
    """
    k = corners.shape[1]
    examples = np.zeros(count, dtype=int)
    examples[owners] = np.arange(len(owners))
    origins = corners[:, 0].take(examples, axis=1)
    arms = corners - origins.take(owners, axis=1)[:, None]
    total, sums = np.bincount(owners, sizes, count), arms.sum(axis=1)
    weights, squares = sizes / (k * total).take(owners), np.zeros((3, 3, count))
    centres = _sums(owners, sums * weights, count).T
    for i, j in zip(*np.tril_indices(3), strict=True):
        products = np.einsum("kn,kn->n", arms[i], arms[j]) + sums[i] * sums[j]
        squares[i, j] = np.bincount(owners, products * weights, count) / (k + 1)
    least = _FLATNESS * np.einsum("iin->n", squares) + 1e-100 * np.square(corners.max(initial=0))
    spreads = cholesky(squares - centres[:, None] * centres + least * np.eye(3)[..., None]).transpose(2, 0, 1)
    return total, (origins + centres).T, spreads, sums / k - centres.take(owners, axis=1)


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.array([a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)])


def _solids(topology: Topology, points: np.ndarray, least: float, is_signed: bool) -> Solids:
    corners = points.take(topology.in_pieces.corners, axis=1)
    a, b, c = (corners[:, k] - corners[:, 0] for k in (1, 2, 3))
    volumes = np.einsum("in,in->n", _cross(a, b), c) / 6
    volumes = (volumes if is_signed else np.abs(volumes)) + least
    return Solids(topology.cells, *_moments(topology.in_pieces.owners, len(topology.cells), corners, volumes)[:3])


def _interfaces(topology: Topology, points: np.ndarray, least: float) -> tuple[Interfaces, Triangles]:
    owners, count = topology.on_interfaces.owners, topology.pairs.shape[1]
    corners = points.take(topology.on_interfaces.corners, axis=1)
    vectors = _cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2
    areas, centres, spreads, arms = _moments(owners, count, corners, np.sqrt(dots(vectors.T, vectors.T)) + least)
    normals = _sums(owners, np.array([np.ones(len(owners)), *arms])[:, None] * vectors, count)
    normals[:, 1:] = forward(spreads.transpose(1, 2, 0), normals[:, 1:].transpose(1, 2, 0)).transpose(2, 0, 1)
    interfaces = Interfaces(topology.pairs.T, areas, centres, spreads, normals)
    return interfaces, Triangles(owners, np.ascontiguousarray(corners.T, dtype=np.float32))


def patch_triangles(topology: Topology, points: np.ndarray) -> Triangles:
    """In the unit square of their face. A patch that fills its face has none."""
    owners = topology.on_patches.owners
    across = np.array([[1, 0, 0], [2, 2, 1]]).take(topology.patch_faces >> 1, axis=1).take(owners, axis=1)
    return Triangles(owners, points.take(3 * topology.on_patches.corners + across[:, None]).T)


def _patches(topology: Topology, triangles: Triangles) -> Patches:
    owners, points, count = triangles.owners, triangles.points.T, len(topology.patch_pieces)
    a, b = points[:, 1] - points[:, 0], points[:, 2] - points[:, 0]
    sizes = np.abs(a[0] * b[1] - a[1] * b[0]) / 2 + _LEAST
    areas = _sums(owners, sizes[None], count)
    is_whole = areas == 0
    areas[is_whole] = 1
    centres = np.where(is_whole, 0.5, _sums(owners, points.sum(axis=1) * sizes, count) / (3 * areas))
    return Patches(topology.patch_pieces, topology.patch_faces, areas[:, 0], centres)


def add_rules(
    cut: Cut, topology: Topology, points: np.ndarray, steps: np.ndarray, order: int, is_signed: bool = False
) -> None:
    """To what `measured` gave."""
    if order == 1:
        return
    corners = points[topology.in_pieces.corners.T] * steps
    volumes = np.linalg.det(corners[:, 1:] - corners[:, :1]) / 6
    volumes = (volumes if is_signed else np.abs(volumes)) + _LEAST * steps.prod()
    cut.strands = rules.in_tetrahedra(topology.in_pieces.owners, corners, volumes, 2 * order)
    corners = points[topology.on_interfaces.corners.T] * steps
    cut.surface_points = rules.on_triangles(topology.on_interfaces.owners, corners, 2 * order)
    triangles = patch_triangles(topology, points)
    cut.face_points = rules.on_face_triangles(triangles.owners, triangles.points, 2 * order)


def measured(topology: Topology, points: np.ndarray, steps: np.ndarray, is_signed: bool = False) -> Cut:
    """`points` lie in the unit cube. With `is_signed`, tetrahedra that are inside out count negative."""
    scaled, volume = np.ascontiguousarray(points.T) * steps[:, None], steps.prod()
    interfaces, on_interfaces = _interfaces(topology, scaled, _LEAST * volume ** (2 / 3))
    patches = _patches(topology, patch_triangles(topology, points))
    return Cut(_solids(topology, scaled, _LEAST * volume, is_signed), interfaces, patches, on_interfaces)
