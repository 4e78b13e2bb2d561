"""The global system: PETSc's matrix, over the free unknowns that elimination leaves."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from iwg_par.arrays.double_double import DoubleDouble
from iwg_par.arrays.terms import Term
from iwg_par.linear.assembly import global_matrix, local_matrix
from iwg_par.linear.elimination import Elimination, eliminate, independent_rows
from iwg_par.linear.krylov import Krylov, option_errors
from iwg_par.linear.numbering import Numbering
from iwg_par.parallel import petsc
from iwg_par.parallel.collective import reduced, together

_LARGE = 100_000  # unknowns; with fewer, elimination saves under 0.1 s, and PETSc may as well show the whole matrix
_LEAST_DIAGONAL = 1e-6  # PETSc takes a pivot below 2e-14 for zero, whatever the units


def _lifted(matrix: Any) -> float:
    """Collective. Scales a matrix with tiny entries by a power of two, which rounds nothing, and returns that."""
    diagonal = matrix.getDiagonal()
    least, _ = diagonal.min()[1], diagonal.destroy()
    if not 1e-200 < least < _LEAST_DIAGONAL:
        return 1.0
    matrix.scale(scale := 2.0 ** math.ceil(math.log2(_LEAST_DIAGONAL / least)))
    return scale


class System:
    """All methods are collective. A residual is this rank's share, over all its unknowns, fixed ones too.

    `tie_breaks` gives each facet a number below 1 if it may be eliminated, or else infinity; or None for all.
    """

    def __init__(
        self,
        terms: Iterable[Term],
        numbering: Numbering,
        tie_breaks: Callable[[], np.ndarray | None],
        petsc_options: Mapping[str, Any],
    ) -> None:
        self.numbering = self.kept = numbering
        self._changes: Any = 0.0  # their sum, in this solve
        self._elimination: Elimination | None = None
        with petsc.options({}, petsc_options), option_errors():
            is_wanted = petsc.library().Options().getBool("iwg_par_eliminate", numbering.global_count >= _LARGE)
        with together(numbering.comm):
            share = local_matrix(terms, numbering)
            order = tie_breaks() if is_wanted and numbering.modes == 1 else None
            chosen = np.zeros(len(share.diagonal), dtype=bool)
            if order is not None:
                share = share.unpacked()
                chosen = independent_rows(share, order.take(numbering.unknowns))
            self._diagonal = share.diagonal
            self._elimination, local = eliminate(share, chosen) if chosen.any() else (None, share.matrix())
        if numbering.comm.allreduce(self._elimination is not None):
            is_kept = numbering.is_free.copy()
            is_kept[numbering.unknowns[chosen]] = False
            self.kept = Numbering(numbering.sharing, is_kept, 1)
        with petsc.options({}, petsc_options), option_errors():
            self.matrix = global_matrix(local, share.blocks, self.kept)
            self.scale = _lifted(self.matrix)

    def _kept(self, residual: np.ndarray) -> np.ndarray:
        residual = residual.ravel()[self.numbering.unknowns]
        residual = self._elimination.reduced(residual) if self._elimination else residual
        residual *= self.scale
        return residual

    def preconditioned_norm(self, residual: np.ndarray, solver: Krylov) -> float:
        """Relative to the first residual."""
        return solver.relative_norm(self._kept(residual))

    def backward_error(self, residual: np.ndarray, spread: float) -> float:
        """|residual / diagonal| / |solution|, which owes nothing to the solver.

        The solution counts as no smaller than the `spread` of the given values, since the first guess may be right.
        """
        own, unknowns = slice(self.numbering.owned_count), self.numbering.unknowns
        with self.numbering.ghosts() as ghosts:
            scaled = (ghosts.summed(residual.ravel()[unknowns]) / ghosts.summed(self._diagonal))[own]
        error, size = reduced(
            self.numbering.comm, [scaled @ scaled, np.square(self._changes.ravel()[unknowns[own]]).sum()]
        )
        return float(np.sqrt(error / max(size, spread**2, error))) if error else 0.0

    def load(self, residual: np.ndarray) -> None:
        """For the next correction."""
        self._residual = residual

    def correct(self, unknowns: DoubleDouble, solver: Krylov, reduction: float | None) -> None:
        """Adds what removes the residual. The first correction of a solve has no `reduction`."""
        result = self.correction(vars(self).pop("_residual"), solver, reduction)
        unknowns.add(result)
        self._changes = result if reduction is None else self._changes + result

    def correction(self, residual: np.ndarray, solver: Krylov, reduction: float | None) -> np.ndarray:
        """What removes the residual, in its shape."""
        change, result = solver.correction(self._kept(residual), reduction), np.zeros(residual.shape)
        if self._elimination:
            change = self._elimination.completed(residual.ravel()[self.numbering.unknowns], change)
        result.ravel()[self.numbering.unknowns] = change
        return result
