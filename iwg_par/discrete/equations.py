"""One equation for each mode of a facet: the fluxes of its elements balance. The residual also gives the fluxes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from iwg_par.discrete.batches import Batch, Batches
from iwg_par.discrete.boundary import BoundaryData
from iwg_par.discrete.sources import Sources
from iwg_par.element.interface import Couplings, Recovered
from iwg_par.element.polynomials import facet_modes
from iwg_par.geometry.quadrature import gauss
from iwg_par.linear.assembly import Term
from iwg_par.linear.numbering import Numbering
from iwg_par.linear.refinement import TwoTerms
from iwg_par.parallel.collective import reduced, together
from iwg_par.ragged import add_at


@dataclass
class FacetJumps:
    """On a facet between two materials the unknown is the outer value, and the inner side carries the jumps."""

    inner: np.ndarray  # a mask over a batch's sides
    value: np.ndarray  # with one mode more than the facet has
    flux: np.ndarray  # integrated against the modes


class Equations:
    """Construction is collective. Arrays over facets are (facets, modes)."""

    def __init__(self, batches: Batches, boundary: BoundaryData) -> None:
        self.batches, self.boundary, self.cut, self.sources = batches, boundary, batches.cut, Sources(batches)
        self.comm, self.modes = self.cut.mesh.comm, batches.scheme.order
        self.jumps: dict[int, FacetJumps] = {}
        if batches.sampler.problem.has_jumps:
            sums = np.zeros(self.cut.facet_count)  # of material + 1 over each facet's two sides
            with together(self.comm):
                for batch in batches:
                    add_at(sums, batch.facets, batch.sites[batch.columns].materials + 1.0)
            self.cut.sharing.add_other_ranks(sums)
            with together(self.comm):
                for batch in batches:
                    self._add_facet_jumps(batch, sums)

    def _add_facet_jumps(self, batch: Batch, sums: np.ndarray) -> None:
        own = np.broadcast_to(batch.sites[batch.columns].materials, batch.facets.shape)
        inner = sums[batch.facets] > 2 * (own + 1)
        if inner.any():
            starts, ends = (points[inner] for points in batch.sides())
            (fractions, weights), lengths = gauss(self.modes + 2), np.linalg.norm(ends - starts, axis=1)[:, None]
            points, normals = (
                starts + fractions[:, None, None] * (ends - starts),
                (ends - starts)[:, ::-1] * [1, -1] / lengths,
            )
            jumps = self.batches.sampler.jumps(own[inner], own[inner] + 1, points, normals)
            value, flux = jumps.swapaxes(1, 2) @ (facet_modes(fractions, self.modes + 1) * weights).T
            self.jumps[batch.number] = FacetJumps(inner, value, flux[:, :-1] * lengths)

    def facet_array(self) -> np.ndarray:
        return np.zeros((self.cut.facet_count, self.modes))

    def _unknowns(self, facets: np.ndarray) -> np.ndarray:
        return facets[..., None] * self.modes + np.arange(self.modes) if self.modes > 1 else facets[..., None]

    def numbering(self) -> Numbering:
        """Collective."""
        is_free = np.ones(self.cut.facet_count, dtype=bool)
        is_free[self.boundary.facets[self.boundary.is_fixed]] = False
        return Numbering(self.cut.sharing, is_free, self.modes)

    def first_guess(self) -> TwoTerms:
        """Collective. The boundary values where they hold, and elsewhere the middle of their range."""
        boundary, values = self.boundary, self.facet_array()
        known = boundary.values[boundary.is_held, 0]
        highest, minus_lowest = reduced(self.comm, [known.max(initial=-np.inf), -known.min(initial=np.inf)], "MAX")
        values[:, 0] = (highest - minus_lowest) / 2
        is_set = boundary.is_fixed | boundary.is_stiff
        values[boundary.facets[is_set]] = boundary.values[is_set]
        return TwoTerms(values, self.facet_array())

    def surface_sources(self, batch: Batch) -> np.ndarray:
        """What flux jumps feed in, booked to one of the pieces beside them."""
        sources = np.zeros(len(batch.cells)) + batch.elements.surface_sources
        if jumps := self.jumps.get(batch.number):
            add_at(sources, batch.elements.side_pieces[jumps.inner], -jumps.flux[:, 0])
        return sources

    def side_values(self, batch: Batch, unknowns: TwoTerms) -> tuple[np.ndarray, np.ndarray]:
        """As two terms."""
        values, remainders = (batch.turned(array.take(batch.facets, axis=0)) for array in vars(unknowns).values())
        if jumps := self.jumps.get(batch.number):
            remainders[jumps.inner] -= jumps.value[:, :-1]
        return values, remainders

    def subtract_inflow(self, batch: Batch, unknowns: TwoTerms, residual: np.ndarray) -> Recovered:
        recovered = batch.elements.recover(*self.side_values(batch, unknowns), self.sources.loads.get(batch.number))
        outflow = -recovered.inflow
        if jumps := self.jumps.get(batch.number):
            outflow[jumps.inner] -= jumps.flux
        add_at(residual.ravel(), self._unknowns(batch.facets), batch.turned(outflow))
        return recovered

    def add_boundary_inflow(self, unknowns: TwoTerms, residual: np.ndarray) -> None:
        np.add.at(residual, self.boundary.facets, self.boundary.inflow(unknowns))

    def terms(self, unknowns: TwoTerms, residual: np.ndarray) -> Iterator[Term]:
        """This rank's share of the matrix. In the same pass, its share of the residual at `unknowns` is added."""
        for batch in self.batches:
            self.subtract_inflow(batch, unknowns, residual)
            if batch.is_reversed is None:
                yield from batch.elements.matrix(self._unknowns(batch.facets))
                continue
            # The elements number the sides' modes, whose signs differ from the facets'.
            own, signs = self._unknowns(batch.facets), batch.turned(np.ones((*batch.facets.shape, self.modes))).ravel()
            for term in batch.elements.matrix(np.arange(own.size).reshape(own.shape)):
                if isinstance(term, Couplings):
                    entries = term.entries * signs[term.rows] * signs[term.columns]
                    yield own.take(term.rows), own.take(term.columns), entries
                else:
                    yield own.take(term[0]), term[1]
        self.add_boundary_inflow(unknowns, residual)
        own, matrices = self._unknowns(self.boundary.facets), self.boundary.conductances
        rows, columns = np.triu_indices(self.modes, 1)
        yield own, np.einsum("sii->si", matrices)
        yield own[:, rows].ravel(), own[:, columns].ravel(), matrices[:, rows, columns].ravel()
