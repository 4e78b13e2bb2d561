"""Check array arguments, and work through long arrays in pieces."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from iwg_par.errors import InputError

BLOCK = 8192  # points at a time, so that temporaries stay in the cache
_BATCH = 1 << 16


def refuse_path(values: object, shape: object) -> None:
    """For the constructor of a shape that has `read`."""
    if isinstance(values, str | os.PathLike):
        name = type(shape).__name__
        raise InputError(f"{name}(...) takes an array; for a file, write {name}.read({os.fspath(values)!r})")


def real_array(values: object, expected: str) -> np.ndarray:
    """A copy as floats. `expected` is the message for anything else."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "iufO":
            return array.astype(float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(expected)


def in_blocks(
    function: Callable[[np.ndarray, np.ndarray], np.ndarray], x: ArrayLike, y: ArrayLike, block: int = BLOCK
) -> np.ndarray:
    """Apply a function of flat, non-empty coordinate arrays to points of any shape."""
    xs, ys = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    if xs.shape != ys.shape:
        xs, ys = np.broadcast_arrays(xs, ys)
    shape = xs.shape
    xs, ys = xs.ravel(), ys.ravel()
    result = np.empty(xs.size)
    for start in range(0, xs.size, block):
        part = slice(start, start + block)
        result[part] = function(xs[part], ys[part])
    return result.reshape(shape)


def batches(counts: np.ndarray) -> Iterator[np.ndarray]:
    """The indices of consecutive rows, in groups that have a bounded number of entries beyond their first row."""
    yield from np.split(np.arange(len(counts)), np.flatnonzero(np.diff(np.cumsum(counts) // _BATCH)) + 1)


def first_of_run(values: np.ndarray) -> np.ndarray:
    """Where each run of equal values starts, as a mask."""
    mask = np.ones(len(values), dtype=bool)
    mask[1:] = values[1:] != values[:-1]
    return mask


def smallest_of_run(keys: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each run of equal keys, the index of its smallest value."""
    starts = first_of_run(keys)
    smallest = np.minimum.reduceat(values, np.flatnonzero(starts))
    ties = np.flatnonzero(values == smallest[np.cumsum(starts) - 1])
    return ties[first_of_run(keys[ties])]


def distinct_rows(table: np.ndarray) -> np.ndarray:
    """The first of each, in the order of `np.unique(table, axis=0)`, which takes several times as long."""
    order = np.argsort(table[:, 0], kind="stable")
    is_repeat = ~first_of_run(table[order, 0])
    tied = np.flatnonzero(is_repeat | np.append(is_repeat[1:], False))
    order[tied] = order[tied[np.lexsort(table[order[tied]].T[::-1])]]
    is_new = np.ones(len(table), dtype=bool)
    is_new[1:] = np.diff(table.take(order, axis=0), axis=0).any(axis=1)
    return order[is_new]
