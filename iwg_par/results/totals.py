"""Sums and ranges over the whole solution: materials, fluxes through the boundary, and the range of u."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from iwg_par.arrays.points import position_text
from iwg_par.arrays.table import NONE
from iwg_par.cutmesh.batch import Part
from iwg_par.cutmesh.cut_mesh import OUTSIDE
from iwg_par.equations.adjoints import Walls
from iwg_par.equations.components import has_voids
from iwg_par.equations.domain import Domain
from iwg_par.equations.field import Field
from iwg_par.parallel.collective import reduced, together
from iwg_par.results.report import measure_name

_BREACH = 0.05  # of the range of the boundary values


def named_walls(domain: Domain) -> dict[str, Walls]:
    """Each side of the box, group, void's wall and named entry."""
    problem, is_outer = domain.problem, domain.sides.beyond == OUTSIDE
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
    residual, fluxes = field.residual, {}
    for name, walls in named_walls(field.domain).items():
        inner = zip(residual.inner_outflows, walls.inner, strict=True)
        fluxes[name] = residual.side_outflows[walls.sides].sum() + sum(
            one[mask].sum() for one, mask in inner if len(one)
        )
    return dict(zip(fluxes, (reduced(field.domain.comm, list(fluxes.values())) + 0.0).tolist(), strict=True))


def _materials(field: Field) -> dict[str, Any]:
    """Collective. Each one's measure, and the mean of u where it has a solution."""
    domain, materials = field.domain, field.domain.problem.materials
    sums = np.zeros((3, len(materials)))
    for part in field.parts:
        batch = part.batch
        for total, values in zip(sums, (batch.volumes, batch.volumes * part.means()), strict=False):
            total += np.bincount(batch.materials, values if len(batch.materials) > 1 else [values.sum()], len(total))
    if has_voids(domain.cut):
        sums[2] = domain.cut.volumes(~domain.components.is_kept())
    name = measure_name(domain.problem.dimension)
    return {
        material.name: {name: solved + left_out, "mean_u": integral / solved if solved > 0 else None}
        for material, (solved, integral, left_out) in zip(materials, reduced(domain.comm, sums).T.tolist(), strict=True)
    }


def has_drive(field: Field) -> bool:
    """Collective. Whether there are sources, jumps or given fluxes. If not, u lies between its given values."""
    own = field.domain.problem.has_jumps or any(amounts.any() for _, amounts, _ in field.loads.gains(field.domain))
    return bool(field.domain.comm.allreduce(int(own)))


def _on_boundaries(field: Field, is_driven: bool) -> Iterator[np.ndarray]:
    """Values of u on the boundary and the walls, where the regions' own samples do not reach them."""
    domain, loads = field.domain, field.loads
    yield loads.values[domain.is_fixed, 0]
    is_fed = field.operator.coefficients.is_resistive | loads.inflows.any(axis=1)
    is_wanted = (is_fed | is_driven) & ~domain.is_fixed & ~domain.is_interface
    sides, is_fed = domain.sides[is_wanted], is_fed[is_wanted]
    corners = np.array(list(np.ndindex(*[2] * (domain.problem.dimension - 1))))[:, None]
    for number, which, rows in domain.find(sides.regions):
        part, shapes = field.parts[number], domain.cut.side_shapes(sides[which])
        # A piece's slope may be loose, and an insulated side's corners overshoot where it meets a given value.
        has_corners = is_fed[which, None] & (not part.batch.is_cut)
        yield part.u_at(rows, shapes.points(np.where(has_corners, corners, 0.5)))[:, _is_notable(part, rows)]
    for part, conditions in zip(field.parts, domain.inner, strict=True):
        if part.loads.inner_values is not None and (conditions.entries != NONE).any():
            rule, rows = part.batch.inner_rule(), part.batch.inner.pieces
            is_fixed = conditions.is_held & ~conditions.is_robin
            values = np.where(is_fixed, part.loads.inner_values, part.u_at(rows, rule.points))
            means = (values * rule.weights).sum(axis=0) / rule.weights.sum(axis=0)
            yield means[
                is_fixed | (conditions.entries != NONE) & (conditions.is_robin | is_driven) & _is_notable(part, rows)
            ]


def _is_notable(part: Part, rows: np.ndarray) -> np.ndarray:
    notable = part.batch.notable
    return np.ones(len(rows), dtype=bool) if isinstance(notable, slice) else np.isin(rows, notable)


def _u_range(field: Field, is_driven: bool) -> list[float]:
    """Collective."""
    greatest = np.full(2, -np.inf)  # of -u and of u
    with together(field.domain.comm):
        inside = (part.u_from_origins(*places) for part in field.parts for places in part.batch.samples())
        for u in itertools.chain(inside, _on_boundaries(field, is_driven) if field.domain.cut.folds else []):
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
        recovered, means = part.recovered, part.means()
        if recovered.limits is not None:
            means = np.clip(means, *(recovered.offsets + recovered.limits))
        for sign, limit in zip((-1, 1), limits, strict=True):
            rows = np.flatnonzero(sign * means > limit + slack)
            if len(rows := rows[_is_notable(part, rows)]):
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
    """Collective. The report's keys materials, boundary_flux, balance and u_range; and warnings."""
    residual, is_driven = field.residual, has_drive(field)
    report = {
        "materials": _materials(field),
        "boundary_flux": boundary_fluxes(field),
        "balance": {"source": residual.source, "outflow": residual.outflow, "relative_imbalance": residual.imbalance},
        "u_range": _u_range(field, is_driven),
    }
    return report, [] if is_driven else _breach_warnings(field)
