"""One equation for each mode of a node: the fluxes of its elements balance. The residual also gives the fluxes.

The nodes are the boxes' means, then the facets, and then one for each resistance that the elements do not take in:
the value beyond a Robin side, or the inner value at a contact. Arrays over them are (nodes, modes).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from iwg_par.arrays.double_double import DoubleDouble
from iwg_par.arrays.table import NONE
from iwg_par.arrays.terms import Couplings, Diagonal, Leaks, Links, Network, Term
from iwg_par.arrays.zeros import unwritten_zeros
from iwg_par.element.protocol import Ties
from iwg_par.equations.coefficients import Coefficients
from iwg_par.equations.domain import Domain
from iwg_par.equations.floating import Pins, floating_components, pins_of
from iwg_par.equations.loads import Loads
from iwg_par.linear.aggregates import Tiles
from iwg_par.linear.numbering import Numbering
from iwg_par.parallel.collective import reduced, together
from iwg_par.parallel.ghosts import Sharing


@dataclass
class Residual:
    gains: np.ndarray  # of each node, on this rank
    side_outflows: np.ndarray  # through the domain's sides that have a condition
    inner_outflows: list[np.ndarray]  # and through each batch's inner sides
    source: float  # this and the next two, over all ranks
    outflow: float
    imbalance: float  # relative
    size: float  # the sum of the absolute sources and outflows, over all ranks


class Operator:
    """Construction is collective, and condenses the elements. Regions `with_mass` do not float."""

    def __init__(self, domain: Domain, coefficients: Coefficients, with_mass: Sequence[np.ndarray] = ()) -> None:
        cut = domain.cut
        self.domain = domain
        self.coefficients = coefficients
        self.comm = domain.comm
        self.modes = cut.modes
        self.first_facet = sum(batch.own_nodes for batch in domain.batches)
        self.sharing = Sharing(self.comm, self.first_facet + cut.sharing.items, cut.sharing.ghost_ids)
        self.is_held = domain.is_fixed | coefficients.is_resistive & ~domain.is_interface  # a mask of the sides
        self._resistors = np.flatnonzero(coefficients.is_resistive & (not cut.folds))
        self._facet_nodes = self.first_facet + domain.sides.facets
        self._far_nodes = self._facet_nodes.copy()  # beyond a side's resistance, if it has a node there
        self._far_nodes[self._resistors] = self.first_facet + cut.facet_count + np.arange(len(self._resistors))
        self.count = self.first_facet + cut.facet_count + len(self._resistors)
        with together(self.comm):
            self.ties = [self._ties(number, coefficients.conductances) for number in range(len(domain.batches))]
            given = zip(domain.batches, coefficients.local, self.ties, strict=True)
            self.elements = [batch.elements(local, ties) for batch, local, ties in given]
            self._is_read = domain.is_fixed | self._is_stiff()
        self.is_floating = floating_components(domain, self.is_held, with_mass)
        self.pins = Pins(np.zeros(0, dtype=int), np.zeros(0))
        if self.is_floating.any():  # since the data balance, nothing flows through the pins
            self.pins = pins_of(self.comm, self.is_floating, self.node_components(), self.terms(), self.modes)

    def _ties(self, number: int, conductances: np.ndarray) -> Ties:
        domain = self.domain
        batch = self.domain.batches[number]
        at, rows = domain.places[number]
        if not domain.cut.folds:
            nodes = batch.facets.copy() if len(at) else batch.facets
            nodes.flat[at] = self._far_nodes[rows]
            return Ties(nodes, self.modes)
        resistances = np.where(domain.side_counts[batch.facets] == 2, 0, np.inf)
        resistances[at[domain.is_fixed[rows]]] = 0
        # A Robin side stays tied where its coefficient is 0, so that the element is continuous in that.
        is_robin = domain.has(domain.entries[rows], lambda entry: entry.kind == "robin" and entry.holds_a_value)
        has_one = is_robin | (conductances[rows, 0, 0] > 0)
        resistances[at[has_one]] = 1 / np.maximum(conductances[rows[has_one], 0, 0], 1e-100)
        return Ties(self.first_facet + batch.facets, self.modes, resistances)

    def _is_stiff(self) -> np.ndarray:
        """A mask of the Robin sides whose resistance lies in the element, or that conduct better than their region."""
        is_stiff = self.is_held & self.domain.cut.folds
        rows = np.flatnonzero(self.is_held & self.coefficients.is_resistive & ~is_stiff)
        for number, which, own in self.domain.find(self.domain.sides.regions[rows]):
            beta = self.coefficients.local[number].beta
            is_stiff[rows[which]] = self.coefficients.conductances[rows[which], 0, 0] > beta.dimension * beta.mean(own)
        return is_stiff

    def read_nodes(self) -> np.ndarray:
        """Collective. A mask of the nodes at which the outflow is read from the elements."""
        counts = np.zeros(self.count, dtype=np.int8)
        counts[self._facet_nodes[self._is_read]] = 1
        self.sharing.add_other_ranks(counts)
        return counts > 0

    def zeros(self) -> np.ndarray:
        return (unwritten_zeros if self.first_facet else np.zeros)((self.count, self.modes))

    def extended(self, of_facets: np.ndarray) -> np.ndarray:
        """From an array that ends with the facets, to one in which each further node has its facet's value."""
        further = of_facets[len(of_facets) - self.domain.cut.facet_count + self.domain.sides.facets[self._resistors]]
        return np.concatenate([of_facets, further]) if len(further) else of_facets

    def numbering(self, has_boxes: bool = True) -> Numbering:
        """Collective. Of the nodes that are unknown. Without the boxes, which all are, facet 0 is the first."""
        cut = self.domain.cut
        start = 0 if has_boxes else self.first_facet
        sharing = self.sharing if has_boxes else cut.sharing
        is_free = np.ones(self.count - start, dtype=bool)
        is_free[self.first_facet - start :][: cut.facet_count] = self.domain.side_counts > cut.folds
        is_free[self._far_nodes[self.is_held] - start] = False
        with sharing.ghosts() as ghosts:  # a wall's facet may be shared
            is_free[sharing.items] = ghosts.summed(1.0 - is_free[sharing.items]) == 0
        return Numbering(sharing, is_free, self.modes)

    def spare_count(self) -> int:
        """Collective. Of the facets between two boxes that keep an unknown only because two ranks share them."""
        counts = np.zeros(self.domain.cut.facet_count, dtype=np.int8)
        for batch in self.domain.batches:
            if batch.own_nodes:
                counts[batch.facets] = 1
        counts[self.domain.sides.facets] = 0
        self.domain.cut.sharing.add_other_ranks(counts)
        return self.comm.allreduce(int(np.count_nonzero(counts[self.domain.cut.sharing.ghost_items] == 2)))

    def elimination_order(self) -> np.ndarray | None:
        order = self.domain.cut.elimination_order()
        return None if order is None else np.append(order, np.full(len(self._resistors), np.inf))

    def tiles(self) -> Callable[[], Tiles] | None:
        """If the cells form a grid: a function that places the nodes in it."""
        placed = self.domain.cut.tiles(self.domain.batches)
        return placed and (lambda: Tiles(self.extended(placed().codes), self.domain.problem.dimension))

    def node_components(self) -> np.ndarray:
        """Collective. The connected component of each node; NONE if it is unused, or has a given value."""
        domain = self.domain
        numbers = np.full(self.count, NONE, dtype=np.int32)
        for batch, ties in zip(domain.batches, self.ties, strict=True):
            own = domain.components.of(batch.regions)
            numbers[: batch.own_nodes] = own[: batch.own_nodes]
            is_tied = True if ties.resistances is None else np.isfinite(ties.resistances)
            numbers[ties.nodes] = np.where(is_tied, own[batch.columns], NONE)
        numbers[self._far_nodes[self.is_held]] = NONE
        return numbers

    def with_given_values(self, values: np.ndarray, loads: Loads) -> DoubleDouble:
        """These values, with the given ones put in their nodes."""
        values[self._far_nodes[self.is_held]] = loads.values[self.is_held]
        return DoubleDouble.of(values)

    def first_guess(self, loads: Loads) -> DoubleDouble:
        """Collective. The given values where they hold, or nearly so, and elsewhere the middle of their range."""
        minus_lowest, highest = reduced(self.comm, loads.value_range, "MAX")
        values = self.zeros()
        values[:, 0] = (highest - minus_lowest) / 2 if np.isfinite(highest) else 0
        is_set = self._is_read & ~np.isin(self._facet_nodes, self.sharing.items)  # the other rank could not follow
        values[self._facet_nodes[is_set]] = loads.values[is_set]
        return self.with_given_values(values, loads)

    def _elements_in_matrix(self) -> Iterator[Any]:
        given = self.coefficients
        for number, (batch, elements) in enumerate(zip(self.domain.batches, self.elements, strict=True)):
            rows = self.domain.places[number][1]
            is_capped = self.domain.cut.folds and not np.array_equal(given.in_matrix[rows], given.conductances[rows])
            if is_capped or given.local_in_matrix[number] is not given.local[number]:
                elements = batch.elements(given.local_in_matrix[number], self._ties(number, given.in_matrix))
            yield elements

    def networks(self) -> list[Network]:
        """The same as `terms`, if all elements are those of pixels."""
        pairs = np.column_stack([self._facet_nodes, self._far_nodes])[self._resistors]
        resistors = Links(pairs, self.coefficients.in_matrix[self._resistors, 0, 0])
        pins = Leaks(self.pins.nodes, self.pins.conductances)
        return [*(elements.network() for elements in self._elements_in_matrix()), resistors, pins]

    def terms(self) -> Iterator[Term]:
        """This rank's share of the matrix."""
        given = self.coefficients
        for elements in self._elements_in_matrix():
            yield from elements.terms()
        yield Diagonal(self.pins.nodes * self.modes, self.pins.conductances)
        matrices = given.in_matrix[self._resistors]
        near, far = (
            Ties(nodes[self._resistors], self.modes).unknowns() for nodes in (self._facet_nodes, self._far_nodes)
        )
        i, j = np.triu_indices(self.modes, 1)
        for own in (near, far):
            yield Diagonal(own, np.einsum("sii->si", matrices))
            yield Couplings(own[:, i].ravel(), own[:, j].ravel(), matrices[:, i, j].ravel())
        one, other = np.broadcast_arrays(near[:, :, None], far[:, None])
        yield Couplings(one.ravel(), other.ravel(), -matrices.ravel())

    def _add_elements(self, u: DoubleDouble, loads: Loads, gains: np.ndarray) -> list[np.ndarray]:
        """Returns the outflow through each batch's inner sides that have a condition."""
        outflows = []
        for number, conditions in enumerate(self.domain.inner):
            parts = self.elements[number].add_residual(u, loads.local[number], gains), loads.inner_inflows[number]
            inflow = sum((part for part in parts if part is not None), np.zeros(1))
            outflows.append(-inflow * (conditions.entries != NONE) if inflow.any() else np.zeros(0))
        return outflows

    def residual(self, u: DoubleDouble, loads: Loads) -> Residual:
        """Collective."""
        domain = self.domain
        gains = self.zeros()
        with together(self.comm):
            inner_outflows = self._add_elements(u, loads, gains)
        # A given flux is reported as it is. Where u is fixed, or nearly so, only the elements can tell the flux.
        # Sides that share such a facet share its residual.
        _, facets, sharing = np.unique(self._facet_nodes, return_inverse=True, return_counts=True)
        is_read = np.bincount(facets, self._is_read)[facets] > 0
        from_elements = gains[self._facet_nodes, 0] / sharing[facets]
        inflows = loads.inflows.copy()
        drops = u.differences(self._far_nodes[self._resistors], self._facet_nodes[self._resistors])
        flows = np.einsum("sij,sj->si", self.coefficients.conductances[self._resistors], drops)
        inflows[self._resistors] += flows
        gains[self._far_nodes[self._resistors]] -= flows
        is_on_node = domain.is_interface | (not domain.cut.folds)  # the elements have taken in the others
        np.add.at(gains, self._facet_nodes[is_on_node], inflows[is_on_node])
        gains[self.pins.nodes, 0] -= self.pins.conductances * (
            u.values[self.pins.nodes, 0] + u.remainders[self.pins.nodes, 0]
        )

        outflows = np.where(is_read, from_elements, -inflows[:, 0]) * (domain.entries != NONE)
        sources = [amounts * np.logical_not(is_outer) for _, amounts, is_outer in loads.gains(domain)]
        totals = sum(map(np.sum, sources)), sum(map(np.sum, [outflows, *inner_outflows]))
        size = sum(np.abs(part).sum() for part in (*sources, outflows, *inner_outflows))
        source, outflow, size = reduced(self.comm, [*totals, size]).tolist()
        imbalance = abs(source - outflow) / size if size else 0.0
        return Residual(gains, outflows, inner_outflows, source, outflow, imbalance, size)
