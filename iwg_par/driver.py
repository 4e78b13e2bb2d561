"""The solve, phase by phase: mesh, cut, assemble, solve, recover, errors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from iwg_par.discrete.meshing import require_mesh_and_problem
from iwg_par.discrete.request import DEFAULT_MAX_ITERATIONS, Request
from iwg_par.discrete.solving import Solver
from iwg_par.errors import takes_mesh_and_problem
from iwg_par.mesh.public import Mesh, description_of, dimension_of
from iwg_par.models.model import model_of
from iwg_par.parallel import petsc
from iwg_par.parallel.collective import Comm, together, world_unless
from iwg_par.parallel.launcher import require_one_job
from iwg_par.problem.model import Problem
from iwg_par.results.report import Phases, Progress, closing_entries, geometry_warnings
from iwg_par.solution import Solution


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
    comm = world_unless(comm)
    require_one_job()
    with together(comm):
        require_mesh_and_problem(mesh, problem)
        request = Request(problem, dimension_of(mesh), scheme, order, rtol, max_iterations, probes)
    petsc.start(comm)
    phases = Phases(comm, progress)

    with phases("mesh"):
        model = model_of(mesh, problem, request, comm)
        model.select()

    with phases("cut"):
        model.cut()

    with phases("assemble"):
        warnings = model.assemble()
        solver = Solver(model.start()[0], model.structure(), petsc_options or {})

    report = model.sizes(solver.system.numbering)
    with phases("solve"):
        warnings += solver.run(request, report, lambda: phases("recover", announce=False))

    with phases("recover"):
        solved, doubts = model.recover(report)

    if request.problem.has_exact:
        with phases("errors"):
            report["errors"] = model.error_norms()

    warnings += geometry_warnings(comm, report, problem, model.unresolved_points()) + doubts
    report |= closing_entries(phases, warnings, description_of(mesh), problem, request)
    return Solution(solved, report, phases)
