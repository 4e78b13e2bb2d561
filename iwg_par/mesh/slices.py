"""A mesh held in slices, one a rank, and its redistribution along a Hilbert curve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.graphs import component_labels
from iwg_par.arrays.ragged import following, offsets_of, row_of_entry, row_sums, take_rows
from iwg_par.mesh.local import Cells, Groups
from iwg_par.mesh.partition import hilbert_keys, ranks_by_key
from iwg_par.mesh.polygons import PolygonMesh
from iwg_par.mesh.repair.edges import edge_keys
from iwg_par.parallel.collective import Comm, Route, reduced, start_of


@dataclass
class MeshSlice:
    """Consecutive cells and, independently, consecutive points. Rank order is file order."""

    points: np.ndarray
    offsets: np.ndarray
    corners: np.ndarray  # numbers in the whole mesh
    cell_groups: Groups
    corner_groups: Groups
    components: np.ndarray | None


def _classify(count: int, groups: Mapping[str, np.ndarray]) -> Groups:
    if not groups:
        return Groups()
    classes = np.zeros(count, dtype=np.int32)
    combinations: list[tuple[str, ...]] = [()]
    for name, items in groups.items():
        before, index = np.unique(classes[items], return_inverse=True)
        classes[items] = len(combinations) + index
        combinations += [(*combinations[old], name) for old in before]
    return Groups(classes, {name: [i for i, names in enumerate(combinations) if name in names] for name in groups})


def whole_slice(mesh: PolygonMesh) -> MeshSlice:
    """All of a repaired mesh as one slice."""
    count = len(mesh.points)
    keys = edge_keys(mesh.corners, mesh.corners[following(mesh.offsets)], count)
    order = np.argsort(keys)
    keys, cells = keys[order], row_of_entry(mesh.offsets)[order]
    twins = np.flatnonzero(keys[1:] == keys[:-1])
    components = component_labels(mesh.cell_count, cells[twins], cells[twins + 1]).astype(np.int32)
    edge_groups = {
        name: order[np.isin(keys, edge_keys(ends[:, 0], ends[:, 1], count))] for name, ends in mesh.edge_groups.items()
    }
    groups = _classify(mesh.cell_count, mesh.cell_groups), _classify(len(keys), edge_groups)
    return MeshSlice(mesh.points, mesh.offsets, mesh.corners, *groups, components if components.any() else None)


def slice_from_root(comm: Comm, whole: MeshSlice | None) -> MeshSlice:
    """Collective. Rank 0 keeps everything; the others get empty slices with the same groups."""
    empty = None
    if whole:
        none = np.zeros(0, dtype=np.int64)
        groups = whole.cell_groups.taken(none), whole.corner_groups.taken(none)
        components = None if whole.components is None else whole.components[none]
        empty = MeshSlice(whole.points[none], whole.offsets[:1], whole.corners[none], *groups, components)
    empty = comm.bcast(empty)
    return whole or empty


def _fetch_points(comm: Comm, points: np.ndarray, ids: np.ndarray) -> np.ndarray:
    starts = offsets_of(np.array(comm.allgather(len(points))))
    route = Route(comm, np.searchsorted(starts, ids, side="right") - 1)
    return route.answer(points[route.send(ids) - starts[comm.rank]])


def distribute(comm: Comm, part: MeshSlice) -> Cells:
    """Collective. The result depends on where the cells lie, not on their order in the slices."""
    low = reduced(comm, part.points.min(axis=0, initial=np.inf), "MIN")
    box = np.array([low, reduced(comm, part.points.max(axis=0, initial=-np.inf), "MAX")])
    counts = np.diff(part.offsets)
    centres = row_sums(part.offsets, _fetch_points(comm, part.points, part.corners)) / counts[:, None]
    keys = hilbert_keys(centres, box)
    ranks = ranks_by_key(comm, keys)
    cell_route, corner_route = Route(comm, ranks), Route(comm, np.repeat(ranks, counts))
    cell_ids = cell_route.send(start_of(comm, len(counts)) + np.arange(len(counts)))
    counts, keys = cell_route.send(counts), cell_route.send(keys)
    cell_order = np.argsort(keys + (np.searchsorted(np.unique(counts), counts) << 52))
    offsets, corner_order = take_rows(offsets_of(counts), cell_order)

    def moved(values: np.ndarray | None, route: Route, order: np.ndarray) -> np.ndarray | None:
        return None if values is None else route.send(values)[order]

    point_ids, corners = np.unique(corner_route.send(part.corners)[corner_order], return_inverse=True)
    points = _fetch_points(comm, part.points, point_ids)
    point_order = np.argsort(hilbert_keys(points, box))  # edges, and so matrix rows, follow the points' order
    place = np.empty_like(point_order)
    place[point_order] = np.arange(len(place))
    return Cells(
        points[point_order],
        point_ids[point_order],
        offsets,
        place[corners],
        cell_ids[cell_order],
        box,
        Groups(moved(part.cell_groups.classes, cell_route, cell_order), part.cell_groups.members),
        Groups(moved(part.corner_groups.classes, corner_route, corner_order), part.corner_groups.members),
        moved(part.components, cell_route, cell_order),
    )
