"""The facets that keep an unknown or a condition. A face between two boxes has none: it is eliminated.

A cell takes the box's element if it is whole, has one facet on each face, and has a diagonal beta.
Above order 1 its beta must be constant instead, and every face of a conductor has a facet.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from iwg_par.arrays.table import Table
from iwg_par.cutmesh.grid.cutting import CutBlock, OnFaces
from iwg_par.geometry.cut3d.closure import ACROSS, close_on_facets
from iwg_par.geometry.cut3d.curved.pairing import CURVED, paired
from iwg_par.geometry.cut3d.faceted.cutter import slack_of
from iwg_par.geometry.cut3d.matching import FacePatches, facet_points, matched, outlines
from iwg_par.geometry.cut3d.rules import FacePoints
from iwg_par.geometry.cut3d.solids import Patches, Triangles
from iwg_par.mesh.block import Block, GradedBlock
from iwg_par.parallel.collective import start_of, together
from iwg_par.parallel.ghosts import Sharing
from iwg_par.problem.compiled_material import CompiledMaterial

SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])


@dataclass
class Facets(Table):
    """Side 0 is the low one. A face is numbered 3 (its low corner among the block's points) + its axis."""

    faces: np.ndarray
    regions: np.ndarray  # (facets, 2); -1 if there is none on this rank
    materials: np.ndarray  # (facets, 2); -1 outside the mesh
    shares: np.ndarray  # of the face
    centres: np.ndarray  # in the face's unit square

    @property
    def axes(self) -> np.ndarray:
        return self.faces % 3

    def areas(self, block: Block) -> np.ndarray:
        if isinstance(block, GradedBlock):
            return np.take_along_axis(block.steps_at(corners_of(block, self.faces)), ACROSS[self.axes], 1).prod(axis=1)
        return self.shares * (block.cell_volume / block.steps)[self.axes]

    def places(self) -> np.ndarray:
        """Of the centres, in cells from the face's low corner."""
        places = np.zeros((len(self), 3))
        np.put_along_axis(places, ACROSS[self.axes], self.centres, axis=1)
        return places

    def positions(self, block: Block) -> np.ndarray:
        return block.positions(corners_of(block, self.faces) + self.places())


def corners_of(block: Block, faces: np.ndarray) -> np.ndarray:
    return np.stack(np.unravel_index(faces // 3, np.add(block.shape, 1)), axis=-1)


def _faces(block: Block, corners: np.ndarray, axes: np.ndarray | int) -> np.ndarray:
    return 3 * np.ravel_multi_index(tuple(corners.T), [count + 1 for count in block.shape]) + axes


@dataclass
class _Offers(FacePatches):
    regions: np.ndarray
    materials: np.ndarray
    kinds: np.ndarray  # of their cells


def _border(block: Block, axis: int, end: int) -> np.ndarray:
    """Its faces, in the same order for the ranks on both sides."""
    corners = np.indices([1 if other == axis else count for other, count in enumerate(block.shape)]).reshape(3, -1).T
    return _faces(block, corners + end * block.shape[axis] * np.eye(3, dtype=int)[axis], axis)


def _unoffered(block: Block, faces: np.ndarray, sides: np.ndarray, borders: np.ndarray) -> list[np.ndarray]:
    """For each side, those of these faces and of the borders that have no patch there."""
    if not len(faces):  # as in a scan, where an array over all faces would cost most of the cut's time
        return [np.unique(borders)] * 2
    seen = np.zeros((2, 3 * int(np.add(block.shape, 1).prod())), dtype=bool)
    seen[sides, faces] = True
    is_wanted = seen.any(axis=0)
    is_wanted[borders] = True
    return [np.flatnonzero(is_wanted & ~on_side) for on_side in seen]


def _own_offers(cut: CutBlock, patches: Patches, borders: list[np.ndarray]) -> _Offers:
    """First the patches. Then the whole cells beside them, and those on the block's sides."""
    block = cut.mesh
    axes = np.repeat(np.arange(3), 2)
    steps = _faces(block, np.eye(3, dtype=int)[axes] * [[0], [1], [0], [1], [0], [1]] * (block.cell_count > 0), axes)
    faces = _faces(block, block.indices(cut.pieces.cells), 0)[patches.pieces] + steps[patches.faces]
    sides = (1 - patches.faces % 2).astype(np.int8)
    regions = block.cell_count + patches.pieces
    of_pieces = cut.piece_materials[patches.pieces], cut.kinds[cut.pieces.cells][patches.pieces]
    offers = [_Offers(faces, sides, patches.areas, patches.centres, regions, *of_pieces)]
    unoffered = _unoffered(block, faces, sides, np.concatenate(borders))
    for side, faces in enumerate(unoffered):
        indices = corners_of(block, faces) - (1 - side) * np.eye(3, dtype=int)[faces % 3]
        exists = ((indices >= 0) & (indices < block.shape)).all(axis=1)
        cells = indices[exists] @ block.strides
        ones = np.ones(exists.sum())
        own = faces[exists], np.full(len(cells), side, dtype=np.int8), ones, np.outer(ones, [0.5, 0.5])
        offers.append(_Offers(*own, cells, cut.cell_materials[cells], cut.kinds[cells]))
    return _Offers.joined(offers)


def _matched(cut: CutBlock, on_faces: OnFaces) -> tuple[Facets, Triangles, FacePoints]:
    """Collective. Both ranks at a border learn all that lies on it, and so find the same facets.

    With the triangles of the facets at which a material or the box ends, unless they fill their faces; and
    above order 1, with the rules of all such facets.
    """
    block = cut.mesh
    patches = on_faces.patches
    triangles_of = on_faces.triangles_of
    told = []
    with together(block.comm):
        borders = [_border(block, axis, end) for axis in range(3) for end in (0, 1)]
        own = _own_offers(cut, patches, borders)
        is_outer = np.zeros(3 * int(np.add(block.shape, 1).prod()), dtype=bool)
        is_outer[np.concatenate(borders)] = True
        outer = np.flatnonzero(is_outer[own.faces])
        for number, border in enumerate(borders):
            has_neighbour = block.neighbour(*divmod(number, 2)) is not None
            rows = outer[np.isin(own.faces[outer], border)] if has_neighbour else outer[:0]
            mine = own[rows]
            drawn = triangles_of(rows[rows < len(patches)])
            mine.faces = np.searchsorted(border, mine.faces)
            mine.regions[:] = -1
            points = on_faces.points[np.isin(on_faces.points.owners, rows)]
            told.append((mine, *(replace(one, owners=np.searchsorted(rows, one.owners)) for one in (drawn, points))))
    heard = [one for axis in range(3) for one in block.swapped(axis, told[2 * axis : 2 * axis + 2])]
    with together(block.comm):
        parts = [own]
        remote = []
        on_patches = [on_faces.points]
        for border, (offers, drawn, points) in (
            (border, one) for border, one in zip(borders, heard, strict=True) if one
        ):
            remote.append(replace(drawn, owners=drawn.owners + sum(map(len, parts))))
            on_patches.append(replace(points, owners=points.owners + sum(map(len, parts))))
            parts.append(replace(offers, faces=border[offers.faces]))
        offers = _Offers.joined(parts) if remote else own

        def all_triangles(rows: np.ndarray) -> Triangles:
            theirs = [drawn[np.isin(drawn.owners, rows)] for drawn in remote]
            return Triangles.joined([triangles_of(rows[rows < len(patches)]), *theirs])

        flat = functools.partial(matched, slack=slack_of(cut.layout.solids, block.mean_steps))
        found = paired(offers, offers.materials, offers.kinds, all_triangles, flat)
        if (offers.kinds == CURVED).any():
            close_on_facets(cut.pieces, cut.interfaces, patches, found, block.steps)
        regions, materials = (
            np.where(found.patches < 0, -1, a[found.patches]) for a in (offers.regions, offers.materials)
        )
        facets = Facets(offers.faces[np.maximum(*found.patches.T)], regions, materials, found.shares, found.centres)
        if (facets.shares == 1).all() and (facets.centres == 0.5).all():  # as in a scan, which has no memory to spare
            facets.shares = np.broadcast_to(1.0, len(facets))
            facets.centres = np.broadcast_to(0.5, (len(facets), 2))
        rows = np.flatnonzero(facets.shares < 1)
        along = (corners_of(block, facets.faces[rows]) + block.low)[np.arange(len(rows)), facets.axes[rows]]
        rows = rows[(np.ptp(materials[rows], axis=1) > 0) | (along % block.counts[facets.axes[rows]] == 0)]
        drawn = outlines(offers, found[rows], all_triangles)
        points = FacePoints.empty()
        if on_faces.order > 1:
            points = facet_points(offers, found, FacePoints.joined(on_patches), all_triangles, 2 * on_faces.order)
        return facets, replace(drawn, owners=rows[drawn.owners]), points


def _between_whole_cells(cut: CutBlock, is_general: np.ndarray, acts: np.ndarray) -> Facets:
    block = cut.mesh
    found = []
    materials = cut.cell_materials.reshape(block.shape)
    is_general = is_general.reshape(block.shape)
    for axis in range(3):
        low, high = ((slice(None),) * axis + (part,) for part in (slice(-1), slice(1, None)))
        is_kept = is_general[low] | is_general[high] | acts[materials[low], materials[high]]
        corners = np.argwhere(is_kept & (materials[low] >= 0) & (materials[high] >= 0))
        regions = np.add.outer(corners @ block.strides, [0, block.strides[axis]])
        ones = np.ones(len(corners))
        faces = _faces(block, corners + np.eye(3, dtype=int)[axis], axis)
        found.append(Facets(faces, regions, cut.cell_materials[regions], ones, np.outer(ones, [0.5, 0.5])))
    return Facets.joined(found)


def _sharing(block: Block, facets: Facets) -> Sharing:
    """Collective. The rank on the low side owns a facet."""
    is_shared = (facets.regions < 0) & (facets.materials >= 0)
    sides = [np.flatnonzero(is_shared[:, side]) for side in (1, 0)]
    owned, ghosts = ([rows[facets.faces[rows] % 3 == axis] for axis in range(3)] for rows in sides)
    starts = start_of(block.comm, sum(map(len, owned))) + np.cumsum([0, *map(len, owned)])
    ids = [(block.swapped(axis, [None, starts[axis]])[0] or 0) + np.arange(len(ghosts[axis])) for axis in range(3)]
    return Sharing(block.comm, np.concatenate(owned + ghosts), np.concatenate(ids))


def _takes_boxes(material: CompiledMaterial, order: int) -> bool:
    return material.is_diagonal if order == 1 else material.beta.is_constant


def find_facets(
    cut: CutBlock, on_faces: OnFaces, acts: np.ndarray, general_cells: np.ndarray
) -> tuple[Facets, Triangles, FacePoints, Sharing]:
    """Collective. Makes pieces of the whole cells that cannot take the box's element, and of `general_cells`."""
    block = cut.mesh
    materials = cut.layout.problem.materials
    facets, drawn, points = _matched(cut, on_faces)
    with together(block.comm):
        is_general = np.zeros(block.cell_count, dtype=bool)
        for index in (index for index, material in enumerate(materials) if not _takes_boxes(material, on_faces.order)):
            is_general |= cut.cell_materials == index
        is_split = np.diff(facets.faces) == 0
        beside = facets.regions.take(np.flatnonzero(is_split), axis=0)
        is_general[beside[(beside >= 0) & (beside < block.cell_count)]] = is_general[general_cells] = True
        cells = np.flatnonzero(is_general)
        is_general[cells] = np.array([*(not one.is_void for one in materials), False])[cut.cell_materials[cells]]
        if len(cells := cells[is_general[cells]]) or acts.any():
            facets = Facets.joined([facets, _between_whole_cells(cut, is_general, acts)])
            is_promoted = np.isin(facets.regions, cells)
            first = block.cell_count + len(cut.pieces)
            facets.regions[is_promoted] = first + np.searchsorted(cells, facets.regions[is_promoted])
            cut.make_pieces(cells, on_faces.order)
    return facets, drawn, points, _sharing(block, facets)
