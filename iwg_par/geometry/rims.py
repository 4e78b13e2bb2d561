"""The boundaries of polygons, split at the crossings, with the material just inside each side."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.geometry.crossings import Crossings
from iwg_par.geometry.layout import Layout
from iwg_par.polygons import Polygons, cross, dot, snap_distance
from iwg_par.ragged import offsets_of, preceding, row_of_entry, take_rows

BENT = 0.25  # the misfit of a chord that spans a turn of about 60 degrees
_PROBES = (0.382, 0.707, 0.541)  # they vote, since an interface may touch a side at a point without crossing it


@dataclass
class Outlines(Polygons):
    """Cells, or convex parts of cells, before any crossing."""

    edges: np.ndarray  # of each side
    forward: np.ndarray  # whether the side runs in its edge's direction
    cells: np.ndarray  # of each polygon
    ceilings: np.ndarray  # the material of what no earlier level set claims

    def taken(self, rows: np.ndarray) -> Outlines:
        offsets, sides = take_rows(self.offsets, rows)
        per_side = self.points[sides], self.edges[sides], self.forward[sides]
        return Outlines(offsets, *per_side, self.cells[rows], self.ceilings[rows])


@dataclass
class Rims(Polygons):
    facets: np.ndarray  # of each side
    materials: np.ndarray

    def changes(self) -> np.ndarray:
        """The corners at which an interface meets the rim."""
        return np.flatnonzero(self.materials != self.materials[preceding(self.offsets)])


def split_rims(layout: Layout, outlines: Outlines, crossings: Crossings) -> Rims:
    first = np.searchsorted(crossings.edges, outlines.edges)
    count = np.searchsorted(crossings.edges, outlines.edges, side="right") - first
    side_offsets = offsets_of(count + 1)
    side = row_of_entry(side_offsets)
    step = np.arange(len(side)) - side_offsets[side]
    forward = outlines.forward[side]
    run = np.where(forward, step, count[side] - step)  # counted in the edge's direction
    points, facets = outlines.points[side], outlines.edges[side].astype(np.int64)
    points[step > 0] = crossings.points[(first[side] + run - forward)[step > 0]]
    facets[run > 0] = crossings.facets[(first[side] + run - 1)[run > 0]]
    polygons = Polygons(side_offsets[outlines.offsets], points)

    # Each cell looks just inside its own rim, so an interface along an edge leaves both neighbours whole.
    vectors = (outlines.ends - outlines.points)[side]
    depth = snap_distance(outlines.diameters[outlines.owners[side]], points) / 2
    starts, along = points + 1j * vectors / np.abs(vectors) * depth, polygons.ends - points
    materials, second = (layout.materials(starts + fraction * along) for fraction in _PROBES[:2])
    disputed = materials != second
    materials[disputed] = layout.materials(starts[disputed] + _PROBES[2] * along[disputed])
    materials = np.minimum(materials, outlines.ceilings[polygons.owners])
    return Rims(polygons.offsets, points, facets, materials)


def interface_tangents(layout: Layout, rims: Rims, corners: np.ndarray) -> np.ndarray:
    """Unit vectors in which the interfaces leave these corners into their polygons.

    One-sided differences, exact for quadratics, keep every sample inside the polygon.
    """
    previous = preceding(rims.offsets)[corners]
    points = rims.points[corners]
    ahead, behind = rims.ends[corners] - points, rims.points[previous] - points
    step = np.minimum(1e-4 * rims.diameters[rims.owners[corners]], 0.1 * np.minimum(np.abs(ahead), np.abs(behind)))
    ahead = ahead / np.abs(ahead)
    inward = ahead * np.exp(0.5j * np.clip(np.angle(behind / ahead) % (2 * np.pi), 1e-3, 6))
    before, after = rims.materials[previous], rims.materials[corners]
    tangents = inward.copy()
    for material in layout.level_sets:
        mine = np.flatnonzero(np.minimum(before, after) == material)
        a, b = ahead[mine], inward[mine]
        values = layout.at(material, points[mine] + step[mine] * np.array([0 * a, a, 2 * a, b, 2 * b]), strict=False)
        along_a, along_b = 4 * values[1] - values[2] - 3 * values[0], 4 * values[3] - values[4] - 3 * values[0]
        # The gradient turned left: the material that the level set bounds lies on its left.
        tangent = (b * along_a - a * along_b) * np.sign(cross(a, b)) * np.where(before[mine] == material, 1, -1)
        known = np.abs(tangent) > 0
        tangents[mine[known]] = tangent[known] / np.abs(tangent[known])
    return tangents


def misfit(start: complex, start_tangent: complex, end: complex, end_tangent: complex) -> float:
    """How badly a chord follows the interface at its two ends: 0 if straight, 2 for a half circle, 4 backwards."""
    return 2 - dot(start_tangent - end_tangent, end - start) / abs(end - start)
