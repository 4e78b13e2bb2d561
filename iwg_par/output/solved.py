"""What a `Solution` and its pictures need to know of a solve, in any dimension."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np

from iwg_par.drawing.lines import Lines
from iwg_par.linear.assembly import Term
from iwg_par.linear.numbering import Numbering
from iwg_par.linear.refinement import TwoTerms
from iwg_par.parallel.collective import Comm
from iwg_par.results.arrays import SolutionArrays


class Assembling(Protocol):
    def facet_array(self) -> np.ndarray: ...

    def numbering(self) -> Numbering: ...

    def terms(self, unknowns: TwoTerms, residual: np.ndarray) -> Iterator[Term]: ...


class Unknowns(Protocol):
    """The solved values on the facets, with their equations."""

    @property
    def equations(self) -> Assembling: ...

    @property
    def unknowns(self) -> TwoTerms: ...


class Solved(Protocol):
    """All methods but `arrays` are collective. Points are (n, d), and the same on every rank."""

    comm: Comm
    box: np.ndarray  # (2, d)
    material_names: list[str]
    has_exact: bool

    @property
    def state(self) -> Unknowns: ...

    def sample(self, points: np.ndarray) -> np.ndarray:
        """Rows u, the d components of the flux, and the material's number; NaN outside the mesh and in voids."""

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
