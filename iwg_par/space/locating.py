"""Find the bodies that hold given points."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.points import position_text, rounding
from iwg_par.arrays.ragged import best_of_each, matching
from iwg_par.errors import InputError
from iwg_par.geometry.cut3d.surfaces import CORNERS, dots
from iwg_par.mesh.block import Block
from iwg_par.parallel.collective import reduced, together
from iwg_par.space.cutting import CutBlock
from iwg_par.space.materials import Layout
from iwg_par.space.parts import Parts

_BESIDE = 1e-8  # of a cell: a point this far outside one still counts as on its face


def _slack(block: Block) -> np.ndarray:
    return _BESIDE + rounding(np.abs(block.box).max(axis=0)) / block.steps


def require_inside(block: Block, points: np.ndarray, what: str) -> None:
    for point in points[(np.abs(points - np.clip(points, *block.box)) > _slack(block) * block.steps).any(axis=1)]:
        raise InputError(f"{what} {position_text(*point)} lies outside the mesh, whose box is {block.box.tolist()}")


def cells_at(block: Block, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All of this rank's cells that hold each point: the point, the cell, and which of up to eight it is."""
    places = (points - block.box[0]) / block.steps - block.low
    low, high = (np.floor(np.clip(places + sign * _slack(block), -1, block.shape)).astype(int) for sign in (-1, 1))
    near, found = np.flatnonzero(((high >= 0) & (low < block.shape)).all(axis=1)), []
    low, high, is_on_face = low[near], high[near], (low != high)[near]
    for turn, corner in enumerate(CORNERS):
        rows = np.flatnonzero(is_on_face[:, corner == 1].all(axis=1))
        indices = high[rows] - corner
        is_own = ((indices >= 0) & (indices < block.shape)).all(axis=1)
        found.append((near[rows[is_own]], indices[is_own] @ block.strides, np.full(is_own.sum(), turn)))
    points, cells, turns = map(np.concatenate, zip(*found, strict=True))
    return points, cells, turns


def true_materials(layout: Layout, points: np.ndarray) -> np.ndarray:
    """Collective. As the shapes give them, voids too; NaN outside the mesh."""
    numbers = np.zeros(len(points))
    with together(layout.block.comm):
        rows = cells_at(layout.block, points)[0]
        numbers[rows] = layout.materials(points[rows]) + 1
    numbers = reduced(layout.block.comm, numbers, "MAX")
    return np.where(numbers > 0, numbers - 1, np.nan)


def bodies_in(cut: CutBlock, cells: np.ndarray, points: np.ndarray, materials: np.ndarray) -> np.ndarray:
    """For each point, its cell; or of that cell's pieces the nearest, among those with the point's material if any."""
    bodies, rows = cells.copy(), np.flatnonzero(cut.cell_materials[cells] < 0)
    order = np.argsort(cut.pieces.cells, kind="stable")
    point, piece = matching(cut.pieces.cells[order], cells[rows])
    point, piece = rows[point], order[piece]
    # A piece is nearly convex, so a point is as far from it as from the furthest of its interfaces.
    ends = cut.interfaces.pieces.ravel()
    order = np.argsort(ends, kind="stable")
    pair, end = matching(ends[order], piece)
    sides, is_second = cut.interfaces[order[end] // 2], order[end] % 2
    heights = dots(points[point[pair]] - cut.origins(piece[pair]) - sides.centres, sides.directions) * (
        1 - 2 * is_second
    )
    distances, furthest = np.zeros(len(piece)), best_of_each(pair, -heights)
    distances[pair[furthest]] = heights[furthest] / np.linalg.norm(cut.mesh.steps)
    best = best_of_each(point, distances + 4 * (cut.piece_materials[piece] != materials[point]))
    bodies[point[best]] = cut.mesh.cell_count + piece[best]
    return bodies


def locate(parts: Parts, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Collective. The points that this rank answers for, and their bodies; -1 in a void."""
    cut, block = parts.graph.cut, parts.graph.cut.mesh
    with together(block.comm):
        rows, cells, turns = cells_at(block, points)
        materials = cut.cell_materials[cells].astype(int)
        own = np.flatnonzero(materials < 0)
        low, slack = block.positions(block.indices(cells[own])), 2 * _slack(block) * block.steps
        materials[own] = cut.layout.materials(np.clip(points[rows[own]], low + slack, low + block.steps - slack))
        bodies = bodies_in(cut, cells, points[rows], materials)
        bodies[(parts.of_bodies(bodies) < 0) | ~parts.graph.conducts[materials]] = -1
        scores, best = turns + 8 * (bodies < 0), np.full(len(points), 16)
        for score in range(15, -1, -1):
            best[rows[scores == score]] = score
    is_best = scores == reduced(block.comm, best, "MIN")[rows]
    return rows[is_best], bodies[is_best]
