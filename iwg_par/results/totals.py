"""Sums and ranges over the whole solution: materials, fluxes through the boundary, and the range of u."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from iwg_par.arrays.points import position_text
from iwg_par.arrays.ragged import add_at
from iwg_par.discrete.selection import Selection
from iwg_par.discrete.state import State, piece_means
from iwg_par.parallel.collective import Comm, reduced, together
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.results.probing import u_from_origins
from iwg_par.results.report import measure_name

_BREACH = 0.05  # of the range of the boundary values


def _boundary_fluxes(state: State, selection: Selection) -> dict[str, float]:
    boundary, cut, problem = state.equations.boundary, state.equations.cut, state.equations.batches.sampler.problem
    outflow, walls = state.boundary_outflow, state.wall_outflow.copy()
    fluxes = {
        name: outflow[np.append(mask, False)[boundary.edges]].sum() for name, mask in selection.edges.named.items()
    }
    if cut.material_sums is not None:
        sides = boundary.sides[boundary.edges < 0]
        add_at(walls, cut.material_sums[sides.facets].astype(int) - sides.materials - 2, outflow[boundary.edges < 0])
    voids = {material.name: walls[index] for index, material in enumerate(problem.materials) if material.is_void}
    fluxes |= {name: flux for name, flux in voids.items() if name not in fluxes}
    for name in dict.fromkeys(entry.name for entry in problem.boundaries if entry.name):
        own = [index for index, entry in enumerate(problem.boundaries) if entry.name == name]
        in_cells = state.wall_outflow[np.isin(selection.wall_conditions[:-1], own)]
        fluxes[name] = outflow[np.isin(boundary.conditions, own)].sum() + in_cells.sum()
    return dict(zip(fluxes, (reduced(state.comm, list(fluxes.values())) + 0.0).tolist(), strict=True))


def breach_warnings(
    comm: Comm, is_driven: bool, given: ArrayLike, extremes: list[tuple[float, list[float]]]
) -> list[str]:
    """Collective. With no sources, jumps or given fluxes, u lies between its boundary values.

    `given` and `extremes` are this rank's greatest -u and u, on the boundary and within.
    """
    is_driven, *limits = reduced(comm, np.append(is_driven, given), "MAX")
    if is_driven or not np.isfinite(limits).all():
        return []
    slack = _BREACH * sum(limits) + 1e-9 * np.abs(limits).max()
    for sign, limit, extreme in zip((-1, 1), limits, extremes, strict=True):
        value, point = max(comm.allgather(extreme))
        if value > limit + slack:
            return [
                f"u reaches {sign * value:.4g} near {position_text(*point)}, but without sources it must lie between "
                f"its boundary values, {-limits[0] + 0.0:.4g} and {limits[1]:.4g}; refine the mesh there"
            ]
    return []


def _breach(state: State, extremes: list[tuple[float, list[float]]]) -> list[str]:
    boundary, batches = state.equations.boundary, state.equations.batches
    is_driven = batches.sampler.problem.has_jumps or bool(state.equations.sources.loads) or boundary.loads.any()
    is_driven = is_driven or any(np.any(batch.elements.wall_inflow) for batch in batches.in_pieces)
    given = np.maximum(boundary.value_range * [-1, 1], batches.wall_range * [-1, 1])
    return breach_warnings(state.comm, bool(is_driven), given, extremes)


def material_entries(
    problem: CompiledProblem, sizes: np.ndarray, solved: np.ndarray, integrals: np.ndarray
) -> dict[str, Any]:
    """From each material's measure, the part of it that has a solution, and the integral of u."""
    rows = np.transpose([sizes, solved, integrals]).tolist()
    return {
        material.name: {measure_name(problem.dimension): size, "mean_u": integral / own if own > 0 else None}
        for material, (size, own, integral) in zip(problem.materials, rows, strict=True)
    }


def totals(state: State, selection: Selection) -> tuple[dict[str, Any], list[str]]:
    """Collective. The report's keys materials, boundary_flux, balance and u_range; and warnings."""
    materials = state.equations.batches.sampler.materials
    sums, u_range = np.zeros((2, len(materials))), np.full(2, -np.inf)
    extremes: list[tuple[float, list[float]]] = [(-np.inf, [])] * 2
    with together(state.comm):
        for batch, recovered in state.batches():
            volumes, means = batch.elements.volumes, piece_means(batch, recovered)
            own = np.broadcast_to(batch.sites.materials, len(volumes))
            if len(batch.sites.present) == 1:
                sums[:, own[0]] += volumes.sum(), volumes @ means
            else:
                sums += [np.bincount(own, values, len(materials)) for values in (volumes, volumes * means)]
            for pieces, arms in batch.samples():
                u = u_from_origins(batch, recovered, pieces, arms)
                u_range = np.maximum(u_range, [-u.min(), u.max()])
            # A polynomial overshoots at the corners next to any singular point, so only the means can show a breach.
            means = means if recovered.limits is None else np.clip(means, *(recovered.levels + recovered.limits))
            for end, (sign, piece) in enumerate(((-1, means.argmin()), (1, means.argmax()))):
                extremes[end] = max(extremes[end], (sign * means[piece], batch.elements.basis.origins[piece].tolist()))
    solved, integrals = reduced(state.comm, sums)
    areas = solved + state.equations.cut.left_out_areas
    report = {
        "materials": material_entries(state.equations.batches.sampler.problem, areas, solved, integrals),
        "boundary_flux": _boundary_fluxes(state, selection),
        "balance": {"source": state.source, "outflow": state.outflow, "relative_imbalance": state.imbalance},
        "u_range": (reduced(state.comm, u_range, "MAX") * [-1, 1] + 0.0).tolist(),
    }
    return report, _breach(state, extremes)
