"""The series of meshes of a run with a tolerance: polygons are split where the error lies, and grids evenly."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from iwg_par.adaptivity.corners import find_corners, merged, slack_in
from iwg_par.adaptivity.pinches import LARGEST_FACTOR, find_pinches
from iwg_par.adaptivity.prediction import SingularPoints, gain_towards, periodic_copies, refined
from iwg_par.adaptivity.rims import Rims, rims_of
from iwg_par.adaptivity.slabs import split_layers
from iwg_par.adaptivity.target import Target
from iwg_par.arrays.points import from_complex
from iwg_par.cutmesh.cut_mesh import CutMesh
from iwg_par.cutmesh.cutting import cut_mesh
from iwg_par.cutmesh.grid.cut_grid import CutGrid
from iwg_par.cutmesh.grid.fitted import planes_to_fit
from iwg_par.cutmesh.polygons.cut_polygons import CutPolygons
from iwg_par.element.catalogue import Catalogue
from iwg_par.element.scheme import Scheme
from iwg_par.equations.domain import Domain
from iwg_par.errors import InputError
from iwg_par.geometry.cut3d.curved.pairing import EXACT
from iwg_par.mesh.block import Block, GradedBlock
from iwg_par.mesh.local import LocalMesh
from iwg_par.mesh.refinement.hanging import balanced, conforming
from iwg_par.mesh.refinement.leaves import Leaves, leaves_of, rebalanced
from iwg_par.mesh.refinement.splitting import split
from iwg_par.mesh.vertex_level_set import VertexLevelSet
from iwg_par.parallel.collective import reduced
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.formulas.expression import in_order

_CORE = 0.25  # of a stretched disc's radius: within it the stretch has nearly its full strength
_FIRST_RATE = 1.5  # at most, since a corner of a thin feature first acts as its end
_SLOW = 0.5  # below this exponent a, the smaller scales hold 1 / (2 a) times the energy that a cell can see
_COMPACT = 1.3  # radius over size; the terms of a more slender cell see less of a corner's error
_IN_DISCS = 2  # on eta^2, since beta varies strongly there
_HANGING = 1.15  # the most by which hanging nodes raise a cell's unknowns
_WORTH_A_SOLVE = 1.1  # times the cells, where the budget allows no more
# On eta^2 in uniform grids:
_AT_EDGES = 2.5  # in a cell with over two pieces, where the bar was as little as 1.4 times the error
_ORDER_ONE = 1.25
_FIRST_ROUGHNESS = 0.2  # that of flat cuts through a sphere of three cells
# Of fitted grids:
_FITTED = 1.4  # on eta^2; without it the bar was as little as 1.5 times the error, at thin fins and slots
_WIDEST = 4  # first cell, in the user's
_MOST_FITTED = 50_000  # cells of the first; with more planes, cut cells are cheaper
_THINNEST = 3e-6  # layer, of the box; the flux through a thinner one's cells would drown in rounding
_MOST_PROBE_PLANES = 16  # probes; more lie within cells
_ONE_PLANE = 1e-5  # of the box
_ORDER_TWO = 1e-3  # the least tolerance for it
_AIM = 0.75  # of the tolerance
_MOST_GAIN = 30  # in one step


class Meshes(ABC):
    """All methods are collective."""

    mesh: LocalMesh | Block
    modelling = 0.0  # a relative error that the changes to the problem may cause

    def cut(self, problem: CompiledProblem, scheme: Scheme) -> CutMesh:
        return cut_mesh(self.mesh, problem, scheme)

    def survey(self, cut: CutMesh, problems: Sequence[CompiledProblem], probes: np.ndarray, tolerance: float) -> None:  # noqa: B027
        """Looks at the first cut, under each of the conditions that will be solved for."""

    @abstractmethod
    def order_for(self, target: Target) -> int:
        """The one that suits the present mesh as a start."""

    def factors(self, cut: CutMesh) -> np.ndarray | float:
        """On each cell's eta^2."""
        return 1.0

    def roughness(self, cut: CutMesh) -> np.ndarray | None:
        """The relative error of the volumes and the areas in each cell, unless those are exact."""
        return None

    @abstractmethod
    def halve(self) -> None:
        """Splits every cell."""

    @abstractmethod
    def refine(self, shares: np.ndarray, directions: np.ndarray | None, excess: float, growth: float) -> str | None:
        """Moves on to a mesh for a bar `excess` times smaller, with at most `growth` times the cells.

        If there is none, returns what forbids it: "budget" or "rounding".
        """


