"""Hand an operator to the linear solver. One matrix and one preconditioner serve any number of loads."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np

from iwg_par.arrays.double_double import DoubleDouble
from iwg_par.equations.field import Field, recovered
from iwg_par.equations.loads import Loads
from iwg_par.equations.operator import Operator, Residual
from iwg_par.errors import ConvergenceError
from iwg_par.linear.iterative_refinement import refine
from iwg_par.linear.krylov import Krylov
from iwg_par.linear.settings import USUAL_BYTES_PER_UNKNOWN, KrylovSettings, solver_defaults
from iwg_par.linear.system import System
from iwg_par.parallel import petsc
from iwg_par.parallel.capacity import has_room
from iwg_par.results.report import sizes
from iwg_par.studies.run import Run

_ADJOINT_REDUCTION = 1e-8


def _chooses_its_own(petsc_options: Mapping[str, Any]) -> bool:
    """Whether the user's options replace our preconditioner, or the kind of matrix that it needs."""
    with petsc.options({}, petsc_options):
        return any(map(petsc.library().Options().hasName, ("pc_type", "mat_type")))


class Solver:
    """Construction assembles the matrix. Solves happen within its context, at whose end it is freed. All is collective.

    `report` has the sizes of the problem, and the entry `solver` of the last solve.
    """

    def __init__(self, operator: Operator, run: Run) -> None:
        self._operator = operator
        self._run = run
        numbering = operator.numbering()
        is_ours = not _chooses_its_own(run.petsc_options)
        self._tiles = operator.tiles() if is_ours else None
        self._system = System(operator.terms(), numbering, operator.elimination_order, run.petsc_options)
        self.report = sizes(operator, numbering)
        self._opened = ExitStack()

    def __enter__(self) -> Solver:
        settings = self._run.settings
        defaults = solver_defaults(
            self.report["cells"],
            self.report["cut_cells"],
            self._operator.modes,
            has_pixels=bool(settings.problem.scans),  # then any side of a pixel may be an interface
            has_tiles=self._tiles is not None,
            is_roomy=lambda: has_room(self._run.comm, USUAL_BYTES_PER_UNKNOWN * self.report["unknowns"]),
        )
        # A factor serves the adjoints at little cost, and minds neither a graded mesh nor a stretch.
        factors_first = bool(settings.target) and settings.problem.dimension == 2
        own = KrylovSettings(
            settings.rtol, settings.max_iterations, defaults, self._run.petsc_options, self._tiles, factors_first
        )
        self._krylov = self._opened.enter_context(Krylov(self._system.matrix, self._system.kept, own))
        return self

    def __exit__(self, *failure: Any) -> None:
        self._opened.__exit__(*failure)
        self.close()

    def close(self) -> None:
        self._opened.close()
        vars(self).pop("_system", None)
        vars(self).pop("_krylov", None)

    def solve(self, loads: Loads, guess: DoubleDouble) -> tuple[DoubleDouble, Residual, list[str]]:
        """The solution, which takes the place of the guess; its residual; and warnings."""
        residual: Residual

        def evaluate() -> tuple[np.ndarray, float]:
            nonlocal residual
            with self._run.phase("recover", announce=False):
                residual = self._operator.residual(guess, loads)
            return residual.gains, residual.imbalance

        self._krylov.start_afresh()
        try:
            warnings = refine(self._system, self._krylov, guess, evaluate()[0], evaluate)
        except ConvergenceError as error:
            raise ConvergenceError(str(error), self.report | error.report) from None
        self.report["solver"] = self._krylov.summary()
        return guess, residual, warnings

    def adjoint(self, loads: Loads) -> Field:
        """The solution for other loads, as accurately as its error estimate needs. Its residual is the guess's."""
        operator, krylov = self._operator, self._krylov
        z = operator.with_given_values(operator.zeros(), loads)
        residual = operator.residual(z, loads)
        krylov.start_afresh()
        z.add(self._system.correction(residual.gains, krylov, _ADJOINT_REDUCTION))
        if not krylov.has_converged:
            raise ConvergenceError(f"for an error bar, {krylov.failure()}", self.report | {"solver": krylov.summary()})
        return recovered(operator, loads, z, residual)
