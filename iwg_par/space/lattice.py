"""The plain cells. With lambda = 2, a box's element is its constant, tied to each face by the conductance 2 beta A / h.

So eliminating the faces between them leaves seven-point finite volumes with harmonic means.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.ragged import index_type
from iwg_par.discrete.sampling import Sampler, Sites
from iwg_par.space.facets import Facets
from iwg_par.space.parts import Parts

AT_A_TIME = 1 << 16


@dataclass
class Links:
    """Conductances between nodes. Among plain cells, `other` follows `one` along the axis, and neither list repeats."""

    axis: int
    one: np.ndarray
    other: np.ndarray
    conductances: np.ndarray

    def flows(self, values: np.ndarray, remainders: np.ndarray) -> np.ndarray:
        """From `other` to `one`."""
        one, other = self.one.astype(np.intp), self.other.astype(np.intp)
        drops = (values.take(other) - values.take(one)) + (remainders.take(other) - remainders.take(one))
        return self.conductances * drops


class Lattice:
    """Its nodes are the plain cells of the parts that are kept, in the block's order."""

    def __init__(self, parts: Parts, facets: Facets, sampler: Sampler) -> None:
        self._cut = cut = parts.graph.cut
        block, is_active = cut.mesh, (parts.of_nodes >= 0)[parts.graph.of_cells]
        self.cells = np.flatnonzero(is_active).astype(index_type(block.cell_count))
        self.nodes = np.full(block.cell_count, -1, dtype=self.cells.dtype)  # of each cell
        self.nodes[is_active] = np.arange(len(self.cells), dtype=self.cells.dtype)
        self.materials = cut.cell_materials[is_active]
        self.beta = self._diagonals(sampler)  # (3, nodes)
        self.shapes = block.cell_volume / block.steps**2  # A / h
        is_inner = ((facets.bodies >= 0) & (facets.bodies < block.cell_count)).all(axis=1)
        self.links = [
            links
            for axis in range(3)
            for links in self._links(axis, is_active, facets.bodies[is_inner & (facets.axes == axis), 0])
        ]

    def _diagonals(self, sampler: Sampler) -> np.ndarray:
        """Stored once where the axes or the cells do not differ."""
        used = [one for one in sampler.materials if one.is_diagonal and not one.is_void]
        axes, count = 3 if any(one.has_tensor for one in used) else 1, len(self.cells)
        if all(one.beta.is_constant for one in used):
            present = np.flatnonzero(np.bincount(self.materials))
            table = np.zeros((axes, len(sampler.materials)))
            for material in present:  # a bad value is told with a place
                at = self._cut.mesh.centres(self.cells[[np.argmax(self.materials == material)]])
                table[:, material] = np.diag(sampler.beta(Sites(np.array([material])), at)[..., 0])[:axes]
            is_uniform = len(np.unique(table[:, present], axis=1).T) == 1
            return np.broadcast_to(table[:, present[:1] if is_uniform else self.materials], (3, count))
        beta = np.empty((axes, count))
        for rows in (slice(start, start + AT_A_TIME) for start in range(0, count, AT_A_TIME)):
            centres = self._cut.mesh.centres(self.cells[rows])
            beta[:, rows] = np.einsum("iin->in", sampler.beta(Sites(self.materials[rows], centres), centres))[:axes]
        return np.broadcast_to(beta, (3, count))

    def _links(self, axis: int, is_active: np.ndarray, before_facets: np.ndarray) -> list[Links]:
        block, stride, found = self._cut.mesh, self._cut.mesh.strides[axis], []
        has_next = np.zeros(block.cell_count, dtype=bool)
        if block.cell_count:
            has_next[:-stride] = is_active[:-stride] & is_active[stride:]
            has_next.reshape(block.shape).swapaxes(0, axis)[-1] = has_next[before_facets] = False
        beta = self.beta[axis]
        for start in range(0, block.cell_count, 2 * AT_A_TIME):
            cells = start + np.flatnonzero(has_next[start : start + 2 * AT_A_TIME])
            one, other = self.nodes.take(cells), self.nodes.take(cells + stride)
            if len(cells):
                means = beta[:1] if beta.strides == (0,) else 2 / (1 / beta.take(one) + 1 / beta.take(other))
                found.append(Links(axis, one, other, np.broadcast_to(means * self.shapes[axis], len(one))))
        return found
