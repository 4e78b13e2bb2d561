"""Straight sides of pieces, and the means of data over them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from iwg_par.discrete.sampling import Sampler
from iwg_par.geometry.quadrature import SEGMENT_POINTS, SEGMENT_WEIGHTS
from iwg_par.problem.formulas.fields import Field


@dataclass
class Sides:
    """Each has its piece on the left. `materials` and `sizes` (of the elements) broadcast against the points."""

    starts: np.ndarray
    ends: np.ndarray
    materials: np.ndarray
    sizes: np.ndarray

    def __getitem__(self, which: np.ndarray) -> Sides:
        arrays = np.broadcast_arrays(self.starts, self.ends, self.materials, self.sizes)
        return Sides(*(array[which] for array in arrays))

    @property
    def lengths(self) -> np.ndarray:
        return np.abs(self.ends - self.starts)

    def reversed(self, materials: np.ndarray) -> Sides:
        return Sides(self.ends, self.starts, materials, self.sizes)

    def at(self, sampler: Sampler, fields: Sequence[Field], fraction: float) -> np.ndarray:
        """Each material's field, with the outward normal, at a fraction of the way along."""
        vectors = self.ends - self.starts
        points = [self.starts.real + fraction * vectors.real, self.starts.imag + fraction * vectors.imag]
        if any(field.needs_normal for field in fields):
            points += [vectors.imag / self.lengths, -vectors.real / self.lengths]
        return sampler.evaluate(fields, self.materials, points, self.sizes)

    def means(self, sampler: Sampler, fields: Sequence[Field]) -> np.ndarray:
        return np.tensordot(SEGMENT_WEIGHTS, [self.at(sampler, fields, t) for t in SEGMENT_POINTS], axes=1)

    def edge_values(self, sampler: Sampler, fields: Sequence[Field], facets: np.ndarray | None) -> np.ndarray:
        """The mean; or, given the `facets` that sides share in the published scheme, each whole edge's middle value."""
        if facets is None:
            return self.means(sampler, fields)[0]
        sides = self[np.ones(self.starts.shape, dtype=bool)]
        edge = np.unique(facets.ravel(), return_inverse=True)[1]
        lengths = sides.lengths
        longest = np.empty(edge.max(initial=-1) + 1, dtype=int)
        longest[edge[np.argsort(lengths)]] = np.argsort(lengths)
        moments = lengths * ((sides.starts + sides.ends) / 2 - sides.starts[longest][edge])
        middles = (np.bincount(edge, moments.real) + 1j * np.bincount(edge, moments.imag)) / np.bincount(edge, lengths)
        sides = sides[longest]
        shift = middles - (sides.ends - sides.starts) / 2
        centred = Sides(sides.starts + shift, sides.ends + shift, sides.materials, sides.sizes)
        return centred.at(sampler, fields, 0.5)[0][edge].reshape(self.starts.shape)
