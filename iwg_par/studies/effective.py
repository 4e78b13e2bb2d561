"""The solves behind an effective conductivity, which share one cut and, where they can, one matrix."""

from __future__ import annotations

import copy
import functools
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from iwg_par.adaptivity.bars import Bars, add_conductivities, add_fluxes_and_probes
from iwg_par.arrays.axes import AXES, SIDES, axis_numbers
from iwg_par.arrays.double_double import DoubleDouble
from iwg_par.cutmesh.cut_mesh import CutMesh
from iwg_par.cutmesh.materials import matching_name
from iwg_par.equations.components import volumes_around
from iwg_par.equations.field import Field, recovered
from iwg_par.equations.loads import Loads
from iwg_par.equations.operator import Operator
from iwg_par.errors import CallError, InputError, takes_mesh_and_problem
from iwg_par.mesh.public import CUBE, Mesh, dimension_of, fully_periodic
from iwg_par.parallel.collective import Comm, reduced, together, world_unless
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.compiled_boundary import CompiledBoundary
from iwg_par.problem.compiled_material import as_list
from iwg_par.problem.model import Problem
from iwg_par.problem.of_scan import problem_of_scan
from iwg_par.progress import about
from iwg_par.results.effective import Conductivities
from iwg_par.results.estimate import Estimate
from iwg_par.results.report import Progress, measures
from iwg_par.results.sample import sample_of
from iwg_par.shapes import Scan
from iwg_par.solution import Solution
from iwg_par.studies.adaptive import studied
from iwg_par.studies.run import Outcome, Run, require_mesh_and_problem
from iwg_par.studies.settings import DEFAULT_MAX_ITERATIONS
from iwg_par.studies.solver import Solver
from iwg_par.studies.steady import equations_of


def _passive(problem: Problem) -> Problem:
    """The materials alone, without all that drives a flow."""
    unset: dict[str, Any] = dict.fromkeys(("source", "exact", "capacity", "reaction", "initial", "velocity"))
    materials = [replace(one, value_jump=0, flux_jump=0, **unset) for one in problem.materials]
    return replace(problem, materials=materials, boundaries=(), point_sources=())


def _wall_warnings(problem: Problem, compiled: CompiledProblem) -> list[str]:
    voids = [material.name for material in compiled.materials if material.is_void]
    named = (matching_name(str(where), voids) for entry in problem.boundaries for where in as_list(entry.where))
    return [
        f"the condition on the wall of '{name}' is ignored: for the effective conductivity, no wall has any flux"
        for name in dict.fromkeys(filter(None, named))
    ]


def _with_unit_drop(cut: CutMesh, axis: int) -> CompiledProblem:
    """The problem with u = 1 and 0 at the ends of the axis; or if that is periodic, with no conditions."""
    problem = copy.copy(cut.problem)
    problem.boundaries = []
    if axis not in cut.mesh.periodic:
        for side, value in zip(SIDES[axis], (1, 0), strict=True):
            if side in cut.missing_sides:
                raise InputError(
                    f"the mesh has no edge on the {side} side of its box, so it has no ends along {AXES[axis]}"
                )
            data = [problem.scope.field(value, f"the {side} end")] * len(problem.materials)
            problem.boundaries.append(CompiledBoundary(f"the {side} end", [side], "dirichlet", data))
    return problem


def _guess_between_ends(operator: Operator, loads: Loads) -> tuple[DoubleDouble, float]:
    """Collective. Also the volume that connects the ends. With none, the guess is the solution: each end's value."""
    domain = operator.domain
    components = domain.components.of(domain.sides.regions)
    counts = [np.bincount(components[domain.entries == end], minlength=domain.components.count) for end in (0, 1)]
    is_at_one, is_at_zero = reduced(domain.comm, counts) > 0
    spans = is_at_one & is_at_zero
    if spans.all() and not domain.components.cut_off:
        return operator.first_guess(loads), np.inf
    if spans.any():
        is_between = domain.components.clusters.mapped(np.append(spans, False)[domain.components.numbers])
        return operator.first_guess(loads), float(reduced(domain.comm, domain.cut.volumes(is_between).sum()))
    values = operator.zeros()
    values[:, 0] = np.append(is_at_one, 0)[operator.node_components()]
    return operator.with_given_values(values, loads), 0.0


