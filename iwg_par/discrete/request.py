"""The arguments of a solve, checked."""

from __future__ import annotations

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


def as_points(points: ArrayLike, place: str) -> np.ndarray:
    try:
        pairs = np.asarray(points, dtype=float)
    except (TypeError, ValueError):
        pairs = np.array(np.nan)
    if pairs.size == 0:
        return np.zeros((0, 2))
    if pairs.shape[-1:] != (2,) or not np.isfinite(pairs).all():
        raise InputError(f"{place} must be finite pairs [x, y], with decimal points, not {str(points)[:80]}")
    return pairs


class Request:
    scheme: Scheme
    rtol: float
    max_iterations: int
    probes: np.ndarray

    def __init__(
        self,
        problem: Problem,
        scheme: str = "split",
        order: int = 1,
        rtol: float | None = None,
        max_iterations: int = DEFAULT_MAX_ITERATIONS,
        probes: ArrayLike = (),
    ) -> None:
        self.problem = CompiledProblem(problem)
        if isinstance(order, bool) or not isinstance(order, numbers.Real) or order not in _DEFAULT_RTOL:
            raise InputError(f"method.order must be 1, 2, 3 or 4, not {order!r}")
        self.scheme = replace(SCHEMES[choice(scheme, SCHEMES, "scheme")], order=int(order))
        if self.scheme.is_published:
            self.problem.refuse_beyond_the_paper(self.scheme.order)
        self.rtol = _DEFAULT_RTOL[self.scheme.order] if rtol is None else rtol
        if not (isinstance(self.rtol, numbers.Real) and 0 < self.rtol < 1):
            raise InputError(f"solver.rtol must lie between 0 and 1, not {rtol}")
        if not (isinstance(max_iterations, numbers.Real) and 1 <= max_iterations < 2**31 and max_iterations % 1 == 0):
            raise InputError(f"solver.max_iterations must be a whole number of at least 1, not {max_iterations}")
        self.max_iterations = int(max_iterations)
        self.probes = as_points(probes, "output.probes").reshape(-1, 2)
