"""The cells of a refined mesh, in one order along a curve through all ranks."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iwg_par.arrays.points import as_complex, from_complex
from iwg_par.arrays.polygons import Polygons
from iwg_par.arrays.ragged import following, offsets_of, row_maxima, take_rows
from iwg_par.mesh.local import LocalMesh
from iwg_par.mesh.partition import hilbert_keys, ranks_by_key
from iwg_par.parallel.collective import Route, reduced


@dataclass(frozen=True)
class Leaves:
    """Each cell lists its true corners, without hanging nodes. Points are complex numbers.

    Two cells compute the same midpoint of their common side, to the bit, so coordinates name a point on all ranks.
    Children take their parent's place in the order, so that does not depend on the number of ranks.
    """

    root: LocalMesh  # the mesh before any refinement
    offsets: np.ndarray
    corners: np.ndarray
    names: np.ndarray  # (corners, 2): the ends of each side; on a periodic seam, those of its copy on the low side
    side_classes: np.ndarray  # of the mesh's groups
    cell_classes: np.ndarray
    components: np.ndarray
    root_ids: np.ndarray  # of the cells that they came from

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def polygons(self) -> Polygons:
        return Polygons(self.offsets, from_complex(self.corners))

    @cached_property
    def sizes(self) -> np.ndarray:
        """The roots of the areas."""
        return np.sqrt(self.polygons.areas)

    @cached_property
    def radii(self) -> np.ndarray:
        """Of the circles about the centroids that hold the cells."""
        centres = as_complex(self.polygons.centroids)
        return row_maxima(self.offsets, np.abs(self.corners - centres[self.polygons.owners]))

    @cached_property
    def resolutions(self) -> np.ndarray:
        """The shortest side over the largest coordinate, which tells how many digits a cell has left."""
        shortest = -row_maxima(self.offsets, -np.abs(self.corners[following(self.offsets)] - self.corners))
        return shortest / row_maxima(self.offsets, np.abs(self.corners))

    def taken(self, cells: np.ndarray) -> Leaves:
        offsets, corners = take_rows(self.offsets, cells)
        per_corner = self.corners[corners], self.names[corners], self.side_classes[corners]
        per_cell = self.cell_classes[cells], self.components[cells], self.root_ids[cells]
        return Leaves(self.root, offsets, *per_corner, *per_cell)

    def sent(self, ranks: np.ndarray) -> Leaves:
        """Collective. The cells that arrive here, if each goes to its rank."""
        counts = np.diff(self.offsets)
        cells = Route(self.root.comm, ranks)
        corners = Route(self.root.comm, np.repeat(ranks, counts))
        return replace(
            self,
            offsets=offsets_of(cells.send(counts)),
            corners=corners.send(self.corners),
            names=corners.send(self.names),
            side_classes=corners.send(self.side_classes),
            cell_classes=cells.send(self.cell_classes),
            components=cells.send(self.components),
            root_ids=cells.send(self.root_ids),
        )


def _or_zeros(classes: np.ndarray | None, count: int) -> np.ndarray:
    return np.zeros(count, dtype=np.int32) if classes is None else classes.astype(np.int32)


def _side_names(mesh: LocalMesh, corners: np.ndarray) -> np.ndarray:
    names = np.column_stack([corners, corners[following(mesh.offsets)]])
    on_seam = mesh.outer_corners[len(mesh.boundary_corners) :]
    low_ends = as_complex(mesh.seam.low_ends)  # they rise along the seam
    steps = names[on_seam, 1] - names[on_seam, 0]
    is_rising = np.where(mesh.seam.axes == 0, steps.imag, steps.real) > 0
    names[on_seam] = np.where(is_rising[:, None], low_ends, low_ends[:, ::-1])
    return names


def leaves_of(mesh: LocalMesh) -> Leaves:
    """Collective. The mesh's own cells, shared out along a Hilbert curve."""
    corners = as_complex(mesh.positions(mesh.corners))
    side_classes = np.zeros(len(corners), dtype=np.int32)
    side_classes[mesh.boundary_corners] = _or_zeros(mesh.boundary_groups.classes, len(mesh.boundary_corners))
    groups, parts = (_or_zeros(classes, mesh.cell_count) for classes in (mesh.cell_groups.classes, mesh.components))
    leaves = Leaves(mesh, mesh.offsets, corners, _side_names(mesh, corners), side_classes, groups, parts, mesh.cell_ids)
    keys = hilbert_keys(leaves.polygons.centroids, mesh.box)
    ranks = ranks_by_key(mesh.comm, keys)
    route = Route(mesh.comm, ranks)
    return leaves.sent(ranks).taken(np.lexsort((route.send(mesh.cell_ids), route.send(keys))))


def rebalanced(leaves: Leaves, weights: np.ndarray) -> Leaves:
    """Collective. The same cells in the same order, with an equal weight on each rank."""
    comm = leaves.root.comm
    before = comm.exscan(float(weights.sum())) or 0.0
    middles = before + np.cumsum(weights) - weights / 2
    ranks = (middles / reduced(comm, weights.sum()) * comm.size).astype(int)
    return leaves.sent(np.minimum(ranks, comm.size - 1))
