"""Connected pieces of the mesh with only flux conditions: their data must balance, and their mean is set to zero."""

from __future__ import annotations

import numpy as np

from iwg_par.discrete.equations import Equations
from iwg_par.element.common import Recovered
from iwg_par.errors import InputError
from iwg_par.parallel.collective import reduced, together
from iwg_par.polygons import position_text

_CHORD_ERROR = 0.1  # the share of the source in cut cells that chords may misplace


class Floating:
    """All methods are collective. Construction fixes one boundary facet of each floating component."""

    def __init__(self, equations: Equations) -> None:
        self.equations, self.mesh, boundary = equations, equations.cut.mesh, equations.boundary
        components = self.mesh.components
        self.components = np.zeros(self.mesh.cell_count, dtype=np.int8) if components is None else components
        self.count = int(reduced(self.mesh.comm, self.components.max(initial=0), "MAX")) + 1
        is_held = boundary.is_fixed | (boundary.conductances > 0)
        self.is_floating = self._totals(boundary.cells, is_held) == 0
        self.any = bool(self.is_floating.any())
        self.pinned = self._longest_sides() if self.any else np.zeros(0, dtype=int)
        boundary.is_fixed[self.pinned] = True

    def _sums(self, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.components[cells], values, self.count)

    def _totals(self, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
        return reduced(self.mesh.comm, self._sums(cells, values))

    def _longest_sides(self) -> np.ndarray:
        comm, boundary = self.mesh.comm, self.equations.boundary
        order = np.argsort(boundary.sides.lengths)
        best = np.full(self.count, -1)
        best[self.components[boundary.cells[order]]] = order
        lengths = np.append(boundary.sides.lengths, 0)[best]
        ranks = reduced(comm, np.where(lengths == reduced(comm, lengths, "MAX"), comm.rank, comm.size), "MIN")
        return best[self.is_floating & (ranks == comm.rank)]

    def _name(self, component: int) -> str:
        if self.count == 1:
            return "the problem"
        boundary = self.equations.boundary
        mine = boundary.sides.starts[self.components[boundary.cells] == component]
        x, y = min(self.mesh.comm.allgather(min(((p.real, p.imag) for p in mine), default=(np.inf, np.inf))))
        return f"the piece of the mesh at {position_text(x, y)}"

    def balance(self) -> list[str]:
        """Refuse data that do not balance; take what discretisation can explain off the source. Returns warnings."""
        if not self.any:
            return []
        equations, boundary = self.equations, self.equations.boundary
        sums = np.zeros((5, self.count))
        with together(self.mesh.comm):
            for batch in equations.batches:
                bulk, surface = equations.piece_sources(batch), equations.surface_sources(batch)
                size = np.abs(bulk) + np.abs(surface)
                terms = bulk + surface, size, size * (batch is equations.batches.broken), batch.elements.areas
                sums[:4] += [self._sums(batch.cells, term) for term in terms]
        sums[4] = np.bincount(self.components, minlength=self.count)
        source, size, in_cut_cells, self.areas, cells = reduced(self.mesh.comm, sums)
        inflow = self._totals(boundary.cells, boundary.loads)
        size += self._totals(boundary.cells, np.abs(boundary.loads))
        excess = (source + inflow) * self.is_floating
        allowed = size * (1e-9 + np.minimum(2 / cells, 0.05)) + _CHORD_ERROR * in_cut_cells
        for component in np.flatnonzero(np.abs(excess) > allowed):
            raise InputError(
                f"{self._name(component)} has only flux conditions, and its data do not balance: the source integrates "
                f"to {source[component]:.6g} and the boundary inflow to {inflow[component]:.6g}, whose sum must be 0. "
                "Correct them, or add a dirichlet or robin condition"
            )
        if excess.any():
            equations.add_sink((excess / self.areas)[self.components])
        share = np.max(np.abs(excess) / np.maximum(size, np.finfo(float).tiny))
        note = f"with only flux conditions, the data balance to {share:.1e} of their size; the rest left the source"
        return [note] if share > 1e-6 else []

    def remove_means(self, values: np.ndarray, recovered: dict[int, Recovered]) -> None:
        """Shift the facet values and the cell functions."""
        if not self.any:
            return
        integrals = np.zeros(self.count)
        for batch in self.equations.batches:
            pieces, result = batch.polygons(), recovered[batch.number]
            arm = pieces.centroids - pieces.origins
            means = result.value + result.gradient[0] * arm.real + result.gradient[1] * arm.imag
            integrals += self._sums(batch.cells, means * pieces.areas)
        means = reduced(self.mesh.comm, integrals) / self.areas * self.is_floating
        shift = np.zeros_like(values)
        for batch in self.equations.batches:
            recovered[batch.number].value -= means[self.components[batch.cells]]
            shift[batch.facets] = batch.at_sides(means[self.components[batch.cells]])
        values -= shift
