"""What a run with a tolerance aims at, and what it may spend."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any

from iwg_par.errors import InputError

LEAST_BAR = 1e-9  # relative: what rounding and the cutter's arcs may leave
_MOST_SOLVES = 12
_MOST_UNKNOWNS = 2_000_000
_FIRST_UNKNOWNS = 16_000  # of the first solve, at a tolerance of 1e-4


def _count(value: Any, default: int, key: str) -> int:
    if value is None:
        return default
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 1 <= float(value) < 1e15 or value % 1:
        raise InputError(f"method.{key} must be a whole number of at least 1, not {value!r}")
    return int(float(value))


@dataclass(frozen=True)
class Target:
    tolerance: float
    max_solves: int
    max_unknowns: int

    @classmethod
    def checked(cls, tolerance: Any, max_solves: Any, max_unknowns: Any) -> Target | None:
        if tolerance is None:
            for key, value in {"max_solves": max_solves, "max_unknowns": max_unknowns}.items():
                if value is not None:
                    raise InputError(f"method.{key} limits a run with a tolerance, but no tolerance is given")
            return None
        if not (isinstance(tolerance, numbers.Real) and 0 < float(tolerance) < 1):
            raise InputError(
                f"method.tolerance is relative, and must lie between 0 and 1, such as 1e-4, not {tolerance!r}"
            )
        budget = _count(max_solves, _MOST_SOLVES, "max_solves"), _count(max_unknowns, _MOST_UNKNOWNS, "max_unknowns")
        return cls(float(tolerance), *budget)

    @property
    def aim(self) -> float:
        """The tolerance, unless rounding forbids that."""
        return max(self.tolerance, LEAST_BAR)

    def order_for(self, facets: int, highest: int) -> int:
        """The highest order serves best from a coarse start. A fine mesh, as of an image, would be wasted on it."""
        affordable = int(_FIRST_UNKNOWNS * (1e-4 / self.tolerance) ** (1 / 3)) // max(facets, 1)
        least = 2 + (self.tolerance < 1e-4) + (self.tolerance < 1e-5)
        return min(max(affordable, least), highest)
