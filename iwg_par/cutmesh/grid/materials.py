"""Where a problem's materials lie in one rank's block, and the surfaces to cut along."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from iwg_par.cutmesh.grid.selection import Selection
from iwg_par.cutmesh.grid.voxels import Voxels, load_voxels
from iwg_par.cutmesh.materials import material_surfaces, surfaces_of
from iwg_par.errors import InputError
from iwg_par.geometry.cut3d.surfaces import SurfaceSet
from iwg_par.geometry.material_map import Function, MaterialMap
from iwg_par.geometry.surfaces import Implicit, Surfaces
from iwg_par.mesh.block import Block
from iwg_par.parallel.collective import together
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.formulas.expression import Node
from iwg_par.shapes import Scan

_MOST_VOXELS_ACROSS = 2  # one cell; each voxel in it becomes a piece, which costs far more than a cell of its own


def _voxel_sides(scan: Scan, block: Block) -> Surfaces:
    """The planes between voxels that pass through cells."""
    grid = scan._grid
    planes = []
    if (block.steps > _MOST_VOXELS_ACROSS * (1 + 1e-9) * grid.steps).any():
        raise InputError(
            f"the cells are more than {_MOST_VOXELS_ACROSS} voxels of {scan._name} wide, which in 3D only "
            "`smooth = true` allows; leave mesh.n out to get one cell a voxel"
        )
    for axis, count in enumerate(grid.counts):
        places = grid.box[0, axis] + grid.steps[axis] * np.arange(1, count)
        in_cells = (places - block.box[0, axis]) / block.steps[axis]
        places = places[np.abs(in_cells - np.round(in_cells)) > 1e-9]
        planes.append(np.column_stack([np.tile(np.eye(3)[axis], (len(places), 1)), -places]))
    return Surfaces(planes=planes)


class Layout:
    """`borders` are level sets at which a boundary condition or its data change."""

    def __init__(self, problem: CompiledProblem, block: Block, voxels: Voxels, borders: Sequence[Node] = ()) -> None:
        self.problem = problem
        self.block = block
        self._owners = voxels.owners
        self.pixel_share = voxels.share
        level_sets = dict(voxels.level_sets)
        zones = dict[int, Function]()
        shapes = []
        if problem.image and problem.has_labels:
            grain = float(problem.image._grid.steps.min())
            smooth = [Surfaces(implicit=[Implicit(one.function, grain=grain)]) for one in level_sets.values()]
            shapes += smooth if problem.image._is_smooth else [_voxel_sides(problem.image, block)]
        for index, material in enumerate(problem.materials):
            shapes += material_surfaces(index, material, block, level_sets, zones)
        self.map = MaterialMap(dict(sorted(level_sets.items())), zones, len(problem.materials))
        self.spheres = np.concatenate([np.zeros((0, 4)), *(table for shape in shapes for table in shape.spheres)])
        dividers = [_voxel_sides(one.beta_scan, block) for one in problem.materials if one.beta_scan]
        at_boundary = [replace(surfaces_of(node, "a boundary entry", block), shape_bounds=None) for node in borders]
        self.surfaces = SurfaceSet(shapes + dividers + at_boundary)
        solids = {id(one.faces): one for shape in shapes for one in shape.faceted}
        for one in (one for shape in at_boundary for one in shape.faceted):
            solids.setdefault(id(one.faces), replace(one, is_divider=True))
        self.solids = list(solids.values())
        self.is_divider = self.surfaces.shape_of >= len(shapes)
        self.is_for_boundary = self.surfaces.shape_of >= len(shapes) + len(dividers)

    def labels(self, points: np.ndarray) -> np.ndarray:
        """A label stands for a material and the branch of its data. Voxels are known only near this rank's block."""
        defaults = self._owners(*np.moveaxis(points, -1, 0)) if self._owners else np.array(self.map.count - 1)
        return self.map.labels(self._folded(points), defaults)

    def _folded(self, points: np.ndarray) -> np.ndarray:
        """Beyond a periodic side lies the opposite one; beyond any other, a mirror image, with which necks can form."""
        (low, high) = self.block.box
        slack = 1e-6 * self.block.steps
        if not self.map.level_sets or not (is_beyond := (points < low - slack) | (points > high + slack)).any():
            return points
        folded = 2 * np.clip(points, low, high) - points
        for axis in self.block.periodic:
            wrapped = low[axis] + (points[..., axis] - low[axis]) % (high - low)[axis]
            folded[..., axis] = points[..., axis] if self.problem.has_labels else wrapped  # those are on another rank
        return np.where(is_beyond, folded, points)

    def materials(self, points: np.ndarray) -> np.ndarray:
        return self.labels(points) % self.map.count

    def voxel_materials(self) -> np.ndarray:
        """Over the block: each cell's material where no level set claims it."""
        kind = np.min_scalar_type(-self.map.count)
        block = self.block
        if not self._owners:
            return np.full(block.shape, self.map.count - 1, dtype=kind)
        steps = np.arange(max(block.shape))[:, None] + np.full(3, 0.5)
        values = self._owners.values
        indices = self._owners.grid.pixels_at(block.positions(steps))
        for axis in (2, 1, 0):
            own = indices[axis][: block.shape[axis]]
            is_run = len(own) and (np.diff(own) == 1).all()
            values = values[(slice(None),) * axis + (slice(own[0], own[-1] + 1) if is_run else own,)]
        materials = np.empty(block.shape, dtype=kind)
        for y in range(block.shape[1]):  # a scan's x runs fastest, and one plane at a time is turned within the cache
            materials[:, y] = values[:, y].copy(order="K")
        return materials


def layout_of(block: Block, problem: CompiledProblem) -> Layout:
    """Collective. Reads this rank's share of the scans."""
    voxels = load_voxels(problem, block)
    with together(block.comm):
        return Layout(problem, block, voxels, Selection(block, problem).borders)
