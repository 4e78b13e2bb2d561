"""The solve, phase by phase: mesh, cut, assemble, solve, recover, errors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from iwg_par.discrete.building import equations_of
from iwg_par.discrete.cutting import cut
from iwg_par.discrete.floating import Floating
from iwg_par.discrete.hidden_jumps import jump_warnings
from iwg_par.discrete.meshing import meshed, require_mesh_and_problem
from iwg_par.discrete.request import DEFAULT_MAX_ITERATIONS, Request
from iwg_par.discrete.selection import BoundaryEdges, Selection
from iwg_par.discrete.solving import Solver
from iwg_par.discrete.state import State
from iwg_par.mesh.public import Mesh, description_of, dimension_of
from iwg_par.output.plane import SolvedPlane
from iwg_par.parallel import petsc
from iwg_par.parallel.collective import Comm, together, world_unless
from iwg_par.parallel.launcher import require_one_job
from iwg_par.problem.model import Problem
from iwg_par.results.norms import error_norms
from iwg_par.results.recovery import recovered
from iwg_par.results.report import Phases, Progress, closing_entries, geometry_warnings, sizes
from iwg_par.solution import Solution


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
    """
    comm = world_unless(comm)
    require_one_job()
    with together(comm):
        require_mesh_and_problem(mesh, problem)
        request = Request(problem, dimension_of(mesh), scheme, order, rtol, max_iterations, probes)
    petsc.start(comm)
    phases = Phases(comm, progress)

    with phases("mesh"):
        local = meshed(mesh, problem, request, comm)
        selection = Selection(BoundaryEdges(local), request.problem)

    with phases("cut"):
        cut_mesh = cut(local, request.problem, request.scheme, selection.divisions)

    with phases("assemble"):
        equations = equations_of(cut_mesh, selection, request.problem, request.scheme)
        floating = Floating(equations)
        warnings = selection.warnings + request.problem.warnings + jump_warnings(equations) + floating.balance()
        state = State(equations)
        solver = Solver(state, petsc_options or {})

    report = sizes(equations.cut, solver.system.numbering)
    with phases("solve"):
        warnings += solver.run(request, report, lambda: phases("recover", announce=False))

    with phases("recover"):
        estimate, breaches = recovered(state, floating, selection, request, report)

    if request.problem.has_exact:
        with phases("errors"):
            report["errors"] = error_norms(state)

    warnings += geometry_warnings(cut_mesh, report) + estimate.warnings + breaches
    report |= closing_entries(phases, warnings, description_of(mesh), problem, request)
    return Solution(SolvedPlane(state, estimate), report, phases)
