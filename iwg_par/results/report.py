"""The parts of the report that describe the run: times, memory, partition, warnings, problem and versions."""

from __future__ import annotations

import dataclasses
import platform
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy

from iwg_par.arrays.points import position_text
from iwg_par.equations.operator import Operator
from iwg_par.errors import InputError
from iwg_par.linear.numbering import Numbering
from iwg_par.parallel import petsc
from iwg_par.parallel.capacity import peak_memory_mb
from iwg_par.parallel.collective import Comm, reduced
from iwg_par.parallel.launcher import library_name
from iwg_par.problem.model import Problem
from iwg_par.version import VERSION

FORMAT_VERSION = 1
PHASES = ("mesh", "cut", "assemble", "solve", "recover", "errors", "output")
Progress = Callable[[str, float | None], None]
_POSITIONS_SHOWN = 3


class Phases:
    """`progress(name, None)` is called when a phase starts, and `progress(name, seconds)` when it ends."""

    def __init__(self, comm: Comm, progress: Progress | None) -> None:
        if progress and not callable(progress):
            raise InputError(f"progress must be a function f(phase, seconds), such as print, not {progress!r}")
        self.comm = comm
        self._progress = progress or (lambda name, seconds: None)
        self._seconds = dict.fromkeys(PHASES, 0.0)
        self._announced = dict.fromkeys(PHASES, 0.0)

    @contextmanager
    def __call__(self, name: str, announce: bool = True) -> Iterator[None]:
        """Time that is not announced counts toward the phase's next announcement. A phase within another pauses it."""
        if announce:
            self._progress(name, None)
        start = time.perf_counter() - sum(self._seconds.values())
        yield
        self.comm.Barrier()  # or a slow rank's time would show in the others' next phase
        self._seconds[name] += time.perf_counter() - sum(self._seconds.values()) - start
        if announce:
            self._progress(name, self._seconds[name] - self._announced[name])
            self._announced[name] = self._seconds[name]

    def tell(self, text: str, seconds: float) -> None:
        """The end of a step that spans several phases."""
        self._progress(text, seconds)

    def slowest(self) -> dict[str, float]:
        seconds = reduced(self.comm, list(self._seconds.values()), "MAX").tolist()
        return dict(zip(PHASES, seconds, strict=True)) | {"total": sum(seconds)}


def peak_memory(comm: Comm) -> list[float]:
    return comm.allgather(round(peak_memory_mb(), 1))


def sizes(operator: Operator, numbering: Numbering, boxes: int = 0) -> dict[str, Any]:
    """Collective. The report's first entries, which do not depend on the solution. `boxes` are unknowns besides."""
    cut = operator.domain.cut
    comm = operator.comm
    mesh = cut.mesh
    counts = [*cut.counts, len(cut.unresolved_points), len(numbering.ghost_rows)]
    cut_cells, subdivided, unresolved, ghosts = map(int, reduced(comm, counts))
    return {
        "format_version": FORMAT_VERSION,
        "ranks": comm.size,
        "dimension": mesh.box.shape[1],
        "order": cut.scheme.order,
        "cells": mesh.global_cell_count,
        "cut_cells": cut_cells,
        "subdivided_cells": subdivided,
        "unresolved_cells": unresolved,
        "cut_off_parts": operator.domain.components.cut_off,
        "unknowns": numbering.global_count + boxes - operator.spare_count(),
        "partition": {
            "imbalance": float(reduced(comm, mesh.cell_count, "MAX")) * comm.size / mesh.global_cell_count,
            "ghost_share": ghosts / max(numbering.global_count + boxes, 1),
        },
    }


def measure_name(dimension: int) -> str:
    return "area" if dimension == 2 else "volume"


def measures(report: Mapping[str, Any]) -> dict[str, float]:
    """Each material's area or volume."""
    return {name: material[measure_name(report["dimension"])] for name, material in report["materials"].items()}


def _advice_on_functions(shapes: Mapping[str, Any]) -> str:
    """Of a user's function we know only samples, and Booleans do not tell that an interface is near."""
    names = [name for name, one in shapes.items() if callable(one) and not type(one).__module__.startswith("iwg_par.")]
    return (
        f". A Python function gives {', '.join(map(repr, names[:_POSITIONS_SHOWN]))}, and Booleans can hide thin parts "
        "on any mesh: write a formula, or return a signed continuous value, such as abs(x - 0.5) - 0.01"
    ) * bool(names)


def geometry_warnings(
    comm: Comm, report: Mapping[str, Any], problem: Problem, unresolved_points: np.ndarray
) -> list[str]:
    """Collective."""
    shapes = {material.name: material.level_set for material in problem.materials}
    warnings = [
        f"material '{name}' claims no part of the mesh{_advice_on_functions({name: shapes.get(name)})}"
        for name, size in measures(report).items()
        if size <= 0
    ]
    if count := report["unresolved_cells"]:
        first = sorted(sum(comm.allgather(sorted(unresolved_points.tolist())[:_POSITIONS_SHOWN]), []))
        places = ", ".join(position_text(*point) for point in first[:_POSITIONS_SHOWN])
        advice = _advice_on_functions({**problem.parameters, **shapes})
        warnings.append(
            f"{count} cell(s) hold a detail that could not be resolved, so bodies may be joined or parted wrongly, "
            f"at {places}{', ...' * (count > _POSITIONS_SHOWN)}; refine the mesh there{advice}"
        )
    return warnings


def _described(value: Any) -> Any:
    if dataclasses.is_dataclass(value) and not callable(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _described(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, list | tuple):
        return [_described(entry) for entry in value]
    return f"<{getattr(value, '__name__', type(value).__name__)}>" if callable(value) else value


def problem_tables(problem: Problem) -> dict[str, Any]:
    """As in a problem file; functions appear by name."""
    boundaries = _described(list(problem.boundaries))
    for boundary in (boundary for boundary in boundaries if "robin" in boundary):
        boundary["robin"] = dict(zip(("coefficient", "value"), boundary["robin"], strict=True))
    for boundary in (boundary for boundary in boundaries if "radiation" in boundary):
        boundary["radiation"] = dict(zip(("emissivity", "value"), boundary["radiation"], strict=True))
    materials = _described(list(problem.materials))
    tables = {"parameters": _described(problem.parameters), "material": materials, "boundary": boundaries}
    tables |= {key: _described(value) for key in ("time", "tables") if (value := getattr(problem, key))}
    return tables | ({"point_source": _described(list(problem.point_sources))} if problem.point_sources else {})


def closing_entries(
    phases: Phases, warnings: list[str], mesh: dict[str, Any], problem: Problem, settings: dict[str, Any]
) -> dict[str, Any]:
    """Collective."""
    return {
        "seconds": phases.slowest(),
        "peak_memory_mb": peak_memory(phases.comm),
        "warnings": warnings,
        "problem": {"mesh": mesh} | problem_tables(problem) | settings,
        "versions": versions(),
    }


def versions() -> dict[str, str]:
    import mpi4py
    import petsc4py

    return {
        "iwg_par": VERSION,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        "mpi4py": mpi4py.__version__,
        "mpi": library_name(),
        "petsc4py": petsc4py.__version__,
        "petsc": ".".join(map(str, petsc.library().Sys.getVersion())),
    }
