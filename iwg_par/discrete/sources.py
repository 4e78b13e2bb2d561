"""The loads: integrals of the source times each piece's basis. A fixed rule serves, unless a cheap test doubts it."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.dense import solve_definite
from iwg_par.arrays.points import position_text
from iwg_par.arrays.ragged import offsets_of, take_rows
from iwg_par.discrete.batch import Batch
from iwg_par.discrete.batches import Batches
from iwg_par.discrete.locating import locate
from iwg_par.element.polynomials import evaluated
from iwg_par.errors import InputError
from iwg_par.geometry.adaptive_quadrature import PEAK, Integrand, adapted
from iwg_par.geometry.quadrature import Quadrature
from iwg_par.parallel.collective import reduced, together

# A piece is integrated adaptively if its samples vary by this share of the whole source, or, where they vary by more
# than half their size, by the second.
_VARIATION, _STEEP_VARIATION = 1e-3, 1e-6
_AT_A_TIME = 500  # pieces


class Sources:
    """Collective. The dictionaries go by batch, and leave out those with nothing to tell."""

    def __init__(self, batches: Batches) -> None:
        self._sampler, comm = batches.sampler, batches.cut.mesh.comm
        self._fields = [material.source for material in self._sampler.materials]
        self.loads: dict[int, np.ndarray] = {}
        self.oscillations: dict[int, np.ndarray] = {}  # the squared L2 norm of what the basis cannot hold of the source
        self.singular_points = self._sampler.problem.point_sources[0]
        extremes, total = {}, 0.0
        with together(comm):
            for batch in batches if not all(field.is_zero for field in self._fields) else ():
                if not all(self._fields[material].is_zero for material in batch.sites.present):
                    rule = batch.elements.quadrature(2 * batches.scheme.order)
                    values = self._sampler.evaluate(self._fields, batch.sites[rule.pieces], rule.points)[0]
                    self.loads[batch.number] = rule.integrals(
                        batch.elements.basis.values(rule.pieces, rule.arms) * values
                    )
                    total += np.abs(self.loads[batch.number][0]).sum() + self._cancelled(batch, rule)
                    if not all(self._fields[material].is_constant for material in batch.sites.present):
                        extremes[batch.number] = rule.extremes(values)
        total = float(reduced(comm, total))
        with together(comm):
            for batch in batches if extremes else ():
                if batch.number in extremes:
                    doubtful = self._doubtful(batch, *extremes.pop(batch.number), total)
                    for start in range(0, len(doubtful), _AT_A_TIME):
                        self._integrate_again(batch, doubtful[start : start + _AT_A_TIME], total)
        self._add_point_sources(batches)

    def _cancelled(self, batch: Batch, rule: Quadrature) -> float:
        """The size of the terms of derived sources. Where they cancel, only rounding is left, which is no peak."""
        fields, middles = [material.source_terms for material in self._sampler.materials], rule.points[:1]
        if all(fields[material].is_zero for material in batch.sites.present):
            return 0.0
        sizes = self._sampler.evaluate(fields, batch.sites[rule.pieces], middles)[0, 0]
        return float(sizes @ np.abs(rule.weights).sum(axis=0))

    def _has_bounds(self, batch: Batch) -> bool:
        return not any(self._fields[material].has_calls for material in batch.sites.present)

    def _doubtful(self, batch: Batch, least: np.ndarray, most: np.ndarray, total: float) -> np.ndarray:
        volumes = batch.elements.volumes
        sizes, changes = np.maximum(most, -least), most - least
        is_doubtful = changes * volumes > np.where(2 * changes > sizes, _STEEP_VARIATION, _VARIATION) * total
        if self._has_bounds(batch):
            low, high = batch.pieces.drawn[0].bounds
            largest = self._sampler.largest(self._fields, batch.sites, low, high)[0]
            is_doubtful |= (np.minimum(largest, 1e200) - 3 * sizes) * volumes > PEAK * total
        return np.flatnonzero(is_doubtful)

    def _integrate_again(self, batch: Batch, rows: np.ndarray, total: float) -> None:
        """Over the cones from each piece's centre to its sides."""
        pieces, basis = batch.pieces, batch.elements.basis
        offsets, sides = take_rows(pieces.offsets, rows)
        owners = pieces.owners[sides]
        integrand = Integrand(
            lambda cones, parameters: pieces.on_cones(sides[cones], parameters),
            lambda cones, points: self._sampler.evaluate(self._fields, batch.sites[owners[cones]], points),
            (lambda cones, low, high: self._sampler.largest(self._fields, batch.sites[owners[cones]], low, high))
            if self._has_bounds(batch)
            else None,
        )
        found = adapted(integrand, len(sides), 2, basis.degree + 3, total)
        order = np.argsort(found.patches, kind="stable")
        columns, values = owners[found.patches[order]], found.values[0][:, order]
        starts = offsets_of(np.bincount(found.patches))[offsets]
        rule = Quadrature(
            starts, found.points[:, order] - basis.origins[columns], found.weights[:, order], basis.origins[rows]
        )
        functions = basis.values(columns, rule.arms)
        self.loads[batch.number][:, rows] = loads = rule.integrals(functions * values)
        rest = values - evaluated(solve_definite(rule.products(functions), loads)[:, rule.pieces], functions)
        self.oscillations.setdefault(batch.number, np.zeros(len(pieces)))[rows] = np.abs(rule.integrals(rest**2))

    def _add_point_sources(self, batches: Batches) -> None:
        points, strengths = self._sampler.problem.point_sources
        if not len(points):
            return
        places = locate(batches, points)
        counts = sum((np.bincount(found.points, minlength=len(points)) for found in places), np.zeros(len(points)))
        for point in points[reduced(batches.cut.mesh.comm, counts) == 0]:
            raise InputError(f"the point source at {position_text(*point)} lies in a void, or is cut off by voids")
        for found in places:
            basis = found.batch.elements.basis
            values = basis.values(found.pieces, points[found.points] - basis.origins[found.pieces])
            loads = self.loads.setdefault(found.batch.number, np.zeros(found.batch.elements.basis_means.shape))
            np.add.at(loads.T, found.pieces, (values * strengths[found.points] * found.shares).T)

    def subtract(self, batch: Batch, densities: np.ndarray) -> None:
        """A constant in each piece."""
        change = batch.elements.basis_means * batch.elements.volumes * densities
        self.loads[batch.number] = self.loads.get(batch.number, 0) - change

    def totals(self, batch: Batch) -> np.ndarray:
        """The integral over each piece."""
        return self.loads[batch.number][0] if batch.number in self.loads else np.zeros(len(batch.cells))
