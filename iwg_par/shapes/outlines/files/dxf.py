"""The lines and curves in the model space of a DXF file."""

from __future__ import annotations

import io
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from iwg_par.errors import InputError, suggestion
from iwg_par.shapes.libraries import library_for
from iwg_par.shapes.outlines.files.curves import OVERHANG, TOLERANCE, flattened
from iwg_par.shapes.outlines.files.drawing import Drawing
from iwg_par.shapes.outlines.files.strokes import Stroke, add_strokes

BINARY_MARK = b"AutoCAD Binary DXF"
_CURVES = ("LINE", "LWPOLYLINE", "POLYLINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE")
_UNREAD_SHAPES = ("REGION", "3DSOLID", "BODY", "SURFACE", "MESH", "3DFACE", "SOLID", "TRACE", "MLINE", "MPOLYGON")


def read(path: Path, text: str, layer: str | None) -> Drawing:
    """`text` is empty for a binary file."""
    drawing = Drawing(overhang=OVERHANG)
    with library_for("ezdxf", "outlines", "DXF") as ezdxf:
        trimmed = "\n".join(line.strip() for line in text.strip().split("\n"))
        document = ezdxf.read(io.StringIO(trimmed)) if text else None
        # Before release 2007, names are in the code page that the file declares, which `text` knows nothing of.
        if document is None or (document.dxfversion < ezdxf.DXF2007 and document.encoding != "cp1252"):
            document = ezdxf.readfile(path)
        by_layer: dict[str, list[Any]] = {}
        for entity, name in _placed(document.modelspace(), "0", drawing):
            by_layer.setdefault(ezdxf.decode_dxf_unicode(name), []).append(entity)
        hidden = [entry.dxf.name for entry in document.layers if entry.is_off() or entry.is_frozen()]
        layers = _chosen_layers(list(by_layer), map(ezdxf.decode_dxf_unicode, hidden), layer)
        strokes = []
        for name in layers:
            for entity in by_layer[name]:
                place = f"the {entity.dxftype()} on layer '{name}'"
                if _is_curve(entity):
                    strokes.append(Stroke(_points(entity), place, entity.dxftype() in ("ARC", "ELLIPSE", "SPLINE")))
                elif (warning := f"{place} is left out; explode it into lines and curves") not in drawing.warnings:
                    drawing.warnings.append(warning)
        strokes = _in_plane(strokes)

    others = f"choose one of the layers {', '.join(layers)} with `layer`"
    add_strokes(drawing, strokes, "close it, or " + (others if len(layers) > 1 else "delete it"))
    if not drawing.loops:
        raise InputError(
            "; ".join(["its model space shows no lines or curves that enclose an area", *drawing.warnings])
        )
    if len(layers) > 1:
        drawing.warnings.append(f"all visible layers are read together; if one is a frame or a note, {others}")
    return drawing


def _placed(entities: Iterable[Any], inherited: str, drawing: Drawing) -> Iterator[tuple[Any, str]]:
    """Each shape and its layer, with blocks put in place. In a block, layer 0 stands for that of the reference."""

    def warn(entity: Any, reason: str) -> None:
        drawing.warnings.append(f"a {entity.dxftype()} in a block is left out ({reason})")

    for entity in entities:
        if entity.dxftype() not in ("INSERT", *_CURVES, *_UNREAD_SHAPES) or entity.dxf.invisible:
            continue
        layer = inherited if entity.dxf.layer == "0" else entity.dxf.layer
        if entity.dxftype() == "INSERT":
            for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
                yield from _placed(copy.virtual_entities(skipped_entity_callback=warn), layer, drawing)
        else:
            yield entity, layer


def _chosen_layers(names: list[str], hidden: Iterable[str], wanted: str | None) -> list[str]:
    """Letter case does not matter in DXF."""
    if wanted is None:
        unseen = {name.casefold() for name in hidden}
        return [name for name in names if name.casefold() not in unseen]
    chosen = [name for name in names if name.casefold() == wanted.strip().casefold()]
    if names and not chosen:
        raise InputError(f"there are no lines or curves on layer '{wanted}'; {suggestion(wanted, names)}")
    return chosen


