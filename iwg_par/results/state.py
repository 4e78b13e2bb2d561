"""One rank's solved state, and its pieces as flat arrays."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from iwg_par.discrete.batches import Batch
from iwg_par.discrete.equations import Equations
from iwg_par.element.common import Recovered, times
from iwg_par.polygons import Polygons
from iwg_par.ragged import offsets_of, row_sums


@dataclass(frozen=True)
class SolutionArrays:
    """One rank's pieces: uncut cells, and the one-material parts of cut cells.

    Piece i has the corners `offsets[i]:offsets[i + 1]`, counter-clockwise. A side is listed at the corner where it
    starts.
    """

    offsets: np.ndarray
    points: np.ndarray  # (corners, 2)
    u: np.ndarray  # at each corner, from the piece's own linear function
    side_flux: np.ndarray  # the integral of -beta du/dn over each side; a piece's sum is its `source`
    cell: np.ndarray  # each piece's cell, numbered from 0 as in the input
    material: np.ndarray  # numbered from 0 as in the problem
    area: np.ndarray
    source: np.ndarray  # its integral over the piece
    beta: np.ndarray  # (pieces, 3): xx, xy, yy
    flux: np.ndarray  # (pieces, 2): -beta times the weak gradient


@dataclass
class State:
    equations: Equations
    values: np.ndarray  # on the facets
    recovered: dict[int, Recovered]  # by batch

    def batches(self) -> Iterator[tuple[Batch, Recovered]]:
        return ((batch, self.recovered[batch.number]) for batch in self.equations.batches)

    def _outflow(self, batch: Batch, recovered: Recovered, sources: np.ndarray) -> np.ndarray:
        outflow = -recovered.inflow.T.ravel()
        if batch is self.equations.batches.broken:  # a glued chord carries what balances the pieces behind it
            pieces, fed = self.equations.cut.pieces, self.equations.chord_sources()
            for children, _ in reversed(pieces.generations):
                joints = pieces.joints[children]
                outflow[joints] = (sources - row_sums(pieces.offsets, outflow))[children]
                outflow[pieces.twins[joints]] = -outflow[joints] - fed[children]
        return outflow

    def arrays(self, batch: Batch, recovered: Recovered) -> SolutionArrays:
        polygons, sources = batch.polygons(), self.equations.piece_sources(batch)
        beta = np.broadcast_to(batch.elements.beta, (3, len(polygons)))
        return SolutionArrays(
            polygons.offsets,
            polygons.points.view(float).reshape(-1, 2),
            values_at(polygons, recovered, polygons.owners, polygons.points),
            self._outflow(batch, recovered, sources),
            self.equations.cut.mesh.cell_ids[batch.cells],
            np.broadcast_to(batch.materials, len(polygons)),
            batch.elements.areas,
            sources,
            beta.T,
            -times(beta, recovered.weak_gradient).T,
        )

    def all_arrays(self) -> SolutionArrays:
        none, no_index = np.zeros(0), np.zeros(0, dtype=int)
        pairs, triples = np.zeros((0, 2)), np.zeros((0, 3))
        parts = [SolutionArrays(np.zeros(1, int), pairs, none, none, no_index, no_index, none, none, triples, pairs)]
        parts += [self.arrays(*entry) for entry in self.batches()]
        offsets = offsets_of(np.concatenate([np.diff(part.offsets) for part in parts]))
        names = [field.name for field in fields(SolutionArrays)][1:]
        return SolutionArrays(offsets, *(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def values_at(polygons: Polygons, recovered: Recovered, pieces: np.ndarray, points: np.ndarray) -> np.ndarray:
    arms = points - polygons.origins[pieces]
    return (
        recovered.value[pieces] + recovered.gradient[0][pieces] * arms.real + recovered.gradient[1][pieces] * arms.imag
    )
