"""Outlines from GIS, CAD and drawing programs, against areas and perimeters in closed form."""

import json
import sys
from math import asinh, pi, sqrt

import ezdxf
import numpy as np
import pytest
from shapes.outline_checks import area_and_perimeter, assert_measures, corners_of

from iwg_par import InputError, load
from iwg_par.shapes import Outline

CURVED = 2e-4
RIM, HOLE = [[0, 0], [4, 0], [4, 4], [0, 4], [0, 0]], [[1, 1], [1, 2], [2, 2], [2, 1], [1, 1]]
RIM_WKT, HOLE_WKT = "(0 0, 4 0, 4 4, 0 4, 0 0)", "(1 1, 1 2, 2 2, 2 1, 1 1)"
PLATE = {"type": "Polygon", "coordinates": [RIM, HOLE]}
TRIANGLE_DXF = "999 note 0 SECTION 2 ENTITIES 0 POLYLINE 70 1 {} 0 SEQEND 0 ENDSEC 0 EOF".format(
    "0 VERTEX 10 0 20 0 0 VERTEX 10 3 20 0 0 VERTEX 10 3 20 4"
)
ARCH = 4 / 3, 2 + sqrt(5) + asinh(2) / 2  # between y = 0 and y = 1 - x^2


def feature(geometry):
    return {"type": "Feature", "properties": {"name": "POINT (1 2)"}, "geometry": geometry}


def collection(*geometries):
    return json.dumps({"type": "FeatureCollection", "features": list(map(feature, geometries))}, indent=1)


def svg(body, page='width="80mm" height="80mm" viewBox="0 0 8 8"'):
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<svg xmlns="http://www.w3.org/2000/svg" {page}>{body}</svg>'


@pytest.fixture
def read(tmp_path):
    def read(text, name="shape.txt", encoding="utf-8", layer=None):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return Outline.read(tmp_path / name, layer)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    ("text", "area", "perimeter"),
    [
        (f"POLYGON ({RIM_WKT}, {HOLE_WKT})", 15, 20),
        (f"# was POLYGON (({RIM_WKT})\nSRID=3857;multipolygon(({RIM_WKT},\r\n{HOLE_WKT}))", 15, 20),
        ("POLYGON Z ((0 0 7, 3 0 7, 3 4 7, 0 0 7))\nPOLYGON EMPTY", 6, 12),
        (f'id,WKT\n1,"POLYGON ({RIM_WKT})"\n2,"POLYGON ({HOLE_WKT})"\n', 16, 16),
        (f"GEOMETRYCOLLECTION (POLYGON ({RIM_WKT}, {HOLE_WKT}), POLYGON ({HOLE_WKT}))", 16, 16),
        (f"MULTILINESTRING ((0 0, 4 0, 4 4), (0 0, 0 4, 4 4), {HOLE_WKT})", 15, 20),
        (json.dumps(PLATE), 15, 20),
        (collection(PLATE, None, {"type": "MultiPolygon", "coordinates": [[HOLE]]}), 16, 16),
        ("\n".join(json.dumps(feature({"type": "LineString", "coordinates": ring})) for ring in (RIM, HOLE)), 15, 20),
        (svg('<rect width="4" height="4"/><polygon points="1,1 1,2 2,2 2,1" fill="white"/>'), 15, 20),
        (svg('<path d="M0 0h4v4H0z m1 1v1h1V1"/><rect width="9" height="9" display="none"/>'), 15, 20),
        (svg('<g fill="none"><polyline points="0,0 3,0 3,4"/><line x1="3" y1="4" x2="0" y2="0"/></g>'), 6, 12),
        (svg('<symbol id="a"><path d="M0 0H3V4z"/></symbol><use href="#a" x="1" transform="scale(2)"/>'), 24, 24),
        ("WKT,x,y\nPOINT (0 0),0,0\nPOINT (3 0),3,0\nPOINT (3 4),3,4\n", 6, 12),
        (" \r\n".join(TRIANGLE_DXF.split()), 6, 12),
        ("Polygon (2 of 3)\n# POLYGON ((0 0, 1 0, 0 1, 0 0))\nx,y\n0,0\n3,0\n3,4\n", 6, 12),
    ],
)
def test_straight_sides(read, text, area, perimeter, encoding):
    outline = read(text, encoding=encoding)
    assert_measures(outline, area, perimeter)
    assert outline.warnings == []


def square_wkt(more=""):
    return "((" + ", ".join(f"{x} {y}{more}" for x, y in RIM) + "))"


def square_json(ring=RIM, **members):
    return json.dumps(feature({"type": "Polygon", "coordinates": [ring]}) | members)


