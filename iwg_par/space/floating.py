"""Parts with only flux conditions: their data must balance, and their mean is set to zero."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.points import position_text
from iwg_par.discrete.floating import excess_warnings
from iwg_par.parallel.collective import reduced
from iwg_par.space.equations import Equations
from iwg_par.space.state import Field, State


class Floating:
    """All methods are collective. Construction ties one stiff node of each floating part to zero."""

    def __init__(self, equations: Equations) -> None:
        self.equations, self.comm, self._is_floating = equations, equations.comm, ~equations.parts.is_held
        self.any, self.count = bool(self._is_floating.any()), len(self._is_floating)
        if self.any:  # since the data balance, nothing flows through the ties
            self._parts = equations.node_parts()
            equations.pins = self._pins()

    def _pins(self) -> tuple[np.ndarray, np.ndarray]:
        comm, diagonal = self.comm, self.equations.diagonal()
        nodes = np.flatnonzero(np.append(self._is_floating, False)[self._parts])
        greatest, pins = np.zeros(self.count), np.zeros(self.count, dtype=int)
        np.maximum.at(greatest, self._parts[nodes], diagonal[nodes])
        nodes = nodes[diagonal[nodes] == greatest[self._parts[nodes]]]
        pins[self._parts[nodes]] = nodes
        is_best = (greatest == reduced(comm, greatest, "MAX")) & np.isin(np.arange(self.count), self._parts[nodes])
        is_own = reduced(comm, np.where(is_best, comm.rank, comm.size), "MIN") == comm.rank
        return pins[is_own], np.where(greatest > 0, greatest, 1)[is_own]  # a lone cell has no conductance

    def _totals(self, *terms: tuple[np.ndarray, np.ndarray | float]) -> np.ndarray:
        """From pairs of parts and values."""
        sums = (np.bincount(own + 1, np.broadcast_to(values, own.shape), self.count + 1)[1:] for own, values in terms)
        return reduced(self.comm, sum(sums))

    def _name(self, part: int) -> str:
        if self.count == 1:
            return "the problem"
        equations = self.equations
        cells = equations.lattice.cells[self._parts[: equations.first_facet] == part][:1]
        own = [
            *equations.cut.mesh.centres(cells).tolist(),
            *equations.cut.piece_anchors[equations.parts.of_pieces == part].tolist(),
        ]
        place = position_text(*min(self.comm.allgather(min(own, default=[np.inf]))))
        return f"the part of the conductor at {place}, which voids cut off,"

    def balance(self) -> list[str]:
        """Refuse data that do not balance; take what discretisation can explain off the source. Returns warnings."""
        if not self.any:
            return []
        equations, ends, joints = self.equations, self.equations.ends, self.equations.joints
        pieces, cells = equations.parts.of_pieces, self._parts[: equations.first_facet]
        at_ends, at_joints = equations.parts.of_bodies(ends.bodies), pieces[joints.pieces]
        cut = [(pieces, equations.piece_sources[:, 0]), (at_joints, joints.inflows[:, 0])]
        terms = [(cells, equations.cell_sources), (at_ends, ends.inflows), *cut]
        given = (at_ends, ends.inflows * (ends.conditions >= 0)), (at_joints, cut[1][1] * (joints.conditions >= 0))
        total, inflow, nodes = self._totals(*terms), self._totals(*given), self._totals((self._parts, 1.0))
        size, in_cut_cells = (self._totals(*((own, np.abs(values)) for own, values in some)) for some in (terms, cut))
        excess, across = total * self._is_floating, self._totals((cells, 1.0), (pieces, 1.0)) ** (2 / 3)
        warnings = excess_warnings(excess, total - inflow, inflow, size, in_cut_cells, across, self._name)
        if excess.any():
            equations.further_loads = np.append(-excess / np.maximum(nodes, 1), 0)[self._parts]
        return warnings

    def remove_means(self, state: State, field: Field) -> None:
        """Shift the nodes' values and the bodies' functions."""
        if not self.any:
            return
        equations, cut = self.equations, self.equations.cut
        pieces, cells = equations.parts.of_pieces, self._parts[: equations.first_facet]
        volumes = self._totals((cells, cut.mesh.cell_volume), (pieces, cut.pieces.volumes))
        terms = (cells, field.cell_values * cut.mesh.cell_volume), (pieces, field.in_pieces[:, 0] * cut.pieces.volumes)
        means = np.append(self._totals(*terms) / volumes * self._is_floating, 0)
        state.unknowns.add(-means[self._parts, None])
        field.cell_values = state.unknowns.values[: equations.first_facet, 0]
        field.in_pieces[:, 0] -= means[pieces]
