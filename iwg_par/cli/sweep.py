"""Many solves on one mesh, over a range of values. After an interruption, the same command resumes."""

from __future__ import annotations

import argparse
import functools
import itertools
import math
import os
import re
from collections.abc import Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from iwg_par.case import Case, document_of, input_files, require_room_for
from iwg_par.cli.bars import with_bar
from iwg_par.cli.common import add_problem_arguments, add_tolerance_argument, key_and_text, load_case, require_outputs
from iwg_par.cli.conductivity import add_effective_arguments, solved, wants_effective
from iwg_par.cli.console import Console
from iwg_par.cli.last_words import last_words
from iwg_par.cli.quantities import MOST_SHOWN, boundary_names, main_names, quantities, short
from iwg_par.cli.scans import say_scans
from iwg_par.errors import InputError, at_place
from iwg_par.files import writing
from iwg_par.files.digests import fingerprint
from iwg_par.files.reading import plain_signs
from iwg_par.mesh.public import description_of, dimension_of
from iwg_par.messages import counted
from iwg_par.output import plots
from iwg_par.output.series import Series
from iwg_par.parallel.collective import Comm, on_root, together
from iwg_par.problem.schema import parse_value
from iwg_par.results.report import measure_name, measures

MAX_STEPS = 100_000
_BAR = "accuracy.bars."
_WITH_BARS = ("boundary_flux.", "probes.", "effective.along.", "effective.tensor.", "effective.tortuosity.")
_FORMS = "START:STOP:COUNT, START:STOP:COUNT:log or a list A,B,C"
_INTERRUPTED = "The sweep was interrupted. Its finished steps are kept, and the same command resumes it"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem_arguments(parser)
    add_tolerance_argument(parser)
    parser.add_argument(
        "--over", action="append", required=True, metavar="KEY=VALUES", help=f"{_FORMS}; repeat it for all combinations"
    )
    parser.add_argument("--together", action="store_true", help="step all --over keys at once, not in combinations")
    parser.add_argument("--csv", type=Path, metavar="FILE.csv", help="a row a step (default: PROBLEM-sweep.csv)")
    output = parser.add_mutually_exclusive_group()
    output.add_argument("--output", type=Path, metavar="FILE.pvd", help="the ParaView series (default: beside the CSV)")
    output.add_argument("--no-output", action="store_true", help="write the CSV alone")
    parser.add_argument("--restart", action="store_true", help="discard the finished steps of an earlier run")
    parser.add_argument("--plot", type=Path, metavar="FILE.png", help="draw the main results against the first key")
    add_effective_arguments(parser, is_optional=True)


def values_of(text: str) -> list[Any]:
    if ":" not in text:
        listed = parse_value(f"[{text}]")
        values = listed if isinstance(listed, list) else [parse_value(word) for word in text.split(",")]
        if values and "" not in values:
            return values
    elif found := re.fullmatch(r"([^:]+):([^:]+):\s*(\d{1,9})\s*(:log)?", plain_signs(text).strip()):
        try:
            start, stop, count = float(found[1]), float(found[2]), int(found[3])
        except ValueError:
            start, stop, count = 0, 0, 0
        if (
            1 <= count <= MAX_STEPS
            and math.isfinite(stop - start)
            and (not found[4] or np.sign(start) * np.sign(stop) > 0)
        ):
            if found[4]:
                return [float(f"{value:.14g}") for value in np.geomspace(start, stop, count)]
            first, last = Fraction(str(start)), Fraction(str(stop))  # for 0.15 and 0, not 0.15000000000000002 and 1e-17
            return [float(first + (last - first) * step / max(count - 1, 1)) for step in range(count)]
    raise InputError(f"--over takes {_FORMS}, with decimal points and 1 to {MAX_STEPS} steps, not '{text}'")


def _steps(options: argparse.Namespace) -> list[dict[str, Any]]:
    ranges = {key: values_of(text) for key, text in (key_and_text(entry, "--over") for entry in options.over)}
    counts = [len(values) for values in ranges.values()]
    if len(ranges) < len(options.over):
        raise InputError("--over names a key twice")
    if options.together and len(set(counts)) > 1:
        raise InputError(f"--together needs the same number of values for each key, not {counts}")
    if not options.together and math.prod(counts) > MAX_STEPS:
        raise InputError(f"the sweep has {math.prod(counts)} steps; the limit is {MAX_STEPS}")
    combined = zip(*ranges.values(), strict=True) if options.together else itertools.product(*ranges.values())
    return [dict(zip(ranges, values, strict=True)) for values in combined]


def _paths(options: argparse.Namespace) -> tuple[Path, Path | None]:
    series = options.output
    if series and series.suffix.lower() != ".pvd":
        if series.suffix.lower() not in ("", ".vtu", ".pvtu") or not series.name:
            raise InputError(f"cannot write {series}: a sweep's output is a file that ends in .pvd")
        series = series.with_suffix(".pvd")
    table = options.csv or (series.with_suffix(".csv") if series else Path(f"{Path(options.problem).stem}-sweep.csv"))
    if not table.name or os.path.exists(table) and (table.is_dir() or writing.is_stream(table)):
        raise InputError(f"cannot write {table}: a sweep's table is an ordinary file")
    return table, None if options.no_output else series or table.with_suffix(".pvd")


