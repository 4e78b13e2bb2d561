"""DXF's lines and curves as chains of points (x, y, z), in the coordinates of the block that holds them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import scipy  # which loads `interpolate`, a tenth of a second, only when it is used

from iwg_par.shapes.outlines.files.curves import TOLERANCE, diagonal, flattened

_CURVES = ("LINE", "LWPOLYLINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE")


def is_curve(entity: Any) -> bool:
    kind = entity.dxftype()
    return entity.is_2d_polyline or entity.is_3d_polyline if kind == "POLYLINE" else kind in _CURVES


def rows(vectors: Iterable[Any]) -> np.ndarray:
    """Of vectors with two or three entries."""
    return np.array([(*vector, 0.0)[:3] for vector in vectors], dtype=float).reshape(-1, 3)


def own_axes(entity: Any) -> np.ndarray:
    """As rows. A flat entity is given in the axes of its own plane."""
    frame = entity.ocs()
    return rows([frame.ux, frame.uy, frame.uz])


def points_of(entity: Any) -> np.ndarray:
    kind = entity.dxftype()
    if kind == "LINE":
        return rows([entity.dxf.start, entity.dxf.end])
    if kind in ("LWPOLYLINE", "POLYLINE"):
        return chain_of(polyline_vertices(entity)) @ own_axes(entity)
    if kind == "SPLINE":
        return _spline(entity)
    if kind == "ELLIPSE":
        return arc(entity.vertices, entity.dxf.start_param, entity.dxf.end_param, math.tau)
    start, end = (entity.dxf.start_angle, entity.dxf.end_angle) if kind == "ARC" else (0, 360)
    return arc(entity.vertices, start, end, 360)


def arc(vertices: Callable[[list[float]], Iterable[Any]], start: float, end: float, turn: float) -> np.ndarray:
    # Files round 2 pi, perhaps upward.
    span = turn if math.isclose(abs(end - start), turn, rel_tol=1e-6) else (end - start) % turn
    points = flattened(lambda steps: rows(vertices(steps.tolist())), (start, start + span))
    return np.vstack([points[:-1], points[0]]) if span == turn else points


def along_spline(spline: Any) -> np.ndarray:
    knots = spline.knots()[spline.degree : spline.count + 1]
    return flattened(lambda steps: rows(spline.points(steps.tolist())), np.unique(knots))


def _spline(entity: Any) -> np.ndarray:
    """A closed spline may leave it to the reader to join its ends, which CAD programs do smoothly."""
    controls = rows(entity.control_points)
    if entity.closed and not len(controls):
        return closed_through(rows(entity.fit_points))
    points = along_spline(entity.construction_tool())
    if entity.closed and math.dist(points[0], points[-1]) > TOLERANCE * diagonal(points):
        degree = entity.dxf.degree
        weights = np.array(entity.weights if len(entity.weights) else np.ones(len(controls)))[:, None]
        wrapped = np.resize(np.hstack([controls * weights, weights]), (len(controls) + degree, 4))
        curve = scipy.interpolate.BSpline(np.arange(-degree, len(wrapped) + 1), wrapped, degree)
        points = flattened(lambda steps: curve(steps)[:, :3] / curve(steps)[:, 3:], np.arange(len(controls) + 1))
    return np.vstack([points[:-1], points[0]]) if entity.closed else points


def closed_through(fit_points: np.ndarray) -> np.ndarray:
    """The periodic cubic spline whose parameter is the length of the chords."""
    chords = np.linalg.norm(np.roll(fit_points, -1, axis=0) - fit_points, axis=1)
    is_distinct = chords > 1e-9 * chords.sum()
    steps = np.concatenate([[0], np.cumsum(chords[is_distinct])])
    distinct = fit_points[is_distinct]
    points = flattened(
        scipy.interpolate.CubicSpline(steps, np.vstack([distinct, distinct[0]]), bc_type="periodic"), steps
    )
    return np.vstack([points[:-1], points[0]])


def polyline_vertices(entity: Any) -> np.ndarray:
    """Rows of x, y, z, and the bulge and the two widths of the side that follows. A closed one repeats its first."""
    if entity.dxftype() == "LWPOLYLINE":
        sides = np.array(entity.get_points("bse"), dtype=float).reshape(-1, 3)
        if not sides[:, 1:].any():
            sides[:, 1:] = entity.dxf.const_width
        vertices = np.hstack([rows(entity.vertices_in_ocs()), sides])
    else:
        shown = [one.dxf for one in entity.vertices if not one.dxf.flags & one.SPLINE_FRAME_CONTROL_POINT]
        start, end = entity.dxf.default_start_width, entity.dxf.default_end_width
        table = [
            (*one.location.xyz, one.bulge, one.get("start_width", start), one.get("end_width", end)) for one in shown
        ]
        vertices = np.array(table, dtype=float).reshape(-1, 6)
        if entity.is_3d_polyline:
            vertices[:, 4:] = 0
        elif entity.dxf.hasattr("elevation"):
            vertices[:, 2] = entity.dxf.elevation.z
    return np.vstack([vertices, vertices[:1]]) if entity.is_closed else vertices


def chain_of(vertices: np.ndarray) -> np.ndarray:
    """From rows that start with x, y, z and a bulge."""
    parts = [vertices[:1, :3]]
    for start, end, bulge in zip(vertices[:-1, :3], vertices[1:, :3], vertices[:, 3], strict=False):
        parts += [_inside_of_arc(start, end, bulge), end] if abs(bulge) > TOLERANCE else [end]
    return np.vstack(parts)


def _inside_of_arc(start: np.ndarray, end: np.ndarray, bulge: float) -> np.ndarray:
    """The bulge is the tangent of a quarter of the arc's angle."""
    angle, chord = 4 * math.atan(bulge), complex(*(end - start)[:2])

    def points_at(steps: np.ndarray) -> np.ndarray:
        offsets = chord * np.expm1(1j * angle * steps) / np.expm1(1j * angle)
        return start + np.column_stack([offsets.real, offsets.imag, np.zeros(len(steps))])

    return flattened(points_at)[1:-1]
