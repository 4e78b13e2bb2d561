"""Divide the mesh's edges into facets wherever a piece on either side ends, so that neighbouring cells agree."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from iwg_par.arrays.graphs import component_labels
from iwg_par.arrays.points import as_complex
from iwg_par.arrays.ragged import best_of_each
from iwg_par.geometry.cut2d.cutter import WHOLE, Cutter
from iwg_par.geometry.cut2d.loops import Loops, concatenated
from iwg_par.geometry.cut2d.overlay import Marks, at_marks, distinct, with_twins
from iwg_par.geometry.cut2d.survey import PolygonCells

INNER = -1  # in place of a facet: the side lies inside its cell


@dataclass
class Stitched:
    """The first facet of an edge has the edge's number. The further ones follow all edges, edge by edge."""

    loops: Loops  # sorted by cell
    facets: np.ndarray  # of each side
    twins: np.ndarray  # of each side inside a cell; else -1
    further_edges: np.ndarray  # the edge of each further facet


def _ends(mesh: PolygonCells, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    starts, ends = (as_complex(mesh.points.take(ids[edges], axis=0)) for ids in (mesh.edge_starts, mesh.edge_ends))
    return starts, ends


def _marks(mesh: PolygonCells, edges: np.ndarray, t: np.ndarray) -> tuple[Marks, np.ndarray]:
    """With both ends of each edge; and the mark of each given position."""
    own = np.unique(edges)
    edges, t = np.concatenate([edges, own, own]), np.concatenate([t, np.zeros(len(own)), np.ones(len(own))])
    marks, index = distinct(edges, t, mesh.edge_slacks(edges))
    marks.t[index[len(t) - len(own) :]] = 1
    return marks, index[: len(t) - 2 * len(own)]


def divisions(loops: Loops) -> tuple[np.ndarray, np.ndarray]:
    """Edges, and the fractions at which the pieces divide them; sorted."""
    sides = np.flatnonzero(loops.tracks < 0)
    edges, t = np.repeat(-1 - loops.tracks[sides], 2), loops.spans[sides].ravel()
    inner = (t > 0) & (t < 1)
    marks = distinct(edges[inner], t[inner], np.zeros(inner.sum()))[0]
    return marks.tracks, marks.t


def _welded(mesh: PolygonCells, loops: Loops, twins: np.ndarray) -> Loops:
    """Give each corner the very same coordinates in all the pieces that meet there."""
    sides, starts, is_free = np.flatnonzero(loops.tracks < 0), loops.starts.copy(), np.ones(len(twins), dtype=bool)
    first, last = _ends(mesh, -1 - loops.tracks[sides])
    for corners, t in ((loops.following[sides], loops.spans[sides, 1]), (sides, loops.spans[sides, 0])):
        starts[corners], is_free[corners] = np.where(t == 1, last, first + t * (last - first)), False
    inner = np.flatnonzero(twins >= 0)
    corners = component_labels(len(twins), inner, loops.following[twins[inner]])
    return replace(loops, starts=np.where(is_free, starts[best_of_each(corners, is_free)][corners], starts))


def stitched(cutter: Cutter, edges: np.ndarray, t: np.ndarray, always_divided: np.ndarray | None) -> Stitched:
    """`edges` and `t` list all divisions, the neighbouring ranks' too. A whole cell beside one becomes a piece.

    If `always_divided` lists edges, then any other that has only one division stays one facet, as in the paper.
    """
    mesh, marks = cutter.mesh, _marks(cutter.mesh, edges, t)[0]
    further = marks.tracks[(marks.t > 0) & (marks.t < 1)]
    if always_divided is not None:
        further = further[(np.bincount(further)[further] > 1) | np.isin(further, always_divided)]
    is_divided = np.zeros(len(mesh.edge_starts), dtype=bool)
    is_divided[further] = True
    beside = np.unique(np.searchsorted(mesh.offsets, np.flatnonzero(is_divided[mesh.corner_edges]), side="right") - 1)
    loops = concatenated([cutter.loops, cutter.whole(beside[cutter.kinds[beside] == WHOLE])])
    loops = loops.taken(np.argsort(loops.cells, kind="stable"))

    sides = np.flatnonzero(loops.tracks < 0)
    all_edges = np.concatenate([np.repeat(-1 - loops.tracks[sides], 2), edges])
    marks, index = _marks(mesh, all_edges, np.concatenate([loops.spans[sides].ravel(), t]))
    loops, twins = with_twins(at_marks(loops, sides, marks, index[: 2 * len(sides)].reshape(-1, 2))[0])

    sides, facets = np.flatnonzero(loops.tracks < 0), np.full(len(twins), INNER)
    own = -1 - loops.tracks[sides]
    # Complex numbers sort by their real part first.
    runs = np.searchsorted(marks.tracks + 1j * marks.t, own + 1j * loops.spans[sides].min(axis=1))
    runs = (runs - np.searchsorted(marks.tracks, own)) * is_divided[own]
    facets[sides] = np.where(runs == 0, own, len(is_divided) + np.searchsorted(further, own) + runs - 1)
    return Stitched(_welded(mesh, loops, twins) if len(loops) else loops, facets, twins, further)
