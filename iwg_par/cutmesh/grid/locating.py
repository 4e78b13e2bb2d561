"""Find the regions that hold given points."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.points import dots, rounding
from iwg_par.arrays.ragged import best_of_each, matching
from iwg_par.cutmesh.grid.cutting import CutBlock
from iwg_par.cutmesh.grid.materials import Layout
from iwg_par.geometry.cut3d.surfaces import CORNERS
from iwg_par.mesh.block import Block
from iwg_par.parallel.collective import reduced, together

_BESIDE = 1e-8  # of a cell: a point this far outside one still counts as on its face
_ON_AN_INTERFACE = 1e-11


def _slack(block: Block) -> np.ndarray:
    return _BESIDE + rounding(np.abs(block.box).max(axis=0)) / block.mean_steps


def is_inside(block: Block, points: np.ndarray) -> np.ndarray:
    return (np.abs(points - np.clip(points, *block.box)) <= _slack(block) * block.mean_steps).all(axis=1)


def cells_at(block: Block, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All pairs of a point and one of this rank's cells that holds it."""
    places = block.places(points)
    low, high = (np.floor(np.clip(places + sign * _slack(block), -1, block.shape)).astype(int) for sign in (-1, 1))
    near = np.flatnonzero(((high >= 0) & (low < block.shape)).all(axis=1))
    found = []
    low, high, is_on_face = low[near], high[near], (low != high)[near]
    for corner in CORNERS:
        rows = np.flatnonzero(is_on_face[:, corner == 1].all(axis=1))
        indices = high[rows] - corner
        is_own = ((indices >= 0) & (indices < block.shape)).all(axis=1)
        found.append((near[rows[is_own]], indices[is_own] @ block.strides))
    points, cells = map(np.concatenate, zip(*found, strict=True))
    return points, cells


def true_materials(layout: Layout, points: np.ndarray) -> np.ndarray:
    """Collective. As the shapes give them, voids too; NaN outside the mesh."""
    numbers = np.zeros(len(points))
    with together(layout.block.comm):
        rows = cells_at(layout.block, points)[0]
        numbers[rows] = layout.materials(points[rows]) + 1
    numbers = reduced(layout.block.comm, numbers, "MAX")
    return np.where(numbers > 0, numbers - 1, np.nan)


def regions_in(cut: CutBlock, cells: np.ndarray, points: np.ndarray, materials: np.ndarray) -> np.ndarray:
    """For each point, its cell; or of that cell's pieces the nearest, among those with the point's material if any."""
    regions = cells.copy()
    rows = np.flatnonzero(cut.cell_materials[cells] < 0)
    order = np.argsort(cut.pieces.cells, kind="stable")
    point, piece = matching(cut.pieces.cells[order], cells[rows])
    point = rows[point]
    piece = order[piece]
    # A piece is nearly convex, so a point is as far from it as from the furthest of its interfaces.
    ends = cut.interfaces.pieces.ravel()
    order = np.argsort(ends, kind="stable")
    pair, end = matching(ends[order], piece)
    sides = cut.interfaces[order[end] // 2]
    is_second = order[end] % 2
    heights = dots(points[point[pair]] - cut.origins(piece[pair]) - sides.centres, sides.directions) * (
        1 - 2 * is_second
    )
    distances = np.zeros(len(piece))
    furthest = best_of_each(pair, -heights)
    distances[pair[furthest]] = heights[furthest] / np.linalg.norm(cut.mesh.mean_steps)
    best = best_of_each(point, distances + 4 * (cut.piece_materials[piece] != materials[point]))
    regions[point[best]] = cut.mesh.cell_count + piece[best]
    return regions


def regions_at(cut: CutBlock, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All pairs of a point and one of this rank's regions that holds it, but for the points in a void."""
    block = cut.mesh
    rows, cells = cells_at(block, points)
    materials = cut.cell_materials[cells].astype(int)
    own = np.flatnonzero(materials < 0)
    low = block.positions(block.indices(cells[own]))
    steps = block.steps_at(block.indices(cells[own]))
    slack = 2 * _slack(block) * steps
    inside = np.clip(points[rows[own]], low + slack, low + steps - slack)
    # A point on an interface belongs to the materials on both of its sides.
    reach = np.maximum(_ON_AN_INTERFACE * block.mean_steps, 2 * cut.layout.problem.rounding)
    around = cut.layout.materials(inside + reach * np.vstack([np.eye(3), -np.eye(3)])[:, None])
    materials[own] = around.min(axis=0)
    twice = around.max(axis=0) > materials[own]
    rows, cells = (np.append(array, array[own[twice]]) for array in (rows, cells))
    materials = np.append(materials, around.max(axis=0)[twice])
    conducts = cut.layout.problem.conducts[materials]
    return rows[conducts], regions_in(cut, cells[conducts], points[rows[conducts]], materials[conducts])
