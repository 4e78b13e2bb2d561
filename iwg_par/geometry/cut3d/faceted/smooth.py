"""Formulas and spheres in the cells that solids pass through. Their tetrahedra give them triangles too."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.points import dots
from iwg_par.arrays.ragged import batches, best_of_each, matching
from iwg_par.geometry.cut3d.convex import Convex
from iwg_par.geometry.cut3d.cutter import MOST_SURFACES, Cutter
from iwg_par.geometry.cut3d.faceted.fragments import LEAST_SLACK, Carriers
from iwg_par.geometry.cut3d.splitting import Splitting
from iwg_par.geometry.cut3d.surfaces import Grid

_FIRST_FACE = 1 << 30  # beyond those of the solids
_PARTS = 3  # of a cell along each axis, where a surface is curved: its chords then miss a ninth as much


class _Finer:
    """A grid whose cells are divided. Part p of the cell c has the number c parts^3 + p."""

    def __init__(self, grid: Grid, parts: int) -> None:
        self._grid = grid
        self.parts = parts
        self.shape = tuple(parts * count for count in grid.shape)
        self.low = parts * grid.low
        self.steps = grid.steps / parts
        self.box = grid.box

    def places(self, cells: np.ndarray) -> np.ndarray:
        """Within their whole cells."""
        return np.column_stack(np.unravel_index(cells % self.parts**3, [self.parts] * 3))

    def indices(self, cells: np.ndarray) -> np.ndarray:
        return self.parts * self._grid.indices(cells // self.parts**3) + self.places(cells)

    def positions(self, indices: np.ndarray) -> np.ndarray:
        return self._grid.positions(indices / self.parts)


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
        # A Python function, such as the distance to a solid, would cost too much in every part.
        is_sampled = np.isin(self._ids, [key for key, one in cutter.surfaces.implicit.items() if not one.bounds])
        is_used = slots < self.counts[:, None]
        is_divided = (is_used & ~cutter.surfaces.is_flat[self._ids]).any(axis=1) & ~(is_used & is_sampled).any(axis=1)
        self._splittings = []
        for kind in np.unique((2 * self.counts + is_divided)[self.counts > 0]).tolist():
            rows = np.flatnonzero(2 * self.counts + is_divided == kind)
            grid = _Finer(cutter.grid, _PARTS if kind % 2 else 1)
            each = grid.parts**3
            ids = np.repeat(self._ids[rows, : kind // 2], each, axis=0)
            parts = np.add.outer(each * cells[rows], np.arange(each)).ravel()
            splitting = Splitting(grid, cutter.surfaces, parts, ids, cutter.may_hide_details[ids])
            self.is_unresolved[rows] |= splitting.is_unresolved.reshape(-1, each).any(axis=1)
            self._splittings.append((rows, grid, splitting))

    def fragments(self) -> tuple[Convex, np.ndarray, Carriers]:
        """With their cells. Their ranks count from 0."""
        found = [(np.zeros((0, 3, 3)), np.zeros(0, dtype=int), np.zeros(0, dtype=int))]
        for rows, grid, splitting in self._splittings:
            topology = splitting.topology
            one, other = topology.pairs[:, topology.on_interfaces.owners]
            parts = topology.cells[one]
            cells = rows[parts // grid.parts**3]
            slots = np.frexp(topology.sides[one] ^ topology.sides[other])[1] - 1
            corners = (splitting.points[topology.on_interfaces.corners.T] + grid.places(parts)[:, None]) / grid.parts
            found.append((corners, cells, self._ids[cells, slots]))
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
        for rows, grid, splitting in self._splittings:
            topology = splitting.topology
            owners = topology.cells[topology.in_pieces.owners]
            corners = splitting.points[topology.in_pieces.corners.T]
            normals = np.cross(
                corners[:, [2, 3, 0, 1]] - corners[:, [1, 2, 3, 0]], corners[:, [3, 0, 1, 2]] - corners[:, [1, 2, 3, 0]]
            )
            levels = dots(normals, corners[:, [1, 2, 3, 0]])
            heights = dots(normals, corners) - levels  # of each corner over the opposite face
            order = np.flatnonzero((heights != 0).all(axis=1))
            order = order[np.argsort(owners[order], kind="stable")]
            wanted = np.flatnonzero(np.isin(cells, rows))
            places = np.floor(grid.parts * points[wanted]).clip(0, grid.parts - 1).astype(int)
            parts = np.searchsorted(rows, cells[wanted]) * grid.parts**3 + places @ grid.parts ** np.arange(3)[::-1]
            within = grid.parts * points[wanted] - places
            for own in batches(np.bincount(owners)[parts]):
                which, near = matching(owners[order], parts[own])
                which, near = own[which], order[near]
                least = ((dots(normals[near], within[which, None]) - levels[near]) / heights[near]).min(axis=1)
                best = best_of_each(which, -least)
                sides[wanted[which[best]]] = topology.sides[topology.in_pieces.owners[near[best]]]
        return sides

    def agree(self, cells: np.ndarray, sides: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Whether these positions lie on the given sides of the true surfaces."""
        agree = np.ones(len(cells), dtype=bool)
        for slot, ids in enumerate(self._ids.T):
            rows = np.flatnonzero(self.counts[cells] > slot)
            is_negative = self._cutter.surfaces.values(ids[cells[rows]], positions[rows]) < 0
            agree[rows] &= is_negative == (sides[rows] >> slot & 1 == 1)
        return agree
