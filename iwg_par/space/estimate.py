"""An estimate of the error in the energy norm, from the solution alone. As in the plane, it sums two kinds of terms:

    stabiliser   a third of the penalties of the form              how far the flux is from balancing in a body
    jumps        beta |F| / h  mean_F (u_K - u_K')^2               of the slopes along a facet, which it cannot see

Between two bodies the harmonic mean of beta counts. On plain cells it is exact for quadratic solutions.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from iwg_par.arrays.ragged import add_at
from iwg_par.element.solid import Rows
from iwg_par.geometry.cut3d.surfaces import dots
from iwg_par.parallel.collective import reduced, together
from iwg_par.results.estimate import estimate_warnings, noise_energy
from iwg_par.space.facets import ACROSS
from iwg_par.space.joints import facet_rows, interface_rows
from iwg_par.space.locating import cells_at
from iwg_par.space.state import Field, State

_AT_A_TIME = 1 << 14


def _penalties(rows: Rows, values: np.ndarray, functions: np.ndarray) -> np.ndarray:
    beyond = np.where(rows.beyond >= 0, dots(rows.beyond_traces, functions.take(rows.beyond, axis=0)), 0)
    jumps = (
        beyond
        + np.where(rows.nodes >= 0, values[rows.nodes], 0)
        - dots(rows.traces, functions.take(rows.pieces, axis=0))
    )
    return rows.weights * np.square(jumps - rows.offsets) * (rows.gaps == 0)


class Estimate:
    """Collective. `in_cells`, by node, and `in_pieces` hold the parts of the square of the relative estimate."""

    def __init__(self, state: State, field: Field, rtol: float) -> None:
        self._equations = equations = state.equations
        cut, lattice, comm, values = equations.cut, equations.lattice, state.comm, state.unknowns.values[:, 0]
        self.in_cells, self.in_pieces = field.imbalances, np.zeros(len(cut.pieces))
        with together(comm):
            self.in_cells /= 12
            self._add_links(field)
            ends, joints, functions = equations.piece_ends, equations.joints, field.in_pieces[:, :4].copy()
            for part in (
                slice(start, start + _AT_A_TIME) for start in range(0, max(len(ends), len(joints)), _AT_A_TIME)
            ):
                own = ends[part][ends.is_tied[part]], joints[part][joints[part].is_tied]
                on_facets = facet_rows(cut, equations.facets, own[0], equations.beta, equations.first_facet)
                for rows in (on_facets, interface_rows(cut, own[1])):
                    add_at(self.in_pieces, rows.pieces, _penalties(rows, values, functions) / 3)
            weak = field.in_pieces[:, 4:]
            energy = np.einsum("ni,nij,nj,n", weak, equations.beta, weak, cut.pieces.volumes)
            energy += (
                np.einsum("in,in,in", field.cell_gradients, field.cell_gradients, lattice.beta) * cut.mesh.cell_volume
            )
        self._add_facets(field)
        spared = cells_at(cut.mesh, equations.sampler.problem.point_sources[0])[1]  # they hold infinite energy
        self.in_pieces[np.isin(cut.pieces.cells, spared)] = 0

        betas = np.append(equations.beta[equations.parts.of_pieces >= 0, 0, 0], lattice.beta[0].min(initial=np.inf))
        noise = noise_energy(comm, values, betas.min() * np.ptp(cut.mesh.box, axis=0).max(), rtol)
        total = float(reduced(comm, energy)) + noise + 1e-300
        self.in_cells /= total
        self.in_pieces /= total
        relative = float(np.sqrt(reduced(comm, self.in_cells.sum() + self.in_pieces.sum())))
        self.entry: dict[str, Any] = {"relative": relative, "worst_at": self._worst_place()}
        squares = np.append(self.in_cells[self.in_cells > 1e-4], self.in_pieces)
        may_be_singular = not len(equations.sampler.problem.point_sources[0])
        cell_count = cut.mesh.global_cell_count * may_be_singular
        self.warnings = estimate_warnings(comm, self.entry, squares, cell_count, "refine the mesh")

    def _add_links(self, field: Field) -> None:
        steps = self._equations.cut.mesh.steps
        for links in self._equations.lattice.links:
            one, other = links.one.astype(np.intp), links.other.astype(np.intp)
            squares = sum(
                np.square(field.cell_gradients[axis].take(one) - field.cell_gradients[axis].take(other))
                * (steps[axis] ** 2 / 12)
                for axis in ACROSS[links.axis]
            ) * (links.conductances / 2)
            add_at(self.in_cells, one, squares)
            add_at(self.in_cells, other, squares)

    def _add_facets(self, field: Field) -> None:
        """Collective. Not where u jumps."""
        equations, block = self._equations, self._equations.cut.mesh
        # A part of a face may be a strip, across which a thin piece's slope means nothing.
        ends = equations.ends[(equations.ends.conditions < 0) & (equations.facets.shares[equations.ends.facets] == 1)]
        axes, is_plain = equations.facets.axes[ends.facets], ends.bodies < block.cell_count
        nodes, pieces = equations.lattice.nodes[ends.bodies[is_plain]], ends.bodies[~is_plain] - block.cell_count
        slopes, beta = np.empty((len(ends), 3)), np.empty(len(ends))
        slopes[is_plain], slopes[~is_plain] = field.cell_gradients[:, nodes].T, field.in_pieces[pieces, 1:4]
        beta[is_plain] = equations.lattice.beta[axes[is_plain], nodes]
        beta[~is_plain] = equations.beta[pieces, axes[~is_plain], axes[~is_plain]]
        slopes = np.take_along_axis(slopes * block.steps, ACROSS[axes], axis=1).T * (1 - 2 * ends.sides)
        is_open = (ends.resistances > 0) | (ends.offsets != 0)
        sums = (
            np.array([np.bincount(ends.facets, row, len(equations.facets)) for row in (*slopes, 1 / beta, is_open)])
            * 1.0
        )
        equations.facet_sharing.add_other_ranks(*sums)
        first, second, resistances, is_open = sums[:, ends.facets]
        squares = (first**2 + second**2) / 12 * equations.lattice.shapes[axes] / resistances * (is_open == 0)
        add_at(self.in_cells, nodes, squares[is_plain])
        add_at(self.in_pieces, pieces, squares[~is_plain])

    def _worst_place(self) -> list[float]:
        """The centre of the worst body's cell; of those that are as bad but for rounding, the first in the mesh."""
        equations, block = self._equations, self._equations.cut.mesh
        bound = (1 - 1e-4) * reduced(
            block.comm, max(self.in_cells.max(initial=0), self.in_pieces.max(initial=0)), "MAX"
        )
        cells = np.append(
            equations.lattice.cells[self.in_cells >= bound], equations.cut.pieces.cells[self.in_pieces >= bound]
        )
        first = cells[np.argsort(block.cell_ids(cells))[:1]]
        own = list(zip(block.cell_ids(first).tolist(), block.centres(first).tolist(), strict=True))
        return min(sum(block.comm.allgather(own), []), default=(0, block.box[0].tolist()))[1]
