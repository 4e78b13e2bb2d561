"""A function as a polynomial in each region, in one flat vector. It need not be continuous, or fit any data."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.dense import backward, cholesky, forward
from iwg_par.arrays.ragged import offsets_of
from iwg_par.cutmesh.sampling import Iterate, Sampler, Sites
from iwg_par.element.polynomials import evaluated
from iwg_par.equations.domain import Domain
from iwg_par.geometry.quadrature import Quadrature
from iwg_par.parallel.collective import reduced
from iwg_par.problem.formulas.fields import Formula

_RIDGE = 1e-12  # on a thin piece, some polynomials vanish to within rounding
_SLIVER = 1e-2  # of a typical cell: the mean of a smaller piece says little of u's range
_OVERSHOOT = 0.5  # of u's range: the most by which data see a piece's polynomial leave it


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Of (n or 1, i, j) and (n, j)."""
    if matrices.shape[1:] == (1, 1):
        return vectors * matrices[:, 0]
    return vectors @ matrices[0].T if len(matrices) == 1 else (matrices @ vectors[:, :, None])[:, :, 0]


@dataclass
class Samples:
    """A rule on a range of a batch's regions, with the basis at its points."""

    rule: Quadrature
    chunk: slice
    rows: np.ndarray  # of each column
    sites: Sites
    functions: np.ndarray


def _with_ridge(products: np.ndarray) -> np.ndarray:
    """From (functions, functions, regions) to the regions first. The constant's row stays exact."""
    size = len(products)
    ridged = products * (1 + _RIDGE * np.diag(np.arange(size) > 0))[:, :, None]
    return np.ascontiguousarray(ridged.transpose(2, 0, 1))


