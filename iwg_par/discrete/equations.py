"""One equation for each mode of a facet: the fluxes of its elements balance. The residual also gives the fluxes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.ragged import add_at
from iwg_par.discrete.batch import Batch
from iwg_par.discrete.batches import Batches
from iwg_par.discrete.boundary import BoundaryData
from iwg_par.discrete.contacts import Contacts
from iwg_par.discrete.sources import Sources
from iwg_par.element.interface import Couplings, Recovered
from iwg_par.element.polynomials import facet_modes
from iwg_par.geometry.quadrature import gauss
from iwg_par.linear.assembly import Term
from iwg_par.linear.iterative_refinement import TwoTerms
from iwg_par.linear.numbering import Numbering
from iwg_par.parallel.collective import reduced, together


@dataclass
class FacetJumps:
    """On a facet between two materials the unknown is the outer value, and the inner side carries the jumps."""

    inner: np.ndarray  # a mask over a batch's sides
    value: np.ndarray  # with one mode more than the facet has
    flux: np.ndarray  # integrated against the modes


class Equations:
    """Construction is collective. Arrays over facets are (facets, modes)."""

    def __init__(self, batches: Batches, boundary: BoundaryData, contacts: Contacts) -> None:
        self.batches, self.boundary, self.cut, self.sources = batches, boundary, batches.cut, Sources(batches)
        self.comm, self.modes, self._contacts = self.cut.mesh.comm, batches.scheme.order, contacts
        self.pins = np.zeros(0, dtype=int), np.zeros(0)  # facets that are tied to zero, and by what conductance
        self.jumps: dict[int, FacetJumps] = {}
        if batches.sampler.problem.has_jumps and self.cut.material_sums is not None:
            with together(self.comm):
                for batch in batches:
                    self._add_facet_jumps(batch, self.cut.material_sums)

    def _add_facet_jumps(self, batch: Batch, sums: np.ndarray) -> None:
        own = np.broadcast_to(batch.sites[batch.columns].materials, batch.facets.shape)
        conducts = np.array([not material.is_void for material in self.batches.sampler.materials])
        beyond = sums[batch.facets].astype(int) - own - 2
        inner = (beyond > own) & conducts.take(beyond, mode="clip")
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
        if self.cut.side_counts is not None:  # then a shared facet may be on a wall, or in a void
            is_fixed = 1.0 * ~is_free
            self.cut.sharing.add_other_ranks(is_fixed)
            is_free = (is_fixed == 0) & (self.cut.side_counts > 0)
        return Numbering(self.cut.sharing, is_free, self.modes)

    def first_guess(self) -> TwoTerms:
        """Collective. The boundary values where they hold, and elsewhere the middle of their range."""
        boundary, values = self.boundary, self.facet_array()
        known, walls = boundary.values[boundary.is_held, 0], self.batches.wall_range
        highest, minus_lowest = reduced(self.comm, [known.max(initial=walls[1]), -known.min(initial=walls[0])], "MAX")
        values[:, 0] = (highest - minus_lowest) / 2 if np.isfinite(highest) else 0
        is_set = boundary.is_fixed | boundary.is_stiff
        if self.cut.side_counts is not None:  # the other rank could not follow on a shared facet
            is_set &= boundary.is_fixed | ~np.isin(boundary.facets, self.cut.sharing.items)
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
        (pins, conductances), (inner, outer, matrices, _) = self.pins, vars(self._contacts).values()
        residual[pins, 0] -= conductances * (unknowns.values[pins, 0] + unknowns.remainders[pins, 0])
        drops = sum(array[inner] - array[outer] for array in (unknowns.values, unknowns.remainders))
        flows = np.einsum("sij,sj->si", matrices, drops)
        residual[inner] -= flows
        residual[outer] += flows

    def _is_at_rest(self, batch: Batch, unknowns: TwoTerms) -> bool:
        """Whether nothing flows in these cells, as in most at the first guess."""
        if self.modes > 1 or batch.around or batch.number in self.jumps:
            return False
        span = slice(batch.facets.min(), batch.facets.max() + 1)
        is_level = np.ptp(unknowns.values.take(batch.facets)) == 0 and not unknowns.remainders[span].any()
        return is_level and self.sources.loads.get(batch.number) is None

    def terms(self, unknowns: TwoTerms, residual: np.ndarray) -> Iterator[Term]:
        """This rank's share of the matrix. In the same pass, its share of the residual at `unknowns` is added."""
        for batch in self.batches:
            if not self._is_at_rest(batch, unknowns):
                self.subtract_inflow(batch, unknowns, residual)
            elements = batch.for_matrix or batch.elements
            if batch.is_reversed is None:
                yield from elements.matrix(self._unknowns(batch.facets))
                continue
            # The elements number the sides' modes, whose signs differ from the facets'.
            own, signs = self._unknowns(batch.facets), batch.turned(np.ones((*batch.facets.shape, self.modes))).ravel()
            for term in elements.matrix(np.arange(own.size).reshape(own.shape)):
                if isinstance(term, Couplings):
                    entries = term.entries * signs[term.rows] * signs[term.columns]
                    yield own.take(term.rows), own.take(term.columns), entries
                else:
                    yield own.take(term[0]), term[1]
        self.add_boundary_inflow(unknowns, residual)
        yield self.pins[0] * self.modes, self.pins[1]
        inner, outer, _, contacts = vars(self._contacts).values()
        rows, columns = np.triu_indices(self.modes, 1)
        for facets, matrices in (
            (self.boundary.facets, self.boundary.conductances),
            (inner, contacts),
            (outer, contacts),
        ):
            own = self._unknowns(facets)
            yield own, np.einsum("sii->si", matrices)
            yield own[:, rows].ravel(), own[:, columns].ravel(), matrices[:, rows, columns].ravel()
        one, other = np.broadcast_arrays(self._unknowns(inner)[:, :, None], self._unknowns(outer)[:, None])
        yield one.ravel(), other.ravel(), -contacts.ravel()
