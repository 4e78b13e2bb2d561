"""A part of a grid of pixels, and its way to the values around it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np


class Tile:
    """The pixels from `low` to `high` of `counts`. Here they are all; a subclass shares them among ranks.

    Beyond its sides, the grid is mirrored or, along a periodic axis, continues from its opposite side.
    """

    def __init__(self, counts: Sequence[int], is_periodic: Sequence[bool]) -> None:
        self.counts, self.is_periodic = np.array(counts), is_periodic
        self.low, self.high = np.zeros_like(self.counts), self.counts

    def total(self, value: Any) -> Any:
        """The sum over all tiles."""
        return value

    def guarded(self) -> AbstractContextManager[None]:
        """For work that may fail on some tiles only."""
        return nullcontext()

    def _taken(self, values: np.ndarray, indices: list[np.ndarray]) -> np.ndarray:
        values = values[(..., *(slice(along.min(), along.max() + 1) for along in indices))]
        for axis, along in enumerate(indices, start=-len(indices)):
            values = values.take(along - along.min(), axis)
        return values

    def between(self, values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """From each tile's values, whose last axes are the grid's, to those of any range of pixels."""
        indices = []
        for start, stop, count, wraps in zip(low, high, self.counts, self.is_periodic, strict=True):
            along = np.arange(start, stop) % (count if wraps else 2 * count)
            indices.append(np.minimum(along, 2 * count - 1 - along))
        return self._taken(values, indices)

    def padded(self, values: np.ndarray, width: int) -> np.ndarray:
        return self.between(values, self.low - width, self.high + width)
