"""Park and Kwak's element, for cells that one chord cuts in two.

The cell function is linear in each piece, and its value and normal flux are continuous across the chord. With t and n
along and across the chord, and x from one of its ends, the basis is

    1,    (t - n (n . beta t) / (n . beta n)) . x,    n . x / (n . beta n)

and the weak gradient lies in the span of their gradients. With jumps, the cell function is a particular one that has
them plus one of the basis, so the matrix is unchanged.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from iwg_par.arrays.dense import solve_definite
from iwg_par.arrays.polygons import Polygons
from iwg_par.arrays.ragged import offsets_of
from iwg_par.element.immersed_condensation import Condensed
from iwg_par.element.interface import (
    Couplings,
    Data,
    Recovered,
    Scheme,
    constant_energy,
    dense_entries,
    times,
)
from iwg_par.element.polynomials import Basis
from iwg_par.geometry.pieces import Pieces
from iwg_par.geometry.quadrature import Quadrature, gauss


def _per_cell(per_piece: np.ndarray) -> np.ndarray:
    return per_piece[..., ::2] + per_piece[..., 1::2]


def _per_piece(per_cell: np.ndarray) -> np.ndarray:
    return np.repeat(per_cell, 2, axis=-1)


def _right_of(vectors: np.ndarray) -> np.ndarray:
    return np.array([vectors[1], -vectors[0]])


class ImmersedElements:
    """Pieces 2k and 2k + 1 make up cell k. Sides of a cell with the same number in `slots` share their unknown."""

    surface_sources: np.ndarray | float
    wall_inflow: np.ndarray | float = 0.0

    def __init__(self, pieces: Pieces, cells: Polygons, slots: np.ndarray, scheme: Scheme, data: Data) -> None:
        self._pieces, self.volumes, self.basis = pieces, pieces.areas, Basis(1, pieces.origins)
        self.beta = data.beta(slice(None), pieces.centroids[None])[:, :, 0]
        self.basis_means = self.basis.values(slice(None), pieces.centroids - pieces.origins)
        sides, self._chords = np.flatnonzero(pieces.twins < 0), np.flatnonzero(pieces.twins >= 0)
        self.side_pieces = owners = pieces.owners[sides]
        self._functions = self._basis_functions()  # (function, monomial, piece)
        self._particular, self.surface_sources = self._particular_function(data)

        vectors = (pieces.ends - pieces.points)[sides].T
        lengths, normals = np.hypot(*vectors), _right_of(vectors)
        conormals = times(self.beta[:, :, owners], normals)
        middles = self.basis.values(owners, (pieces.points[sides] - pieces.origins[owners]) + vectors.T / 2)
        traces = np.einsum("fas,as->sf", self._functions[1:, :, owners], middles)
        if scheme.is_published:
            slots = np.unique(slots + (owners // 2) * (slots.max() + 1), return_inverse=True)[1]
            traces = np.array([np.bincount(slots, lengths * one) / np.bincount(slots, lengths) for one in traces.T]).T[
                slots
            ]
        self._known_values = (self._particular[:, owners] * middles).sum(axis=0)
        self._known_inflow = (self._particular[1:, owners] * conormals).sum(axis=0)

        widths = cells.widths(owners // 2, (normals / lengths).T)
        volumes, normal_beta = cells.areas[owners // 2], (conormals * normals).sum(axis=0) / lengths**2
        weights = scheme.weights(lengths, normal_beta, widths, volumes / widths, volumes)
        gradients = self._functions[1:, 1:]
        fluxes = np.einsum("fis,is->sf", gradients[:, :, owners], conormals)
        stiffness = _per_cell(np.einsum("fip,ijp,gjp->fgp", gradients, self.beta * self.volumes, gradients)).T
        counts = np.bincount(owners // 2)
        self._groups, self._stiffest_sides = [], np.empty(len(cells), dtype=int)
        for count in np.unique(counts):
            members = np.flatnonzero(counts == count)
            own = offsets_of(counts)[members, None] + np.arange(count)
            self._groups.append(
                (members, own, Condensed(stiffness[members], fluxes[own], traces[own], weights[own], scheme))
            )
            self._stiffest_sides[members] = own[:, 0] + weights[own].argmax(axis=1)

    def _from_chord(self, gradients: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """The coefficients of gradients . (x - starts)."""
        return np.array([(gradients * (self._pieces.origins - starts).T).sum(axis=0), *gradients])

    def _basis_functions(self) -> np.ndarray:
        first = _per_piece(self._chords[::2])
        starts, vectors = self._pieces.points[first], (self._pieces.ends - self._pieces.points)[first].T
        tangents = vectors / np.hypot(*vectors)
        normals = _right_of(tangents)
        conormals = times(self.beta, normals)
        across, shear = (conormals * normals).sum(axis=0), (conormals * tangents).sum(axis=0)
        softer = _per_piece(np.minimum(across[::2], across[1::2]))  # so that contrast only scales the functions
        one = np.broadcast_to([[1.0], [0], [0]], (3, len(first)))
        along, normal = tangents - normals * shear / across, normals * softer / across
        return np.array([one, self._from_chord(along, starts), self._from_chord(normal, starts)])

    def _particular_function(self, data: Data) -> tuple[np.ndarray, np.ndarray]:
        """Zero in the larger piece. Also returns what the flux jump feeds in."""
        pieces, count = self._pieces, len(self._chords)
        if not data.jumps:
            return np.zeros((3, count)), np.zeros(count)
        starts, vectors = pieces.points[self._chords], (pieces.ends - pieces.points)[self._chords]
        lengths = np.hypot(*vectors.T)
        tangents = vectors.T / lengths
        normals, (fractions, weights) = _right_of(tangents), gauss(2)
        points = starts + np.array([0, 1, *fractions])[:, None, None] * vectors
        values, fluxes = data.jumps(self._chords, points, np.broadcast_to(normals.T, points.shape))
        slope, flux, conormals = (values[0] - values[1]) / lengths, -weights @ fluxes[2:], times(self.beta, normals)
        across = (flux - slope * (conormals * tangents).sum(axis=0)) / (conormals * normals).sum(axis=0)
        function = self._from_chord(slope * tangents + across * normals, starts)
        function[0] -= values[0]
        is_smaller = np.arange(count) % 2 == _per_piece(self.volumes.reshape(-1, 2).argmin(axis=1))
        return function * is_smaller, flux * lengths * is_smaller

    def matrix(self, unknowns: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray] | Couplings]:
        for _, sides, condensed in self._groups:
            yield from dense_entries(unknowns[sides, 0], condensed.matrices(), 1)

    def recover(self, values: np.ndarray, remainders: np.ndarray, loads: np.ndarray | None) -> Recovered:
        # Differences from the stiffest side keep the digits of a flux in a stiff material.
        levels = _per_piece(values[self._stiffest_sides, 0])
        values = values[:, 0] - levels[self.side_pieces] + remainders[:, 0] - self._known_values
        moments = None if loads is None else _per_cell(np.einsum("fap,ap->fp", self._functions, loads)).T
        cell, weak, inflow = np.empty((3, len(levels) // 2)), np.empty((2, len(levels) // 2)), self._known_inflow.copy()
        for members, sides, condensed in self._groups:
            own, gradient, residual = condensed.recover(values[sides], None if moments is None else moments[members])
            cell[:, members], weak[:, members] = own.T, gradient.T
            inflow[sides] += residual
        u = self._particular + np.einsum("fap,fp->ap", self._functions, _per_piece(cell))
        gradient = self._particular[1:] + np.einsum("fip,fp->ip", self._functions[1:, 1:], _per_piece(weak))
        # The chord carries what balances each piece.
        through_chord = -np.bincount(self.side_pieces, inflow) - (0 if loads is None else loads[0])
        return Recovered(
            levels,
            u,
            gradient[:, None],
            inflow[:, None],
            through_chord,
            constant_energy(gradient, self.beta, self.volumes),
        )

    def quadrature(self, degree: int) -> Quadrature:
        return self._pieces.quadrature(degree)

    def projection(self, mass: np.ndarray, moments: np.ndarray) -> np.ndarray:
        functions = self._functions
        mass = _per_cell(np.einsum("fap,agp->fgp", functions, np.einsum("abp,gbp->agp", mass, functions)))
        cell = solve_definite(mass, _per_cell(np.einsum("fap,ap->fp", functions, moments)))
        return np.einsum("fap,fp->ap", functions, _per_piece(cell))
