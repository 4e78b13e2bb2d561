"""A union of discs."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from iwg_par.arrays.sorting import distinct_rows
from iwg_par.errors import InputError, as_path
from iwg_par.shapes.arrays import in_blocks, real_array, refuse_path
from iwg_par.shapes.search.candidates import Candidates
from iwg_par.shapes.search.primitives import Circles
from iwg_par.shapes.search.quadtree import Quadtree
from iwg_par.shapes.tables.table import read_table

_EXPECTED = "discs must be one or more rows of three numbers: [[x, y, radius], ...]"


class Discs:
    """The union of discs, given as rows of x, y, radius. Near the circles, the least of their signed distances.

    >>> fibres = Discs([[0.3, 0.5, 0.2], [0.7, 0.5, 0.1]])
    >>> Material("fibres", beta=10, level_set=fibres)
    Material('fibres', beta=10, level_set=<Discs: 2, with radii from 0.1 to 0.2>)
    """

    def __init__(self, discs: ArrayLike) -> None:
        refuse_path(discs, self)
        self.warnings: list[str] = []
        table = real_array(discs, _EXPECTED)
        if table.ndim != 2 or table.shape[1] != 3 or not len(table):
            raise InputError(f"{_EXPECTED}, not an array of shape {table.shape}")
        _check(table, lambda row: f"disc {row + 1}")
        self._circles = Circles(table[distinct_rows(table)])

    @cached_property
    def _candidates(self) -> Candidates:
        """Built on first use: a list that is wrapped, or too long for its mesh, is never evaluated."""
        return Candidates(Quadtree(self._circles))

    def __repr__(self) -> str:
        radii = self._circles.table[:, 2]
        return f"<Discs: {len(radii)}, with radii from {radii.min():.4g} to {radii.max():.4g}>"

    @classmethod
    def read(cls, path: str | Path) -> Discs:
        """From a CSV or text file with the columns x, y and radius or diameter."""
        table = read_table(as_path(path), ("x", "y", "radius"))
        _check(table.values, lambda row: f"{path}, line {table.lines[row]}")
        discs = cls(table.values)
        discs.warnings = table.warnings
        return discs

    def __call__(self, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        return in_blocks(self._evaluate, x, y, self._candidates.block)

    def _evaluate(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        starts, point, entry = self._candidates.pairs(self._candidates.tree.locate(x, y))
        distance = self._circles.distance(self._candidates.item.take(entry), x.take(point), y.take(point))
        return np.minimum.reduceat(distance, starts)


def _check(table: np.ndarray, place: Callable[[int], str]) -> None:
    bad = np.flatnonzero(~np.isfinite(table).all(axis=1) | (table[:, 2] <= 0))
    if len(bad):
        x, y, radius = table[bad[0]]
        raise InputError(
            f"{place(bad[0])}: a disc needs a finite centre and a finite, positive radius, "
            f"not x = {x:g}, y = {y:g}, radius = {radius:g}"
        )
