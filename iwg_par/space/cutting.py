"""Cut one rank's block, and find each whole cell's material."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from iwg_par.discrete.cutting import IN_PIECES
from iwg_par.geometry.cut3d.cutter import Cutter
from iwg_par.geometry.cut3d.matching import TrianglesOf
from iwg_par.geometry.cut3d.solids import Interfaces, Patches, Solids, Triangles
from iwg_par.mesh.block import Block
from iwg_par.parallel.collective import together
from iwg_par.space.materials import Layout

_NECKS_MATTER = 3  # at a lower contrast, a neck carries little more than its surroundings


@dataclass
class CutBlock:
    """Its bodies are all cells, of which only the whole ones count, and then the pieces."""

    layout: Layout
    mesh: Block
    cell_materials: np.ndarray  # flat; or IN_PIECES
    pieces: Solids
    piece_materials: np.ndarray
    piece_anchors: np.ndarray
    interfaces: Interfaces
    on_interfaces: Triangles
    unresolved_cells: np.ndarray
    cut_counts: tuple[int, int]  # of cells with several pieces, and with more than two

    def materials_of(self, bodies: np.ndarray) -> np.ndarray:
        return self.of_bodies(self.cell_materials, self.piece_materials, bodies)

    def of_bodies(self, per_cell: np.ndarray, per_piece: np.ndarray, bodies: np.ndarray) -> np.ndarray:
        is_piece = bodies >= self.mesh.cell_count
        values = np.empty(bodies.shape, dtype=np.result_type(per_cell, per_piece))
        values[is_piece] = per_piece[bodies[is_piece] - self.mesh.cell_count]
        values[~is_piece] = per_cell[bodies[~is_piece]]
        return values

    def origins(self, pieces: np.ndarray | slice) -> np.ndarray:
        """The low corners of their cells."""
        return self.mesh.positions(self.mesh.indices(self.pieces.cells[pieces]))

    def centres_of(self, bodies: np.ndarray, of_data: bool = False) -> np.ndarray:
        """With `of_data`, points at which the data have the bodies' branches."""
        is_piece, centres = bodies >= self.mesh.cell_count, np.empty((len(bodies), 3))
        pieces, centres[~is_piece] = bodies[is_piece] - self.mesh.cell_count, self.mesh.centres(bodies[~is_piece])
        centres[is_piece] = (
            self.piece_anchors[pieces] if of_data else self.origins(pieces) + self.pieces.centres[pieces]
        )
        return centres

    @functools.cached_property
    def thicknesses(self) -> np.ndarray:
        return self.thicknesses_between(self.interfaces)

    def thicknesses_between(self, interfaces: Interfaces) -> np.ndarray:
        """In cells, of the pieces that lie between two of these interfaces that face each other; else 1."""
        ends, count = interfaces.pieces.T, len(self.pieces)
        areas = sum(np.bincount(own, interfaces.areas, count) for own in ends)
        net = [np.bincount(ends[0], n, count) - np.bincount(ends[1], n, count) for n in interfaces.normals[:, 0].T]
        is_layer, result = np.linalg.norm(net, axis=0) < areas / 2, np.ones(count)
        return np.divide(2 * self.pieces.volumes / self.mesh.typical_size, areas, out=result, where=is_layer)

    def make_pieces(self, cells: np.ndarray) -> None:
        """Give these whole cells the general element, as one piece each."""
        steps, ones = self.mesh.steps, np.ones(len(cells))
        spreads = np.multiply.outer(ones, np.diag(steps / np.sqrt(12)))
        self.pieces = Solids.joined(
            [self.pieces, Solids(cells, ones * steps.prod(), np.outer(ones, steps / 2), spreads)]
        )
        self.piece_materials = np.concatenate([self.piece_materials, self.cell_materials[cells]])
        self.piece_anchors = np.concatenate([self.piece_anchors, self.mesh.centres(cells)])
        self.cell_materials[cells] = IN_PIECES


def _candidates(layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    block = layout.block
    if not block.cell_count:
        return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
    cells, ids = layout.surfaces.candidates(block)
    rows = np.flatnonzero(layout.is_for_boundary[ids])
    places = block.indices(cells[rows]) + block.low
    is_outer = ((places == 0) | (places == block.counts - 1)) & ~np.isin(np.arange(3), block.periodic)
    return np.delete(cells, rows[~is_outer.any(axis=1)]), np.delete(ids, rows[~is_outer.any(axis=1)])


def _claim_clear_cells(layout: Layout, materials: np.ndarray, candidates: np.ndarray) -> None:
    """One point tells what the level sets claim in a connected set of cells that no surface comes near."""
    is_clear, block = np.ones(materials.shape, dtype=bool), layout.block
    is_clear.ravel()[candidates] = False
    regions, count = ndimage.label(is_clear)
    samples = np.zeros(count + 1, dtype=np.int64)
    samples[regions.ravel()] = np.arange(regions.size)
    # A function's surfaces are sought from the cells' corners, so a corner agrees with what was found.
    claims = layout.map.materials(block.positions(block.indices(samples[1:])), strict=True)
    np.minimum(materials, np.append(0, claims).astype(materials.dtype)[regions], out=materials)


def _in_small_spheres(layout: Layout) -> np.ndarray:
    """The cells at the centres of spheres that may lie between the corners of a cell, unless others hide them."""
    block, spheres = layout.block, layout.spheres
    indices = np.floor((spheres[:, :3] - block.box[0]) / block.steps) - block.low
    is_small = (2 * spheres[:, 3] < np.linalg.norm(block.steps)) & ((indices >= 0) & (indices < block.shape)).all(
        axis=1
    )
    centres, radii = spheres[is_small, :3], spheres[is_small, 3:]
    directions = np.concatenate([np.eye(3), -np.eye(3)])[:, None]
    inside, outside = (layout.labels(centres + share * radii * directions) for share in (0.999, 1.001))
    return indices[is_small][(inside != outside).any(axis=0)].astype(int) @ block.strides


def cut(layout: Layout) -> tuple[CutBlock, Patches, TrianglesOf]:
    """Collective. The patches, and the function that gives their triangles, serve only to find the facets."""
    block, count, problem = layout.block, layout.map.count, layout.problem
    with together(block.comm):
        cells, ids = _candidates(layout)
        is_stark = problem.contrast > _NECKS_MATTER or any(material.has_contact for material in problem.materials)
        cutter = Cutter(block, layout.surfaces, layout.labels, layout.is_divider, is_stark, cells, ids)
        found = cutter.cut()
        materials, pieces = layout.voxel_materials(), found.cut.solids
        if layout.map.level_sets and block.cell_count:
            _claim_clear_cells(layout, materials, cells)
            layout.map.materials(found.anchors if len(cells) else block.centres(np.array([0])), strict=True)
        materials = materials.ravel()
        materials[found.whole_cells], materials[pieces.cells] = found.whole_labels % count, IN_PIECES
        counts = np.unique(pieces.cells, return_counts=True)[1]
        result = CutBlock(
            layout,
            block,
            materials,
            pieces,
            (found.labels % count).astype(materials.dtype),
            found.anchors,
            found.cut.interfaces,
            found.cut.on_interfaces,
            np.union1d(found.unresolved, _in_small_spheres(layout)),
            (len(counts), int((counts > 2).sum())),
        )
    return result, found.cut.patches, functools.partial(cutter.triangles_of, pieces.cells[found.cut.patches.pieces])
