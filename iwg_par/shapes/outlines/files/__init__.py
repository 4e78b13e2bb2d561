"""Files of outlines: tables of points, WKT, GeoJSON, DXF and SVG. The content decides the format, not the name."""

from __future__ import annotations

import re
from pathlib import Path

from iwg_par.errors import InputError, at_place
from iwg_par.files.reading import read_bytes, read_text
from iwg_par.shapes.libraries import library_for
from iwg_par.shapes.outlines.files import dxf, gis, table
from iwg_par.shapes.outlines.files.drawing import Drawing


def _read_svg(text: str) -> Drawing:
    with library_for("cssselect2", "outlines", "SVG"):  # which brings tinycss2
        from iwg_par.shapes.outlines.files import svg  # only now, since it needs the extra

        return svg.read(text)


_READERS = {"SVG": _read_svg, "GeoJSON": gis.read_geojson, "WKT": gis.read_wkt}
_MARKS = {
    "DXF": re.compile(r"\A\s*(999\s*?\n.*\n\s*)*0\s*\n\s*SECTION"),
    "SVG": re.compile(r"\A\s*(?=<).*?<(\w+:)?svg\b", re.DOTALL),
    "GeoJSON": re.compile(r'\A[\s\x1e]*(\[\s*)?\{\s*"'),
    "WKT": gis.WKT_START,
}
_SUFFIXES = {".dxf": "DXF", ".svg": "SVG", ".geojson": "GeoJSON", ".json": "GeoJSON", ".wkt": "WKT"}
_EXPORTS = (
    dict.fromkeys((".shp", ".gpkg", ".kml", ".kmz", ".gml", ".wkb", ".topojson"), "GeoJSON")
    | dict.fromkeys((".dwg", ".dgn", ".step", ".stp", ".iges", ".igs", ".stl"), "a 2D drawing in DXF")
    | dict.fromkeys((".svgz", ".pdf", ".eps", ".ai"), "plain SVG")
)


def read_drawing(path: Path, layer: str | None) -> Drawing:
    is_binary_dxf = read_bytes(path).startswith(dxf.BINARY_MARK)
    try:
        text = "" if is_binary_dxf else read_text(path)
        kind = "DXF" if is_binary_dxf else next((name for name, mark in _MARKS.items() if mark.search(text)), None)
        drawing = None if kind else table.read(path)
    except InputError:
        suffix = path.suffix.lower()
        if suffix in _EXPORTS:
            raise InputError(f"{path}: {suffix} files cannot be read; export it as {_EXPORTS[suffix]}") from None
        if suffix in _SUFFIXES:
            raise InputError(f"{path} is empty or damaged, or holds no outline in {_SUFFIXES[suffix]}") from None
        raise
    if layer is not None and kind != "DXF":
        raise InputError(f"{path} is not a DXF file, so it has no layer to choose; remove `layer`")
    with at_place(path):
        return drawing or (dxf.read(path, text, layer) if kind == "DXF" else _READERS[str(kind)](text))