class Polygons(Meshes):
    mesh: LocalMesh

    def __init__(self, root: LocalMesh, problem: CompiledProblem) -> None:
        for material in problem.materials:
            nodes = in_order(material.level_set.nodes) if material.level_set else []
            if any(node.operation == "call" and isinstance(node.payload.function, VertexLevelSet) for node in nodes):
                raise InputError(
                    f"{material.place} is given by values at the mesh's points, so the mesh cannot be refined for a "
                    "tolerance; give a formula or a function"
                )
        self._problem = problem
        self._is_first = True
        self._catalogue = Catalogue()
        self._leaves = leaves_of(root)
        self.mesh, self._rows = conforming(self._leaves)

    def cut(self, problem: CompiledProblem, scheme: Scheme) -> CutMesh:
        cut = super().cut(problem, scheme)
        assert isinstance(cut, CutPolygons)
        self._catalogue.turn_to_next_mesh()
        cut.catalogue = self._catalogue
        return cut

    def order_for(self, target: Target) -> int:
        return target.order_for(2 * self.mesh.global_cell_count, 4)

    def survey(self, cut: CutMesh, problems: Sequence[CompiledProblem], probes: np.ndarray, tolerance: float) -> None:
        """Lists the singular points, and gives the problem its stretch."""
        mesh = self.mesh
        self._order = cut.scheme.order
        rims = [rims_of(Domain(cut, problem)) for problem in problems]
        corners = merged([find_corners(mesh.comm, one, mesh.box, mesh.periodic) for one in rims], mesh.box)
        others = np.vstack([probes, self._problem.point_sources[0]])
        pinches = find_pinches(mesh, corners, Rims.joined(rims), others, tolerance) if self._order > 1 else None
        cores = np.full(len(corners), np.inf)
        exponents = corners.exponents
        if pinches:
            self._problem.stretch = pinches.stretch
            self.modelling = pinches.error
            cores = np.where(pinches.radii > 0, _CORE * pinches.radii, np.inf)
            exponents = np.where(pinches.radii > 0, np.minimum(exponents * LARGEST_FACTOR, 1), exponents)
        rates = np.minimum(2 * exponents, _FIRST_RATE)
        if len(corners) and len(others):  # a probe on a corner makes one point with it
            distances, nearest = cKDTree(from_complex(corners.points)).query(others)
            is_on_corner = distances <= slack_in(mesh.box)
            rates[nearest[is_on_corner]] = np.minimum(rates[nearest[is_on_corner]], 1)
            others = others[~is_on_corner]
        self._points = SingularPoints(
            np.vstack([from_complex(corners.points), others]),
            np.append(rates, np.ones(len(others))),
            np.append(cores, np.full(len(others), np.inf)),
            self._leaves,
        )
        slow = corners.exponents < _SLOW
        self._slow = from_complex(corners.points[slow]), corners.exponents[slow], exponents[slow], cores[slow]

    def factors(self, cut: CutMesh) -> np.ndarray | float:
        leaves, (points, plain, stretched, cores) = self._leaves, self._slow
        factors = np.maximum(leaves.radii / leaves.sizes / _COMPACT, 1)
        if not len(points):
            return factors[self._rows]
        copies = np.vstack(list(periodic_copies(points, self.mesh.box, self.mesh.periodic)))
        near = cKDTree(copies).query_ball_point(leaves.polygons.centroids, 1.001 * leaves.radii)
        cells = np.repeat(np.arange(len(leaves)), [len(one) for one in near])
        corners = np.array([corner for one in near for corner in one], dtype=int) % len(points)
        exponents = np.where(leaves.sizes[cells] > cores[corners], plain[corners], stretched[corners])
        np.maximum.at(factors, cells, _SLOW / exponents)
        if self._problem.stretch:
            factors[self._problem.stretch.meets_boxes(*leaves.polygons.bounds)] *= _IN_DISCS
        return factors[self._rows]

    def refine(self, shares: np.ndarray, directions: np.ndarray | None, excess: float, growth: float) -> str | None:
        leaves, count = self._leaves, self.mesh.global_cell_count
        of_leaves = np.empty(len(leaves))
        of_leaves[self._rows] = shares
        self._points.observe(leaves, of_leaves, self._order)
        room = most_cells = int(growth * count / _HANGING)
        while True:
            finer = refined(
                leaves,
                of_leaves,
                self._points,
                gain=gain_towards(excess, self._order, self._is_first),
                order=self._order,
                is_first=self._is_first,
                most_cells=room,
            )
            if finer is None:
                return "rounding"
            total = self.mesh.comm.allreduce(len(finer))
            if total == count or (room < most_cells or total > 0.9 * room) and total < _WORTH_A_SOLVE * count:
                return "budget"
            if total <= most_cells:
                break
            room = count + int(
                0.9 * (min(room, total) - count) * (most_cells - count) / (total - count)
            )  # the balance took more
        self._is_first = False
        self._move_to(finer)
        return None

    def halve(self) -> None:
        self._move_to(balanced(split(self._leaves, np.ones(len(self._leaves), dtype=bool))[0]))

    def _move_to(self, leaves: Leaves) -> None:
        self._leaves = rebalanced(leaves, np.ones(len(leaves)))
        self.mesh, self._rows = conforming(self._leaves)


