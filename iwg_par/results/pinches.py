"""The error at points where two stiff bodies touch, as in a checkerboard.

The true u is continuous there, and the point conducts about sqrt(stiff beta x soft beta). The elements let the bodies
differ by some d, which no jump across a side shows. So the energy that they miss is about that conductance times d^2.
"""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.ragged import add_at, offsets_of, row_maxima
from iwg_par.discrete.state import State
from iwg_par.parallel.collective import Route, together
from iwg_par.results.probing import u_at

_CONTRAST = 3  # below it the jumps across the sides tell enough


def _stiff_corners(state: State, sums: np.ndarray) -> np.ndarray:
    """Where a side starts that has a softer neighbour: rows of x, y, a kind, u, the conductance and the cell."""
    found, side_counts = [np.zeros((0, 6))], state.equations.cut.side_counts
    problem = state.equations.batches.sampler.problem
    may_jump = problem.has_jumps or any(material.has_contact for material in problem.materials)
    for batch, recovered in state.batches():
        beta = np.trace(batch.elements.beta) / 2
        own = beta if len(beta) == 1 else beta[batch.columns]
        beyond = (sums.take(batch.facets) - np.log(own)).T.ravel()
        if side_counts is not None:
            beyond[side_counts[batch.facets].T.ravel() < 2] = np.inf
        if not batch.around and not (beyond < np.log(beta.max() / _CONTRAST)).any():
            continue
        pieces, beta = batch.pieces, np.broadcast_to(beta, len(batch.cells))
        softer = np.log(beta)[pieces.owners[pieces.twins]]
        softer[pieces.twins < 0] = beyond
        sides = np.flatnonzero(softer < np.log(beta / _CONTRAST)[pieces.owners])
        owners, points = pieces.owners[sides], pieces.points[sides]
        kinds = np.broadcast_to(batch.sites[owners].materials * may_jump, len(sides))
        u, conductances = u_at(batch, recovered, owners, points[None])[0], np.sqrt(beta[owners] * np.exp(softer[sides]))
        found.append(np.column_stack([points + 0.0, kinds, u, conductances, batch.cells[owners]]))
    return np.concatenate(found)


def pinch_errors(state: State) -> tuple[np.ndarray, np.ndarray]:
    """Collective. Cells, and terms of the squared error."""
    cut, materials = state.equations.cut, state.equations.batches.sampler.materials
    # Pixels conduct through their sides by definition.
    if cut.follows_pixels or (len(materials) == 1 and not materials[0].steps):
        return np.zeros(0, dtype=int), np.zeros(0)
    sums = np.zeros(cut.facet_count)  # of log beta over both sides
    with together(state.comm):
        for batch in state.equations.batches:
            beta = np.log(np.trace(batch.elements.beta) / 2)
            add_at(sums, batch.facets, beta if len(beta) == 1 else beta[batch.columns])
    cut.sharing.add_other_ranks(sums)
    sums[state.equations.boundary.facets] = np.inf
    with together(state.comm):
        corners = _stiff_corners(state, sums)
    # Along a plain interface, one such side starts at each corner. Several meet at a rank that their point names.
    bits = np.ascontiguousarray(corners[:, :2]).view(np.uint64)
    route = Route(state.comm, ((bits[:, 0] % 999_983 + bits[:, 1] % 999_979) % state.comm.size).astype(int))
    met = route.send(corners[:, :4])
    order = np.lexsort(met[:, :3].T)
    is_first = np.ones(len(met), dtype=bool)
    is_first[1:] = np.diff(met[order, :3], axis=0).any(axis=1)
    groups = np.cumsum(is_first) - 1
    offsets, u, squares = offsets_of(np.bincount(groups)), met[order, 3], np.empty(len(met))
    squares[order] = ((row_maxima(offsets, u) + row_maxima(offsets, -u)) ** 2 / np.diff(offsets))[groups]
    return corners[:, 5].astype(int), corners[:, 4] * route.answer(squares)
