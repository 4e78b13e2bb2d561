"""One rank's pieces as flat arrays."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from iwg_par.arrays.ragged import offsets_of, take_rows
from iwg_par.discrete.batch import Batch
from iwg_par.discrete.state import State
from iwg_par.element.interface import Recovered, times
from iwg_par.parallel.collective import Comm, gathered
from iwg_par.results.probing import flux_at, u_at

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


def _mean_flux(state: State, batch: Batch, recovered: Recovered) -> np.ndarray:
    if batch.elements.basis.degree == 1:
        return -times(batch.elements.beta, recovered.gradient[:, 0])
    rule = batch.elements.quadrature(batch.elements.basis.degree + 1)
    pieces = np.arange(len(batch.cells))[rule.pieces]
    return rule.integrals(flux_at(state, batch, recovered, pieces, rule.points)) / rule.integrals(
        np.ones(rule.weights.shape)
    )


def batch_arrays(state: State, batch: Batch, recovered: Recovered) -> SolutionArrays:
    pieces, count = batch.pieces, len(batch.cells)
    polygons, sides = pieces.drawn
    inflow = np.empty(len(pieces.points))
    inflow[pieces.twins < 0], inflow[pieces.twins >= 0] = recovered.inflow[..., 0].T.ravel(), recovered.inner_inflow
    return SolutionArrays(
        polygons.offsets,
        polygons.points,
        u_at(batch, recovered, polygons.owners, polygons.points[None])[0],
        -(inflow / np.bincount(sides))[sides],
        state.equations.cut.mesh.cell_ids[batch.cells],
        np.broadcast_to(batch.sites.materials, count),
        batch.elements.volumes,
        state.equations.sources.totals(batch),
        np.broadcast_to(batch.elements.beta[np.triu_indices(2)], (3, count)).T,
        _mean_flux(state, batch, recovered).T,
    )


def all_arrays(state: State) -> SolutionArrays:
    none, no_index = np.zeros(0), np.zeros(0, dtype=int)
    pairs, triples = np.zeros((0, 2)), np.zeros((0, 3))
    parts = [SolutionArrays(np.zeros(1, int), pairs, none, none, no_index, no_index, none, none, triples, pairs)]
    parts += [batch_arrays(state, *entry) for entry in state.batches()]
    offsets = offsets_of(np.concatenate([np.diff(part.offsets) for part in parts]))
    names = [field.name for field in fields(SolutionArrays)][1:]
    return SolutionArrays(offsets, *(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def gathered_arrays(comm: Comm, own: SolutionArrays) -> SolutionArrays | None:
    """Collective. On rank 0, all pieces in the order of their cells."""
    offsets = offsets_of(gathered(comm, np.diff(own.offsets)))
    arrays = {field.name: gathered(comm, getattr(own, field.name)) for field in fields(own)[1:]}
    order = np.argsort(arrays["cell"], kind="stable")
    offsets, corners = take_rows(offsets, order)
    ordered = {name: array[corners if name in _PER_CORNER else order] for name, array in arrays.items()}
    return SolutionArrays(offsets, **ordered) if comm.rank == 0 else None
