"""WKT and GeoJSON. Each polygon brings its own holes, and the region is the union of the polygons."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import shapely
from shapely.errors import ShapelyError

from iwg_par.errors import InputError
from iwg_par.files.reading import plain_signs
from iwg_par.shapes.outlines.files.drawing import Drawing
from iwg_par.shapes.outlines.files.strokes import Stroke, add_strokes

_GEOMETRY = (
    r"\b(?:GEOMETRYCOLLECTION|TRIANGLE|TIN|"
    r"(?:MULTI|CURVE|COMPOUND|CIRCULAR|POLYHEDRAL)?(?:POLYGON|SURFACE|LINESTRING|STRING|CURVE|POINT))"
    r"\s*(?:ZM?|M)?\s*\("
)
# At the start of a line or of a cell, outside comments, and followed by coordinates: a table's title is none of that.
# Points do not count, since GIS programs add a column of them to tables of x and y.
WKT_START = re.compile(
    r"""^(?![ \t"]*(?:[#%!]|//))(?:.*[,;|\t"'])? *"""
    rf"(?!(?:MULTI)?POINT)(?:{_GEOMETRY}(?:\s*(?:\w+\s+(?:[ZM]+\s+)?)?EMPTY\s*,)*\s*)+[(\s]*[-+.\d][^\s()]*\s+[-+.\d]",
    re.IGNORECASE | re.MULTILINE,
)
_NUMBER = r"[-+.\d][-+.\deE]*"
_POSITION = rf"{_NUMBER}(?:\s+{_NUMBER})+"
# What follows the bracket tells a geometry from a name in another cell, such as "Rocky Point (north)".
_CONTENT = rf"(?=\s*(?:\(|EMPTY\s*[,)]|\w+(?:\s+[ZM]+)?\s+EMPTY|{_GEOMETRY}|{_POSITION}\s*[,)]|[-+.\d\s]*\Z))"
_WKT_TOKEN = re.compile(rf"^[ \t]*#.*|(?P<start>{_GEOMETRY}){_CONTENT}|[()]", re.IGNORECASE | re.MULTILINE)
_POINT_LIST = re.compile(rf"\(\s*{_POSITION}\s*,\s*{_POSITION}\s*,")
_MEMBERS = {"FeatureCollection": "features", "Feature": "geometry", "GeometryCollection": "geometries"}
_BETWEEN_VALUES = re.compile(r"[\s\x1e]*")
Named = tuple[Any, str]  # a geometry, and its place in the file


def read_wkt(text: str) -> Drawing:
    """Any number of geometries. What stands between them, such as an SRID or the other columns of a CSV, is skipped."""
    return _drawing(_wkt_geometries(plain_signs(text)))


def read_geojson(text: str) -> Drawing:
    """One value, or one after another."""
    values, end = [], 0
    while (start := _BETWEEN_VALUES.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        try:
            value, end = json.JSONDecoder().raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            raise InputError(f"the GeoJSON is damaged or truncated ({error})") from None
        values.append(value)
    return _drawing(_geojson_geometries(values, "the geometry"))


def _wkt_geometries(text: str) -> Iterator[Named]:
    depth = start = 0
    line = 1
    for token in _WKT_TOKEN.finditer(text):
        if token["start"] and not depth:
            line += text.count("\n", start, token.start())
            depth, start = 1, token.start()
        elif depth:
            depth += bool(token["start"]) + (token[0] == "(") - (token[0] == ")")
            if not depth:
                yield _parsed_wkt(text[start : token.end()], line), f"line {line}"
        elif _POINT_LIST.match(text, token.start()):
            line += text.count("\n", start, token.start())
            raise InputError(f"line {line}: these points belong to no geometry; check the keyword and the brackets")
    if depth:
        raise InputError(f"line {line}: a bracket of this geometry is never closed; is the file truncated?")


def _parsed_wkt(text: str, line: int) -> Any:
    text = re.sub(r"\b(TIN|POLYHEDRALSURFACE)", "MULTIPOLYGON", text.upper().replace("TRIANGLE", "POLYGON"))
    if re.search("CURVE|CIRCULAR|SURFACE", text):
        raise InputError(f"line {line}: curved WKT cannot be read; convert it to straight segments, or export DXF")
    # Heights and measures go, since GEOS's versions differ in the spellings that they take.
    text, is_declared = re.subn(r"(?<=[NGT])\s*(?:ZM?|M)\s*(?=\(|EMPTY)", " ", text)
    if is_declared:
        text = re.sub(rf"(?<=[(,])(\s*{_NUMBER}\s+{_NUMBER})(?:\s+(?:{_NUMBER}|NAN)){{1,2}}(?=\s*[,)])", r"\1", text)
    try:
        with np.errstate(all="ignore"):
            return shapely.from_wkt(text)
    except ShapelyError as error:
        raise InputError(
            f"line {line}: not valid WKT ({str(error).strip()}); write POLYGON ((x y, x y, ...)), "
            "with decimal points and with the first point again at the end"
        ) from None


def _geojson_geometries(value: Any, place: str) -> Iterator[Named]:
    kind = str(value.get("type")) if isinstance(value, dict) else None
    if isinstance(value, list):
        for number, member in enumerate(value, start=1):
            inner = f"feature {number}" if place == "the geometry" else f"{place}, part {number}"
            yield from _geojson_geometries(member, inner if len(value) > 1 else place)
    elif kind in _MEMBERS:
        yield from _geojson_geometries(value.get(_MEMBERS[kind]), place)
    elif value is not None:
        if kind is None or "coordinates" not in value:
            raise InputError(f'{place} is not GeoJSON: it needs a "type", such as "Polygon", and "coordinates"')
        try:
            with np.errstate(all="ignore"):
                geometry = shapely.geometry.shape(value | {"coordinates": _in_plane(value["coordinates"])})
        except (ShapelyError, ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
            raise InputError(f"{place} is not a valid GeoJSON {kind} ({str(error).strip()})") from None
        yield geometry, place


def _in_plane(coordinates: Any) -> Any:
    """Without the height, the measure or the time that may follow x and y."""
    if not isinstance(coordinates, list) or not coordinates:
        return coordinates
    return [_in_plane(entry) for entry in coordinates] if isinstance(coordinates[0], list) else coordinates[:2]


def _simple_parts(geometries: Iterable[Named]) -> Iterator[Named]:
    for geometry, place in geometries:
        if hasattr(geometry, "geoms"):
            parts = enumerate(geometry.geoms, start=1)
            yield from _simple_parts((part, f"{place}, part {number}") for number, part in parts)
        elif not geometry.is_empty:
            yield geometry, place


def _drawing(geometries: Iterable[Named]) -> Drawing:
    drawing, strokes, points = Drawing(), [], []
    for group, (part, place) in enumerate(_simple_parts(geometries), start=1):
        if part.geom_type == "Polygon":
            for number, ring in enumerate(shapely.get_rings(part), start=1):
                drawing.add(shapely.get_coordinates(ring), f"ring {number} of {place}", group)
        elif part.geom_type == "Point":
            points.append(place)
        else:
            strokes.append(Stroke(shapely.get_coordinates(part), f"the line string of {place}"))
    add_strokes(drawing, strokes)
    if not drawing.loops:
        raise InputError("it holds no polygon and no closed line")
    if points:
        drawing.warnings.append(f"points enclose nothing and are left out ({len(points)}, the first in {points[0]})")
    return drawing
