"""The weights of the general element's penalties in a box, at any order."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.table import NONE, Table
from iwg_par.arrays.tensors import Tensors, along
from iwg_par.element.protocol import InnerConditions, InnerSides
from iwg_par.element.scheme import Scheme
from iwg_par.geometry.cut3d.solids import Interfaces

# Of a face: a smaller interface is weighted as if it had this, or u in a tiny corner would be loose.
_LEAST_AREA = 1e-6
# Scales a facet's least weight. With more, a stiff wedge would tie its facets far more tightly than it conducts.
# For the same reason, a layer's thickness takes its place.
_SECTIONS = 0.3
_WELL_RADIUS = 0.2  # of a cell, over the order: how far from a thin rod u has the value of the cell's polynomial


@dataclass
class OuterSides(Table):
    pieces: np.ndarray
    axes: np.ndarray
    signs: np.ndarray  # of the outward normal along that axis
    areas: np.ndarray
    centres: np.ndarray  # from the cell's low corner


@dataclass
class Penalties:
    """The arrays go by piece."""

    steps: np.ndarray  # the sides of a cell
    scheme: Scheme
    beta: Tensors
    volumes: np.ndarray
    thicknesses: np.ndarray  # in cells; below 1 for the pieces that are layers
    factors: np.ndarray  # lambda over the scheme's
    is_curved: np.ndarray
    ranking: Tensors | None = None  # as in `LocalCoefficients`

    def on_facets(self, sides: OuterSides) -> np.ndarray:
        h = self.steps[sides.axes]
        n_beta_n = np.broadcast_to(self.beta.diagonal(), (3, len(self.volumes)))[sides.axes, sides.pieces]
        sections = np.minimum(self.thicknesses[sides.pieces], _SECTIONS) * self.steps.prod() / h
        return self.scheme.weights(sides.areas, n_beta_n, h, sections, h) * self.factors[sides.pieces]

    def is_soft(self, inner: InnerSides, shapes: Interfaces, conditions: InnerConditions) -> np.ndarray:
        """For each inner side, whether it takes u* from beyond. Of two equally stiff pieces, the smaller one does."""
        directions = shapes.directions.T
        own, beyond = (
            along((self.ranking or self.beta).full(rows), directions) for rows in (inner.pieces, inner.beyond)
        )
        is_tie = np.abs(own - beyond) <= 1e-9 * np.minimum(own, beyond)
        volumes = self.volumes[inner.pieces] * np.where(np.arange(len(inner)) < inner.twins, 1 + 1e-9, 1)
        is_smaller = volumes < volumes[inner.twins]
        return np.where(inner.beyond == NONE, conditions.is_held, np.where(is_tie, is_smaller, own < beyond))

    def on_interfaces(self, inner: InnerSides, shapes: Interfaces) -> np.ndarray:
        """lambda (n . beta n) |S| / h, as (sides, 2): for the mean of the jump, and for its other modes.

        No polynomial follows u around a body far thinner than a cell, so there the penalty stands for that field. At
        the radius r its conductance is beta |S| / r; for the mean around a rod, less by ln(r_0 / r), after Peaceman.
        """
        directions = shapes.directions
        widths = 1 / np.linalg.norm(directions / self.steps, axis=1)  # of the cell, along n
        areas = np.maximum(shapes.areas, _LEAST_AREA * self.steps.prod() ** (2 / 3))
        densities = self.scheme.stabilisation * self.factors[inner.pieces] / widths  # lambda / h
        sharpest, other = shapes.curvatures() * self.is_curved[inner.pieces]
        logarithms = np.log1p(_WELL_RADIUS / self.scheme.order * widths * sharpest)
        of_means = sharpest / np.where(other < sharpest / 2, np.maximum(logarithms, 1), 1)
        own = np.maximum(densities * areas, np.array([of_means, sharpest + other]) * shapes.areas)
        return (along(self.beta.full(inner.pieces), directions.T) * own).T
