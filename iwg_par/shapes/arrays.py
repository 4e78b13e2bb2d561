"""The arrays that a shape is made from or called with."""

from __future__ import annotations

import os
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from iwg_par.errors import InputError

BLOCK = 8192  # points at a time, so that temporaries stay in the cache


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
