"""Hand an operator to the linear solver. One matrix and one preconditioner serve any number of loads."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np

from iwg_par.arrays.double_double import DoubleDouble
from iwg_par.cutmesh.forecast import require_room_for_cut
from iwg_par.element.scheme import FINITE_VOLUMES
from iwg_par.equations.field import Field, recovered
from iwg_par.equations.loads import Loads
from iwg_par.equations.operator import Operator, Residual
from iwg_par.errors import ConvergenceError
from iwg_par.linear.iterative_refinement import refine
from iwg_par.linear.krylov import Krylov
from iwg_par.linear.numbering import Numbering
from iwg_par.linear.settings import USUAL_BYTES_PER_UNKNOWN, KrylovSettings, solver_defaults
from iwg_par.linear.stencil.choice import is_matrix_free
from iwg_par.linear.stencil.grid import Reduced
from iwg_par.linear.stencil.networks import of_boxes, of_stars
from iwg_par.linear.stencil.system import ShellKrylov, ShellSystem
from iwg_par.linear.system import System
from iwg_par.mesh.block import GradedBlock
from iwg_par.parallel import petsc
from iwg_par.parallel.capacity import has_room
from iwg_par.parallel.collective import reduced
from iwg_par.results.report import sizes
from iwg_par.studies.run import Run

_ADJOINT_REDUCTION = 1e-8
_MOST_CONTRAST = 1e14  # beyond it, the coarse levels' diagonals would round a stiff body's links away
_STORED_BYTES_PER_UNKNOWN = 600


def _chooses_its_own(petsc_options: Mapping[str, Any]) -> bool:
    """Whether the user's options replace our preconditioner, or the kind of matrix that it needs."""
    with petsc.options({}, petsc_options):
        return any(map(petsc.library().Options().hasName, ("pc_type", "mat_type")))


def _contrast(operator: Operator) -> float:
    """Collective. The greatest ratio of the conductances across a cell and of those behind a resistance."""
    cut = operator.domain.cut
    scale = cut.mesh.typical_size ** (operator.domain.problem.dimension - 2)
    conductances = operator.coefficients.in_matrix[operator.coefficients.is_resistive, 0, 0] / scale
    arrays = [conductances, *(given.beta.entries for given in operator.coefficients.local)]
    own = [max(array.max(initial=0) for array in arrays), -min(array.min(initial=np.inf) for array in arrays)]
    greatest, minus_least = reduced(operator.comm, own, "MAX")
    return float(greatest / -minus_least)


def _is_matrix_free(operator: Operator, run: Run, unknowns: int, obstacle: str) -> bool:
    """Collective."""
    cut = operator.domain.cut
    problem = operator.domain.problem
    is_of_pixels = cut.follows_pixels and cut.scheme.stabilisation == FINITE_VOLUMES and operator.modes == 1
    is_plain = all(hasattr(elements, "network") for elements in operator.elements)
    if obstacle:
        return is_matrix_free(run.comm, run.petsc_options, unknowns, obstacle, False)
    if not is_of_pixels or run.comm.allreduce(int(not is_plain)) or not all(m.is_diagonal for m in problem.materials):
        obstacle = "it takes only images whose cells follow their pixels, at order 1 and with a diagonal beta"
    elif _contrast(operator) > _MOST_CONTRAST:
        obstacle = f"it takes contrasts only up to {_MOST_CONTRAST:g}"
    is_tight = not obstacle and not has_room(run.comm, _STORED_BYTES_PER_UNKNOWN * unknowns)
    return is_matrix_free(run.comm, run.petsc_options, unknowns, obstacle, is_tight)


def _stars_of(operator: Operator, numbering: Numbering) -> Callable[[], Reduced]:
    if operator.domain.cut.folds:
        return lambda: of_boxes(operator.networks(), numbering)
    tiles = operator.tiles()
    assert tiles
    return lambda: of_stars(operator.networks(), numbering, tiles)


class Solver:
    """Construction builds the matrix. Solves happen within its context, at whose end it is freed. All is collective.

    `report` has the sizes of the problem, and the entry `solver` of the last solve.
    """

    obstacle = ""  # to a solve with no stored matrix, if there is one for any problem

    def __init__(self, operator: Operator, run: Run) -> None:
        self._operator = operator
        self._run = run
        # A factor serves the adjoints at little cost, and minds neither a graded mesh nor a stretch.
        is_graded = run.settings.problem.dimension == 2 or isinstance(operator.domain.cut.mesh, GradedBlock)
        self.factors_first = bool(run.settings.target) and is_graded
        self._opened = ExitStack()
        self._system: System | ShellSystem
        self._tiles = None
        boxes = run.comm.allreduce(operator.first_facet)
        numbering = operator.numbering(has_boxes=not boxes)
        if _is_matrix_free(operator, run, boxes + numbering.global_count, self.obstacle):
            stars = _stars_of(operator, numbering)
            self._system = ShellSystem(stars, operator.first_facet, numbering, _contrast(operator))
            self.report = sizes(operator, numbering, boxes)
            return
        numbering = operator.numbering() if boxes else numbering
        if not _chooses_its_own(run.petsc_options):
            self._tiles = operator.tiles()
        if operator.domain.cut.follows_pixels:
            require_room_for_cut(operator.domain.cut, is_stored=True)
        self._system = System(operator.terms(), numbering, operator.elimination_order, run.petsc_options)
        self.report = sizes(operator, numbering)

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
        own = KrylovSettings(
            settings.rtol, settings.max_iterations, defaults, self._run.petsc_options, self._tiles, self.factors_first
        )
        if isinstance(self._system, ShellSystem):
            self._krylov: Any = self._opened.enter_context(ShellKrylov(self._system, own))
        else:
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

        def evaluate() -> Residual:
            with self._run.phase("recover", announce=False):
                return self._operator.residual(guess, loads)

        self._krylov.start_afresh()
        try:
            residual, warnings = refine(self._system, self._krylov, guess, evaluate)
        except ConvergenceError as error:
            raise ConvergenceError(str(error), self.report | error.report) from None
        self.report["solver"] = self._krylov.summary()
        return guess, residual, warnings

    def adjoint(self, loads: Loads) -> Field:
        """The solution for other loads, as accurately as its error estimate needs. Its residual is the guess's."""
        operator = self._operator
        krylov = self._krylov
        z = operator.with_given_values(operator.zeros(), loads)
        residual = operator.residual(z, loads)
        krylov.start_afresh()
        self._system.load(residual.gains)
        self._system.correct(z, krylov, _ADJOINT_REDUCTION)
        if not krylov.has_converged:
            raise ConvergenceError(f"for an error bar, {krylov.failure()}", self.report | {"solver": krylov.summary()})
        return recovered(operator, loads, z, residual)