def _guess_across_seam(operator: Operator, axis: int) -> DoubleDouble:
    """u drops by 1 across the seam. Both of its sides get the same corrections, so that difference stays."""
    cut = operator.domain.cut
    axes, is_high = cut.seam()
    is_raised = np.zeros(operator.first_facet + cut.facet_count, dtype=bool)
    is_raised[operator.sharing.items[(axes == axis) & ~is_high]] = True
    values = operator.zeros()
    values[:, 0] = operator.extended(is_raised)
    return DoubleDouble.of(values)


def _axis_groups(axes: tuple[int, ...], periodic: tuple[int, ...], dimension: int) -> list[list[int]]:
    """The axes to solve along, in groups that have one matrix. The first of `axes` comes last, and so is kept."""
    axes += periodic * (len(periodic) == dimension)  # the tensor needs all
    ordered = list(dict.fromkeys(axes))[::-1]
    around = [axis for axis in ordered if axis in periodic]
    groups = [[axis] for axis in ordered if axis not in around] + [around] * bool(around)
    return sorted(groups, key=lambda group: axes[0] in group)


class _Drives:
    """The solves along several axes of one cut. All methods are collective."""

    def __init__(self, run: Run, cut: CutMesh, bars: Bars | None) -> None:
        self._run = run
        self._bars = bars
        self.etas: dict[int, np.ndarray] = {}  # of the solution along each axis, for the bars
        self._cut = cut
        self.found = Conductivities(cut.mesh)
        self.connected: set[int] = set()
        self.warnings: list[str] = []

    @functools.cached_property
    def _volumes_around(self) -> np.ndarray:
        return volumes_around(self._cut)

    def _guess(self, operator: Operator, loads: Loads, axis: int) -> tuple[DoubleDouble, float]:
        if axis in self._cut.mesh.periodic:
            return _guess_across_seam(operator, axis), float(self._volumes_around[axis])
        return _guess_between_ends(operator, loads)

    def along(self, axes: list[int], may_be_shown: bool = True) -> tuple[Field, Estimate, dict[str, Any]]:
        """Solves along axes that have one matrix. Returns the last solution, with its report."""
        run = self._run
        with run.phase("assemble"):
            operator, loads, warnings = equations_of(self._cut, _with_unit_drop(self._cut, axes[0]))
            solver = Solver(operator, run)
        self.warnings += warnings
        with solver:
            for axis in axes:
                field = estimate = u = residual = None  # before the next are built
                with run.phase("solve"), about(f"along {AXES[axis]}"):
                    guess, connected = self._guess(operator, loads, axis)
                    u, residual, notes = solver.solve(loads, guess)
                    if axis == axes[-1] and not self._bars:
                        solver.close()  # so that the recovery does not add to the peak of memory
                with run.phase("recover"):
                    self.found.add(axis, u.values, residual.gains, solver.report["solver"]["iterations"], connected)
                    if not self._bars:  # the gains have served, and are as long as the solution
                        residual = replace(residual, gains=np.zeros((0, operator.modes)))
                    field = recovered(operator, loads, u, residual)
                    estimate, results, doubts = run.results(field)
                if self._bars:
                    with run.phase("errors"):
                        self.etas[axis] = eta = self._bars.eta(field) * (connected > 0)
                        if axis == axes[-1] and may_be_shown:
                            add_fluxes_and_probes(self._bars, field, eta, results, run.settings.probes, solver.adjoint)
                if connected:
                    self.connected.add(axis)
                    self.warnings += [f"along {AXES[axis]}, {text}" for text in notes + doubts]
        assert field and estimate
        return field, estimate, solver.report | results


def _on_cut(asked: tuple[int, ...], may_choose: bool, run: Run, cut: CutMesh, bars: Bars | None) -> Outcome:
    with run.phase("cut", announce=False):
        sample = sample_of(cut)
    if may_choose:  # a core is measured along its length
        asked = tuple(axis for axis in asked if axis not in sample.uneven_axes) or asked
    for axis in asked:  # so that a missing end is told before any solve
        _with_unit_drop(cut, axis)
    drives = _Drives(run, cut, bars)
    *others, last = _axis_groups(asked, cut.mesh.periodic, cut.problem.dimension)
    for group in others:
        drives.along(group, may_be_shown=False)
    field, estimate, report = drives.along(last)
    if last[-1] not in drives.connected and (connected := [axis for axis in asked if axis in drives.connected]):
        del field, estimate  # solved again, since to keep every solution would raise the peak of memory for all samples
        field, estimate, report = drives.along(connected[:1])
    report["effective"] = drives.found.entry(asked, cut.problem, measures(report), sample.specific_surface)
    drives.warnings += [
        f"along {AXES[axis]}, the cross-section of the sample varies, so the value depends on its shape, and is too "
        "low; measure a core along its length, or crop a box out of it"
        for axis in asked
        if axis in sample.uneven_axes
    ]
    if bars:
        etas = {axis: eta / np.sqrt(drives.found.share_of_box) for axis, eta in drives.etas.items()}
        add_conductivities(bars, field, report["effective"], etas)
    return Outcome(field, estimate, report, list(dict.fromkeys(drives.warnings + run.geometry_warnings(cut, report))))


