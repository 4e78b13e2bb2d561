"""CG with GAMG, unless PETSc's options say otherwise."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from iwg_par import progress
from iwg_par.errors import ConvergenceError, InputError
from iwg_par.linear.levels import aggregate_tiles, require_levels, require_possible_levels, split_off_means
from iwg_par.linear.numbering import Numbering
from iwg_par.linear.settings import OLD_NAMES, KrylovSettings, cautious, factorisation, fitted
from iwg_par.parallel import petsc
from iwg_par.parallel.collective import together

_REASONS = {
    -3: "it reached the iteration limit",
    -4: "the residual grew",
    -5: "the method broke down",
    -7: "the matrix or preconditioner is not symmetric",
    -8: "the preconditioner is not positive definite",
    -9: "the residual is not finite",
    -10: "the matrix is not positive definite",
    -11: "the preconditioner could not be set up",
}
# PETSc's codes for a wrong argument, an unsupported choice or an unknown type: the options' fault, on every rank.
_BAD_OPTION_CODES = (56, 62, 63, 75, 83, 86, 92, 95)
_INTEGER_OVERFLOW = 84  # many overflows come with one of the codes above, and only their text tells
_INDEFINITE_PRECONDITIONER = -8
_FEW_ROWS = 30
_PATIENT = 1000  # iterations


def _has_mumps() -> bool:
    return bool(petsc.library().Sys.hasExternalPackage("mumps"))


class Krylov:
    """Collective. Takes the matrix over. Each instance builds its own hierarchy, so none is ever stale."""

    def __init__(self, matrix: Any, numbering: Numbering, settings: KrylovSettings) -> None:
        self.matrix, self.numbering, self._settings = matrix, numbering, settings
        self.start_afresh()
        with petsc.options({}, settings.overrides):
            given = petsc.library().Options().getAll()
        require_possible_levels(given)
        self._defaults = fitted(settings.defaults, given, matrix.getType())
        self._is_cautious = False
        self._last_resort = self._factorisation(given)
        if self._last_resort and settings.factors_first and _has_mumps():
            self._defaults, self._last_resort = self._last_resort, self._defaults
        self.ksp: Any = None
        self.rtol = settings.rtol
        self.atol = 0.0  # of the preconditioned residual; it takes the place of any that the options give

    def take(self, matrix: Any, keeps_preconditioner: bool) -> None:
        """Another matrix, over the same unknowns."""
        if self.ksp is not None and keeps_preconditioner:
            self.ksp.getPC().setReusePreconditioner(True)
            self.ksp.setOperators(matrix)
        else:
            self._discard_hierarchy()
        self.matrix.destroy()
        self.matrix = matrix

    def _factorisation(self, given: dict[str, Any]) -> dict[str, Any] | None:
        """A user who lowers the limit on the iterations wants an early end, and no other method."""
        if not self.matrix.getType().endswith("aij") or self._settings.max_iterations < _PATIENT:
            return None
        return factorisation(self.matrix.getInfo()["nz_used"], self.numbering.comm.size, _has_mumps(), given)

    def start_afresh(self) -> None:
        """Before a new right side. The hierarchy stays."""
        self.iterations, self.reason, self.relative_residual = 0, 0, 0.0
        self._first_norm = 0.0
        self._norm_at_start = 0.0  # the same, but known during the first solve

    def __enter__(self) -> Krylov:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind in (None, InputError, ConvergenceError):  # after anything else, the other ranks may never come here
            self.close()

    def close(self) -> None:
        self._discard_hierarchy()
        self.matrix.destroy()

    def _discard_hierarchy(self) -> None:
        if self.ksp is not None:
            self.ksp.destroy()
        self.ksp = None

    def _add_coarse_level(self) -> None:
        numbering, tiles = self.numbering, self._settings.tiles
        if numbering.modes > 1:
            split_off_means(self.ksp.getPC(), numbering)
        elif tiles:
            with together(numbering.comm):
                own = tiles()
                own.codes = own.codes[numbering.unknowns[: numbering.owned_count]]
            aggregate_tiles(self.ksp.getPC(), numbering.comm, own)
        else:
            require_levels(1, "has no grids of its own here, so it has one level; -pc_type gamg finds more")

    def _set_preconditioner(self) -> None:
        if petsc.library().Options().getString("pc_type") == "mg":
            self._add_coarse_level()

    def _for_few_rows(self) -> dict[str, Any]:
        """GAMG smooths its aggregates by an estimate from ten steps of CG. With fewer rows, that may never return."""
        preconditioner = self.ksp.getPC()
        if preconditioner.getType() != "mg" or preconditioner.getMGLevels() < 2:
            return {}
        rows = preconditioner.getMGInterpolation(1).getSize()[1]
        return {"mg_coarse_pc_gamg_agg_nsmooths": 0} if rows < _FEW_ROWS else {}

    def _tell_progress(self, _: Any, iteration: int, norm: float) -> None:
        if iteration == 0:
            self._norm_at_start = self._first_norm or norm
        relative = norm / self._norm_at_start if self._norm_at_start else 0.0
        share = math.log(relative) / math.log(self.rtol) if relative > 0 and 0 < self.rtol < 1 else 1.0  # of the digits
        progress.tell(f"iteration {self.iterations + iteration}, residual {relative:.1e}", share)

    def _run(self, right_side: Any, solution: Any, reduction: float | None) -> None:
        PETSc = petsc.library()
        with petsc.options(self._defaults, self._settings.overrides, OLD_NAMES), option_errors():
            if self.ksp is None:
                self.ksp = PETSc.KSP().create(comm=self.numbering.comm)
                self.ksp.setOperators(self.matrix)
                self._set_preconditioner()
                self.ksp.setTolerances(rtol=self.rtol, atol=0, max_it=self._settings.max_iterations)
                self.ksp.setMonitor(self._tell_progress)  # on every rank, since a monitor may cost a collective norm
                self.ksp.setFromOptions()
                self.rtol = self.ksp.getTolerances()[0]
            if right_side.norm(PETSc.NormType.NORM_1) == 0:
                self.reason = PETSc.KSP.ConvergedReason.CONVERGED_ATOL
                return
            self.ksp.setTolerances(rtol=reduction or self.rtol, atol=self.atol or None)
            self.ksp.setConvergenceHistory(reset=True)
            with petsc.options(self._for_few_rows(), {}):
                self.ksp.solve(right_side, solution)
        history = self.ksp.getConvergenceHistory()
        self.iterations += self.ksp.getIterationNumber()
        self.reason = self.ksp.getConvergedReason()
        self._first_norm = self._first_norm or (history[0] if len(history) else 0)
        unknown = 0.0 if self.reason > 0 else 1.0
        self.relative_residual = float(self.ksp.getResidualNorm() / self._first_norm) if self._first_norm else unknown

    def _solve(self, right_side: Any, solution: Any, reduction: float | None) -> None:
        self._run(right_side, solution, reduction)
        if self.reason == _INDEFINITE_PRECONDITIONER and not self._is_cautious:
            self._is_cautious = True
            self._discard_hierarchy()
            self._defaults = cautious(self._defaults)
            self._run(right_side, solution, reduction)
        if self.reason < 0 and self._last_resort:  # as where beta is far stiffer along curves than across them
            self._discard_hierarchy()
            self._defaults = self._last_resort
            self._last_resort = None
            self._first_norm = 0.0
            self._run(right_side, solution, reduction)

    def correction(self, residual: np.ndarray, reduction: float | None = None) -> np.ndarray:
        """From this rank's share of the residual on `numbering.unknowns`, to the solution there."""
        with self.numbering.ghosts() as ghosts:
            ghosts.summed(residual)
            solution = self.matrix.createVecRight()
            self._solve(ghosts.vector, solution, reduction)
            residual[: ghosts.owned_count] = solution.array_r
            solution.destroy()
            return ghosts.from_owner(residual)

    def relative_norm(self, residual: np.ndarray) -> float:
        """Of a residual formed elsewhere, as the stopping rule measures it; 0 if options have replaced that rule."""
        KSP = petsc.library().KSP
        if self.reason != KSP.ConvergedReason.CONVERGED_RTOL or self.ksp.getNormType() != KSP.NormType.PRECONDITIONED:
            return 0.0
        with self.numbering.ghosts() as ghosts:
            ghosts.summed(residual)
            error = self.matrix.createVecRight()
            self.ksp.getPC().apply(ghosts.vector, error)
        norm = error.norm()
        error.destroy()
        return float(norm / self._first_norm) if self._first_norm else 0.0

    @property
    def has_converged(self) -> bool:
        return bool(self.reason > 0)

    @property
    def stopped_at_atol(self) -> bool:
        return bool(self.reason == petsc.library().KSP.ConvergedReason.CONVERGED_ATOL)

    def summary(self) -> dict[str, Any]:
        return {
            "converged": self.has_converged,
            "iterations": self.iterations,
            "relative_residual": self.relative_residual,
            "ksp": self.ksp.getType(),
            "pc": self.ksp.getPC().getType(),
            "mat_type": self.matrix.getType(),
            "matrix_free": False,
        }

    def failure(self) -> str:
        reasons = vars(petsc.library().KSP.ConvergedReason)
        name = next((key for key, value in reasons.items() if key.startswith("DIV") and value == self.reason), "")
        return (
            f"the solver did not converge: {_REASONS.get(self.reason, 'it diverged')} (PETSc: {name or self.reason}) "
            f"after {self.iterations} iterations, at a relative residual of {self.relative_residual:.2e}"
        )


@contextmanager
def option_errors() -> Iterator[None]:
    try:
        yield
    except petsc.library().Error as error:
        if error.ierr == _INTEGER_OVERFLOW or re.search("64-bit-indices|overflow", str(error), re.IGNORECASE):
            raise InputError(
                "the system is too large for this PETSc's integers; use more ranks, a coarser mesh, or a PETSc with "
                "64-bit indices"
            ) from None
        if error.ierr not in _BAD_OPTION_CODES:
            raise
        lines = [line.partition("] ")[2] for line in str(error).splitlines()[1:] if "() at " not in line]
        cause = "; ".join(line for line in lines if line and "https:" not in line) or str(error).splitlines()[-1]
        raise InputError(f"PETSc refuses its options: {cause}") from None
