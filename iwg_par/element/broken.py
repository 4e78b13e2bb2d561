"""Elements of one or more glued pieces, with the broken basis. Arrays are flat over all sides, or all pieces."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from iwg_par.element.broken_basis import ChordJumps, broken_basis, continued
from iwg_par.element.common import Points, Recovered, Scheme, times
from iwg_par.element.condensation import Condensed
from iwg_par.geometry.pieces import GLUED, Pieces
from iwg_par.geometry.quadrature import TriangleRule, on_fans
from iwg_par.polygons import cross
from iwg_par.ragged import offsets_of


class BrokenElements:
    """With jumps, u0 is a particular function that has them plus a function of the basis; the matrix is unchanged."""

    def __init__(self, pieces: Pieces, beta: np.ndarray, scheme: Scheme, jumps: ChordJumps | None = None) -> None:
        self.pieces, self.beta, self.areas = pieces, beta, pieces.areas
        self.count = int((pieces.joints < 0).sum())
        self.sizes = np.sqrt(self._per_element(self.areas))[pieces.elements]
        self._basis = broken_basis(pieces, beta)
        self._gradients = np.array([function.gradient for function in self._basis])  # (function, axis, piece)
        self._particular = continued(pieces, beta, np.zeros(len(pieces), dtype=complex), jumps)

        owners, vectors = pieces.owners, pieces.ends - pieces.points
        self._side_elements, lengths = pieces.elements[owners], np.abs(vectors)
        normals = np.array([vectors.imag, -vectors.real])
        conormals = times(beta[:, owners], normals)
        self._middles = (pieces.fan[0] + pieces.fan[1]) / 2
        self._traces = np.array([f.at(owners, self._middles.real, self._middles.imag) for f in self._basis])
        self._known_inflow = (conormals * self._particular.gradient[:, owners]).sum(axis=0)
        is_open = pieces.facets != GLUED
        self.side_weights = is_open * lengths / self.sizes[owners]
        self.slots = np.arange(len(owners))  # sides of an element that share an unknown have the same slot
        if scheme.is_published:
            keys = self._side_elements * (pieces.facets.max(initial=0) + 2) + pieces.facets + 1
            self.slots = np.unique(keys, return_inverse=True)[1]
            self._traces = np.array([self.slot_means(trace) for trace in self._traces])

        weights = scheme.weights(lengths, (conormals * normals).sum(axis=0) / lengths**2, self.sizes[owners])
        fluxes = np.einsum("fas,as->sf", self._gradients[:, :, owners], conormals)
        energies = [
            [self._per_element(self.areas * (times(beta, a) * b).sum(axis=0)) for a in self._gradients]
            for b in self._gradients
        ]
        stiffness = np.moveaxis(np.array(energies), 2, 0)
        self._groups = [
            (
                elements,
                sides,
                Condensed(stiffness[elements], fluxes[sides], self._traces.T[sides], weights[sides], scheme),
            )
            for elements, sides in self._by_side_count(np.flatnonzero(is_open))
        ]

    def _per_element(self, per_piece: np.ndarray) -> np.ndarray:
        return np.bincount(self.pieces.elements, per_piece, self.count)

    def _by_side_count(self, sides: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        sides = sides[np.argsort(self._side_elements[sides], kind="stable")]
        counts = np.bincount(self._side_elements[sides], minlength=self.count)
        offsets = offsets_of(counts)
        for count in np.unique(counts):
            elements = np.flatnonzero(counts == count)
            yield elements, sides[offsets[elements, None] + np.arange(count)]

    def slot_means(self, per_side: np.ndarray) -> np.ndarray:
        lengths = np.abs(self.pieces.ends - self.pieces.points)
        return (np.bincount(self.slots, lengths * per_side) / np.bincount(self.slots, lengths))[self.slots]

    def couplings(self, facets: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The condensed matrices above their diagonals, as (facet, facet, entry). Their rows sum to zero."""
        for _, sides, condensed in self._groups:
            rows, columns = np.triu_indices(sides.shape[1], 1)
            entries = condensed.matrices()[:, rows, columns]
            yield facets[sides[:, rows]].ravel(), facets[sides[:, columns]].ravel(), entries.ravel()

    def recover(self, values: np.ndarray, moments: np.ndarray | None) -> Recovered:
        """From the values on the sides, and the integrals of the source times the basis."""
        particular, element_of = self._particular, self.pieces.elements
        values = values - particular.at(self.pieces.owners, self._middles.real, self._middles.imag)
        coefficients, weak, inflow = np.empty((3, self.count)), np.empty((2, self.count)), np.zeros(len(values))
        for elements, sides, condensed in self._groups:
            cell, gradient, residual = condensed.recover(
                values[sides], None if moments is None else moments.T[elements]
            )
            coefficients[:, elements], weak[:, elements] = cell.T, gradient.T
            inflow[sides] = residual + self._known_inflow[sides]
        constant, first, second = coefficients[:, element_of]
        return Recovered(
            particular.value + constant + first * self._basis[0].value + second * self._basis[1].value,
            particular.gradient + self._gradient_of(coefficients[1:]),
            particular.gradient + self._gradient_of(weak),
            inflow,
        )

    def _gradient_of(self, coefficients: np.ndarray) -> np.ndarray:
        return np.einsum("fap,fp->ap", self._gradients, coefficients[:, self.pieces.elements])

    def points(self, rule: TriangleRule) -> Points:
        sides = np.flatnonzero(cross(*self.pieces.fan) != 0)
        start, end = (corners[None, sides] for corners in self.pieces.fan)
        dx, dy, weights = on_fans(rule, start.real, start.imag, end.real, end.imag)
        owners = self.pieces.owners[sides]
        origins = self.pieces.origins[owners]
        return Points(owners, dx, dy, origins.real + dx, origins.imag + dy, weights)

    def basis(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """The two basis functions besides 1."""
        first, second = (function.at(points.pieces, points.dx, points.dy) for function in self._basis)
        return first, second

    def integrals(self, points: Points, weighted: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """Over each element, of a product whose first factor holds the weights."""
        return np.bincount(self.pieces.elements[points.pieces], (weighted * factor).sum(axis=0), self.count)

    def at_points(self, points: Points, per_element: np.ndarray) -> np.ndarray:
        return per_element[self.pieces.elements[points.pieces]]

    def describe(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient in each piece, and the mean on each side, of a function in the basis."""
        constant, first, second = coefficients[:, self._side_elements]
        return self._gradient_of(coefficients[1:]), constant + first * self._traces[0] + second * self._traces[1]
