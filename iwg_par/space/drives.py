"""Drive a flow along one axis, for the effective conductivity: u drops by 1 between the ends, or across the seam."""

from __future__ import annotations

import numpy as np

from iwg_par.parallel.collective import reduced
from iwg_par.space.facets import corners_of
from iwg_par.space.state import State


def raise_seam(state: State, axis: int) -> None:
    """Both sides of the seam get the same corrections, so a difference in the first guess stays."""
    equations, block = state.equations, state.equations.cut.mesh
    along = corners_of(block, equations.facets.faces)[:, axis] + block.low[axis]
    state.unknowns.values[equations.first_facet + np.flatnonzero((equations.facets.axes == axis) & (along == 0))] += 1


def connects_ends(state: State) -> bool:
    """Collective. If not, each part is given the value of its end, so that nothing is left to solve."""
    equations, ends = state.equations, state.equations.ends
    parts = (equations.parts.of_bodies(ends.bodies[ends.conditions == end]) for end in (0, 1))
    counts = [np.bincount(own, minlength=len(equations.parts.is_held)) for own in parts]
    is_at_one, is_at_zero = reduced(state.comm, counts) > 0
    if (is_at_one & is_at_zero).any():
        return True
    state.unknowns.values[:, 0] = np.append(is_at_one, 0)[equations.node_parts()]
    state.unknowns.values[equations.fixed_nodes, 0] = equations.fixed_values
    return False
