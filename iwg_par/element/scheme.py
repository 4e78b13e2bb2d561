"""The choices of the method that all elements share."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

# A smaller facet is weighted as if it had this share of its cell's cross-section. With its own tiny weight, GAMG would
# leave it out of every aggregate, and so lose the constant on a stiff inclusion. Any weight passes the patch test.
_LEAST_SHARE = 0.1
FINITE_VOLUMES = 2.0  # the lambda at which a box's element at order 1 equals finite volumes with harmonic means
CURVED = (
    8.0  # the lambda of the least error in boxes: at order 1 in those that are cut along a curve, and above it in all
)


@dataclass(frozen=True)
class Scheme:
    name: str
    stabilisation: float  # lambda
    is_published: bool  # one unknown on a crossed edge, weights without beta, midpoint values on edges
    order: int = 1

    def modes(self, dimension: int) -> int:
        """Of a facet: the polynomials on it of a degree below the order."""
        return math.comb(self.order + dimension - 2, dimension - 1)

    def weights(
        self, sizes: np.ndarray, n_beta_n: np.ndarray, widths: np.ndarray, sections: np.ndarray, volumes: np.ndarray
    ) -> np.ndarray:
        """w_F = lambda (n . beta n) |F| / h, with h the width across the facet; published, lambda |F| / sqrt|T|."""
        if self.is_published:
            return self.stabilisation * sizes / np.sqrt(volumes)
        return self.stabilisation * n_beta_n * np.maximum(sizes, _LEAST_SHARE * sections) / widths


SCHEMES = {"split": Scheme("split", 4.0, False), "published": Scheme("published", 1.0, True)}
