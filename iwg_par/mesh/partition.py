"""Compact partitions: blocks of a grid, and ranges of a Hilbert curve."""

from __future__ import annotations

import numpy as np

from iwg_par.parallel.collective import Comm, reduced

_BITS = 26  # a side of the curve's square; keys stay exact as floats


def grid_block(nx: int, ny: int, rank: int, size: int) -> tuple[int, int, int, int]:
    """This rank's columns [i0, i1) and rows [j0, j1), by recursive bisection. It may be empty."""
    i0, i1, j0, j1 = 0, nx, 0, ny
    while size > 1:
        lower = size // 2
        if i1 - i0 > j1 - j0:
            middle = i0 + round((i1 - i0) * lower / size)
            i0, i1 = (i0, middle) if rank < lower else (middle, i1)
        else:
            middle = j0 + round((j1 - j0) * lower / size)
            j0, j1 = (j0, middle) if rank < lower else (middle, j1)
        rank, size = (rank, lower) if rank < lower else (rank - lower, size - lower)
    return i0, i1, j0, j1


def hilbert_keys(points: np.ndarray, box: np.ndarray) -> np.ndarray:
    """The distance along a Hilbert curve through the square around `box`."""
    side = np.int32((1 << _BITS) - 1)
    x, y = np.clip((points - box[0]) / (box[1] - box[0]).max() * side, 0, side).astype(np.int32).T.copy()
    keys = np.zeros(len(points), dtype=np.int64)
    for level in reversed(range(_BITS)):
        right, up = (x >> level) & 1, (y >> level) & 1
        keys <<= 2
        keys |= (3 * right) ^ up
        mirror = -(right & (1 - up)) & side
        swap = (x ^ y) & (up - 1)
        x ^= mirror ^ swap
        y ^= mirror ^ swap
    return keys


def ranks_by_key(comm: Comm, keys: np.ndarray) -> np.ndarray:
    """Collective. Split all ranks' keys into equal ranges, by bisection: no rank sees another's keys."""
    ordered = np.sort(keys)
    wanted = comm.allreduce(len(keys)) * np.arange(1, comm.size) // comm.size
    splitters = np.zeros(comm.size - 1, dtype=np.int64)
    for bit in reversed(range(2 * _BITS if comm.size > 1 else 0)):
        trial = splitters | (1 << bit)
        splitters = np.where(reduced(comm, np.searchsorted(ordered, trial)) <= wanted, trial, splitters)
    return np.searchsorted(splitters, keys, side="right")
