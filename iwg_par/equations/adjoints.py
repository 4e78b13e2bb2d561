"""The loads of adjoint problems. The operator is symmetric, so each has the solution's matrix, and no other data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.element.protocol import LocalLoads
from iwg_par.equations.floating import volumes_of
from iwg_par.equations.loads import Loads
from iwg_par.equations.operator import Operator
from iwg_par.equations.sources import add_point_sources, constant_moments
from iwg_par.parallel.collective import reduced


@dataclass
class Walls:
    """A part of the boundary and of the voids' walls, as masks."""

    sides: np.ndarray  # of the domain's
    inner: list[np.ndarray]  # of each batch's inner sides

    @property
    def flat(self) -> np.ndarray:
        return np.concatenate([self.sides, *self.inner])


def _no_loads(operator: Operator) -> Loads:
    domain = operator.domain
    values, inflows = np.zeros((2, len(domain.sides), operator.modes))
    local = [LocalLoads(sides=at) for at, _ in domain.places]
    return Loads(local, [None] * len(local), values, np.zeros(len(values)), inflows, np.zeros(2))


def flux_loads(operator: Operator, walls: Walls) -> Loads:
    """For the flux through these walls: the value 1 wherever they hold one."""
    domain = operator.domain
    loads = _no_loads(operator)
    loads.values[walls.sides & operator.is_held, 0] = 1
    for batch, conditions, local, mask in zip(domain.batches, domain.inner, loads.local, walls.inner, strict=True):
        if conditions.is_held.any():
            local.inner_values, local.inner_inflows = np.zeros((2, *batch.inner_rule().weights.shape))
            local.inner_values[:, mask & conditions.is_held] = 1
    return loads


def probe_loads(operator: Operator, point: np.ndarray) -> Loads:
    """Collective. For u at a point: a unit source there. In a floating part, whose mean is 0, that is drawn off."""
    domain = operator.domain
    loads = _no_loads(operator)
    add_point_sources(domain, operator.coefficients, loads.local, point[None], np.ones(1))
    if operator.is_floating.any():
        totals = np.zeros(domain.components.count)
        for regions, amounts, _ in loads.gains(domain):
            totals += np.bincount(domain.components.of(regions), amounts, len(totals))
        densities = reduced(domain.comm, totals) * operator.is_floating / volumes_of(domain)
        for batch, local in zip(domain.batches, loads.local, strict=True):
            sink = constant_moments(batch, -densities[domain.components.of(batch.regions)])
            local.sources = sink if local.sources is None else local.sources + sink
    return loads
