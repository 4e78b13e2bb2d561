"""The integrals of the source times each region's basis. A fixed rule serves, unless a cheap test doubts it."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.dense import solve_definite
from iwg_par.arrays.points import position_text
from iwg_par.arrays.ragged import offsets_of
from iwg_par.cutmesh.batch import Batch
from iwg_par.cutmesh.sampling import Sampler, any_value
from iwg_par.element.polynomials import evaluated
from iwg_par.element.protocol import LocalLoads
from iwg_par.equations.coefficients import Coefficients
from iwg_par.equations.domain import Domain
from iwg_par.equations.locating import locate
from iwg_par.errors import InputError
from iwg_par.geometry.adaptive_quadrature import PEAK, Integrand, adapted
from iwg_par.geometry.quadrature import Quadrature
from iwg_par.parallel.collective import reduced, together

# A region is integrated adaptively if its samples vary by this share of the whole source, or, where they vary by more
# than half their size, by the second.
_VARIATION = 1e-3
_STEEP_VARIATION = 1e-6
_ADAPTIVE_ERROR = 1e-7  # relative
_AT_A_TIME = {2: 500, 3: 16}  # regions, by dimension


def constant_moments(batch: Batch, densities: np.ndarray) -> np.ndarray:
    """Of a source that is constant in each region. Regions whose means are their only unknowns take just the first."""
    return batch.basis_means[: 1 if batch.own_nodes else None] * (batch.volumes * densities)


class _Source:
    """In one batch."""

    def __init__(self, batch: Batch, sampler: Sampler) -> None:
        self._batch = batch
        self._sampler = sampler
        self._formulas = [material.source for material in sampler.materials]
        present = [sampler.materials[index] for index in np.flatnonzero(np.bincount(batch.materials))]
        self._has_bounds = not any(material.source.has_calls for material in present)
        self._extremes: tuple[np.ndarray, np.ndarray] | None = None
        self.loads = LocalLoads()
        self.size = 0.0  # about the integral of |f|
        if all(material.source.is_zero for material in present):
            return
        table = np.array([formula.nodes[0].constant or 0.0 for formula in self._formulas])
        is_constant = all(material.source.is_constant for material in present) and np.abs(table).max() < 1e100
        is_derived = not all(material.source_terms.is_zero for material in present)
        if is_constant and not (is_derived or batch.is_cut):
            self.loads.sources = constant_moments(batch, table[batch.materials])
        else:
            self.loads.sources = np.concatenate([self._sampled(chunk, is_derived) for chunk in batch.chunks()], axis=1)
        self.size += np.abs(self.loads.sources[0]).sum()

    def _sampled(self, chunk: slice, is_derived: bool) -> np.ndarray:
        batch = self._batch
        rule = batch.quadrature(2 * batch.basis.degree, chunk)
        sites = batch.sites(chunk)[rule.pieces]
        values = self._sampler.evaluate(self._formulas, sites, rule.points)[0]
        if batch.peaks is None:
            self._extremes = rule.extremes(values)
        if is_derived and self._sampler.adapts:  # where its terms cancel, only rounding is left, which is no peak
            terms = self._sampler.evaluate(
                [one.source_terms for one in self._sampler.materials], sites, rule.points[:1]
            )
            self.size += terms[0, 0] @ np.abs(rule.weights).sum(axis=0)
        return rule.integrals(values[None] if batch.own_nodes else batch.basis.values(rule.pieces, rule.arms) * values)

    def _doubtful(self, total: float) -> np.ndarray:
        batch = self._batch
        if self._extremes is None:
            return np.zeros(0, dtype=int) if batch.peaks is None or self.loads.sources is None else batch.peaks
        least, most = self._extremes
        sizes = np.maximum(most, -least)
        changes = most - least
        is_doubtful = changes * batch.volumes > np.where(2 * changes > sizes, _STEEP_VARIATION, _VARIATION) * total
        if self._has_bounds:
            largest = self._sampler.largest(self._formulas, batch.sites(), *batch.bounds())[0]
            is_doubtful |= (np.minimum(largest, 1e200) - 3 * sizes) * batch.volumes > PEAK * total
        return np.flatnonzero(is_doubtful)

    def _integrate_again(self, rows: np.ndarray, total: float) -> None:
        batch = self._batch
        sampler = self._sampler
        basis = self._batch.basis
        patches = batch.patches(rows)
        sites = batch.sites(patches.owners)

        def values_at(own: np.ndarray, points: np.ndarray) -> np.ndarray:
            if not patches.holds:
                return sampler.evaluate(self._formulas, sites[own], points)
            # A region's formula may fail beyond it.
            return np.nan_to_num(sampler.evaluate(self._formulas, sites[own], points, check=any_value), False, 0, 0, 0)

        def largest(own: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
            return sampler.largest(self._formulas, sites[own], low, high)

        integrand = Integrand(patches.mapped, values_at, largest if self._has_bounds else None)
        # Where points are sorted into the regions one by one, that limits the accuracy, and a rougher rule will do.
        points, whole = (3, 1e3 * total) if patches.holds else (basis.degree + 3, total)
        found = adapted(integrand, len(patches.owners), basis.dimension, points, whole)
        order = np.argsort(found.patches, kind="stable")
        owners = patches.owners[found.patches[order]]
        values, at, weights = (array[:, order] for array in (found.values[0], found.points, found.weights))
        if patches.holds:
            weights *= patches.holds(np.tile(owners, len(at)), at.reshape(-1, basis.dimension)).reshape(weights.shape)
        starts = offsets_of(np.bincount(np.searchsorted(rows, owners)))
        rule = Quadrature(starts, at - batch.origins(owners), weights, batch.origins(rows))
        functions = basis.values(owners, rule.arms)
        assert self.loads.sources is not None
        self.loads.sources[:, rows] = moments = rule.integrals(functions * values)
        if not patches.holds:
            rest = values - evaluated(solve_definite(rule.products(functions), moments)[:, rule.pieces], functions)
            if self.loads.oscillations is None:
                self.loads.oscillations = np.zeros(len(batch))
            self.loads.oscillations[rows] = np.abs(rule.integrals(rest**2))

    def refine(self, total: float) -> None:
        """Integrates adaptively where that could matter against `total`, the size of the whole source."""
        doubtful = self._doubtful(total)
        step = _AT_A_TIME[self._batch.basis.dimension]
        for start in range(0, len(doubtful), step):
            self._integrate_again(doubtful[start : start + step], total)


def quadrature_errors(batch: Batch, loads: LocalLoads, sampler: Sampler) -> np.ndarray | None:
    """Of each region's integral of the source: twice what a finer rule changes. None for a constant source."""
    if all(sampler.materials[index].source.is_constant for index in np.unique(batch.materials)):
        return None
    formulas = [material.source for material in sampler.materials]
    integrals = []
    for chunk in batch.chunks():
        rules = (batch.quadrature(2 * batch.basis.degree + more, chunk) for more in (0, 3))
        sites = batch.sites(chunk)
        integrals.append(
            [rule.integrals(sampler.evaluate(formulas, sites[rule.pieces], rule.points)[0]) for rule in rules]
        )
    usual, finer = np.concatenate(integrals, axis=1)
    errors = 2 * np.abs(usual - finer)
    if loads.oscillations is not None:  # where it was integrated adaptively
        errors = np.where(loads.oscillations > 0, _ADAPTIVE_ERROR * np.abs(finer), errors)
    return errors


