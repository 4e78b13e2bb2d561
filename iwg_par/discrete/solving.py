"""Hand the equations to the linear solver."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from iwg_par.discrete.request import Request
from iwg_par.discrete.state import State
from iwg_par.errors import ConvergenceError
from iwg_par.linear.krylov import Krylov
from iwg_par.linear.refinement import refine
from iwg_par.linear.settings import Settings, solver_defaults
from iwg_par.linear.system import System


class Solver:
    """Construction assembles the system. All methods are collective."""

    def __init__(self, state: State, petsc_options: Mapping[str, Any]) -> None:
        equations, self._state, self._options = state.equations, state, petsc_options
        self._residual = equations.facet_array()
        terms = equations.terms(state.unknowns, self._residual)
        self.system = System(terms, equations.numbering(), equations.cut.elimination_order, petsc_options)

    def run(
        self, request: Request, report: dict[str, Any], recovering: Callable[[], AbstractContextManager[None]]
    ) -> list[str]:
        """Solves the state, and adds `solver` to the report. Returns warnings."""

        def evaluate() -> tuple[np.ndarray, float]:
            with recovering():
                return self._state.recover()

        system = self.system
        defaults = solver_defaults(report["cells"], report["cut_cells"], system.kept.modes)
        with Krylov(
            system.matrix, system.kept, Settings(request.rtol, request.max_iterations, defaults, self._options)
        ) as krylov:
            try:
                warnings = refine(system, krylov, self._state.unknowns, self._residual, evaluate)
            except ConvergenceError as error:
                raise ConvergenceError(str(error), report | error.report) from None
            report["solver"] = krylov.summary()
        return warnings
