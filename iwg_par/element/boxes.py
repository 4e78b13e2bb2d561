"""Whole boxes with a diagonal beta, at order 1. Their means are the first nodes, and most of their faces have none.

With lambda = 2, a box's element is its mean, tied to each face by the conductance 2 beta A / h. So eliminating the
face between two boxes leaves seven-point finite volumes with harmonic means.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.double_double import DoubleDouble
from iwg_par.arrays.ragged import add_at
from iwg_par.arrays.table import Table
from iwg_par.arrays.tensors import Index, Tensors
from iwg_par.arrays.terms import BoxNetwork, Couplings, Diagonal, Term
from iwg_par.arrays.zeros import unwritten_zeros
from iwg_par.element.lattice import Lattice
from iwg_par.element.protocol import LocalLoads, Recovered, Responses, Ties


@dataclass
class BoxSides(Table):
    """The faces that are facets."""

    boxes: np.ndarray
    axes: np.ndarray
    signs: np.ndarray  # of the outward normal along that axis

    @property
    def faces(self) -> np.ndarray:
        return 2 * self.axes + (self.signs > 0)


class BoxElements:
    """They are taken in chunks, so that nothing but the results is as long as the boxes."""

    def __init__(self, lattice: Lattice, steps: np.ndarray, sides: BoxSides, beta: Tensors, ties: Ties) -> None:
        assert ties.resistances is not None
        self._count = len(lattice.cells)
        self._steps = steps
        self._lattice = lattice
        self._sides = sides
        self._ties = ties
        self._beta = beta
        self._diagonal = beta.diagonal()
        self._shapes = steps.prod() / steps**2  # A / h
        own = np.broadcast_to(beta.diagonal(), (3, self._count))[sides.axes, sides.boxes] * self._shapes[sides.axes]
        self._to_facets = 1 / (1 / (2 * own) + ties.resistances)

    def conductances(self, axis: int, one: Index, other: np.ndarray) -> np.ndarray:
        """Between boxes: A / h times the harmonic mean of beta; one for all if beta is."""
        beta = self._diagonal[axis]
        means = beta if self._beta.is_uniform else 2 / (1 / beta[one] + 1 / beta.take(other))
        return means * self._shapes[axis]

    def _from_neighbours(self, boxes: slice, face: int, terms: list[np.ndarray]) -> np.ndarray:
        """The inflow through one face of each, where u is the sum of the terms; 0 if it has no box beyond."""
        beyond = self._lattice.neighbours(boxes, face)
        rises = terms[0].take(beyond)
        rises -= terms[0][boxes]
        for term in terms[1:]:
            rises += term.take(beyond) - term[boxes]
        rises *= self.conductances(face // 2, boxes, beyond)
        return rises

    def _terms_of(self, u: DoubleDouble) -> list[np.ndarray]:
        values = u.values[: self._count, 0]
        remainders = u.remainders[: self._count, 0]
        return [values, remainders] if remainders.view(np.uint64).max() else [values]

    def _inflows(self, u: DoubleDouble, loads: LocalLoads) -> tuple[np.ndarray, np.ndarray]:
        """Through each facet: what comes from its node, and that with what is given."""
        drops = u.differences(self._ties.nodes, self._sides.boxes)[:, 0]
        given = np.zeros(len(drops))
        if loads.jumps is not None:
            drops[loads.sides] -= loads.jumps[:, 0]
        if loads.inflows is not None:
            given[loads.sides] = loads.inflows
        return self._to_facets * drops, self._to_facets * drops + given

    def terms(self) -> Iterator[Term]:
        pairs = ((low, high, self.conductances(axis, low, high)) for axis, low, high in self._lattice.links())
        for one, other, conductances in itertools.chain(
            pairs, [(self._sides.boxes, self._ties.nodes, self._to_facets)]
        ):
            yield Diagonal(one, conductances)
            yield Diagonal(other, conductances)
            yield Couplings(one, other, np.broadcast_to(-conductances, len(one)))

    def network(self) -> BoxNetwork:
        """The same matrix."""

        def resistances(boxes: slice) -> np.ndarray:
            halves = 1 / (2 * self._beta.diagonal(boxes) * self._shapes[:, None])
            return np.column_stack([*halves, np.zeros(halves.shape[1])])

        ties = self._sides.boxes, self._sides.faces, self._ties.nodes, self._to_facets
        return BoxNetwork(self._lattice.shape, self._lattice.cells, resistances, *ties)

    def responses(self) -> Iterator[Responses]:
        """A box's mean is its own node, and its slopes have no mass."""
        boxes = np.arange(self._count, dtype=self._ties.nodes.dtype)[:, None]
        yield Responses(boxes, boxes, np.ones((1, 1, 1)), np.zeros((1, 1, 1)))

    def add_residual(self, u: DoubleDouble, loads: LocalLoads, residual: np.ndarray) -> None:
        gains = residual[:, 0]
        terms = self._terms_of(u)
        if len(terms) > 1 or np.ptp(terms[0]):  # nothing flows at the first guess
            for boxes in self._lattice.chunks():
                for face in range(6):
                    gains[boxes] += self._from_neighbours(boxes, face, terms)
        from_nodes, inflows = self._inflows(u, loads)
        add_at(gains, self._ties.nodes, -from_nodes)
        add_at(gains, self._sides.boxes, inflows)
        if loads.sources is not None:
            gains[: self._count] += loads.sources[0]

    def recover(self, u: DoubleDouble, loads: LocalLoads) -> Recovered:
        """Along each axis, the slope is the mean of the two faces' fluxes, and the penalty shows their difference.

        The offsets are a view of u.
        """
        function = unwritten_zeros((4, self._count))
        penalties = np.zeros(self._count)
        inflows = self._inflows(u, loads)[1]
        terms = self._terms_of(u)
        order = np.argsort(self._sides.boxes, kind="stable")
        sides = self._sides[order]
        energy = 0.0
        for boxes in self._lattice.chunks():
            own = slice(*np.searchsorted(sides.boxes, np.array([boxes.start, boxes.stop], dtype=sides.boxes.dtype)))
            faces = sides[own].faces
            rows = sides.boxes[own] - boxes.start
            given = inflows[order[own]]
            for axis in range(3):
                low, high = (self._from_neighbours(boxes, 2 * axis + end, terms) for end in (0, 1))
                for face, flows in enumerate((low, high), 2 * axis):
                    flows[rows[faces == face]] = given[faces == face]
                beta = self._diagonal[axis] if self._beta.is_uniform else self._diagonal[axis, boxes]
                resistances = 1 / (beta * self._shapes[axis])  # h / (beta A)
                flux = high - low  # twice beta A du/dx
                slopes = np.multiply(flux, resistances / (2 * self._steps[axis]), out=function[1 + axis, boxes])
                energy += float(slopes @ flux) * self._steps[axis] / 2
                high += low
                high *= high
                high *= resistances / 4
                penalties[boxes] += high
        return Recovered(terms[0], function, function[1:, None], energy, inflows, None, penalties)
