"""A study with a tolerance: solve, form a bar for each result, and refine until all of them are within it."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from iwg_par.adaptivity.bars import Bars
from iwg_par.adaptivity.meshes import Meshes, meshes_from
from iwg_par.adaptivity.target import Target
from iwg_par.arrays.points import position_text
from iwg_par.cutmesh.cut_mesh import CutMesh
from iwg_par.cutmesh.cutting import cut_mesh
from iwg_par.errors import ConvergenceError, TooCoarse, TooLarge
from iwg_par.mesh.block import GradedBlock
from iwg_par.parallel.capacity import usable_memory
from iwg_par.parallel.collective import reduced
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.results.estimate import worst_place
from iwg_par.studies.run import Outcome, Run

Study = Callable[[Run, CutMesh, Bars | None], Outcome]
Conditions = Callable[[CutMesh], Sequence[CompiledProblem]]  # the problems that a study solves on a cut
_BYTES_PER_UNKNOWN = {2: 8000, 3: 8000}  # by dimension: of a solve and of the best one before it
_LEAST_UNKNOWNS = 4  # of a cell
_MOST_PIECES = 8  # for each cell of the first mesh, since a cell costs the cube of its pieces
_MOST_LOST = 0.1  # of its cells may be unresolved
_IDLE_SOLVES = 3  # in a row that do not lower the bar, after which no more are tried
_MOST_UNRESOLVED = 3  # solves after which cells are split only because the cutter could not resolve them


@dataclass
class _Round:
    outcome: Outcome
    bars: Bars
    worst_at: list[float]


def _shares(cut: CutMesh, bars: Bars, target: Target) -> np.ndarray:
    """The bar cannot see what the cutter has missed, so its unresolved cells are split whatever their share."""
    shares = np.zeros(cut.mesh.cell_count) + bars.shares
    if len(cut.unresolved_points):
        shares[cut.cells_near(cut.unresolved_points)] += target.aim
    return shares


def _first_cut(run: Run, target: Target, meshes: Meshes, problem: CompiledProblem, most_unknowns: int) -> CutMesh:
    """Collective. All cells are halved while the interfaces crowd them. The order suits the mesh that is left."""
    while True:
        cells = meshes.mesh.global_cell_count
        run.settings.choose_order(meshes.order_for(target))
        may_halve = 2**problem.dimension * _LEAST_UNKNOWNS * cells <= most_unknowns
        try:
            cut = meshes.cut(problem, run.settings.scheme)
            pieces, unresolved = reduced(run.comm, [len(cut.piece_materials), len(cut.unresolved_points)])
            if not may_halve or pieces <= _MOST_PIECES * cells and unresolved <= _MOST_LOST * cells:
                return cut
        except TooCoarse:
            if not may_halve:
                raise
        meshes.halve()


def _unknowns_to_come(outcome: Outcome) -> float:
    """Collective. What a finer mesh's unknowns are in proportion to. Given values hide many on a coarse mesh."""
    domain = outcome.field.domain
    per_region = 1 if domain.cut.folds else domain.problem.dimension * outcome.field.operator.modes
    return float(max(outcome.report["unknowns"], per_region * domain.comm.allreduce(sum(map(len, domain.batches))), 1))


def _shortfall(target: Target, best: _Round, limit: str, most_unknowns: int) -> str:
    name, bar = best.bars.largest
    place = position_text(*best.worst_at)
    causes = {
        "solves": f"{target.max_solves} solve(s) did not suffice; raise method.max_solves",
        "budget": f"a finer mesh would exceed {most_unknowns:,} unknowns; "
        + ("raise method.max_unknowns" if most_unknowns == target.max_unknowns else "more would not fit in memory"),
        "rounding": "the cells there are as small as floating point allows, so the value may be infinite, as at a "
        "point source or where two given values meet, or a pinch's contrast may be too high",
        "memory": "a finer mesh would not fit in memory",
        "idle": "refinement has stopped lowering it",
        "solver": "the linear solver failed on a finer mesh",
    }
    start = f"the tolerance {target.tolerance:g} is not met: "
    if limit == "unresolved":
        return f"{start}the bars leave out the cells that could not be resolved, as near {place}"
    if limit == "floor":
        return f"{start}rounding and the linear solver's tolerance leave a relative bar of {bar:.2g} on {name}"
    return f"{start}the relative bar of {name} is {bar:.2g}, with its largest share near {place}; {causes[limit]}"


