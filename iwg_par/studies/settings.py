"""The arguments of a solve, checked."""

from __future__ import annotations

import math
import numbers
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from iwg_par.adaptivity.target import Target
from iwg_par.element.scheme import SCHEMES, Scheme
from iwg_par.errors import InputError, choice
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.model import Problem
from iwg_par.results.probing import as_points

DEFAULT_MAX_ITERATIONS = 2000
_DEFAULT_RTOL = {1: 1e-10, 2: 1e-12, 3: 1e-13, 4: 1e-13}  # by order: below the error on any mesh that is worth making
_HIGHEST_ORDERS = {2: 4, 3: 3}  # by dimension
_SCAN_RTOL = 1e-7  # the fluxes then still have about six digits


class Settings:
    """Construction checks them, and compiles the problem."""

    scheme: Scheme
    rtol: float
    max_iterations: int
    probes: np.ndarray

    def __init__(
        self,
        problem: Problem,
        dimension: int,
        scheme: str = "split",
        order: int | None = None,
        rtol: float | None = None,
        max_iterations: int = DEFAULT_MAX_ITERATIONS,
        probes: ArrayLike = (),
        tolerance: float | None = None,
        max_solves: int | None = None,
        max_unknowns: int | None = None,
    ) -> None:
        self.problem = CompiledProblem(problem, dimension).at_start()
        self.target = Target.checked(tolerance, max_solves, max_unknowns)
        self.warnings: list[str] = []
        self.given_order = order
        self._given_rtol = rtol
        order = 1 if order is None else order
        if isinstance(order, bool) or not isinstance(order, numbers.Real) or order not in _DEFAULT_RTOL:
            raise InputError(f"method.order must be 1, 2, 3 or 4, not {order!r}")
        self.scheme = replace(SCHEMES[choice(scheme, SCHEMES, "scheme")], order=int(order))
        if dimension == 3 and (self.scheme.is_published or order > _HIGHEST_ORDERS[3]):
            what = "the published scheme" if self.scheme.is_published else f"order {self.scheme.order}"
            raise InputError(f"{what} exists only in 2D; 3D has the scheme 'split' at the orders 1 to 3")
        if self.scheme.is_published and self.target:
            self.scheme = replace(SCHEMES["split"], order=int(order))
            self.warnings.append("the published scheme has no error bars, so the tolerance takes the scheme 'split'")
        if self.scheme.is_published:
            self.problem.refuse_beyond_the_paper(self.scheme.order)
        self.rtol = _DEFAULT_RTOL[self.scheme.order] if rtol is None else rtol
        if not (isinstance(self.rtol, numbers.Real) and 0 < self.rtol < 1):
            raise InputError(f"solver.rtol must lie between 0 and 1, not {rtol}")
        if not (isinstance(max_iterations, numbers.Real) and 1 <= max_iterations < 2**31 and max_iterations % 1 == 0):
            raise InputError(f"solver.max_iterations must be a whole number of at least 1, not {max_iterations}")
        self.max_iterations = int(max_iterations)
        self.probes = as_points(probes, "output.probes", dimension).reshape(-1, dimension)

    @property
    def has_higher_order(self) -> bool:
        return not self.scheme.is_published and self.scheme.order < _HIGHEST_ORDERS[self.problem.dimension]

    def choose_order(self, order: int) -> None:
        """For a tolerance, unless the user has chosen."""
        assert self.target
        if self.given_order is None:
            self.scheme = replace(self.scheme, order=order)
        if self._given_rtol is None:
            usual = _DEFAULT_RTOL[self.scheme.order] if self.scheme.order > 1 else self.rtol
            self.rtol = min(usual, 1e-3 * self.target.aim)

    def tables(self) -> dict[str, Any]:
        """As in a problem file."""
        return {
            "method": {"scheme": self.scheme.name, "order": self.scheme.order}
            | (asdict(self.target) if self.target else {}),
            "solver": {"rtol": self.rtol, "max_iterations": self.max_iterations},
            "output": {"probes": self.probes.tolist()},
        }

    def refuse_tolerance(self) -> None:
        """The error bars are those of a steady, linear problem without a reaction."""
        problem = self.problem
        causes = {
            "[time]": problem.schedule,
            "data that depend on u": problem.is_nonlinear,
            "a reaction": problem.has_mass,
        }
        for cause in (cause for cause, holds in causes.items() if holds and self.target):
            advice = "; time.tolerance governs the steps" * bool(problem.schedule)
            raise InputError(f"a tolerance with {cause} is not built; `converge` tells how many digits hold{advice}")

    def loosen_for_scan(self) -> None:
        """An effective value's error is the square of the solver's, so a 3D scan needs fewer digits of u."""
        conductors = [node.constant for one in self.problem.materials if not one.is_void for node in one.diagonal]
        if self.problem.dimension == 3 and self.problem.scans and (betas := [b for b in conductors if b and b > 0]):
            contrast = max(betas) / min(betas) if len(betas) == len(conductors) else math.inf
            self.rtol = max(self.rtol, _SCAN_RTOL / math.sqrt(contrast))
