"""What a `Solution` and its pictures need to know of a solve, in any dimension."""

from __future__ import annotations

from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np

from iwg_par.discrete.solving import Solvable
from iwg_par.drawing.lines import Lines
from iwg_par.parallel.collective import Comm
from iwg_par.problem.compiled import CompiledMaterial
from iwg_par.results.arrays import SolutionArrays


class Solved(Protocol):
    """All methods but `arrays` are collective. Points are (n, d), and the same on every rank."""

    comm: Comm
    box: np.ndarray  # (2, d)
    materials: list[CompiledMaterial]
    has_exact: bool

    @property
    def state(self) -> Solvable: ...

    def sample(self, points: np.ndarray) -> np.ndarray:
        """Rows u, the d components of the flux, and the material's number; NaN outside the mesh and in voids."""

    def materials_at(self, points: np.ndarray) -> np.ndarray:
        """Their numbers; NaN outside the mesh, and where a solve in the plane has left cells out."""

    def error(self, points: np.ndarray) -> np.ndarray:
        """With `has_exact`, u - exact; else the cell's share of the squared estimate. NaN where u is."""

    def arrays(self) -> SolutionArrays:
        """This rank's share."""

    def write(self, path: Path) -> None:
        """A file for ParaView."""


@runtime_checkable
class Outlined(Protocol):
    """What a solve in the plane can add to a picture."""

    def lines_within(self, box: np.ndarray) -> Lines:
        """Collective. For rank 0."""
