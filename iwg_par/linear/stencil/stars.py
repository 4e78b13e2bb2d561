"""A matrix as a sum of stars. A star is an eliminated node, with up to six arms to nodes that are kept.

With the arms' conductances g_k, the leak l to zero, and D = l + sum g_k, the star's own value is m = sum g_k x_k / D.
It adds g_k (x_k - m) to the row of arm k. Both are measured from arm 0, the stiffest, so that a constant on a stiff
body gives no rounding error.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.linear.stencil.compiling import DoubleRows, Doubles, IndexRows, Indices, kernel

ARMS = 6
LEAK = 6  # the columns of the table that follow the arms' conductances
INVERSE = 7  # 1 / D
COLUMNS = 8


@dataclass
class Stars:
    """Stars that are alike share a row of the table. An absent arm has g = 0, and any valid index."""

    arms: np.ndarray  # (stars, ARMS)
    codes: np.ndarray  # each star's row
    table: np.ndarray  # (rows, COLUMNS)

    def __len__(self) -> int:
        return len(self.codes)

    def add_product(self, x: np.ndarray, y: np.ndarray) -> None:
        if len(x):
            _add_product(self.arms, self.codes, self.table, x, y)

    def add_conductances(self, y: np.ndarray) -> None:
        """Each arm's, at its node."""
        if len(y):
            _add_conductances(self.arms, self.codes, self.table, y)

    def add_loads(self, stars: np.ndarray, loads: np.ndarray, y: np.ndarray) -> None:
        """Hands the loads f on some stars to their arms, which get g_k f / D."""
        if len(y):
            _add_loads(self.arms, self.codes, self.table, stars, loads, y)

    def values(self, x: np.ndarray, part: slice) -> np.ndarray:
        """m for a run of stars, without loads."""
        found = np.zeros(len(self.codes[part]))
        if len(x):
            _values(self.arms[part], self.codes[part], self.table, x, found)
        return found


@kernel
def _add_product(arms: IndexRows, codes: Indices, table: DoubleRows, x: Doubles, y: Doubles) -> None:
    # Written out, so that all loads precede the stores.
    for i in range(len(codes)):
        c = codes[i]
        a0, a1, a2, a3, a4, a5 = arms[i, 0], arms[i, 1], arms[i, 2], arms[i, 3], arms[i, 4], arms[i, 5]
        g0, g1, g2, g3, g4, g5 = table[c, 0], table[c, 1], table[c, 2], table[c, 3], table[c, 4], table[c, 5]
        x0 = x[a0]
        d1, d2, d3, d4, d5 = x[a1] - x0, x[a2] - x0, x[a3] - x0, x[a4] - x0, x[a5] - x0
        m = ((g1 * d1 + g2 * d2 - table[c, LEAK] * x0) + (g3 * d3 + g4 * d4 + g5 * d5)) * table[c, INVERSE]
        y[a0] -= g0 * m
        y[a1] += g1 * (d1 - m)
        y[a2] += g2 * (d2 - m)
        y[a3] += g3 * (d3 - m)
        y[a4] += g4 * (d4 - m)
        y[a5] += g5 * (d5 - m)


@kernel
def _add_conductances(arms: IndexRows, codes: Indices, table: DoubleRows, y: Doubles) -> None:
    for star in range(len(codes)):
        for arm in range(ARMS):
            y[arms[star, arm]] += table[codes[star], arm]


@kernel
def _add_loads(arms: IndexRows, codes: Indices, table: DoubleRows, stars: Indices, loads: Doubles, y: Doubles) -> None:
    for k in range(len(stars)):
        code = codes[stars[k]]
        value = loads[k] * table[code, INVERSE]
        for arm in range(ARMS):
            y[arms[stars[k], arm]] += table[code, arm] * value


@kernel
def _values(arms: IndexRows, codes: Indices, table: DoubleRows, x: Doubles, found: Doubles) -> None:
    for star in range(len(codes)):
        code = codes[star]
        x0 = x[arms[star, 0]] if table[code, 0] > 0 else 0.0
        total = -table[code, LEAK] * x0
        for arm in range(1, ARMS):
            total += table[code, arm] * (x[arms[star, arm]] - x0)
        found[star] = x0 + total * table[code, INVERSE]
