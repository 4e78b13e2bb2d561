"""The linear system of a solve, as SciPy takes it."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_matrix, csr_matrix

from iwg_par.discrete.solving import Solvable
from iwg_par.linear.assembly import local_matrix
from iwg_par.linear.iterative_refinement import TwoTerms
from iwg_par.parallel.collective import gathered, together


def gathered_system(state: Solvable) -> tuple[csr_matrix, np.ndarray, np.ndarray] | None:
    """Collective. On rank 0, the matrix over the free unknowns, the right-hand side, and the solved values."""
    equations, numbering = state.equations, state.equations.numbering()
    comm, free, count = numbering.comm, numbering.unknowns, numbering.global_count
    values = state.unknowns.values + state.unknowns.remainders
    with numbering.ghosts() as ghosts:
        solved = ghosts.from_owner(values.ravel()[free])
    # The right-hand side is the residual where the free unknowns are zero. The step across a periodic seam stays.
    given, residual = values.copy(), equations.facet_array()
    given.ravel()[free] -= solved
    with together(comm):
        share = local_matrix(equations.terms(TwoTerms(given, equations.facet_array()), residual), numbering)
        entries = share.unpacked().matrix().tocoo()
    # A part without a given value was solved with one facet tied to zero, and then shifted. The tie shifts along.
    pins, conductances = getattr(equations, "pins", ([], 0))
    residual[pins, 0] += conductances * values[pins, 0]

    rows = numbering.global_rows()
    places = gathered(comm, np.column_stack([rows[entries.row], rows[entries.col]]))
    data, all_rows, loads = gathered(comm, entries.data), gathered(comm, rows), gathered(comm, residual.ravel()[free])
    unknowns = gathered(comm, solved[: numbering.owned_count])
    with together(comm):
        if comm.rank == 0:
            matrix = coo_matrix((data, tuple(places.T)), shape=(count, count)).tocsr()
            vector = np.bincount(all_rows, loads, count).astype(float)
    return (matrix, vector, unknowns) if comm.rank == 0 else None
