"""Loads that vary in time. Adaptive quadrature would cost more than the step, so it only checks the fixed rules."""

from __future__ import annotations

import numpy as np

from iwg_par.equations.coefficients import Coefficients
from iwg_par.equations.domain import Domain
from iwg_par.equations.loads import Loads, loads_of
from iwg_par.parallel.collective import reduced

_MOST_UNCHECKED = 12  # steps in a row
_GROWTH = 8  # of any factor that depends on t, over the greatest with which the fixed rules have passed
_ERROR = 0.1  # times (h / L)^(p + 1): what they may miss, of the data's size


def _misses(domain: Domain, quick: Loads, careful: Loads) -> float:
    """Collective. The greatest relative difference, among the source, the given values and the inflows."""
    pairs = [
        (a.sources[0], b.sources[0])
        for a, b in zip(quick.local, careful.local, strict=True)
        if a.sources is not None and b.sources is not None
    ]
    groups = [pairs, [(quick.values, careful.values)], [(quick.inflows, careful.inflows)]]
    sums = [[sum(np.abs(a - b).sum() for a, b in own), sum(np.abs(b).sum() for _, b in own)] for own in groups]
    differences, sizes = reduced(domain.comm, sums).T
    return float((differences / (sizes + 1e-300)).max())


class VaryingLoads:
    """Once the fixed rules have missed something, all later loads are integrated adaptively."""

    def __init__(self) -> None:
        self._has_missed = False
        self._unchecked = 0
        self._passed: np.ndarray | None = None

    def of(self, domain: Domain, coefficients: Coefficients, factors: list[float]) -> Loads:
        """Collective. `factors` are the parts of the data that depend on t alone."""
        if self._has_missed or not factors:
            return loads_of(domain, coefficients)
        hasty = domain.at(domain.problem, domain.sampler.iterate)
        hasty.sampler.adapts = False
        quick = loads_of(hasty, coefficients)
        sizes = np.abs(factors)
        self._unchecked += 1
        if self._passed is not None and self._unchecked <= _MOST_UNCHECKED and (sizes <= _GROWTH * self._passed).all():
            return quick
        careful = loads_of(domain, coefficients)
        mesh = domain.cut.mesh
        allowed = _ERROR * min(mesh.typical_size / np.ptp(mesh.box, axis=0).max(), 0.03) ** (
            domain.cut.scheme.order + 1
        )
        self._has_missed = _misses(domain, quick, careful) > allowed
        self._passed = sizes if self._passed is None else np.maximum(sizes, self._passed)
        self._unchecked = 0
        return careful if self._has_missed else quick
