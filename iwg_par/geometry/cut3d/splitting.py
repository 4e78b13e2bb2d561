"""Split the tetrahedra of some cells along their surfaces, one after the other."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.points import rounding
from iwg_par.geometry.cut3d.details import around_centres, in_sheets, out_of_sheets
from iwg_par.geometry.cut3d.surfaces import Grid, SurfaceSet, is_coarse
from iwg_par.geometry.cut3d.tetrahedra import EDGES, Tetrahedra
from iwg_par.geometry.cut3d.topology import Topology, cut_once, topology_of
from iwg_par.geometry.material_map import Function

_SNAP = 1e-10  # of a cell: a root this near a point lies on it
_SHEET_ROUNDS = 4
_IN_A_SHEET = 0.1  # of the value at an edge's other end
_CLOSE = 0.5  # of an edge: up to here, a root may be that of a coat on the surface that the edge starts from


class Splitting:
    """Of cells with equally many surfaces. `ids`, `has_details` and `is_crossed` are (cells, surfaces)."""

    def __init__(
        self, grid: Grid, surfaces: SurfaceSet, cells: np.ndarray, ids: np.ndarray, has_details: np.ndarray
    ) -> None:
        self._grid, self._surfaces = grid, surfaces
        self._ids, indices = ids, grid.indices(cells)
        self.origins, self._steps = grid.positions(indices), grid.steps
        self._parities = (indices + grid.low).sum(axis=1) % 2
        self._mesh = Tetrahedra(self._parities)
        self._snap = _SNAP + (rounding(np.abs(self.origins).max(axis=0, initial=0)) / self._steps).max()
        self.is_unresolved, self.is_crossed = np.zeros(len(cells), dtype=bool), np.zeros(ids.shape, dtype=bool)
        self.has_details = has_details
        self._lies_on = np.full(len(self._mesh.points), -1)  # for each point, the slot of its latest surface
        self.points, self.topology = self._cut()

    def _cut(self) -> tuple[np.ndarray, Topology]:
        mesh = self._mesh
        for slot in range(self._ids.shape[1]):
            self._enter_sheets(slot)
            signs, ends, numbers, roots = self._crossings(slot)
            if self._ids.shape[1] == 1 and len(mesh.points) == 8 * len(self._ids):  # no sheet has split an edge
                return cut_once(self._parities, signs.reshape(-1, 8), ends, roots)
            mesh.split(ends, numbers, roots)
            added = np.full(len(mesh.points) - len(signs), slot)
            self._lies_on = np.append(np.where(signs == 0, slot, self._lies_on), added)
            is_negative = np.append(signs < 0, False).take(mesh.corners.T, mode="clip")
            mesh.sides |= is_negative.any(axis=0).astype(np.int64) << slot
        return mesh.points, topology_of(mesh)

    def _positions(self, points: np.ndarray | slice) -> np.ndarray:
        return self.origins.take(self._mesh.cells[points], axis=0) + self._mesh.points[points] * self._steps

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
                self.has_details[rows, slot] = around_centres(surface.function, self.origins[rows], self._steps)
            for attempt in range(_SHEET_ROUNDS):
                if not is_new.any():
                    break
                ends, numbers = mesh.edges(is_new[mesh.corners][:, EDGES].any(axis=2))
                starts, vectors = self._segments(ends)
                tried = slice(None) if may_be_thin else self._differ_in_the_middle(surface.function, ends)
                fractions = np.full(len(starts), np.nan)
                fractions[tried] = in_sheets(surface.function, starts[tried], vectors[tried])
                if not len(entered := mesh.cells[ends[0, ~np.isnan(fractions)]]):
                    break
                self.has_details[entered, slot] = True
                if attempt:  # sheets cross or bend here, so their two sides may be cut far apart
                    self.is_unresolved[entered] = True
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
        self.is_crossed[mesh.cells[ends[0]], slot] = True
        return np.where(is_on, 0, 1 - 2 * is_negative), ends, numbers, roots
