"""The boundary of what loops enclose together, when some of them cross or touch."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from iwg_par.errors import InputError
from iwg_par.ragged import following, offsets_of
from iwg_par.shapes.arrays import first_of_run, smallest_of_run
from iwg_par.shapes.outlines.loops import Loops, position
from iwg_par.shapes.outlines.rays import enclosing_loops
from iwg_par.shapes.search.primitives import Segments


def union_boundary(loops: Loops, sides: Segments, touched: np.ndarray, contacts: np.ndarray) -> Segments:
    """Split the sides at the contacts, and keep the pieces that have material on one side only."""
    points, tail, head, owner = _split(loops, sides, touched, contacts)
    pieces = Segments(points[tail], points[head])
    _, edge = np.unique(np.minimum(tail, head) * len(points) + np.maximum(tail, head), return_inverse=True)

    # Nothing changes along a loop between two contacts, so the longest piece of each such run speaks for it.
    run = np.cumsum(first_of_run(owner) | (np.bincount(tail)[tail] > 1)) - 1
    probe = smallest_of_run(run, -pieces.length)
    inward = np.where((tail < head) == loops.anticlockwise[owner], 1.0, -1.0)
    alongside = csr_matrix((inward, (edge, owner)))[edge[probe]].multiply(inward[probe, None]).tocsr()
    around = enclosing_loops(pieces, owner, (pieces.start[probe] + pieces.end[probe]) / 2)
    around = around - around.multiply(alongside != 0)
    inner, outer = around + (alongside > 0), around + (alongside < 0)

    weight = _weights(inner, owner[probe])
    bounding = np.flatnonzero(((inner @ weight > 0) != (outer @ weight > 0))[run])
    kept = bounding[np.unique(edge[bounding], return_index=True)[1]]
    if not len(kept):
        raise InputError(f"{loops.name(0)} and the others enclose nothing: the holes fill the loops around them")
    loose = np.flatnonzero(np.bincount(np.concatenate([tail[kept], head[kept]])) % 2)
    if len(loose):
        names = " and ".join(loops.name(loop) for loop in np.unique(owner[tail == loose[0]]))
        raise InputError(
            f"cannot join {names} at {position(points[loose[0]])}, where sides differ by little more than rounding: "
            "give shared sides the same points, or let the loops overlap clearly"
        )
    return Segments(pieces.start[kept], pieces.end[kept])


def _split(
    loops: Loops, sides: Segments, touched: np.ndarray, contacts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Points, and each piece's first point, last point and loop. Points that coincide get one number."""
    points, number = np.unique(np.concatenate([loops.points, contacts]) @ np.array([1, 1j]), return_inverse=True)
    points = np.column_stack([points.real, points.imag])
    close = cKDTree(points, balanced_tree=False).query_pairs(2 * loops.tolerance, output_type="ndarray")
    _, cluster = connected_components(csr_matrix((np.ones(len(close)), close.T), shape=(len(points),) * 2))
    merged = np.unique(cluster, return_index=True)[1][cluster]

    side = np.concatenate([np.arange(len(loops.points)), touched])
    along = np.concatenate([np.full(len(loops.points), -np.inf), sides.frame(touched, *contacts.T)[0]])
    order = np.lexsort((along, side))
    tail, owner = merged[number[order]], loops.owner[side[order]]
    head = tail[following(offsets_of(np.bincount(owner)))]
    proper = tail != head
    counts = np.bincount(owner[proper], minlength=len(loops.anticlockwise))
    if counts.min() < 3:
        loop = int(counts.argmin())
        raise InputError(f"{loops.name(loop)}, at {position(points[tail[owner == loop][0]])}, has zero area")
    return points, tail[proper], head[proper], owner[proper]


def _weights(inner: csr_matrix, loop_of_run: np.ndarray) -> np.ndarray:
    """A weight for each loop, such that the material is where those of the enclosing loops have a positive sum.

    `inner` tells which loops hold the inner side of each run.
    """
    runs = np.bincount(loop_of_run)
    held = (csr_matrix((np.ones(len(loop_of_run)), (loop_of_run, np.arange(len(loop_of_run))))) @ inner).tocoo()
    whole = held.data == runs[held.row]
    within = csr_matrix((np.ones(np.count_nonzero(whole)), (held.row[whole], held.col[whole])), shape=held.shape)
    within = within - within.multiply(within.T)  # a loop is no hole in itself or in a copy of itself
    depth = within @ np.ones(len(runs))
    weight = np.zeros(len(runs))
    for level in np.unique(depth):
        chosen = np.flatnonzero(depth == level)
        surroundings = within[chosen] @ weight
        weight[chosen] = (surroundings <= 0) - surroundings  # to 0 in material, to 1 elsewhere
    return weight