@pytest.mark.parametrize(
    "text",
    [
        f"POLYGON M {square_wkt(' 1')}",
        f"POLYGON ZM {square_wkt(' 1 2')}",
        f"PolygonZ {square_wkt(' 1')}",
        f"MultiPolygonZM ({square_wkt(' 1 2')})",
        f"SRID=25832;POLYGONM{square_wkt(' 1')}",
        f"GEOMETRYCOLLECTION (POINT EMPTY, POLYGON {square_wkt()})",
        f"MULTIPOLYGON (EMPTY, {square_wkt()})",
        "POLYGON ((0 0, 4 0, 4 4, 0 0))\nTRIANGLE ((0 0, 4 4, 0 4, 0 0))",
        f'WKT,name\n"POLYGON {square_wkt()}",Rocky Point (north)\n',
        f"name;WKT\nFault surface (upper);POLYGON {square_wkt()}\n",
        f'name,WKT\nPoint (2),"POLYGON {square_wkt()}"\n',
        square_json([(*point, 1) for point in RIM]),
        square_json([(*point, 1, 2) for point in RIM]),
        square_json([(0, 0, 1), *RIM[1:]]),
        square_json(crs={"type": "name", "properties": {"name": "EPSG:25832"}}),
    ],
)
def test_a_square_as_gis_programs_save_it(read, text):
    outline = read(text)
    assert_measures(outline, 16, 16)
    assert outline.warnings == []


@pytest.mark.parametrize(
    ("body", "area", "perimeter"),
    [
        ('<circle cx="4" cy="4" r="2"/>', 4 * pi, 4 * pi),
        ('<ellipse rx="2" ry="1" transform="rotate(30) scale(1 2)"/>', 4 * pi, 4 * pi),
        ('<g transform="scale(2 1)"><ellipse rx="1" ry="2" fill="none"/></g>', 4 * pi, 4 * pi),
        ('<rect width="4" height="4" rx="1"/>', 12 + pi, 8 + 2 * pi),
        ('<path d="M0 0A1 1 0 0 0 2 0Z"/>', pi / 2, 2 + pi),
        ('<path d="M-1 0Q0 2 1 0Z"/>', *ARCH),
        ('<path d="M-3 0C-1 4 1 4 3 0Z" transform="scale(0.3333333333333333)"/>', *ARCH),
    ],
)
def test_svg_curves(read, body, area, perimeter):
    outline = read(svg(body))
    assert_measures(outline, area, perimeter, CURVED)
    assert len(corners_of(outline)) < 400


@pytest.mark.parametrize(
    ("page", "mirror"), [('width="9cm" viewBox="-1 2 8 6"', 10), ('width="20" height="1in"', 96), ("", 8)]
)
def test_svg_keeps_its_units_and_looks_as_drawn(read, page, mirror):
    outline = read(svg('<path d="M0.1 3H0.7000000000000001V5z"/>', page))
    assert corners_of(outline) == {
        (0.1, mirror - 3),
        (0.7000000000000001, mirror - 3),
        (0.7000000000000001, mirror - 5),
    }


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (f"POLYGON ({RIM_WKT})\nPOINT (1 1)", "points enclose nothing and are left out (1, the first in line 2)"),
        (svg('<rect width="4" height="4" clip-path="url(#a)"/>'), "the rect that is shape 1 is read whole"),
        (svg('<rect width="4" height="4"/><text>A</text>'), "the text 'A' is left out"),
    ],
)
def test_what_is_left_out_is_named(read, text, warning):
    outline = read(text)
    assert_measures(outline, 16, 16)
    assert [f"shape.txt: {warning}" in found for found in outline.warnings] == [True]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.wkt", f"\nPOLYGON ({RIM_WKT}", "line 2: a bracket .* never closed"),
        ("a.wkt", "POLYGON ((0 0, 1 0, 1 1, 0 1))", "line 1: not valid WKT .*first point again"),
        ("a.wkt", "POLYGON ((0 0, 2 2, 2 0, 0 2, 0 0))", r"ring 1 of line 1 crosses .* at \(1, 1\)"),
        ("a.wkt", f"POLYGON ({RIM_WKT})\nPOLYGN ({HOLE_WKT})", "line 2: these points belong to no geometry"),
        ("a.wkt", f"POLYGON ({RIM_WKT}), {HOLE_WKT})", "line 1: these points belong to no geometry"),
        ("a.wkt", "CURVEPOLYGON (CIRCULARSTRING (0 0, 2 0, 0 0))", "curved WKT"),
        ("a.wkt", "LINESTRING (0 0, 1 0, 1 1)", r"line string of line 1 ends at \(0, 0\)"),
        ("a.wkt", "POINT (1 2)", "no outline in WKT"),
        ("a.json", collection({"type": "Point", "coordinates": [1, 2]}), "no polygon"),
        ("a.json", json.dumps(PLATE)[:-9], "damaged or truncated .*line 1 column"),
        ("a.json", '{"points": [[0, 0]]}', 'needs a "type"'),
        ("a.json", collection(PLATE, {"type": "Polygon", "coordinates": [[0, 1]]}), "feature 2 is not a valid"),
        ("a.svg", svg("<g>"), "damaged .*line 2"),
        ("a.svg", svg('<path d="M0 0 H4 V4 L1"/>'), "damaged"),
        ("a.svg", svg("<text>A</text>"), "convert text"),
        ("a.svg", svg('<path id="rim" d="M0 0H4V4" fill="none"/>'), r"the path 'rim' ends at \(0, 0\)"),
        ("a.dxf", "  0\nSECTION\n  2\nENTITIES\n  0\nLINE\n", "truncated, damaged"),
        ("a.dxf", "", "no outline in DXF"),
        ("a.dwg", "AC1032\0\0\0\0\0", "export it as a 2D drawing in DXF"),
        ("a.shp", "\0\0'\n\0\0\0\0", "export it as GeoJSON"),
    ],
)
def test_bad_files(read, name, text, message):
    with pytest.raises(InputError, match=f"{name}.*{message}") as caught:
        read(text, name)
    assert "\n" not in str(caught.value)


