"""The solution at arbitrary points."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.ragged import add_at
from iwg_par.discrete.batch import Batch
from iwg_par.discrete.locating import locate
from iwg_par.discrete.state import State
from iwg_par.element.interface import Recovered, times
from iwg_par.element.polynomials import evaluated
from iwg_par.parallel.collective import reduced, together


def u_at(batch: Batch, recovered: Recovered, pieces: np.ndarray | slice, points: np.ndarray) -> np.ndarray:
    """At points (points, columns, d) in the given piece of each column."""
    return u_from_origins(batch, recovered, pieces, points - batch.elements.basis.origins[pieces])


def u_from_origins(batch: Batch, recovered: Recovered, pieces: np.ndarray | slice, arms: np.ndarray) -> np.ndarray:
    u = evaluated(recovered.u[:, pieces], batch.elements.basis.values(pieces, arms))
    return recovered.levels[pieces] + (u if recovered.limits is None else np.clip(u, *recovered.limits[:, pieces]))


def flux_at(state: State, batch: Batch, recovered: Recovered, pieces: np.ndarray, points: np.ndarray) -> np.ndarray:
    """-beta times the weak gradient, as (d, points, columns). At order 1, beta is the piece's own."""
    basis, sampler = batch.elements.basis, state.equations.batches.sampler
    gradient = evaluated(recovered.gradient[..., pieces], basis.values(pieces, points - basis.origins[pieces]))
    if basis.degree > 1:
        return -times(sampler.beta(batch.sites[pieces], points), gradient)
    beta = batch.elements.beta
    return -times(np.broadcast_to(beta, (*beta.shape[:2], len(batch.cells)))[:, :, None, pieces], gradient)


def sample(state: State, points: np.ndarray) -> np.ndarray:
    """Collective. Rows u, the flux and the material; NaN outside the mesh.

    Where pieces meet, the stiffest speaks, and equally stiff ones give their mean: no piece or rank is preferred.
    """
    sums, places = np.zeros((points.shape[1] + 3, len(points))), locate(state.equations.batches, points)
    with together(state.comm):
        for found in places:
            arguments = found.batch, state.recovered[found.batch.number], found.pieces, points[None, found.points]
            rows = u_at(*arguments)[0], *flux_at(state, *arguments)[:, 0], found.batch.sites[found.pieces].materials, 1
            for total, values in zip(sums, rows, strict=True):
                add_at(total, found.points, values * found.shares)
    sums = reduced(state.comm, sums)
    return np.where(sums[-1] > 0, sums[:-1], np.nan)