class Polynomials:
    """Lists go by batch. A box has only its mean, unless `has_slopes`."""

    def __init__(self, domain: Domain, has_slopes: bool) -> None:
        self.domain = domain
        self.batches = domain.batches
        self.sizes = [1 if batch.own_nodes and not has_slopes else len(batch.basis_means) for batch in self.batches]
        self._starts = offsets_of(
            np.array([len(batch) for batch in self.batches], dtype=int) * np.array(self.sizes, int)
        )
        self.count = int(self._starts[-1])
        self.grams = [self._gram(number) for number in range(len(self.batches))]  # (regions or 1, functions, functions)

    def parts(self, vector: np.ndarray) -> list[np.ndarray]:
        """Views (..., regions, functions)."""
        spans = zip(self._starts[:-1], self._starts[1:], self.sizes, strict=True)
        return [
            vector[..., start:stop].reshape(*vector.shape[:-1], (stop - start) // size, size)
            for start, stop, size in spans
        ]

    def samples(self, number: int, extra_degree: int = 0, rows: np.ndarray | None = None) -> Iterator[Samples]:
        """With a mask of `rows`, the rules have only their columns, and do not tell which share a region."""
        batch = self.batches[number]
        for chunk in (chunk for chunk in batch.chunks() if rows is None or rows[chunk].any()):
            rule = batch.quadrature(2 * batch.basis.degree + extra_degree, chunk)
            own = np.arange(*chunk.indices(len(batch)))[rule.pieces]
            if rows is not None:
                columns = np.flatnonzero(rows[own])
                own = own[columns]
                rule = Quadrature(None, rule.arms[:, columns], rule.weights[:, columns], batch.origins(own))
            yield Samples(rule, chunk, own, batch.sites(own), batch.basis.values(own, rule.arms)[: self.sizes[number]])

    def _gram(self, number: int) -> np.ndarray:
        batch = self.batches[number]
        if batch.volumes.strides != (0,) or batch.is_cut:
            return _with_ridge(
                np.concatenate([one.rule.products(one.functions) for one in self.samples(number)], axis=2)
            )
        rule = batch.quadrature(2 * batch.basis.degree, slice(1))  # congruent cells
        functions = batch.basis.values(slice(1), rule.arms[:, :1])[: self.sizes[number]]
        return _with_ridge(np.einsum("aqn,bqn,qn->abn", functions, functions, rule.weights[:, :1]))

    @functools.cached_property
    def _factors(self) -> list[np.ndarray]:
        return [cholesky(gram.transpose(1, 2, 0)) for gram in self.grams]

    def weighted(self, number: int, sampler: Sampler, formulas: Sequence[Formula]) -> np.ndarray:
        """The mass matrices with a weight that each material gives, and that must not be negative."""
        batch = self.batches[number]
        present = np.flatnonzero(np.bincount(batch.materials))
        if all(formulas[material].is_constant for material in present):
            rows = np.array([np.argmax(batch.materials == material) for material in present])
            table = np.zeros(len(formulas))
            table[present] = sampler.not_negative(formulas, batch.sites(rows), batch.centres(rows))
            weights = table[present[:1] if len(set(table[present])) == 1 else batch.materials]
            return self.grams[number] * weights[:, None, None] if weights.any() else 0 * self.grams[number][:1]
        products = []
        for one in self.samples(number, 2):
            weights = sampler.not_negative(formulas, one.sites, one.rule.points) * one.rule.weights
            products.append(one.rule.per_piece(np.einsum("aqn,bqn->abn", one.functions * weights, one.functions)))
        return _with_ridge(np.concatenate(products, axis=2))

    def from_moments(self, number: int, moments: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The polynomials that have these: both are (functions, ..., rows)."""
        factor = self._factors[number]
        factor = np.broadcast_to(factor, (*factor.shape[:2], len(self.batches[number])))[:, :, rows]
        return backward(factor, forward(factor, moments))

    def projected(self, function: Callable[[Sites, np.ndarray], np.ndarray]) -> np.ndarray:
        """In L2. Measured from one of them, equal values stay equal to the last bit."""
        vector = np.zeros(self.count)
        for number, part in enumerate(self.parts(vector)):
            for one in self.samples(number, 2):
                values = function(one.sites, one.rule.points)
                levels = one.rule.extremes(values)[0]
                moments = one.rule.integrals(one.functions * (values - levels[one.rule.pieces]))
                part[one.chunk] = self.from_moments(number, moments, one.chunk).T
                part[one.chunk, 0] += levels
        return vector

    def constant(self, value: float) -> np.ndarray:
        vector = np.zeros(self.count)
        for part in self.parts(vector):
            part[:, 0] = value
        return vector

    def means(self, vector: np.ndarray) -> list[np.ndarray]:
        pairs = zip(self.grams, self.parts(vector), strict=True)
        return [times(gram[:, :1] / gram[:, :1, :1], part)[:, 0] for gram, part in pairs]

    def whitened(self, vector: np.ndarray) -> list[np.ndarray]:
        """Arrays (regions, functions) whose squares sum to the integral of the function's square."""
        pairs = zip(self._factors, self.parts(vector), strict=True)
        return [times(np.ascontiguousarray(factor.T), part) for factor, part in pairs]

    def rms(self, vector: np.ndarray, masks: Sequence[np.ndarray] | None = None) -> float:
        """Collective. The root mean square over the regions in the masks, which may broadcast."""
        sums = np.zeros(2)
        for number, (batch, white) in enumerate(zip(self.batches, self.whitened(vector), strict=True)):
            if masks is None or masks[number].all():
                sums += np.vdot(white, white), batch.volumes.sum()
            elif masks[number].any():
                sums += np.square(white[masks[number]]).sum(), batch.volumes[masks[number]].sum()
        square, volume = reduced(self.domain.comm, sums)
        return float(np.sqrt(square / volume)) if volume else 0.0

    def range(self, vector: np.ndarray) -> np.ndarray:
        """Collective. The least and the greatest mean."""
        greatest = np.full(2, -np.inf)
        least_volume = _SLIVER * self.domain.cut.mesh.typical_size**self.domain.problem.dimension
        for batch, means in zip(self.batches, self.means(vector), strict=True):
            means = means[batch.volumes >= min(least_volume, batch.volumes.max())] if batch.is_cut else means
            greatest = np.maximum(greatest, [-means.min(), means.max()])
        return reduced(self.domain.comm, greatest, "MAX") * [-1, 1]

    def iterate(self, vector: np.ndarray) -> Iterate:
        """Collective. The function, as data that depend on u read it."""
        low, high = self.range(vector)
        limits = low - _OVERSHOOT * (high - low), high + _OVERSHOOT * (high - low)
        parts = self.parts(vector)
        means = self.means(vector)

        def values(regions: np.ndarray, points: np.ndarray | None) -> np.ndarray:
            at = np.zeros((1, len(regions), 0)) if points is None else points.reshape(-1, *points.shape[-2:])
            result = np.zeros(at.shape[:2])
            for number, columns, rows in self.domain.find(regions):
                batch = self.batches[number]
                if points is None:
                    own = means[number][rows]
                else:
                    own = evaluated(
                        parts[number][rows].T, batch.basis.values(rows, at[:, columns] - batch.origins(rows))
                    )
                result[:, columns] = np.clip(own, *limits) if batch.is_cut else own
            return result[0] if points is None else result.reshape(points.shape[:-1])

        return values
