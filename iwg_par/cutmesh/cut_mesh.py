"""What the equations and the results know of a mesh once it is cut, in any dimension.

The regions are all cells, of which only the whole ones count, and then the pieces of the cut ones. A facet is a part of
an edge or a face that has one region on each side. A whole cell's side is listed only if something acts on it.
"""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.points import lattice
from iwg_par.arrays.runs import Runs
from iwg_par.arrays.table import NONE, Table
from iwg_par.cutmesh.batch import Batch, Part
from iwg_par.cutmesh.sampling import Sampler
from iwg_par.cutmesh.staircase import PixelShare, Staircase
from iwg_par.element.polynomials import facet_modes
from iwg_par.element.scheme import Scheme
from iwg_par.geometry.material_map import MaterialMap
from iwg_par.geometry.quadrature import gauss
from iwg_par.linear.aggregates import Tiles
from iwg_par.mesh.block import Block
from iwg_par.mesh.local import LocalMesh
from iwg_par.parallel.collective import reduced, together
from iwg_par.parallel.ghosts import Sharing
from iwg_par.problem.compiled import CompiledProblem

_FEW_MATERIALS = 8
CUT = -1  # in place of a cell's material
OUTSIDE = -1  # in place of the material beyond a side


@dataclass
class Sides(Table):
    """Sides on facets. In the published scheme, the two parts of a crossed edge share theirs."""

    regions: np.ndarray
    facets: np.ndarray
    materials: np.ndarray
    beyond: np.ndarray  # the material there, or OUTSIDE
    signs: np.ndarray  # opposite for the two sides of a facet
    keys: np.ndarray  # by which the cut finds its shape


@dataclass
class SideShapes(Table):
    """A side is start + t . spans, for t in the unit cube and in its facet's direction; or else just its centre."""

    starts: np.ndarray
    spans: np.ndarray  # (sides, d - 1, d)
    sizes: np.ndarray
    normals: np.ndarray  # outward

    def points(self, t: np.ndarray) -> np.ndarray:
        """From (points, sides or 1, d - 1) to (points, sides, d)."""
        return self.starts + (t[..., None] * self.spans).sum(axis=-2)

    @property
    def middles(self) -> np.ndarray:
        return self.starts + self.spans.sum(axis=1) / 2


@dataclass
class Conditions:
    """Numbers of boundary entries, or NONE."""

    on_boundary: np.ndarray  # for each side that was asked about
    on_walls: np.ndarray  # for each void; the last is for OUTSIDE
    warnings: list[str]
    on_wall_parts: Callable[[np.ndarray], np.ndarray] | None = None  # at spots, where that goes before `on_walls`
    is_void: np.ndarray | None = None  # with it: for each material, and for OUTSIDE

    def at_walls(self, beyond: np.ndarray, spots: Callable[[], np.ndarray]) -> np.ndarray:
        """For sides with these materials beyond them."""
        entries = self.on_walls[beyond]
        if self.on_wall_parts and self.is_void is not None and len(rows := np.flatnonzero(self.is_void[beyond])):
            own = self.on_wall_parts(spots()[rows])
            entries[rows[own != NONE]] = own[own != NONE]
        return entries


@dataclass
class Candidates:
    """Pairs of a point and a region of one batch that may hold it."""

    number: int  # of the batch
    points: np.ndarray
    rows: np.ndarray
    is_foreign: np.ndarray  # whether the shapes give the point another material
    distances: np.ndarray


@dataclass
class Doubts(Table):
    """Pieces whose shape or polynomial cannot follow a detail. Whether that matters depends on the solution."""

    pieces: np.ndarray
    shares: np.ndarray  # of their energy, which may be wrong
    of_penalties: np.ndarray  # and further shares of their penalties alone


@dataclass
class SideRules:
    """As (points, sides), with the modes of the facets first, and a coordinate more for the points."""

    points: np.ndarray
    weights: np.ndarray  # they sum to 1 on each side
    modes: np.ndarray  # the last is the next mode, which the facet lacks; or zero, if that is not known


