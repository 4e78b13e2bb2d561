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

from iwg_par.arrays.dense import backward, cholesky, forward, solve_definite
from iwg_par.arrays.double_double import DoubleDouble
from iwg_par.arrays.polygons import Polygons
from iwg_par.arrays.tensors import Tensors, along, times
from iwg_par.arrays.terms import Term
from iwg_par.element.condense import Condensed, Form, Rows
from iwg_par.element.protocol import LocalLoads, Recovered, Responses, Ties
from iwg_par.element.scheme import Scheme
from iwg_par.geometry.pieces import Pieces
from iwg_par.geometry.quadrature import gauss

# The rule on a chord: its two ends give the jump of u, and two Gauss points that of the flux.
CHORD_FRACTIONS = np.array([0, 1, *gauss(2)[0]])
CHORD_WEIGHTS = np.array([0, 0, *gauss(2)[1]])


def _per_cell(per_piece: np.ndarray) -> np.ndarray:
    return per_piece[..., ::2] + per_piece[..., 1::2]


def _per_piece(per_cell: np.ndarray) -> np.ndarray:
    return np.repeat(per_cell, 2, axis=-1)


def _right_of(vectors: np.ndarray) -> np.ndarray:
    return np.array([vectors[1], -vectors[0]])


def _linear(pieces: Pieces, gradients: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The coefficients (monomials, pieces) of gradients . (x - starts)."""
    return np.array([(gradients * (pieces.origins - starts).T).sum(axis=0), *gradients])


def basis_functions(pieces: Pieces, beta: np.ndarray) -> np.ndarray:
    """(3 functions, monomials, pieces). Pieces 2k and 2k + 1 make up cell k."""
    chords = _per_piece(np.flatnonzero(pieces.twins >= 0)[::2])
    vectors = (pieces.ends - pieces.points)[chords].T
    t = vectors / np.hypot(*vectors)
    n = _right_of(t)
    n_beta_n = along(beta, n)
    n_beta_t = (n * times(beta, t)).sum(axis=0)
    softer = _per_piece(np.minimum(n_beta_n[::2], n_beta_n[1::2]))  # so that contrast only scales the functions
    one = np.broadcast_to([[1.0], [0], [0]], (3, len(chords)))
    gradients = t - n * n_beta_t / n_beta_n, n * softer / n_beta_n
    return np.array([one, *(_linear(pieces, gradient, pieces.points[chords]) for gradient in gradients)])


def projection(functions: np.ndarray, mass: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """The cell function that is nearest in L2, from the monomials' mass matrices and a function's moments."""
    mass = _per_cell(np.einsum("fap,agp->fgp", functions, np.einsum("abp,gbp->agp", mass, functions)))
    cell = solve_definite(mass, _per_cell(np.einsum("fap,ap->fp", functions, moments)))
    return np.einsum("fap,fp->ap", functions, _per_piece(cell))


class ImmersedElements:
    """To `condense`, each cell is one piece with three functions. `cells` are the polygons that the pieces fill."""

    def __init__(self, pieces: Pieces, cells: Polygons, scheme: Scheme, beta: Tensors, ties: Ties) -> None:
        self._pieces = pieces
        self._beta = np.broadcast_to(beta.full(), (2, 2, len(pieces)))
        self._ties = ties
        self._functions = basis_functions(pieces, self._beta)
        sides = np.flatnonzero(pieces.twins < 0)
        self._owners = owners = pieces.owners[sides]
        vectors = (pieces.ends - pieces.points)[sides].T
        lengths = np.hypot(*vectors)
        normals = _right_of(vectors)  # N, with the side's length
        self._beta_n = times(self._beta[:, :, owners], normals)
        self._middles = np.array(
            [np.ones(len(sides)), *(pieces.points[sides] - pieces.origins[owners]).T + vectors / 2]
        )

        traces = np.einsum("fas,as->fs", self._functions[:, :, owners], self._middles)
        if scheme.is_published:  # the two parts of a crossed edge share their unknown, and their mean
            edges = np.unique(ties.nodes + (owners // 2) * (ties.nodes.max() + 1), return_inverse=True)[1]
            traces = np.array([np.bincount(edges, lengths * one) / np.bincount(edges, lengths) for one in traces])[
                :, edges
            ]
        widths = cells.widths(owners // 2, (normals / lengths).T)
        volumes = cells.areas[owners // 2]
        n_beta_n = (self._beta_n * normals).sum(axis=0) / lengths**2
        weights = scheme.weights(lengths, n_beta_n, widths, volumes / widths, volumes)
        # With S = L L^T the energy products of the two gradients, G = c + S^-1 sum (their flux through a side) D.
        gradients = self._functions[1:, 1:]
        factor = cholesky(_per_cell(np.einsum("fip,ijp,gjp->fgp", gradients, self._beta * pieces.areas, gradients)))
        lifts = forward(factor[:, :, owners // 2], np.einsum("fis,is->fs", gradients[:, :, owners], self._beta_n))
        slots = np.arange(len(sides))[:, None]
        rows = Rows.of(
            owners // 2, traces.T[:, None], lifts.T[:, None], weights=weights[:, None], slots=slots, is_known=True
        )
        own = np.pad(factor.T, ((0, 0), (0, 0), (1, 0)))  # B = L^T [0 I]
        self._form = Form(np.arange(len(cells)), own, rows, len(sides), lambda roots: backward(factor, roots))
        self._condensed = Condensed(self._form)

    def _particular(self, loads: LocalLoads) -> np.ndarray:
        """A function (monomials, pieces) that has the jumps, and is zero in the larger piece."""
        pieces = self._pieces
        if loads.inner_values is None or loads.inner_inflows is None:
            return np.zeros((3, len(pieces)))
        chords = np.flatnonzero(pieces.twins >= 0)
        vectors = (pieces.ends - pieces.points)[chords].T
        t = vectors / np.hypot(*vectors)
        n = _right_of(t)
        slope = (loads.inner_values[1] - loads.inner_values[0]) / np.hypot(*vectors)
        flux = CHORD_WEIGHTS @ loads.inner_inflows
        across = (flux - slope * (n * times(self._beta, t)).sum(axis=0)) / along(self._beta, n)
        function = _linear(pieces, slope * t + across * n, pieces.points[chords])
        function[0] += loads.inner_values[0]
        return function * (np.arange(len(pieces)) % 2 == _per_piece(pieces.areas.reshape(-1, 2).argmin(axis=1)))

    def _reduced(self, u: DoubleDouble, loads: LocalLoads) -> tuple[DoubleDouble, np.ndarray | None, np.ndarray]:
        """The values on the sides less the particular function's, the cells' loads, and that function's inflow."""
        particular = self._particular(loads)[:, self._owners]
        seen = self._ties.seen(u, loads)
        known = DoubleDouble(seen.values[:, 0], seen.remainders[:, 0] - (particular * self._middles).sum(axis=0))
        moments = (
            None if loads.sources is None else _per_cell(np.einsum("fap,ap->fp", self._functions, loads.sources)).T
        )
        return known, moments, (particular[1:] * self._beta_n).sum(axis=0)

    def terms(self) -> Iterator[Term]:
        return self._condensed.terms(self._ties.nodes)

    def responses(self) -> Iterator[Responses]:
        for own in self._condensed.responses(self._ties.nodes, 3):
            rows = 2 * own.rows + np.arange(2)
            functions = self._functions[:, :, rows].transpose(2, 3, 1, 0).reshape(len(rows), 6, 3)
            to_sources = functions @ own.to_sources @ functions.swapaxes(1, 2)
            yield Responses(rows, own.unknowns, functions @ own.to_values, to_sources)

    def add_residual(self, u: DoubleDouble, loads: LocalLoads, residual: np.ndarray) -> None:
        known, moments, inflow = self._reduced(u, loads)
        self._ties.subtract((inflow + self._condensed.inflow(known, moments))[:, None], residual)

    def recover(self, u: DoubleDouble, loads: LocalLoads) -> Recovered:
        known, moments, inflow = self._reduced(u, loads)
        solved = self._condensed.solved(self._form, known, moments)
        inflow += self._condensed.inflow(known, moments)
        particular = self._particular(loads)
        function = particular + np.einsum("fap,fp->ap", self._functions, _per_piece(solved.u.T))
        weak = _per_piece(self._form.gradient(solved.roots.T))
        gradient = particular[1:] + np.einsum("fip,fp->ip", self._functions[1:, 1:], weak)
        energy = float(along(self._beta, gradient) @ self._pieces.areas)
        # The chord carries what balances each piece.
        through_chord = -np.bincount(self._owners, inflow) - (0 if loads.sources is None else loads.sources[0])
        return Recovered(_per_piece(solved.offsets), function, gradient[:, None], energy, inflow, through_chord)
