"""Errors and their orders on a series of meshes; with no exact solution, how far the results can be trusted."""

from __future__ import annotations

import argparse
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from iwg_par.case import Case, document_of, input_files
from iwg_par.cli.common import add_problem_arguments, load_case, require_outputs, whole_number
from iwg_par.cli.conductivity import add_effective_arguments, solved
from iwg_par.cli.console import Console
from iwg_par.cli.quantities import MOST_SHOWN, main_names, quantities, short
from iwg_par.errors import ConvergenceError, InputError
from iwg_par.mesh.public import description_of, dimension_of
from iwg_par.output import files, plots
from iwg_par.parallel.collective import Comm, on_root, together
from iwg_par.results.extrapolation import Limit, limit_of
from iwg_par.results.norms import NAMES
from iwg_par.results.report import measures

Row = dict[str, Any]
_DEFAULT_N = (8, 16, 32, 64)
_CELLS_A_PIXEL = (1, 2, 4)
_NOISE = 10  # times rtol: a smaller change of a result is the linear solver's


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem_arguments(parser)
    series = parser.add_mutually_exclusive_group()
    series.add_argument("--n", type=whole_number, nargs="+", help="cells along a side (default: 8 16 32 64)")
    series.add_argument("--meshes", "--mesh", type=Path, nargs="+", metavar="FILE", help="mesh files, coarse to fine")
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
    row: Row = {}
    for name, value in values.items():
        kind = name.split(".")[0]
        alike = [abs(other) for key, other in values.items() if key.startswith(kind) and math.isfinite(other)]
        # A flux or an energy converges at twice the order, and a point's value at one more than it.
        best, scale = 2 * report["order"], max(alike, default=0)
        if kind == "probes":
            best, scale = report["order"] + 1, max(map(abs, report["u_range"]))
        elif name.startswith("effective.along."):
            scale = value
        series = [(other["h"], other.get(name, math.nan)) for other in earlier] + [(h, value)]
        noise = _NOISE * report["problem"]["solver"]["rtol"] * scale
        limit = limit_of([size for size, _ in series], [found for _, found in series], best, noise)
        row |= {name: value} | {f"{name}_{key}": entry for key, entry in limit._asdict().items()}
    return row


def _row(report: Mapping[str, Any], earlier: list[Row]) -> Row:
    h = (sum(measures(report).values()) / report["cells"]) ** (1 / report["dimension"])
    iterations = max(report["effective"]["iterations"].values()) if "effective" in report else None
    row = {"cells": report["cells"], "unknowns": report["unknowns"], "h": h}
    row["iterations"] = iterations or report["solver"]["iterations"]
    if "errors" in report:
        return row | _error_columns(report, h, earlier[-1] if earlier else None)
    return row | _limit_columns(report, h, earlier)


def _text(value: float | None, style: str) -> str:
    return "" if value is None else f"{value:{style}}"


def _say_limits(rows: list[Row], names: list[str], console: Console) -> None:
    if len({row["h"] for row in rows}) < 3:
        console.say("\nAn order, an extrapolated value and an error estimate need three different meshes.")
        return
    last, finest, width = rows[-1], min(rows, key=lambda row: row["h"]), max(len(short(name)) for name in names)
    console.say(f"\n{'':{width}}{'finest mesh':>18}{'estimated error':>17}{'order':>7}{'extrapolated':>18}")
    for name in names:
        order, limit, error = (last.get(f"{name}_{key}") for key in Limit._fields)
        line = f"{short(name):{width}}{finest.get(name, math.nan):18.10g}"
        if error is not None:
            line += f"{error:17.1e}{_text(order, '.2f'):>7}{limit:18.10g}"
        elif math.isfinite(finest.get(name, math.nan)):
            line += "  does not settle on these meshes"
        console.say(line)


def run(options: argparse.Namespace, comm: Comm, console: Console) -> None:
    case = load_case(options, comm, {"mesh.file": options.meshes[0]} if options.meshes else None)
    with together(comm):
        series = _series(case, options)
    require_outputs(comm, [*input_files(case), *(options.meshes or [])], [options.csv], options.plot)
    column, total = "mesh" if options.meshes else "n", len(series)
    width = max(len(str(label)) for label in (column, *(label for label, _ in series)))
    rows: list[Row] = []
    names: list[str] = []
    while series:
        label, step = series.pop(0)  # so that its mesh is freed
        console.status(len(rows), total, f"{column} = {label}")
        try:
            report = solved(step, options, comm).report
        except (InputError, ConvergenceError) as error:
            raise type(error)(f"{column} = {label}: {error}") from None
        rows.append(row := {column: label} | _row(report, rows))
        has_errors = "errors" in report
        if not names:
            names = list(NAMES) if has_errors else main_names(quantities(report))
            if not names:
                raise InputError(
                    f"{options.problem} has no `exact` solution, no flux through its boundary and no probes, so "
                    "there is nothing to follow; add output.probes, or --effective"
                )
            widths = {name: 13 if has_errors else max(17, len(short(name)) + 2) for name in names[:MOST_SHOWN]}
            headings = "".join(f"{short(name):>{size}}{'order':>6}" for name, size in widths.items())
            console.say(f"{column:>{width}}{'unknowns':>12}{'its':>5}{headings}")
        style = ".4e" if has_errors else ".10g"
        cells = "".join(
            f"{_text(row.get(name), style):>{size}}{_text(row.get(f'{name}_order'), '.2f'):>6}"
            for name, size in widths.items()
        )
        console.say(f"{label:>{width}}{row['unknowns']:12,}{row['iterations']:5}{cells}".rstrip())
        for warning in report["warnings"]:
            console.warn(f"{column} = {label}: {warning}")
    if not has_errors:
        _say_limits(rows, names, console)
    if options.csv:
        on_root(comm, lambda: files.write_csv(options.csv, rows))
    title = Path(options.problem).stem
    if options.plot and has_errors:
        on_root(comm, lambda: plots.plot_convergence(options.plot, rows, NAMES, report["order"], title))
    elif options.plot:
        shown = {name: short(name) for name in widths if all(name in row for row in rows)}
        on_root(comm, lambda: plots.plot_limits(options.plot, rows, shown, title))
