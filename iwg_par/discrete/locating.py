"""Find the pieces that hold given points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.points import position_text
from iwg_par.arrays.ragged import add_at, best_of_each
from iwg_par.discrete.batch import Batch
from iwg_par.discrete.batches import Batches
from iwg_par.discrete.cutting import CutMesh
from iwg_par.errors import InputError
from iwg_par.geometry.locate import PointIndex, rim_width
from iwg_par.geometry.pieces import whole_cells
from iwg_par.mesh.local import LocalMesh
from iwg_par.parallel.collective import reduced, together

_BESIDE = 1e-8  # of a piece's diameter: a point this far outside the mesh still counts as on its boundary
_BESIDE_A_CURVE = 0.01  # and this covers the gap between a curved side and the polygon that is drawn for it


@dataclass
class Found:
    """Pairs of a point and a piece of one batch. A point's shares sum to 1 over all batches and ranks."""

    batch: Batch
    points: np.ndarray
    pieces: np.ndarray
    shares: np.ndarray


def _checked(cut: CutMesh, batch: Batch, pieces: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether each point lies in its piece's cell, and whether the shapes give it the piece's material."""
    polygons, axes = batch.pieces.drawn[0], np.eye(points.shape[1])
    widths = rim_width(polygons)[pieces]
    around = points + np.concatenate([axes, -axes])[:, None] * widths[:, None]
    distances = cut.mesh.polygons(batch.cells).distances(pieces, points)
    is_in_cell = distances <= _BESIDE * polygons.diameters[pieces] + widths
    return is_in_cell, cut.material_map.may_hold(batch.sites[pieces].materials, around).any(axis=0)


def _candidates(cut: CutMesh, batch: Batch, index: PointIndex) -> tuple[Found, np.ndarray]:
    """With scores: the least wins, and each row settles the ties of the one before."""
    polygons, is_curved = batch.pieces.drawn[0], np.bincount(batch.pieces.owners, batch.pieces.is_curved) > 0
    widths = rim_width(polygons)
    margins = widths + np.where(is_curved, _BESIDE_A_CURVE, _BESIDE) * polygons.diameters
    points, pieces, distances = index.matches(polygons, margins)
    is_kept, is_own = np.ones((2, len(points)), dtype=bool)
    if len(near := np.flatnonzero(is_curved[pieces])):  # the shapes know better than the drawing
        is_kept[near], is_own[near] = _checked(cut, batch, pieces[near], index.points[points[near]])
    distances[(distances <= widths[pieces]) | is_curved[pieces] & is_own] = 0
    beta = np.broadcast_to(np.trace(batch.elements.beta), len(batch.cells))[pieces]
    scores = np.array([~is_own, distances, 1 / beta])
    return Found(batch, points[is_kept], pieces[is_kept], np.ones(is_kept.sum())), scores[:, is_kept]


def locate(batches: Batches, points: np.ndarray) -> list[Found]:
    """Collective. Where pieces meet, a point belongs to the stiffest; equally stiff ones share it."""
    comm = batches.cut.mesh.comm
    with together(comm):
        index = PointIndex(points)
        near = (batch for batch in (batches if len(points) else ()) if index.may_meet(batch.sides()[0]))
        candidates = [_candidates(batches.cut, batch, index) for batch in near]
    for found, scores in candidates if batches.cut.parts is not None else ():
        found.shares *= scores[0] == 0  # a curved wall is drawn as a polygon, which reaches a little into its void
    for row, slack in enumerate((1, 1 + 1e-6, 1.2)):
        best = np.full(len(points), np.inf)
        for found, scores in candidates:
            own = np.where(found.shares > 0, scores[row], np.inf)
            winners = best_of_each(found.points, own)
            best[found.points[winners]] = np.minimum(best[found.points[winners]], own[winners])
        best = reduced(comm, best, "MIN")
        for found, scores in candidates:
            found.shares *= scores[row] <= slack * best[found.points]
    totals = np.zeros(len(points))
    for found, _ in candidates:
        add_at(totals, found.points, found.shares)
    totals, result = reduced(comm, totals), []
    for found, _ in candidates:
        won = found.shares > 0
        result.append(Found(found.batch, found.points[won], found.pieces[won], 1 / totals[found.points[won]]))
    return result


def require_inside(mesh: LocalMesh, points: np.ndarray, what: str) -> None:
    """Collective."""
    is_found, index = np.zeros(len(points)), PointIndex(points)
    for _, corners in mesh.chunks() if len(points) else ():
        if index.may_meet(positions := mesh.positions(corners)):
            cells = whole_cells(positions)
            is_found[index.matches(cells, rim_width(cells) + _BESIDE * cells.diameters)[0]] = 1
    for point in points[reduced(mesh.comm, is_found) == 0]:
        raise InputError(f"{what} {position_text(*point)} lies outside the mesh, whose box is {mesh.box.tolist()}")
