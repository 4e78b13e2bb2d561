"""The facets that keep an unknown or a condition. A face between two plain cells has none: it is eliminated.

A cell is plain if it is whole, has one facet on each face, and has a diagonal beta.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from iwg_par.geometry.space.matching import Overlaps, matched
from iwg_par.geometry.space.solids import Patches, Table, Triangles
from iwg_par.mesh.block import Block
from iwg_par.parallel.collective import start_of, together
from iwg_par.parallel.ghosts import Sharing
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.space.cutting import CutBlock

ACROSS = np.array([[1, 2], [0, 2], [0, 1]])  # the two axes that span a face


@dataclass
class Facets(Table):
    """Side 0 is the low one. A face is numbered 3 (its low corner among the block's points) + its axis."""

    faces: np.ndarray
    bodies: np.ndarray  # (facets, 2); -1 if there is none on this rank
    materials: np.ndarray  # (facets, 2); -1 outside the mesh
    shares: np.ndarray  # of the face
    centres: np.ndarray  # in the face's unit square

    @property
    def axes(self) -> np.ndarray:
        return self.faces % 3

    def areas(self, block: Block) -> np.ndarray:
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
class _Offers(Table):
    """What the cell on one side has on a face."""

    faces: np.ndarray
    sides: np.ndarray
    bodies: np.ndarray
    materials: np.ndarray
    shares: np.ndarray
    centres: np.ndarray


def _border(block: Block, axis: int, end: int) -> np.ndarray:
    """Its faces, in the same order for the ranks on both sides."""
    corners = np.indices([1 if other == axis else count for other, count in enumerate(block.shape)]).reshape(3, -1).T
    return _faces(block, corners + end * block.shape[axis] * np.eye(3, dtype=int)[axis], axis)


def _own_offers(cut: CutBlock, patches: Patches) -> _Offers:
    """First the patches. Then the whole cells beside them, and those on the block's sides."""
    block, (axes, ends) = cut.mesh, np.divmod(patches.faces, 2)
    corners = block.indices(cut.pieces.cells[patches.pieces]) + ends[:, None] * np.eye(3, dtype=int)[axes]
    faces, bodies = _faces(block, corners, axes), block.cell_count + patches.pieces
    offers = [_Offers(faces, 1 - ends, bodies, cut.piece_materials[patches.pieces], patches.areas, patches.centres)]
    faces = np.unique(np.concatenate([faces, *(_border(block, axis, end) for axis in range(3) for end in (0, 1))]))
    corners, axes = corners_of(block, faces), faces % 3
    along = np.take_along_axis(corners, axes[:, None], axis=1)[:, 0]
    for side, exists in enumerate((along > 0, along < np.array(block.shape)[axes])):
        cells = (corners @ block.strides - (1 - side) * block.strides[axes])[exists]
        is_whole = cut.cell_materials[cells] >= 0
        cells, ones = cells[is_whole], np.ones(is_whole.sum())
        own = faces[exists][is_whole], np.full(len(cells), side), cells, cut.cell_materials[cells]
        offers.append(_Offers(*own, ones, np.outer(ones, [0.5, 0.5])))
    return _Offers.joined(offers)


def _with_neighbours(block: Block, own: _Offers, triangles: Triangles) -> tuple[_Offers, Triangles]:
    """Collective. Both ranks at a border then know all that lies on it, and find the same facets."""
    offers, parts = [own], [triangles]
    for axis in range(3):
        borders, told = [_border(block, axis, end) for end in (0, 1)], []
        for border in borders:
            is_on = np.isin(own.faces, border)
            mine, drawn = own[is_on], triangles[is_on[triangles.owners]]
            drawn.owners = (np.cumsum(is_on) - 1)[drawn.owners]
            told.append((replace(mine, faces=np.searchsorted(border, mine.faces), bodies=0 * mine.bodies - 1), drawn))
        for border, heard in zip(borders, block.swapped(axis, told), strict=True):
            if heard:
                parts.append(replace(heard[1], owners=heard[1].owners + sum(map(len, offers))))
                offers.append(replace(heard[0], faces=border[heard[0].faces]))
    return _Offers.joined(offers), Triangles.joined(parts)


def _matched(offers: _Offers, triangles: Triangles) -> Facets:
    rows = Overlaps(offers.faces, np.arange(len(offers)), offers.shares, offers.centres)
    found = matched(rows[offers.sides == 0], rows[offers.sides == 1], triangles)
    bodies, materials = (
        np.append(array, array.dtype.type(-1))[found.patches] for array in (offers.bodies, offers.materials)
    )
    return Facets(found.faces, bodies, materials, found.areas, found.centres)


def acting_pairs(problem: CompiledProblem, wall_conditions: np.ndarray) -> np.ndarray:
    """For two materials, whether something happens between them: a jump, a contact, or a condition on a wall."""
    acts = np.array([material.has_jumps or material.has_contact for material in problem.materials])
    conducts = np.array([not material.is_void for material in problem.materials])
    pairs = np.triu(np.outer(acts, conducts), 1) | np.outer(wall_conditions[:-1] >= 0, conducts)
    return pairs | pairs.T


def _between_whole_cells(cut: CutBlock, is_general: np.ndarray, acts: np.ndarray) -> Facets:
    block, found = cut.mesh, []
    materials, is_general = cut.cell_materials.reshape(block.shape), is_general.reshape(block.shape)
    for axis in range(3):
        corners = np.zeros((0, 3), dtype=int)
        if acts.any() or is_general.any():
            low, high = ((slice(None),) * axis + (part,) for part in (slice(-1), slice(1, None)))
            is_kept = is_general[low] | is_general[high] | acts[materials[low], materials[high]]
            corners = np.argwhere(is_kept & (materials[low] >= 0) & (materials[high] >= 0))
        bodies, ones = np.add.outer(corners @ block.strides, [0, block.strides[axis]]), np.ones(len(corners))
        faces = _faces(block, corners + np.eye(3, dtype=int)[axis], axis)
        found.append(Facets(faces, bodies, cut.cell_materials[bodies], ones, np.outer(ones, [0.5, 0.5])))
    return Facets.joined(found)


def _sharing(block: Block, facets: Facets) -> Sharing:
    """Collective. The rank on the low side owns a facet."""
    is_shared = (facets.bodies < 0) & (facets.materials >= 0)
    owned, ghosts = ([np.flatnonzero(is_shared[:, side] & (facets.axes == a)) for a in range(3)] for side in (1, 0))
    starts = start_of(block.comm, sum(map(len, owned))) + np.cumsum([0, *map(len, owned)])
    ids = [(block.swapped(axis, [None, starts[axis]])[0] or 0) + np.arange(len(ghosts[axis])) for axis in range(3)]
    return Sharing(block.comm, np.concatenate(owned + ghosts), np.concatenate(ids))


def find_facets(
    cut: CutBlock, patches: Patches, triangles: Triangles, acts: np.ndarray, general_cells: np.ndarray
) -> tuple[Facets, Sharing]:
    """Collective. Makes pieces of the whole cells that are not plain, and of those among `general_cells`."""
    block, materials = cut.mesh, cut.layout.problem.materials
    with together(block.comm):
        offers = _own_offers(cut, patches)
    offers, triangles = _with_neighbours(block, offers, triangles)
    with together(block.comm):
        facets = _matched(offers, triangles)
        is_general = np.isin(cut.cell_materials, [i for i, one in enumerate(materials) if not one.is_diagonal])
        beside = facets.bodies[facets.shares < 1]
        is_general[beside[(beside >= 0) & (beside < block.cell_count)]] = is_general[general_cells] = True
        cells = np.flatnonzero(is_general)
        is_general[cells] = np.array([*(not one.is_void for one in materials), False])[cut.cell_materials[cells]]
        facets = Facets.joined([facets, _between_whole_cells(cut, is_general, acts)])
        cells = np.flatnonzero(is_general)
        is_promoted = np.isin(facets.bodies, cells)
        first = block.cell_count + len(cut.pieces)
        facets.bodies[is_promoted] = first + np.searchsorted(cells, facets.bodies[is_promoted])
        cut.make_pieces(cells)
    return facets, _sharing(block, facets)
