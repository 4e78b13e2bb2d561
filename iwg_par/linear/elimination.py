"""Eliminate, exactly and within each rank, edges that are coupled to few others and not to each other.

On squares these are half of the unknowns (the red of a red-black ordering), on right triangles two thirds. GAMG then
takes about half the time. Edges of other polygons have too many neighbours.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_matrix, csr_matrix, identity, vstack

from iwg_par.arrays.ragged import add_at, index_type
from iwg_par.arrays.terms import Couplings
from iwg_par.linear.assembly import LocalMatrix

_MOST_NEIGHBOURS = 4  # with more, the matrix would gain entries
_LEAST_SHARE = 0.15  # of a rank's unknowns; fewer do not repay the work


def independent_rows(share: LocalMatrix, tie_breaks: np.ndarray) -> np.ndarray:
    """A mask of the rows that come before all their neighbours; or of none, if they are too few.

    Rows with fewer neighbours come first, and then those with a lower tie-break. An infinite one keeps its row.
    """
    priorities = tie_breaks.copy()
    for one, other, _ in share.couplings:
        add_at(priorities, one)
        add_at(priorities, other)
    priorities[priorities >= _MOST_NEIGHBOURS + 1] = np.inf
    chosen = np.isfinite(priorities)
    for one, other, _ in share.couplings:
        chosen[np.where(priorities.take(one) < priorities.take(other), other, one)] = False
    return chosen & (np.count_nonzero(chosen) >= _LEAST_SHARE * len(chosen))


@dataclass
class Elimination:
    """With D the chosen rows' diagonal, B their couplings and C = B / sqrt(D), the others' matrix loses C'C."""

    chosen: np.ndarray
    roots: np.ndarray  # of D
    scaled: csr_matrix  # C

    def reduced(self, right_side: np.ndarray) -> np.ndarray:
        """The right side of the kept rows."""
        return right_side[~self.chosen] - self.scaled.T @ (right_side[self.chosen] / self.roots)

    def completed(self, right_side: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """The whole solution, from that of the kept rows."""
        solution = np.empty_like(right_side)
        solution[~self.chosen] = kept
        solution[self.chosen] = (right_side[self.chosen] / self.roots - self.scaled @ kept) / self.roots
        return solution


def _split(share: LocalMatrix, chosen: np.ndarray) -> tuple[Elimination, LocalMatrix]:
    """Into the chosen rows' couplings, and those among the others."""
    roots, index = np.sqrt(share.diagonal[chosen]), index_type(len(chosen))
    shape = len(roots), len(chosen) - len(roots)
    places = np.empty(len(chosen), dtype=index)  # negative for the chosen
    places[chosen], places[~chosen] = ~np.arange(shape[0], dtype=index), np.arange(shape[1], dtype=index)
    rows, columns = np.empty((2, _MOST_NEIGHBOURS * shape[0]), dtype=index)
    entries, filled = np.empty(len(rows)), 0
    among_kept: list[Couplings] = []
    while share.couplings:
        one, other, values = share.couplings.pop(0)
        one, other = places.take(one), places.take(other)
        low, high = np.minimum(one, other), np.maximum(one, other)
        if (kept := low >= 0).any():
            among_kept.append(Couplings(low[kept], high[kept], values[kept]))
            low, high, values = low[~kept], high[~kept], values[~kept]
        span = slice(filled, filled + len(values))
        rows[span], columns[span], entries[span], filled = ~low, high, values / roots.take(~low), span.stop
    scaled = coo_matrix((entries[:filled], (rows[:filled], columns[:filled])), shape=shape)
    scaled.has_canonical_format = True  # products need no order
    return Elimination(chosen, roots, scaled.tocsr()), LocalMatrix(share.diagonal[~chosen], among_kept)


def eliminate(share: LocalMatrix, chosen: np.ndarray) -> tuple[Elimination, csr_matrix]:
    """Also returns the matrix over the kept rows. Empties the share's couplings, to save memory."""
    elimination, rest = _split(share, chosen)
    # As one product, [-C' I] [C; A], since SciPy subtracts matrices with unsorted rows slowly.
    left = vstack([-elimination.scaled, identity(len(rest.diagonal), format="csr")], format="csr").T.tocsr()
    return elimination, left @ vstack([elimination.scaled, rest.matrix()], format="csr")
