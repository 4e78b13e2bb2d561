"""From the facet values back to the cells: one rank's share of a solution, with its fluxes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from iwg_par.arrays.ragged import add_at
from iwg_par.discrete.batch import Batch
from iwg_par.discrete.equations import Equations
from iwg_par.element.interface import Recovered
from iwg_par.linear.iterative_refinement import TwoTerms
from iwg_par.parallel.collective import reduced, together


class State:
    def __init__(self, equations: Equations) -> None:
        """Collective."""
        self.equations, self.comm = equations, equations.comm
        self.unknowns: TwoTerms = equations.first_guess()
        self.recovered: dict[int, Recovered] = {}  # by batch
        self.boundary_outflow = np.zeros(0)  # through each boundary side
        self.wall_outflow = np.zeros(0)  # through the walls inside this rank's cells, by the void's number
        self.source = self.outflow = self.imbalance = 0.0  # over all ranks

    def batches(self) -> Iterator[tuple[Batch, Recovered]]:
        return ((batch, self.recovered[batch.number]) for batch in self.equations.batches)

    def recover(self) -> tuple[np.ndarray, float]:
        """Collective. Returns this rank's share of the residual, and the relative imbalance of sources and outflow."""
        equations, boundary = self.equations, self.equations.boundary
        residual, source, size = equations.facet_array(), 0.0, 0.0
        with together(self.comm):
            for batch in equations.batches:
                self.recovered[batch.number] = equations.subtract_inflow(batch, self.unknowns, residual)
                sources = equations.sources.totals(batch) + equations.surface_sources(batch)
                source, size = source + sources.sum(), size + np.abs(sources).sum()
            self.wall_outflow = np.zeros(len(equations.batches.sampler.materials))
            for batch in equations.batches.in_pieces:
                assert batch.around
                is_inner, inflow = batch.pieces.twins >= 0, self.recovered[batch.number].inner_inflow
                is_wall = batch.around.conditions[is_inner] >= 0
                add_at(self.wall_outflow, batch.around.materials[is_inner][is_wall], -inflow[is_wall])
                size += np.abs(inflow[is_wall]).sum()
        # A given flux is reported as it is. Where u is fixed, or nearly so, only the elements can tell the flux.
        # Sides that share such a facet share its residual.
        given = boundary.inflow(self.unknowns)[:, 0]
        _, facet, sharing = np.unique(boundary.facets, return_inverse=True, return_counts=True)
        is_read = np.bincount(facet, boundary.is_fixed | boundary.is_stiff)[facet] > 0
        outflow = np.where(is_read, residual[boundary.facets, 0] / sharing[facet], -given)
        equations.add_boundary_inflow(self.unknowns, residual)
        self.source, size, self.outflow = reduced(
            self.comm, [source, size + np.abs(outflow).sum(), outflow.sum() + self.wall_outflow.sum()]
        ).tolist()
        self.boundary_outflow, self.imbalance = outflow, abs(self.source - self.outflow) / size if size else 0.0
        return residual, self.imbalance


def piece_means(batch: Batch, recovered: Recovered) -> np.ndarray:
    return recovered.levels + np.einsum("ap,ap->p", recovered.u, batch.elements.basis_means)
