"""From the nodes' values back to the regions: one rank's share of a solution, with its fluxes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.double_double import DoubleDouble
from iwg_par.cutmesh.batch import Part
from iwg_par.equations.domain import Domain
from iwg_par.equations.floating import means_of
from iwg_par.equations.loads import Loads
from iwg_par.equations.operator import Operator, Residual
from iwg_par.parallel.collective import together

_AT_A_TIME = 1 << 18


@dataclass
class Field:
    domain: Domain
    operator: Operator
    loads: Loads
    unknowns: DoubleDouble
    residual: Residual
    parts: list[Part]  # one for each batch


def recovered(operator: Operator, loads: Loads, u: DoubleDouble, residual: Residual) -> Field:
    """Collective. Floating components get a mean of zero, in `u` too."""
    domain = operator.domain
    local = zip(domain.batches, operator.coefficients.local, operator.ties, loads.local, operator.elements, strict=True)
    with together(domain.comm):
        parts = [
            Part(batch, given, ties, own, elements, u, elements.recover(u, own))
            for batch, given, ties, own, elements in local
        ]
    if operator.is_floating.any():
        means = np.append(means_of(domain, parts) * operator.is_floating, 0)
        for part in parts:
            if not part.batch.own_nodes:  # the boxes' offsets are a view of u
                part.recovered.offsets -= means[domain.components.of(part.batch.regions)]
        components = operator.node_components()
        for rows in (slice(start, start + _AT_A_TIME) for start in range(0, operator.count, _AT_A_TIME)):
            DoubleDouble(u.values[rows, 0], u.remainders[rows, 0]).add(-means[components[rows]])
    domain.cut.limit(parts, domain.sampler, domain.sides[domain.is_fixed], loads.unseen[domain.is_fixed])
    return Field(domain, operator, loads, u, residual, parts)
