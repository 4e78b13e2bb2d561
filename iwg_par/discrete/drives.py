"""Drive a flow along one axis, for the effective conductivity: u drops by 1 between the ends, or across the seam."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from iwg_par.discrete.cutting import CutMesh
from iwg_par.discrete.floating import Floating
from iwg_par.discrete.materials import matching_name
from iwg_par.discrete.sides import sum_on_facets
from iwg_par.discrete.state import State
from iwg_par.discrete.voids import connected_parts
from iwg_par.errors import InputError
from iwg_par.mesh.periodic import AXES, SIDES
from iwg_par.parallel.collective import reduced
from iwg_par.problem.compiled import CompiledBoundary, CompiledProblem, as_list
from iwg_par.problem.model import Problem


def passive(problem: Problem) -> Problem:
    """The materials alone, without all that drives a flow."""
    materials = [replace(one, source=None, exact=None, value_jump=0, flux_jump=0) for one in problem.materials]
    return replace(problem, materials=materials, boundaries=(), point_sources=())


def wall_warnings(problem: Problem, compiled: CompiledProblem) -> list[str]:
    voids = [material.name for material in compiled.materials if material.is_void]
    named = (matching_name(str(where), voids) for entry in problem.boundaries for where in as_list(entry.where))
    return [
        f"the condition on the wall of '{name}' is ignored: for the effective conductivity, no wall has any flux"
        for name in dict.fromkeys(filter(None, named))
    ]


def hold_ends(
    problem: CompiledProblem, axis: int, periodic: tuple[int, ...], counts: Mapping[str, int] | None = None
) -> None:
    """Replaces the problem's conditions. Along a periodic axis there are none. `counts` are of each side's edges."""
    problem.boundaries = []
    for side, value in zip(SIDES[axis], (1, 0), strict=True) if axis not in periodic else ():
        place = f"the {side} end"
        if counts and not counts[side]:
            raise InputError(
                f"the mesh has no edge on the {side} side of its box, so it has no ends along {AXES[axis]}"
            )
        data = [problem.scope.field(value, place)] * len(problem.materials)
        problem.boundaries.append(CompiledBoundary(place, [side], "dirichlet", data))


def winding(links: np.ndarray, dimension: int) -> np.ndarray:
    """For each axis, whether some cycle goes around it. A link is a part, the part beyond the seam, and the axis."""
    steps, neighbours = np.eye(dimension, dtype=int), dict[int, list[tuple[int, np.ndarray]]]()
    for one, other, axis in links.tolist():
        neighbours.setdefault(one, []).append((other, steps[axis]))
        neighbours.setdefault(other, []).append((one, -steps[axis]))
    periods, winds = dict[int, np.ndarray](), np.zeros(dimension, dtype=bool)
    for first in neighbours:
        waiting = [(first, 0 * steps[0])] * (first not in periods)
        while waiting:
            part, period = waiting.pop()
            if part in periods:
                winds |= periods[part] != period
            else:
                periods[part] = period
                waiting += [(other, period + step) for other, step in neighbours[part]]
    return winds


def _on_seam(cut: CutMesh, per_edge: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """Takes values on the seam's edges to facets; -1 off the seam."""
    values = np.full(cut.mesh.edge_count, -1, dtype=np.int8)
    values[cut.mesh.seam_edges] = per_edge
    return values[cut.edges_of(facets)]


def connects_around(cut: CutMesh, problem: CompiledProblem) -> np.ndarray:
    """Collective. For each periodic axis, whether the conductor leads from a point to its copy in a further period."""
    mesh, shared, dimension = cut.mesh, cut.sharing.items, cut.mesh.box.shape[1]
    is_void = np.array([*(material.is_void for material in problem.materials), True])  # last, for cells in pieces
    if mesh.is_one_piece and not is_void[:-1].any():
        return np.ones(dimension, dtype=bool)
    conducts, axes = ~is_void[cut.body_materials], _on_seam(cut, mesh.seam.axes, shared)
    parts = np.zeros(len(conducts))  # from 1
    parts[conducts] = connected_parts(cut, conducts, is_open=axes < 0)[0] + 1
    own = sum_on_facets(cut, parts)[shared]
    with cut.sharing.ghosts() as ghosts:
        links = np.column_stack([own, ghosts.summed(own) - own, axes]).astype(int)
    links = links[(_on_seam(cut, mesh.seam.is_high, shared) == 1) & (links[:, :2] > 0).all(axis=1)]
    return winding(np.concatenate(mesh.comm.allgather(np.unique(links, axis=0))), dimension)


def connects_ends(state: State, floating: Floating) -> bool:
    """Collective. If not, each part is given the value of its end, so that nothing is left to solve."""
    equations, boundary = state.equations, state.equations.boundary
    parts = floating.parts[boundary.sides.bodies]
    counts = [np.bincount(parts[boundary.conditions == end], minlength=floating.count) for end in (0, 1)]
    is_at_one, is_at_zero = reduced(state.comm, counts) > 0
    if (is_at_one & is_at_zero).any():
        return True
    values = np.zeros(equations.cut.facet_count)
    for batch in equations.batches:
        values[batch.facets] = is_at_one[floating.parts[batch.bodies]][batch.columns]
    equations.cut.sharing.add_other_ranks(values)
    state.unknowns.values[:] = 0
    state.unknowns.values[:, 0] = values > 0
    return False


def raise_seam(state: State, axis: int) -> None:
    """Both sides of the seam get the same corrections, so a difference in the first guess stays."""
    cut, seam = state.equations.cut, state.equations.cut.mesh.seam
    is_raised = _on_seam(cut, (seam.axes == axis) & ~seam.is_high, np.arange(cut.facet_count)) == 1
    state.unknowns.values[is_raised, 0] += 1


def axis_groups(axes: tuple[int, ...], periodic: tuple[int, ...], dimension: int) -> list[list[int]]:
    """The axes to solve along, in groups that have one matrix. The first of `axes` comes last, and so is kept."""
    axes += periodic * (len(periodic) == dimension)  # the tensor needs all
    ordered = list(dict.fromkeys(axes))[::-1]
    around = [axis for axis in ordered if axis in periodic]
    groups = [[axis] for axis in ordered if axis not in around] + [around] * bool(around)
    return sorted(groups, key=lambda group: axes[0] in group)
