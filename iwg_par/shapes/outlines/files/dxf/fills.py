"""The entities that DXF shows filled: hatches, solids, and polylines that have a width."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import shapely

from iwg_par.shapes.outlines.files.areas import Rule, even_odd, filled, nonzero
from iwg_par.shapes.outlines.files.dxf import curves

FILLED = ("HATCH", "MPOLYGON", "SOLID", "TRACE")
_ISLAND_STYLES: dict[int, Rule] = {1: lambda depth: depth == 1, 2: nonzero}  # "outer" and "ignore"
_AROUND_TEXT = 8  # the flag of a gap that a hatch leaves for a label


class Fill(NamedTuple):
    """An area in the entity's own plane, which lies at this height."""

    area: shapely.Geometry
    height: float


def fill_of(entity: Any) -> Fill:
    if entity.dxftype() in ("SOLID", "TRACE"):
        corners = curves.rows(entity.vertices())
        return Fill(filled([corners[:, :2]], even_odd), corners[0, 2])
    offset = entity.dxf.offset_vector.xyz[:2] if entity.dxftype() == "MPOLYGON" else (0, 0)
    rings = [_boundary(path)[:, :2] + offset for path in entity.paths if not path.path_type_flags & _AROUND_TEXT]
    # With all rings anticlockwise, the winding number is the depth of an island.
    rings = [ring if shapely.is_ccw(shapely.linearrings(ring)) else ring[::-1] for ring in rings if len(ring) > 2]
    style = entity.dxf.hatch_style if entity.dxftype() == "HATCH" else 0
    return Fill(filled(rings, _ISLAND_STYLES.get(style, even_odd)), entity.dxf.elevation.z)


def _boundary(path: Any) -> np.ndarray:
    if hasattr(path, "vertices"):
        vertices = np.array([(x, y, 0, bulge) for x, y, bulge in path.vertices], dtype=float).reshape(-1, 4)
        return curves.chain_of(np.vstack([vertices, vertices[:1]]))
    chains = [_edge(edge) for edge in path.edges]
    # Programs disagree on how to mark an edge's direction, so each is turned to follow the one before.
    if len(chains) > 1 and _gaps(chains[0][0], chains[1]).min() < _gaps(chains[0][-1], chains[1]).min():
        chains[0] = chains[0][::-1]
    for number in range(1, len(chains)):
        to_start, to_end = _gaps(chains[number - 1][-1], chains[number])
        chains[number] = chains[number][::-1] if to_end < to_start else chains[number]
    if not chains:
        return np.zeros((0, 3))
    points = np.vstack(chains)
    steps = np.linalg.norm(points - np.roll(points, 1, axis=0), axis=1)
    return points[steps > 1e-9 * steps.sum()]


def _gaps(point: np.ndarray, chain: np.ndarray) -> np.ndarray:
    return np.linalg.norm(chain[[0, -1]] - point, axis=1)


def _edge(edge: Any) -> np.ndarray:
    kind = edge.type.name
    if kind == "LINE":
        return curves.rows([edge.start, edge.end])
    if kind == "SPLINE":
        return curves.along_spline(edge.construction_tool())
    is_whole = math.isclose(abs(edge.end_angle - edge.start_angle) % 360, 0, abs_tol=1e-9)
    if kind == "ARC":
        start, end = (0, 360) if is_whole else (edge.start_angle, edge.end_angle)
        return curves.arc(edge.construction_tool().vertices, start, end, 360)
    start, end = (0, math.tau) if is_whole else (edge.start_param, edge.end_param)
    return curves.arc(edge.construction_tool().vertices, start, end, math.tau)


def band_of(vertices: np.ndarray) -> Fill:
    """What a polyline covers, from the rows of `polyline_vertices`. Its ends are cut square, and its corners mitred."""
    widths = vertices[:-1, 4:]
    if np.ptp(widths) == 0:
        return Fill(_band(curves.chain_of(vertices)[:, :2], widths[0, 0]), vertices[0, 2])
    sides = [
        (curves.chain_of(vertices[k : k + 2])[:, :2], float(widths[k, 0]), float(widths[k, 1]))
        for k in np.flatnonzero(np.diff(vertices[:, :2], axis=0).any(axis=1))
    ]
    parts = [_tapered(*side) for side in sides]
    is_closed = bool((vertices[0, :2] == vertices[-1, :2]).all())
    for (before, _, arriving), (after, leaving, _) in zip(sides, sides[1:] + sides[:is_closed], strict=False):
        parts.append(_joint(before[-2], after[0], after[1], min(arriving, leaving)))
    return Fill(shapely.union_all(parts), vertices[0, 2])


def _band(points: np.ndarray, width: float) -> shapely.Geometry:
    return shapely.linestrings(points).buffer(width / 2, cap_style="flat", join_style="mitre")


def _joint(before: np.ndarray, corner: np.ndarray, after: np.ndarray, width: float) -> shapely.Geometry:
    """The mitre. It overlaps both sides a little, so that rounding leaves no crack."""
    arms = np.array([before, after]) - corner
    near = corner + 1e-3 * width * arms / np.linalg.norm(arms, axis=1)[:, None]
    return _band(np.array([near[0], corner, near[1]]), width)


def _tapered(chain: np.ndarray, start: float, end: float) -> shapely.Geometry:
    """Along a straight side, or along an arc in equal steps."""
    middle = chain @ [1, 1j]
    tangent = np.gradient(middle, edge_order=2 if len(middle) > 2 else 1)
    across = 0.5j * np.linspace(start, end, len(middle)) * tangent / abs(tangent)
    rim = np.concatenate([middle + across, (middle - across)[::-1]])
    return filled([np.column_stack([rim.real, rim.imag])], nonzero)
