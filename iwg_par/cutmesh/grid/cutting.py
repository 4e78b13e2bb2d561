"""Cut one rank's block, and find each whole cell's material."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from iwg_par.arrays.points import position_text
from iwg_par.cutmesh.cut_mesh import CUT, Doubts
from iwg_par.cutmesh.grid.doubts import STARK, doubts_of
from iwg_par.cutmesh.grid.materials import Layout
from iwg_par.geometry.cut3d.curved.cutter import CurvedCutter
from iwg_par.geometry.cut3d.curved.pairing import CHORDS, CURVED, EXACT
from iwg_par.geometry.cut3d.cutter import Labelled
from iwg_par.geometry.cut3d.faceted.cutter import Gap, SolidCutter
from iwg_par.geometry.cut3d.matching import TrianglesOf
from iwg_par.geometry.cut3d.rules import FacePoints, Spans, Strands, SurfacePoints, in_box
from iwg_par.geometry.cut3d.solids import Interfaces, Owned, Patches, Solids, Triangles
from iwg_par.mesh.block import Block
from iwg_par.parallel.collective import together


def thicknesses_of(volumes: np.ndarray, owners: np.ndarray, areas: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """2 volume / area for the pieces between sides that face each other; else 1. `normals` are n ds, outward."""
    total = np.bincount(owners, areas, len(volumes))
    net = [np.bincount(owners, along, len(volumes)) for along in normals.T]
    return np.divide(2 * volumes, total, out=np.ones(len(volumes)), where=np.linalg.norm(net, axis=0) < total / 2)


@dataclass
class OnFaces:
    """What serves only to find the facets."""

    patches: Patches
    triangles_of: TrianglesOf
    points: FacePoints
    order: int


@dataclass
class CutBlock:
    """Its regions are all cells, of which only the whole ones count, and then the pieces."""

    layout: Layout
    mesh: Block
    cell_materials: np.ndarray  # flat; or CUT
    pieces: Solids
    piece_materials: np.ndarray
    piece_anchors: np.ndarray
    interfaces: Interfaces
    on_interfaces: Triangles
    unresolved_cells: np.ndarray
    cut_counts: tuple[int, int]  # of cells with several pieces, and with more than two
    faceted_count: int  # the first pieces lie in the cells of solids, whose triangles they follow exactly
    kinds: np.ndarray  # how each cell is cut: EXACT, CURVED or CHORDS
    is_curved: np.ndarray  # for each piece: whether its cell follows a curved surface, or the facets of one
    chords: Callable[[], Labelled]  # cuts the curved cells flat, for pictures
    doubts: Doubts
    strands: Strands  # this and the next are sorted by their owners
    surface_points: SurfacePoints
    peaked_cells: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))  # where the source is concentrated
    interface_spots: np.ndarray | None = None  # once conditions have asked for them

    def materials_of(self, regions: np.ndarray) -> np.ndarray:
        return self.of_regions(self.cell_materials, self.piece_materials, regions)

    def of_regions(self, per_cell: np.ndarray, per_piece: np.ndarray, regions: np.ndarray) -> np.ndarray:
        is_piece = regions >= self.mesh.cell_count
        values = np.empty(regions.shape, dtype=np.result_type(per_cell, per_piece))
        values[is_piece] = per_piece[regions[is_piece] - self.mesh.cell_count]
        values[~is_piece] = per_cell[regions[~is_piece]]
        return values

    def origins(self, pieces: np.ndarray | slice) -> np.ndarray:
        """The low corners of their cells."""
        return self.mesh.positions(self.mesh.indices(self.pieces.cells[pieces]))

    def centres_of(self, regions: np.ndarray, of_data: bool = False) -> np.ndarray:
        """With `of_data`, points at which the data have the regions' branches."""
        is_piece = regions >= self.mesh.cell_count
        centres = np.empty((len(regions), 3))
        pieces = regions[is_piece] - self.mesh.cell_count
        centres[~is_piece] = self.mesh.centres(regions[~is_piece])
        centres[is_piece] = (
            self.piece_anchors[pieces] if of_data else self.origins(pieces) + self.pieces.centres[pieces]
        )
        return centres

    @functools.cached_property
    def thicknesses(self) -> np.ndarray:
        """In cells, as `thicknesses_of` gives them."""
        normals = self.interfaces.normals[:, 0]
        sides = self.interfaces.pieces.T.ravel(), np.tile(self.interfaces.areas, 2), np.concatenate([normals, -normals])
        return thicknesses_of(self.pieces.volumes / self.mesh.typical_size, *sides)

    @functools.cached_property
    def surface_runs(self) -> Spans:
        return Spans.of(self.surface_points.owners, len(self.interfaces))

    @functools.cached_property
    def strand_runs(self) -> Spans:
        """Whole cells share the strands after all others, which `make_pieces` adds."""
        runs = Spans.of(self.strands.owners, len(self.pieces) + 1)
        return runs[np.where(runs.counts > 0, np.arange(len(runs)), -1)]

    def make_pieces(self, cells: np.ndarray, order: int) -> None:
        """Give these whole cells the general element, as one piece each."""
        if not len(cells):
            return
        steps = self.mesh.steps
        ones = np.ones(len(cells))
        spreads = np.multiply.outer(ones, np.diag(steps / np.sqrt(12)))
        self.pieces = Solids.joined(
            [self.pieces, Solids(cells, ones * steps.prod(), np.outer(ones, steps / 2), spreads)]
        )
        self.piece_materials = np.concatenate([self.piece_materials, self.cell_materials[cells]])
        self.piece_anchors = np.concatenate([self.piece_anchors, self.mesh.centres(cells)])
        self.is_curved = np.append(self.is_curved, self.kinds[cells] == CURVED)
        self.cell_materials[cells] = CUT
        if order > 1:
            self.strands = Strands.joined([self.strands, in_box(len(self.pieces), steps, order + 2)])