def _mesh_and_problem(first: Any, second: Any, beta: Any, pixel_size: Any, outside: Any) -> tuple[Mesh, Problem]:
    if second is None and beta is not None and not isinstance(first, Mesh):
        problem = problem_of_scan(first, beta, pixel_size, outside)
        scan = problem.image
        assert scan
        return Mesh.generate(CUBE if len(scan.n) == 3 else "square", scan.n, scan.box), problem
    if second is None:
        raise CallError(
            "effective: write effective(mesh, problem, ...) with the options by name, or for an image "
            "effective(array, beta={0: 1, 255: 0}), or for a problem file load(path).effective(), or for a Case "
            "case.effective()"
        )
    require_mesh_and_problem(first, second)
    if any(option is not None for option in (beta, pixel_size, outside)):
        raise CallError("beta, pixel_size and outside go with an image alone; a Problem and its Scan have their own")
    return first, second


@takes_mesh_and_problem
def effective(
    mesh: Mesh | Scan | ArrayLike | os.PathLike[str],
    problem: Problem | None = None,
    *,
    beta: Mapping[Any, Any] | None = None,
    pixel_size: ArrayLike | None = None,
    outside: Any = None,
    axes: Sequence[str] | None = None,
    periodic: bool = False,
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
    """The effective conductivity along `axes` (default: all), in `report["effective"]` of a solution.

    That is the solution along the first of them along which the sample connects.
    Along an axis that the mesh joins, or along all with `periodic`, a mean gradient drives the flow. Along any other,
    u is 1 and 0 at the ends. Sources, jumps and boundary conditions are ignored. All else is as for `solve`.

    In place of a mesh and a problem, it takes an array of labels, a Scan or an image's path, with a `beta` for each
    label, and a `pixel_size` and a label `outside` as a Scan has them.

    >>> layers = Problem([Material("soft", beta=1, level_set="x - 0.5"), Material("stiff", beta=4)])
    >>> along = effective(Mesh.generate("square", 5), layers).report["effective"]["along"]
    >>> print(f"{along['x']:.6g} across the layers, {along['y']:.6g} along them")
    1.6 across the layers, 2.5 along them
    >>> channel = effective([[0, 0, 0], [255, 255, 255]], beta={0: 1, 255: 0}, axes="x")
    >>> channel.grid()["u"].round(3).tolist()
    [[0.833, 0.5, 0.167], [nan, nan, nan]]
    """
    with together(world_unless(comm)):
        mesh, problem = _mesh_and_problem(mesh, problem, beta, pixel_size, outside)
        if not (asked := axis_numbers(True if axes is None else axes, "axes", dimension_of(mesh))):
            raise InputError("axes must name at least one axis")
        mesh = fully_periodic(mesh) if periodic else mesh
    options = {"scheme": scheme, "order": order, "rtol": rtol, "max_iterations": max_iterations, "probes": probes}
    options |= {"tolerance": tolerance, "max_solves": max_solves, "max_unknowns": max_unknowns}
    run = Run(mesh, _passive(problem), comm, petsc_options, progress, **options)
    general = run.settings.problem.general
    for data in (data for one in general.materials for data in (one.beta, one.resistance, one.level_set) if data):
        for name in sorted(data.variables & {"t", "u"}):
            raise InputError(
                f"{data.place} depends on {name}, so there is no one effective conductivity; fix its value"
            )
    if rtol is None:
        run.settings.loosen_for_scan()

    def conditions(cut: CutMesh) -> list[CompiledProblem]:
        return [_with_unit_drop(cut, axes[0]) for axes in _axis_groups(asked, cut.mesh.periodic, cut.problem.dimension)]

    outcome = studied(run, functools.partial(_on_cut, asked, axes is None and not periodic), conditions)
    outcome.warnings[:0] = _wall_warnings(problem, run.settings.problem)
    return run.solution(outcome)
