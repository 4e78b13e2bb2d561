"""Read the reports of a scaling study, check that they belong together, and work out one row for each."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iwg_par.errors import InputError
from iwg_par.files.reading import read_text

REPORT_VERSION = 1
WORK_PHASES = ("mesh", "cut", "assemble", "solve", "recover")
_WEAK_LOAD_SPREAD = 1.25  # rounding mesh.n moves the cells a rank far less than this


@dataclass(frozen=True)
class Run:
    path: Path
    figures: dict[str, float]
    problem: dict[str, Any]


def _entry(report: Any, key: str) -> Any:
    for part in key.split("."):
        if not isinstance(report, dict) or part not in report:
            raise ValueError(f"it has no {key}")
        report = report[part]
    return report


def _checked(value: Any, key: str, least: int = 0) -> float:
    if type(value) not in (int, float) or not least <= value < math.inf:
        raise ValueError(f"{key} is {json.dumps(value)}, not a number of at least {least}")
    return value


def _figures(report: Any) -> dict[str, float]:
    def number(key: str, least: int = 0) -> float:
        return _checked(_entry(report, key), key, least)

    if (version := _entry(report, "format_version")) != REPORT_VERSION:
        raise ValueError(f"its format version is {version}, and this script reads {REPORT_VERSION}")
    if _entry(report, "solver.converged") is not True:
        raise ValueError("the solver did not converge")
    sizes = {key: number(key, least=1) for key in ("ranks", "cells", "unknowns")}
    phases = {f"{phase}_s": number(f"seconds.{phase}") for phase in WORK_PHASES}
    if not any(phases.values()):
        raise ValueError("all its times are zero")
    memory = _entry(report, "peak_memory_mb")
    if not isinstance(memory, list) or len(memory) != sizes["ranks"]:
        raise ValueError("peak_memory_mb does not list one figure a rank")
    return {
        **sizes,
        "work_s": sum(phases.values()),
        **phases,
        "iterations": number("solver.iterations"),
        "largest_rank_mb": max(_checked(value, "peak_memory_mb") for value in memory),
        "imbalance": number("partition.imbalance"),
        "ghost_share": number("partition.ghost_share"),
    }


def _read(path: Path) -> Run:
    text = read_text(path)
    try:
        report = json.loads(text)
        keys = ("parameters", "material", "boundary", "method", "solver")
        return Run(path, _figures(report), {key: _entry(report, f"problem.{key}") for key in keys})
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not JSON: {error}") from None
    except ValueError as error:
        raise InputError(f"cannot use {path} as the report of a solve: {error}") from None


def _report_files(path: Path) -> list[Path]:
    found = sorted(path.glob("*.json")) if path.is_dir() else [path]
    if not found:
        raise InputError(f"{path} holds no report (*.json); the job's log tells why")
    return found


def _require_comparable(kind: str, first: Run, run: Run) -> None:
    pair = f"{first.path} and {run.path}"
    if differing := [key for key in first.problem if first.problem[key] != run.problem[key]]:
        raise InputError(f"{pair} solve different problems: '{differing[0]}' differs")
    unknowns = [each.figures["unknowns"] for each in (first, run)]
    if kind == "strong" and unknowns[0] != unknowns[1]:
        raise InputError(f"{pair} are no strong study: they have {unknowns[0]:,} and {unknowns[1]:,} unknowns")
    loads = [each.figures["cells"] / each.figures["ranks"] for each in (first, run)]
    if kind == "weak" and max(loads) > _WEAK_LOAD_SPREAD * min(loads):
        raise InputError(f"{pair} are no weak study: they have {loads[0]:,.0f} and {loads[1]:,.0f} cells a rank")


def _row(first: Run, run: Run) -> dict[str, float]:
    """Speed is unknowns a second, so that one formula serves both kinds, and rounding mesh.n does not bias it."""
    base, own = first.figures, run.figures
    speed_up = (own["unknowns"] / own["work_s"]) / (base["unknowns"] / base["work_s"])
    leading = {key: own[key] for key in ("ranks", "cells", "unknowns", "work_s")}
    return leading | {"speed_up": speed_up, "efficiency": speed_up * base["ranks"] / own["ranks"]} | own


def study_rows(kind: str, paths: Sequence[Path]) -> list[dict[str, float]]:
    """In order of ranks, and relative to the run on the fewest."""
    runs = sorted((_read(file) for path in paths for file in _report_files(path)), key=lambda run: run.figures["ranks"])
    for previous, run in itertools.pairwise(runs):
        if previous.figures["ranks"] == run.figures["ranks"]:
            raise InputError(f"{previous.path} and {run.path} both ran on {run.figures['ranks']} rank(s); give one")
        _require_comparable(kind, runs[0], run)
    return [_row(runs[0], run) for run in runs]
