"""Cut the cells that surfaces may cross, and give each piece its label."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from iwg_par.geometry.material_map import Function
from iwg_par.geometry.space.details import around_centres, at_necks, in_sheets, in_thin_bodies, on_rods, out_of_sheets
from iwg_par.geometry.space.solids import Cut, Triangles, measured, patch_triangles
from iwg_par.geometry.space.surfaces import CORNERS, Grid, SurfaceSet, is_coarse
from iwg_par.geometry.space.tetrahedra import EDGES, Tetrahedra
from iwg_par.geometry.space.topology import Topology, cut_once, topology_of
from iwg_par.points import rounding

MOST_SURFACES = 12  # in one cell
_CELLS_AT_A_TIME = 2048  # with one surface each
_SNAP = 1e-10  # of a cell: a root this near a point lies on it
_SHEET_ROUNDS = 4
_IN_A_SHEET = 0.1  # of the value at an edge's other end
_CLOSE = 0.5  # of an edge: up to here, a root may be that of a coat on the surface that the edge starts from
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
        self._cutter, self._grid, self._surfaces = cutter, cutter.grid, cutter.surfaces
        self._cells, self._ids, indices = cells, ids, cutter.grid.indices(cells)
        self._origins, self._steps = cutter.grid.positions(indices), cutter.grid.steps
        self._parities = (indices + cutter.grid.low).sum(axis=1) % 2
        self._mesh = Tetrahedra(self._parities)
        self._snap = _SNAP + (rounding(np.abs(self._origins).max(axis=0, initial=0)) / self._steps).max()
        self._is_unresolved, self._is_crossed = np.zeros(len(cells), dtype=bool), np.zeros(ids.shape, dtype=bool)
        self._has_details = cutter.may_hide_details[ids]
        self._lies_on = np.full(len(self._mesh.points), -1)  # for each point, the slot of its latest surface
        self._points, self._topology = self._cut()

    def _cut(self) -> tuple[np.ndarray, Topology]:
        mesh = self._mesh
        for slot in range(self._ids.shape[1]):
            self._enter_sheets(slot)
            signs, ends, numbers, roots = self._crossings(slot)
            if self._ids.shape[1] == 1 and mesh.is_whole:
                return cut_once(self._parities, signs.reshape(-1, 8), ends, roots)
            mesh.split(ends, numbers, roots)
            added = np.full(len(mesh.points) - len(signs), slot)
            self._lies_on = np.append(np.where(signs == 0, slot, self._lies_on), added)
            is_negative = np.append(signs < 0, False).take(mesh.corners.T, mode="clip")
            mesh.sides |= is_negative.any(axis=0).astype(np.int64) << slot
        return mesh.points, topology_of(mesh)

    def _positions(self, points: np.ndarray | slice) -> np.ndarray:
        return self._origins.take(self._mesh.cells[points], axis=0) + self._mesh.points[points] * self._steps

    def _segments(self, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._positions(ends[0]), (self._mesh.points[ends[1]] - self._mesh.points[ends[0]]) * self._steps

    def _differ_in_the_middle(self, function: Function, ends: np.ndarray) -> np.ndarray:
        """The edges whose middle lies on the other side than both ends. No other crosses a sheet of a cell's width."""
        points, places = np.unique(ends, return_inverse=True)
        is_negative = (function(self._positions(points)) < 0)[places.reshape(ends.shape)]
        alike = np.flatnonzero(is_negative[0] == is_negative[1])
        starts, vectors = self._segments(ends[:, alike])
        return alike[(function(starts + vectors / 2) < 0) != is_negative[0, alike]]

    def _enter_sheets(self, slot: int) -> None:
        """Put a point into each sheet that an edge passes through, so that its two sides get their roots."""
        mesh = self._mesh
        for surface, rows in self._surfaces.implicit_rows(self._ids[:, slot]):
            is_new, may_be_thin = np.isin(mesh.cells, rows), is_coarse(self._grid, surface)
            if not may_be_thin:
                self._has_details[rows, slot] = around_centres(surface.function, self._origins[rows], self._steps)
            for attempt in range(_SHEET_ROUNDS):
                if not is_new.any():
                    break
                ends, numbers = mesh.edges(is_new[mesh.corners][:, EDGES].any(axis=2))
                starts, vectors = self._segments(ends)
                tried = slice(None) if may_be_thin else self._differ_in_the_middle(surface.function, ends)
                fractions = np.full(len(starts), np.nan)
                fractions[tried] = in_sheets(surface.function, starts[tried], vectors[tried])
                if np.isnan(fractions).all():
                    break
                self._has_details[mesh.cells[ends[0, ~np.isnan(fractions)]], slot] = True
                if attempt:  # sheets cross or bend here, so their two sides may be cut far apart
                    self._is_unresolved[mesh.cells[ends[0, ~np.isnan(fractions)]]] = True
                count = len(mesh.points)
                mesh.split(ends, numbers, fractions)
                is_new = np.arange(len(mesh.points)) >= count

    def _follow_chords(self, ends: np.ndarray, values: np.ndarray, roots: np.ndarray) -> None:
        """Keep a coat as thin over the chords of its first side as it is over that side itself.

        An edge that starts on a curved surface may dip below it, and meet the coat's other side only far away.
        """
        is_turned = np.abs(values[1]) < np.abs(values[0])
        near, far = np.where(is_turned, ends[::-1], ends)
        linear = np.abs(values).min(axis=0) / np.abs(values).sum(axis=0)
        t = np.where(is_turned, 1 - roots, roots)
        rows = np.flatnonzero((self._lies_on[near] >= 0) & (linear < np.minimum(t, _CLOSE)))
        starts, vectors = self._segments(np.array([near[rows], far[rows]]))
        earlier = self._ids[self._mesh.cells[near[rows]], self._lies_on[near[rows]]]
        at_root, at_end = np.abs(self._surfaces.values(earlier, starts + [t[rows, None] * vectors, vectors]))
        # Both functions must find the root too far out, which they do only where their surfaces run together.
        is_far = at_root < t[rows] * at_end * (1 - 1e-3)
        rows, t = rows[is_far], np.maximum(linear[rows[is_far]], at_root[is_far] / at_end[is_far])
        roots[rows] = np.where(is_turned[rows], 1 - t, t)

    def _thin_sheets(self, ids: np.ndarray, ends: np.ndarray, values: np.ndarray, roots: np.ndarray) -> None:
        """The same for a sheet whose two sides belong to one function."""
        for surface, rows in self._surfaces.implicit_rows(ids):
            sizes = np.abs(values[:, rows])
            is_turned = sizes[1] < sizes[0]
            t = np.where(is_turned, 1 - roots[rows], roots[rows])
            is_near = (sizes.min(axis=0) < _IN_A_SHEET * sizes.max(axis=0)) & (t > self._snap)
            if is_near.any() and is_coarse(self._grid, surface):
                rows, is_turned = rows[is_near], is_turned[is_near]
                segments = self._segments(np.where(is_turned, ends[::-1, rows], ends[:, rows]))
                found = out_of_sheets(surface.function, *segments, t[is_near])
                roots[rows] = np.where(found == t[is_near], roots[rows], np.where(is_turned, 1 - found, found))

    def _crossings(self, slot: int) -> tuple[np.ndarray, ...]:
        """Each point's side of the surface, or 0 on it; then the arguments of `Tetrahedra.split`."""
        mesh = self._mesh
        ids = self._ids[mesh.cells, slot]
        values = self._surfaces.values(ids, self._positions(slice(None)))
        is_negative = values < 0
        at_corners = is_negative[mesh.corners]
        ends, numbers = mesh.edges(at_corners[:, EDGES[:, 0]] != at_corners[:, EDGES[:, 1]])
        starts, vectors = self._segments(ends)
        roots = self._surfaces.roots(ids[ends[0]], starts, vectors, values[ends])
        self._lies_on = np.append(self._lies_on, np.full(len(values) - len(self._lies_on), -1))
        if self._surfaces.implicit:
            self._thin_sheets(ids[ends[0]], ends, values[ends], roots)
        if slot:
            self._follow_chords(ends, values[ends], roots)
        is_on = np.zeros(len(values), dtype=bool)
        is_on[ends[np.array([roots, 1 - roots]) * np.linalg.norm(vectors / self._steps, axis=1) < self._snap]] = True
        roots[is_on[ends].any(axis=0)] = np.nan
        self._is_crossed[mesh.cells[ends[0]], slot] = True
        return np.where(is_on, 0, 1 - 2 * is_negative), ends, numbers, roots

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
        parts = [chunk.labelled() for chunk, _ in self._chunks(cells)]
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
