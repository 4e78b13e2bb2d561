"""A steady solve, phase by phase: mesh, cut, assemble, solve, recover, errors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from iwg_par.cutmesh.cut_mesh import CutMesh
from iwg_par.cutmesh.cutting import cut_mesh
from iwg_par.equations.coefficients import coefficients_of
from iwg_par.equations.domain import Domain
from iwg_par.equations.field import recovered
from iwg_par.equations.floating import balanced
from iwg_par.equations.hidden_jumps import jump_warnings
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
from iwg_par.studies.run import Run
from iwg_par.studies.settings import DEFAULT_MAX_ITERATIONS
from iwg_par.studies.solver import Solver


def equations_of(cut: CutMesh, problem: CompiledProblem) -> tuple[Operator, Loads, list[str]]:
    """Collective. The operator, its loads, and warnings."""
    domain = Domain(cut, problem)
    coefficients = coefficients_of(domain)
    loads = loads_of(domain, coefficients)
    operator = Operator(domain, coefficients)
    doubts = jump_warnings(domain)
    loads, notes = balanced(domain, operator.is_floating, loads)
    return operator, loads, domain.warnings + problem.warnings + doubts + notes


def steady(run: Run) -> Solution:
    with run.phase("mesh"):
        mesh, problem = run.partitioned()
    with run.phase("cut"):
        cut = cut_mesh(mesh, problem, run.settings.scheme)
    with run.phase("assemble"):
        operator, loads, warnings = equations_of(cut, problem)
        solver = Solver(operator, run)
    with run.phase("solve"), solver:  # which frees the matrix before the recovery
        u, residual, notes = solver.solve(loads, operator.first_guess(loads))
    with run.phase("recover"):
        field = recovered(operator, loads, u, residual)
        estimate, results, doubts = run.results(field)
    report = solver.report | results
    if problem.has_exact:
        with run.phase("errors"):
            report["errors"] = error_norms(field)
    return run.solution(field, estimate, report, warnings + notes + run.geometry_warnings(cut, report) + doubts)


@takes_mesh_and_problem
def solve(
    mesh: Mesh,
    problem: Problem,
    *,
    comm: Comm | None = None,
    scheme: str = "split",
    order: int = 1,
    rtol: float | None = None,
    max_iterations: int = DEFAULT_MAX_ITERATIONS,
    probes: ArrayLike = (),
    petsc_options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Solution:
    """Collective on `comm` (default: all ranks). Raises InputError or ConvergenceError on every rank alike.

    `rtol` is 1e-10 at order 1, and tightens with the order. `petsc_options`, such as {"pc_type": "hypre"}, hold for
    this solve only. `progress(phase, seconds)` is called with None when a phase starts, and with its time when it ends.

    >>> materials = [Material("soft", beta=1, level_set="x - 0.5"), Material("stiff", beta=4)]
    >>> ends = [Boundary("left", dirichlet=1), Boundary("right", dirichlet=0)]
    >>> solution = solve(Mesh.generate("hexagon", 8), Problem(materials, ends), order=2)
    >>> round(solution.report["boundary_flux"]["right"], 6)
    1.6
    """
    options = {"scheme": scheme, "order": order, "rtol": rtol, "max_iterations": max_iterations, "probes": probes}
    return steady(Run(mesh, problem, comm, petsc_options, progress, **options))
