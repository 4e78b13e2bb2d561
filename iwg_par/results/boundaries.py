"""What the report tells of each named boundary: its size, and the mean and the range of u on it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from iwg_par.arrays.points import lattice
from iwg_par.arrays.table import NONE
from iwg_par.cutmesh.batch import Part
from iwg_par.cutmesh.cut_mesh import OUTSIDE, Sides
from iwg_par.cutmesh.sampling import Sites, any_value
from iwg_par.equations.components import has_voids
from iwg_par.equations.domain import Domain
from iwg_par.equations.field import Field
from iwg_par.geometry.quadrature import gauss
from iwg_par.parallel.collective import reduced, together

_AT_A_TIME = 1 << 13
_LEAST_BIOT = 1e-6  # of a side: with less, its outflow has too few digits to tell u


@dataclass
class _Stretches:
    """Some sides on the boundary or on walls. `named` has a mask of them for each side of the box and each group."""

    beyond: np.ndarray
    entries: np.ndarray
    sizes: np.ndarray
    means: np.ndarray
    extremes: np.ndarray  # (2, sides): the greatest -u and u
    named: dict[str, np.ndarray] = field(default_factory=dict)


def _given(domain: Domain, entries: np.ndarray, sites: Sites, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """The Dirichlet values of these entries at points (points, columns, d); NaN where they are not finite."""
    values = np.empty(points.shape[:-1])
    for index in np.unique(entries).tolist():
        own = np.flatnonzero(entries == index)
        data = domain.problem.boundaries[index].data
        with np.errstate(all="ignore"):
            values[:, own] = domain.sampler.evaluate(data, sites[own], points[:, own], normals[own], any_value)[0]
    return np.where(np.isfinite(values), values, np.nan)


def _extremes(
    domain: Domain,
    part: Part,
    rows: np.ndarray,
    entries: np.ndarray,
    points: np.ndarray,
    normals: np.ndarray,
    shifts: np.ndarray,
) -> np.ndarray:
    """Of -u and u over points (points, columns, d) on the sides of these regions. A speck's own values mean nothing."""
    values = np.where(part.batch.is_notable(rows), part.u_at(rows, points) + shifts, np.nan)
    if len(own := np.flatnonzero(domain.has(entries, lambda entry: entry.kind == "dirichlet"))):
        values[:, own] = _given(domain, entries[own], part.batch.sites(rows[own]), points[:, own], normals[own])
    return np.array([np.fmax.reduce(sign * values, axis=0, initial=-np.inf) for sign in (-1, 1)])


def _known_means(field: Field) -> np.ndarray:
    """On the domain's sides, where the equations hold u itself; else NaN."""
    domain = field.domain
    operator = field.operator
    if not domain.cut.folds:
        return field.unknowns.values[operator.first_facet + domain.sides.facets, 0]
    means = np.where(domain.is_fixed, field.loads.values[:, 0], np.nan)
    conductances = operator.coefficients.conductances[:, 0, 0]
    for number, which, rows in domain.find(domain.sides.regions):
        beta = field.parts[number].given.beta.mean(rows)
        own = which[conductances[which] > _LEAST_BIOT * beta * domain.cut.mesh.typical_size]
        means[own] = field.loads.values[own, 0] + field.residual.side_outflows[own] / conductances[own]
    return means


