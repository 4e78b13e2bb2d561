"""The solve, phase by phase: mesh, cut, assemble, solve, recover, errors."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from iwg_par.discrete.batches import Batches
from iwg_par.discrete.boundary import BoundaryData, BoundaryEdges
from iwg_par.discrete.cutting import cut
from iwg_par.discrete.equations import Equations
from iwg_par.discrete.floating import Floating
from iwg_par.discrete.materials import lay_out
from iwg_par.discrete.numbering import Numbering
from iwg_par.discrete.sampling import Sampler
from iwg_par.discrete.system import System
from iwg_par.element.common import SCHEMES, Scheme
from iwg_par.errors import ConvergenceError, InputError, choice
from iwg_par.linear.krylov import Krylov
from iwg_par.linear.settings import Settings, gamg_defaults
from iwg_par.mesh.public import Mesh, description_of, local_part
from iwg_par.parallel import petsc
from iwg_par.parallel.collective import Comm, reduced, together, world_unless
from iwg_par.parallel.launcher import require_one_job
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.model import Problem
from iwg_par.results import probing
from iwg_par.results.norms import error_norms
from iwg_par.results.recovery import Recovery, recover
from iwg_par.results.report import Phases, Progress, geometry_warnings, peak_memory, problem_tables, sizes, versions
from iwg_par.solution import Solution, as_points

DEFAULT_RTOL = 1e-10
DEFAULT_MAX_ITERATIONS = 2000
_BALANCE = 1000  # the fluxes must balance to this many times rtol
_DRIFT = 2  # and the elements' own residual must be within this many times rtol
_MOST_REFINEMENTS = 2
_MOST_REDUCTION = 1e-5  # of the residual, in one refinement


def checked_problem(problem: Problem, scheme: str, rtol: float, max_iterations: int) -> tuple[CompiledProblem, Scheme]:
    compiled, method = CompiledProblem(problem), SCHEMES[choice(scheme, SCHEMES, "scheme")]
    if method.is_published:
        compiled.refuse_beyond_the_paper()
    if not (isinstance(rtol, numbers.Real) and 0 < rtol < 1):
        raise InputError(f"solver.rtol must lie between 0 and 1, not {rtol}")
    if not (isinstance(max_iterations, numbers.Real) and 1 <= max_iterations < 2**31 and max_iterations % 1 == 0):
        raise InputError(f"solver.max_iterations must be a whole number of at least 1, not {max_iterations}")
    return compiled, method


def _first_guess(equations: Equations) -> np.ndarray:
    """Collective. Starting from the middle of the boundary values, a large constant in u costs no digits."""
    boundary, comm = equations.boundary, equations.cut.mesh.comm
    is_robin = boundary.conductances > 0
    known = np.concatenate(
        [boundary.values[boundary.is_fixed], boundary.loads[is_robin] / boundary.conductances[is_robin]]
    )
    highest, minus_lowest = reduced(comm, [known.max(initial=-np.inf), -known.min(initial=np.inf)], "MAX")
    values = equations.facet_array() + (highest - minus_lowest) / 2
    values[boundary.facets[boundary.is_fixed]] = boundary.values[boundary.is_fixed]
    return values


def _contrast(equations: Equations) -> float:
    """Collective. Of beta, over the cut cells."""
    xx, _, yy = equations.batches.broken.elements.beta
    logarithms = np.log10(xx + yy)
    extremes = [logarithms.max(initial=-np.inf), -logarithms.min(initial=np.inf)]
    return 10 ** min(max(reduced(equations.cut.mesh.comm, extremes, "MAX").sum(), 0), 99)


def _iterate(
    system: System,
    solver: Krylov,
    equations: Equations,
    values: np.ndarray,
    phases: Phases,
    report: dict[str, Any],
) -> Recovery:
    """Collective. Solve, and refine while the fluxes do not balance or the elements' own residual is too large.

    In a stiff material a negligible error in u is a large error in the flux. Rounding in the matrix also leaks flux
    there, which shifts a whole inclusion unseen by CG. The elements' residual, made of differences, has neither fault.
    """
    reduction = None
    for _ in range(1 + _MOST_REFINEMENTS):
        with phases("solve", announce=reduction is None):
            system.correct(values, solver, reduction)
            report["solver"] = solver.summary()
            if not report["solver"]["converged"]:
                raise ConvergenceError(solver.failure(), report)
        with phases("recover", announce=False):
            recovery = recover(equations, values)
        with phases("solve", announce=False):
            system.residual = recovery.residual
            reached = max(recovery.imbalance / _BALANCE, system.relative_residual(solver) / _DRIFT)
        if reached <= solver.rtol:  # known only after a solve, since -ksp_rtol may set it
            break
        reduction = max(0.1 * solver.rtol / reached, _MOST_REDUCTION)
    return recovery


def solve(
    mesh: Mesh,
    problem: Problem,
    *,
    comm: Comm | None = None,
    scheme: str = "split",
    rtol: float = DEFAULT_RTOL,
    max_iterations: int = DEFAULT_MAX_ITERATIONS,
    probes: ArrayLike = (),
    petsc_options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Solution:
    """Collective on `comm` (default: all ranks). Raises InputError or ConvergenceError on every rank alike.

    `petsc_options`, such as {"pc_type": "hypre"}, hold for this solve only. `progress(phase, seconds)` is called
    with None when a phase starts, and with its time when it ends.
    """
    comm = world_unless(comm)
    require_one_job()
    with together(comm):
        compiled, method = checked_problem(problem, scheme, rtol, max_iterations)
        probe_points = as_points(probes, "output.probes").ravel()
    petsc.start(comm)
    phases = Phases(comm, progress)

    with phases("mesh"):
        local = local_part(mesh, comm)
        probing.require_inside(local, probe_points)
        edges = BoundaryEdges(local)
        conditions, warnings = edges.assign(compiled)

    with phases("cut"):
        with together(comm):
            layout, ceilings = lay_out(compiled, local)
        cut_mesh = cut(local, layout, ceilings, method)

    with phases("assemble"):
        with together(comm):
            sampler = Sampler(compiled, layout)
            boundary = BoundaryData(cut_mesh, edges, conditions, sampler, method)
            equations = Equations(Batches(cut_mesh, sampler, method), boundary)
        floating = Floating(equations)
        numbering = Numbering(cut_mesh, boundary.facets[boundary.is_fixed])
        if compiled.has_jumps:
            material_sums = numbering.summed(equations.material_sums())
            with together(comm):
                equations.add_facet_jumps(material_sums)
        warnings += compiled.warnings + floating.balance()
        values = _first_guess(equations)
        system = System(equations, numbering, values, petsc_options or {})

    report = sizes(cut_mesh, numbering)
    defaults = gamg_defaults(_contrast(equations), report["cells"], report["cut_cells"], system.eliminated_share)
    settings = Settings(rtol, int(max_iterations), defaults, petsc_options or {})
    with Krylov(system.matrix, system.kept, settings) as solver:
        recovery = _iterate(system, solver, equations, values, phases, report)
    with phases("recover"):
        state = recovery.state
        floating.remove_means(values, state.recovered)
        report |= recovery.totals(edges)
        report["probes"] = probing.sample(state, probe_points)[0].tolist()

    if compiled.has_exact:
        with phases("errors"):
            report["errors"] = error_norms(state)

    tables = {
        "method": {"scheme": method.name},
        "solver": {"rtol": rtol, "max_iterations": int(max_iterations)},
        "output": {"probes": [[point.real, point.imag] for point in probe_points.tolist()]},
    }
    report |= {
        "seconds": phases.slowest(),
        "peak_memory_mb": peak_memory(comm),
        "warnings": warnings + geometry_warnings(cut_mesh, report),
        "problem": {"mesh": description_of(mesh)} | problem_tables(problem) | tables,
        "versions": versions(),
    }
    return Solution(state, report, phases)
