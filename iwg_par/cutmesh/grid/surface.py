"""The interfaces between materials, as polygons to draw: triangles inside cells, and the faces between cells."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.table import NONE
from iwg_par.cutmesh.grid.cutting import CutBlock
from iwg_par.cutmesh.grid.facets import ACROSS, SQUARE, Facets, corners_of
from iwg_par.cutmesh.grid.locating import regions_in
from iwg_par.mesh.block import Block

_AT_A_TIME = 1 << 16


@dataclass
class Polygons:
    """Each turns around the normal from its first material into its second."""

    points: np.ndarray  # (polygons, corners, 3)
    regions: np.ndarray  # (polygons, 2); -1 on another rank
    materials: np.ndarray  # (polygons, 2)

    def ordered(self) -> Polygons:
        """With the earlier material first, and without those inside a material."""
        is_turned = self.materials[:, :1] > self.materials[:, 1:]
        rows = np.ptp(self.materials, axis=1) > 0
        points = np.where(is_turned[..., None], self.points[:, ::-1], self.points)
        return Polygons(
            points[rows], *(np.where(is_turned, a[:, ::-1], a)[rows] for a in (self.regions, self.materials))
        )


def on_faces(block: Block, corners: np.ndarray, axes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """`places` (faces, corners, 2) lie in the faces at these corners, as unit squares, and turn around their axes."""
    places = np.where((axes == 1)[:, None, None], places[:, ::-1], places)
    return block.positions(corners[:, None] + places @ np.eye(3)[ACROSS[axes]])


def faces_between(
    block: Block, materials: np.ndarray, is_wanted: np.ndarray
) -> Iterator[tuple[int, int, np.ndarray, np.ndarray]]:
    """Of the faces between whole cells for which `is_wanted[material, material beyond]`, in chunks.

    Yields the axis, the sign of the outward normal, the cells, and the materials beyond.
    """
    is_wanted = np.pad(is_wanted, (0, 1))  # for cut cells
    layer = int(block.strides[0])
    step = layer * max(16 * _AT_A_TIME // max(layer, 1), 1)
    for axis, stride in enumerate(block.strides if block.cell_count else ()):
        for start in range(0, block.cell_count - stride, step):
            high = materials[start + stride : start + stride + step]
            low = start + np.flatnonzero(materials[start : start + len(high)] != high)
            low = low[low // stride % block.shape[axis] < block.shape[axis] - 1]
            for sign, cells, others in ((1, low, low + stride), (-1, low + stride, low)):
                beyond = materials.take(others)
                if len(rows := np.flatnonzero(is_wanted[materials.take(cells), beyond])):
                    yield axis, sign, cells.take(rows), beyond.take(rows)


def within_cells(cut: CutBlock) -> Iterator[tuple[Polygons, np.ndarray]]:
    """The interfaces' triangles, each with its interface. A curved one has those of a flat cut, and NONE."""
    block = cut.mesh
    flat = cut.chords()
    flat_materials = flat.labels % cut.layout.map.count
    flat_regions = regions_in(cut, flat.cut.solids.cells, flat.anchors, flat_materials)
    own_regions = block.cell_count + np.arange(len(cut.pieces))
    for cells, interfaces, triangles, regions, materials in (
        (cut.pieces.cells, cut.interfaces, cut.on_interfaces, own_regions, cut.piece_materials),
        (flat.cut.solids.cells, flat.cut.interfaces, flat.cut.on_interfaces, flat_regions, flat_materials),
    ):
        for part in (triangles[start : start + _AT_A_TIME] for start in range(0, len(triangles), _AT_A_TIME)):
            pieces = interfaces.pieces[part.owners]
            origins = block.positions(block.indices(cells[pieces[:, 0]]))
            polygons = Polygons(origins[:, None] + part.points, regions[pieces], materials[pieces])
            yield polygons, part.owners if interfaces is cut.interfaces else np.full(len(part), NONE)


def interface_polygons(cut: CutBlock, facets: Facets) -> Iterator[Polygons]:
    block = cut.mesh
    yield from (polygons.ordered() for polygons, _ in within_cells(cut))

    # A facet is drawn by the rank on its low side. One that is a part of a face becomes a square of its area.
    is_listed = ((facets.regions >= 0) & (facets.regions < block.cell_count)).all(axis=1)
    differs = facets.materials[:, 0] != facets.materials[:, 1]
    own = facets[(facets.regions[:, 0] >= 0) & (facets.materials[:, 1] >= 0) & differs & ~is_listed]
    places = np.clip(own.centres[:, None] + (SQUARE - 0.5) * np.sqrt(own.shares)[:, None, None], 0, 1)
    yield Polygons(
        on_faces(block, corners_of(block, own.faces), own.axes, places), own.regions, own.materials
    ).ordered()

    materials = cut.cell_materials.reshape(block.shape)
    for axis in range(3):
        low, high = (materials[(slice(None),) * axis + (part,)] for part in (slice(-1), slice(1, None)))
        found = np.flatnonzero((low != high) & (low >= 0) & (high >= 0))
        for start in range(0, len(found), _AT_A_TIME):
            corners = np.column_stack(np.unravel_index(found[start : start + _AT_A_TIME], low.shape))
            cells = np.add.outer(corners @ block.strides, [0, block.strides[axis]])
            axes = np.full(len(corners), axis)
            points = on_faces(block, corners + np.eye(3)[axis], axes, np.broadcast_to(SQUARE, (len(axes), 4, 2)))
            yield Polygons(points, cells, cut.cell_materials[cells]).ordered()