@pytest.fixture
def drawn(tmp_path):
    def drawn(draw, layer=None, version="R2010", form="asc"):
        document = ezdxf.new(version)
        draw(document.modelspace())
        document.saveas(tmp_path / "part.dxf", fmt=form)
        return Outline.read(tmp_path / "part.dxf", layer)

    return drawn


def lines(space, points):
    for start, end in zip(points, points[1:], strict=False):
        space.add_line(start, end)


def slot(space):
    """Out of order, with a line drawn twice, a dot, a note, and an angle that is rounded."""
    space.add_arc((0, 0), 1, 90, 270.00001)
    lines(space, [(0, -1), (3, -1), (0, -1)])
    lines(space, [(0, 1), (3, 1), (3, 1)])
    space.add_arc((3, 0), 1, 270, 90)
    space.add_text("slot")


def blocks(space):
    space.doc.blocks.new("hole").add_circle((0, 0), 1)
    space.add_lwpolyline(RIM)
    space.add_blockref("hole", (1, 1), {"xscale": 0.5, "yscale": -0.5}).grid((2, 2), (2, 2))


def mirrored(space):
    """Seen from below, x runs the other way."""
    space.add_lwpolyline([(-1, 0, 1), (-3, 0, 0)], "xyb", dxfattribs={"extrusion": (0, 0, -1)})
    space.add_arc((-2, 0), 1, 180, 0, dxfattribs={"extrusion": (0, 0, -1)})


def tangent_hole(space):
    space.add_circle((0, 0), 5)
    space.add_arc((4 * np.cos(0.01), 4 * np.sin(0.01)), 1, np.degrees(0.01), np.degrees(0.01) + 360)


DRAWINGS = {
    "lines and arcs": (slot, 6 + pi, 6 + 2 * pi),
    "bulges": (
        lambda s: s.add_lwpolyline([(0, 1, 1), (0, -1, 0), (3, -1, -1), (3, 1, 0)], "xyb", close=True),
        6,
        6 + 2 * pi,
    ),
    "old polyline": (lambda s: s.add_polyline2d([(0, 0, 1), (2, 0, 1)], "xyb", close=True), pi, 2 * pi),
    "ellipse": (lambda s: (s.add_ellipse((0, 0), (0, 2), 1, 0, pi), s.add_line((0, 2), (0, -2))), 2 * pi, 4 + 2 * pi),
    "spline": (lambda s: (s.add_open_spline([(-1, 0), (0, 2), (1, 0)], 2), s.add_line((-1, 0), (1, 0))), *ARCH),
    "rational spline": (
        lambda s: (
            s.add_rational_spline([(1, 0), (1, 1), (0, 1)], [1, sqrt(0.5), 1], 2),
            lines(s, [(1, 0), (0, 0), (0, 1)]),
        ),
        pi / 4,
        2 + pi / 2,
    ),
    "blocks": (blocks, 16 - pi, 16 + 4 * pi),
    "mirrored": (mirrored, pi, 2 * pi),
    "divided": (lambda s: (lines(s, RIM), lines(s, HOLE), lines(s, [(4, 0), (7, 0), (4, 4)])), 21, 24),
}


@pytest.mark.parametrize("kind", DRAWINGS)
def test_dxf(drawn, kind):
    draw, area, perimeter = DRAWINGS[kind]
    outline = drawn(draw)
    assert_measures(outline, area, perimeter, CURVED)
    assert outline.warnings == []


