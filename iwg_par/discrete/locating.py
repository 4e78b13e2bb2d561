"""Find the pieces that hold given points."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from iwg_par.discrete.batch import Batch
from iwg_par.discrete.batches import Batches
from iwg_par.errors import InputError
from iwg_par.geometry.locate import PointIndex, rim_width
from iwg_par.geometry.pieces import whole_cells
from iwg_par.mesh.local import LocalMesh
from iwg_par.parallel.collective import reduced, together
from iwg_par.points import position_text
from iwg_par.ragged import add_at, best_of_each

_BESIDE = 1e-8  # of a piece's diameter: a point this far outside the mesh still counts as on its boundary
_BESIDE_A_CURVE = 0.01  # and this covers the gap between a curved side and the polygon that is drawn for it


@dataclass
class Found:
    """Pairs of a point and a piece of one batch. A point's shares sum to 1 over all batches and ranks."""

    batch: Batch
    points: np.ndarray
    pieces: np.ndarray
    shares: np.ndarray


def _candidates(batches: Batches, index: PointIndex) -> Iterator[tuple[Found, np.ndarray]]:
    """With scores: the least wins, and each row settles the ties of the one before."""
    for batch in batches:
        if not index.may_meet(batch.sides()[0]):
            continue
        polygons = batch.pieces.drawn[0]
        is_curved = np.bincount(batch.pieces.owners, batch.pieces.is_curved) > 0
        widths = rim_width(polygons)
        margins = widths + np.where(is_curved, _BESIDE_A_CURVE, _BESIDE) * polygons.diameters
        points, pieces, distances = index.matches(polygons, margins)
        distances = np.where(distances <= widths[pieces], 0, distances)
        is_stray = np.zeros(len(points), dtype=bool)
        if len(near := np.flatnonzero(is_curved[pieces])):  # the shapes know better than the drawing
            at, own = index.points[points[near]], batch.sites[pieces[near]].materials
            steps = np.concatenate([np.eye(at.shape[1]), -np.eye(at.shape[1])])[:, None] * widths[pieces[near], None]
            is_own = batches.cut.material_map.may_hold(own, at + steps).any(axis=0)
            is_in_cell = (
                batches.cut.mesh.polygons(batch.cells).distances(pieces[near], at)
                <= _BESIDE * polygons.diameters[pieces[near]] + widths[pieces[near]]
            )
            distances[near[is_own]] = 0
            is_stray[near] = ~is_own
            kept = np.ones(len(points), dtype=bool)
            kept[near] = is_in_cell
            points, pieces, distances, is_stray = points[kept], pieces[kept], distances[kept], is_stray[kept]
        beta = np.broadcast_to(np.trace(batch.elements.beta), len(batch.cells))[pieces]
        yield Found(batch, points, pieces, np.ones(len(points))), np.array([is_stray, distances, 1 / beta])


def locate(batches: Batches, points: np.ndarray) -> list[Found]:
    """Collective. Where pieces meet, a point belongs to the stiffest; equally stiff ones share it."""
    comm = batches.cut.mesh.comm
    with together(comm):
        candidates = list(_candidates(batches, PointIndex(points))) if len(points) else []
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
