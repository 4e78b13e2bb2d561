"""Formulas and spheres in the cells that solids pass through. Their tetrahedra give them triangles too."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.ragged import best_of_each, matching
from iwg_par.geometry.cut3d.convex import Convex
from iwg_par.geometry.cut3d.cutter import MOST_SURFACES, Cutter
from iwg_par.geometry.cut3d.faceted.fragments import LEAST_SLACK, Carriers
from iwg_par.geometry.cut3d.splitting import Splitting
from iwg_par.geometry.cut3d.surfaces import dots
from iwg_par.shapes.arrays import batches

_FIRST_FACE = 1 << 30  # beyond those of the solids


class SmoothSurfaces:
    """In some sorted cells. Bit k of a point's sides: it lies on the negative side of its cell's surface k."""

    def __init__(self, cutter: Cutter, cells: np.ndarray) -> None:
        self._cutter = cutter
        firsts = np.searchsorted(cutter.cells, cells)
        counts = np.searchsorted(cutter.cells, cells, side="right") - firsts
        self.is_unresolved = counts > MOST_SURFACES
        self.counts = np.minimum(counts, MOST_SURFACES)
        slots = np.arange(self.counts.max(initial=0))
        self._ids = cutter.ids.take(firsts[:, None] + slots, mode="clip")
        self.dividers = ((cutter.is_divider[self._ids] & (slots < self.counts[:, None])) << slots).sum(axis=1)
        self._splittings = []
        for count in np.unique(self.counts[self.counts > 0]).tolist():
            rows = np.flatnonzero(self.counts == count)
            ids = self._ids[rows, :count]
            splitting = Splitting(cutter.grid, cutter.surfaces, cells[rows], ids, cutter.may_hide_details[ids])
            self.is_unresolved[rows] |= splitting.is_unresolved
            self._splittings.append((rows, splitting))

    def fragments(self) -> tuple[Convex, np.ndarray, Carriers]:
        """With their cells. Their ranks count from 0."""
        found = [(np.zeros((0, 3, 3)), np.zeros(0, dtype=int), np.zeros(0, dtype=int))]
        for rows, splitting in self._splittings:
            topology = splitting.topology
            one, other = topology.pairs[:, topology.on_interfaces.owners]
            cells = rows[topology.cells[one]]
            slots = np.frexp(topology.sides[one] ^ topology.sides[other])[1] - 1
            found.append((splitting.points[topology.on_interfaces.corners.T], cells, self._ids[cells, slots]))
        corners, cells, ids = map(np.concatenate, zip(*found, strict=True))
        vectors = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        sizes = np.linalg.norm(vectors, axis=1)
        is_flat = self._cutter.surfaces.is_flat[ids]
        order = np.lexsort((-sizes, ids, ~is_flat))
        order = order[sizes[order] > 1e-18]
        corners, normals = corners[order], vectors[order] / sizes[order, None]
        planes = np.column_stack([normals, -dots(normals, corners[:, 0])])
        ranks, slack = np.arange(len(order)), np.full(len(order), LEAST_SLACK)
        carriers = Carriers(planes, slack, ranks, is_flat[order], _FIRST_FACE + ids[order], corners[:, 0])
        return Convex.of(corners), cells[order], carriers

    def sides(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Of points in the unit cubes of these cells, as the triangles have it."""
        sides = np.zeros(len(cells), dtype=np.int64)
        for rows, splitting in self._splittings:
            topology = splitting.topology
            owners = rows[topology.cells[topology.in_pieces.owners]]
            corners = splitting.points[topology.in_pieces.corners.T]
            normals = np.cross(
                corners[:, [2, 3, 0, 1]] - corners[:, [1, 2, 3, 0]], corners[:, [3, 0, 1, 2]] - corners[:, [1, 2, 3, 0]]
            )
            levels = dots(normals, corners[:, [1, 2, 3, 0]])
            heights = dots(normals, corners) - levels  # of each corner over the opposite face
            order = np.flatnonzero((heights != 0).all(axis=1))
            order = order[np.argsort(owners[order], kind="stable")]
            wanted = np.flatnonzero(np.isin(cells, rows))
            for own in batches(np.bincount(owners, minlength=len(self.counts))[cells[wanted]]):
                which, near = matching(owners[order], cells[wanted[own]])
                which, near = wanted[own[which]], order[near]
                least = ((dots(normals[near], points[which, None]) - levels[near]) / heights[near]).min(axis=1)
                best = best_of_each(which, -least)
                sides[which[best]] = topology.sides[topology.in_pieces.owners[near[best]]]
        return sides

    def agree(self, cells: np.ndarray, sides: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Whether these positions lie on the given sides of the true surfaces."""
        agree = np.ones(len(cells), dtype=bool)
        for slot, ids in enumerate(self._ids.T):
            rows = np.flatnonzero(self.counts[cells] > slot)
            is_negative = self._cutter.surfaces.values(ids[cells[rows]], positions[rows]) < 0
            agree[rows] &= is_negative == (sides[rows] >> slot & 1 == 1)
        return agree
