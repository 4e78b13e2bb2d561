"""All that bounds each conducting material: its interfaces and walls, and its faces on the box."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.table import NONE, Table
from iwg_par.cutmesh.cut_mesh import OUTSIDE
from iwg_par.cutmesh.grid import spots
from iwg_par.cutmesh.grid.cut_grid import CutGrid
from iwg_par.cutmesh.grid.facets import SQUARE, corners_of
from iwg_par.cutmesh.grid.surface import faces_between, on_faces, within_cells
from iwg_par.problem.compiled import CompiledProblem


@dataclass
class Skin(Table):
    """Polygons that turn around their outward normals. Where two conductors meet, each has its own."""

    points: np.ndarray  # (polygons, corners, 3)
    regions: np.ndarray
    materials: np.ndarray
    beyond: np.ndarray  # the material there, or OUTSIDE
    entries: np.ndarray  # of the boundary condition, or NONE


def _outward(points: np.ndarray, signs: np.ndarray) -> np.ndarray:
    return np.where(signs[:, None, None] > 0, points, points[:, ::-1])


class ClosedSurfaces:
    """Construction is collective. Iterating gives this rank's polygons, in chunks."""

    def __init__(self, cut: CutGrid, problem: CompiledProblem) -> None:
        self.problem = problem
        self._cut = cut
        count = len(problem.materials)
        outer = cut.sides(np.tile(np.arange(count + 1) == count, (count, 1)))
        self._conditions = cut.conditions(problem, outer)
        self.warnings = self._conditions.warnings
        self._on_boundary = np.full(cut.facet_count, NONE)
        self._on_boundary[outer.facets] = self._conditions.on_boundary
        self._ends = problem.conducts[:-1, None] & ~np.eye(count, dtype=bool)  # [material, material beyond]

    def _spots(self, points: np.ndarray, interfaces: np.ndarray) -> np.ndarray:
        """Of these polygons: those of their interfaces, or else their own centres."""
        found = np.repeat(points.mean(axis=1, keepdims=True), 2, axis=1)
        found[interfaces != NONE] = self._cut.inner_spots()[interfaces[interfaces != NONE]]
        return found

    def _within_cells(self) -> Iterator[Skin]:
        for polygons, interfaces in within_cells(self._cut.cells):
            where = functools.partial(self._spots, polygons.points, interfaces)
            for end in (0, 1):
                own = polygons.materials[:, end]
                beyond = polygons.materials[:, 1 - end]
                entries = self._conditions.at_walls(beyond, where)
                skin = Skin(polygons.points[:, :: 1 - 2 * end], polygons.regions[:, end], own, beyond, entries)
                yield skin[self._ends[own, beyond]]

    def _on_facets(self) -> Iterator[Skin]:
        cut = self._cut
        facets = self._cut.facets
        block = self._cut.mesh
        corners = corners_of(block, facets.faces)
        along = (corners + block.low)[np.arange(len(facets)), facets.axes]
        is_on_box = along % block.counts[facets.axes] == 0  # a periodic side closes the surface too
        for end in (0, 1):
            regions = facets.regions[:, end]
            own = facets.materials[:, end]
            beyond = np.where(is_on_box, OUTSIDE, facets.materials[:, 1 - end])
            is_wanted = (regions != NONE) & self.problem.conducts[own] & (own != beyond)
            # The faces between whole cells follow, whether they are facets or not.
            is_wanted &= is_on_box | ~((facets.regions != NONE) & (facets.regions < block.cell_count)).all(axis=1)
            where = functools.partial(
                spots.on_facets, cut.cells, facets, cut.facet_outlines, np.arange(len(facets)), regions
            )
            on_walls = self._conditions.at_walls(beyond, where)
            entries = np.where(is_on_box, self._on_boundary, on_walls)
            whole = np.flatnonzero(is_wanted & (facets.shares == 1))
            parts = cut.facet_outlines
            parts = parts[is_wanted[parts.owners]]
            for rows, places in ((whole, np.broadcast_to(SQUARE, (len(whole), 4, 2))), (parts.owners, parts.points)):
                points = _outward(
                    on_faces(block, corners[rows], facets.axes[rows], places), np.full(len(rows), 1 - 2 * end)
                )
                yield Skin(points, regions[rows], own[rows], beyond[rows], entries[rows])

    def _between_cells(self) -> Iterator[Skin]:
        block = self._cut.mesh
        materials = self._cut.cell_materials
        for axis, sign, cells, beyond in faces_between(block, materials, self._ends):
            corners = block.indices(cells) + np.eye(3)[axis] * (sign > 0)
            ones = np.ones(len(cells), dtype=int)
            points = on_faces(block, corners, axis * ones, np.broadcast_to(SQUARE, (len(cells), 4, 2)))
            entries = self._conditions.at_walls(beyond, functools.partial(self._spots, points, NONE * ones))
            yield Skin(_outward(points, sign * ones), cells, materials[cells], beyond, entries)

    def __iter__(self) -> Iterator[Skin]:
        for source in (self._within_cells, self._on_facets, self._between_cells):
            yield from filter(len, source())
