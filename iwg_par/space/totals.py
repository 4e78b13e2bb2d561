"""Sums and ranges over the whole solution: materials, fluxes through the boundary, and the range of u."""

from __future__ import annotations

from typing import Any

import numpy as np

from iwg_par.parallel.collective import reduced
from iwg_par.results.totals import breach_warnings, material_entries
from iwg_par.space.selection import Selection, side_numbers
from iwg_par.space.state import Field, State

_SPECK = 1e-8  # of a cell: a smaller corner of a coat carries nothing, and its mean is loose


def _boundary_fluxes(state: State, selection: Selection) -> dict[str, float]:
    equations, problem = state.equations, state.equations.sampler.problem
    ends, joints, cut = equations.ends, equations.joints, equations.cut
    at, outflow = equations.facets[ends.facets[ends.conditions >= 0]], state.end_outflow[ends.conditions >= 0]
    sides = side_numbers(at)
    fluxes = {name: outflow[sides == number].sum() for name, number in selection.sides.items()}
    for index, material in enumerate(problem.materials):
        if material.is_void and material.name not in fluxes:
            in_cells = (cut.piece_materials[cut.interfaces.pieces[joints.interfaces]] == index).any(axis=1)
            on_faces = (at.materials == index).any(axis=1) & (sides < 0)
            fluxes[material.name] = outflow[on_faces].sum() + state.wall_outflow[in_cells].sum()
    for name in dict.fromkeys(entry.name for entry in problem.boundaries if entry.name):
        own = [index for index, entry in enumerate(problem.boundaries) if entry.name == name]
        in_cells = state.wall_outflow[np.isin(joints.conditions, own)]
        fluxes[name] = state.end_outflow[np.isin(ends.conditions, own)].sum() + in_cells.sum()
    return dict(zip(fluxes, (reduced(state.comm, list(fluxes.values())) + 0.0).tolist(), strict=True))


def _extremes(state: State, field: Field) -> list[tuple[float, list[float]]]:
    """Of -u and of u, among the means of this rank's bodies."""
    equations, found = state.equations, [[(-np.inf, list[float]())] for _ in (0, 1)]
    is_notable = equations.cut.pieces.volumes > _SPECK * equations.cut.mesh.cell_volume
    pieces = np.flatnonzero((equations.parts.of_pieces >= 0) & is_notable)
    for bodies, means in (
        (equations.lattice.cells, field.cell_values),
        (equations.cut.mesh.cell_count + pieces, field.in_pieces[pieces, 0]),
    ):
        for own, sign, row in zip(found, (-1, 1), (means.argmin(), means.argmax()), strict=True) if len(means) else ():
            own.append((sign * means[row], equations.cut.centres_of(bodies[[row]])[0].tolist()))
    return [max(own) for own in found]


def totals(state: State, field: Field, selection: Selection) -> tuple[dict[str, Any], list[str]]:
    """Collective. The report's keys materials, boundary_flux, balance and u_range; and warnings."""
    equations, ends, joints = state.equations, state.equations.ends, state.equations.joints
    cut, lattice, problem = equations.cut, equations.lattice, equations.sampler.problem
    count, volumes = len(problem.materials), cut.pieces.volumes * (equations.parts.of_pieces >= 0)
    whole = np.array([np.count_nonzero(cut.cell_materials == material) for material in range(count)])
    in_cells = (
        whole,
        np.bincount(lattice.materials, None, count),
        np.bincount(lattice.materials, field.cell_values, count),
    )
    in_pieces = [
        np.bincount(cut.piece_materials, row, count)
        for row in (cut.pieces.volumes, volumes, volumes * field.in_pieces[:, 0])
    ]
    sums = reduced(state.comm, np.multiply(in_cells, cut.mesh.cell_volume) + in_pieces)

    extremes = _extremes(state, field)
    exact = np.append(
        ends.values[ends.is_tied & (ends.conditions >= 0) & (ends.resistances == 0)],
        joints.values[(joints.nodes >= 0) & (joints.resistances == 0)],
    )
    u_range = np.maximum([value for value, _ in extremes], [-exact.min(initial=np.inf), exact.max(initial=-np.inf)])
    report = {
        "materials": material_entries(problem, *sums),
        "boundary_flux": _boundary_fluxes(state, selection),
        "balance": {"source": state.source, "outflow": state.outflow, "relative_imbalance": state.imbalance},
        "u_range": (reduced(state.comm, u_range, "MAX") * [-1, 1] + 0.0).tolist(),
    }
    is_driven = problem.has_jumps or any(
        map(np.any, (equations.cell_sources, equations.piece_sources, ends.inflows, joints.inflows))
    )
    given = [-equations.fixed_values.min(initial=np.inf), equations.fixed_values.max(initial=-np.inf)]
    return report, breach_warnings(state.comm, is_driven, given, extremes)
