"""The global system: PETSc's matrix, over the free facets that elimination leaves."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from iwg_par.discrete.assembly import global_matrix, local_system
from iwg_par.discrete.elimination import Elimination, eliminate, independent_rows
from iwg_par.discrete.equations import Equations
from iwg_par.discrete.numbering import Numbering
from iwg_par.linear.krylov import Krylov, option_errors
from iwg_par.parallel import petsc
from iwg_par.parallel.collective import together

_LARGE = 100_000  # unknowns; with fewer, elimination saves under 0.1 s, and PETSc may as well show the whole matrix


def _wants_elimination(unknowns: int, petsc_options: Mapping[str, Any]) -> bool:
    with petsc.options({}, petsc_options), option_errors():
        return bool(petsc.library().Options().getBool("iwg_par_eliminate", unknowns >= _LARGE))


class System:
    """All methods are collective. `residual` is this rank's share on each facet, at first for `values`."""

    def __init__(
        self, equations: Equations, numbering: Numbering, values: np.ndarray, petsc_options: Mapping[str, Any]
    ) -> None:
        self.facets, self.kept = numbering.facets, numbering
        self._elimination: Elimination | None = None
        cut, boundary, comm = equations.cut, equations.boundary, numbering.comm
        is_wanted = _wants_elimination(numbering.global_count, petsc_options)
        with together(comm):
            share, self.residual = local_system(equations, numbering, values)
            chosen = independent_rows(cut, numbering, share) if is_wanted else np.zeros(len(self.facets), dtype=bool)
            self._elimination, local = eliminate(share, chosen) if chosen.any() else (None, share.matrix())
        if comm.allreduce(self._elimination is not None):
            self.kept = Numbering(cut, np.concatenate([boundary.facets[boundary.is_fixed], self.facets[chosen]]))
        self.eliminated_share = 1 - self.kept.global_count / max(numbering.global_count, 1)
        with option_errors():
            self.matrix = global_matrix(local, self.kept)

    def _kept_residual(self) -> np.ndarray:
        residual = self.residual[self.facets]
        return self._elimination.reduced(residual) if self._elimination else residual

    def relative_residual(self, solver: Krylov) -> float:
        return solver.relative_norm(self._kept_residual())

    def correct(self, values: np.ndarray, solver: Krylov, reduction: float | None) -> None:
        """Add to `values` what removes the residual."""
        change = solver.correction(self._kept_residual(), reduction)
        if self._elimination:
            change = self._elimination.completed(self.residual[self.facets], change)
        values[self.facets] += change
