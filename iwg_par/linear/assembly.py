"""Gather the condensed element matrices, and fill one preallocated MPIAIJ matrix in bulk."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import coo_matrix, csr_matrix

from iwg_par.arrays.ragged import add_at, index_type
from iwg_par.arrays.terms import Blocks, Couplings, Diagonal, Term
from iwg_par.linear.numbering import Numbering
from iwg_par.parallel import petsc

_FACTORISATIONS = ("ilu", "icc", "lu", "cholesky", "redundant")


@dataclass
class LocalMatrix:
    """One rank's term of a symmetric matrix. Each coupling is listed on one side of the diagonal only."""

    diagonal: np.ndarray
    couplings: list[Couplings]
    blocks: list[Blocks] = field(default_factory=list)

    def unpacked(self) -> LocalMatrix:
        """With its blocks as couplings."""
        return LocalMatrix(self.diagonal, self.couplings + [blocks.couplings() for blocks in self.blocks])

    def matrix(self) -> csr_matrix:
        """Without the blocks. Empties `couplings`, to save memory."""
        count = filled = len(self.diagonal)
        total = count + 2 * sum(len(values) for _, _, values in self.couplings)
        rows, columns = np.empty((2, total), dtype=index_type(count))
        entries = np.empty(total)
        rows[:count] = columns[:count] = np.arange(count)
        entries[:count] = self.diagonal
        while self.couplings:
            one, other, values = self.couplings.pop(0)
            for row, column in ((one, other), (other, one)):
                span = slice(filled, filled + len(values))
                rows[span], columns[span], entries[span], filled = row, column, values, span.stop
        return coo_matrix((entries, (rows, columns)), shape=(count, count)).tocsr()


def local_matrix(terms: Iterable[Term], numbering: Numbering) -> LocalMatrix:
    """Over `numbering.unknowns`, from terms over all of this rank's unknowns."""
    count = len(numbering.is_free) * numbering.modes
    places, diagonal, couplings = np.full(count, -1, dtype=numbering.unknowns.dtype), np.zeros(count), []
    places[numbering.unknowns] = np.arange(len(numbering.unknowns))
    in_place = int(np.argmax(np.append(places, -1) != np.arange(count + 1)))  # those before keep their numbers
    blocks = []
    for term in terms:
        if isinstance(term, Blocks):
            blocks.append(Blocks(places.take(term.rows), term.matrices))
        elif isinstance(term, Diagonal):
            add_at(diagonal, *term)
        else:
            one, other = (
                index if index.max(initial=0) < in_place else places.take(index) for index in (term.rows, term.columns)
            )
            kept = ((one | other) >= 0) & (term.entries != 0)
            own = Couplings(one, other, term.entries)
            couplings.append(own if kept.all() else Couplings(*(array[kept] for array in own)))
    return LocalMatrix(diagonal[numbering.unknowns], couplings, blocks)


def _is_factorised() -> bool:
    """Whether an option asks for one of PETSc's own factorisations, which take only a sequential matrix."""
    options = petsc.library().Options().getAll().items()
    return any(key.endswith("pc_type") and str(value).lower() in _FACTORISATIONS for key, value in options)


def _row_lengths(
    local: csr_matrix, ghost_entries: np.ndarray, blocks: Sequence[Blocks], owned: int
) -> tuple[np.ndarray, np.ndarray]:
    """Upper bounds: on the entries of every row, and on those of the owned rows that lie in ghost columns."""
    lengths, outside = np.diff(local.indptr), [np.searchsorted(local.indptr, ghost_entries, side="right") - 1]
    if blocks:
        rows = np.concatenate([one.rows.ravel() for one in blocks])
        widths = np.repeat([one.rows.shape[1] - 1 for one in blocks], [one.rows.size for one in blocks])
        lengths = lengths + np.bincount(rows + 1, widths, len(lengths) + 1)[1:].astype(int)
        outside += [one.rows[np.nonzero(one.rows >= owned)[0]].ravel() for one in blocks]
    return lengths, np.bincount(np.concatenate(outside) + 1, minlength=owned + 1)[1 : owned + 1]


def global_matrix(local: csr_matrix, blocks: Sequence[Blocks], numbering: Numbering) -> Any:
    """Collective. The sum of both. Overwrites the columns of `local`."""
    PETSc = petsc.library()
    owned, index = numbering.owned_count, PETSc.IntType
    ghost_entries = np.flatnonzero(local.indices >= owned)
    lengths, outside = _row_lengths(local, ghost_entries, blocks, owned)
    with numbering.ghosts() as ghosts:  # a neighbour's share of a row may fall into either block
        arriving = ghosts.summed(np.where(np.arange(len(lengths)) < owned, 0, lengths))[:owned]
    # Across a periodic seam, a ghost may be one of this rank's own rows.
    is_own = (numbering.ghost_rows >= numbering.start) & (numbering.ghost_rows < numbering.start + owned)
    in_block = np.minimum(lengths[:owned] - outside * (not is_own.any()) + arriving, owned)
    off_block = np.minimum(outside + arriving, numbering.global_count - owned)

    matrix = PETSc.Mat().create(comm=numbering.comm)
    matrix.setSizes(((owned, numbering.global_count),) * 2)
    matrix.setType("seqaij" if numbering.comm.size == 1 and _is_factorised() else "mpiaij")
    matrix.setFromOptions()
    matrix.setPreallocationNNZ((in_block.astype(index), off_block.astype(index)) if owned else (0, 0))
    matrix.setUp()  # for a type that ignores the preallocation
    if matrix.getType() in ("seqaij", "mpiaij"):
        matrix.setOption(PETSc.Mat.Option.USE_INODES, False)  # their block sweeps take twice as long, and gain nothing
    rows, columns = numbering.global_rows(), local.indices.astype(index, copy=False)
    ghost_columns = rows[columns[ghost_entries]]
    columns += numbering.start
    columns[ghost_entries] = ghost_columns
    matrix.setValuesIJV(local.indptr.astype(index, copy=False), columns, local.data, addv=True, rowmap=rows)
    rows = np.append(rows, index(-1))  # where a block's -1 leads; PETSc passes over it
    for one in blocks:
        own = rows[one.rows]
        matrix.setValuesRCV(own, own, (one.matrices * (1 - np.eye(own.shape[1]))).reshape(len(own), -1), addv=True)
    matrix.assemble()
    with suppress(PETSc.Error):  # hints, which some of the types that a user may choose refuse
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
    return matrix
