"""Piecewise linear functions of one argument, from tables of rows."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from iwg_par.errors import InputError
from iwg_par.shapes.tables.series import read_series


@dataclass(frozen=True, eq=False)
class PiecewiseLinear:
    """Constant beyond its ends. An argument that stands twice makes a jump. With no rows, it is a placeholder."""

    name: str
    knots: np.ndarray
    values: np.ndarray
    is_slope: bool = False  # then it stands for the derivative

    def __call__(self, argument: Any) -> Any:
        if not len(self.knots):
            return np.ones_like(argument)
        if not self.is_slope:
            return np.interp(argument, self.knots, self.values)
        slopes = np.diff(self.values) / np.where(np.diff(self.knots) > 0, np.diff(self.knots), np.inf)
        return np.pad(slopes, 1)[np.searchsorted(self.knots, argument, "right")]

    def bounds(self, low: Any, high: Any) -> tuple[Any, Any]:
        values = self(np.append(self.knots, -np.inf)) if self.is_slope else self.values
        is_within_a_row = np.searchsorted(self.knots, low, "left") == np.searchsorted(self.knots, high, "right")
        ends = self(low), self(high)
        return (
            np.where(is_within_a_row, np.minimum(*ends), values.min()),
            np.where(is_within_a_row, np.maximum(*ends), values.max()),
        )


def placeholder(name: str) -> PiecewiseLinear:
    return PiecewiseLinear(name, np.zeros(0), np.zeros(0))


def table_of(name: str, given: Any) -> PiecewiseLinear:
    """From rows [argument, value], which may rise or fall, or from the name of a file with two columns."""
    if isinstance(given, PiecewiseLinear):
        return given
    try:
        rows = read_series(Path(given)) if isinstance(given, str | os.PathLike) else np.array(given, dtype=float)
    except InputError as error:
        raise InputError(f"table '{name}': {error}") from None
    except (TypeError, ValueError):
        rows = np.zeros(0)
    if rows.ndim != 2 or rows.shape[1] != 2 or len(rows) < 2 or not np.isfinite(rows).all():
        raise InputError(f"table '{name}' needs at least two rows of two finite numbers, such as [[0, 10], [3600, 12]]")
    is_falling = rows[0, 0] > rows[-1, 0]
    steps = np.diff(rows[:, 0]) * (-1 if is_falling else 1)
    for row in np.flatnonzero(steps < 0):
        raise InputError(
            f"table '{name}': its first column must be in order, but {rows[row + 1, 0]:g} follows {rows[row, 0]:g} "
            f"in row {row + 2} of the numbers"
        )
    if not steps.any():
        raise InputError(f"table '{name}': its first column holds only {rows[0, 0]:g}")
    return PiecewiseLinear(name, *np.ascontiguousarray(rows[:: -1 if is_falling else 1].T))
