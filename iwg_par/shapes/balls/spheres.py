"""A union of spheres."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from iwg_par.arrays.sorting import distinct_rows
from iwg_par.errors import InputError, as_path
from iwg_par.shapes.arrays import real_array, refuse_path
from iwg_par.shapes.tables.table import read_table

_EXPECTED = "spheres must be one or more rows of four numbers: [[x, y, z, radius], ...]"
_AT_A_TIME = 1 << 16


class Spheres:
    """The union of spheres, given as rows of x, y, z, radius. As a function, the least of their signed distances.

    >>> pack = Spheres([[0.3, 0.5, 0.5, 0.2], [0.7, 0.5, 0.5, 0.1]])
    >>> float(pack(0.3, 0.5, 0.5))
    -0.2
    """

    def __init__(self, spheres: ArrayLike) -> None:
        refuse_path(spheres, self)
        self.warnings: list[str] = []
        table = real_array(spheres, _EXPECTED)
        if table.ndim != 2 or table.shape[1] != 4 or not len(table):
            raise InputError(f"{_EXPECTED}, not an array of shape {table.shape}")
        _check(table, lambda row: f"sphere {row + 1}")
        self._table = table[distinct_rows(table)]

    @cached_property
    def _trees(self) -> list[tuple[cKDTree, np.ndarray]]:
        """With their radii. Among spheres of like size, the nearest surface belongs to one of the nearest centres."""
        sizes = np.floor(np.log2(self._table[:, 3] / self._table[:, 3].min()))
        alike = [self._table[sizes == size] for size in np.unique(sizes)]
        return [(cKDTree(rows[:, :3], leafsize=8), rows[:, 3]) for rows in alike]

    def __repr__(self) -> str:
        radii = self._table[:, 3]
        return f"<Spheres: {len(radii)}, with radii from {radii.min():.4g} to {radii.max():.4g}>"

    @classmethod
    def read(cls, path: str | Path) -> Spheres:
        """From a CSV or text file with the columns x, y, z and radius or diameter, or from a LAMMPS dump."""
        table = read_table(as_path(path), ("x", "y", "z", "radius"))
        _check(table.values, lambda row: f"{path}, line {table.lines[row]}")
        spheres = cls(table.values)
        spheres.warnings = table.warnings
        return spheres

    def __call__(self, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> np.ndarray:
        points = np.stack(np.broadcast_arrays(x, y, z), axis=-1).astype(float)
        flat = points.reshape(-1, 3)
        least = np.where(np.isfinite(flat).all(axis=1), np.inf, np.nan)
        for start in range(0, len(flat), _AT_A_TIME):
            for tree, radii in self._trees:
                rows, count = start + np.flatnonzero(~np.isnan(least[start : start + _AT_A_TIME])), 1
                while len(rows):
                    count = min(count, len(radii))
                    distances, found = (a.reshape(len(rows), count) for a in tree.query(flat[rows], count))
                    least[rows] = np.minimum(least[rows], (distances - radii[found]).min(axis=1))
                    rows, count = rows[(distances[:, -1] - radii.max() < least[rows]) & (count < len(radii))], 4 * count
        return least.reshape(points.shape[:-1])


def _check(table: np.ndarray, place: Callable[[int], str]) -> None:
    for row in np.flatnonzero(~(np.abs(table) < 1e100).all(axis=1) | (table[:, 3] <= 0)):
        x, y, z, radius = table[row]
        raise InputError(
            f"{place(row)}: a sphere needs a finite centre and a finite, positive radius, "
            f"not x = {x:g}, y = {y:g}, z = {z:g}, radius = {radius:g}"
        )
