"""Counts and quality of a distributed mesh."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from iwg_par.arrays.points import as_complex, cross
from iwg_par.mesh.boundary_edges import BoundaryEdges
from iwg_par.mesh.local import LocalMesh
from iwg_par.parallel.collective import reduced

FORMAT_VERSION = 1
_EXTREMES = ("smallest_area", "shortest_edge", "largest_area", "longest_edge", "worst_aspect")


def describe(mesh: LocalMesh) -> dict[str, Any]:
    """Collective. The aspect is perimeter^2 / (16 area): 1 for a square, a quarter of its length for a long strip."""
    comm = mesh.comm
    signs = np.array([-1, -1, 1, 1, 1])
    extremes = np.full(len(_EXTREMES), -np.inf)
    totals = np.zeros(2)
    for _, points in mesh.chunks():
        corners = as_complex(mesh.positions(points))
        sides = np.roll(corners, -1, axis=0) - corners
        lengths = np.abs(sides)
        areas = cross(corners - corners[0], sides).sum(axis=0) / 2
        aspects = lengths.sum(axis=0) ** 2 / (16 * areas)
        found = [areas.min(), lengths.min(), areas.max(), lengths.max(), aspects.max()]
        extremes = np.maximum(extremes, signs * found)
        totals += areas.sum(), (cross(np.roll(sides, 1, axis=0), sides) < -1e-7 * areas).any(axis=0).sum()
    area, non_convex = reduced(comm, totals).tolist()
    shapes = comm.allreduce(Counter({count: cells.stop - cells.start for cells, count in mesh.blocks()}))
    quality = dict(zip(_EXTREMES, (signs * reduced(comm, extremes, "MAX")).tolist(), strict=True))
    return {
        "format_version": FORMAT_VERSION,
        "cells": mesh.global_cell_count,
        "cells_by_corners": dict(sorted(shapes.items())),
        "edges": comm.allreduce(mesh.edge_count - len(mesh.sharing.ghost_ids)),
        "boundary_edges": comm.allreduce(len(mesh.boundary_corners)),
        "box": mesh.box.tolist(),
        "area": area,
        "components": 1 if mesh.components is None else int(reduced(comm, mesh.components.max(initial=0), "MAX")) + 1,
        "boundary_groups": {name: count for name, count in BoundaryEdges(mesh).counts.items() if count},
        "cell_groups": {
            name: comm.allreduce(int(mesh.cell_groups.mask(name).sum())) for name in mesh.cell_groups.members
        },
        "quality": quality | {"non_convex_cells": int(non_convex)},
    }