class Grids(Meshes):
    """The bar falls as h^s. Until two grids tell s, it is taken to be that of a solution with singular edges."""

    mesh: Block

    def __init__(self, root: Block, problem: CompiledProblem) -> None:
        self.mesh = root
        has_voxels = any(not scan._is_smooth for scan in problem.scans)
        self._unit = root.counts if has_voxels else None  # then each cell is split, so that none straddles two voxels
        self._before: tuple[float, float] | None = None
        self._measures: np.ndarray | None = None
        self._has_scans = bool(problem.scans)

    def order_for(self, target: Target) -> int:
        if self._has_scans:
            return 1
        return 3 if self.mesh.global_cell_count <= 4096 or target.tolerance < _ORDER_TWO else 2

    def factors(self, cut: CutMesh) -> np.ndarray | float:
        assert isinstance(cut, CutGrid)
        has_edge = np.bincount(cut.cells.pieces.cells, minlength=self.mesh.cell_count) > 2
        shortest, middle, _ = np.sort(self.mesh.steps)  # the terms of a flat cell see less of an edge's error
        return (
            np.where(has_edge, _AT_EDGES, 1) * np.sqrt(middle / shortest) * (_ORDER_ONE if cut.scheme.order == 1 else 1)
        )

    def roughness(self, cut: CutMesh) -> np.ndarray | None:
        """Twice what the volumes and the area have changed since the last grid, all laid to the curved cells."""
        assert isinstance(cut, CutGrid)
        cells, is_curved = cut.cells, cut.cells.kinds != EXACT
        in_curved = is_curved[cells.pieces.cells]
        own = [
            [
                *cut.volumes(np.ones(len(cut.region_materials), dtype=bool)),
                cells.interfaces.areas[in_curved[cells.interfaces.pieces[:, 0]]].sum(),
            ],
            [*np.bincount(cut.piece_materials, cells.pieces.volumes * in_curved, cut.material_map.count), 0],
        ]
        measures, curved = reduced(self.mesh.comm, own)
        curved[-1] = measures[-1]
        before, self._measures = self._measures, measures
        if not curved.any():
            return None
        changes = (
            _FIRST_ROUGHNESS
            if before is None
            else 2 * (np.abs(measures - before)[curved > 0] / curved[curved > 0]).max()
        )
        return is_curved * min(changes, 1)

    def halve(self) -> None:
        self.mesh = Block(self.mesh.comm, (2 * self.mesh.counts).tolist(), self.mesh.box, self.mesh.periodic)

    def refine(self, shares: np.ndarray, directions: np.ndarray | None, excess: float, growth: float) -> str | None:
        mesh, rate = self.mesh, 4 / 3
        if self._before:
            size, earlier = self._before
            rate = min(max(math.log(earlier / excess) / math.log(size / mesh.typical_size), 0.7), 6)
        factor = min(max((excess / 0.8) ** (1 / rate), 1.15), 4 if self._before else 2)
        most = growth ** (1 / 3)
        if self._unit is None:
            counts = np.minimum(np.ceil(mesh.counts * factor), np.floor(mesh.counts * most))
        else:
            parts = mesh.counts[0] // self._unit[0]
            counts = self._unit * min(math.ceil(parts * factor), math.floor(parts * most))
        if counts.prod() < 1.3 * mesh.global_cell_count:
            return "budget"
        self._before = mesh.typical_size, excess
        self.mesh = Block(mesh.comm, np.maximum(counts, mesh.counts).astype(int).tolist(), mesh.box, mesh.periodic)
        return None


