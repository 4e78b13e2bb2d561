"""Which tetrahedra form each piece, and which triangles form its sides. None of it depends on where the points lie."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.graphs import component_labels
from iwg_par.arrays.ragged import offsets_of, ranges
from iwg_par.geometry.cut3d.surfaces import CORNERS
from iwg_par.geometry.cut3d.tetrahedra import EDGES, Tetrahedra

_LATTICE = np.indices((3, 3, 3)).reshape(3, -1).T / 2  # a cell's corners, and the middles between any two
_PLACES = np.array([9, 3, 1])


@dataclass
class Simplices:
    owners: np.ndarray
    corners: np.ndarray  # (corners, simplices)


@dataclass
class Topology:
    """Pieces are sorted by cell, and interfaces and patches by their first piece."""

    cells: np.ndarray  # of the pieces
    sides: np.ndarray  # as in `Tetrahedra`
    in_pieces: Simplices
    pairs: np.ndarray  # (2, interfaces): their pieces, the lesser first
    on_interfaces: Simplices  # they turn around the normal from the first piece into the second
    patch_pieces: np.ndarray
    patch_faces: np.ndarray
    on_patches: Simplices  # only of those that share their face with another


def _pieces(mesh: Tetrahedra, one: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the pairs of tetrahedra that belong together, to the piece of each, and the cell of each piece."""
    pieces = component_labels(len(mesh.corners), one, other)
    cells = np.zeros(pieces.max(initial=-1) + 1, dtype=int)
    cells[pieces] = mesh.cells[mesh.corners[:, 0]]
    order = np.argsort(cells, kind="stable")
    return np.argsort(order)[pieces], cells[order]


def topology_of(mesh: Tetrahedra) -> Topology:
    """A piece is a connected set of tetrahedra on the same side of every surface."""
    triangles, faces, twins = mesh.triangles()
    one, other = np.tile(np.arange(len(mesh.corners), dtype=np.int32), 4).take(twins)
    is_inner = mesh.sides[one] == mesh.sides[other]
    pieces, cells = _pieces(mesh, one.compress(is_inner), other.compress(is_inner))
    sides = np.zeros(len(cells), dtype=np.int64)
    sides[pieces] = mesh.sides

    of_triangles, between = np.tile(pieces, 4), twins.compress(~is_inner, axis=1)
    between = np.where(np.less(*of_triangles.take(between)), between, between[::-1])
    first, second = of_triangles.take(between)
    pairs, interfaces = np.unique(first << 32 | second, return_inverse=True)

    outer = np.flatnonzero(faces >= 0)
    exists = np.bincount(slots := 6 * of_triangles.take(outer) + faces.take(outer)) > 0
    (patch_pieces, patch_faces), patches = np.divmod(np.flatnonzero(exists), 6), (np.cumsum(exists) - 1).take(slots)
    slots = 6 * cells[patch_pieces] + patch_faces
    shared = np.flatnonzero((np.bincount(slots)[slots] > 1).take(patches))
    return Topology(
        cells,
        sides,
        Simplices(pieces, np.ascontiguousarray(mesh.corners.T)),
        np.array([pairs >> 32, pairs & 0xFFFFFFFF]),
        Simplices(interfaces, triangles.take(between[0], axis=1)),
        patch_pieces,
        patch_faces,
        Simplices(patches.take(shared), triangles.take(outer.take(shared), axis=1)),
    )


class _Copies:
    """Of rows that belong to examples, sorted by those: for each cell, the rows of its own example."""

    def __init__(self, examples: np.ndarray, kinds: np.ndarray) -> None:
        counts = np.bincount(examples, minlength=kinds.max(initial=0) + 1)
        starts, self._examples, self._kinds = offsets_of(counts).take(kinds), examples, kinds
        self.rows, self.cells = ranges(starts, counts[kinds]), np.repeat(np.arange(len(kinds)), counts[kinds])
        self._shifts = offsets_of(counts[kinds])[:-1] - starts

    def renumbered(self, rows: np.ndarray, cells: np.ndarray) -> np.ndarray:
        return rows + self._shifts.take(cells)

    def simplices(self, simplices: Simplices, places: np.ndarray) -> Simplices:
        """Those that the rows own. `places` are where the examples' points lie in the lattice."""
        order = np.argsort(simplices.owners, kind="stable")
        owners, corners = simplices.owners[order], places[simplices.corners[:, order]]
        own = _Copies(self._examples[owners], self._kinds)
        corners = np.ascontiguousarray(corners).take(own.rows, axis=1) + len(_LATTICE) * own.cells
        return Simplices(self.renumbered(owners.take(own.rows), own.cells), corners)


def cut_once(
    parities: np.ndarray, signs: np.ndarray, ends: np.ndarray, fractions: np.ndarray
) -> tuple[np.ndarray, Topology]:
    """The points and the topology that one `Tetrahedra.split` of whole cells would give, along one surface.

    The topology follows from a cell's parity and its corners' `signs` (cells, 8), so one example of each kind is split.
    """
    keys = 2 * ((signs + 1) @ 3 ** np.arange(8)) + parities
    _, firsts, kinds = np.unique(keys, return_index=True, return_inverse=True)
    examples, own_signs = Tetrahedra(parities[firsts]), signs[firsts].ravel()
    edges, numbers = examples.edges(own_signs[examples.corners[:, EDGES]].prod(axis=2) < 0)
    examples.split(edges, numbers, np.full(edges.shape[1], 0.5))
    examples.sides[:] = np.append(own_signs < 0, False).take(examples.corners, mode="clip").any(axis=1)
    known, places = topology_of(examples), (2 * examples.points).astype(int) @ _PLACES

    real, points = np.flatnonzero(~np.isnan(fractions)), np.tile(_LATTICE, (len(signs), 1))
    one, other = CORNERS.take(ends.take(real, axis=1) & 7, axis=0)
    at_roots = len(_LATTICE) * (ends[0].take(real) >> 3) + (one + other) @ _PLACES
    points[at_roots] = one + fractions[real, None] * (other - one)

    pieces, interfaces, patches = (
        _Copies(known.cells[rows], kinds) for rows in (slice(None), known.pairs[0], known.patch_pieces)
    )
    return points, Topology(
        pieces.cells,
        known.sides.take(pieces.rows),
        pieces.simplices(known.in_pieces, places),
        pieces.renumbered(known.pairs.take(interfaces.rows, axis=1), interfaces.cells),
        interfaces.simplices(known.on_interfaces, places),
        pieces.renumbered(known.patch_pieces.take(patches.rows), patches.cells),
        known.patch_faces.take(patches.rows),
        patches.simplices(known.on_patches, places),
    )
