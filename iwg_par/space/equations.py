"""One rank's share of the equations. Its nodes are the plain cells, then the facets, then the walls' given values."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from iwg_par.arrays.ragged import add_at
from iwg_par.discrete.sampling import Sampler
from iwg_par.linear.aggregates import Tiles
from iwg_par.linear.assembly import Blocks, Term
from iwg_par.linear.iterative_refinement import TwoTerms
from iwg_par.linear.numbering import Numbering
from iwg_par.parallel.collective import reduced, together
from iwg_par.parallel.ghosts import Sharing
from iwg_par.space.ends import ends_of
from iwg_par.space.facets import Facets
from iwg_par.space.joints import elements_of, joints_of, piece_betas
from iwg_par.space.lattice import Lattice, Links
from iwg_par.space.parts import Parts
from iwg_par.space.sources import Sources

_INSULATING = 1e11  # times the resistance of a cell: a body behind more would float within the matrix's rounding
_SHIFT = 1e-13  # so the matrix then leaks this much of its diagonal, and refinement makes up the difference


class Equations:
    """Construction is collective. Arrays over nodes are (nodes, 1)."""

    def __init__(
        self,
        parts: Parts,
        facets: Facets,
        sharing: Sharing,
        conditions: np.ndarray,
        wall_conditions: np.ndarray,
        sources: Sources,
        sampler: Sampler,
    ) -> None:
        self.parts, self.facets, self.sampler, self.cut = parts, facets, sampler, parts.graph.cut
        block = self.cut.mesh
        self.comm, self.facet_sharing, self.piece_sources = block.comm, sharing, sources.in_pieces(parts)
        with together(self.comm):
            self.lattice = lattice = Lattice(parts, facets, sampler)
            self.first_facet, self.beta = len(lattice.cells), piece_betas(parts, sampler)
            self.ends = ends = ends_of(parts, facets, conditions, sampler)
            self.joints = joints_of(parts, self.beta, wall_conditions, self.first_facet + len(facets), sampler)
            self.count = self.first_facet + len(facets) + int((self.joints.nodes >= 0).sum())
            plain = np.count_nonzero(ends.bodies < block.cell_count)
            self.plain_ends, self.piece_ends = ends[:plain], ends[plain:]
            self.elements = elements_of(
                parts, facets, self.piece_ends, self.joints, self.beta, self.piece_sources, self.first_facet
            )
            self.cell_sources = sources.in_cells[lattice.cells] if any(sources.in_cells.strides) else 0.0
            self.end_links = self._tie_plain_cells()
        self.pins = np.zeros(0, dtype=int), np.zeros(0)  # nodes that are tied to zero, and by what conductance
        self.further_loads: np.ndarray | float = 0.0  # on all nodes
        held, walls = ends[ends.is_tied & (ends.conditions >= 0)], self.joints[self.joints.nodes >= 0]
        self.fixed_nodes = np.concatenate([self.first_facet + held.facets, walls.nodes])
        self.fixed_values = np.concatenate([held.values, walls.values])

    def _tie_plain_cells(self) -> Links:
        """A link from each of `plain_ends` to its facet; with no conductance if it is not tied."""
        ends, block, axes = self.plain_ends, self.cut.mesh, self.facets.axes[self.plain_ends.facets]
        nodes, areas = self.lattice.nodes[ends.bodies], block.cell_volume / block.steps[axes]
        resistances = block.steps[axes] / (2 * self.lattice.beta[axes, nodes]) + ends.resistances
        return Links(-1, nodes, self.first_facet + ends.facets, ends.is_tied * areas / resistances)

    def facet_array(self) -> np.ndarray:
        return np.zeros((self.count, 1))

    def numbering(self) -> Numbering:
        """Collective."""
        is_free, shared = np.arange(self.count) < self.first_facet, self.facet_sharing
        is_free[self.first_facet + self.ends.facets[self.ends.conditions < 0]] = True
        return Numbering(Sharing(self.comm, self.first_facet + shared.items, shared.ghost_ids), is_free, 1)

    def first_guess(self) -> TwoTerms:
        """Collective. The given values where they hold, and elsewhere the middle of their range."""
        known = self.fixed_values
        highest, minus_lowest = reduced(self.comm, [known.max(initial=-np.inf), -known.min(initial=np.inf)], "MAX")
        values = np.full((self.count, 1), (highest - minus_lowest) / 2 if np.isfinite(highest) else 0.0)
        values[self.fixed_nodes, 0] = known
        return TwoTerms(values, self.facet_array())

    def end_inflows(self, unknowns: TwoTerms) -> np.ndarray:
        """Into the plain cells, through `plain_ends`."""
        ends, links = self.plain_ends, self.end_links
        flows = links.flows(unknowns.values[:, 0], unknowns.remainders[:, 0]) - links.conductances * ends.offsets
        return np.where(ends.is_tied, flows, ends.inflows)

    def add_residual(self, unknowns: TwoTerms, residual: np.ndarray) -> None:
        """What each node gains. At a given value, that is what leaves the conductor."""
        values, remainders, gains = unknowns.values[:, 0], unknowns.remainders[:, 0], residual[:, 0]
        in_cells = values[: self.first_facet]
        if self.first_facet and (np.ptp(in_cells) or remainders.any()):  # at the first guess, nothing flows
            for links in self.lattice.links:
                flows = links.flows(values, remainders)
                add_at(gains, links.one, flows)
                add_at(gains, links.other, -flows)
        flows, is_joined = self.end_inflows(unknowns), self.ends.conditions < 0
        add_at(gains, self.end_links.one, flows)
        add_at(gains, self.end_links.other, -flows * self.plain_ends.is_tied)
        add_at(gains, self.first_facet + self.ends.facets[is_joined], self.ends.inflows[is_joined])
        if self.elements:
            nodes = np.concatenate([group.nodes.ravel() for group in self.elements])
            add_at(gains, nodes, np.concatenate([group.inflow(values, remainders).ravel() for group in self.elements]))
        gains[: self.first_facet] += self.cell_sources
        gains += self.further_loads
        gains[self.pins[0]] -= self.pins[1] * (values[self.pins[0]] + remainders[self.pins[0]])

    def _entries(self) -> Iterator[Term]:
        for links in (*self.lattice.links, self.end_links):
            yield links.one, links.conductances
            yield links.other, links.conductances
            is_uniform = links.conductances.strides == (0,)  # then one number is stored for all
            yield (
                links.one,
                links.other,
                np.broadcast_to(-links.conductances[: 1 if is_uniform else None], len(links.one)),
            )
        if self.elements:
            nodes = np.concatenate([group.nodes.ravel() for group in self.elements])
            yield nodes, np.concatenate([group.diagonal().ravel() for group in self.elements])
        yield from (Blocks(group.nodes, group.matrices) for group in self.elements)
        yield self.pins

    def terms(self, unknowns: TwoTerms, residual: np.ndarray) -> Iterator[Term]:
        """This rank's share of the matrix. Its share of the residual at `unknowns` is added first."""
        self.add_residual(unknowns, residual)
        resistances = np.append(self.ends.resistances[self.ends.conditions < 0], self.joints.resistances)
        stiffest = max(self.beta.max(initial=0), self.lattice.beta[0].max(initial=0)) if resistances.any() else 0
        leaks = resistances.max(initial=0) * stiffest > _INSULATING * self.cut.mesh.typical_size
        for term in self._entries():
            yield (term[0], term[1] * (1 + _SHIFT)) if leaks and isinstance(term, tuple) and len(term) == 2 else term

    def node_parts(self) -> np.ndarray:
        """The part of each node; -1 if it is unused, or has a given value."""
        numbers, joined = np.full(self.count, -1, dtype=np.int32), self.ends[self.ends.conditions < 0]
        numbers[: self.first_facet] = self.parts.of_nodes[self.parts.graph.of_cells[self.lattice.cells]]
        numbers[self.first_facet + joined.facets] = self.parts.of_bodies(joined.bodies)
        return numbers

    def diagonal(self) -> np.ndarray:
        """This rank's share."""
        diagonal = np.zeros(self.count)
        for term in self._entries():
            if isinstance(term, tuple) and len(term) == 2:
                add_at(diagonal, *term)
        return diagonal

    def plain_shared_count(self, acts: np.ndarray) -> int:
        """Collective. Of the shared facets that would be eliminated within one rank."""
        ends, counts = self.plain_ends[self.plain_ends.conditions < 0], np.zeros(len(self.facets))
        counts[ends.facets] = ~acts[tuple(self.facets.materials[ends.facets].T)]
        self.facet_sharing.add_other_ranks(counts)
        return self.comm.allreduce(int(np.count_nonzero(counts[self.facet_sharing.ghost_items] == 2)))

    def tiles(self) -> Tiles:
        """A facet counts to one of its cells."""
        block, codes = self.cut.mesh, np.zeros(self.count, dtype=np.int64)
        x, y, z = np.ix_(*(Tiles.along(count, axis, 3) for axis, count in enumerate(block.shape)))
        of_cells = (x + y + z).ravel()
        codes[: self.first_facet], of_pieces = of_cells[self.lattice.cells], of_cells[self.cut.pieces.cells]
        codes[self.first_facet + self.ends.facets] = self.cut.of_bodies(of_cells, of_pieces, self.ends.bodies)
        return Tiles(codes, 3)
