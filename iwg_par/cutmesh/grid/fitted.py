"""A graded grid whose planes include all those at which a material or a condition ends, so that no cell is cut."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from iwg_par.arrays.tensors import ALL, Index
from iwg_par.cutmesh.batch import Batch, Part, Patches
from iwg_par.cutmesh.grid.batches import WholeCells
from iwg_par.cutmesh.grid.cut_grid import CutGrid
from iwg_par.cutmesh.grid.cutting import CutBlock, OnFaces, cut
from iwg_par.cutmesh.grid.facets import ACROSS, Facets
from iwg_par.cutmesh.grid.materials import layout_of
from iwg_par.cutmesh.sampling import Sampler
from iwg_par.element.polynomials import Basis, exponents
from iwg_par.element.protocol import Elements, LocalCoefficients, Ties
from iwg_par.element.scaled_boxes import SPREAD, ScaledBoxElements, cube_of
from iwg_par.element.scheme import Scheme
from iwg_par.geometry.cut3d.surfaces import CORNERS, SurfaceSet
from iwg_par.geometry.quadrature import Quadrature
from iwg_par.mesh.block import Block, GradedBlock
from iwg_par.parallel.collective import together
from iwg_par.problem.compiled import CompiledProblem

_BOXES_AT_A_TIME = 1 << 12
_ONE_PLANE = 1e-9  # of the box


def planes_to_fit(block: Block, problem: CompiledProblem) -> list[np.ndarray] | None:
    """Collective. Along each axis, the box's sides and the planes between them at which anything ends.

    None unless all surfaces are such planes, and each material has a constant beta.
    """
    if problem.scans or not all(material.beta.is_constant for material in problem.materials):
        return None
    layout = layout_of(block, problem)
    _, _, normals, values = layout.surfaces.quadric_table()
    if not layout.surfaces.is_flat.all() or (np.count_nonzero(normals, axis=1) != 1).any():
        return None
    axes = np.abs(normals).argmax(axis=1)
    places = -values / normals.sum(axis=1)
    slack = _ONE_PLANE * np.ptp(block.box, axis=0).max()
    for faces in (solid.faces for solid in layout.solids):
        corners = faces.points[faces.triangles]
        extents = np.ptp(corners, axis=1)
        if extents.min(axis=1).max() > 2 * faces.rounding:
            return None
        across = extents.argmin(axis=1)
        axes = np.append(axes, across)
        places = np.append(places, corners[np.arange(len(across)), 0, across])
        slack = max(slack, 4 * faces.rounding)
    planes = []
    for axis, (low, high) in enumerate(block.box.T):
        own = np.unique(places[(axes == axis) & (places > low + slack) & (places < high - slack)])
        planes.append(np.concatenate([[low], own[np.diff(own, prepend=low) > slack], [high]]))
    return planes


class ScaledBoxes(WholeCells):
    """Of one material. Arrays over their sides are (6 faces, cells)."""

    def __init__(self, cut: CutBlock, facets: Facets, scheme: Scheme, cells: np.ndarray, sides: np.ndarray) -> None:
        super().__init__(cut, facets, scheme, cells, sides)
        self._cube = cube_of(scheme.order)
        order = np.lexsort((self.side_rows, 2 * self.axes + (self.signs > 0))).reshape(6, -1)
        self.facets = self.facets[order]
        self.signs = self.signs[order]
        self.side_rows = self.side_rows[order]
        self.columns = ALL
        self.peaks = None
        self._steps = self.block.steps_at(self.block.indices(cells))
        self.basis = Basis(scheme.order, 3, np.zeros((3, len(cells))), np.eye(3)[:, :, None] * SPREAD / self._steps.T)
        self.basis_means = np.broadcast_to(self._cube.means[:, None], (self._cube.size, len(cells)))

    def quadrature(self, degree: int, chunk: slice = ALL) -> Quadrature:
        cube = cube_of(degree // 2)
        return Quadrature(
            None, cube.points[:, None] * self._steps, np.outer(cube.weights, self.volumes), self.origins()
        )

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return self.origins() - self._steps / 2, self.origins() + self._steps / 2

    def patches(self, rows: np.ndarray) -> Patches:
        corners = self.bounds()[0][rows]
        steps = self._steps[rows]
        return Patches(rows, lambda own, t: (corners[own] + t * steps[own], steps[own].prod(axis=1)))

    def samples(self) -> Iterator[tuple[Index, np.ndarray]]:
        yield ALL, np.vstack([CORNERS - 0.5, np.zeros(3)])[:, None] * self._steps

    def elements(self, given: LocalCoefficients, ties: Ties) -> Elements:
        return ScaledBoxElements(self._cube, self._steps.T, given.beta.full(), self._scheme.stabilisation, ties)

    def _conductances(self, part: Part) -> np.ndarray:
        """Along each axis."""
        return part.given.beta.diagonal() * self.volumes / self._steps.T**2

    def indicators(self, part: Part, sampler: Sampler) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As on equal cells. But what is amiss on a thin cell's broad face reaches as far as the face is wide.

        So there the conductance sqrt(c_n c_t) takes the place of c_n for a flux, and of c_t for a jump.
        """
        modes = self._cube.modes
        conductances = self._conductances(part)
        across = np.repeat(conductances, 2, axis=0)
        along = conductances[np.repeat(ACROSS, 2, axis=0).T]
        traces = (self._cube.traces @ part.recovered.u).swapaxes(0, 1)
        gaps = np.square(np.moveaxis(part.side_values(), 2, 0) - traces[:modes]).sum(axis=0)
        thinness = np.sqrt(np.maximum(across / along.max(axis=0), 1))
        own = self._scheme.stabilisation / 3 * (across * thinness * gaps).sum(axis=0)
        shares = np.linspace(0, 1, self._scheme.order + 1)[:, None, None]
        of_modes = (1 - shares) * along[0] + shares * along[1]
        return own, traces[modes:] * self.signs, 1 / np.maximum(of_modes, np.sqrt(across * of_modes))

    def variations(self, part: Part) -> np.ndarray:
        powers = exponents(self._scheme.order - 1, 3)
        is_highest = powers.sum(axis=1) == self._scheme.order - 1
        squares = np.einsum("an,ain->in", part.given.beta.diagonal(), np.square(part.recovered.gradient[:, is_highest]))
        return powers[is_highest].T @ squares


