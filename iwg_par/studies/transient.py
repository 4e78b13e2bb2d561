"""A run in time, output by output; and a steady state with a reaction, or with data that depend on u."""

from __future__ import annotations

import hashlib
import json
import os
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from iwg_par.cutmesh.cut_mesh import CutMesh
from iwg_par.equations.hidden_jumps import jump_warnings
from iwg_par.errors import ConvergenceError, InputError, as_path, takes_mesh_and_problem
from iwg_par.mesh.public import Mesh, description_of
from iwg_par.output.checkpoint import ADVICE, read_header, write_checkpoint
from iwg_par.output.shared_file import require_shared
from iwg_par.parallel.collective import Comm, on_root
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.model import Problem
from iwg_par.problem.timeline import Timeline, table_warnings
from iwg_par.results.norms import error_norms
from iwg_par.results.report import Progress, problem_tables
from iwg_par.solution import Solution
from iwg_par.studies.implicit import Implicit, Step, new_counts
from iwg_par.studies.marching import GAINS, Marching
from iwg_par.studies.run import Outcome, Run
from iwg_par.studies.settings import DEFAULT_MAX_ITERATIONS
from iwg_par.studies.varying_loads import VaryingLoads

_SAVING_SHARE = 0.05  # of a run's time: at most so much goes to checkpoints
_SAVING_SECONDS = 60  # between two checkpoints, where no output lies between them
_MOST_PECLET = 50  # of a carried body; in a very short step, a cell passes its heat on by conduction alone
_IN_A_ROW = ("probes", "boundary_flux", "boundaries", "materials", "u_range")


def _outcome(run: Run, implicit: Implicit, step: Step, is_steady: bool) -> Outcome:
    """Its warnings are those of this solution alone."""
    with run.phase("recover", announce=is_steady):
        field = implicit.field(step)
        estimate, results, doubts = run.results(field)
    report = implicit.report | results | {"balance": implicit.balance(step, is_steady)}
    return Outcome(field, estimate, report, doubts + implicit.notes)


def _noise(report: Mapping[str, Any]) -> float:
    return 1e-8 * float(np.abs(report["u_range"]).max())


def _general_warnings(implicit: Implicit) -> list[str]:
    return implicit.domain.warnings + implicit.domain.problem.warnings + jump_warnings(implicit.domain)


def steady_state(run: Run, cut: CutMesh, _: object) -> Outcome:
    problem = cut.problem.general
    counts = new_counts()
    with run.phase("assemble"):
        implicit = Implicit(run, cut, Timeline(problem, cut.mesh.box), counts, VaryingLoads())
        warnings = _general_warnings(implicit)
    with run.phase("solve"), implicit:
        step = implicit.steady()
    outcome = _outcome(run, implicit, step, is_steady=True)
    if problem.is_nonlinear:
        outcome.report["solver"] |= {"iterations": counts["iterations"], "nonlinear_iterations": step.iterations}
    if np.ptp(outcome.report["u_range"]) <= _noise(outcome.report):
        outcome.warnings = list(implicit.notes)
    warnings += table_warnings(problem, *outcome.report["u_range"])
    outcome.warnings[:0] = warnings + run.geometry_warnings(cut, outcome.report)
    return outcome


