"""Repeat shapes along the periodic axes of a box, so that what leaves one side enters at the other."""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from iwg_par.arrays.ragged import following, offsets_of, row_maxima, row_of_entry, take_rows
from iwg_par.arrays.sorting import distinct_rows
from iwg_par.errors import InputError
from iwg_par.shapes.balls.discs import Discs
from iwg_par.shapes.balls.spheres import Spheres
from iwg_par.shapes.outlines.loops import SAME_POINT
from iwg_par.shapes.outlines.outline import Outline
from iwg_par.shapes.solids.solid import Solid

_MOST_PERIODS = 10


def _copies(
    low: np.ndarray, high: np.ndarray, box: np.ndarray, axes: tuple[int, ...], margin: float
) -> tuple[np.ndarray, np.ndarray]:
    """Of items with these bounds: the item, and its shift, for each copy that comes within the margin of the box."""
    periods, is_periodic = box[1] - box[0], np.isin(np.arange(box.shape[1]), axes)
    if ((high - low > _MOST_PERIODS * periods) & is_periodic).any():
        raise InputError(f"a shape that wraps around a periodic mesh may be at most {_MOST_PERIODS} periods wide")
    margins = np.minimum(margin, periods / 2)  # the nearest copy is never further away
    first = np.where(is_periodic, np.ceil((box[0] - margins - high) / periods), 0)
    last = np.where(is_periodic, np.floor((box[1] + margins - low) / periods), 0)
    last = np.maximum(first, last)
    items, shifts = [], []
    for step in itertools.product(*(range(int(most) + 1) for most in (last - first).max(axis=0))):
        items.append(np.flatnonzero((first + step <= last).all(axis=1)))
        shifts.append((first[items[-1]] + step) * periods)
    return np.concatenate(items), np.concatenate(shifts)


def _wrapped_balls(table: np.ndarray, box: np.ndarray, axes: tuple[int, ...], margin: float) -> np.ndarray:
    """Of rows of a centre and a radius."""
    items, shifts = _copies(table[:, :-1] - table[:, -1:], table[:, :-1] + table[:, -1:], box, axes, margin)
    table = table[items]
    table[:, :-1] += shifts
    # A list may hold the copies already. Twins that differ by rounding would cut slivers.
    keys = np.round(table / (1e-11 * (box[1] - box[0]).max()) + 0.318)
    return table[distinct_rows(keys)]


def _wrapped_outline(outline: Outline, box: np.ndarray, axes: tuple[int, ...], margin: float) -> Outline:
    loops = outline._loops
    offsets = offsets_of(np.bincount(loops.owner))
    low, high = -row_maxima(offsets, -loops.points), row_maxima(offsets, loops.points)
    items, shifts = _copies(low, high, box, axes, margin)
    offsets, rows = take_rows(offsets, items)
    owner = row_of_entry(offsets)
    points = loops.points[rows] + shifts[owner]
    # A loop is a hole only in the loops that moved with it.
    group = np.unique(np.column_stack([loops.group[items], shifts + 0.0]), axis=0, return_inverse=True)[1].ravel()
    result = Outline.__new__(Outline)
    result.warnings = outline.warnings
    result._build(
        replace(
            loops,
            points=points,
            following=following(offsets),
            owner=owner,
            group=group,
            tolerance=max(loops.tolerance, SAME_POINT * float(np.abs(points).max())),
            name=lambda loop: loops.name(items[loop]),
        )
    )
    return result


def _wrapped_solid(solid: Solid, box: np.ndarray, axes: tuple[int, ...]) -> Solid:
    """Only the bodies that reach beyond the box are repeated."""
    faces = solid._faces
    order = np.argsort(faces.bodies, kind="stable")
    offsets, corners = offsets_of(np.bincount(faces.bodies)), faces.points[faces.triangles[order]]
    low, high = -row_maxima(offsets, -corners.min(axis=1)), row_maxima(offsets, corners.max(axis=1))
    items, shifts = _copies(low, high, box, axes, -2 * faces.rounding - 1e-12 * (box[1] - box[0]).max())
    if not shifts.any():
        return solid
    offsets, rows = take_rows(offsets, items)
    bodies = row_of_entry(offsets)
    keys, triangles = np.unique(bodies[:, None] << 32 | faces.triangles[order[rows]], return_inverse=True)
    return solid._with(faces.points[keys & 0xFFFFFFFF] + shifts[keys >> 32], triangles.reshape(-1, 3), bodies)


def wrapped(shape: Any, box: np.ndarray, axes: tuple[int, ...], margin: float) -> Any:
    """Anything but discs, spheres, solids and outlines stays as it is. Distances are right up to the margin."""
    if isinstance(shape, Discs):
        return Discs(_wrapped_balls(shape._circles.table, box, axes, margin))
    if isinstance(shape, Solid):
        return _wrapped_solid(shape, box, axes)
    if isinstance(shape, Spheres):
        return Spheres(_wrapped_balls(shape._table, box, axes, margin))
    return _wrapped_outline(shape, box, axes, margin) if isinstance(shape, Outline) else shape
