"""Points inside whatever a zero set encloses within a box. Each inclusion and each hole holds an extremum."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.points import lattice
from iwg_par.geometry.material_map import Function, finite
from iwg_par.geometry.surfaces import Bounds, Implicit

_LEVELS = 24  # each halves the step: down to 1e-7 of the box
_MOST_BOXES = 32  # that are followed within each given one
_GRID = np.arange(-1, 8) / 6  # over the box, and one step beyond
_ZOOM = np.linspace(-1, 1, 5)
_CHUNK = 2000


def _most_promising(rows: np.ndarray, scores: np.ndarray) -> np.ndarray:
    order = np.lexsort((scores, rows))
    return order[np.arange(len(rows)) - np.searchsorted(rows[order], rows[order]) < _MOST_BOXES]


def _by_bounds(function: Function, bounds: Bounds, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Halve the boxes that may hold both a zero and an extremum, until they lie on one side of the zero set."""
    rows, size, quarters = np.arange(len(low)), high - low, lattice(np.arange(2), low.shape[1])
    usual = np.sign(finite(function(low)))
    found_rows, found_points = [rows[:0]], [low[:0]]
    for _ in range(_LEVELS):
        least, most = bounds(low, low + size)
        spans_zero = (least <= 0) & (most >= 0)
        is_critical = spans_zero[1:].all(axis=0) & (most[1:] > least[1:]).any(axis=0)
        is_witness = is_critical & ~spans_zero[0]
        found_rows.append(rows[is_witness])
        found_points.append((low + size / 2)[is_witness])
        going = np.flatnonzero(is_critical & spans_zero[0])
        if not len(going):
            break
        going = going[_most_promising(rows[going], usual[rows[going]] * finite(function((low + size / 2)[going])))]
        rows, size = np.repeat(rows[going], len(quarters)), np.repeat(size[going] / 2, len(quarters), axis=0)
        low = np.repeat(low[going], len(quarters), axis=0) + size * np.tile(quarters, (len(going), 1))
    rows, points = np.concatenate(found_rows), np.concatenate(found_points)
    kept = _most_promising(rows, usual[rows] * finite(function(points)))
    return rows[kept], points[kept]


def _by_samples(function: Function, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Zoom in on each extremum of a grid of samples while it could still change sign."""
    dimension, count = low.shape[1], len(_GRID)
    grid = (low[:, None] + (high - low)[:, None] * lattice(_GRID, dimension)).reshape(
        -1, *[count] * dimension, dimension
    )
    values = finite(function(grid))
    around = [values[(..., *(slice(i, i + count - 2) for i in shift))] for shift in lattice(np.arange(3), dimension)]
    middle = len(around) // 2
    here, earlier, later = around[middle], np.array(around[:middle]), np.array(around[middle + 1 :])
    is_minimum = (here < earlier).all(axis=0) & (here <= later).all(axis=0)
    found = is_minimum | (here > earlier).all(axis=0) & (here >= later).all(axis=0)
    rows, sign = np.nonzero(found)[0], np.where(is_minimum[found], 1, -1)
    points = grid[(slice(None), *[slice(1, -1)] * dimension)][found]
    steps, active = (high - low)[rows] * (_GRID[1] - _GRID[0]), np.arange(len(rows))
    is_witness = np.zeros(len(rows), dtype=bool)
    for level in range(_LEVELS):
        if not len(active):
            break
        trial = points[active, None] + steps[active, None] / 2**level * lattice(_ZOOM, dimension)
        heights = sign[active, None] * finite(function(trial))
        points[active] = trial[np.arange(len(active)), heights.argmin(axis=1)]
        lowest = heights.min(axis=1)
        is_witness[active] = lowest < 0
        active = active[(lowest >= 0) & (lowest <= heights.max(axis=1) - lowest)]
    return rows[is_witness], points[is_witness]


def witnesses(surface: Implicit, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows of the boxes, and points. Needless ones do no harm."""
    if surface.bounds:
        return _by_bounds(surface.function, surface.bounds, low, high)
    found_rows, found_points = [np.zeros(0, dtype=int)], [low[:0]]
    for start in range(0, len(low), _CHUNK):
        rows, points = _by_samples(surface.function, low[start : start + _CHUNK], high[start : start + _CHUNK])
        found_rows.append(start + rows)
        found_points.append(points)
    return np.concatenate(found_rows), np.concatenate(found_points)
