"""Hanging nodes: a side has one if its midpoint is a corner of some cell, on any rank or beyond a periodic seam."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.points import from_complex
from iwg_par.arrays.ragged import following, offsets_of, row_sums, take_rows
from iwg_par.mesh.local import Cells, Groups, LocalMesh
from iwg_par.mesh.refinement.leaves import Leaves
from iwg_par.mesh.refinement.splitting import split
from iwg_par.parallel.collective import Comm, Route, start_of


class _Directory:
    """Collective. The points of all ranks, each kept by the rank that its coordinates name."""

    def __init__(self, comm: Comm, points: np.ndarray) -> None:
        self._comm = comm
        self._points = np.unique(self._route(points).send(points))
        self._first = start_of(comm, len(self._points))

    def _route(self, points: np.ndarray) -> Route:
        bits = from_complex(points + 0j).view(np.uint64)  # the sum turns -0 into 0
        return Route(self._comm, ((bits[:, 0] % 999_983 + bits[:, 1] % 999_979) % self._comm.size).astype(int))

    def numbers(self, points: np.ndarray) -> np.ndarray:
        """Collective. Each point's number among all, or -1 if no rank has it."""
        route = self._route(points)
        asked = route.send(points)
        places = np.searchsorted(self._points, asked)
        return route.answer(np.where(np.append(self._points, np.nan)[places] == asked, self._first + places, -1))

    def has_midpoints(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Collective."""
        middles = (starts + ends) / 2
        return (self.numbers(middles) >= 0) & (middles != starts) & (middles != ends)


def _corner_directory(leaves: Leaves) -> _Directory:
    return _Directory(leaves.root.comm, leaves.names[:, 0])


def balanced(leaves: Leaves) -> Leaves:
    """Collective. Splits cells until no side has more than one hanging node."""
    while True:
        directory = _corner_directory(leaves)
        sides = np.flatnonzero(directory.has_midpoints(*leaves.names.T))
        ends = leaves.names[sides]
        is_divided_again = directory.has_midpoints(ends.ravel(), np.repeat((ends[:, 0] + ends[:, 1]) / 2, 2))
        is_marked = np.zeros(len(leaves), dtype=bool)
        is_marked[leaves.polygons.owners[np.repeat(sides, 2)[is_divided_again]]] = True
        if not leaves.root.comm.allreduce(int(is_marked.any())):
            return leaves
        leaves = split(leaves, is_marked)[0]


def conforming(leaves: Leaves) -> tuple[LocalMesh, np.ndarray]:
    """Collective. Balanced leaves as a mesh whose cells list their hanging nodes; and the leaf of each cell."""
    root = leaves.root
    is_refined = root.comm.allreduce(len(leaves)) > root.global_cell_count
    is_hanging = _corner_directory(leaves).has_midpoints(*leaves.names.T)
    middles = (leaves.corners + leaves.corners[following(leaves.offsets)]) / 2
    corners = np.column_stack([leaves.corners, middles])[np.column_stack([np.ones_like(is_hanging), is_hanging])]
    side_classes = np.repeat(leaves.side_classes, 1 + is_hanging)

    counts = row_sums(leaves.offsets, 1 + is_hanging)
    order = np.argsort(counts, kind="stable")
    offsets, entries = take_rows(offsets_of(counts), order)
    points, indices = np.unique(corners[entries], return_inverse=True)
    cells = Cells(
        from_complex(points),
        _Directory(root.comm, points).numbers(points),
        offsets,
        indices,
        start_of(root.comm, len(leaves)) + order if is_refined else leaves.root_ids[order],
        root.box,
        Groups(leaves.cell_classes[order], root.cell_groups.members),
        Groups(side_classes[entries], root.boundary_groups.members),
        None if root.components is None else leaves.components[order],
        root.typical_size,
    )
    return LocalMesh(root.comm, cells, root.periodic), order
