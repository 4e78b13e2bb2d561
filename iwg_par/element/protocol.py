"""What every kind of element is given, and what it offers.

A region is a whole cell, or a piece of a cut one. Its outer sides lie on facets, whose modes are the unknowns. Its
inner sides lie within its cell, on an interface or a void's wall. Data there are (points, columns) of a rule.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from iwg_par.arrays.double_double import DoubleDouble
from iwg_par.arrays.ragged import add_at
from iwg_par.arrays.table import Table
from iwg_par.arrays.tensors import Tensors
from iwg_par.arrays.terms import Term


@dataclass
class InnerSides(Table):
    """A row for each column of the rule. An interface is listed from both of its sides."""

    pieces: np.ndarray
    beyond: np.ndarray  # the piece beyond; NONE at a wall
    twins: np.ndarray  # a column of that piece on the same interface
    materials_beyond: np.ndarray


@dataclass
class InnerConditions(Table):
    """What holds on each inner side."""

    entries: np.ndarray  # the boundary entry on a wall, or NONE
    is_held: np.ndarray  # a wall with a value beyond it
    is_robin: np.ndarray  # and behind a resistance
    is_contact: np.ndarray
    has_jump: np.ndarray


@dataclass
class LocalCoefficients:
    beta: Tensors  # the mean in each region
    samples: Tensors | None  # beta at the points of a rule, where its variation within a region counts
    inner: InnerConditions
    resistances: np.ndarray | None = None  # on the inner sides
    ranking: Tensors | None = None  # in place of beta, it tells which side of an interface is the softer


@dataclass
class LocalLoads:
    """None stands for zeros."""

    sources: np.ndarray | None = None  # the integrals of f times the basis: (functions, regions)
    oscillations: np.ndarray | None = None  # |f - P f|^2 in each region, where f was integrated adaptively
    sides: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))  # outer ones, flat, that have these two:
    jumps: np.ndarray | None = None  # how much less than its node's value each one sees: (sides, modes)
    inflows: np.ndarray | None = None  # what is given through each one that is not tied to its node
    inner_values: np.ndarray | None = None  # u beyond a wall; on an interface, how much less u is beyond it
    inner_inflows: np.ndarray | None = None  # the given inflow, for each unit of area


@dataclass
class Ties:
    """How the outer sides hang on the nodes. Mode k of node n is the unknown n * modes + k."""

    nodes: np.ndarray
    modes: int
    resistances: np.ndarray | None = None  # R / |F| between each side and its node; infinite if it is not tied

    def unknowns(self) -> np.ndarray:
        """Their numbers: (sides..., modes)."""
        nodes = self.nodes[..., None]
        return nodes * self.modes + np.arange(self.modes, dtype=nodes.dtype) if self.modes > 1 else nodes

    def seen(self, u: DoubleDouble, loads: LocalLoads) -> DoubleDouble:
        """u_F as each side sees it, with the jumps removed: (sides..., modes)."""
        nodes = self.nodes.astype(np.intp)  # once, where each `take` would
        seen = DoubleDouble(u.values.take(nodes, axis=0), u.remainders.take(nodes, axis=0))
        if loads.jumps is not None:
            seen.remainders.reshape(-1, self.modes)[loads.sides] -= loads.jumps
        return seen

    def subtract(self, inflow: np.ndarray, residual: np.ndarray) -> None:
        """What flows into the sides, (sides..., modes), is lost to the nodes."""
        add_at(residual.ravel(), self.unknowns(), -inflow)


@dataclass
class Recovered:
    """The solution in each region, as coefficients in its basis."""

    offsets: np.ndarray  # a constant that is kept apart from `u`, so that differences keep their digits
    u: np.ndarray  # (monomials, regions)
    gradient: np.ndarray  # the weak one: (d, monomials, regions)
    energy: float  # the integral of beta G . G over all the regions
    inflow: np.ndarray  # the integral of beta du/dn over each outer side
    inner_inflow: np.ndarray | None = None  # and over each inner one
    penalties: np.ndarray | None = None  # each region's part of the stabiliser
    energies: np.ndarray | None = None  # and of the whole form
    limits: np.ndarray | None = None  # the least and the greatest value of `u` that each region may show


@dataclass
class Responses:
    """Of some cells: u = U v + G b, from the values v of their unknowns and the moments b of a source.

    A cell's u and b list its pieces one after the other. One matrix may stand for all the cells.
    """

    rows: np.ndarray  # (cells, pieces), in the batch
    unknowns: np.ndarray  # (cells, m)
    to_values: np.ndarray  # U: (cells, pieces * functions, m)
    to_sources: np.ndarray  # G, which is symmetric
    signs: np.ndarray | None = None  # (cells, m): they turn the unknowns into v


class Elements(Protocol):
    """The elements of some cells. `u` and `residual` are (nodes, modes)."""

    def terms(self) -> Iterator[Term]:
        """The condensed matrix. Its diagonal is what makes a constant free of energy, to the last bit."""

    def add_residual(self, u: DoubleDouble, loads: LocalLoads, residual: np.ndarray) -> np.ndarray | None:
        """Adds what each node gains from these cells. Returns the inflow from a given value through each inner side."""

    def recover(self, u: DoubleDouble, loads: LocalLoads) -> Recovered: ...

    def responses(self) -> Iterator[Responses]:
        """All that a mass term needs to know of these cells."""
