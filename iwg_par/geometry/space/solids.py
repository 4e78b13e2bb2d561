"""What the 3D cutter hands over. At order 1, pieces and their sides are known well enough by their moments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from iwg_par.geometry.space.surfaces import dots
from iwg_par.geometry.space.tetrahedra import Tetrahedra
from iwg_par.small import forward

Rows = TypeVar("Rows", bound="Table")
_LEAST = 1e-40  # of a cell's measure, for what rounding has left with none
_FLATNESS = 1e-14  # of a spread: what a flat one is given across itself


class Table:
    """A dataclass of arrays with equally many rows."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self: Rows, rows: np.ndarray | slice) -> Rows:
        if isinstance(rows, slice):
            return type(self)(*(array[rows] for array in vars(self).values()))
        indices = np.flatnonzero(rows) if rows.dtype == bool else rows
        return type(self)(*(array.take(indices, axis=0) for array in vars(self).values()))

    @classmethod
    def joined(cls: type[Rows], parts: Sequence[Rows]) -> Rows:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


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
        return self.normals[:, 0] / np.maximum(np.linalg.norm(self.normals[:, :1], axis=2), 1e-300)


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


@dataclass
class Cut:
    solids: Solids
    interfaces: Interfaces
    patches: Patches
    on_interfaces: Triangles

    @staticmethod
    def joined(cuts: Sequence[Cut]) -> Cut:
        """Uses them up."""
        pieces = interfaces = 0
        for cut in cuts:
            cut.interfaces.pieces += pieces
            cut.patches.pieces += pieces
            cut.on_interfaces.owners += interfaces
            pieces, interfaces = pieces + len(cut.solids), interfaces + len(cut.interfaces)
        return Cut(*(type(alike[0]).joined(alike) for alike in zip(*(vars(cut).values() for cut in cuts), strict=True)))

    def only(self, is_kept: np.ndarray) -> Cut:
        """`is_kept` is a mask of the pieces of some cells."""
        has_interface = is_kept[self.interfaces.pieces[:, 0]]
        masks = is_kept, has_interface, is_kept[self.patches.pieces], has_interface[self.on_interfaces.owners]
        cut, pieces = (
            Cut(*(table[mask] for table, mask in zip(vars(self).values(), masks, strict=True))),
            np.cumsum(is_kept) - 1,
        )
        cut.interfaces.pieces, cut.patches.pieces = pieces[cut.interfaces.pieces], pieces[cut.patches.pieces]
        cut.on_interfaces.owners = (np.cumsum(has_interface) - 1)[cut.on_interfaces.owners]
        return cut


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
    total, sums, (i, j) = np.bincount(owners, sizes, count), arms.sum(axis=1), np.tril_indices(3)
    centres = _sums(owners, sums * sizes, count) / (k * total[:, None])
    products = np.array(
        [np.einsum("kn,kn->n", arms[a], arms[b]) + sums[a] * sums[b] for a, b in zip(i, j, strict=True)]
    )
    squares = np.zeros((count, 3, 3))
    squares[:, i, j] = _sums(owners, products * sizes, count) / (k * (k + 1) * total[:, None])
    least = _FLATNESS * np.einsum("nii->n", squares) + 1e-100 * np.square(corners.max(initial=0))
    spreads = np.linalg.cholesky(squares - centres[:, :, None] * centres[:, None] + least[:, None, None] * np.eye(3))
    return total, origins.T + centres, spreads, sums / k - centres.take(owners, axis=0).T


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.array([a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)])


