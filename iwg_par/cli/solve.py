"""Solve a problem file."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from iwg_par.arrays.points import position_text
from iwg_par.case import Case, document_of, has_scans, input_files
from iwg_par.cli import in_time
from iwg_par.cli.bars import accuracy_lines, shown
from iwg_par.cli.common import (
    add_problem_arguments,
    add_tolerance_argument,
    add_view_arguments,
    load_case,
    require_outputs,
    require_plot_for,
    require_view,
    view_of,
)
from iwg_par.cli.console import Console
from iwg_par.cli.quantities import FLUX, PROBE, boundary_names, standing
from iwg_par.cli.scans import scan_lines
from iwg_par.errors import ConvergenceError, InputError
from iwg_par.files import writing
from iwg_par.mesh.public import dimension_of
from iwg_par.messages import counted
from iwg_par.output import files
from iwg_par.output.pictures import FIELDS
from iwg_par.output.vtk import graded_path, output_paths, surface_path
from iwg_par.parallel.collective import Comm, on_root, together
from iwg_par.results.report import PHASES, Progress, measure_name, measures
from iwg_par.solution import Solution

_MOST_SHOWN = 8
_NEXT_STEPS = """
Try next (with scripts/run [-n N], or mpiexec -n N python -m iwg_par):
  examples                                 list the bundled problems
  examples cylinder-array > my.toml        start a problem of your own
  solve my.toml --plot my.png --output my.vtu --report my.json
  converge inclusion --n 16 32 64 128      errors and orders
  --help                                   all verbs"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_common_arguments(parser)
    in_time.add_arguments(parser)


def add_common_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem_arguments(parser)
    add_tolerance_argument(parser)
    parser.add_argument("--report", type=Path, metavar="FILE.json", help="write all figures of the run")
    parser.add_argument("--output", type=Path, metavar="FILE.vtu", help="write the solution for ParaView")
    parser.add_argument("--plot", type=Path, metavar="FILE.png", help="draw the solution, mesh and interface")
    parser.add_argument("--field", type=str.lower, choices=FIELDS, help="what --plot draws (default: u)")
    add_view_arguments(parser)


def listed(values: Mapping[str, float | str], style: str, most: int = _MOST_SHOWN) -> str:
    texts = [f"{name} {value:{style}}" for name, value in list(values.items())[:most]]
    return ", ".join(texts) + (", ... (all are in the report)" if len(values) > most else "")


def _fluxes(report: Mapping[str, Any]) -> str:
    """The user's own names first, and insulated sides last. There is room for every named boundary entry."""
    named, fluxes = boundary_names(report["problem"]), report["boundary_flux"]
    real = [name for name, flux in fluxes.items() if flux or name not in report["missing_sides"]]
    real.sort(key=lambda name: (-standing(name, named), not fluxes[name]))
    return listed(
        {name: shown(report, FLUX + name, fluxes[name], ".6g") for name in real}, "", max(_MOST_SHOWN, len(named))
    )


def _boundaries(report: Mapping[str, Any]) -> list[str]:
    """Of those that the user's entries name, unless u was simply given there."""
    lines = []
    for name in dict.fromkeys(boundary_names(report["problem"])):
        entry = report["boundaries"].get(name)
        if entry and entry["size"] and len(set(entry["u_range"])) > 1:
            low, high = entry["u_range"]
            lines.append(
                f"{name}: size {entry['size']:.6g}, mean u {entry['mean_u']:.6g}, from {low:.6g} to {high:.6g}"
            )
    return lines[:_MOST_SHOWN]


def solver_name(solver: Mapping[str, Any]) -> str:
    return f"{solver['ksp']} + {solver['pc']}" + " with no stored matrix" * solver["matrix_free"]


