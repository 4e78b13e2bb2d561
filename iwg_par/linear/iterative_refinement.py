"""Solve, and refine until the equations' own residual agrees that the system is solved.

In a stiff material a negligible error in u is a large error in the flux. Rounding in the matrix also leaks flux there,
which shifts a whole inclusion unseen by CG. The elements' residual, made of differences, has neither fault.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np

from iwg_par.arrays.double_double import DoubleDouble
from iwg_par.errors import ConvergenceError
from iwg_par.linear.krylov import Krylov
from iwg_par.linear.numbering import Numbering
from iwg_par.parallel.collective import reduced

_BALANCE = 1000  # the fluxes must balance to this many times rtol
_DRIFT = 2  # and the preconditioned residual must be within this many times rtol
_ATTAINABLE = 1e-12  # neither is asked to do better than it would at this rtol
_MOST_REFINEMENTS = 4
_MOST_REDUCTION = 1e-5  # of the residual, in one refinement
_UNSOLVED = 1e-7  # a true residual above this, and far above rtol, is no solution
_UNBALANCED = 1e-4  # and an imbalance above this is worth a warning


class Residual(Protocol):
    gains: np.ndarray  # of each node, on this rank
    imbalance: float  # relative


class System(Protocol):
    """With a stored matrix or a shell, and the solver that goes with it."""

    numbering: Numbering

    def load(self, residual: np.ndarray) -> None: ...

    def correct(self, unknowns: DoubleDouble, solver: Any, reduction: float | None) -> None: ...

    def preconditioned_norm(self, residual: np.ndarray, solver: Any) -> float: ...

    def backward_error(self, residual: np.ndarray, spread: float) -> float: ...


R = TypeVar("R", bound=Residual)


def refine(system: System, solver: Krylov, unknowns: DoubleDouble, evaluate: Callable[[], R]) -> tuple[R, list[str]]:
    """Collective. `evaluate` gives the residual at `unknowns`. Returns the last one, and warnings."""
    reduction, before = None, np.inf
    limits = [unknowns.values[:, 0].max(initial=-np.inf), -unknowns.values[:, 0].min(initial=np.inf)]
    spread = reduced(system.numbering.comm, limits, "MAX").sum()
    residual = evaluate()
    for _ in range(1 + _MOST_REFINEMENTS):
        system.load(residual.gains)
        del residual  # so that it need not add to the peak of memory
        system.correct(unknowns, solver, reduction)
        if not solver.has_converged:
            raise ConvergenceError(solver.failure(), {"solver": solver.summary()})
        residual = evaluate()
        imbalance = residual.imbalance
        reached = max(imbalance / _BALANCE, system.preconditioned_norm(residual.gains, solver) / _DRIFT)
        # rtol is known only after a solve, since -ksp_rtol may set it.
        if reached <= max(solver.rtol, _ATTAINABLE) or (reached > before / 2 and imbalance < _UNBALANCED):
            break
        reduction, before = max(0.1 * solver.rtol / reached, _MOST_REDUCTION), reached

    left, limit = system.backward_error(residual.gains, spread), max(_UNSOLVED, _BALANCE * solver.rtol)
    if not left <= limit and not solver.stopped_at_atol:
        summary = solver.summary() | {"converged": False, "relative_residual": left}
        raise ConvergenceError(
            f"the solver did not converge: {summary['ksp']} + {summary['pc']} stopped after {solver.iterations} "
            f"iteration(s), but the true relative residual is {left:.2e}",
            {"solver": summary},
        )
    if left > limit or imbalance > max(limit, _UNBALANCED):
        return residual, [
            f"the linear system is solved only roughly: the true relative residual is {left:.1e}, and the fluxes "
            f"balance to {imbalance:.1e}; tighten the solver's tolerances, or lower the contrast"
        ]
    return residual, []
