"""The linear solver for many problems that differ little: it keeps its preconditioner, and starts from a good guess."""

from __future__ import annotations

import math

import numpy as np

from iwg_par.arrays.double_double import DoubleDouble
from iwg_par.equations.loads import Loads
from iwg_par.equations.operator import Operator, Residual
from iwg_par.errors import ConvergenceError
from iwg_par.linear.system import System
from iwg_par.parallel import petsc
from iwg_par.parallel.collective import reduced
from iwg_par.studies.run import Run
from iwg_par.studies.solver import Solver

_BALANCE = 3e-9  # relative, of each solve
_MOST_REFINEMENTS = 4
_MOST_FACTORED = 100_000  # unknowns in 2D; up to there, a factor costs less than the iterations that it saves
_KEPT = 4.001  # a preconditioner serves while sigma stays within this factor


def _has_options(run: Run) -> bool:
    """Whether the user's options may change what the solver's residual means."""
    with petsc.options({}, run.petsc_options):
        names = petsc.library().Options().getAll()
    return any(
        name.startswith(("pc_", "mg_", "mat_type", "ksp_type", "ksp_norm", "ksp_pc", "ksp_atol")) for name in names
    )


class StepSolver(Solver):
    """All is collective. `counts` has those of the solves, the iterations, the matrices and the preconditioners."""

    _system: System
    obstacle = "it takes no time, reaction or data that depend on u"

    def __init__(self, operator: Operator, run: Run, sigma: float, counts: dict[str, int]) -> None:
        super().__init__(operator, run)
        self.factors_first = operator.domain.problem.dimension == 2 and self.report["unknowns"] <= _MOST_FACTORED
        self.__enter__()
        self._counts = counts
        self._is_ours = not _has_options(run)
        self._conserves = False
        self._greatest_norm = 1e-300
        self._new_matrix()
        self._new_preconditioner(sigma)

    def _new_matrix(self) -> None:
        self._counts["matrices"] += 1
        self._shift: tuple[np.ndarray, np.ndarray] | None = None

    def _new_preconditioner(self, sigma: float) -> None:
        self._counts["preconditioners"] += 1
        self._sigma = sigma
        self._scale = self._system.scale
        self._first_cost = 0.0  # iterations for each digit
        self._is_stale = False

    def can_follow(self, operator: Operator) -> bool:
        """Whether it has the same unknowns."""
        old = self._operator
        is_same = old.domain.cut is operator.domain.cut and np.array_equal(old.is_held, operator.is_held)
        is_same = is_same and np.array_equal(old.coefficients.is_resistive, operator.coefficients.is_resistive)
        return not self._run.comm.allreduce(int(not is_same))

    def follow(self, operator: Operator, sigma: float) -> None:
        is_factor = self._krylov.ksp is not None and self._krylov.ksp.getPC().getType() in ("cholesky", "redundant")
        reach = 1.0 if is_factor else _KEPT
        keeps = self._is_ours and not self._is_stale and self._sigma / reach <= sigma <= self._sigma * reach
        numbering = self._system.numbering
        del self._system
        self._operator = operator
        self._system = System(operator.terms(), numbering, operator.elimination_order, self._run.petsc_options)
        self._krylov.take(self._system.matrix, keeps)
        self._new_matrix()
        if not keeps:
            self._new_preconditioner(sigma)

    def _conserving(self, change: np.ndarray, u: DoubleDouble, loads: Loads, residual: Residual, size: float) -> None:
        """Adds the constant that balances the fluxes. That is a projection in the energy, so the error only falls."""
        operator = self._operator
        if self._shift is None:
            is_shifted = self._system.numbering.is_free & ~operator.read_nodes()
            shifted = DoubleDouble(u.values.copy(), u.remainders.copy())
            shifted.add(np.outer(is_shifted * size, np.arange(operator.modes) == 0))
            self._shift = is_shifted, (residual.gains - operator.residual(shifted, loads).gains) / size
        is_shifted, losses = self._shift
        taken, stiffness = reduced(operator.comm, [np.vdot(losses, change), losses[:, 0] @ is_shifted])
        if stiffness > 0:
            change[:, 0] += is_shifted * ((residual.source - residual.outflow - taken) / stiffness)

    def _note_cost(self) -> None:
        krylov = self._krylov
        self._counts["iterations"] += krylov.iterations
        cost = krylov.iterations / max(-math.log10(krylov.relative_residual + 1e-16), 2)
        self._first_cost = self._first_cost or cost
        self._is_stale = cost > 2 * self._first_cost + 0.5

    def improve(self, loads: Loads, u: DoubleDouble, accuracy: float, share: float = 0.0) -> Residual:
        """In place, until the fluxes balance, and the error's root mean square is `accuracy` or has fallen by rtol.

        Where u's range is not yet known, and so no accuracy, it may fall by just this `share`.
        """
        krylov = self._krylov
        system = self._system
        self._counts["solves"] += 1
        residual = self._operator.residual(u, loads)
        before = np.inf
        iterations = 0
        for _ in range(1 + _MOST_REFINEMENTS):
            krylov.start_afresh()
            if self._is_ours:
                krylov.atol = max(accuracy * math.sqrt(system.kept.global_count) * system.scale / self._scale, 1e-290)
            change = system.correction(residual.gains, krylov, share if self._is_ours and not accuracy else None)
            accuracy = accuracy or share * float(reduced(self._run.comm, np.abs(change).max(initial=0), "MAX")) / 10
            iterations += krylov.iterations
            self.report["solver"] = krylov.summary() | {"iterations": iterations}
            if krylov.has_converged and krylov.relative_residual:  # measured from the poorest guess, as in one solve
                norm = krylov.ksp.getResidualNorm()
                self._greatest_norm = max(self._greatest_norm, norm / krylov.relative_residual)
                self.report["solver"]["relative_residual"] = norm / self._greatest_norm
            if not krylov.has_converged:
                raise ConvergenceError(krylov.failure(), self.report)
            self._note_cost()
            if self._conserves and accuracy:
                self._conserving(change, u, loads, residual, 1e8 * accuracy)
            u.add(change)
            residual = self._operator.residual(u, loads)
            if residual.imbalance <= _BALANCE or residual.imbalance > before / 2:
                break
            before = residual.imbalance
            accuracy /= 1e3 if self._conserves else 1
            self._conserves = True
        return residual
