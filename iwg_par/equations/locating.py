"""Find the regions that hold given points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.ragged import add_at, best_of_each
from iwg_par.equations.coefficients import Coefficients
from iwg_par.equations.components import has_voids
from iwg_par.equations.domain import Domain
from iwg_par.parallel.collective import reduced, together

# Of the three scores of a region: a foreign material, its distance and 1 / beta. The least wins, with these margins.
_SLACKS = (1, 1 + 1e-6, 1.2)


@dataclass
class Found:
    """Pairs of a point and a region of one batch. A point's shares sum to 1 over all batches and ranks."""

    number: int  # of the batch
    points: np.ndarray
    rows: np.ndarray
    shares: np.ndarray


def locate(domain: Domain, coefficients: Coefficients, points: np.ndarray) -> list[Found]:
    """Collective. Where regions meet, a point belongs to the stiffest; equally stiff ones share it."""
    if not len(points):
        return []
    with together(domain.comm):
        candidates = domain.cut.candidates(domain.batches, points)
    found = []
    scores = []
    for own in candidates:
        # A curved wall is drawn as a polygon, which reaches a little into its void.
        found.append(Found(own.number, own.points, own.rows, 1.0 - (own.is_foreign & has_voids(domain.cut))))
        scores.append((own.is_foreign, own.distances, 1 / coefficients.local[own.number].beta.mean(own.rows)))
    for turn, slack in enumerate(_SLACKS):
        best = np.full(len(points), np.inf)
        for one, score in zip(found, scores, strict=True):
            values = np.where(one.shares > 0, score[turn], np.inf)
            winners = best_of_each(one.points, values)
            best[one.points[winners]] = np.minimum(best[one.points[winners]], values[winners])
        best = reduced(domain.comm, best, "MIN")
        for one, score in zip(found, scores, strict=True):
            one.shares *= score[turn] <= slack * best[one.points]
    totals = np.zeros(len(points))
    for one in found:
        add_at(totals, one.points, one.shares)
    totals = reduced(domain.comm, totals)
    won = ((one, one.shares > 0) for one in found)
    return [
        Found(one.number, one.points[own], one.rows[own], 1 / totals[one.points[own]]) for one, own in won if own.any()
    ]
