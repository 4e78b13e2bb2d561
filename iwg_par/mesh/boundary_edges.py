"""The edges on the boundary of one rank's polygons, and the names that they have."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.axes import SIDES
from iwg_par.mesh.local import LocalMesh
from iwg_par.mesh.periodic import is_on_side
from iwg_par.parallel.collective import reduced


class BoundaryEdges:
    """Collective. Arrays run over `mesh.boundary_corners`, and edges here run counter-clockwise around their cell."""

    def __init__(self, mesh: LocalMesh) -> None:
        self.mesh = mesh
        corners = mesh.boundary_corners
        self.cells, self.edges = mesh.cell_of_corner(corners), mesh.corner_edges[corners]
        after = np.where(corners + 1 == mesh.offsets[self.cells + 1], mesh.offsets[self.cells], corners + 1)
        self.starts, self.ends = mesh.positions(mesh.corners[corners]), mesh.positions(mesh.corners[after])
        self.is_reversed = mesh.edge_starts[self.edges] != mesh.corners[corners]
        self.named = {
            name: is_on_side(self.starts, self.ends, mesh.box, axis, end)
            for axis, names in enumerate(SIDES[:2])
            for end, name in enumerate(names)
            if axis not in mesh.periodic
        }
        groups = {name: mesh.boundary_groups.mask(name) for name in mesh.boundary_groups.members}
        counts = reduced(mesh.comm, [mask.sum() for mask in groups.values()])
        self.groups = [name for name, count in zip(groups, counts, strict=True) if count]
        self.named |= {name: groups[name] for name in self.groups}
        counts = reduced(mesh.comm, [mask.sum() for mask in self.named.values()])
        self.counts = {name: int(count) for name, count in zip(self.named, counts, strict=True)}

    def points(self, rows: np.ndarray, t: np.ndarray) -> np.ndarray:
        """For t of shape (rows, k). Both ends are exact."""
        starts, ends, t = self.starts[rows, None], self.ends[rows, None], t[..., None]
        return np.where(t == 1, ends, starts + t * (ends - starts))

    def rows_of(self, edges: np.ndarray) -> np.ndarray:
        """The places of these edges, which must lie on the boundary."""
        order = np.argsort(self.edges)
        return order[np.searchsorted(self.edges[order], edges)]
