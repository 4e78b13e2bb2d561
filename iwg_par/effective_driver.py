"""The solves behind an effective conductivity, which share one cut and, where they can, one matrix."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from iwg_par.discrete.drives import axis_groups, passive, wall_warnings
from iwg_par.discrete.meshing import require_mesh_and_problem
from iwg_par.discrete.request import DEFAULT_MAX_ITERATIONS, Request
from iwg_par.discrete.solving import Solver
from iwg_par.errors import InputError, takes_mesh_and_problem
from iwg_par.mesh.periodic import AXES, axis_numbers
from iwg_par.mesh.public import Mesh, description_of, dimension_of, fully_periodic
from iwg_par.models.model import model_of
from iwg_par.parallel import petsc
from iwg_par.parallel.collective import Comm, together, world_unless
from iwg_par.parallel.launcher import require_one_job
from iwg_par.problem.model import Problem
from iwg_par.results.effective import Conductivities
from iwg_par.results.report import Phases, Progress, closing_entries, geometry_warnings, measures
from iwg_par.solution import Solution


@takes_mesh_and_problem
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
    """The effective conductivity along `axes` (default: all), in `report["effective"]` of a solution.

    That is the solution along the first of them along which the sample connects.
    Along an axis that the mesh joins, or along all with `periodic`, a mean gradient drives the flow. Along any other,
    u is 1 and 0 at the ends. Sources, jumps and boundary conditions are ignored. All else is as for `solve`.

    >>> layers = Problem([Material("soft", beta=1, level_set="x - 0.5"), Material("stiff", beta=4)])
    >>> along = effective(Mesh.generate("square", 5), layers).report["effective"]["along"]
    >>> print(f"{along['x']:.6g} across the layers, {along['y']:.6g} along them")
    1.6 across the layers, 2.5 along them
    """
    comm = world_unless(comm)
    require_one_job()
    with together(comm):
        require_mesh_and_problem(mesh, problem)
        materials = passive(problem)
        request = Request(materials, dimension_of(mesh), scheme, order, rtol, max_iterations, probes)
        if rtol is None:
            request.loosen_for_scan()
        if not (asked := axis_numbers(True if axes is None else axes, "axes", dimension_of(mesh))):
            raise InputError("axes must name at least one axis")
        mesh = fully_periodic(mesh) if periodic else mesh
    petsc.start(comm)
    phases = Phases(comm, progress)

    with phases("mesh"):
        model = model_of(mesh, materials, request, comm)
        for axis in asked:  # so that a missing end is told at once
            model.select(axis)

    with phases("cut"):
        model.cut()

    warnings, found = wall_warnings(problem, request.problem), Conductivities(model.mesh)
    groups, connected = axis_groups(asked, model.mesh.periodic, dimension_of(mesh)), set()
    for group in groups:
        with phases("assemble"):
            model.select(group[0])
            warnings += model.assemble()
            state, connects = model.start(group[0])
            solver = Solver(state, model.structure(), petsc_options or {})
        report = model.sizes(solver.system.numbering)
        with solver.opened(request, report) as krylov:
            for axis in group:
                if axis != group[0]:
                    with phases("assemble"):
                        state, connects = model.start(axis)
                        solver.turn_to(state)
                with phases("solve"):
                    own = solver.solve(krylov, report, lambda: phases("recover", announce=False))
                    if axis == group[-1]:
                        krylov.close()  # so that recovery does not add to the peak of memory
                with phases("recover"):
                    found.add(axis, state.unknowns.values, solver.residual, krylov.iterations, connects)
                    solved, doubts = model.recover(report)
                warnings += [f"along {AXES[axis]}, {text}" for text in own + doubts if connects]
                connected |= {axis} if connects else set()
        if group is groups[-1] and group[-1] == asked[0] and not connects and connected & set(asked):
            # Solved again, since to keep every solution would raise the peak of memory for all samples.
            groups.append([min(connected & set(asked), key=asked.index)])
        if group is not groups[-1]:
            del state, solver, krylov, solved  # before the next are built

    report["effective"] = found.entry(asked, request.problem, measures(report))
    warnings = list(dict.fromkeys(warnings + geometry_warnings(comm, report, problem, model.unresolved_points())))
    report |= closing_entries(phases, warnings, description_of(mesh), materials, request)
    return Solution(solved, report, phases)
