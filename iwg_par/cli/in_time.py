"""What `solve` adds for a problem with [time]: a table, a series, a history plot, an animation and a checkpoint."""

from __future__ import annotations

import argparse
import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from iwg_par.case import Case, described, document_of, input_files, transient_of
from iwg_par.cli.common import require_outputs, view_of
from iwg_par.cli.console import Console
from iwg_par.cli.last_words import last_words
from iwg_par.cli.quantities import MOST_SHOWN, boundary_names, main_names, quantities, short
from iwg_par.errors import InputError
from iwg_par.files import writing
from iwg_par.mesh.public import dimension_of
from iwg_par.messages import counted
from iwg_par.output import animation, files, plots
from iwg_par.output.shared_file import require_shared
from iwg_par.output.vtk import output_paths, write_series
from iwg_par.parallel.collective import Comm, on_root
from iwg_par.solution import Solution

if TYPE_CHECKING:
    from iwg_par.studies.transient import Transient

_FLAGS = ("csv", "history", "animation", "checkpoint", "restart")
_SHOWN_IN_A_LINE = 3
_MOST_LINES = 100  # of outputs; with more, only some are printed
_INTERRUPTED = "The run was interrupted. The same command, without --restart, resumes it from its last checkpoint."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("with [time], where --output FILE.pvd writes a series")
    group.add_argument("--csv", type=Path, metavar="FILE.csv", help="write a row for each output time")
    group.add_argument("--history", type=Path, metavar="FILE.png", help="draw probes, fluxes and heat against time")
    group.add_argument("--animation", type=Path, metavar="FILE.gif", help="draw u at the output times")
    group.add_argument("--checkpoint", type=Path, metavar="FILE", help="resume from it (default: beside .pvd or CSV)")
    group.add_argument("--restart", action="store_true", help="discard the checkpoint of an earlier run")


def refuse_flags(options: argparse.Namespace) -> None:
    """Of a steady problem."""
    for flag in (flag for flag in _FLAGS if vars(options).get(flag)):
        raise InputError(f"--{flag} goes with a problem that has [time]; --report and --output write a steady one")


