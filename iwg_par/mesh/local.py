"""One rank's share of a mesh, with its edges found and the shared ones given an owner."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from iwg_par.arrays.graphs import component_labels
from iwg_par.arrays.points import coordinates_of, from_coordinates, snap_distance
from iwg_par.arrays.polygons import Polygons
from iwg_par.arrays.ragged import following, index_type, take_rows
from iwg_par.mesh.periodic import seam_of
from iwg_par.parallel.collective import Comm, Route, reduced, start_of
from iwg_par.parallel.ghosts import Sharing

CHUNK = 16384  # cells at a time: a kernel's arrays then fit in cache


@dataclass
class Groups:
    """Named sets. Each item has a class, which stands for its combination of groups; class 0 is none."""

    classes: np.ndarray | None = None
    members: dict[str, list[int]] = field(default_factory=dict)  # name -> the classes in that group

    def mask(self, name: str) -> np.ndarray:
        assert self.classes is not None
        return np.isin(self.classes, self.members[name])

    def taken(self, items: np.ndarray) -> Groups:
        return Groups(None if self.classes is None else self.classes[items], self.members)


@dataclass
class Cells:
    """Some counter-clockwise cells of a conforming mesh, with their numbers in the whole."""

    points: np.ndarray
    point_ids: np.ndarray
    offsets: np.ndarray
    corners: np.ndarray  # indices into `points`
    cell_ids: np.ndarray
    box: np.ndarray  # of the whole mesh: [[xmin, ymin], [xmax, ymax]]
    cell_groups: Groups = field(default_factory=Groups)
    corner_groups: Groups = field(default_factory=Groups)  # of the edge that starts at each corner
    components: np.ndarray | None = None  # the connected piece of each cell, if there are several
    typical_size: float | None = None  # of a refined mesh: that of the cells it started from


class _Meeting:
    """Collective. Edges, as pairs of numbers, meet their twins at a rank that those name."""

    def __init__(self, comm: Comm, ids: np.ndarray) -> None:
        self._route = route = Route(comm, (ids[:, 0] * 40_503 // 64) % comm.size)
        met = route.send(ids)
        order = np.lexsort(met.T)
        pairs = np.flatnonzero((met[order[1:]] == met[order[:-1]]).all(axis=1))
        self._twins = twins = np.full(len(met), -1)
        twins[order[pairs]], twins[order[pairs + 1]] = order[pairs + 1], order[pairs]
        self.other_ranks = route.answer(np.where(twins >= 0, route.senders[twins], -1))  # -1 with no twin

    def of_twins(self, values: np.ndarray) -> np.ndarray:
        return self._route.answer(self._route.send(values)[self._twins])


class LocalMesh:
    """Construction is collective. The cells must be sorted by their number of corners.

    Along the `periodic` axes, the edges of opposite sides are shared with each other, and are not on the boundary.
    """

    def __init__(self, comm: Comm, cells: Cells, periodic: tuple[int, ...] = ()) -> None:
        index = index_type(len(cells.corners))
        self.comm, self.box, self.periodic = comm, cells.box, periodic
        self.points = np.asfortranarray(cells.points)
        self.offsets, self.corners = cells.offsets, cells.corners.astype(index)
        self.cell_ids, self.cell_groups, self.components = cells.cell_ids, cells.cell_groups, cells.components
        self.point_ids = cells.point_ids
        self.cell_count = len(self.cell_ids)
        counts = np.diff(self.offsets)
        self._block_starts = [*np.flatnonzero(np.diff(counts, prepend=0)).tolist(), self.cell_count]
        lone_corners = self._find_edges(index)
        on_boundary = self._share(self.corner_edges[lone_corners])
        self.boundary_corners = lone_corners[on_boundary]
        self.outer_corners = np.concatenate([self.boundary_corners, lone_corners[self.seam.rows]])
        self.is_one_piece = cells.components is None  # in the plane
        if periodic and cells.components is not None:
            self.components = self._joined(cells.components, lone_corners)
        self.boundary_groups = cells.corner_groups.taken(self.boundary_corners)
        self.global_cell_count = comm.allreduce(self.cell_count)
        mean_size = float(np.sqrt(np.prod(self.box[1] - self.box[0]) / self.global_cell_count))
        self.typical_size = cells.typical_size or mean_size

    def _find_edges(self, index: type[np.signedinteger]) -> np.ndarray:
        """Number the edges, and return the corners whose edge has no second cell on this rank."""
        ends = self.corners[following(self.offsets)]
        low, high = np.minimum(self.corners, ends), np.maximum(self.corners, ends)
        keys = low.astype(np.int64) * len(self.points) + high
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        is_first = np.ones(len(keys) + 1, dtype=bool)
        np.not_equal(keys[1:], keys[:-1], out=is_first[1:-1])
        self.corner_edges = np.empty(len(keys), dtype=index)
        self.corner_edges[order] = np.cumsum(is_first[:-1], dtype=index) - 1
        first = order[is_first[:-1]]
        self.edge_starts, self.edge_ends = low[first], high[first]
        self.edge_count = len(first)
        return order[is_first[:-1] & is_first[1:]]

    def _share(self, lone: np.ndarray) -> np.ndarray:
        """Lone edges meet their twins at a rank that their points name. Those with no twin are the boundary."""
        comm = self.comm
        turned = lone[self.point_ids[self.edge_starts[lone]] > self.point_ids[self.edge_ends[lone]]]
        # Both ranks must give a shared edge the same direction.
        self.edge_starts[turned], self.edge_ends[turned] = self.edge_ends[turned], self.edge_starts[turned]
        ids = np.column_stack([self.point_ids[self.edge_starts[lone]], self.point_ids[self.edge_ends[lone]]])
        # A border between ranks may run closer to a side than the seam's slack, so only edges with no twin are offered.
        outer = np.flatnonzero(_Meeting(comm, ids).other_ranks < 0) if self.periodic else np.zeros(0, dtype=int)
        self.seam = seam = seam_of(comm, *self._ends(lone[outer]), self.box, self.periodic)
        seam.rows = outer[seam.rows]
        self.seam_edges, turned = lone[seam.rows], lone[seam.rows[seam.is_falling]]
        self.edge_starts[turned], self.edge_ends[turned] = self.edge_ends[turned], self.edge_starts[turned]
        ids[seam.rows] = -1 - seam.pairs[:, None]
        meeting = _Meeting(comm, ids)
        other = meeting.other_ranks
        # Parity spreads ownership, so that low ranks do not own all their borders.
        is_owned = (other >= 0) & ((comm.rank < other) == ((comm.rank + other) % 2 == 0))
        is_owned[seam.rows] = ~seam.is_high
        is_ghost = (other >= 0) & ~is_owned
        numbers = start_of(comm, is_owned.sum()) + np.cumsum(is_owned) - 1
        ghost_ids = meeting.of_twins(numbers)[is_ghost]
        self.sharing = Sharing(comm, np.concatenate([lone[is_owned], lone[is_ghost]]), ghost_ids)  # of edges
        return other < 0

    def _joined(self, pieces: np.ndarray, lone_corners: np.ndarray) -> np.ndarray:
        """The cells' connected pieces, where those that meet on the seam are one."""
        own = np.column_stack([self.seam.pairs, pieces[self.cell_of_corner(lone_corners[self.seam.rows])]])
        sides = np.concatenate(self.comm.allgather(own))
        one, other = sides[np.argsort(sides[:, 0]), 1].reshape(-1, 2).T
        count = int(reduced(self.comm, pieces.max(initial=0), "MAX")) + 1
        return component_labels(count, one, other)[pieces]

    def _ends(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.positions(self.edge_starts[edges]), self.positions(self.edge_ends[edges])

    def edge_slacks(self, edges: np.ndarray) -> np.ndarray:
        """The fraction of each edge within which two places are one; the same, to the bit, on both sides of a seam."""
        starts, ends = self._ends(edges)
        if len(rows := np.flatnonzero(np.isin(edges, self.seam_edges))):
            order = np.argsort(self.seam_edges)
            on_seam = order[np.searchsorted(self.seam_edges[order], edges[rows])]
            starts[rows], ends[rows] = self.seam.low_ends[on_seam].swapaxes(0, 1)
        lengths, distances = np.hypot(*(ends - starts).T), np.hypot(*starts.T)
        distances[rows] = np.hypot(*np.abs(self.box).max(axis=0))
        return np.minimum(2 * snap_distance(lengths, distances) / lengths, 0.1)

    def blocks(self) -> Iterator[tuple[slice, int]]:
        """Ranges of cells, each with its number of corners."""
        for start, stop in zip(self._block_starts, self._block_starts[1:], strict=False):
            yield slice(start, stop), int(self.offsets[start + 1] - self.offsets[start])

    def chunks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Short ranges of cells, each with its points as (corners, cells)."""
        for cells, count in self.blocks():
            for start in range(cells.start, cells.stop, CHUNK):
                stop = min(start + CHUNK, cells.stop)
                corners = self.corners[self.offsets[start] : self.offsets[stop]]
                yield slice(start, stop), np.ascontiguousarray(corners.reshape(-1, count).T, dtype=np.intp)

    def cell_of_corner(self, corners: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.offsets, corners, side="right") - 1

    def positions(self, points: np.ndarray) -> np.ndarray:
        return from_coordinates(coordinates_of(self.points).take(points, axis=1))

    def polygons(self, cells: np.ndarray) -> Polygons:
        offsets, corners = take_rows(self.offsets, cells)
        return Polygons(offsets, np.ascontiguousarray(self.positions(self.corners[corners])))
