"""The solution at arbitrary points."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from iwg_par.arrays.ragged import add_at
from iwg_par.arrays.tensors import Index, times
from iwg_par.cutmesh.batch import Part
from iwg_par.cutmesh.sampling import any_value
from iwg_par.element.polynomials import evaluated
from iwg_par.equations.field import Field
from iwg_par.equations.locating import locate
from iwg_par.errors import InputError
from iwg_par.parallel.collective import reduced, together

Values = Callable[[Part, np.ndarray, np.ndarray], Sequence[np.ndarray]]  # in some rows of a part, at points there


def as_points(points: ArrayLike, place: str, dimension: int = 2) -> np.ndarray:
    try:
        rows = np.asarray(points, dtype=float)
    except (TypeError, ValueError):
        rows = np.array(np.nan)
    if rows.size == 0:
        return np.zeros((0, dimension))
    if rows.shape[-1:] != (dimension,) or not np.isfinite(rows).all():
        form = "pairs [x, y]" if dimension == 2 else "points [x, y, z]"
        raise InputError(f"{place} must be finite {form}, with decimal points, not {str(points)[:80]}")
    return rows


def flux_at(field: Field, part: Part, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
    """-beta times the weak gradient, as (d, points, columns). At order 1, beta is the region's own."""
    batch = part.batch
    gradient = evaluated(part.recovered.gradient[..., rows], batch.basis.values(rows, points - batch.origins(rows)))
    if part.given.samples is None:
        return -times(part.given.beta.full(rows)[:, :, None], gradient)
    flux = -times(field.domain.sampler.beta(batch.sites(rows), points), gradient)
    stretch = field.domain.problem.stretch
    return stretch.true_flux(flux, points) if stretch and batch.is_stretched else flux


def true_points(field: Field, points: np.ndarray) -> np.ndarray:
    """What points of the mesh stand for."""
    stretch = field.domain.problem.stretch
    return stretch.true_points(points) if stretch else points


def error_at(field: Field, part: Part, rows: Index, points: np.ndarray) -> np.ndarray:
    """u - exact, at one point in each of these rows."""
    u = part.u_at(rows, points[None])[0]
    sites = part.batch.sites(rows)
    points = true_points(field, points)
    with suppress(InputError):  # a solution may well be singular at a vertex
        return u - field.domain.sampler.exact(sites, points)
    return u - field.domain.sampler.exact(sites, points, any_value)


def sampled(field: Field, points: np.ndarray, count: int, values: Values) -> np.ndarray:
    """Collective. `count` rows of values at the points (n, d); NaN outside the mesh and in voids.

    Where regions meet, the stiffest speaks, and equally stiff ones give their mean: no region or rank is preferred.
    """
    sums = np.zeros((count + 1, len(points)))
    if stretch := field.domain.problem.stretch:
        points = stretch.mesh_points(points)
    places = locate(field.domain, field.operator.coefficients, points)
    with together(field.domain.comm):
        for found in places:
            rows = values(field.parts[found.number], found.rows, points[found.points])
            for total, row in zip(sums, (*rows, 1), strict=True):
                add_at(total, found.points, row * found.shares)
    sums = reduced(field.domain.comm, sums)
    return np.where(sums[-1] > 0, sums[:-1], np.nan)


def sample(field: Field, points: np.ndarray) -> np.ndarray:
    """Collective. Rows u, the flux and the material's number, as `sampled` gives them."""

    def values(part: Part, rows: np.ndarray, at: np.ndarray) -> list[np.ndarray]:
        return [
            part.batch.probed(part, rows, at),
            *flux_at(field, part, rows, at[None])[:, 0],
            field.domain.problem.as_given(part.batch.materials_of(rows)),
        ]

    return sampled(field, points, points.shape[1] + 2, values)
