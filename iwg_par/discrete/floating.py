"""Connected pieces of the mesh with only flux conditions: their data must balance, and their mean is set to zero."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from iwg_par.arrays.points import position_text
from iwg_par.arrays.ragged import best_of_each
from iwg_par.discrete.equations import Equations
from iwg_par.discrete.state import State, piece_means
from iwg_par.errors import InputError
from iwg_par.geometry.cut2d.cutter import WHOLE
from iwg_par.parallel.collective import reduced, together

_CHORD_ERROR = 0.1  # the share of the source in cut cells that chords may misplace


def excess_warnings(
    excess: np.ndarray,
    source: np.ndarray,
    inflow: np.ndarray,
    size: np.ndarray,
    in_cut_cells: np.ndarray,
    cells: np.ndarray,
    name: Callable[[int], str],
) -> list[str]:
    """Refuse an excess that discretisation cannot explain. By part; `cells` counts those in a section of it."""
    allowed = size * (1e-9 + np.minimum(2 / cells, 0.05)) + _CHORD_ERROR * in_cut_cells
    for part in np.flatnonzero(np.abs(excess) > allowed).tolist():
        raise InputError(
            f"{name(part)} has only flux conditions, and its data do not balance: the source integrates "
            f"to {source[part]:.6g} and the boundary inflow to {inflow[part]:.6g}, whose sum must be 0. "
            "Correct them, or add a dirichlet or robin condition"
        )
    share = np.max(np.abs(excess) / np.maximum(size, np.finfo(float).tiny))
    note = f"with only flux conditions, the data balance to {share:.1e} of their size; the rest left the source"
    return [note] if share > 1e-6 else []


class Floating:
    """All methods are collective. Construction ties one facet of each floating part to zero."""

    def __init__(self, equations: Equations) -> None:
        self.equations, self.mesh, boundary, cut = equations, equations.cut.mesh, equations.boundary, equations.cut
        whole = np.zeros(self.mesh.cell_count, dtype=np.int8) if self.mesh.components is None else self.mesh.components
        self.parts = np.concatenate([whole, whole[cut.pieces.cells]]) if cut.parts is None else cut.parts  # by body
        self.count = int(reduced(self.mesh.comm, self.parts.max(initial=0), "MAX")) + 1
        held = self._sums(boundary.sides.bodies, boundary.is_held)
        holds = np.array([*(entry.holds_a_value for entry in equations.batches.sampler.problem.boundaries), False])
        for batch in equations.batches.in_pieces:
            assert batch.around
            held += self._sums(batch.bodies[batch.pieces.owners], holds[batch.around.conditions])
        self.is_floating = reduced(self.mesh.comm, held) == 0
        self.any = bool(self.is_floating.any())
        if self.any:  # since the data balance, nothing flows through the ties
            equations.pins = self._pins()

    def _sums(self, bodies: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.parts[bodies], values, self.count) * 1.0

    def _totals(self, bodies: np.ndarray, values: np.ndarray) -> np.ndarray:
        return reduced(self.mesh.comm, self._sums(bodies, values))

    def _pins(self) -> tuple[np.ndarray, np.ndarray]:
        """In each part, a facet of a large and stiff piece; and that piece's beta."""
        comm, (scores, betas), facets = self.mesh.comm, np.zeros((2, self.count)), np.zeros(self.count, dtype=int)
        with together(comm):
            for batch in self.equations.batches:
                pieces = batch.elements.side_pieces.ravel()
                beta = np.broadcast_to(np.trace(batch.elements.beta), len(batch.cells))[pieces]
                parts, own = self.parts[batch.bodies[pieces]], beta * batch.elements.volumes[pieces]
                best = best_of_each(parts, -own) if self.count > 1 else np.argsort(-own)[:1]
                best = best[own[best] > scores[parts[best]]]
                scores[parts[best]], betas[parts[best]], facets[parts[best]] = (
                    own[best],
                    beta[best],
                    batch.facets.ravel()[best],
                )
        ranks = reduced(comm, np.where(scores == reduced(comm, scores, "MAX"), comm.rank, comm.size), "MIN")
        return facets[self.is_floating & (ranks == comm.rank)], betas[self.is_floating & (ranks == comm.rank)]

    def _name(self, part: int) -> str:
        if self.count == 1:
            return "the problem"
        own = [
            batch.elements.basis.origins[self.parts[batch.bodies] == part].tolist() for batch in self.equations.batches
        ]
        place = position_text(*min(self.mesh.comm.allgather(min(sum(own, []), default=[np.inf]))))
        if self.equations.cut.parts is None:
            return f"the piece of the mesh at {place}"
        return f"the part of the conductor at {place}, which voids cut off,"

    def balance(self) -> list[str]:
        """Refuse data that do not balance; take what discretisation can explain off the source. Returns warnings."""
        if not self.any:
            return []
        equations, boundary = self.equations, self.equations.boundary
        sums = np.zeros((6, self.count))
        with together(self.mesh.comm):
            for batch in equations.batches:
                bulk, surface = equations.sources.totals(batch), equations.surface_sources(batch)
                walls = np.zeros(len(bulk)) + batch.elements.wall_inflow
                size = np.abs(bulk) + np.abs(surface) + np.abs(walls)
                terms = (
                    bulk + surface,
                    size,
                    size * (equations.cut.cell_kinds[batch.cells] != WHOLE),
                    batch.elements.volumes,
                )
                sums += [self._sums(batch.bodies, term) for term in (*terms, np.ones(len(bulk)), walls)]
        source, size, in_cut_cells, self.areas, cells, inflow = reduced(self.mesh.comm, sums)
        inflow += self._totals(boundary.sides.bodies, boundary.loads[:, 0])
        size += self._totals(boundary.sides.bodies, np.abs(boundary.loads[:, 0]))
        excess = (source + inflow) * self.is_floating
        warnings = excess_warnings(excess, source, inflow, size, in_cut_cells, cells, self._name)
        for batch in equations.batches if excess.any() else ():
            equations.sources.subtract(batch, (excess / self.areas)[self.parts[batch.bodies]])
        return warnings

    def remove_means(self, state: State) -> None:
        """Shift the facet values and the cell functions."""
        if not self.any:
            return
        integrals = np.zeros(self.count)
        for batch, recovered in state.batches():
            integrals += self._sums(batch.bodies, piece_means(batch, recovered) * batch.elements.volumes)
        means = reduced(self.mesh.comm, integrals) / self.areas * self.is_floating
        shift = self.equations.facet_array()
        for batch, recovered in state.batches():
            recovered.levels -= means[self.parts[batch.bodies]]
            shift[batch.facets, 0] = means[self.parts[batch.bodies]][batch.columns]
        state.unknowns.add(-shift)
