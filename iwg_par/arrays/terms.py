"""The three shapes in which terms of a sparse symmetric matrix are handed to the assembly."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Diagonal(NamedTuple):
    """What the diagonal gains. Rows may repeat."""

    rows: np.ndarray
    entries: np.ndarray


class Couplings(NamedTuple):
    """Entries off the diagonal, each pair listed once."""

    rows: np.ndarray
    columns: np.ndarray
    entries: np.ndarray


@dataclass
class Blocks:
    """Dense symmetric matrices, of which the diagonal does not count. PETSc takes them whole, not entry by entry."""

    rows: np.ndarray  # (blocks, n); -1 for one that is left out
    matrices: np.ndarray  # (blocks, n, n)

    def couplings(self) -> Couplings:
        i, j = np.triu_indices(self.rows.shape[1], 1)
        kept = (self.rows[:, i] | self.rows[:, j]) >= 0
        return Couplings(self.rows[:, i][kept], self.rows[:, j][kept], self.matrices[:, i, j][kept])


Term = Diagonal | Couplings | Blocks