class FittedGrid(CutGrid):
    """Above order 1."""

    mesh: GradedBlock

    def _cut_cells(self) -> tuple[CutBlock, OnFaces, np.ndarray]:
        block = self.mesh
        self.layout = layout_of(block.uniform(), self.problem)
        self.material_map = self.layout.map
        bare = copy.copy(self.layout)
        bare.surfaces = SurfaceSet([])
        bare.solids = []
        cells, on_faces = cut(bare, self.scheme.order)
        with together(block.comm):
            materials = self.layout.map.materials(block.centres(np.arange(block.cell_count)), strict=True)
        cells = replace(cells, mesh=block, cell_materials=materials.astype(cells.cell_materials.dtype))
        return cells, on_faces, np.zeros(0, dtype=int)

    def _of_whole_cells(self, is_box: np.ndarray, sides: np.ndarray) -> Iterator[Batch]:
        regions = self.facets.regions.ravel()[sides]
        for material in np.unique(self.cell_materials[is_box]):
            cells = np.flatnonzero(is_box & (self.cell_materials == material))
            for own in np.array_split(cells, -(-len(cells) // _BOXES_AT_A_TIME)):
                yield ScaledBoxes(self.cells, self.facets, self.scheme, own, sides[np.isin(regions, own)])

    def volumes(self, is_counted: np.ndarray) -> np.ndarray:
        cells = np.flatnonzero(is_counted)
        return np.bincount(self.cell_materials[cells], self.mesh.volumes_of(cells), self.material_map.count) * 1.0
