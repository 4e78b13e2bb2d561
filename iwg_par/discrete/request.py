"""The arguments of a solve, checked."""

from __future__ import annotations

import math
import numbers
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from iwg_par.element.interface import SCHEMES, Scheme
from iwg_par.errors import InputError, choice
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.model import Problem

DEFAULT_MAX_ITERATIONS = 2000
_DEFAULT_RTOL = {1: 1e-10, 2: 1e-12, 3: 1e-13, 4: 1e-13}  # by order: below the error on any mesh that is worth making
_SCAN_RTOL = 1e-7  # the fluxes then still have about six digits


def as_points(points: ArrayLike, place: str, dimension: int = 2) -> np.ndarray:
    try:
        rows = np.asarray(points, dtype=float)
    except (TypeError, ValueError):
        rows = np.array(np.nan)
    if rows.size == 0:
        return np.zeros((0, dimension))
    if rows.shape[-1:] != (dimension,) or not np.isfinite(rows).all():
        form = "pairs [x, y]" if dimension == 2 else "points [x, y, z]"
        raise InputError(f"{place} must be finite {form}, with decimal points, not {str(points)[:80]}")
    return rows


class Request:
    scheme: Scheme
    rtol: float
    max_iterations: int
    probes: np.ndarray

    def __init__(
        self,
        problem: Problem,
        dimension: int,
        scheme: str = "split",
        order: int = 1,
        rtol: float | None = None,
        max_iterations: int = DEFAULT_MAX_ITERATIONS,
        probes: ArrayLike = (),
    ) -> None:
        self.problem = CompiledProblem(problem, dimension)
        if isinstance(order, bool) or not isinstance(order, numbers.Real) or order not in _DEFAULT_RTOL:
            raise InputError(f"method.order must be 1, 2, 3 or 4, not {order!r}")
        self.scheme = replace(SCHEMES[choice(scheme, SCHEMES, "scheme")], order=int(order))
        if dimension == 3 and (self.scheme.is_published or order > 1):
            what = "the published scheme" if self.scheme.is_published else f"order {self.scheme.order}"
            raise InputError(f"{what} exists only in 2D; 3D has the scheme 'split' at order 1")
        if self.scheme.is_published:
            self.problem.refuse_beyond_the_paper(self.scheme.order)
        self.rtol = _DEFAULT_RTOL[self.scheme.order] if rtol is None else rtol
        if not (isinstance(self.rtol, numbers.Real) and 0 < self.rtol < 1):
            raise InputError(f"solver.rtol must lie between 0 and 1, not {rtol}")
        if not (isinstance(max_iterations, numbers.Real) and 1 <= max_iterations < 2**31 and max_iterations % 1 == 0):
            raise InputError(f"solver.max_iterations must be a whole number of at least 1, not {max_iterations}")
        self.max_iterations = int(max_iterations)
        self.probes = as_points(probes, "output.probes", dimension).reshape(-1, dimension)

    def loosen_for_scan(self) -> None:
        """An effective value's error is the square of the solver's, so a 3D scan needs fewer digits of u."""
        conductors = [node.constant for one in self.problem.materials if not one.is_void for node in one.diagonal]
        if self.problem.dimension == 3 and self.problem.scans and (betas := [b for b in conductors if b and b > 0]):
            contrast = max(betas) / min(betas) if len(betas) == len(conductors) else math.inf
            self.rtol = max(self.rtol, _SCAN_RTOL / math.sqrt(contrast))
