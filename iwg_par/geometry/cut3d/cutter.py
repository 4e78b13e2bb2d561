"""Cut the cells that surfaces may cross, and give each piece its label."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from iwg_par import progress
from iwg_par.geometry.cut3d.details import at_necks, in_thin_bodies, on_rods
from iwg_par.geometry.cut3d.solids import Cut, Triangles, add_rules, measured, patch_triangles
from iwg_par.geometry.cut3d.splitting import Splitting
from iwg_par.geometry.cut3d.surfaces import CORNERS, Grid, SurfaceSet, is_coarse
from iwg_par.geometry.material_map import Function

MOST_SURFACES = 12  # in one cell
_CELLS_AT_A_TIME = 2048  # with one surface each
_DIRECTIONS = np.concatenate([np.eye(3), -np.eye(3), CORNERS - 0.5]) + [0.013, 0.029, 0.041]
_NUDGES = (1e-3, 1e-8)  # of a cell
_NOTABLE = 1e-4  # of a cell's volume


@dataclass
class Labelled:
    """Only cells with several labels stay cut."""

    cut: Cut
    labels: np.ndarray  # of the pieces
    anchors: np.ndarray  # a point of each that truly has its label
    whole_cells: np.ndarray
    whole_labels: np.ndarray
    unresolved: np.ndarray  # cells, with repeats


class _Chunk:
    """Cells with equally many surfaces: `ids` is (cells, surfaces)."""

    def __init__(self, cutter: Cutter, cells: np.ndarray, ids: np.ndarray) -> None:
        self._cutter, self._surfaces, self._steps = cutter, cutter.surfaces, cutter.grid.steps
        split = Splitting(cutter.grid, cutter.surfaces, cells, ids, cutter.may_hide_details[ids])
        self._cells, self._ids, self._origins = cells, ids, split.origins
        self._points, self._topology, self._is_crossed = split.points, split.topology, split.is_crossed
        self._has_details, self._is_unresolved = split.has_details, split.is_unresolved

    def _agree(self, cells: np.ndarray, sides: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Whether points (..., columns, 3) lie on these sides of all their cells' true surfaces."""
        agree = np.ones(points.shape[:-1], dtype=bool)
        for slot, ids in enumerate(self._ids[cells].T):
            agree &= (self._surfaces.values(ids, points) < 0) == (sides >> slot & 1 == 1)
        return agree

    def _anchors(self, cut: Cut, sides: np.ndarray) -> np.ndarray:
        """A thin piece may lie wholly beside its true place. Its corners do not, so the search goes on around them."""
        cells, pieces, corners = cut.solids.cells, self._topology.in_pieces.owners, self._topology.in_pieces.corners
        anchors = self._origins[cells] + cut.solids.centres
        is_missing = ~self._agree(cells, sides, anchors)
        for nudge in _NUDGES:
            rows = np.flatnonzero(is_missing[pieces])
            own, points = np.divmod(np.unique(pieces[rows] * len(self._points) + corners[:, rows]), len(self._points))
            places = np.clip(self._points[points] + nudge * _DIRECTIONS[:, None], nudge / 10, 1 - nudge / 10)
            trials = self._origins[cells[own]] + places * self._steps
            direction, column = np.nonzero(self._agree(cells[own], sides[own], trials))
            anchors[own[column]], is_missing[own[column]] = trials[direction, column], False
        is_missing &= self._has_details.any(axis=1)[cells]
        self._is_unresolved[cells[is_missing & (cut.solids.volumes > _NOTABLE * self._steps.prod())]] = True
        return anchors

    def _look_for_bodies(self, cut: Cut, sides: np.ndarray, labels: np.ndarray) -> None:
        """In the cells that a surface may cross, but has no root in."""
        cells, slots = np.nonzero(self._has_details & ~self._is_crossed)
        for surface, rows in self._surfaces.implicit_rows(self._ids[cells, slots]):
            own = cells[rows]
            signs = 1 - 2 * (sides[np.searchsorted(cut.solids.cells, own)] >> slots[rows] & 1)
            found = in_thin_bodies(surface, self._origins[own], self._steps, signs)
            own, found = own[~np.isnan(found[:, 0])], found[~np.isnan(found[:, 0])]
            known = set(zip(cut.solids.cells.tolist(), labels.tolist(), strict=True)) if len(own) else set()
            seen = zip(own.tolist(), self._cutter.labels(found).tolist(), strict=True)
            self._is_unresolved[[cell for cell, _ in set(seen) - known]] = True

    def _look_at_interfaces(self, cut: Cut, sides: np.ndarray, labels: np.ndarray) -> None:
        """For rods and necks."""
        pairs, cells = cut.interfaces.pieces, cut.solids.cells[cut.interfaces.pieces[:, 0]]
        slots = np.frexp(sides[pairs[:, 0]] ^ sides[pairs[:, 1]])[1] - 1
        rows = np.flatnonzero(self._has_details[cells, slots] & (labels[pairs[:, 0]] != labels[pairs[:, 1]]))
        cells, ids, steps = cells[rows], self._ids[cells[rows], slots[rows]], self._steps
        points, normals = self._origins[cells] + cut.interfaces.centres[rows], cut.interfaces.directions[rows]
        for surface, own in self._surfaces.implicit_rows(ids):
            self._is_unresolved[cells[own[on_rods(surface.function, points[own], normals[own], steps)]]] = True
        if self._cutter.necks_matter:
            found = at_necks(
                lambda which, places: self._surfaces.values(ids[which], places * steps),
                lambda places: self._cutter.labels(places * steps),
                points / steps,
                normals * steps,
                labels[pairs[rows]],
            )
            self._is_unresolved[cells[found]] = True

    def face_triangles(self, first_patches: np.ndarray) -> Triangles:
        """Each cell's patches are numbered from the given one."""
        triangles = patch_triangles(self._topology, self._points)
        cells = self._topology.cells[self._topology.patch_pieces]
        numbers = first_patches[cells] + np.arange(len(cells)) - np.searchsorted(cells, cells)
        return Triangles(numbers[triangles.owners], triangles.points)

    def labelled(self) -> Labelled:
        cut = measured(self._topology, self._points, self._steps)
        add_rules(cut, self._topology, self._points, self._steps, self._cutter.order)
        cells, sides = cut.solids.cells, self._topology.sides
        anchors = self._anchors(cut, sides)
        labels = self._cutter.labels(anchors)
        self._look_for_bodies(cut, sides, labels)
        self._look_at_interfaces(cut, sides, labels)
        firsts = np.searchsorted(cells, np.arange(len(self._cells)))
        dividers = (self._cutter.is_divider[self._ids] << np.arange(self._ids.shape[1])).sum(axis=1)
        differs = (labels != labels[firsts][cells]) | ((sides ^ sides[firsts][cells]) & dividers[cells] != 0)
        is_cut = np.bincount(cells, differs, len(firsts)) > 0
        cut.solids.cells, is_kept = self._cells[cells], is_cut[cells]
        whole, unresolved = (self._cells[~is_cut], labels[firsts[~is_cut]]), self._cells[self._is_unresolved]
        return Labelled(cut.only(is_kept), labels[is_kept], anchors[is_kept], *whole, unresolved)


