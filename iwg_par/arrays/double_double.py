"""Numbers as sums of two floats, so that a small difference of large ones keeps its digits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.zeros import unwritten_zeros

_AT_A_TIME = 1 << 15


@dataclass
class DoubleDouble:
    values: np.ndarray
    remainders: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> DoubleDouble:
        return cls(values, unwritten_zeros(values.shape))

    def add(self, change: np.ndarray) -> None:
        """In place, and in parts, since whole temporaries would set a large solve's peak of memory."""
        for start in range(0, len(change), _AT_A_TIME):
            rows = slice(start, start + _AT_A_TIME)
            values = self.values[rows]
            step = change[rows] + self.remainders[rows]
            total = values + step
            taken = total - values
            self.remainders[rows] = (values - (total - taken)) + (step - taken)  # Knuth's two-sum
            self.values[rows] = total

    def differences(self, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The numbers in `rows` less those in `others`, as plain floats."""
        large = self.values.take(rows, axis=0) - self.values.take(others, axis=0)
        return large + (self.remainders.take(rows, axis=0) - self.remainders.take(others, axis=0))