def _row(report: Mapping[str, Any]) -> dict[str, Any]:
    row = {key: report[key] for key in ("unknowns", "cut_cells", "subdivided_cells", "unresolved_cells")}
    row["iterations"] = report["solver"]["iterations"]
    row |= {f"errors.{name}": error for name, error in report.get("errors", {}).items()}
    row |= {f"materials.{name}.{measure_name(report['dimension'])}": size for name, size in measures(report).items()}
    row |= quantities(report)
    if effective := report.get("effective"):
        row["iterations"] = max(effective["iterations"].values())
        for key in ("fractions", "tortuosity"):
            row |= {f"effective.{key}.{name}": value for name, value in effective.get(key, {}).items()}
    if accuracy := report.get("accuracy"):
        row |= {"accuracy.met": int(accuracy["met"]), "accuracy.solves": accuracy["solves"]}
        row |= {_BAR + name: accuracy["bars"].get(name) for name in row if name.startswith(_WITH_BARS)}
    costs = {"seconds": round(report["seconds"]["total"], 4), "peak_memory_mb": max(report["peak_memory_mb"])}
    return row | costs | {"warnings": "; ".join(report["warnings"])} | _u_columns(report)


def _u_columns(report: Mapping[str, Any]) -> dict[str, float]:
    """The mean is over all materials but voids."""
    means = ((report["materials"][name]["mean_u"], size) for name, size in measures(report).items())
    known = [(mean, size) for mean, size in means if size > 0 and mean is not None and math.isfinite(mean)]
    mean = sum(mean * size for mean, size in known) / sum(size for _, size in known) if known else math.nan
    return {"u_min": report["u_range"][0], "u_mean": mean, "u_max": report["u_range"][1]}


def _text(value: Any, digits: int) -> str:
    if isinstance(value, list):
        return f"[{', '.join(_text(entry, digits) for entry in value)}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def _result(row: Mapping[str, Any], name: str) -> str:
    return f"{row[name]:.7g}" if row.get(_BAR + name) is None else with_bar(row[name], row[_BAR + name])


def _settings(steps: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """For each step, "KEY = VALUE" of each key. Numbers have six digits, or as many as tell them apart."""
    columns = []
    for key in steps[0]:
        values = {repr(step[key]): step[key] for step in steps}.values()
        digits = next((n for n in range(6, 17) if len({_text(value, n) for value in values}) == len(values)), 17)
        columns.append([f"{key} = {_text(step[key], digits)}" for step in steps])
    return [list(texts) for texts in zip(*columns, strict=True)]


def _label(number: int, count: int, settings: Sequence[str]) -> str:
    return ", ".join([f"step {number + 1}/{count}", *settings])


def _plot(series: Series, options: argparse.Namespace, named: list[str]) -> None:
    """Against the first key, with a line for each combination of the others."""
    key = next(iter(series.steps[0]))
    lines: dict[str, list[dict[str, Any]]] = {}
    for row, texts in zip(series.rows, _settings(series.steps), strict=True):
        lines.setdefault("" if options.together else ", ".join(texts[1:]), []).append(row)
    names = (main_names(*series.rows, named=named) or ["iterations"])[:MOST_SHOWN]
    is_log = options.over[0].strip().endswith(":log")
    plots.plot_sweep(
        options.plot, lines, key, {name: short(name) for name in names}, is_log, Path(options.problem).stem
    )


def _require_room(case: Case, steps: Sequence[Mapping[str, Any]], comm: Comm) -> None:
    """For each mesh and order, at its first step."""
    seen = set()
    for number, settings in enumerate(_settings(steps)):
        with together(comm):
            step = case.with_values(steps[number])
        size = repr((description_of(step.mesh), document_of(step).get("method")))
        if size not in seen:
            seen.add(size)
            with at_place(_label(number, len(steps), settings)):
                require_room_for(step, comm)


def _solve_steps(
    case: Case, series: Series, done: int, options: argparse.Namespace, comm: Comm, console: Console
) -> None:
    steps = series.steps
    settings = _settings(steps)
    named = boundary_names(document_of(case))
    for number in range(done, len(steps)):
        label = _label(number, len(steps), settings[number])
        console.status(number, len(steps), label)
        with at_place(label):
            case = case.with_values(steps[number])
            solution = solved(case, options, comm)
        if number == done:
            on_root(comm, series.discard_unfinished)
        if series.index:
            solution.write(series.step_file(number))
        row = _row(solution.report)
        del solution  # before the next one is built
        on_root(comm, functools.partial(series.add, row))
        results = "".join(f"; {short(name)} {_result(row, name)}" for name in main_names(row, named=named)[:MOST_SHOWN])
        console.say(f"  {label}: {counted(row['iterations'], 'iteration')}, {row['seconds']:.2f} s{results}")
        if row["warnings"]:
            console.warn(f"{label}: {row['warnings']}")


def run(options: argparse.Namespace, comm: Comm, console: Console) -> None:
    case, steps = load_case(options, comm), _steps(options)
    with together(comm):  # a bad value at the last step should not wait for all the others
        data = dict.fromkeys(path for values in steps for path in input_files(case.with_values(values))[1:])
        series = Series(*_paths(options), steps, dimension_of(case.mesh))
    require_outputs(comm, [*input_files(case), *data], [series.table, series.record, series.index], options.plot)
    asked = {"effective": [options.axes, options.periodic]} if wants_effective(options) else {}
    mark = on_root(comm, lambda: fingerprint(document_of(case) | asked, steps, list(data)))
    _require_room(case, steps, comm)
    done = on_root(comm, lambda: series.open(mark, options.restart))
    resumed = f", resuming after step {done}" if done else ""
    console.say(f"Sweeping {options.problem}: {counted(len(steps), 'step')} on {counted(comm.size, 'rank')}{resumed}")
    say_scans(case, console)
    with last_words(f"{_INTERRUPTED}{' without --restart' * options.restart}.", comm.rank == 0):
        _solve_steps(case, series, done, options, comm, console)
    if options.plot:
        on_root(comm, lambda: _plot(series, options, boundary_names(document_of(case))))
    console.say(f"wrote {', '.join(str(path) for path in (series.table, series.index, options.plot) if path)}")