@dataclass
class Cutter:
    grid: Grid
    surfaces: SurfaceSet
    labels: Function  # the true ones, at any points
    is_divider: np.ndarray  # for each surface: whether it parts pieces that have one label
    necks_matter: bool
    cells: np.ndarray  # with `ids`: sorted pairs of a cell and a surface that may cross it
    ids: np.ndarray
    order: int = 1  # of the element; above 1, the pieces get quadrature rules

    @cached_property
    def may_hide_details(self) -> np.ndarray:
        """For each surface."""
        result = ~self.surfaces.is_flat
        result[list(self.surfaces.implicit)] = [is_coarse(self.grid, one) for one in self.surfaces.implicit.values()]
        return result

    def _chunks(self, cells: np.ndarray) -> Iterator[tuple[_Chunk, np.ndarray]]:
        """With their rows among the cells. The first has none."""
        firsts = np.searchsorted(self.cells, cells)
        counts = np.minimum(np.searchsorted(self.cells, cells, side="right") - firsts, MOST_SURFACES)
        yield _Chunk(self, cells[:0], np.zeros((0, 0), dtype=int)), firsts[:0]
        for count in np.unique(counts).tolist():
            rows, step = np.flatnonzero(counts == count), max(_CELLS_AT_A_TIME // count**2, 1)
            for own in (rows[start : start + step] for start in range(0, len(rows), step)):
                yield _Chunk(self, cells[own], self.ids[firsts[own, None] + np.arange(count)]), own

    def cut(self) -> Labelled:
        cells, counts = np.unique(self.cells, return_counts=True)
        parts, done = [], 0
        for chunk, rows in self._chunks(cells):
            parts.append(chunk.labelled())
            if len(rows):  # or an empty rest would undo the count of the curved cells
                progress.tell_cells(done := done + len(rows), len(cells))
        parts[0].unresolved = cells[counts > MOST_SURFACES]
        arrays = zip(*(itertools.islice(vars(part).values(), 1, None) for part in parts), strict=True)
        return Labelled(Cut.joined([part.cut for part in parts]), *map(np.concatenate, arrays))

    def triangles_of(self, patch_cells: np.ndarray, patches: np.ndarray) -> Triangles:
        """Of some patches, given the cell of each. They are seldom needed, so their cells are cut again."""
        starts = np.flatnonzero(np.diff(patch_cells, prepend=-1))
        firsts = np.unique(starts[np.searchsorted(starts, patches, side="right") - 1])
        found = Triangles.joined(
            [chunk.face_triangles(firsts[rows]) for chunk, rows in self._chunks(patch_cells[firsts])]
        )
        return found[np.isin(found.owners, patches)]
