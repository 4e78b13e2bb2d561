"""One rank's pieces as flat arrays."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from iwg_par.arrays.ragged import offsets_of, row_of_entry, take_rows
from iwg_par.arrays.tensors import Tensors, times
from iwg_par.cutmesh.batch import Part
from iwg_par.equations.field import Field
from iwg_par.parallel.collective import Comm, gathered
from iwg_par.results.probing import flux_at, true_points

_PER_CORNER = ("points", "u", "side_flux")


@dataclass(frozen=True)
class SolutionArrays:
    """One rank's pieces: uncut cells, and the one-material parts of cut cells.

    Piece i has the corners `offsets[i]:offsets[i + 1]`, counter-clockwise. A side is listed at the corner where it
    starts. A curved side appears as several straight ones, which share its flux.

    >>> pieces = load("inclusion", {"mesh.n": 32}).solve().arrays()
    >>> round(float(pieces.area[pieces.material == 0].sum()), 2)
    0.28
    """

    offsets: np.ndarray
    points: np.ndarray  # (corners, 2)
    u: np.ndarray  # at each corner, from the piece's own polynomial
    side_flux: np.ndarray  # the integral of -beta du/dn over each side; a piece's sum is its `source`
    cell: np.ndarray  # each piece's cell, numbered from 0 as in the input
    material: np.ndarray  # numbered from 0 as in the problem
    area: np.ndarray
    source: np.ndarray  # its integral over the piece
    beta: np.ndarray  # (pieces, 3): xx, xy, yy
    flux: np.ndarray  # (pieces, 2): the mean of -beta times the weak gradient

    def __repr__(self) -> str:
        names = ", ".join(field.name for field in fields(self))
        return f"<SolutionArrays: {len(self.cell)} pieces, {len(self.points)} corners; {names}>"


def shown_beta(field: Field, part: Part) -> Tensors:
    """Of each region, as the user gave it."""
    batch = part.batch
    if batch.is_stretched:
        return Tensors.of(field.domain.sampler.given_beta(batch.sites(), batch.centres()))
    return part.given.beta


def _mean_flux(field: Field, part: Part) -> np.ndarray:
    """(d, regions)."""
    batch = part.batch
    if batch.basis.degree == 1:
        return -times(part.given.beta.full(), part.recovered.gradient[:, 0])
    rule = batch.quadrature(batch.basis.degree + 1)
    flux = flux_at(field, part, np.arange(len(batch))[rule.pieces], rule.points)
    return rule.integrals(flux) / rule.integrals(np.ones(rule.weights.shape))


def _arrays_of(field: Field, part: Part) -> SolutionArrays:
    batch = part.batch
    offsets, points, side_flux = batch.outlines(part)
    beta = shown_beta(field, part).full()[np.triu_indices(batch.basis.dimension)]
    return SolutionArrays(
        offsets,
        true_points(field, points),
        part.u_at(row_of_entry(offsets), points[None])[0],
        side_flux,
        field.domain.cut.cell_ids(batch.cells),
        np.broadcast_to(field.domain.problem.as_given(batch.materials), len(batch)),
        batch.volumes,
        part.sources(),
        np.broadcast_to(beta, (len(beta), len(batch))).T,
        _mean_flux(field, part).T,
    )


def all_arrays(field: Field) -> SolutionArrays:
    d = field.domain.problem.dimension
    none = np.zeros(0)
    no_index = np.zeros(0, dtype=int)
    vectors = np.zeros((0, d))
    tensors = np.zeros((0, d * (d + 1) // 2))
    parts = [SolutionArrays(np.zeros(1, int), vectors, none, none, no_index, no_index, none, none, tensors, vectors)]
    parts += [_arrays_of(field, part) for part in field.parts]
    offsets = offsets_of(np.concatenate([np.diff(part.offsets) for part in parts]))
    names = [column.name for column in fields(SolutionArrays)][1:]
    return SolutionArrays(offsets, *(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def gathered_arrays(comm: Comm, own: SolutionArrays) -> SolutionArrays | None:
    """Collective. On rank 0, all pieces in the order of their cells."""
    offsets = offsets_of(gathered(comm, np.diff(own.offsets)))
    arrays = {field.name: gathered(comm, getattr(own, field.name)) for field in fields(own)[1:]}
    order = np.argsort(arrays["cell"], kind="stable")
    offsets, corners = take_rows(offsets, order)
    ordered = {name: array[corners if name in _PER_CORNER else order] for name, array in arrays.items()}
    return SolutionArrays(offsets, **ordered) if comm.rank == 0 else None
