"""From the nodes' values back to the bodies: one rank's share of a solution, with its fluxes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.ragged import add_at
from iwg_par.linear.iterative_refinement import TwoTerms
from iwg_par.parallel.collective import reduced, together
from iwg_par.space.equations import Equations


@dataclass
class Field:
    """Each body's value at its centre, its slope, and its weak gradient. In a plain cell, those two are the same."""

    cell_values: np.ndarray  # by node
    cell_gradients: np.ndarray  # (3, nodes)
    in_pieces: np.ndarray  # (pieces, 7)
    imbalances: np.ndarray  # by node: the sum over the axes of (inflow through both faces)^2 / (beta A / h)


class State:
    def __init__(self, equations: Equations) -> None:
        """Collective."""
        self.equations, self.comm = equations, equations.comm
        self.unknowns: TwoTerms = equations.first_guess()
        self.end_outflow = self.wall_outflow = np.zeros(0)  # through `ends` and `joints` that have a condition
        self.source = self.outflow = self.imbalance = 0.0  # over all ranks

    def recover(self) -> tuple[np.ndarray, float]:
        """Collective. Returns this rank's share of the residual, and the relative imbalance of sources and outflow."""
        equations, residual = self.equations, self.equations.facet_array()
        ends, joints = equations.ends, equations.joints
        with together(self.comm):
            equations.add_residual(self.unknowns, residual)
        at_ends, at_walls = residual[equations.first_facet + ends.facets, 0], residual[joints.nodes, 0]
        self.end_outflow = np.where(ends.is_tied, at_ends, -ends.inflows) * (ends.conditions >= 0)
        self.wall_outflow = np.where(joints.nodes >= 0, at_walls, -joints.inflows[:, 0]) * (joints.conditions >= 0)
        sources = [equations.cell_sources, equations.piece_sources[:, 0], equations.further_loads]
        sources += [ends.inflows[ends.conditions < 0], joints.inflows[joints.conditions < 0, 0]]
        outflows = [self.end_outflow, self.wall_outflow]
        size = sum(np.abs(part).sum() for part in sources + outflows)
        own = sum(map(np.sum, sources)), sum(map(np.sum, outflows)), size
        self.source, self.outflow, size = reduced(self.comm, own).tolist()
        self.imbalance = abs(self.source - self.outflow) / size if size else 0.0
        return residual, self.imbalance

    def field(self) -> Field:
        equations, lattice = self.equations, self.equations.lattice
        values, remainders, count = self.unknowns.values[:, 0], self.unknowns.remainders[:, 0], equations.first_facet
        gradients, imbalances = np.zeros((3, count)), np.zeros(count)
        ends, inflows = equations.plain_ends, equations.end_inflows(self.unknowns)
        axes = equations.facets.faces[ends.facets] % 3
        for axis, high in enumerate(gradients):
            low = np.zeros(count)  # beta A du/dx on the low and the high face
            for links in lattice.links:
                if links.axis == axis:
                    high[links.one] = low[links.other] = links.flows(values, remainders)
            for side, (face, sign) in enumerate(((high, 1), (low, -1))):
                own = (axes == axis) & (ends.sides == side)
                add_at(face, equations.end_links.one[own], sign * inflows[own])
            conductances = lattice.beta[axis] * lattice.shapes[axis]
            imbalances += np.square(high - low) / conductances
            high += low
            high /= conductances * (2 * equations.cut.mesh.steps[axis])
        in_pieces = np.zeros((len(equations.cut.pieces), 7))
        for group in equations.elements:
            in_pieces[group.pieces] = group.recovered(values, remainders)
        return Field(values[:count], gradients, in_pieces, imbalances)
