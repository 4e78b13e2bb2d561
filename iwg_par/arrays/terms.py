"""The shapes in which a sparse symmetric matrix is handed on: as terms to assemble, or as networks of conductances."""

from __future__ import annotations

from collections.abc import Callable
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


class Leaks(NamedTuple):
    """Conductances from nodes to the ground."""

    nodes: np.ndarray
    conductances: np.ndarray


class Links(NamedTuple):
    nodes: np.ndarray  # (links, 2)
    conductances: np.ndarray


class StarNetwork(NamedTuple):
    """Cells whose means are eliminated, each tied to a few nodes."""

    nodes: np.ndarray  # (cells, sides)
    conductances: np.ndarray  # the same, or one row for all


class BoxNetwork(NamedTuple):
    """Box k has the node k. Two boxes that touch are linked, unless their face is listed."""

    shape: tuple[int, ...]
    cells: np.ndarray  # of the boxes: flat in that grid, and rising
    # For a run of boxes, a row each or one for all: the resistance from the centre to a face along each of the three
    # axes, and the conductance to the ground.
    resistances: Callable[[slice], np.ndarray]
    boxes: np.ndarray  # this and the rest, of each face that is tied to a node
    faces: np.ndarray  # 2 axis, and 1 more for the high one
    nodes: np.ndarray
    conductances: np.ndarray


Network = Leaks | Links | StarNetwork | BoxNetwork