class FittedGrids(Meshes):
    """Where all surfaces are planes across the axes. The grid takes them in, and those through probes and wells."""

    mesh: GradedBlock

    def __init__(self, root: Block, planes: list[np.ndarray], points: np.ndarray) -> None:
        self._planes = []
        lines = []
        for own, places, step in zip(planes, np.clip(points, *root.box).T, root.steps, strict=True):
            for place in places if len(points) <= _MOST_PROBE_PLANES else ():
                own = np.union1d(own, [place]) if np.abs(own - place).min() > _ONE_PLANE * np.ptp(own) else own
            parts = np.ceil(np.diff(own) / (_WIDEST * step) - 1e-9).astype(int)
            lines.append(
                np.unique(np.concatenate([np.linspace(*one) for one in zip(own, own[1:], parts + 1, strict=False)]))
            )
            self._planes.append(own)
        self.mesh = GradedBlock(root.comm, lines, root.periodic)

    def order_for(self, target: Target) -> int:
        return 2 if target.tolerance >= _ORDER_TWO else 3

    def survey(self, cut: CutMesh, problems: Sequence[CompiledProblem], probes: np.ndarray, tolerance: float) -> None:
        self._order = cut.scheme.order

    def factors(self, cut: CutMesh) -> np.ndarray | float:
        return _FITTED

    def halve(self) -> None:
        lines = [np.union1d(one, (one[1:] + one[:-1]) / 2) for one in self.mesh.lines]
        self.mesh = GradedBlock(self.mesh.comm, lines, self.mesh.periodic)

    def refine(self, shares: np.ndarray, directions: np.ndarray | None, excess: float, growth: float) -> str | None:
        mesh = self.mesh
        along = np.zeros((3, len(shares))) + (0 if directions is None else directions) + 1e-300
        along *= shares / along.sum(axis=0)
        indices = mesh.indices(np.arange(mesh.cell_count)) + mesh.low
        sums = [reduced(mesh.comm, np.bincount(*one)) for one in zip(indices.T, along, mesh.counts, strict=True)]
        # Unknowns are dear in 3D, so the steps are short, and aim just below the tolerance.
        needed = max(excess, 1) / _AIM
        gain = needed ** (1 / math.ceil(math.log(needed) / math.log(_MOST_GAIN)))
        most_cells = int(growth * mesh.global_cell_count / _HANGING)
        lines = split_layers(mesh.lines, sums, self._planes, gain, self._order, most_cells)
        if lines is None:
            return "rounding"
        finer = GradedBlock(mesh.comm, lines, mesh.periodic)
        if finer.global_cell_count == mesh.global_cell_count or growth < _HANGING * _WORTH_A_SOLVE:
            return "budget"
        self.mesh = finer
        return None


def meshes_from(root: LocalMesh | Block, problem: CompiledProblem, probes: np.ndarray, order: int | None) -> Meshes:
    """Collective. `order` is the user's."""
    if not isinstance(root, Block):
        return Polygons(root, problem)
    if order != 1 and (planes := planes_to_fit(root, problem)):
        fitted = FittedGrids(root, planes, np.vstack([probes, problem.point_sources[0]]))
        is_stout = min(np.diff(one).min() for one in planes) >= _THINNEST * np.ptp(root.box, axis=0).max()
        if is_stout and fitted.mesh.global_cell_count <= max(_MOST_FITTED, root.global_cell_count):
            return fitted
    return Grids(root, problem)
