"""The solves behind an effective conductivity, which share one cut and, where they can, one matrix."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from iwg_par.discrete.building import equations_of
from iwg_par.discrete.cutting import cut
from iwg_par.discrete.drives import Drives, passive, select_ends, wall_warnings
from iwg_par.discrete.floating import Floating
from iwg_par.discrete.hidden_jumps import jump_warnings
from iwg_par.discrete.meshing import meshed, require_mesh_and_problem
from iwg_par.discrete.request import DEFAULT_MAX_ITERATIONS, Request
from iwg_par.discrete.selection import BoundaryEdges
from iwg_par.discrete.solving import Solver
from iwg_par.errors import InputError
from iwg_par.mesh.periodic import AXES, axis_numbers
from iwg_par.mesh.public import Mesh, description_of, dimension_of, fully_periodic
from iwg_par.output.plane import SolvedPlane
from iwg_par.parallel import petsc
from iwg_par.parallel.collective import Comm, together, world_unless
from iwg_par.parallel.launcher import require_one_job
from iwg_par.problem.model import Problem
from iwg_par.results.effective import Conductivities
from iwg_par.results.recovery import recovered
from iwg_par.results.report import Phases, Progress, closing_entries, geometry_warnings, sizes
from iwg_par.solution import Solution


def effective(
    mesh: Mesh,
    problem: Problem,
    *,
    axes: Sequence[str] | None = None,
    periodic: bool = False,
    comm: Comm | None = None,
    scheme: str = "split",
    order: int = 1,
    rtol: float | None = None,
    max_iterations: int = DEFAULT_MAX_ITERATIONS,
    probes: ArrayLike = (),
    petsc_options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Solution:
    """The effective conductivity along `axes` (default: all), in `report["effective"]` of the first one's solution.

    Along an axis that the mesh joins, or along all with `periodic`, a mean gradient drives the flow. Along any other,
    u is 1 and 0 at the ends. Sources, jumps and boundary conditions are ignored. All else is as for `solve`.
    """
    comm = world_unless(comm)
    require_one_job()
    with together(comm):
        require_mesh_and_problem(mesh, problem)
        materials = passive(problem)
        request = Request(materials, dimension_of(mesh), scheme, order, rtol, max_iterations, probes)
        if not (asked := axis_numbers(True if axes is None else axes, "axes", dimension_of(mesh))):
            raise InputError("axes must name at least one axis")
        mesh = fully_periodic(mesh) if periodic else mesh
    petsc.start(comm)
    phases = Phases(comm, progress)

    with phases("mesh"):
        local = meshed(mesh, materials, request, comm)
        edges, found = BoundaryEdges(local), Conductivities(local)
        for axis in asked:  # so that a missing end is told at once
            selection = select_ends(edges, request.problem, axis)

    with phases("cut"):
        cut_mesh = cut(local, request.problem, request.scheme, selection.divisions)
        drives = Drives(cut_mesh, request.problem, asked)

    warnings = wall_warnings(problem, request.problem) + request.problem.warnings
    for group in drives.groups:
        with phases("assemble"):
            selection = select_ends(edges, request.problem, group[0])
            floating = Floating(equations_of(cut_mesh, selection, request.problem, request.scheme))
            warnings += jump_warnings(floating.equations) + floating.balance()
            state, connects = drives.start(floating, group[0])
            solver = Solver(state, petsc_options or {})
        report = sizes(floating.equations.cut, solver.system.numbering)
        with solver.opened(request, report) as krylov:
            for axis in group:
                if axis != group[0]:
                    with phases("assemble"):
                        state, connects = drives.start(floating, axis)
                        solver.turn_to(state)
                with phases("solve"):
                    own = solver.solve(krylov, report, lambda: phases("recover", announce=False))
                with phases("recover"):
                    found.add(axis, state.unknowns.values, solver.residual, krylov.iterations, connects)
                    estimate, breaches = recovered(state, floating, selection, request, report)
                warnings += [f"along {AXES[axis]}, {text}" for text in own + estimate.warnings + breaches if connects]
        if group is not drives.groups[-1]:
            del floating, state, solver, krylov, estimate  # before the next are built

    report["effective"] = found.entry(asked, request.problem, report["materials"])
    warnings = list(dict.fromkeys(warnings + geometry_warnings(cut_mesh, report)))
    report |= closing_entries(phases, warnings, description_of(mesh), materials, request)
    return Solution(SolvedPlane(state, estimate), report, phases)
