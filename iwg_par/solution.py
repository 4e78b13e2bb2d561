"""The public result of a solve."""

from __future__ import annotations

import hashlib
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from iwg_par.discrete.request import as_points
from iwg_par.errors import InputError, warn_caller
from iwg_par.output import files, plots
from iwg_par.output.solved import Solved
from iwg_par.parallel.collective import on_root
from iwg_par.results.arrays import SolutionArrays
from iwg_par.results.report import Phases, peak_memory


class Solution:
    """Made by `solve`. `report` is the same on every rank, and every method but `arrays` is collective."""

    def __init__(self, solved: Solved, report: dict[str, Any], phases: Phases) -> None:
        self.report = report
        self._solved, self._phases, self._comm = solved, phases, phases.comm
        self._dimension = solved.box.shape[1]
        on_root(self._comm, lambda: warn_caller(report["warnings"]))

    def __repr__(self) -> str:
        return (
            "<Solution: order {order}, {cells} cells, u from {u_range[0]:.4g} to {u_range[1]:.4g}, estimated error "
            "{error_estimate[relative]:.2g}, {count} warning(s)>"
        ).format(**self.report, count=len(self.report["warnings"]))

    def _sample(self, points: ArrayLike) -> np.ndarray:
        positions = as_points(points, "points") if self._dimension == 2 else np.asarray(points, dtype=float)
        if len(set(self._comm.allgather(hashlib.sha1(positions.tobytes()).digest()))) > 1:
            raise InputError("every rank must ask for the same points")
        rows = self._solved.sample(positions.reshape(-1, self._dimension))
        return rows.reshape(len(rows), *positions.shape[:-1])

    def u(self, points: ArrayLike) -> np.ndarray:
        """At points of shape (..., d), the same on every rank. NaN outside the mesh."""
        return self._sample(points)[0]

    def flux(self, points: ArrayLike) -> np.ndarray:
        """-beta grad u, with the shape of `points`."""
        return np.moveaxis(self._sample(points)[1:-1], 0, -1)

    def arrays(self) -> SolutionArrays:
        """This rank's share of the solution."""
        return self._solved.arrays()

    def write(self, path: str | os.PathLike[str]) -> None:
        """A .vtu file for ParaView."""
        with self._phases("output"):
            self._solved.write(Path(path))
        self._update_costs()

    def plot(self, path: str | os.PathLike[str], *, title: str = "") -> None:
        """A picture of u, with the mesh and the interface."""
        with self._phases("output"):
            plots.plot_solution(self._solved, Path(path), title)
        self._update_costs()

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """The report as JSON."""
        on_root(self._comm, lambda: files.write_json(Path(path), self.report))

    def _update_costs(self) -> None:
        self.report |= {"seconds": self._phases.slowest(), "peak_memory_mb": peak_memory(self._comm)}