def _on_facets(field: Field, sides: Sides, entries: np.ndarray, known: np.ndarray) -> Iterator[_Stretches]:
    domain = field.domain
    order = field.domain.cut.scheme.order
    dimension = domain.problem.dimension - 1
    inner, factors = (lattice(array, dimension) for array in gauss(order // 2 + 1))
    ticks = np.linspace(0, 1, 2 if order == 1 else 2 * order + 1)
    spread = lattice(ticks, dimension)
    for number, all_sides, all_rows in domain.find(sides.regions):
        part = field.parts[number]
        for start in range(0, len(all_sides), _AT_A_TIME):
            which = all_sides[start : start + _AT_A_TIME]
            rows = all_rows[start : start + _AT_A_TIME]
            own = sides[which]
            shapes = domain.cut.side_shapes(own)
            is_outer = own.beyond == OUTSIDE
            traces = factors.prod(axis=1) @ part.u_at(rows, shapes.points(inner[:, None]))
            means = np.where(np.isnan(known[which]), traces, known[which])
            points = shapes.points(spread[:, None])
            extremes = _extremes(domain, part, rows, entries[which], points, shapes.normals, means - traces)
            for at, corners in domain.cut.side_corners(own):
                where = rows[at], entries[which[at]], corners, shapes.normals[at], (means - traces)[at]
                _widen(extremes, at, _extremes(domain, part, *where))
            named = {}
            for name, mask in domain.cut.named(own[is_outer]).items():
                named[name] = np.zeros(len(own), dtype=bool)
                named[name][is_outer] = mask
            sizes = shapes.sizes * domain.cut.staircase.shares(own.beyond, shapes.middles, shapes.normals)
            yield _Stretches(own.beyond, entries[which], sizes, means, extremes, named)


def _widen(extremes: np.ndarray, owners: np.ndarray, found: np.ndarray) -> None:
    """`owners` are sorted."""
    if len(owners):
        firsts = np.flatnonzero(np.diff(owners, prepend=-1))
        extremes[:, owners[firsts]] = np.maximum(
            extremes[:, owners[firsts]], np.maximum.reduceat(found, firsts, axis=1)
        )


def _within_cells(field: Field, number: int) -> Iterator[_Stretches]:
    domain = field.domain
    part = field.parts[number]
    conditions = field.domain.inner[number]
    inner = part.batch.inner
    if not len(walls := np.flatnonzero(~domain.problem.conducts[inner.materials_beyond])):
        return
    rule = part.batch.inner_rule()
    rows = inner.pieces[walls]
    entries = conditions.entries[walls]
    weights = rule.weights[:, walls]
    sizes = weights.sum(axis=0)
    outflows = field.residual.inner_outflows[number]
    outflows = outflows[walls] if len(outflows) else np.zeros(len(walls))
    values = part.u_at(rows, rule.points[:, walls])
    means = traces = (weights * values).sum(axis=0) / sizes
    if part.loads.inner_values is not None:
        given = part.loads.inner_values[:, walls]
        is_robin = conditions.is_robin[walls]
        means = np.where(conditions.is_held[walls] & ~is_robin, (weights * given).sum(axis=0) / sizes, traces)
        if part.given.resistances is not None:
            # The outflow is the integral of (u - the value beyond) / R, which the trace meets only after a shift.
            conductances = weights / np.where(is_robin, np.maximum(part.given.resistances[:, walls], 1e-200), np.inf)
            # Above order 1 a side may have several columns, of which one has all its outflow, so a piece shifts as one.
            keys = rows.astype(np.int64) << 16 | entries + 1 if domain.cut.scheme.order > 1 else np.arange(len(walls))
            groups = np.unique(keys, return_inverse=True)[1]
            missing = outflows - (conductances * (values - given)).sum(axis=0)
            missing, totals, areas = (
                np.bincount(groups, row)[groups] for row in (missing, conductances.sum(axis=0), sizes)
            )
            own = totals > _LEAST_BIOT * part.given.beta.mean(rows) * areas / domain.cut.mesh.typical_size
            means[own] += missing[own] / totals[own]
    normals = rule.normals[:, walls].mean(axis=0)
    extremes = np.full((2, len(walls)), -np.inf)
    for at, corners in part.batch.inner_corners(walls):
        _widen(extremes, at, _extremes(domain, part, rows[at], entries[at], corners, normals[at], (means - traces)[at]))
    shares = domain.cut.staircase.shares(inner.materials_beyond[walls], rule.points[:, walls], rule.normals[:, walls])
    yield _Stretches(inner.materials_beyond[walls], entries, (weights * shares).sum(axis=0), means, extremes)


def _between_cells(field: Field) -> Iterator[_Stretches]:
    """The insulated faces of whole boxes, on which u is linear. A scan has so many that each chunk is one."""
    for part in field.parts:
        offsets = part.recovered.offsets
        slopes = part.recovered.u[1:]
        for rows, beyond, to_middle, spans in part.batch.plain_walls():
            means = offsets.take(rows)
            reach = np.zeros(len(rows))
            for row, across, along in zip(slopes, to_middle, spans, strict=True):
                own = row.take(rows)
                means += across * own if across else 0
                reach += np.abs(own, out=own) * (along / 2) if along else 0
            for void in np.flatnonzero(np.bincount(beyond)):
                at = np.flatnonzero(beyond == void)
                u = means.take(at)
                around = reach.take(at)
                size = np.array([len(at) * spans[spans > 0].prod()])
                extremes = np.array([[(around - u).max()], [(around + u).max()]])
                yield _Stretches(np.array([void]), np.array([NONE]), size, u.mean(keepdims=True), extremes)


def _free_walls(domain: Domain) -> Sides:
    """Collective. The sides on walls that have no condition, and so are not among the domain's."""
    conducts = domain.problem.conducts
    is_free = np.outer(conducts[:-1], np.append(~conducts[:-1], False)) & ~domain.acts
    return domain.cut.sides(is_free) if has_voids(domain.cut) and is_free.any() else domain.sides[:0]


def _stretches(field: Field, free: Sides) -> Iterator[_Stretches]:
    domain = field.domain
    is_wanted = ~field.domain.is_interface
    given = domain.entries, _known_means(field)
    yield from _on_facets(field, domain.sides[is_wanted], *(array[is_wanted] for array in given))
    known = np.full(len(free), np.nan) if domain.cut.folds else field.unknowns.values[free.facets, 0]
    yield from _on_facets(field, free, np.full(len(free), NONE), known)
    for number in range(len(field.parts)):
        yield from _within_cells(field, number)
    yield from _between_cells(field)


def _bounds(field: Field, fixed: np.ndarray) -> np.ndarray:
    """Collective. Of -u and u: where nothing is drawn off, u is nowhere below its given values, and likewise above.

    A polynomial overshoots those at the corners next to a singular point.
    """
    domain = field.domain
    is_free = np.full(2, field.domain.problem.has_jumps or field.operator.is_floating.any())
    for _, amounts, _ in field.loads.gains(domain):
        is_free |= [(amounts < 0).any(), (amounts > 0).any()]
    bounds = reduced(domain.comm, np.where(is_free, np.inf, np.maximum(field.loads.value_range, fixed)), "MAX")
    return np.where(np.isfinite(bounds), bounds, np.inf)


def boundary_entries(field: Field) -> tuple[dict[str, Any], np.ndarray]:
    """Collective. The report's key boundaries; and the greatest -u and u on all boundaries."""
    domain = field.domain
    problem = field.domain.problem
    voids = {one.name: index for index, one in enumerate(problem.materials) if one.is_void}
    groups = list(domain.cut.named(domain.sides[:0]))
    own_names = np.array([*(entry.name or "" for entry in problem.boundaries), ""])
    names = list(dict.fromkeys([*groups, *voids, *filter(None, own_names.tolist())]))
    sums, extremes = np.zeros((len(names), 2)), np.full((len(names) + 2, 2), -np.inf)  # the last: fixed sides, and all
    free = _free_walls(domain)
    shares = domain.cut.wall_shares()
    with together(domain.comm):
        for found in _stretches(field, free):
            found.sizes = found.sizes * shares[found.beyond]
            masks = {name: found.beyond == index for name, index in voids.items() if name not in groups} | found.named
            masks |= {name: (own_names == name)[found.entries] for name in own_names.tolist() if name}
            for row, name in enumerate(names):
                if name in masks and (mask := masks[name]).any():
                    sums[row] += found.sizes[mask].sum(), (found.sizes * found.means)[mask].sum()
                    extremes[row] = np.maximum(extremes[row], found.extremes[:, mask].max(axis=1))
            is_fixed = domain.has(found.entries, lambda entry: entry.kind == "dirichlet")
            extremes[-2] = np.maximum(extremes[-2], found.extremes[:, is_fixed].max(axis=1, initial=-np.inf))
            extremes[-1] = np.maximum(extremes[-1], found.extremes.max(axis=1))
    sums = reduced(domain.comm, sums) + 0.0
    extremes = np.minimum(reduced(domain.comm, extremes, "MAX"), _bounds(field, extremes[-2]))
    entries: dict[str, Any] = {}
    for name, (size, integral), (minus_least, greatest) in zip(names, sums.tolist(), extremes.tolist(), strict=False):
        mean = integral / size if size else None
        u_range = None if mean is None else [min(-minus_least, mean) + 0.0, max(greatest, mean)]
        entries[name] = {"size": size, "mean_u": mean, "u_range": u_range}
    return entries, extremes[-1]
