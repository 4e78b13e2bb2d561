"""Join the leaves of a partition into pieces."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.graphs import component_labels
from iwg_par.arrays.points import dots, lengths
from iwg_par.arrays.ragged import best_of_each
from iwg_par.arrays.table import NONE
from iwg_par.geometry.cut3d.convex import EXACT, sums
from iwg_par.geometry.cut3d.faceted.partition import Partition
from iwg_par.geometry.cut3d.topology import Simplices, Topology

GENTLE = 0.9  # |integral of n| / area: an interface with less turns too far to have one normal
_MOST_FACES = 8  # between two pieces; with more, the interfaces go by direction alone


class Leaves:
    """Their measures, in cells. A leaf's two ends of each portal are listed as `_ends` of the `_portals`."""

    def __init__(self, partition: Partition) -> None:
        found = partition.portals()
        self.polygons = polygons = found.polygons
        self._forks = partition.forks
        self._fan_owners, self._fans = polygons.fans()
        self._vectors = polygons.area_vectors()
        self._areas = lengths(self._vectors) + 1e-100
        self._inner = np.flatnonzero(found.ahead != NONE)
        self._portals = np.append(np.arange(len(polygons)), self._inner)
        nodes = np.append(found.behind, found.ahead[self._inner])
        is_leaf = np.bincount(nodes, minlength=len(partition.cells)) > 0
        self._ends = (np.cumsum(is_leaf) - 1).take(nodes)
        self._behind, self._ahead = np.split(self._ends, [len(polygons)])  # the latter only for the inner portals
        self.cells = partition.cells[is_leaf]

        middles = polygons.means().take(self._portals, axis=0)
        areas = self._areas.take(self._portals)
        self.surfaces = np.bincount(self._ends, areas)
        self.centres = sums(self._ends, middles * areas[:, None]) / self.surfaces[:, None]
        heights = dots(middles - self.centres.take(self._ends, axis=0), self._vectors.take(self._portals, axis=0))
        self.volumes = np.bincount(self._ends, np.abs(heights)) / 3

    def normals(self, leaves: np.ndarray) -> np.ndarray:
        """Of the largest side of each of these sorted leaves."""
        ends = np.flatnonzero(np.isin(self._ends, leaves))
        portals = self._portals[ends[best_of_each(self._ends[ends], -self._areas[self._portals[ends]])]]
        return self._vectors[portals] / self._areas[portals, None]

    def corners(self, is_wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of a leaf and one of its corners."""
        ends = np.flatnonzero(is_wanted[self._ends])
        sides = self.polygons[self._portals[ends]]
        return sides.at_corners(self._ends[ends]), sides.points

    def pieces(self, contents: np.ndarray, slack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each leaf's piece, sorted by cell; and whether it was in one thinner than `slack`, which another absorbed."""
        one, other, areas = self._behind[self._inner], self._ahead, self._areas[self._inner]
        is_open = (contents[one] == contents[other]) & ~self._forks.divides[self.polygons.tags[self._inner]]
        pieces = component_labels(len(contents), one[is_open], other[is_open])
        is_absorbed = np.zeros(len(pieces), dtype=bool)
        one, other, areas = np.append(one, other), np.append(other, one), np.tile(areas, 2)
        while True:
            count = pieces.max() + 1
            is_between = pieces[one] != pieces[other]
            surfaces = np.bincount(pieces, self.surfaces) - np.bincount(pieces[one], areas * ~is_between, count)
            is_thin = (4 * np.bincount(pieces, self.volumes) / surfaces)[pieces] < slack[self.cells]
            rows = np.flatnonzero(is_thin[one] & ~is_thin[other])
            if not len(rows):
                break
            rows = rows[best_of_each(pieces[one[rows]], -areas[rows])]
            targets = np.arange(count)
            targets[pieces[one[rows]]] = pieces[other[rows]]
            is_absorbed |= targets[pieces] != pieces
            pieces = np.unique(targets, return_inverse=True)[1][pieces]
        return np.unique(self.cells << 32 | pieces, return_inverse=True)[1], is_absorbed

    def _triangles(self, portals: np.ndarray, owners: np.ndarray, is_turned: np.ndarray | bool = False) -> Simplices:
        rows = np.full(len(self.polygons), NONE)
        rows[portals] = np.arange(len(portals))
        fans = np.flatnonzero((rows := rows.take(self._fan_owners)) != NONE)
        corners = self._fans.take(fans, axis=1)
        is_turned = np.broadcast_to(is_turned, len(portals)).take(rows[fans])
        return Simplices(owners.take(rows[fans]), np.where(is_turned, corners[::-1], corners))

    def _interfaces(self, pieces: np.ndarray) -> tuple[np.ndarray, Simplices]:
        """One for each smooth face between two pieces, so that each has a normal."""
        one, other = pieces[self._behind[self._inner]], pieces[self._ahead]
        portals, is_turned = self._inner[one != other], (one > other)[one != other]
        keys = (np.minimum(one, other).astype(np.int64) << 32 | np.maximum(one, other))[one != other]
        keys, pairs = np.unique(keys, return_inverse=True)
        faces = self._forks.faces[self.polygons.tags[portals]] + 1
        vectors = self._vectors[portals] * np.where(is_turned, -1, 1)[:, None]
        faces *= np.bincount(np.unique(pairs << 32 | faces) >> 32)[pairs] <= _MOST_FACES
        groups = np.unique(pairs << 32 | faces, return_inverse=True)[1]
        turns = lengths(sums(groups, vectors)) < GENTLE * np.bincount(groups, self._areas[portals])
        axes = np.abs(vectors).argmax(axis=1)
        directions = 2 * axes + (vectors[np.arange(len(axes)), axes] > 0)
        _, firsts, interfaces = np.unique(
            6 * groups + directions * turns[groups], return_index=True, return_inverse=True
        )
        keys = keys[pairs[firsts]]
        return np.array([keys >> 32, keys & 0xFFFFFFFF]), self._triangles(portals, interfaces, is_turned)

    def _tetrahedra(self, pieces: np.ndarray) -> Simplices:
        """They join a corner of each leaf to those of its sides that do not pass through it."""
        points, inner = self.polygons.points, self._triangles(self._inner, self._ahead, True)
        leaves = np.append(self._behind.take(self._fan_owners), inner.owners)
        bases = np.concatenate([self._fans, inner.corners], axis=1)
        apexes = np.zeros(len(self.cells), dtype=int)
        apexes[leaves] = bases[0]
        a, b, c = points.take(bases, axis=0) - points.take(apexes.take(leaves), axis=0)
        normals = np.cross(b - a, c - a)
        is_kept = dots(a, normals) > EXACT * lengths(normals)
        owners = pieces.take(leaves)
        is_kept |= np.bincount(owners, is_kept).take(owners) == 0  # every piece needs some
        return Simplices(owners[is_kept], np.vstack([apexes.take(leaves), bases])[:, is_kept])

    def topology(self, pieces: np.ndarray) -> tuple[Topology, np.ndarray]:
        """With its points."""
        cells = np.zeros(pieces.max() + 1, dtype=int)
        cells[pieces] = self.cells
        outer = np.flatnonzero(self.polygons.tags < 0)
        slots, patches = np.unique(6 * pieces[self._behind[outer]] - 1 - self.polygons.tags[outer], return_inverse=True)
        patch_pieces, patch_faces = np.divmod(slots, 6)
        slots = 6 * cells[patch_pieces] + patch_faces
        is_shared = (np.bincount(slots)[slots] > 1)[patches]
        topology = Topology(
            cells,
            np.zeros(len(cells), dtype=np.int64),
            self._tetrahedra(pieces),
            *self._interfaces(pieces),
            patch_pieces,
            patch_faces,
            self._triangles(outer[is_shared], patches[is_shared]),
        )
        return topology, self.polygons.points