def add_point_sources(
    domain: Domain, coefficients: Coefficients, local: list[LocalLoads], points: np.ndarray, strengths: np.ndarray
) -> None:
    """Collective."""
    places = locate(domain, coefficients, points)
    counts = sum((np.bincount(found.points, minlength=len(points)) for found in places), np.zeros(len(points)))
    for point in points[reduced(domain.comm, counts) == 0]:
        raise InputError(f"the point source at {position_text(*point)} lies in a void, or is cut off by voids")
    for found in places:
        batch = domain.batches[found.number]
        loads = local[found.number]
        if loads.sources is None:
            loads.sources = constant_moments(batch, np.zeros(1))
        values = batch.basis.values(found.rows, points[found.points] - batch.origins(found.rows))[: len(loads.sources)]
        np.add.at(loads.sources.T, found.rows, (values * strengths[found.points] * found.shares).T)


def source_loads(domain: Domain, coefficients: Coefficients) -> list[LocalLoads]:
    """Collective. For each batch, with the sources alone."""
    with together(domain.comm):
        sources = [_Source(batch, domain.sampler) for batch in domain.batches]
    total = float(reduced(domain.comm, sum(source.size for source in sources)))
    with together(domain.comm):
        for source in sources if domain.sampler.adapts else ():
            source.refine(total)
    local = [source.loads for source in sources]
    add_point_sources(domain, coefficients, local, *domain.problem.point_sources)
    return local
