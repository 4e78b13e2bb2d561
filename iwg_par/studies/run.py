"""What every study starts from and ends with: the checked arguments, the clock, and the report."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from iwg_par.cutmesh.cut_mesh import CutMesh
from iwg_par.cutmesh.cutting import has_boundary, partitioned, require_inside
from iwg_par.equations.field import Field
from iwg_par.errors import InputError
from iwg_par.mesh.block import Block
from iwg_par.mesh.local import LocalMesh
from iwg_par.mesh.public import Mesh, description_of, dimension_of
from iwg_par.parallel import petsc
from iwg_par.parallel.collective import Comm, on_root, together, world_unless
from iwg_par.parallel.launcher import require_one_job
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.grains import with_grains
from iwg_par.problem.model import Problem
from iwg_par.results.estimate import Estimate, estimate_of, estimate_warnings
from iwg_par.results.probing import sample
from iwg_par.results.report import Phases, Progress, closing_entries, geometry_warnings
from iwg_par.results.totals import totals
from iwg_par.shapes.wrapping import wrapped
from iwg_par.solution import Solution
from iwg_par.studies.settings import Settings

_MARGIN = 4  # in cell sizes: the cutter looks a little beyond each cell


def require_mesh_and_problem(mesh: object, problem: object) -> None:
    if not isinstance(mesh, Mesh) or not isinstance(problem, Problem):
        advice = "; `load(path).solve()` solves a problem file" * isinstance(mesh, str | os.PathLike)
        raise InputError(
            f"the first two arguments must be a Mesh and a Problem, not {type(mesh).__name__} and "
            f"{type(problem).__name__}{advice}"
        )


def _wrapped(problem: Problem, mesh: LocalMesh | Block) -> CompiledProblem:
    """Collective. The problem as it is on a periodic mesh, where its shapes wrap around."""
    with together(mesh.comm):
        materials = [
            replace(one, level_set=wrapped(one.level_set, mesh.box, mesh.periodic, _MARGIN * mesh.typical_size))
            for one in problem.materials
        ]
        # A formula may use a shape's distance at any range, as for a thick coating.
        parameters = {key: wrapped(value, mesh.box, mesh.periodic, np.inf) for key, value in problem.parameters.items()}
        compiled = CompiledProblem(replace(problem, materials=materials, parameters=parameters), len(mesh.box[0]))
    if not (has_boundary(mesh) or problem.boundaries):
        compiled.boundaries = []  # the default condition has nowhere to hold
    return compiled.at_start()


@dataclass
class Outcome:
    """Of a study on one mesh."""

    field: Field
    estimate: Estimate
    report: dict[str, Any]
    warnings: list[str]


class Run:
    """Construction and all methods are collective. `options` are those of `Settings`."""

    def __init__(
        self,
        mesh: Mesh,
        problem: Problem,
        comm: Comm | None,
        petsc_options: Mapping[str, Any] | None = None,
        progress: Progress | None = None,
        **options: Any,
    ) -> None:
        self.mesh = mesh
        self.problem = problem
        self.comm = world_unless(comm)
        self.petsc_options = petsc_options or {}
        require_one_job()
        with together(self.comm):
            require_mesh_and_problem(mesh, problem)
            self.settings = Settings(problem, dimension_of(mesh), **options)
        petsc.start(self.comm)
        self.phase = Phases(self.comm, progress)

    def partitioned(self) -> tuple[LocalMesh | Block, CompiledProblem]:
        """This rank's share of the mesh, and the problem as it is on that."""
        settings = self.settings
        mesh = partitioned(self.mesh, settings.problem, settings.scheme.order, self.comm)
        require_inside(mesh, settings.probes, "the probe")
        require_inside(mesh, settings.problem.point_sources[0], "the point source at")
        problem = _wrapped(self.problem, mesh) if mesh.periodic else settings.problem
        return mesh, with_grains(problem, mesh.box, tuple(mesh.periodic), lambda work: on_root(self.comm, work))

    def results(self, field: Field) -> tuple[Estimate, dict[str, Any], list[str]]:
        """The estimate of a solution's error, its entries of the report, and warnings."""
        report, breaches = totals(field)
        estimate = estimate_of(field, self.settings.rtol)
        report["probes"] = sample(field, self.settings.probes)[0].tolist()
        report["error_estimate"] = {"relative": estimate.relative, "worst_at": estimate.worst_at}
        cut = field.domain.cut
        if len(estimate.unresolved):  # they add up over the solves on one cut
            points = np.vstack([cut.unresolved_points, cut.centres(estimate.unresolved)])
            cut.unresolved_points = np.unique(points, axis=0)
        report["unresolved_cells"] = self.comm.allreduce(len(cut.unresolved_points))
        report["missing_sides"] = field.domain.cut.missing_sides
        if self.settings.target:  # whose bars say more than the estimate
            return estimate, report, breaches
        is_voxels = cut.follows_pixels and cut.problem.dimension == 3  # too many for a higher order
        advice = "refine the mesh" + " or raise the order" * (self.settings.has_higher_order and not is_voxels)
        return estimate, report, estimate_warnings(field, estimate, advice) + breaches

    def geometry_warnings(self, cut: CutMesh, report: Mapping[str, Any]) -> list[str]:
        return geometry_warnings(self.comm, report, self.problem, cut.unresolved_points)

    def solution(self, outcome: Outcome) -> Solution:
        mesh = description_of(self.mesh)
        tables = self.settings.tables()
        report = outcome.report | closing_entries(self.phase, outcome.warnings, mesh, self.problem, tables)
        return Solution(outcome.field, outcome.estimate, report, self.phase)