def adaptive(run: Run, target: Target, study: Study, conditions: Conditions) -> Outcome:
    """Collective. The outcome of the first solve that meets the target, or else of the best."""
    settings = run.settings
    with run.phase("mesh"):
        root, problem = run.partitioned()
        meshes = meshes_from(root, problem, settings.probes, settings.given_order)
    most_unknowns = min(target.max_unknowns, int(usable_memory(run.comm) / _BYTES_PER_UNKNOWN[problem.dimension]))
    rounds: list[dict[str, Any]] = []
    best = None
    best_number = 0
    unresolved_solves = 0
    limit: str | None = None
    while limit is None:
        start = time.perf_counter()
        try:
            with run.phase("cut"):
                if rounds:
                    cut = meshes.cut(problem, settings.scheme)
                else:
                    cut = _first_cut(run, target, meshes, problem, most_unknowns)
                    meshes.survey(cut, conditions(cut), settings.probes, target.aim)
            bars = Bars(meshes.factors(cut), settings.rtol, meshes.modelling, meshes.roughness(cut))
            outcome = study(run, cut, bars)
        except (ConvergenceError, TooCoarse, TooLarge) as error:
            if best is None:
                raise
            limit = "solver" if isinstance(error, ConvergenceError) else "memory"
            break
        report = outcome.report
        bar = bars.largest[1]
        shares = _shares(cut, bars, target)
        rounds.append({"cells": report["cells"], "unknowns": report["unknowns"], "bar": bar})
        run.phase.tell(
            f"solve {len(rounds)}: {report['unknowns']:,} unknowns, relative bar {bar:.1e}", time.perf_counter() - start
        )
        if best is None or best.outcome.report["unresolved_cells"] or bar <= best.bars.largest[1]:
            best = _Round(outcome, bars, worst_place(cut, shares))
            best_number = len(rounds)
        excess = bars.reducible / (target.aim - bars.modelling)
        unresolved_solves += excess <= 1
        if excess <= 1 and (not report["unresolved_cells"] or unresolved_solves > _MOST_UNRESOLVED):
            limit = "floor"
        elif len(rounds) == target.max_solves:
            limit = "solves"
        elif len(rounds) - best_number == _IDLE_SOLVES:
            limit = "idle"
        else:
            growth = most_unknowns / _unknowns_to_come(outcome)
            del outcome, report, cut  # before the next are built
            with run.phase("mesh"):
                limit = meshes.refine(shares, bars.directions, excess, growth)

    assert best is not None
    outcome = best.outcome
    is_within = best.bars.largest[1] <= target.tolerance
    is_met = is_within and not outcome.report["unresolved_cells"]
    outcome.report["accuracy"] = {
        "tolerance": target.tolerance,
        "met": is_met,
        "solves": len(rounds),
        "bars": best.bars.absolute,
        "rounds": rounds,
        "max_solves": target.max_solves,
        "max_unknowns": most_unknowns,
    }
    if isinstance(mesh := outcome.field.domain.cut.mesh, GradedBlock):
        outcome.report["accuracy"]["grid_lines"] = [lines.tolist() for lines in mesh.lines]
    outcome.warnings += settings.warnings
    if not is_met:
        outcome.warnings.append(_shortfall(target, best, "unresolved" if is_within else limit, most_unknowns))
    if not best.bars.has_goals:
        outcome.warnings.append(
            "the tolerance says nothing of u, since the data alone give every boundary flux, and there are no probes; "
            "add output.probes where u matters"
        )
    return outcome


def studied(run: Run, study: Study, conditions: Conditions = lambda cut: [cut.problem]) -> Outcome:
    """Collective. On the user's mesh; or with a tolerance, on as many as that needs."""
    if run.settings.target:
        return adaptive(run, run.settings.target, study, conditions)
    with run.phase("mesh"):
        mesh, problem = run.partitioned()
    with run.phase("cut"):
        cut = cut_mesh(mesh, problem, run.settings.scheme)
    return study(run, cut, None)
