"""A block of a grid as a `CutMesh`. A face between two whole boxes is no facet, unless something acts on it."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from iwg_par.arrays.ragged import matching
from iwg_par.arrays.runs import Runs
from iwg_par.arrays.table import NONE
from iwg_par.cutmesh.batch import Batch
from iwg_par.cutmesh.cut_mesh import OUTSIDE, Candidates, Conditions, CutMesh, SideRules, Sides, SideShapes
from iwg_par.cutmesh.grid import spots
from iwg_par.cutmesh.grid.batches import BoxPieces, WholeBoxes
from iwg_par.cutmesh.grid.cutting import CutBlock, OnFaces, cut
from iwg_par.cutmesh.grid.facets import ACROSS, corners_of, find_facets
from iwg_par.cutmesh.grid.high_order import CopiedBoxes, RulePieces
from iwg_par.cutmesh.grid.locating import cells_at, regions_at
from iwg_par.cutmesh.grid.materials import layout_of
from iwg_par.cutmesh.grid.peaks import peaked_cells
from iwg_par.cutmesh.grid.selection import Selection
from iwg_par.cutmesh.grid.surface import on_faces
from iwg_par.cutmesh.staircase import PixelShare
from iwg_par.cutmesh.where import acting_pairs
from iwg_par.element.face_modes import FacetRules, square_modes
from iwg_par.element.scheme import CURVED, FINITE_VOLUMES, Scheme
from iwg_par.linear.aggregates import Tiles
from iwg_par.mesh.block import Block
from iwg_par.problem.compiled import CompiledProblem

_PIECES_AT_A_TIME = 20_000
_CELLS_AT_A_TIME = 1 << 15


def _in_ranges(keys: np.ndarray, limits: np.ndarray) -> list[np.ndarray]:
    """For each range between two limits, the places of the keys in it."""
    ranges = np.searchsorted(limits, keys, side="right").astype(np.min_scalar_type(len(limits)))
    return np.split(np.argsort(ranges, kind="stable"), np.cumsum(np.bincount(ranges, minlength=len(limits) + 1)))[1:-2]


class CutGrid(CutMesh):
    """Construction is collective. A side's sign is that of its outward normal, and its key is its facet's axis."""

    mesh: Block

    def __init__(self, block: Block, problem: CompiledProblem, scheme: Scheme) -> None:
        self.mesh = block
        self.problem = problem
        self.folds = scheme.order == 1
        self.scheme = replace(scheme, stabilisation=FINITE_VOLUMES if self.folds else CURVED)
        self.cells, on_patches, general = self._cut_cells()
        on_walls = Selection(block, problem).names.on_walls
        acts = acting_pairs(problem, on_walls)[:, :OUTSIDE]
        if not self.folds:
            acts = np.outer(problem.conducts[:-1], np.ones(len(acts), dtype=bool))
        self.facets, self.facet_outlines, points, self.sharing = find_facets(
            self.cells, on_patches, acts | acts.T, general
        )
        self._rules = None if self.folds else FacetRules.of(points, len(self.facets), scheme.order)
        self.doubts = self.cells.doubts
        self.cell_materials = self.cells.cell_materials
        self.piece_materials = self.cells.piece_materials
        self.facet_count = len(self.facets)
        self.side_points = 1
        self.follows_pixels = any(not scan._is_smooth for scan in problem.scans)
        self.counts = self.cells.cut_counts
        self.unresolved_points = block.centres(self.cells.unresolved_cells)
        self.missing_sides = []
        self._find_staircase(on_walls)

    def _cut_cells(self) -> tuple[CutBlock, OnFaces, np.ndarray]:
        """Collective. Sets the layout and its map. Also returns the whole cells that need the general element."""
        self.layout = layout_of(self.mesh, self.problem)
        self.material_map = self.layout.map
        cells, on_patches = cut(self.layout, self.scheme.order)
        cells.peaked_cells = peaked_cells(cells, self.sampler(self.problem))
        return cells, on_patches, np.union1d(cells.peaked_cells, self.cells_near(self.problem.point_sources[0]))

    def _of_whole_cells(self, is_box: np.ndarray, sides: np.ndarray) -> Iterator[Batch]:
        if self.folds:
            yield WholeBoxes(self.cells, self.facets, self.scheme, is_box, sides)
            return
        cells = np.flatnonzero(is_box)
        of_sides = self.cell_materials[self.facets.regions.ravel()[sides]]
        for material in np.unique(self.cell_materials[cells]):
            own = cells[self.cell_materials[cells] == material]
            yield CopiedBoxes(self.cells, self.facets, self.scheme, own, sides[of_sides == material])

    def batches(self, is_kept: np.ndarray) -> list[Batch]:
        cells = self.cells
        first = self.mesh.cell_count
        regions = self.facets.regions.ravel()
        sides = np.flatnonzero((regions != NONE) & is_kept.take(regions, mode="clip")) if len(is_kept) else regions
        batches: list[Batch] = []
        if (is_box := is_kept[:first] & (self.cell_materials >= 0)).any():
            batches += self._of_whole_cells(is_box, sides[regions[sides] < first])
        # Ranges of pieces that do not part a cell.
        count = len(cells.pieces)
        starts = np.append(np.flatnonzero(np.diff(cells.pieces.cells, prepend=-1)), count)
        step = _PIECES_AT_A_TIME // self.modes**2
        limits = np.unique(starts[np.searchsorted(starts, [*range(0, count, step), count])])
        in_ranges = _in_ranges(regions[sides] - first, limits), _in_ranges(cells.interfaces.pieces[:, 0], limits)
        for (start, stop), own_sides, interfaces in zip(itertools.pairwise(limits), *in_ranges, strict=True):
            if len(pieces := start + np.flatnonzero(is_kept[first + start : first + stop])):
                given = cells, self.facets, self.scheme, pieces, sides[own_sides], interfaces
                batches.append(RulePieces(*given, self._rules) if self._rules else BoxPieces(*given))
        return batches

    def sides(self, acts: np.ndarray) -> Sides:
        regions = self.facets.regions
        materials = self.facets.materials
        facets, ends = np.nonzero((regions != NONE) & acts[materials, materials[:, ::-1]])
        signs, axes = (array.astype(np.int8) for array in (1 - 2 * ends, self.facets.faces[facets] % 3))
        return Sides(regions[facets, ends], facets, materials[facets, ends], materials[facets, 1 - ends], signs, axes)

    def side_shapes(self, sides: Sides) -> SideShapes:
        """A part of a face is known only by its centre."""
        facets = self.facets[sides.facets]
        steps = self.mesh.steps_at(corners_of(self.mesh, facets.faces))
        spans = np.eye(3)[ACROSS[sides.keys]] * steps[:, None] * (facets.shares == 1)[:, None, None]
        starts = self.mesh.positions(
            corners_of(self.mesh, facets.faces) + facets.places() * (facets.shares < 1)[:, None]
        )
        return SideShapes(starts, spans, facets.areas(self.mesh), np.eye(3)[sides.keys] * sides.signs[:, None] + 0.0)

    def side_corners(self, sides: Sides) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        at, rows = matching(self.facet_outlines.owners, sides.facets)
        facets = self.facets[sides.facets[at]]
        places = self.facet_outlines.points[rows]
        yield at, on_faces(self.mesh, corners_of(self.mesh, facets.faces), facets.axes, places).swapaxes(0, 1)

    def modes_at(self, t: np.ndarray) -> np.ndarray:
        if self.folds:
            return super().modes_at(t)
        return np.concatenate([square_modes(t, self.scheme.order - 1), np.zeros((1, *t.shape[:-1]))])

    def has_own_rule(self, sides: Sides) -> np.ndarray:
        return (self.facets.shares[sides.facets] < 1) & (not self.folds)

    def side_rules(self, sides: Sides, shapes: SideShapes) -> SideRules:
        if not self._rules:
            return super().side_rules(sides, shapes)
        runs = self._rules.runs[sides.facets]
        rows, is_real = (array.T for array in runs.padded(runs.counts.max(initial=1)))
        places = np.einsum("qsk,ski->qsi", self._rules.points[rows], np.eye(3)[ACROSS[sides.keys]])
        points = self.mesh.positions(corners_of(self.mesh, self.facets.faces[sides.facets]) + places)
        modes = np.concatenate([np.moveaxis(self._rules.modes[rows], 2, 0), np.zeros((1, *rows.shape))])
        return SideRules(points, self._rules.weights[rows] * is_real, modes)

    def conditions(self, problem: CompiledProblem, sides: Sides) -> Conditions:
        selection = Selection(self.mesh, problem)
        names = selection.names
        is_divided = problem.has_divided_walls and bool(names.borders)
        walls = self._wall_spots() if is_divided else np.zeros((0, 2, 3))
        entries, warnings = selection.entries(2 * sides.keys + (sides.signs > 0), self.side_spots(sides), walls)
        is_void = np.append(~problem.conducts[:-1], False)
        return Conditions(entries, names.on_walls, warnings, names.on_wall_parts if is_divided else None, is_void)

    def _wall_spots(self) -> np.ndarray:
        conducts = self.problem.conducts
        on_faces = self.sides(np.outer(conducts[:-1], np.append(~conducts[:-1], False)))
        in_cells = conducts[self.piece_materials[self.cells.interfaces.pieces]].sum(axis=1) == 1
        return np.concatenate([self.side_spots(on_faces), self.inner_spots()[in_cells]])

    def side_spots(self, sides: Sides) -> np.ndarray:
        return spots.on_facets(self.cells, self.facets, self.facet_outlines, sides.facets, sides.regions)

    def named(self, sides: Sides) -> dict[str, np.ndarray]:
        numbers = 2 * sides.keys + (sides.signs > 0)
        return {name: numbers == number for name, number in Selection(self.mesh, self.problem).sides.items()}

    def facet_regions(self) -> np.ndarray:
        return self.facets.regions

    def inner_pairs(self) -> np.ndarray:
        return self.mesh.cell_count + self.cells.interfaces.pieces

    def inner_spots(self) -> np.ndarray:
        if self.cells.interface_spots is None:
            self.cells.interface_spots = spots.on_interfaces(self.cells)
        return self.cells.interface_spots

    @functools.cached_property
    def clusters(self) -> Runs:
        conducts = self.conducting(self.cell_materials).reshape(self.mesh.shape)
        return Runs.of(ndimage.label(conducts)[0].ravel() if conducts.size else np.zeros(0, np.int32))

    def pixel_share(self) -> PixelShare | None:
        return self.layout.pixel_share() if self.layout.pixel_share else None

    def seam(self) -> tuple[np.ndarray, np.ndarray]:
        block = self.mesh
        shared = self.facets[self.sharing.items]
        along = (corners_of(block, shared.faces) + block.low)[np.arange(len(shared)), shared.axes]
        return np.where(along % block.counts[shared.axes] == 0, shared.axes, NONE), along > 0

    def volumes(self, is_counted: np.ndarray) -> np.ndarray:
        first = self.mesh.cell_count
        count = self.material_map.count
        whole = [np.count_nonzero(is_counted[:first] & (self.cell_materials == index)) for index in range(count)]
        in_pieces = np.bincount(self.piece_materials, self.cells.pieces.volumes * is_counted[first:], count)
        return np.multiply(whole, self.mesh.cell_volume) + in_pieces

    def centres(self, regions: np.ndarray) -> np.ndarray:
        return self.cells.centres_of(regions)

    def cell_ids(self, cells: np.ndarray) -> np.ndarray:
        return self.mesh.cell_ids(cells)

    def candidates(self, batches: Sequence[Batch], points: np.ndarray) -> list[Candidates]:
        held, regions = regions_at(self.cells, points)
        found = []
        for number, batch in enumerate(batches):
            rows = batch.rows_of(regions)
            if len(own := np.flatnonzero(rows != NONE)):
                found.append(Candidates(number, held[own], rows[own], np.zeros(len(own), bool), np.zeros(len(own))))
        return found

    def cells_near(self, points: np.ndarray) -> np.ndarray:
        return cells_at(self.mesh, points)[1]

    def segments(self) -> tuple[int, Callable[[], Iterator[tuple[np.ndarray, np.ndarray]]]]:
        """Through each cell's centre, along each axis."""
        block = self.mesh

        def chunks() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            for start in range(0, block.cell_count, _CELLS_AT_A_TIME):
                centres = block.indices(np.arange(start, min(start + _CELLS_AT_A_TIME, block.cell_count))) + 0.5
                yield from (
                    (block.positions(centres - half), block.positions(centres + half)) for half in np.eye(3) / 2
                )

        return 3 * block.cell_count, chunks

    def tiles(self, batches: Sequence[Batch]) -> Callable[[], Tiles] | None:
        def placed() -> Tiles:
            """A facet counts to one of its cells."""
            x, y, z = np.ix_(*(Tiles.along(count, axis, 3) for axis, count in enumerate(self.mesh.shape)))
            of_cells = (x + y + z).ravel()
            of_facets = self.cells.of_regions(
                of_cells, of_cells[self.cells.pieces.cells], self.facets.regions.max(axis=1)
            )
            return Tiles(
                np.concatenate([*(of_cells[batch.cells] for batch in batches if batch.own_nodes), of_facets]), 3
            )

        return placed if self.folds else None