def _is_curve(entity: Any) -> bool:
    kind = entity.dxftype()
    return entity.is_2d_polyline or entity.is_3d_polyline if kind == "POLYLINE" else kind in _CURVES


def _rows(vectors: Iterable[Any]) -> np.ndarray:
    return np.array([vector.xyz for vector in vectors]).reshape(-1, 3)


def _points(entity: Any) -> np.ndarray:
    """In world coordinates, with z."""
    kind = entity.dxftype()
    if kind == "LINE":
        return _rows([entity.dxf.start, entity.dxf.end])
    if kind in ("LWPOLYLINE", "POLYLINE"):
        return _polyline_points(entity)
    if kind == "SPLINE":
        spline = entity.construction_tool()
        knots = spline.knots()[spline.degree : spline.count + 1]
        return flattened(lambda steps: _rows(spline.points(steps.tolist())), np.unique(knots))
    turn = math.tau if kind == "ELLIPSE" else 360.0
    if kind == "CIRCLE":
        start, end = 0.0, turn
    elif kind == "ARC":
        start, end = entity.dxf.start_angle, entity.dxf.end_angle
    else:
        start, end = entity.dxf.start_param, entity.dxf.end_param
    # Files round 2 pi, perhaps upward.
    span = turn if math.isclose(abs(end - start), turn, rel_tol=1e-6) else (end - start) % turn
    points = flattened(lambda steps: _rows(entity.vertices(steps.tolist())), (start, start + span))
    return np.vstack([points[:-1], points[0]]) if span == turn else points


def _polyline_points(entity: Any) -> np.ndarray:
    if entity.dxftype() == "LWPOLYLINE":
        corners, bulges = _rows(entity.vertices_in_ocs()), [bulge for (bulge,) in entity.get_points("b")]
    else:
        vertices = [vertex for vertex in entity.vertices if not vertex.dxf.flags & vertex.SPLINE_FRAME_CONTROL_POINT]
        corners, bulges = _rows(vertex.dxf.location for vertex in vertices), [vertex.dxf.bulge for vertex in vertices]
        if entity.is_2d_polyline and entity.dxf.hasattr("elevation"):
            corners[:, 2] = entity.dxf.elevation.z
    if entity.is_closed:
        corners = np.vstack([corners, corners[:1]])
    parts = [corners[:1]]
    for start, end, bulge in zip(corners[:-1], corners[1:], bulges, strict=False):
        parts += [_inside_of_arc(start, end, bulge), end] if abs(bulge) > TOLERANCE else [end]
    frame = entity.ocs()
    return np.vstack(parts) @ _rows([frame.ux, frame.uy, frame.uz])


def _inside_of_arc(start: np.ndarray, end: np.ndarray, bulge: float) -> np.ndarray:
    """The bulge is the tangent of a quarter of the arc's angle."""
    angle, chord = 4 * math.atan(bulge), complex(*(end - start)[:2])

    def points_at(steps: np.ndarray) -> np.ndarray:
        offsets = chord * np.expm1(1j * angle * steps) / np.expm1(1j * angle)
        return start + np.column_stack([offsets.real, offsets.imag, np.zeros(len(steps))])

    return flattened(points_at)[1:-1]


def _in_plane(strokes: list[Stroke]) -> list[Stroke]:
    """Without z. A curve may lie at any height, but seen from above a tilted one would be distorted."""
    for stroke in strokes:
        if len(stroke.points):
            *across, rise = np.ptp(stroke.points, axis=0)
            if rise > TOLERANCE * max(across):
                raise InputError(f"{stroke.name} is not parallel to the x-y plane; export a flat, 2D drawing")
    return [stroke._replace(points=stroke.points[:, :2]) for stroke in strokes]
