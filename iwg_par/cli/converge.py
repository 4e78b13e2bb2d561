"""Errors and their orders on a series of meshes; with no exact solution, how far the results can be trusted."""

from __future__ import annotations

import argparse
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from iwg_par.case import Case, document_of, input_files, require_room_for
from iwg_par.cli import crops
from iwg_par.cli.common import add_problem_arguments, load_case, require_outputs, whole_number
from iwg_par.cli.conductivity import add_effective_arguments, solved
from iwg_par.cli.console import Console
from iwg_par.cli.convergence_table import (
    ORDER_WIDTH,
    WIDTH,
    Row,
    column_of,
    plot_panels,
    results_of,
    say_limits,
    text_of,
    widths_of,
)
from iwg_par.cli.quantities import MOST_SHOWN, TORTUOSITY, quantities, short
from iwg_par.cli.scans import say_scans
from iwg_par.errors import InputError, at_place
from iwg_par.mesh.public import description_of, dimension_of
from iwg_par.messages import counted
from iwg_par.output import files, plots
from iwg_par.parallel.collective import Comm, on_root, together
from iwg_par.results.extrapolation import is_luck, limit_of, supported_order
from iwg_par.results.norms import NAMES
from iwg_par.results.report import measures

_DEFAULT_N = (8, 16, 32, 64)
_CELLS_A_PIXEL = (1, 2, 4)
_NOISE = 10  # times rtol: a smaller change of a result is the linear solver's


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem_arguments(parser)
    series = parser.add_mutually_exclusive_group()
    series.add_argument("--n", type=whole_number, nargs="+", help="cells along a side (default: 8 16 32 64)")
    series.add_argument("--meshes", "--mesh", type=Path, nargs="+", metavar="FILE", help="mesh files, coarse to fine")
    series.add_argument(
        "--crops",
        type=whole_number,
        nargs="*",
        metavar="N",
        help="follow an image's effective value over crops with these longest sides (default: 1/8, 1/4, 1/3 and 1/2)",
    )
    parser.add_argument("--csv", type=Path, metavar="FILE.csv", help="write the table")
    parser.add_argument("--plot", type=Path, metavar="FILE.png", help="draw it")
    add_effective_arguments(parser, is_optional=True)


def _series(case: Case, options: argparse.Namespace) -> list[tuple[Any, Case]]:
    if options.meshes:
        for path in (path for path in options.meshes if not os.path.isfile(path)):
            raise InputError(f"cannot read {path}: No such file")
        return [(path.name, case.with_values({"mesh.file": str(path)})) for path in options.meshes]
    shape = description_of(case.mesh).get("n")
    if shape is None:
        raise InputError("this problem reads its mesh from a file, so --n cannot refine it; list files with --meshes")
    sides = shape if isinstance(shape, list) else [shape] * dimension_of(case.mesh)
    document = document_of(case)
    is_of_pixels = "image" in document and "n" not in document.get("mesh", {})
    counts = options.n or ([each * sides[0] for each in _CELLS_A_PIXEL] if is_of_pixels else _DEFAULT_N)
    return [
        (n, case.with_values({"mesh.n": [n, *(max(round(n * (side / sides[0])), 1) for side in sides[1:])]}))
        for n in counts
    ]


def _error_columns(report: Mapping[str, Any], h: float, previous: Row | None) -> Row:
    row: Row = {}
    for name, error in ((name, report["errors"][name]) for name in NAMES):
        row[name], row[f"{name}_order"] = error, None
        if previous and previous[name] > 0 and error > 0 and not math.isclose(previous["h"], h):
            row[f"{name}_order"] = math.log(previous[name] / error) / math.log(previous["h"] / h)
    return row


def _limit_columns(report: Mapping[str, Any], h: float, earlier: list[Row]) -> Row:
    """Each quantity, and what this mesh and those before it tell of its limit."""
    values = quantities(report)
    tortuosities = {
        TORTUOSITY + axis: value for axis, value in report.get("effective", {}).get("tortuosity", {}).items()
    }
    row: Row = {"error_estimate": report["error_estimate"]["relative"]}
    sizes = [*(other["h"] for other in earlier), h]
    supported = supported_order(sizes, column_of([*earlier, row], "error_estimate"))
    for name, value in (values | tortuosities).items():
        kind = name.split(".")[0]
        alike = [abs(other) for key, other in values.items() if key.startswith(kind) and math.isfinite(other)]
        # A flux or an energy converges at twice the order, and a point's value at one more than it.
        best, scale = 2 * report["order"], max(alike, default=0)
        if kind == "probes":
            best, scale = report["order"] + 1, max(map(abs, report["u_range"]))
        elif name.startswith(("effective.along.", TORTUOSITY)):
            scale = value or 0
        row[name], best = value, min(best, supported)
        noise = _NOISE * report["problem"]["solver"]["rtol"] * scale
        limit = limit_of(sizes, column_of([*earlier, row], name), best, noise)
        row |= {f"{name}_{key}": entry for key, entry in limit._asdict().items()}
        row[f"{name}_cautious"] = None if limit.error is None else int(is_luck(limit.order, best))
    return row