class CutMesh(ABC):
    """One rank's share. It holds no values of beta, sources or conditions; the problem only gives it hints."""

    # If so, only facets between two conductors are unknowns, and the elements take in what lies on the others: a
    # resistance, or a given flux. If not, every facet of a conductor is one, and a resistance joins two nodes.
    folds: bool

    mesh: LocalMesh | Block
    problem: CompiledProblem
    scheme: Scheme
    material_map: MaterialMap
    cell_materials: np.ndarray  # or CUT
    piece_materials: np.ndarray
    facet_count: int
    sharing: Sharing  # of facets
    side_points: int  # of Gauss's rule along each direction of a facet, for jumps and contacts
    follows_pixels: bool  # whether materials meet along the sides of pixels
    counts: tuple[int, int]  # of the cells that are cut, and that are subdivided
    unresolved_points: np.ndarray  # one in each cell with a detail that could not be resolved
    staircase = Staircase()  # for the surfaces between pixels on which something acts
    missing_sides: list[str]  # of the box, on which the mesh has no boundary

    doubts = Doubts(np.zeros(0, dtype=int), np.zeros(0), np.zeros(0))

    @property
    def modes(self) -> int:
        """Of each facet."""
        return self.scheme.modes(self.mesh.box.shape[1])

    def modes_at(self, t: np.ndarray) -> np.ndarray:
        """As in `SideRules`, at the places (..., d - 1) of `SideShapes`."""
        return facet_modes(t[..., 0], self.scheme.order + 1)

    def side_rules(self, sides: Sides, shapes: SideShapes) -> SideRules:
        """For jumps and contacts, and for the data on sides that `has_own_rule`."""
        rule = (lattice(one, shapes.spans.shape[1]) for one in gauss(self.side_points))
        t, factors = (array[:, None] for array in rule)
        return SideRules(shapes.points(t), factors.prod(axis=2), self.modes_at(t))

    def has_own_rule(self, sides: Sides) -> np.ndarray:
        """A mask of those that their shapes do not describe well enough for the order."""
        return np.zeros(len(sides), dtype=bool)

    @property
    def region_materials(self) -> np.ndarray:
        return np.concatenate([self.cell_materials, self.piece_materials.astype(self.cell_materials.dtype)])

    def _find_staircase(self, on_walls: np.ndarray) -> None:
        """Collective. `on_walls` are as in `Conditions`."""
        problem = self.problem
        if not (problem.image and problem.has_labels) or problem.image._is_smooth:
            return
        acting = [
            index
            for index, material in enumerate(problem.materials)
            if material.has_contact or material.has_jumps or on_walls[index] != NONE
        ]
        if acting:
            share = self.pixel_share()
            with together(self.mesh.comm):
                self.staircase = Staircase(share, acting)

    def sampler(self, problem: CompiledProblem) -> Sampler:
        return Sampler(problem, self.material_map, self.mesh.typical_size, self.staircase)

    @abstractmethod
    def batches(self, is_kept: np.ndarray) -> list[Batch]:
        """Of the regions in this mask."""

    @abstractmethod
    def sides(self, acts: np.ndarray) -> Sides:
        """Collective. Those for which `acts[material, material beyond]`."""

    @abstractmethod
    def side_shapes(self, sides: Sides) -> SideShapes: ...

    def side_corners(self, sides: Sides) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """As `Batch.inner_corners`, for the sides whose spans are zero."""
        yield from ()

    @abstractmethod
    def conditions(self, problem: CompiledProblem, sides: Sides) -> Conditions:
        """Collective. The problem's, for sides on the boundary."""

    @abstractmethod
    def named(self, sides: Sides) -> dict[str, np.ndarray]:
        """For each side of the box and each group, a mask of the given sides on the boundary."""

    @abstractmethod
    def facet_regions(self) -> np.ndarray:
        """(facets, 2): this rank's regions on each, or NONE."""

    @abstractmethod
    def inner_pairs(self) -> np.ndarray:
        """(pairs, 2): the regions that touch within a cell."""

    def side_spots(self, sides: Sides) -> np.ndarray:
        """Where a comparison is asked whether it selects each: pairs of points, for flat and for curved borders."""
        raise NotImplementedError("only needed where conditions hold on parts of walls")

    def inner_spots(self) -> np.ndarray:
        """The same for what each of the `inner_pairs` has in common."""
        raise NotImplementedError("only needed where conditions hold on parts of walls")

    def conducting(self, materials: np.ndarray) -> np.ndarray:
        """A mask of these materials. On a long array, a few comparisons are quicker than a table."""
        conductors = np.flatnonzero(self.problem.conducts).tolist()
        if len(conductors) > _FEW_MATERIALS:
            return self.problem.conducts[materials]
        return functools.reduce(np.logical_or, (materials == one for one in conductors), np.zeros(len(materials), bool))

    @property
    def clusters(self) -> Runs:
        """A number from 1 for each cell that conducts, equal where faces that are no facets connect them; else 0."""
        conducts = self.conducting(self.cell_materials)
        return Runs.of(np.cumsum(conducts, dtype=np.int32) * conducts)

    @abstractmethod
    def pixel_share(self) -> PixelShare | None:
        """Collective. None unless the problem has an image with labels."""

    @functools.cached_property
    def pixel_areas(self) -> np.ndarray | None:
        """Collective. (2, materials, materials): where the labels of two meet, the true area and that of the steps."""
        if (share := self.pixel_share()) is None:
            return None
        with together(self.mesh.comm):
            areas = share.areas(len(self.problem.materials))
        return reduced(self.mesh.comm, areas)

    def wall_shares(self) -> np.ndarray:
        """Collective. The true area of each void's wall over that of its steps, unless `staircase` tells it; else 1."""
        problem = self.problem
        shares = np.ones(len(self.problem.conducts))
        is_stepped = problem.image and problem.has_labels and not problem.image._is_smooth
        if is_stepped and not problem.conducts[:-1].all() and self.pixel_areas is not None:
            true, steps = self.pixel_areas @ problem.conducts[:-1]
            np.divide(true, steps, out=shares[:-1], where=(steps > 0) & ~problem.conducts[:-1])
            shares[self.staircase.materials] = 1
        return shares

    def mesh_components(self) -> np.ndarray | None:
        """The connected part of the mesh that each region lies in, if there are several."""
        return None

    @abstractmethod
    def seam(self) -> tuple[np.ndarray, np.ndarray]:
        """For each shared facet: the periodic axis that it joins, or NONE; and whether it lies at the high end."""

    @abstractmethod
    def volumes(self, is_counted: np.ndarray) -> np.ndarray:
        """By material, of the regions in this mask."""

    @abstractmethod
    def centres(self, regions: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def cell_ids(self, cells: np.ndarray) -> np.ndarray:
        """Their numbers in the whole mesh."""

    @abstractmethod
    def candidates(self, batches: Sequence[Batch], points: np.ndarray) -> list[Candidates]: ...

    @abstractmethod
    def cells_near(self, points: np.ndarray) -> np.ndarray:
        """Those in which a point source makes the solution singular."""

    @abstractmethod
    def segments(self) -> tuple[int, Callable[[], Iterator[tuple[np.ndarray, np.ndarray]]]]:
        """Along which to search the cells for jumps in data: their number, and chunks of their starts and ends."""

    def limit(self, parts: Sequence[Part], sampler: Sampler, fixed: Sides, unseen: np.ndarray) -> None:  # noqa: B027
        """Collective. Sets `Recovered.limits` where needed. `unseen` is the next mode of the values on `fixed`."""

    def elimination_order(self) -> np.ndarray | None:
        """A number below 1 for each facet that may be eliminated before the solve, and else infinity."""
        return None

    def tiles(self, batches: Sequence[Batch]) -> Callable[[], Tiles] | None:
        """If the cells form a grid: a function that places the batches' own nodes, and then the facets, in it."""
        return None

    def dense_bytes(self) -> float:
        """For the matrices of this rank's general elements, where they are not in the usual cost of a cut cell."""
        return 0.0
