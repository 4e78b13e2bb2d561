"""Hand the equations to the linear solver."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from iwg_par.discrete.request import Request
from iwg_par.errors import ConvergenceError
from iwg_par.linear.aggregates import Tiles
from iwg_par.linear.assembly import Term
from iwg_par.linear.iterative_refinement import TwoTerms, refine
from iwg_par.linear.krylov import Krylov
from iwg_par.linear.numbering import Numbering
from iwg_par.linear.settings import USUAL_BYTES_PER_UNKNOWN, Settings, solver_defaults
from iwg_par.linear.system import System
from iwg_par.parallel import petsc
from iwg_par.parallel.capacity import has_room, require_room_for_pixels
from iwg_par.parallel.collective import Comm

Recovering = Callable[[], AbstractContextManager[None]]


def _chooses_its_own(petsc_options: Mapping[str, Any]) -> bool:
    """Whether the user's options replace our preconditioner, or the kind of matrix that it needs."""
    with petsc.options({}, petsc_options):
        return any(map(petsc.library().Options().hasName, ("pc_type", "mat_type")))


@dataclass
class Structure:
    """What a model knows that helps the linear solver."""

    has_pixels: bool  # then any side of a pixel may be an interface, although it cuts no cell
    tie_breaks: Callable[[], np.ndarray | None] = lambda: None  # for elimination
    follows_pixels: bool = False
    tiles: Callable[[], Tiles] | None = None  # of the facets, on a grid


class Assembling(Protocol):
    def facet_array(self) -> np.ndarray: ...

    def numbering(self) -> Numbering: ...

    def terms(self, unknowns: TwoTerms, residual: np.ndarray) -> Iterator[Term]: ...


class Solvable(Protocol):
    """The values on the facets, with their equations."""

    comm: Comm
    unknowns: TwoTerms

    @property
    def equations(self) -> Assembling: ...

    def recover(self) -> tuple[np.ndarray, float]: ...


class Solver:
    """Construction assembles the system. All methods are collective."""

    def __init__(self, state: Solvable, structure: Structure, petsc_options: Mapping[str, Any]) -> None:
        equations, self._state, self._options, self._structure = state.equations, state, petsc_options, structure
        self.residual = equations.facet_array()  # this rank's share, at the state's unknowns
        terms, numbering = equations.terms(state.unknowns, self.residual), equations.numbering()
        is_ours = not _chooses_its_own(petsc_options)
        self._tiles = structure.tiles if is_ours else None
        if structure.follows_pixels and is_ours:
            require_room_for_pixels(state.comm, numbering.global_count)
        self.system = System(terms, numbering, structure.tie_breaks, petsc_options)

    def opened(self, request: Request, report: Mapping[str, Any]) -> Krylov:
        """A context. Its preconditioner is built at the first solve, and serves all."""
        system = self.system
        defaults = solver_defaults(
            report["cells"],
            report["cut_cells"],
            system.kept.modes,
            has_pixels=self._structure.has_pixels,
            has_tiles=self._tiles is not None,
            is_roomy=lambda: has_room(self._state.comm, USUAL_BYTES_PER_UNKNOWN * report["unknowns"]),
        )
        settings = Settings(request.rtol, request.max_iterations, defaults, self._options, self._tiles)
        return Krylov(system.matrix, system.kept, settings)

    def turn_to(self, state: Solvable) -> None:
        """Another state of the same equations."""
        self._state, self.residual = state, state.recover()[0]

    def solve(self, krylov: Krylov, report: dict[str, Any], recovering: Recovering) -> list[str]:
        """Solves the state, and adds `solver` to the report. Returns warnings."""

        def evaluate() -> tuple[np.ndarray, float]:
            with recovering():
                self.residual, imbalance = self._state.recover()
            return self.residual, imbalance

        krylov.start_afresh()
        try:
            warnings = refine(self.system, krylov, self._state.unknowns, self.residual, evaluate)
        except ConvergenceError as error:
            raise ConvergenceError(str(error), report | error.report) from None
        report["solver"] = krylov.summary()
        return warnings

    def run(self, request: Request, report: dict[str, Any], recovering: Recovering) -> list[str]:
        """`solve`, where there is only one state."""
        with self.opened(request, report) as krylov:
            return self.solve(krylov, report, recovering)
