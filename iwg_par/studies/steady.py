"""A steady solve, phase by phase: mesh, cut, assemble, solve, recover, errors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from iwg_par.adaptivity.bars import Bars, add_fluxes_and_probes
from iwg_par.cutmesh.cut_mesh import CutMesh
from iwg_par.equations.coefficients import coefficients_of
from iwg_par.equations.domain import Domain
from iwg_par.equations.field import recovered
from iwg_par.equations.floating import balanced
from iwg_par.equations.hidden_jumps import jump_warnings
from iwg_par.equations.idle_keys import idle_resistance_warnings
from iwg_par.equations.loads import Loads, loads_of
from iwg_par.equations.operator import Operator
from iwg_par.errors import takes_mesh_and_problem
from iwg_par.mesh.public import Mesh
from iwg_par.parallel.collective import Comm
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.model import Problem
from iwg_par.results.norms import error_norms
from iwg_par.results.report import Progress
from iwg_par.solution import Solution
from iwg_par.studies.adaptive import studied
from iwg_par.studies.run import Outcome, Run
from iwg_par.studies.settings import DEFAULT_MAX_ITERATIONS
from iwg_par.studies.solver import Solver


def equations_of(cut: CutMesh, problem: CompiledProblem) -> tuple[Operator, Loads, list[str]]:
    """Collective. The operator, its loads, and warnings."""
    domain = Domain(cut, problem)
    coefficients = coefficients_of(domain)
    loads = loads_of(domain, coefficients)
    operator = Operator(domain, coefficients)
    doubts = jump_warnings(domain) + idle_resistance_warnings(domain)
    loads, notes = balanced(domain, operator.is_floating, loads)
    return operator, loads, domain.warnings + problem.warnings + doubts + notes


def _on_cut(run: Run, cut: CutMesh, bars: Bars | None) -> Outcome:
    with run.phase("assemble"):
        operator, loads, warnings = equations_of(cut, cut.problem)
        solver = Solver(operator, run)
    with solver:
        with run.phase("solve"):
            u, residual, notes = solver.solve(loads, operator.first_guess(loads))
            if not bars:
                solver.close()  # which frees the matrix before the recovery
        with run.phase("recover"):
            field = recovered(operator, loads, u, residual)
            estimate, results, doubts = run.results(field)
        if bars:
            with run.phase("errors"):
                add_fluxes_and_probes(bars, field, bars.eta(field), results, run.settings.probes, solver.adjoint)
    report = solver.report | results
    return Outcome(field, estimate, report, warnings + notes + run.geometry_warnings(cut, report) + doubts)


def steady(run: Run) -> Solution:
    problem = run.settings.problem
    if problem.is_nonlinear or problem.has_mass:
        from iwg_par.studies.transient import steady_state  # which other solves need not wait for

        outcome = studied(run, steady_state)
    else:
        outcome = studied(run, _on_cut)
    if outcome.field.domain.problem.has_exact:
        with run.phase("errors"):
            outcome.report["errors"] = error_norms(outcome.field)
    return run.solution(outcome)


@takes_mesh_and_problem
def solve(
    mesh: Mesh,
    problem: Problem,
    *,
    comm: Comm | None = None,
    scheme: str = "split",
    order: int | None = None,
    tolerance: float | None = None,
    max_solves: int | None = None,
    max_unknowns: int | None = None,
    rtol: float | None = None,
    max_iterations: int = DEFAULT_MAX_ITERATIONS,
    probes: ArrayLike = (),
    petsc_options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Solution:
    """Collective on `comm` (default: all ranks). Raises InputError or ConvergenceError on every rank alike.

    With a `tolerance`, such as 1e-4, the mesh is refined until each boundary flux and probe has a relative error bar
    within it; see `report["accuracy"]`. `max_solves` and `max_unknowns` limit that. `order` is 1 without a tolerance.
    `rtol` is 1e-10 at order 1, and tightens with the order. `petsc_options`, such as {"pc_type": "hypre"}, hold for
    this solve only. `progress(phase, seconds)` is called with None when a phase starts, and with its time when it ends.
    A problem with a `time` gives the solution at its end, with all outputs in `report["time"]`; see also `evolve`.

    >>> materials = [Material("soft", beta=1, level_set="x - 0.5"), Material("stiff", beta=4)]
    >>> ends = [Boundary("left", dirichlet=1), Boundary("right", dirichlet=0)]
    >>> solution = solve(Mesh.generate("hexagon", 8), Problem(materials, ends), order=2)
    >>> round(solution.report["boundary_flux"]["right"], 6)
    1.6
    """
    options = {"scheme": scheme, "order": order, "rtol": rtol, "max_iterations": max_iterations, "probes": probes}
    options |= {"tolerance": tolerance, "max_solves": max_solves, "max_unknowns": max_unknowns}
    run = Run(mesh, problem, comm, petsc_options, progress, **options)
    run.settings.refuse_tolerance()
    if run.settings.problem.schedule:
        from iwg_par.studies.transient import Transient

        return Transient(run).last()
    return steady(run)
