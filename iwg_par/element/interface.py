"""What every element offers, and what it is given.

An element has one or more pieces. Its sides on the mesh's edges carry the unknowns: `order` modes on each, counted in
the side's own direction. An array over those sides has the shape of `side_pieces`, followed by the modes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from iwg_par.element.polynomials import Basis
from iwg_par.geometry.quadrature import Quadrature

# A smaller facet is weighted as if it had this share of its cell's cross-section. With its own tiny weight, GAMG would
# leave it out of every aggregate, and so lose the constant on a stiff inclusion. Any weight passes the patch test.
_LEAST_SHARE = 0.1


@dataclass(frozen=True)
class Scheme:
    name: str
    stabilisation: float  # lambda
    is_published: bool  # one unknown on a crossed edge, weights without beta, midpoint values on edges
    order: int = 1

    def weights(
        self, sizes: np.ndarray, normal_beta: np.ndarray, widths: np.ndarray, sections: np.ndarray, volumes: np.ndarray
    ) -> np.ndarray:
        """lambda (n . beta n) |F| / h, with h the width across the facet; published, lambda |F| / sqrt|T|."""
        if self.is_published:
            return self.stabilisation * sizes / np.sqrt(volumes)
        return self.stabilisation * normal_beta * np.maximum(sizes, _LEAST_SHARE * sections) / widths


SCHEMES = {"split": Scheme("split", 4.0, False), "published": Scheme("published", 1.0, True)}


@dataclass(frozen=True)
class ContactData:
    """Of interfaces with a resistance, and of walls. The masks run over all sides of the pieces."""

    is_held: np.ndarray  # a wall with a value beyond it
    is_resistive: np.ndarray
    # (sides, points, normals) -> the value beyond a wall, the resistance, and the given inflow through a wall
    values: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Data:
    """The problem on some pieces. Points and normals are (points, columns, d), for a piece or a side each column."""

    beta: Callable[[np.ndarray | slice, np.ndarray], np.ndarray]  # (pieces, points) -> (d, d, points, columns)
    is_beta_constant: bool  # within each piece
    # (sides, points, normals) -> how much u and the flux beta du/dn are greater beyond the side
    jumps: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray] | None = None
    contacts: ContactData | None = None


class Couplings(NamedTuple):
    """Entries of a symmetric matrix off its diagonal, each pair listed once."""

    rows: np.ndarray
    columns: np.ndarray
    entries: np.ndarray


@dataclass
class Recovered:
    """The solution in each piece, as coefficients in the element's basis."""

    levels: np.ndarray  # a constant that is kept apart from `u`, so that differences keep their digits
    u: np.ndarray  # (monomials, pieces)
    gradient: np.ndarray  # the weak one: (d, monomials, pieces)
    inflow: np.ndarray  # the local residual; its mode 0 is the integral of beta du/dn over the side
    inner_inflow: np.ndarray  # that integral on the sides inside the cells, in their order
    energy: float  # the integral of beta G . G over all the pieces
    limits: np.ndarray | None = None  # the least and the greatest value of `u` that each piece may show


class Elements(Protocol):
    basis: Basis
    volumes: np.ndarray  # of the pieces
    beta: np.ndarray  # in each piece, or one for all: (d, d, pieces)
    side_pieces: np.ndarray
    surface_sources: np.ndarray | float  # what flux jumps inside the cells feed in, booked to a piece beside them
    wall_inflow: np.ndarray | float  # what is given through each piece's walls

    @property
    def basis_means(self) -> np.ndarray:
        """Over each piece: (monomials, pieces)."""

    def matrix(self, unknowns: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray] | Couplings]:
        """The condensed matrix in the given numbers, as couplings and as (rows, terms of the diagonal).

        The diagonal is what makes a constant free of energy, to the last bit.
        """

    def recover(self, values: np.ndarray, remainders: np.ndarray, loads: np.ndarray | None) -> Recovered:
        """From the sum of two arrays on the sides, and the integrals of the source times the basis."""

    def quadrature(self, degree: int) -> Quadrature: ...

    def projection(self, mass: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """The element's function that is nearest in L2, from the basis's mass matrices and a function's moments."""


def dense_entries(
    unknowns: np.ndarray, matrices: np.ndarray, modes: int
) -> Iterator[tuple[np.ndarray, np.ndarray] | Couplings]:
    """As `Elements.matrix`, from `unknowns` (elements, n) and `matrices` (elements or 1, n, n).

    One more column may hold the couplings to a given value.
    """
    count = unknowns.shape[1]
    diagonal, means = np.einsum("eii->ei", matrices[:, :count, :count]).copy(), matrices[:, :count:modes, ::modes]
    diagonal[:, ::modes] = -(means * (1 - np.eye(means.shape[1], means.shape[2]))).sum(axis=2)
    yield unknowns, diagonal
    rows, columns = np.triu_indices(count, 1)
    if len(matrices) == 1:
        rows, columns = (index[matrices[0, rows, columns] != 0] for index in (rows, columns))
    entries = np.broadcast_to(matrices[:, rows, columns], (len(unknowns), len(rows)))
    yield Couplings(unknowns[:, rows].ravel(), unknowns[:, columns].ravel(), entries.ravel())


def constant_energy(gradients: np.ndarray, beta: np.ndarray, volumes: np.ndarray) -> float:
    return float((gradients * times(beta, gradients)).sum(axis=0) @ np.broadcast_to(volumes, gradients.shape[1]))


def times(beta: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Of (d, d, ...) and (d, ...)."""
    return np.einsum("ij...,j...->i...", beta, vectors)
