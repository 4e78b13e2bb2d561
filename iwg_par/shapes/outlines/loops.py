"""Check closed polygons, and store them end to end."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from iwg_par.arrays.ragged import following, offsets_of, row_of_entry, row_sums
from iwg_par.errors import InputError
from iwg_par.shapes.arrays import real_array

SAME_POINT = 3e-14  # relative to the largest coordinate; spreadsheets keep 15 digits
_EXPECTED = "an outline must be a loop of points [[x, y], ...] or a list of such loops"


@dataclass(frozen=True)
class Loops:
    """Side k runs from `points[k]` to `points[following[k]]` and belongs to loop `owner[k]`.

    A loop can be a hole only in loops of its own `group`. It still is one if the share `overhang` of it sticks out.
    """

    points: np.ndarray
    following: np.ndarray
    owner: np.ndarray
    group: np.ndarray
    overhang: float
    tolerance: float
    name: Callable[[int], str]


def position(point: np.ndarray) -> str:
    return f"({point[0]:.10g}, {point[1]:.10g})"


def _as_arrays(loops: Any, name: Callable[[int], str]) -> list[np.ndarray]:
    try:
        loops = list(np.asarray(loops) if hasattr(loops, "__array__") else loops)
        if len(loops[0]) and np.ndim(loops[0][0]) == 0:
            loops = [loops]
    except (TypeError, ValueError, LookupError):
        raise InputError(_EXPECTED) from None
    arrays = [real_array(loop, f"{name(k)} is not a list of points: {_EXPECTED}") for k, loop in enumerate(loops)]
    for k, array in enumerate(arrays):
        if array.ndim != 2 or array.shape[1] != 2 or not len(array):
            raise InputError(f"{name(k)} has shape {array.shape}: {_EXPECTED}")
    return arrays


def checked_loops(loops: Any, name: Callable[[int], str], groups: Sequence[int] = (), overhang: float = 0.0) -> Loops:
    """Drop repeated points and refuse loops without an inside. Crossings are found later."""
    arrays = _as_arrays(loops, name)
    points, offsets = np.concatenate(arrays), offsets_of(np.array([len(array) for array in arrays]))
    owner = row_of_entry(offsets)
    if not np.isfinite(points).all():
        bad = np.argmin(np.isfinite(points).all(axis=1))
        raise InputError(
            f"{name(owner[bad])}: point {bad - offsets[owner[bad]] + 1} is {position(points[bad])}, which is not finite"
        )
    tolerance = SAME_POINT * float(np.abs(points).max())

    while True:
        after = following(offsets)
        length = np.hypot(*(points[after] - points).T)
        distinct = length > tolerance
        counts = np.bincount(owner[distinct], minlength=len(arrays))
        if counts.min() < 3:
            loop = int(np.argmax(counts < 3))
            raise InputError(f"{name(loop)}, at {position(arrays[loop][0])}, has fewer than 3 distinct points")
        if distinct.all():
            break
        points, owner, offsets = points[distinct], owner[distinct], offsets_of(counts)

    x, y = (points - points[offsets[owner]]).T
    fan = x * y[after] - y * x[after]
    flat = row_sums(offsets, np.abs(fan)) <= tolerance * row_sums(offsets, length)
    if flat.any():
        loop = int(np.argmax(flat))
        raise InputError(f"{name(loop)}, at {position(arrays[loop][0])}, has zero area: its points lie on a line")
    group = np.unique(groups or [0] * len(arrays), return_inverse=True)[1]
    return Loops(points, after, owner, group, overhang, tolerance, name)
