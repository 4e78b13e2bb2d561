"""A long array that seldom changes from one entry to the next, such as the clusters of a scan's voxels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.ragged import index_type

_AT_A_TIME = 1 << 18


@dataclass
class Runs:
    starts: np.ndarray  # of each run of equal values, and then the length of the array
    values: np.ndarray

    @classmethod
    def of(cls, array: np.ndarray) -> Runs:
        is_start = np.ones(len(array) + 1, dtype=bool)
        np.not_equal(array[1:], array[:-1], out=is_start[1:-1])
        starts = np.flatnonzero(is_start)
        return cls(starts.astype(index_type(len(is_start))), array.take(starts[:-1]))

    def extended(self, more: np.ndarray) -> Runs:
        if not len(more):
            return self
        starts = np.append(self.starts, self.starts[-1] + 1 + np.arange(len(more)))
        return Runs(
            starts.astype(index_type(int(starts[-1]) + 1)), np.append(self.values, more).astype(self.values.dtype)
        )

    def __getitem__(self, places: np.ndarray) -> np.ndarray:
        found = np.empty(places.size, dtype=self.values.dtype)
        flat = places.ravel()
        for start in range(0, places.size, _AT_A_TIME):
            own = flat[start : start + _AT_A_TIME].astype(self.starts.dtype, copy=False)
            found[start : start + _AT_A_TIME] = self.values[np.searchsorted(self.starts[:-1], own, "right") - 1]
        return found.reshape(places.shape)

    def mapped(self, table: np.ndarray) -> np.ndarray:
        """The whole array, with the table's entry for each value."""
        values = table[self.values]
        if values.dtype != bool:
            return np.repeat(values, np.diff(self.starts))
        changes = np.zeros(self.starts[-1], dtype=bool)  # three times as quick
        changes[self.starts[:-1][: len(changes)]] = (values ^ np.append(False, values[:-1]))[: len(changes)]
        return np.logical_xor.accumulate(changes, out=changes)
