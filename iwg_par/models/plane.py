"""A problem on a polygon mesh."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from iwg_par.arrays.ragged import best_of_each
from iwg_par.discrete.building import equations_of
from iwg_par.discrete.cutting import cut
from iwg_par.discrete.drives import connects_around, connects_ends, hold_ends, raise_seam
from iwg_par.discrete.floating import Floating
from iwg_par.discrete.hidden_jumps import jump_warnings
from iwg_par.discrete.limits import limit_thin_pieces
from iwg_par.discrete.meshing import meshed
from iwg_par.discrete.request import Request
from iwg_par.discrete.selection import BoundaryEdges, Selection
from iwg_par.discrete.solving import Structure
from iwg_par.discrete.state import State
from iwg_par.linear.numbering import Numbering
from iwg_par.mesh.public import Mesh
from iwg_par.output.plane import SolvedPlane
from iwg_par.parallel.collective import Comm
from iwg_par.problem.model import Problem
from iwg_par.results.estimate import Estimate
from iwg_par.results.norms import error_norms
from iwg_par.results.probing import sample
from iwg_par.results.report import sizes
from iwg_par.results.totals import totals


class Plane:
    """Follows the protocol `Model`."""

    def __init__(self, mesh: Mesh, problem: Problem, request: Request, comm: Comm) -> None:
        self.mesh, self._request = meshed(mesh, problem, request, comm), request
        self._edges, self._problem = BoundaryEdges(self.mesh), request.problem

    def select(self, ends_along: int | None = None) -> None:
        if ends_along is not None:
            hold_ends(self._problem, ends_along, self.mesh.periodic, self._edges.counts)
        self._selection = Selection(self._edges, self._problem)

    def cut(self) -> None:
        self._cut = cut(self.mesh, self._problem, self._request.scheme, self._selection.divisions)

    def assemble(self) -> list[str]:
        for name in ("_floating", "_state"):
            vars(self).pop(name, None)  # before the next are built
        self._floating = Floating(equations_of(self._cut, self._selection, self._problem, self._request.scheme))
        warnings = self._selection.warnings + self._problem.warnings
        return warnings + jump_warnings(self._floating.equations) + self._floating.balance()

    @cached_property
    def _connects_around(self) -> np.ndarray:
        return connects_around(self._cut, self._problem)

    def start(self, axis: int | None = None) -> tuple[State, bool]:
        self._state = state = State(self._floating.equations)
        if axis is None or axis not in self.mesh.periodic:
            return state, axis is None or connects_ends(state, self._floating)
        raise_seam(state, axis)
        return state, bool(self._connects_around[axis])

    def structure(self) -> Structure:
        cut = self._floating.equations.cut
        is_grid = cut.follows_pixels and self._request.scheme.order == 1
        return Structure(
            bool(self._problem.scans), cut.elimination_order, cut.follows_pixels, cut.tiles if is_grid else None
        )

    def sizes(self, numbering: Numbering) -> dict[str, Any]:
        cut = self._floating.equations.cut
        return sizes(self.mesh, cut.counts(), cut.cut_off_parts, numbering)

    def recover(self, report: dict[str, Any]) -> tuple[SolvedPlane, list[str]]:
        state = self._state
        self._floating.remove_means(state)
        limit_thin_pieces(state)
        sums, breaches = totals(state, self._selection)
        estimate = Estimate(state, self._request.rtol)
        report |= sums | {"probes": sample(state, self._request.probes)[0].tolist(), "error_estimate": estimate.entry}
        report["missing_sides"] = [name for name, count in self._edges.counts.items() if not count]
        return SolvedPlane(state, estimate), estimate.warnings + breaches

    def error_norms(self) -> dict[str, float]:
        return error_norms(self._state)

    def unresolved_points(self) -> np.ndarray:
        points = self._cut.unresolved_points
        return points[best_of_each(self._cut.unresolved_cells, points[:, 0])]