def summary(report: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    if count := report["solver"].get("nonlinear_iterations"):
        yield "nonlinear", f"{counted(count, 'solve')} for the data that depend on u"
    if own := report.get("time"):
        work = f"{own['rejected']:,} rejected, {own['matrices']:,} matrices"
        yield (
            "time",
            f"t = {own['t']:g} after {counted(own['steps'], 'step')} ({work}); the lines above are for that time",
        )
        gains = {key.replace("_", " "): value for key, value in own["balance"].items() if key != "relative_imbalance"}
        listed = "".join(f", {name} {value:.6g}" for name, value in gains.items() if value)
        yield "heat", f"{own['heat']:.6g}{listed}; balanced to {own['balance']['relative_imbalance']:.0e}"


def _row(output: Mapping[str, Any]) -> dict[str, Any]:
    row = {"t": output["t"], **quantities(output), "heat": output["heat"]}
    row |= dict(zip(("u_min", "u_max"), output["u_range"], strict=True))
    for name, material in output["materials"].items():
        row |= {f"materials.{name}.{key}": value for key, value in material.items()}
    return row | {
        f"{key}.{name}": value for key in ("balance", "errors") for name, value in output.get(key, {}).items()
    }


class Results:
    """The files that grow with each output. All is collective."""

    def __init__(self, case: Case, options: argparse.Namespace, comm: Comm, console: Console) -> None:
        self._case, self._options, self._comm, self._console = case, options, comm, console
        self._dimension = dimension_of(case.mesh)
        self._named = boundary_names(document_of(case))
        self._view = view_of(options) | {"view": None}  # an animation shows slices
        self._title = Path(options.problem).stem
        self.series = options.output if options.output and options.output.suffix.lower() == ".pvd" else None
        is_plain = on_root(
            comm, lambda: bool(options.csv) and not (os.path.exists(options.csv) and writing.is_stream(options.csv))
        )
        self._table = options.csv if is_plain else None  # which is written again and again
        beside = self.series or self._table
        self._checkpoint = options.checkpoint or (beside.with_suffix(".checkpoint") if beside and beside.name else None)
        self._frames: Path | None = None
        self._steps: list[tuple[float, list[str]]] = []
        self.paths = [self.series, options.csv, options.history, options.animation, self._checkpoint]

    def require_writable(self, others: list[Path | None]) -> None:
        options, comm = self._options, self._comm
        outputs = [*others, self.series, options.csv, options.animation, self._checkpoint]
        require_outputs(comm, input_files(self._case), [*outputs, options.plot], options.history)
        if options.animation:
            on_root(comm, lambda: animation.require_animatable(options.animation))
        for path in filter(None, [self.series, self._checkpoint]):
            if on_root(comm, lambda path=path: os.path.exists(path) and writing.is_stream(path)):  # type: ignore[misc]
                raise InputError(
                    f"cannot write {path}: a run writes it again and again, so it must be an ordinary file"
                )

    def _step_file(self, number: int) -> Path:
        assert self.series
        return self.series.with_name(f"{self.series.stem}_steps") / f"{number:05}.vtu"

    def _open_folders(self, stack: ExitStack) -> Path | None:
        """Returns that of the frames."""
        if self._options.animation and self._checkpoint:
            self._frames = self._checkpoint.with_name(f"{self._checkpoint.stem}_steps")
        elif self._options.animation:
            self._frames = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        for folder in filter(None, [self._frames, self.series and self._step_file(0).parent]):
            with writing.write_errors(folder):
                folder.mkdir(exist_ok=True)
            writing.require_writable(folder / "00000.vtu")
        return self._frames

    def _discard_later(self, rows: list[dict[str, Any]]) -> None:
        """Called once there is a new output, so that a run that fails sooner leaves the earlier one whole."""
        kept = len(rows) - 1
        if self._checkpoint and not kept and self._options.restart:
            with writing.write_errors(self._checkpoint):
                self._checkpoint.unlink(missing_ok=True)
        for folder in filter(None, {self._frames, self.series and self._step_file(0).parent}):
            with writing.write_errors(folder):
                for path in list(folder.iterdir()):
                    found = re.fullmatch(
                        r"(\d{5,})\.(vt[ui]|surfaces\.vtu|npz)|\.\d{5,}\.[\w.]+\.tmp|sweep\.json", path.name
                    )
                    if found and (not found[1] or int(found[1]) >= kept):
                        path.unlink()
        for number, row in enumerate(rows[:kept] if self.series else ()):
            if self._step_file(number).is_file():
                self._list_step(number, row["t"])
        if self.series and len(self._steps) < kept:
            self._console.warn(
                f"{self.series} lacks {counted(kept - len(self._steps), 'earlier output')}; --restart makes all"
            )

    def _list_step(self, number: int, t: float) -> None:
        assert self.series
        paths = output_paths(self._step_file(number), self._dimension)
        self._steps.append((t, [path.relative_to(self.series.parent).as_posix() for path in paths]))

    def _write_lists(self, rows: list[dict[str, Any]]) -> None:
        self._rows += map(_row, rows[len(self._rows) :])
        if self.series:
            self._list_step(len(rows) - 1, rows[-1]["t"])
            write_series(self.series, self._steps)
        if self._table:
            files.write_csv(self._table, self._rows)

    def _add(self, solution: Solution, count: int) -> None:
        """`count` is that of all outputs."""
        rows = solution.report["time"]["outputs"]
        number, is_last = len(rows) - 1, rows[-1]["t"] == self._end
        if self.series:
            solution.write(self._step_file(number))
        if self._frames and (is_last or number % -(-count // animation.MOST_FRAMES) == 0):
            animation.save_frame(self._frames / f"{number:05}.npz", solution._field, self._view)
        on_root(self._comm, lambda: self._write_lists(rows))
        if is_last or number % -(-count // _MOST_LINES) == 0:
            row = _row(rows[-1])
            names = main_names(row, named=self._named)[:_SHOWN_IN_A_LINE]
            results = "".join(f"; {short(name)} {row[name]:.7g}" for name in names)
            steps = counted(solution.report["time"]["steps"], "step")
            self._console.say(f"  t = {row['t']:g}: {steps}; u from {row['u_min']:.6g} to {row['u_max']:.6g}{results}")

    def _finish(self, solution: Solution) -> None:
        from mpi4py import MPI

        options, rows = self._options, self._rows
        if options.csv and not self._table:
            files.write_csv(options.csv, rows)
        if options.history:
            plots.plot_history(options.history, rows, _panels(rows, self._named), self._title)
        if self._frames:
            frames = [(row["t"], self._frames / f"{number:05}.npz") for number, row in enumerate(rows)]
            box = solution._field.domain.cut.mesh.box
            shown = animation.write_animation(options.animation, frames, MPI.COMM_SELF, box, self._view, self._title)
            if shown < len(rows) <= animation.MOST_FRAMES:
                self._console.warn(
                    f"{options.animation} lacks {counted(len(rows) - shown, 'earlier output')}; --restart makes all"
                )

    def _march(self, transient: Transient) -> Solution:
        self._rows: list[dict[str, Any]] = []
        self._end = transient.schedule.end
        is_first = True
        for solution in transient.solutions():
            if is_first:
                on_root(self._comm, lambda: self._discard_later(transient.rows))
            is_first = False
            self._add(solution, len(transient.schedule.outputs))
            if solution.t == self._end:
                last = solution
            del solution  # before the next is built
        return described(self._case, last)

    def solved(self) -> Solution:
        comm, console = self._comm, self._console
        console.status(0, 1, "solve")
        transient = transient_of(self._case, comm, self._checkpoint, restart=self._options.restart)
        if transient.resumed_at is not None:
            console.say(f"Resuming from {self._checkpoint} at t = {transient.resumed_at:.6g}")
        with ExitStack() as stack:
            self._frames = on_root(comm, lambda: self._open_folders(stack))
            if self.series:
                require_shared(comm, self._step_file(0))
            with last_words(_INTERRUPTED, comm.rank == 0 and bool(self._checkpoint)):
                solution = self._march(transient)
            self.failures: dict[Path, InputError] = {}
            try:
                on_root(comm, lambda: self._finish(solution))
            except InputError as error:
                self.failures = dict.fromkeys(filter(None, [self._options.history, self._options.animation]), error)
        return solution


def _panels(rows: list[dict[str, Any]], named: list[str]) -> dict[str, dict[str, str]]:
    """For each panel of the history, the columns and their labels."""
    names = main_names(*rows, named=named)
    probes, fluxes = (
        [name for name in names if name.startswith(start)][: 2 * MOST_SHOWN] for start in ("probes.", "boundary_flux.")
    )
    panels = {
        "u": {name: short(name) for name in probes} or {"u_min": "least", "u_max": "greatest"},
        "flux out": {name: short(name).removeprefix("flux ") for name in fluxes},
        "heat": {"heat": "integral of c u"},
    }
    return {heading: columns for heading, columns in panels.items() if columns}
