"""The first coarse level on a grid: unknowns that lie in one small tile and are strongly coupled become one.

GAMG's own first level takes several copies of the matrix. This one takes none, and leaves it a far smaller problem.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from iwg_par.arrays.graphs import component_labels
from iwg_par.arrays.ragged import best_of_each

_STRONG = 0.12  # of the greater of the two diagonal entries; a cube's six neighbours have 0.17 each
_FOLLOWED = 0.3  # of that, and of a row's own diagonal entry: the least coupling that a lone row follows
_AT_A_TIME = 1 << 15


@dataclass
class Tiles:
    """Each unknown's cell in a grid, with its indices' bits interleaved. Dropping d bits doubles a tile's width."""

    codes: np.ndarray
    dimension: int

    @classmethod
    def along(cls, count: int, axis: int, dimension: int) -> np.ndarray:
        """What each of `count` indices along an axis adds to a code."""
        indices, bits = np.arange(count)[:, None], np.arange(63 // dimension)
        return ((indices >> bits & 1) << dimension * bits + axis).sum(axis=1)


def aggregates_of(matrix: Any, tiles: np.ndarray) -> np.ndarray:
    """A number from 0 for each of this rank's rows. A row with no strong coupling follows its strongest one."""
    (starts, columns, entries), count = matrix.getValuesCSR(), len(tiles)
    first, found = matrix.getOwnershipRange()[0], [np.zeros((2, 0), dtype=columns.dtype)]
    vector = matrix.getDiagonal()
    least, _ = _STRONG * vector.array_r, vector.destroy()
    for low in range(0, count, _AT_A_TIME):
        high = min(low + _AT_A_TIME, count)
        span = slice(starts[low], starts[high])
        one, other = np.repeat(np.arange(low, high), np.diff(starts[low : high + 1])), columns[span] - np.intp(first)
        sizes = np.where((other >= 0) & (other < count) & (one != other), -entries[span], 0)
        matters = np.flatnonzero(sizes >= _FOLLOWED * least.take(one))
        one, other, sizes = one[matters], other[matters], sizes[matters]
        is_strong = (sizes >= np.maximum(least.take(one), least.take(other))) & (tiles.take(one) == tiles.take(other))
        lone = np.flatnonzero((np.bincount(one[is_strong] - low, minlength=high - low) == 0)[one - low])
        is_strong &= one < other
        is_strong[lone[best_of_each(one[lone], -sizes[lone])]] = True
        found.append(np.array([one[is_strong], other[is_strong]], dtype=columns.dtype))
    del starts, columns, entries
    return component_labels(count, *np.concatenate(found, axis=1))
