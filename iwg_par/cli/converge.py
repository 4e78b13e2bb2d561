"""Errors and their orders on a series of meshes."""

from __future__ import annotations

import argparse
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from iwg_par.case import Case, document_of, input_files
from iwg_par.cli.common import add_problem_arguments, load_case, require_outputs, whole_number
from iwg_par.cli.console import Console
from iwg_par.errors import ConvergenceError, InputError
from iwg_par.mesh.public import description_of
from iwg_par.output import files, plots
from iwg_par.parallel.collective import Comm, on_root, together
from iwg_par.results.norms import NAMES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem_arguments(parser)
    series = parser.add_mutually_exclusive_group()
    series.add_argument("--n", type=whole_number, nargs="+", default=[8, 16, 32, 64], help="cells along a side")
    series.add_argument("--meshes", "--mesh", type=Path, nargs="+", metavar="FILE", help="mesh files, coarse to fine")
    parser.add_argument("--csv", type=Path, metavar="FILE.csv", help="write the table")
    parser.add_argument("--plot", type=Path, metavar="FILE.png", help="draw it, log-log, with reference slopes")


def _series(case: Case, options: argparse.Namespace) -> list[tuple[Any, Case]]:
    if options.meshes:
        for path in (path for path in options.meshes if not os.path.isfile(path)):
            raise InputError(f"cannot read {path}: No such file")
        return [(path.name, case.with_values({"mesh.file": str(path)})) for path in options.meshes]
    shape = description_of(case.mesh).get("n")
    if shape is None:
        raise InputError("this problem reads its mesh from a file, so --n cannot refine it; list files with --meshes")
    ratio = shape[1] / shape[0] if isinstance(shape, list) else 1
    return [(n, case.with_values({"mesh.n": [n, max(round(n * ratio), 1)]})) for n in options.n]


def _row(report: Mapping[str, Any], previous: Mapping[str, Any] | None) -> dict[str, Any]:
    h = math.sqrt(sum(material["area"] for material in report["materials"].values()) / report["cells"])
    row = {
        "cells": report["cells"],
        "unknowns": report["unknowns"],
        "h": h,
        "iterations": report["solver"]["iterations"],
    }
    for name, error in ((name, report["errors"][name]) for name in NAMES):
        row[name], row[f"{name}_order"] = error, None
        if previous and previous[name] > 0 and error > 0 and not math.isclose(previous["h"], h):
            row[f"{name}_order"] = math.log(previous[name] / error) / math.log(previous["h"] / h)
    return row


def run(options: argparse.Namespace, comm: Comm, console: Console) -> None:
    case = load_case(options, comm, {"mesh.file": options.meshes[0]} if options.meshes else None)
    if not all("exact" in material for material in document_of(case)["material"]):
        raise InputError(f"{options.problem}: errors need an `exact` solution in every material")
    with together(comm):
        series = _series(case, options)
    require_outputs(comm, [*input_files(case), *(options.meshes or [])], [options.csv], options.plot)
    column, total = "mesh" if options.meshes else "n", len(series)
    width = max(len(str(label)) for label in (column, *(label for label, _ in series)))
    console.say(f"{column:>{width}}{'unknowns':>12}{'its':>5}" + "".join(f"{name:>13}{'order':>6}" for name in NAMES))
    rows: list[dict[str, Any]] = []
    while series:
        label, step = series.pop(0)  # so that its mesh is freed
        console.status(len(rows), total, f"{column} = {label}")
        try:
            report = step.solve(comm=comm).report
        except (InputError, ConvergenceError) as error:
            raise type(error)(f"{column} = {label}: {error}") from None
        rows.append(row := {column: label} | _row(report, rows[-1] if rows else None))
        orders = ["" if row[f"{name}_order"] is None else f"{row[f'{name}_order']:.2f}" for name in NAMES]
        errors = "".join(f"{row[name]:13.4e}{order:>6}" for name, order in zip(NAMES, orders, strict=True))
        console.say(f"{label:>{width}}{row['unknowns']:12,}{row['iterations']:5}{errors}".rstrip())
        for warning in report["warnings"]:
            console.warn(f"{column} = {label}: {warning}")
    if options.csv:
        on_root(comm, lambda: files.write_csv(options.csv, rows))
    if options.plot:
        on_root(
            comm, lambda: plots.plot_convergence(options.plot, rows, NAMES, report["order"], Path(options.problem).stem)
        )