def summary(report: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    solver = report["solver"]
    kinds = [f"{report[f'{kind}_cells']:,} {kind}" for kind in ("cut", "subdivided", "unresolved")]
    notable = ", ".join(kinds[:1] + [kind for kind in kinds[1:] if not kind.startswith("0 ")])
    yield from scan_lines(report.get("scans", ()))
    yield "size", f"{counted(report['cells'], 'cell')} ({notable}), {counted(report['unknowns'], 'unknown')}"
    steps = counted(solver["iterations"], "iteration")
    yield "solver", f"{solver_name(solver)}, {steps}, relative residual {solver['relative_residual']:.1e}"
    if "errors" in report:
        yield "errors", listed(report["errors"], ".4e")
    relative, place = report["error_estimate"]["relative"], position_text(*report["error_estimate"]["worst_at"])
    yield "estimate", f"relative error {relative:.2g} in the energy norm, largest near {place}"
    yield "u", "from {:.6g} to {:.6g}".format(*report["u_range"])
    yield measure_name(report["dimension"]) + "s", listed(measures(report), ".6g")
    if fluxes := _fluxes(report):
        yield "flux out", fluxes
    yield from (("boundary", line) for line in _boundaries(report))
    if report["probes"]:
        places = (f"u{position_text(*point)} =" for point in report["problem"]["output"]["probes"])
        values = (shown(report, f"{PROBE}{index}", value, ".8g") for index, value in enumerate(report["probes"]))
        yield "probes", listed(dict(zip(places, values, strict=True)), "")
    yield from accuracy_lines(report)
    yield from in_time.summary(report)
    yield "cost", f"{report['seconds']['total']:.2f} s, {sum(report['peak_memory_mb']):,.0f} MB over all ranks"


def _write_results(solution: Solution, options: argparse.Namespace, comm: Comm) -> dict[Path, InputError]:
    """The failures, by path. One result that cannot be written does not cost the others."""
    writers: dict[str, Callable[[Path], None]] = {
        "report": solution.write_report,  # first, in case one of the others ends the run
        "output": solution.write,
        "plot": lambda path: solution.plot(
            path, field=options.field or "u", title=Path(options.problem).stem, **view_of(options)
        ),
    }
    flags = [flag for flag in writers if getattr(options, flag)]
    if options.report and len(flags) > 1 and not on_root(comm, lambda: writing.is_stream(options.report)):
        flags.append("report")  # again, with their time and memory
    failures: dict[Path, InputError] = {}
    for flag in flags:
        path = getattr(options, flag)
        try:
            writers[flag](path)
        except InputError as error:
            failures[path] = error
    return failures


def run(
    options: argparse.Namespace,
    comm: Comm,
    console: Console,
    work: Callable[[Case, Progress], Solution] | None = None,
    lines: Callable[[Mapping[str, Any]], Iterator[tuple[str, str]]] = summary,
) -> None:
    """Another verb may put its own `work` in place of the solve, and its own `lines` in place of the summary."""
    require_plot_for(options, "field", "view", *(() if vars(options).get("animation") else ("zoom", "plane")))
    case = load_case(options, comm)
    if options.plot or vars(options).get("animation"):
        require_view(case.mesh, options)
    results = in_time.Results(case, options, comm, console) if "time" in document_of(case) and not work else None
    if not (results or work):
        in_time.refuse_flags(options)
    if results and results.series:
        options.output = None
    with together(comm), writing.write_errors(options.output):
        outputs = output_paths(options.output, dimension_of(case.mesh)) if options.output else []
        if outputs and dimension_of(case.mesh) == 3 and not has_scans(case):
            outputs.append(surface_path(options.output))
    require_outputs(comm, input_files(case), [*outputs, options.report], options.plot)
    if results:
        results.require_writable([*outputs, options.report])
    console.say(f"Solving {options.problem} on {counted(comm.size, 'rank')}")

    def progress(phase: str, seconds: float | None) -> None:
        if seconds is None:
            console.status(PHASES.index(phase), len(PHASES), phase)
        elif phase not in PHASES:  # one of the solves for a tolerance
            console.say(f"  {phase}, {seconds:.2f} s")
        elif "tolerance" not in document_of(case).get("method", {}):
            console.say(f"  {phase:10}{seconds:8.2f} s")

    try:
        if results:
            solution = results.solved()
        else:
            solution = work(case, progress) if work else case.solve(comm=comm, progress=progress)
    except ConvergenceError as error:
        partial = error.report
        # The report records the failure, but never in place of an earlier result.
        if options.report and not on_root(comm, options.report.exists):
            on_root(comm, lambda: files.write_json(options.report, partial))
        raise
    failures = _write_results(solution, options, comm) | (results.failures if results else {})
    console.say("\n" + "\n".join(f"{label:10}{text}" for label, text in lines(solution.report)))
    if outputs and "grid_lines" in solution.report.get("accuracy", {}):
        outputs.insert(0, graded_path(options.output))
    paths = [
        *outputs * (options.output not in failures),
        *(results.paths if results else ()),
        options.plot,
        options.report,
    ]
    if written := [str(path) for path in paths if path and path not in failures]:
        console.say(f"{'wrote':10}{', '.join(written)}")
    for warning in solution.report["warnings"]:
        console.warn(warning)
    if failures:
        raise InputError("; ".join(dict.fromkeys(map(str, failures.values()))))


def run_demonstration(_: argparse.Namespace, comm: Comm, console: Console) -> None:
    add_arguments(parser := argparse.ArgumentParser())
    run(parser.parse_args(["inclusion"]), comm, console)
    console.say(_NEXT_STEPS)