def _row(report: Mapping[str, Any], earlier: list[Row]) -> Row:
    h = (sum(measures(report).values()) / report["cells"]) ** (1 / report["dimension"])
    iterations = max(report["effective"]["iterations"].values()) if "effective" in report else None
    row = {"cells": report["cells"], "unknowns": report["unknowns"], "h": h}
    row["iterations"] = iterations or report["solver"]["iterations"]
    if "errors" in report:
        return row | _error_columns(report, h, earlier[-1] if earlier else None)
    return row | _limit_columns(report, h, earlier)


def run(options: argparse.Namespace, comm: Comm, console: Console) -> None:
    case = load_case(options, comm, {"mesh.file": options.meshes[0]} if options.meshes else None)
    if options.crops is not None:
        return crops.run(case, options, comm, console)
    if "tolerance" in document_of(case).get("method", {}):
        raise InputError("a run with method.tolerance chooses its own meshes; use `solve`, or take the tolerance out")
    with together(comm):
        series = _series(case, options)
    require_outputs(comm, [*input_files(case), *(options.meshes or [])], [options.csv], options.plot)
    say_scans(case, console)
    column, total = "mesh" if options.meshes else "n", len(series)
    for label, step in series:
        with at_place(f"{column} = {label}"):
            require_room_for(step, comm)
    width = max(len(str(label)) for label in (column, *(label for label, _ in series)))
    rows: list[Row] = []
    names: list[str] = []
    while series:
        label, step = series.pop(0)  # so that its mesh is freed
        console.status(len(rows), total, f"{column} = {label}")
        with at_place(f"{column} = {label}"):
            report = solved(step, options, comm).report
        rows.append(row := {column: label} | _row(report, rows))
        has_errors = "errors" in report
        if not names:
            names = list(NAMES) if has_errors else results_of(rows, report)
            if not names:
                raise InputError(
                    f"{options.problem} has no `exact` solution, no flux through its boundary and no probes, so "
                    "there is nothing to follow; add output.probes, or --effective"
                )
            start = f"{column:>{width}}{'unknowns':>12}{'its':>5}"
            widths = dict.fromkeys(names, 13) if has_errors else widths_of(row, names, WIDTH - len(start))
            headings = "".join(f"{short(name):>{size}}{'order':>{ORDER_WIDTH}}" for name, size in widths.items())
            console.say(start + headings)
        style = ".4e" if has_errors else ".10g"
        cells = "".join(
            f" {text_of(row.get(name), style):>{size - 1}}{text_of(row.get(f'{name}_order'), '.2f'):>{ORDER_WIDTH}}"
            for name, size in widths.items()
        )
        console.say(f"{label:>{width}}{row['unknowns']:12,}{row['iterations']:5}{cells}".rstrip())
        for warning in report["warnings"]:
            console.warn(f"{column} = {label}: {warning}")
    if not has_errors:
        names = results_of(rows, report)
        if hidden := len(set(names) - set(widths)):
            console.say(f"The table has no room for {counted(hidden, 'more result')}; all are below, and in --csv.")
        say_limits(rows, names, report, console)
    if options.csv:
        on_root(comm, lambda: files.write_csv(options.csv, rows))
    title = Path(options.problem).stem
    if options.plot and has_errors:
        on_root(comm, lambda: plots.plot_convergence(options.plot, rows, NAMES, report["order"], title))
    elif options.plot:
        panels = list(plot_panels(rows, names).items())
        shown = dict(panels[:MOST_SHOWN])
        if panels[MOST_SHOWN:]:
            console.say(f"The plot shows the first {MOST_SHOWN} of {len(panels)} results.")
        on_root(comm, lambda: plots.plot_limits(options.plot, rows, shown, title))
