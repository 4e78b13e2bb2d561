"""Polynomials of some regions, with all that is needed to read them apart from their cut, as on another rank."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.ragged import offsets_of
from iwg_par.arrays.table import Table
from iwg_par.element.polynomials import exponents, monomials
from iwg_par.equations.polynomials import Polynomials


@dataclass
class Patchwork(Table):
    """A row for each region. Its polynomials are in the monomials of axes (x - origin - shift)."""

    cells: np.ndarray
    materials: np.ndarray
    volumes: np.ndarray
    centres: np.ndarray
    origins: np.ndarray
    shifts: np.ndarray
    axes: np.ndarray
    coefficients: np.ndarray  # (regions, states, functions)

    @classmethod
    def empty(cls, space: Polynomials, states: int) -> Patchwork:
        d = space.domain.problem.dimension
        functions = len(exponents(space.domain.cut.scheme.order, d))
        numbers = np.zeros(0, dtype=int)
        vectors = np.zeros((0, d))
        return cls(
            numbers,
            numbers,
            np.zeros(0),
            vectors,
            vectors,
            vectors,
            np.zeros((0, d, d)),
            np.zeros((0, states, functions)),
        )

    @classmethod
    def of_batch(cls, space: Polynomials, number: int, states: np.ndarray) -> Patchwork:
        batch = space.batches[number]
        part = space.parts(states)[number]
        basis = batch.basis
        count = len(batch)
        d = batch.basis.dimension
        coefficients = np.zeros((count, len(states), len(batch.basis_means)))
        coefficients[:, :, : part.shape[2]] = part.swapaxes(0, 1)
        shifts = np.zeros((count, d)) if basis.centres is None else np.broadcast_to(basis.centres.T, (count, d))
        axes = np.broadcast_to(np.eye(d) if basis.axes is None else basis.axes.transpose(2, 0, 1), (count, d, d))
        materials = np.broadcast_to(batch.materials, count)
        return cls(batch.cells, materials, batch.volumes, batch.centres(), batch.origins(), shifts, axes, coefficients)

    @classmethod
    def of(cls, space: Polynomials, states: np.ndarray) -> Patchwork:
        """All regions, batch by batch. `states` has a function in each row."""
        own = (cls.of_batch(space, number, states) for number in range(len(space.batches)))
        return cls.joined([cls.empty(space, len(states)), *own])

    def values(self, rows: np.ndarray, points: np.ndarray, degree: int) -> np.ndarray:
        """(points, states), each from its row."""
        local = np.einsum("nij,nj->in", self.axes[rows], points - self.origins[rows] - self.shifts[rows])
        return np.einsum("nsa,an->ns", self.coefficients[rows], monomials(local, degree))

    def has_basis_of(self, other: Patchwork) -> np.ndarray:
        """Row by row."""
        is_same = (self.origins == other.origins).all(axis=1) & (self.shifts == other.shifts).all(axis=1)
        return is_same & (self.axes == other.axes).all(axis=(1, 2))


def first_rows(space: Polynomials) -> np.ndarray:
    """Of each batch, in a patchwork of all regions."""
    return offsets_of(np.array([len(batch) for batch in space.batches], dtype=int))


def project(
    space: Polynomials,
    is_wanted: np.ndarray,
    function: Callable[[np.ndarray, np.ndarray], np.ndarray],
    states: np.ndarray,
    extra_degree: int = 0,
) -> None:
    """Into `states`, for a mask of all regions. `function(rows, points)` gives (points, states), and is called once."""
    starts = first_rows(space)
    d = space.domain.problem.dimension
    found = []
    for number in range(len(space.batches)):
        for one in space.samples(number, extra_degree, is_wanted[starts[number] : starts[number + 1]]):
            found.append((number, one))
    rows = [np.tile(starts[number] + one.rows, len(one.rule.weights)) for number, one in found]
    points = [one.rule.points.reshape(-1, d) for _, one in found]
    values = function(np.concatenate([np.zeros(0, dtype=int), *rows]), np.concatenate([np.zeros((0, d)), *points]))
    for (number, one), own in zip(
        found, np.split(values, np.cumsum(list(map(len, rows)))[:-1].astype(int)), strict=False
    ):
        own = own.T.reshape(len(states), *one.rule.weights.shape)
        firsts = np.flatnonzero(np.diff(one.rows, prepend=-1))
        # Measured from one of them, equal values stay equal to the last bit.
        levels = own[:, 0, firsts]
        own = own - np.repeat(levels, np.diff(firsts, append=len(one.rows)), axis=1)[:, None]
        moments = np.add.reduceat(np.einsum("aqn,sqn->asn", one.functions * one.rule.weights, own), firsts, axis=2)
        polynomials = space.from_moments(number, moments, one.rows[firsts])
        polynomials[0] += levels
        space.parts(states)[number][:, one.rows[firsts]] = polynomials.transpose(1, 2, 0)