def _digest(content: Any) -> str:
    def plain(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else repr(value)

    return hashlib.sha256(json.dumps(content, sort_keys=True, default=plain).encode()).hexdigest()


class Transient:
    """All is collective. `data` are digests of what else decides the results, by what a message calls it."""

    def __init__(
        self, run: Run, checkpoint: Path | None = None, data: Mapping[str, str] | None = None, restart: bool = False
    ) -> None:
        self._run = run
        self._path = checkpoint
        with run.phase("mesh"):
            mesh, problem = run.partitioned()
        self._problem: CompiledProblem = problem.general
        assert self._problem.schedule
        self.schedule = self._problem.schedule
        self._marching = Marching(run, mesh, self._problem)
        self.rows: list[dict[str, Any]] = []  # of the outputs so far
        self._doubts: dict[str, list[Any]] = {}  # by kind: the first time, its text, and the last time
        self.resumed_at: float | None = None
        self._saved_at = time.monotonic()
        self._saving_seconds = 0.0
        if checkpoint:
            self._marks = {**(data or {}), **self._own_marks()}
            require_shared(run.comm, checkpoint)
            self._header = None if restart else on_root(run.comm, self._checked_header)
            self.resumed_at = self._header["marching"]["times"][0] if self._header else None

    def _own_marks(self) -> dict[str, str]:
        run = self._run
        tables = problem_tables(run.problem) | {"time": [self.schedule.tolerance, self.schedule.starts_steady]}
        mesh = {key: value for key, value in description_of(run.mesh).items() if key != "file"}
        settings = run.settings.tables()
        parts = {
            "the mesh": mesh,
            "the problem": tables,
            "the order": settings["method"],
            "the list of probes": settings["output"],
        }
        return {name: _digest(content) for name, content in parts.items()}

    def _checked_header(self) -> dict[str, Any] | None:
        assert self._path
        if not self._path.exists():
            return None
        header = read_header(self._path)
        for name in (name for name, mark in self._marks.items() if header["marks"].get(name, mark) != mark):
            raise InputError(f"cannot resume from {self._path}: {name} has changed since it was written; {ADVICE}")
        if (t := header["marching"]["times"][0]) > self.schedule.end * (1 + 1e-9):
            raise InputError(
                f"cannot resume from {self._path}: it has reached t = {t:g}, which is after the end; {ADVICE}"
            )
        return header

    def _begin(self) -> None:
        if self._path and self._header:
            self._marching.resume(self._path, self._header)
            self._doubts = self._header["doubts"]
            # A run that has ended gives its last output again.
            self.rows = [row for row in self._header["rows"] if row["t"] < self.schedule.end * (1 - 1e-9)]
        else:
            self._marching.start()
        self._warnings = _general_warnings(self._marching.implicit) + self._marching.timeline.warnings
        if all(material.capacity.is_zero for material in self._problem.materials):
            self._warnings.append("no material has a `capacity`, so each time has its steady state")
        if self.schedule.starts_steady and not self._problem.is_nonlinear:
            given = [material.place for material in self._problem.materials if material.has_initial]
            self._warnings += [f'{place}: `initial` has no effect, since time.start is "steady"' for place in given]

    def _save(self, least_seconds: float) -> None:
        """If so long has passed since the last checkpoint."""
        if not self._path or not self._run.comm.bcast(time.monotonic() - self._saved_at >= least_seconds):
            return
        marching = self._marching
        started = time.monotonic()
        header = {"marks": self._marks, "marching": marching.state(), "rows": self.rows, "doubts": self._doubts}
        with self._run.phase("output", announce=False):
            write_checkpoint(self._path, header, marching.implicit.space, marching.history.states("u"))
        self._saved_at = time.monotonic()
        self._saving_seconds = self._saved_at - started

    def _note(self, t: float, texts: list[str]) -> list[str]:
        """Warnings that differ only in their numbers are told once."""
        for text in texts:
            kind = "".join(letter for letter in text if letter.isalpha() and letter != "e")
            self._doubts.setdefault(kind, [t, text, t])[2] = t
        return [
            f"at t = {first:g}{f', and last at t = {last:g}' * (last > first)}, {text}"
            for first, text, last in self._doubts.values()
        ]

    def _heat_balance(self, heat: float, gains: np.ndarray) -> dict[str, float]:
        """Since the start."""
        own = dict(zip(GAINS, gains.tolist(), strict=True))
        first = self._marching.first_heat
        throughput = own.pop("throughput")
        leak = heat - first - own["source"] + own["reaction"] + own["outflow"] - own["change_of_material"]
        size = max(
            abs(first),
            abs(heat),
            abs(throughput),
            self._marching.implicit.capacity_in_all() * np.ptp(self._marching.range),
        )
        return {"initial_heat": first, **own, "relative_imbalance": abs(leak) / size if size else 0.0}

    def _output(self, t: float) -> Outcome:
        run = self._run
        marching = self._marching
        implicit = marching.implicit
        with run.phase("solve", announce=False):
            step, gains, heat = marching.output(t)
        outcome = _outcome(run, implicit, step, is_steady=False)
        report = outcome.report
        row = {
            "t": t,
            **{key: report[key] for key in _IN_A_ROW},
            "heat": heat,
            "balance": self._heat_balance(heat, gains),
        }
        if self._problem.has_exact:
            with run.phase("errors", announce=False):
                row["errors"] = report["errors"] = error_norms(outcome.field)
        self.rows.append(row)
        counts = marching.counts
        report["time"] = {"t": t, "heat": heat, "balance": row["balance"], "outputs": list(self.rows)}
        report["time"] |= {key: counts[key] for key in ("steps", "rejected", "solves", "matrices", "preconditioners")}
        report["solver"] = report["solver"] | {"iterations": counts["iterations"]}
        if self._problem.is_nonlinear:
            report["solver"]["nonlinear_iterations"] = counts["nonlinear_iterations"]
        # The start need not fit its boundary data; and a u that is uniform within the tolerance has no error to tell.
        is_uniform = np.ptp(report["u_range"]) <= self.schedule.tolerance * np.ptp(marching.range) + _noise(report)
        doubts = outcome.warnings if t and not is_uniform else list(implicit.notes)
        geometry = run.geometry_warnings(implicit.domain.cut, report)
        if row["balance"]["relative_imbalance"] > 1e-6:
            doubts.append(f"heat balances only to {row['balance']['relative_imbalance']:.1e}; lower the contrast")
        if marching.peclet > _MOST_PECLET:
            doubts.append(
                f"c |velocity| h / beta reaches {marching.peclet:.3g}, and above {_MOST_PECLET} differences of u "
                "within a carried body may not travel rightly; refine the mesh"
            )
        is_moving = self._problem.moves
        outcome.warnings = self._warnings + geometry * (not is_moving) + self._note(t, doubts + geometry * is_moving)
        outcome.warnings += table_warnings(self._problem, *marching.range)
        return outcome

    def _outcomes(self) -> Iterator[Outcome]:
        marching = self._marching
        outputs = self.schedule.outputs
        for t in [t for t in outputs if not self.rows or t > self.rows[-1]["t"] * (1 + 1e-9)]:
            if self.resumed_at and not marching.can_give(t):  # a new list of outputs may have some that have passed
                continue
            with self._run.phase("solve"):
                while not marching.has_reached(t):
                    self._save(max(_SAVING_SECONDS, self._saving_seconds / _SAVING_SHARE))
                    marching.step()
            yield self._output(t)
            self._save(0 if t == outputs[-1] else self._saving_seconds / _SAVING_SHARE)

    def outcomes(self) -> Iterator[Outcome]:
        """A checkpoint is written once the caller has asked for the next, and so is done with this one."""
        marching = self._marching
        try:
            with self._run.phase("solve", announce=False):
                self._begin()
            yield from self._outcomes()
        except (ConvergenceError, InputError) as error:
            if not hasattr(marching, "history"):
                raise
            marching.implicit.close()
            if isinstance(error, InputError):
                raise InputError(f"{error} (after t = {marching.t:.6g})" if marching.t else str(error)) from None
            so_far = {"t": marching.t, "steps": marching.counts["steps"], "outputs": self.rows}
            raise ConvergenceError(f"after t = {marching.t:.6g}, {error}", error.report | {"time": so_far}) from None
        marching.implicit.close()

    def last(self) -> Solution:
        for outcome in self.outcomes():
            if outcome.report["time"]["t"] == self.schedule.end:
                last = outcome
            del outcome  # before the next is built
        return self._run.solution(last)

    def solutions(self) -> Iterator[Solution]:
        return map(self._run.solution, self.outcomes())


def transient_run(mesh: Mesh, problem: Problem, comm: Comm | None, **options: Any) -> Run:
    run = Run(mesh, problem, comm, **options)
    if not run.settings.problem.schedule:
        raise InputError("the problem has no time; give it [time] with an `end`, or in Python time=Time(end)")
    run.settings.refuse_tolerance()
    return run


@takes_mesh_and_problem
def evolve(
    mesh: Mesh,
    problem: Problem,
    *,
    checkpoint: str | os.PathLike[str] | None = None,
    comm: Comm | None = None,
    order: int = 1,
    rtol: float | None = None,
    max_iterations: int = DEFAULT_MAX_ITERATIONS,
    probes: ArrayLike = (),
    petsc_options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Iterator[Solution]:
    """The solutions of a problem with a `time`, one for each output. Collective, also each step of the loop.

    A run writes its state to the file `checkpoint` as it goes. If that exists, it goes on from there, on any number of
    ranks, and to any later end. The other arguments are those of `solve`.

    >>> bar = Material("bar", beta=1, capacity=1, initial="cos(pi * x)")
    >>> problem = Problem([bar], [Boundary("all", neumann=0)], time=Time(0.2, outputs=2))
    >>> for solution in evolve(Mesh.generate("square", 8), problem, order=3):
    ...     print(solution.t, solution.u(0, 0.5).round(3))
    0.1 0.373
    0.2 0.139
    """
    options = {"order": order, "rtol": rtol, "max_iterations": max_iterations, "probes": probes}
    run = transient_run(mesh, problem, comm, petsc_options=petsc_options, progress=progress, **options)
    return Transient(run, None if checkpoint is None else as_path(checkpoint)).solutions()