def _interfaces(pairs: np.ndarray, corners: np.ndarray, least: float) -> tuple[Interfaces, Triangles]:
    """From triangles that turn around the normal from pairs[0] to pairs[1], the greater."""
    keys, owners = np.unique(pairs[0] << 32 | pairs[1], return_inverse=True)
    vectors = _cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2
    areas, centres, spreads, arms = _moments(owners, len(keys), corners, np.sqrt(dots(vectors.T, vectors.T)) + least)
    normals = _sums(owners, np.array([np.ones(len(owners)), *arms])[:, None] * vectors, len(keys))
    normals[:, 1:] = forward(spreads.transpose(1, 2, 0), normals[:, 1:].transpose(1, 2, 0)).transpose(2, 0, 1)
    interfaces = Interfaces(np.column_stack([keys >> 32, keys & 0xFFFFFFFF]), areas, centres, spreads, normals)
    return interfaces, Triangles(owners, np.ascontiguousarray(corners.T, dtype=np.float32))


def _patches(cells: np.ndarray, pieces: np.ndarray, faces: np.ndarray, points: np.ndarray) -> tuple[Patches, Triangles]:
    """From triangles (2 coordinates, 3, triangles) on the cells' faces."""
    exists = np.bincount(slots := 6 * pieces + faces) > 0
    keys, owners = np.flatnonzero(exists), (np.cumsum(exists) - 1).take(slots)
    a, b = points[:, 1] - points[:, 0], points[:, 2] - points[:, 0]
    sizes = np.abs(a[0] * b[1] - a[1] * b[0]) / 2 + _LEAST
    areas, slots = np.bincount(owners, sizes), 6 * cells[keys // 6] + keys % 6
    centres = _sums(owners, points.sum(axis=1) * sizes, len(keys)) / (3 * areas[:, None])
    is_divided = np.bincount(slots)[slots] > 1
    areas[~is_divided], centres[~is_divided] = 1, 0.5
    return Patches(keys // 6, keys % 6, areas, centres), Triangles(owners, points.T)


def measured(mesh: Tetrahedra, steps: np.ndarray) -> tuple[Cut, np.ndarray, Triangles]:
    """A piece is a connected set of tetrahedra on the same side of every surface.

    Also returns each tetrahedron's piece, and the triangles of the patches.
    """
    (triangles, faces, pairs), count = mesh.triangles(), len(mesh.corners)
    one, other = np.tile(np.arange(count, dtype=np.int32), 4).take(pairs)
    is_inner = mesh.sides[one] == mesh.sides[other]
    links = coo_matrix(
        (np.ones(is_inner.sum(), dtype=bool), (one.compress(is_inner), other.compress(is_inner))), shape=(count, count)
    )
    total, pieces = connected_components(links, directed=False) if count else (0, np.zeros(0, dtype=int))
    cells = np.zeros(total, dtype=int)
    cells[pieces] = mesh.cells[mesh.corners[:, 0]]
    order = np.argsort(cells, kind="stable")
    pieces, cells = np.argsort(order)[pieces], cells[order]

    unit = np.ascontiguousarray(mesh.points.T)
    points, volume = unit * steps[:, None], steps.prod()
    corners = points.take(np.ascontiguousarray(mesh.corners.T), axis=1)
    a, b, c = (corners[:, k] - corners[:, 0] for k in (1, 2, 3))
    volumes = np.abs(np.einsum("in,in->n", _cross(a, b), c)) / 6 + _LEAST * volume
    solids = Solids(cells, *_moments(pieces, total, corners, volumes)[:3])

    of_faces, between = np.tile(pieces, 4), pairs.compress(~is_inner, axis=1)
    between = np.where(np.less(*of_faces.take(between)), between, between[::-1])
    corners = points.take(triangles.take(between[0], axis=1), axis=1)
    interfaces, on_interfaces = _interfaces(of_faces.take(between), corners, _LEAST * volume ** (2 / 3))
    outer = np.flatnonzero(faces >= 0)
    across = np.array([[1, 0, 0], [2, 2, 1]]).take(faces.take(outer) >> 1, axis=1)[:, None]
    flat = unit.take(across * unit.shape[1] + triangles.take(outer, axis=1))
    patches, on_patches = _patches(cells, of_faces.take(outer), faces[outer], flat)
    return Cut(solids, interfaces, patches, on_interfaces), pieces, on_patches
