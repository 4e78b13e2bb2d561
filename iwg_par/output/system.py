"""The linear system of a solve, as SciPy takes it."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_matrix, csr_matrix

from iwg_par.arrays.double_double import DoubleDouble
from iwg_par.equations.field import Field
from iwg_par.linear.assembly import local_matrix
from iwg_par.parallel.collective import gathered, together


def gathered_system(field: Field) -> tuple[csr_matrix, np.ndarray, np.ndarray] | None:
    """Collective. On rank 0, the matrix over the free unknowns, the right-hand side, and the solved values."""
    operator = field.operator
    numbering = operator.numbering()
    comm, free, count = numbering.comm, numbering.unknowns, numbering.global_count
    values = field.unknowns.values + field.unknowns.remainders
    with numbering.ghosts() as ghosts:
        solved = ghosts.from_owner(values.ravel()[free])
    # The right-hand side is the residual where the free unknowns are zero. The step across a periodic seam stays.
    given = values.copy()
    given.ravel()[free] -= solved
    residual = operator.residual(DoubleDouble.of(given), field.loads).gains
    with together(comm):
        entries = local_matrix(operator.terms(), numbering).unpacked().matrix().tocoo()
    # A part without a given value was solved with one facet tied to zero, and then shifted. The tie shifts along.
    residual[operator.pins.nodes, 0] += operator.pins.conductances * values[operator.pins.nodes, 0]
    rows = numbering.global_rows()
    places = gathered(comm, np.column_stack([rows[entries.row], rows[entries.col]]))
    data, all_rows, loads = gathered(comm, entries.data), gathered(comm, rows), gathered(comm, residual.ravel()[free])
    unknowns = gathered(comm, solved[: numbering.owned_count])
    with together(comm):
        if comm.rank == 0:
            matrix = coo_matrix((data, tuple(places.T)), shape=(count, count)).tocsr()
            vector = np.bincount(all_rows, loads, count).astype(float)
    return (matrix, vector, unknowns) if comm.rank == 0 else None
