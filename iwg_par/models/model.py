"""What the drivers ask of a model. Its construction is the phase "mesh", and all its methods are collective."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from iwg_par.discrete.request import Request
from iwg_par.discrete.solving import Solvable, Structure
from iwg_par.linear.numbering import Numbering
from iwg_par.mesh.block import Block
from iwg_par.mesh.local import LocalMesh
from iwg_par.mesh.public import Mesh, dimension_of
from iwg_par.models.plane import Plane
from iwg_par.models.space import Space
from iwg_par.output.solved import Solved
from iwg_par.parallel.collective import Comm
from iwg_par.problem.model import Problem


class Model(Protocol):
    @property
    def mesh(self) -> LocalMesh | Block: ...

    def select(self, ends_along: int | None = None) -> None:
        """Find where the problem's conditions hold; or replace them by u = 1 and 0 at the ends of an axis."""

    def cut(self) -> None: ...

    def assemble(self) -> list[str]:
        """The equations for the conditions last selected, in place of any earlier ones. Returns warnings."""

    def start(self, axis: int | None = None) -> tuple[Solvable, bool]:
        """The state to solve from, perhaps driven along an axis; and whether anything connects along that."""

    def structure(self) -> Structure: ...

    def sizes(self, numbering: Numbering) -> dict[str, Any]: ...

    def recover(self, report: dict[str, Any]) -> tuple[Solved, list[str]]:
        """Adds the results of the solved state to the report. Also returns warnings."""

    def error_norms(self) -> dict[str, float]: ...

    def unresolved_points(self) -> np.ndarray:
        """One in each of this rank's unresolved cells."""


def model_of(mesh: Mesh, problem: Problem, request: Request, comm: Comm) -> Model:
    return (Plane if dimension_of(mesh) == 2 else Space)(mesh, problem, request, comm)
