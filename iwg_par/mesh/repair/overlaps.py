"""Refuse cells that cover the same ground.

Once all cells are simple and counter-clockwise and their shared sides cancel, the number of cells over a point is the
winding number of the boundary. So only the boundary needs a geometric test.
"""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.graphs import component_labels
from iwg_par.arrays.points import as_complex, from_complex
from iwg_par.arrays.ragged import ranges, row_sums
from iwg_par.mesh.polygons import PolygonMesh
from iwg_par.mesh.repair.edges import Edges
from iwg_par.mesh.repair.messages import listed, refusal
from iwg_par.mesh.repair.search import close_segments
from iwg_par.mesh.repair.segments import meeting_point, ray_crossings, segments_meet
from iwg_par.mesh.repair.tolerance import Tolerance

PROBE_DEPTH = 1e-3  # of the thickness of the cell
CROSSINGS_AT_ONCE = 1 << 20


def refuse_overlaps(mesh: PolygonMesh, edges: Edges, tolerance: Tolerance) -> None:
    _refuse_bad_sharing(mesh, edges)
    _refuse_crossing_boundary(mesh, edges)
    _refuse_nested_boundary(mesh, edges, tolerance)


def _refuse_bad_sharing(mesh: PolygonMesh, edges: Edges) -> None:
    keys, tails = edges.sorted_keys, edges.tails[edges.order]
    bad = (keys[1:] == keys[:-1]) & (tails[1:] == tails[:-1])
    bad[:-1] |= keys[2:] == keys[:-2]
    if not bad.any():
        return
    sides = edges.order[keys == keys[np.argmax(bad)]]
    middle = (mesh.points[edges.tails[sides[0]]] + mesh.points[edges.heads[sides[0]]]) / 2
    cells = edges.cells[sides[:5]].tolist()
    first_with: dict[frozenset[int], int] = {}
    for cell in cells:
        twin = first_with.setdefault(frozenset(mesh.corners[mesh.offsets[cell] : mesh.offsets[cell + 1]]), cell)
        if twin != cell:
            raise refusal(f"{listed([twin, cell])} are duplicates", middle)
    if len(cells) > 2:
        raise refusal(f"an edge can belong to two cells at most, but {listed(cells)} share one", middle)
    raise refusal(f"{listed(cells)} overlap or are folded: they lie on the same side of their common edge", middle)


def _refuse_crossing_boundary(mesh: PolygonMesh, edges: Edges) -> None:
    points = as_complex(mesh.points)
    tails, heads = points[edges.tails[edges.unmatched]], points[edges.heads[edges.unmatched]]
    for first, second in close_segments(tails, heads, 0.0):
        a, b, c, d = tails[first], heads[first], tails[second], heads[second]
        crossing = segments_meet(a, b, c, d) & (a != c) & (a != d) & (b != c) & (b != d)
        if crossing.any():
            pair = np.argmax(crossing)
            cells = edges.cells[edges.unmatched[[first[pair], second[pair]]]]
            raise refusal(f"{listed(cells)} overlap", meeting_point(a[pair], b[pair], c[pair], d[pair]))


def _refuse_nested_boundary(mesh: PolygonMesh, edges: Edges, tolerance: Tolerance) -> None:
    """Without crossings, the winding number is constant along a stretch of boundary, and one probe tells it."""
    points = as_complex(mesh.points)
    tails, heads = edges.tails[edges.unmatched], edges.heads[edges.unmatched]
    steps = points[heads] - points[tails]
    by_length = np.argsort(-np.abs(steps))
    longest = by_length[np.unique(_stretches(tails, heads, len(points))[by_length], return_index=True)[1]]
    thickness = tolerance.cell_thickness[edges.cells[edges.unmatched[longest]]]
    depth = PROBE_DEPTH * np.minimum(thickness / np.abs(steps[longest]), 1.0)
    probes = points[tails[longest]] + steps[longest] * (0.5 + 1j * depth)
    for probe in probes[_winding_numbers(probes, points[tails], points[heads]) > 1]:
        covering = np.flatnonzero(
            row_sums(mesh.offsets, ray_crossings(probe, points[edges.tails], points[edges.heads]))
        )
        if len(covering) > 1:
            raise refusal(f"{listed(covering[:5])} overlap", from_complex(probe)[0])


def _stretches(tails: np.ndarray, heads: np.ndarray, point_count: int) -> np.ndarray:
    """A label for each boundary edge. A stretch ends where the boundary touches itself."""
    leaving = np.zeros(point_count, dtype=np.int64)
    leaving[tails] = np.arange(len(tails))
    continued = np.flatnonzero(np.bincount(tails, minlength=point_count)[heads] == 1)
    return component_labels(len(tails), continued, leaving[heads[continued]])


def _winding_numbers(probes: np.ndarray, tails: np.ndarray, heads: np.ndarray) -> np.ndarray:
    by_height = np.argsort(probes.imag)
    at_tail, at_head = (np.searchsorted(probes.imag[by_height], ends.imag) for ends in (tails, heads))
    lowest, counts = np.minimum(at_tail, at_head), np.abs(at_head - at_tail)
    winding = np.zeros(len(probes))
    for batch in np.array_split(np.arange(len(tails)), 1 + counts.sum() // CROSSINGS_AT_ONCE):
        sides, level = np.repeat(batch, counts[batch]), by_height[ranges(lowest[batch], counts[batch])]
        winding += np.bincount(level, ray_crossings(probes[level], tails[sides], heads[sides]), len(probes))
    return winding