def test_a_round_hole_that_touches_a_round_rim_is_a_hole(drawn):
    assert area_and_perimeter(drawn(tangent_hole))[0] == pytest.approx(24 * pi, rel=CURVED)


@pytest.mark.parametrize(("version", "form"), [("R12", "asc"), ("R2010", "bin")])
def test_a_circle_has_256_sides_wherever_it_lies(drawn, version, form):
    sides = drawn(lambda space: space.add_circle((1e6, -3), 0.5), version=version, form=form)._sides
    np.testing.assert_allclose(sides.length, [np.sin(pi / 256)] * 256, atol=1e-9)


def test_joining_keeps_thin_features_and_given_ends(drawn):
    thin = 1 + 1e-9

    def draw(space):
        space.add_arc((0, 0), 1, 0, 90)
        lines(space, [(0, 1), (0.1, 1 / 3), (1, 0)])
        lines(space, [(thin, 0), (thin + 1e-9, 0), (thin + 1e-9, 2), (thin, 2), (thin, 0)])

    corners = corners_of(drawn(draw))
    assert {(0, 1), (0.1, 1 / 3), (1, 0), (thin, 0), (thin + 1e-9, 0), (thin + 1e-9, 2), (thin, 2)} <= corners


def framed(space):
    space.add_lwpolyline(RIM, dxfattribs={"layer": "Frame"})
    space.doc.blocks.new("square").add_lwpolyline(HOLE)
    space.add_blockref("square", (0, 0), {"layer": "Pièce"})
    space.doc.layers.add("Axes").off()
    space.add_line((-1, 0), (9, 0), {"layer": "Axes"})


def test_a_layer_name_in_the_declared_code_page(drawn):
    def draw(space):
        space.doc.encoding = "cp1251"
        space.add_lwpolyline(RIM, dxfattribs={"layer": "Контур"})

    assert_measures(drawn(draw, "контур", version="R2000"), 16, 16)


def test_layers(drawn, read):
    assert_measures(drawn(framed, "PIÈCE"), 1, 4)
    together = drawn(framed)
    assert_measures(together, 15, 20)
    assert ["choose one of the layers Frame, Pièce with `layer`" in text for text in together.warnings] == [True]
    with pytest.raises(InputError, match="on layer 'Fram'; did you mean 'Frame'"):
        drawn(framed, "Fram")
    with pytest.raises(InputError, match="not a DXF file"):
        read(json.dumps(PLATE), layer="Frame")


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda space: lines(space, [*RIM[:4], (0, 0.001)]), r"LINE on layer '0' ends at \(0, 0\), where nothing"),
        (lambda space: lines(space, [(0, 0), (2, 2), (2, 0), (0, 2), (0, 0)]), r"crosses .* at \(1, 1\)"),
        (lambda space: space.add_circle((0, 0), 1, {"extrusion": (0, 1, 1)}), "CIRCLE .* not parallel"),
        (lambda space: space.add_3dface(RIM[:4]), "no lines or curves .*3DFACE on layer '0' is left out"),
    ],
)
def test_bad_drawings(drawn, draw, message):
    with pytest.raises(InputError, match=f"part.dxf: .*{message}"):
        drawn(draw)


def test_a_missing_library_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "cssselect2", None)
    with pytest.raises(InputError, match=r"reading SVG needs cssselect2: pip install 'iwg_par\[outlines\]'"):
        read(svg("<g/>"))


PROBLEM = """
mesh = { n = 9, box = [[-1, -1], [6, 6]] }
shapes.wide.image = "wide.npy"
[[material]]
name = "part"
beta = 2
outline = "part.dxf"
[[material]]
beta = 1
"""


def test_the_layer_key_and_warnings_in_the_report(drawn, tmp_path):
    drawn(framed)
    np.save(tmp_path / "wide.npy", np.eye(2, 4))
    (tmp_path / "problem.toml").write_text(PROBLEM)
    case = load(tmp_path / "problem.toml")
    layers, stretch = case.solve().report["warnings"][:2]
    assert "part.dxf: all visible layers" in layers and "wide.npy: the image is stretched by a factor of 2" in stretch

    one_layer = case.with_values({"material.part.layer": "Frame", "material.part.outline": "part.dxf", "mesh.n": 7})
    report = one_layer.solve().report
    assert (report["materials"]["part"]["area"], report["warnings"]) == (pytest.approx(16), [stretch])
    replaced = one_layer.with_values({"material.part.level_set": "x - 1"})
    assert replaced.solve().report["materials"]["part"]["area"] == pytest.approx(14)
    with pytest.raises(InputError, match="`layer` goes with an `outline` that names a DXF file"):
        replaced.with_values({"material.part.layer": "Frame"})