def _candidates(layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    block = layout.block
    if not block.cell_count:
        return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
    cells, ids = layout.surfaces.candidates(block)
    if layout.problem.has_divided_walls:
        return cells, ids
    rows = np.flatnonzero(layout.is_for_boundary[ids])
    places = block.indices(cells[rows]) + block.low
    is_outer = ((places == 0) | (places == block.counts - 1)) & ~np.isin(np.arange(3), block.periodic)
    return np.delete(cells, rows[~is_outer.any(axis=1)]), np.delete(ids, rows[~is_outer.any(axis=1)])


def _claim_clear_cells(layout: Layout, materials: np.ndarray, candidates: np.ndarray) -> None:
    """One point tells what the level sets claim in a connected set of cells that no surface comes near."""
    is_clear = np.ones(materials.shape, dtype=bool)
    block = layout.block
    is_clear.ravel()[candidates] = False
    clusters, count = ndimage.label(is_clear)
    samples = np.zeros(count + 1, dtype=np.int64)
    samples[clusters.ravel()] = np.arange(clusters.size)
    # A function's surfaces are sought from the cells' corners, so a corner agrees with what was found.
    # But the face of a solid may well lie on one.
    claims = layout.map.materials(block.positions(block.indices(samples[1:]) + 0.5 * bool(layout.solids)), strict=True)
    np.minimum(materials, np.append(0, claims).astype(materials.dtype)[clusters], out=materials)


def _in_small_spheres(layout: Layout) -> np.ndarray:
    """The cells at the centres of spheres that may lie between the corners of a cell, unless others hide them."""
    block = layout.block
    spheres = layout.spheres
    indices = np.floor((spheres[:, :3] - block.box[0]) / block.steps) - block.low
    is_small = (2 * spheres[:, 3] < np.linalg.norm(block.steps)) & ((indices >= 0) & (indices < block.shape)).all(
        axis=1
    )
    centres = spheres[is_small, :3]
    radii = spheres[is_small, 3:]
    directions = np.concatenate([np.eye(3), -np.eye(3)])[:, None]
    inside, outside = (layout.labels(centres + share * radii * directions) for share in (0.999, 1.001))
    return indices[is_small][(inside != outside).any(axis=0)].astype(int) @ block.strides


def _warn_of_gaps(layout: Layout, gap: Gap) -> None:
    """Collective."""
    width, place = max(layout.block.comm.allgather((gap.width, gap.place)))
    if width:
        text = (
            "bodies that share a curved face are faceted differently, so the gaps between them were closed; "
            f"the widest, of {width:.2g}, is at {position_text(*(float(f'{x:.4g}') for x in place))}"
        )
        layout.problem.warnings += [text] * (text not in layout.problem.warnings)


def _kinds(cutter: CurvedCutter) -> np.ndarray:
    curved = cutter.cells[~cutter.surfaces.is_flat[cutter.ids]]
    if not len(curved):
        return np.broadcast_to(np.int8(EXACT), math.prod(cutter.grid.shape))
    kinds = np.full(math.prod(cutter.grid.shape), EXACT, dtype=np.int8)
    kinds[curved] = CHORDS
    kinds[np.concatenate([curved[:0], *cutter.findings.curved])] = CURVED
    return kinds


def _by_owner(table: Owned) -> Owned:
    return table[np.argsort(table.owners, kind="stable")]


def cut(layout: Layout, order: int) -> tuple[CutBlock, OnFaces]:
    """Collective."""
    block = layout.block
    count = layout.map.count
    problem = layout.problem
    with together(block.comm):
        cells, ids = _candidates(layout)
        contrast = np.inf if any(material.has_contact for material in problem.materials) else problem.contrast
        is_stark = contrast > STARK
        smooth = CurvedCutter(block, layout.surfaces, layout.labels, layout.is_divider, is_stark, cells, ids, order)
        has_robin_walls = not problem.conducts[:-1].all() and any(one.kind == "robin" for one in problem.boundaries)
        smooth.has_resistances = has_robin_walls or any(material.has_contact for material in problem.materials)
        cutter = SolidCutter(smooth, layout.solids)
        found = cutter.cut()
        cells = cutter.cells
        materials = layout.voxel_materials()
        pieces = found.cut.solids
        if layout.map.level_sets and block.cell_count:
            _claim_clear_cells(layout, materials, cells)
            layout.map.materials(found.anchors if len(cells) else block.centres(np.array([0])), strict=True)
        materials = materials.ravel()
        materials[found.whole_cells] = found.whole_labels % count
        materials[pieces.cells] = CUT
        counts = np.unique(pieces.cells, return_counts=True)[1]
        kinds = _kinds(smooth)
        is_curved = (kinds[pieces.cells] == CURVED) | np.isin(pieces.cells, np.concatenate(cutter.curved_cells))
        small = _in_small_spheres(layout)
        result = CutBlock(
            layout,
            block,
            materials,
            pieces,
            (found.labels % count).astype(materials.dtype),
            found.anchors,
            found.cut.interfaces,
            found.cut.on_interfaces,
            np.union1d(found.unresolved, small[kinds[small] != CURVED]),
            (len(counts), int((counts > 2).sum())),
            cutter.piece_count,
            kinds,
            is_curved,
            smooth.flat(pieces.cells[kinds[pieces.cells] == CURVED], order=1).cut,
            doubts_of(smooth, found.cut, kinds, is_curved, contrast, cutter.piece_count),
            _by_owner(found.cut.strands),
            _by_owner(found.cut.surface_points),
        )
    if layout.solids:
        _warn_of_gaps(layout, cutter.gap)
    triangles_of = functools.partial(cutter.triangles_of, pieces.cells[found.cut.patches.pieces])
    return result, OnFaces(found.cut.patches, triangles_of, found.cut.face_points, order)
