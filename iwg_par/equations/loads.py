"""What drives the solution: sources, jumps, given values and given inflows. New loads need no new factors."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.dense import solve_definite
from iwg_par.arrays.points import shared_middles
from iwg_par.arrays.ragged import best_of_each
from iwg_par.arrays.table import NONE
from iwg_par.element.protocol import LocalLoads
from iwg_par.equations.coefficients import Coefficients
from iwg_par.equations.domain import Domain
from iwg_par.equations.side_rules import Sampled, sampled
from iwg_par.equations.sources import source_loads
from iwg_par.parallel.collective import together
from iwg_par.problem.compiled_boundary import CompiledBoundary


@dataclass
class Loads:
    """The lists go by batch, and the arrays by the domain's sides."""

    local: list[LocalLoads]
    inner_inflows: list[np.ndarray | None]  # given through each inner side; an interface's two sides share theirs
    values: np.ndarray  # (sides, modes): the given u; on an interface, how much greater u is beyond it
    unseen: np.ndarray  # the next mode of that, which the facet lacks, times the side's sign
    inflows: np.ndarray  # (sides, modes): the integrals of the given inflow, or of what a flux jump feeds in
    value_range: np.ndarray  # the greatest given -u and u on this rank

    def widen_range(self, values: np.ndarray) -> None:
        self.value_range = np.maximum(self.value_range, [-values.min(initial=np.inf), values.max(initial=-np.inf)])

    def gains(self, domain: Domain) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray | bool]]:
        """All that is fed in, as regions, amounts, and whether those come through a boundary or a wall."""
        yield domain.sides.regions, self.inflows[:, 0], domain.entries != NONE
        for batch, conditions, local, inner in zip(
            domain.batches, domain.inner, self.local, self.inner_inflows, strict=True
        ):
            if local.sources is not None:
                yield batch.regions, local.sources[0], False
            if inner is not None:
                yield batch.regions[batch.inner.pieces], inner, conditions.entries != NONE


def _add_condition(loads: Loads, domain: Domain, entry: CompiledBoundary, data: Sampled) -> None:
    rule = data.rule
    rows = data.rows
    modes = data.modes
    if entry.kind == "neumann":
        loads.inflows[rows] = (data.means(modes[:-1] * rule.values[0]) * data.shapes.sizes).T
        return
    # Measured from one of them, equal values stay equal to the last bit.
    offsets = rule.values[-1, 0, best_of_each(rule.patches, rule.parameters[0, :, 0])]
    changes = rule.values[-1] - offsets[rule.patches]
    if entry.kind == "dirichlet":
        projection = data.means(modes * changes)
        loads.values[rows] = projection[:-1].T
        loads.unseen[rows] = projection[-1] * domain.sides.signs[rows]
        loads.widen_range(rule.values[0])
    else:  # the projection in which Robin's coefficient is the weight
        weighted = modes[:-1] * rule.values[0]
        loads.values[rows] = solve_definite(
            data.means(weighted[:, None] * modes[:-1]), data.means(weighted * changes)
        ).T
        loads.widen_range(rule.values[1][rule.values[0] > 0])
    loads.values[rows, 0] += offsets
    if entry.kind == "dirichlet" and domain.cut.scheme.is_published:  # which takes the value at the edge's middle
        middles, longest = shared_middles(domain.sides.facets[rows], data.shapes.starts, data.shapes.spans[:, 0])
        loads.values[rows, 0] = domain.sampler.evaluate(
            entry.data, data.sites[longest], middles, data.shapes.normals[longest]
        )[0]


def _add_jumps(loads: Loads, domain: Domain, rows: np.ndarray) -> None:
    """The unknown is the value in the later material, and the earlier one's side carries the jumps."""
    sides = domain.sides[rows]
    shapes = domain.cut.side_shapes(sides)
    rule = domain.cut.side_rules(sides, shapes)
    jumps = domain.sampler.jumps(sides.materials, sides.beyond, rule.points, shapes.normals)
    value, flux = np.einsum("jqs,kqs->jsk", jumps, rule.modes * rule.weights)
    loads.values[rows] = value[:, :-1]
    loads.unseen[rows] = value[:, -1] * sides.signs
    loads.inflows[rows] = -flux[:, :-1] * shapes.sizes[:, None]


def _add_inner(loads: Loads, domain: Domain, number: int, factors: np.ndarray) -> None:
    batch = domain.batches[number]
    conditions = domain.inner[number]
    local = loads.local[number]
    walls = np.flatnonzero(conditions.entries != NONE)
    interfaces = np.flatnonzero(conditions.has_jump)
    if not len(walls) + len(interfaces):
        return
    inner = batch.inner
    rule = batch.inner_rule()
    local.inner_values, local.inner_inflows = given = np.zeros((2, *rule.weights.shape))
    where = batch.sites(inner.pieces[walls]), rule.points[:, walls], rule.normals[:, walls]
    given[:, :, walls] = domain.sampler.on_walls(conditions.entries[walls], inner.materials_beyond[walls], *where)[::2]
    given[1] *= factors[conditions.entries]
    between = batch.materials_of(inner.pieces[interfaces]), inner.materials_beyond[interfaces]
    given[:, :, interfaces] = -domain.sampler.jumps(*between, rule.points[:, interfaces], rule.normals[:, interfaces])
    loads.widen_range(given[0][:, conditions.is_held])
    loads.inner_inflows[number] = (given[1] * rule.weights).sum(axis=0) / (1 + conditions.has_jump)


def loads_of(domain: Domain, coefficients: Coefficients) -> Loads:
    """Collective. The coefficients only tell which region a point source on an interface feeds."""
    values, inflows = np.zeros((2, len(domain.sides), domain.cut.modes))
    local = source_loads(domain, coefficients)
    loads = Loads(local, [None] * len(local), values, np.zeros(len(values)), inflows, np.full(2, -np.inf))
    is_interface = domain.is_interface
    factors = domain.data_factors()
    with together(domain.comm):
        for index, entry in enumerate(domain.problem.boundaries):
            for data in sampled(domain, index):
                _add_condition(loads, domain, entry, data)
        inflows *= factors[domain.entries, None]
        if domain.problem.has_jumps and is_interface.any():
            _add_jumps(loads, domain, np.flatnonzero(is_interface))
        for number, (at, rows) in enumerate(domain.places):
            _add_inner(loads, domain, number, factors)
            local[number].sides = at
            if (jumps := values[rows] * is_interface[rows, None]).any():
                local[number].jumps = jumps
            if (given := inflows[rows, 0] * ~is_interface[rows]).any():
                local[number].inflows = given
    return loads
