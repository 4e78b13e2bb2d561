"""Connected pieces of the mesh with only flux conditions: their data must balance, and their mean is set to zero."""

from __future__ import annotations

import numpy as np

from iwg_par.discrete.equations import Equations
from iwg_par.discrete.state import State, piece_means
from iwg_par.errors import InputError
from iwg_par.geometry.plane.cutter import WHOLE
from iwg_par.parallel.collective import reduced, together
from iwg_par.points import position_text

_CHORD_ERROR = 0.1  # the share of the source in cut cells that chords may misplace


class Floating:
    """All methods are collective. Construction ties one boundary facet of each floating component to zero."""

    def __init__(self, equations: Equations) -> None:
        self.equations, self.mesh, boundary = equations, equations.cut.mesh, equations.boundary
        components = self.mesh.components
        self.components = np.zeros(self.mesh.cell_count, dtype=np.int8) if components is None else components
        self.count = int(reduced(self.mesh.comm, self.components.max(initial=0), "MAX")) + 1
        self.is_floating = self._totals(boundary.cells, boundary.is_held) == 0
        self.any = bool(self.is_floating.any())
        if self.any:  # since the data balance, no heat leaves there
            pinned = self._longest_sides()
            beta = equations.batches.sampler.beta(
                boundary.sites[pinned], boundary.starts[pinned] + boundary.vectors[pinned] / 2
            )
            boundary.conductances[pinned, 0, 0] = np.trace(beta)

    def _sums(self, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.components[cells], values, self.count)

    def _totals(self, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
        return reduced(self.mesh.comm, self._sums(cells, values))

    def _longest_sides(self) -> np.ndarray:
        comm, boundary = self.mesh.comm, self.equations.boundary
        order = np.argsort(boundary.lengths)
        best = np.full(self.count, -1)
        best[self.components[boundary.cells[order]]] = order
        lengths = np.append(boundary.lengths, 0)[best]
        ranks = reduced(comm, np.where(lengths == reduced(comm, lengths, "MAX"), comm.rank, comm.size), "MIN")
        return best[self.is_floating & (ranks == comm.rank)]

    def _name(self, component: int) -> str:
        if self.count == 1:
            return "the problem"
        boundary = self.equations.boundary
        mine = boundary.starts[self.components[boundary.cells] == component]
        x, y = min(self.mesh.comm.allgather(min(mine.tolist(), default=[np.inf, np.inf])))
        return f"the piece of the mesh at {position_text(x, y)}"

    def balance(self) -> list[str]:
        """Refuse data that do not balance; take what discretisation can explain off the source. Returns warnings."""
        if not self.any:
            return []
        equations, boundary = self.equations, self.equations.boundary
        sums = np.zeros((5, self.count))
        with together(self.mesh.comm):
            for batch in equations.batches:
                bulk, surface = equations.sources.totals(batch), equations.surface_sources(batch)
                size = np.abs(bulk) + np.abs(surface)
                terms = (
                    bulk + surface,
                    size,
                    size * (equations.cut.cell_kinds[batch.cells] != WHOLE),
                    batch.elements.volumes,
                )
                sums[:4] += [self._sums(batch.cells, term) for term in terms]
        sums[4] = np.bincount(self.components, minlength=self.count)
        source, size, in_cut_cells, self.areas, cells = reduced(self.mesh.comm, sums)
        inflow = self._totals(boundary.cells, boundary.loads[:, 0])
        size += self._totals(boundary.cells, np.abs(boundary.loads[:, 0]))
        excess = (source + inflow) * self.is_floating
        allowed = size * (1e-9 + np.minimum(2 / cells, 0.05)) + _CHORD_ERROR * in_cut_cells
        for component in np.flatnonzero(np.abs(excess) > allowed):
            raise InputError(
                f"{self._name(component)} has only flux conditions, and its data do not balance: the source integrates "
                f"to {source[component]:.6g} and the boundary inflow to {inflow[component]:.6g}, whose sum must be 0. "
                "Correct them, or add a dirichlet or robin condition"
            )
        for batch in equations.batches if excess.any() else ():
            equations.sources.subtract(batch, (excess / self.areas)[self.components[batch.cells]])
        share = np.max(np.abs(excess) / np.maximum(size, np.finfo(float).tiny))
        note = f"with only flux conditions, the data balance to {share:.1e} of their size; the rest left the source"
        return [note] if share > 1e-6 else []

    def remove_means(self, state: State) -> None:
        """Shift the facet values and the cell functions."""
        if not self.any:
            return
        integrals = np.zeros(self.count)
        for batch, recovered in state.batches():
            integrals += self._sums(batch.cells, piece_means(batch, recovered) * batch.elements.volumes)
        means = reduced(self.mesh.comm, integrals) / self.areas * self.is_floating
        shift = self.equations.facet_array()
        for batch, recovered in state.batches():
            recovered.levels -= means[self.components[batch.cells]]
            shift[batch.facets, 0] = means[self.components[batch.cells]][batch.columns]
        state.unknowns.add(-shift)
