"""Whole boxes with a diagonal beta, at order 1. Their means are the first nodes, and most of their faces have none.

With lambda = 2, a box's element is its mean, tied to each face by the conductance 2 beta A / h. So eliminating the
face between two boxes leaves seven-point finite volumes with harmonic means.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.double_double import DoubleDouble
from iwg_par.arrays.ragged import add_at
from iwg_par.arrays.table import Table
from iwg_par.arrays.tensors import Tensors
from iwg_par.arrays.terms import Couplings, Diagonal, Term
from iwg_par.element.protocol import LocalLoads, Recovered, Ties


@dataclass
class Links:
    """Faces without a node. Box `high` follows box `low` along the axis, and neither list repeats."""

    axis: int
    low: np.ndarray
    high: np.ndarray


@dataclass
class BoxSides(Table):
    """The faces that are facets."""

    boxes: np.ndarray
    axes: np.ndarray
    signs: np.ndarray  # of the outward normal along that axis


class BoxElements:
    def __init__(
        self, count: int, steps: np.ndarray, links: Sequence[Links], sides: BoxSides, beta: Tensors, ties: Ties
    ) -> None:
        assert ties.resistances is not None
        self._count = count
        self._steps = steps
        self._links = links
        self._sides = sides
        self._ties = ties
        self._beta = beta
        self._shapes = steps.prod() / steps**2  # A / h
        own = np.broadcast_to(beta.diagonal(), (3, count))[sides.axes, sides.boxes] * self._shapes[sides.axes]
        self._to_facets = 1 / (1 / (2 * own) + ties.resistances)

    def conductances(self, links: Links) -> np.ndarray:
        """A / h times the harmonic mean of beta; one for all if beta is."""
        beta = self._beta.diagonal()[links.axis]
        means = beta if self._beta.is_uniform else 2 / (1 / beta.take(links.low) + 1 / beta.take(links.high))
        return means * self._shapes[links.axis]

    def _flows(self, links: Links, u: DoubleDouble) -> np.ndarray:
        """beta A du/dx along the axis."""
        return self.conductances(links) * u.differences(links.high.astype(np.intp), links.low.astype(np.intp))[:, 0]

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
        pairs = ((links.low, links.high, self.conductances(links)) for links in self._links)
        for one, other, conductances in (*pairs, (self._sides.boxes, self._ties.nodes, self._to_facets)):
            yield Diagonal(one, conductances)
            yield Diagonal(other, conductances)
            yield Couplings(one, other, np.broadcast_to(-conductances, len(one)))

    def add_residual(self, u: DoubleDouble, loads: LocalLoads, residual: np.ndarray) -> None:
        gains = residual[:, 0]
        if np.ptp(u.values[: self._count]) or u.remainders.any():  # nothing flows at the first guess
            for links in self._links:
                flows = self._flows(links, u)
                add_at(gains, links.low, flows)
                add_at(gains, links.high, -flows)
        from_nodes, inflows = self._inflows(u, loads)
        add_at(gains, self._ties.nodes, -from_nodes)
        add_at(gains, self._sides.boxes, inflows)
        if loads.sources is not None:
            gains[: self._count] += loads.sources[0]

    def recover(self, u: DoubleDouble, loads: LocalLoads) -> Recovered:
        """Along each axis, the slope is the mean of the two faces' fluxes, and the penalty shows their difference."""
        function = np.zeros((4, self._count))
        penalties = np.zeros(self._count)
        inflows = self._inflows(u, loads)[1]
        energy = 0.0
        for axis, high in enumerate(function[1:]):
            low = np.zeros(self._count)  # with `high`: beta A du/dx on the box's two faces
            for links in self._links:
                if links.axis == axis:
                    high[links.low] = low[links.high] = self._flows(links, u)
            for face, sign in ((high, 1), (low, -1)):
                own = (self._sides.axes == axis) & (self._sides.signs == sign)
                add_at(face, self._sides.boxes[own], sign * inflows[own])
            conductances = self._beta.diagonal()[axis] * self._shapes[axis]
            penalties += np.square(high - low) / (4 * conductances)
            high += low
            high /= conductances * (2 * self._steps[axis])
            energy += float(high @ (high * conductances)) * self._steps[axis] ** 2
        return Recovered(
            u.values[: self._count, 0].copy(), function, function[1:, None], energy, inflows, None, penalties
        )
