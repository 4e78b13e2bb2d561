"""Sums and ranges over the whole solution: materials, fluxes through the boundary, and the range of u."""

from __future__ import annotations

from typing import Any

import numpy as np

from iwg_par.arrays.points import position_text
from iwg_par.arrays.tensors import ALL
from iwg_par.cutmesh.cut_mesh import OUTSIDE
from iwg_par.equations.adjoints import Walls
from iwg_par.equations.components import has_voids
from iwg_par.equations.domain import Domain
from iwg_par.equations.field import Field
from iwg_par.parallel.collective import reduced, together
from iwg_par.results.boundaries import boundary_entries
from iwg_par.results.report import measure_name

_BREACH = 0.05  # of the range of the boundary values


def named_walls(domain: Domain) -> dict[str, Walls]:
    """Each side of the box, group, void's wall and named entry."""
    problem = domain.problem
    is_outer = domain.sides.beyond == OUTSIDE
    found = {}
    for name, mask in domain.cut.named(domain.sides[is_outer]).items():
        found[name] = Walls(is_outer.copy(), [np.zeros(len(inner), dtype=bool) for inner in domain.inner])
        found[name].sides[is_outer] = mask
    for index, material in enumerate(problem.materials):
        if material.is_void and material.name not in found:
            inner = [batch.inner.materials_beyond == index for batch in domain.batches]
            found[material.name] = Walls(domain.sides.beyond == index, inner)
    for name in dict.fromkeys(entry.name for entry in problem.boundaries if entry.name):
        own = [index for index, entry in enumerate(problem.boundaries) if entry.name == name]
        found[name] = Walls(np.isin(domain.entries, own), [np.isin(inner.entries, own) for inner in domain.inner])
    return found


def boundary_fluxes(field: Field) -> dict[str, float]:
    """Collective. The outflow through each of the named walls."""
    residual = field.residual
    fluxes = {}
    for name, walls in named_walls(field.domain).items():
        inner = zip(residual.inner_outflows, walls.inner, strict=True)
        fluxes[name] = residual.side_outflows[walls.sides].sum() + sum(
            one[mask].sum() for one, mask in inner if len(one)
        )
    return dict(zip(fluxes, (reduced(field.domain.comm, list(fluxes.values())) + 0.0).tolist(), strict=True))


def _materials(field: Field) -> dict[str, Any]:
    """Collective. Each one's measure, and the mean of u where it has a solution."""
    domain = field.domain
    materials = field.domain.problem.materials
    sums = np.zeros((3, len(materials)))
    for part in field.parts:
        batch = part.batch
        means = part.means()
        for rows in batch.chunks() if batch.own_nodes else [ALL]:
            own = batch.materials[rows].astype(np.intp)
            is_mixed = own.min() < own.max()
            for total, values in zip(sums, (batch.volumes[rows], batch.volumes[rows] * means[rows]), strict=False):
                total += np.bincount(own if is_mixed else own[:1], values if is_mixed else [values.sum()], len(total))
    if has_voids(domain.cut):
        sums[2] = domain.cut.volumes(~domain.components.is_kept())
    name = measure_name(domain.problem.dimension)
    sums = np.array([np.bincount(domain.problem.given_numbers, row) for row in sums])
    materials = domain.problem.given_materials
    return {
        material.name: {name: solved + left_out, "mean_u": integral / solved if solved > 0 else None}
        for material, (solved, integral, left_out) in zip(materials, reduced(domain.comm, sums).T.tolist(), strict=True)
    }


def has_drive(field: Field) -> bool:
    """Collective. Whether there are sources, jumps or given fluxes. If not, u lies between its given values."""
    own = field.domain.problem.has_jumps or any(amounts.any() for _, amounts, _ in field.loads.gains(field.domain))
    return bool(field.domain.comm.allreduce(int(own)))


def _u_range(field: Field, on_boundaries: np.ndarray) -> list[float]:
    """Collective. A grid's regions are sampled only at their centres, so there the boundaries' extremes count too."""
    greatest = on_boundaries if field.domain.problem.dimension == 3 else np.full(2, -np.inf)  # of -u and of u
    with together(field.domain.comm):
        for u in (u for part in field.parts for u in part.batch.sampled(part)):
            greatest = np.maximum(greatest, [-u.min(initial=np.inf), u.max(initial=-np.inf)])
    return (reduced(field.domain.comm, greatest, "MAX") * [-1, 1] + 0.0).tolist()


def _breach_warnings(field: Field) -> list[str]:
    """Collective, for a solution that is not driven.

    A polynomial overshoots at the corners next to any singular point, so only the means can show a breach.
    """
    comm = field.domain.comm
    limits = reduced(comm, field.loads.value_range, "MAX")
    if not np.isfinite(limits).all():
        return []
    slack = _BREACH * limits.sum() + 1e-9 * np.abs(limits).max()
    breaches = []
    for part in field.parts:
        recovered = part.recovered
        means = part.means()
        if recovered.limits is not None:
            means = np.clip(means, *(recovered.offsets + recovered.limits))
        for sign, limit in zip((-1, 1), limits, strict=True):
            rows = np.flatnonzero(means > limit + slack if sign > 0 else means < -limit - slack)
            if len(rows := rows[part.batch.is_notable(rows)]):
                worst = rows[[np.argmax(sign * means[rows])]]
                breaches.append((-sign, sign * means[worst[0]], part.batch.origins(worst)[0].tolist()))
    if not (breaches := sum(comm.allgather(breaches), [])):
        return []
    minus_sign, value, point = max(breaches)
    return [
        f"u reaches {-minus_sign * value:.4g} near {position_text(*point)}, but without sources it must lie between "
        f"its boundary values, {-limits[0] + 0.0:.4g} and {limits[1]:.4g}; refine the mesh there"
    ]


def totals(field: Field) -> tuple[dict[str, Any], list[str]]:
    """Collective. The report's keys materials, boundary_flux, boundaries, balance and u_range; and warnings."""
    residual = field.residual
    is_driven = has_drive(field)
    boundaries, extremes = boundary_entries(field)
    report = {
        "materials": _materials(field),
        "boundary_flux": boundary_fluxes(field),
        "boundaries": boundaries,
        "balance": {"source": residual.source, "outflow": residual.outflow, "relative_imbalance": residual.imbalance},
        "u_range": _u_range(field, extremes),
    }
    return report, [] if is_driven else _breach_warnings(field)
