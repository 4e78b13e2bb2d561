"""A DXF file means what a CAD program shows. Areas and centres are in closed form."""

import itertools
from math import pi

import ezdxf
import numpy as np
import pytest
from ezdxf.math import rational_bspline_from_arc
from ezdxf.xclip import XClip
from shapes.outline_checks import assert_shows, corners_of

from iwg_par import InputError, Outline, load

MIDDLE = (50, 50)


def box(x0, y0, x1, y1):
    return [(x0, y0), (x1, y0), (x1, y1), (x0, y1)]


PLATE = box(10, 10, 90, 90)


def loop(space, corners=PLATE, **attributes):
    return space.add_lwpolyline(corners, close=True, dxfattribs=attributes)


def lines(space, corners):
    for start, end in itertools.pairwise(corners):
        space.add_line(start, end)


def sides(space, corners=PLATE):
    lines(space, [*corners, corners[0]])


def hatch(space, *rings, style=0):
    entity = space.add_hatch(dxfattribs={"hatch_style": style})
    for ring in rings:
        entity.paths.add_polyline_path(ring)
    return entity


def block(space, name="B", **options):
    return space.doc.blocks.new(name, **options)


@pytest.fixture
def drawn(tmp_path):
    def drawn(draw, layer=None):
        document = ezdxf.new(setup=["linetypes"])
        draw(document.modelspace())
        document.saveas(tmp_path / "part.dxf")
        return Outline.read(tmp_path / "part.dxf", layer)

    return drawn


CASES = {}


def shows(area, centre=MIDDLE, warning=None):
    def register(draw):
        CASES[draw.__name__] = draw, area, centre, warning
        return draw

    return register


@shows(4000, (50, 52.5))
def hatch_with_no_outline(space):
    loop(space, box(0, 10, 100, 20))
    hatch(space, box(0, 50, 100, 80))


@shows(6400 - 400 * pi)
def hatch_within_its_outline(space):
    loop(space)
    space.add_circle(MIDDLE, 20)
    hatch(space, PLATE).paths.add_edge_path().add_arc(MIDDLE, 20)


@shows(6400 - 1600 + 100)
def hatch_with_islands(space):
    hatch(space, PLATE, box(30, 30, 70, 70), box(45, 45, 55, 55))


@shows(6400 - 1600)
def hatch_of_the_outermost_area(space):
    hatch(space, PLATE, box(30, 30, 70, 70), box(45, 45, 55, 55), style=1)


@shows(200 * pi, (50, 50 - 80 / (3 * pi)))
def hatch_with_a_clockwise_arc(space):
    edges = hatch(space).paths.add_edge_path()
    edges.add_line((30, 50), (70, 50))
    edges.add_arc(MIDDLE, 20, 180, 360, ccw=False)


@shows(200 * pi)
def patterned_ellipse(space):
    entity = hatch(space)
    entity.set_pattern_fill("ANSI31")
    entity.paths.add_edge_path().add_ellipse(MIDDLE, (0, 20), 0.5)


@shows(6400)
def solid(space):
    space.add_solid([PLATE[k] for k in (0, 1, 3, 2)])


@shows(6400 - 400, warning="fills a hole of the outlines")
def hatch_in_a_frame(space):
    loop(space)
    loop(space, box(40, 40, 60, 60))
    hatch(space, box(40, 40, 60, 60))


@shows(6400, warning="fills part of an outline")
def hatch_with_no_outline_in_a_frame(space):
    loop(space)
    hatch(space, box(40, 40, 60, 60))


@shows(900 * pi, warning="in the line type CENTER is left out")
def pitch_circle(space):
    space.add_circle(MIDDLE, 30)
    space.add_circle(MIDDLE, 22, {"linetype": "CENTER"})


@shows(6400, warning="in the line type DASHED is left out")
def hidden_edges_by_layer(space):
    space.doc.layers.add("Behind", linetype="DASHED")
    loop(space)
    loop(space, box(40, 40, 60, 60), layer="Behind")


@shows(6400, warning="in the line type DOT is left out")
def hidden_edges_by_block(space):
    loop(space)
    block(space).add_circle((0, 0), 9, {"linetype": "BYBLOCK"})
    space.add_blockref("B", MIDDLE, {"linetype": "DOT"})


@shows(6400)
def nothing_but_dashes(space):
    loop(space, linetype="DASHED")


@shows(800 * pi)
def donut(space):
    space.add_lwpolyline([(30, 50, 1), (70, 50, 1)], "xyb", close=True, dxfattribs={"const_width": 20})


@shows(90**2 - 70**2)
def wall(space):
    loop(space, const_width=10)


@shows(300, (20, 50))
def tapered_polyline(space):
    space.add_polyline2d([(10, 50, 20, 0), (40, 50, 0, 0)], "xyse")


@shows(6400, warning="has a small width, which is ignored")
def heavy_outline(space):
    loop(space, const_width=0.5)


@shows(3200, (30, 50))
def clip(space):
    loop(block(space))
    XClip(space.add_blockref("B", (0, 0))).set_block_clipping_path([(0, 0), (50, 100)])


@shows(6400, warning="the block 'holes' is not in this file")
def external_reference(space):
    loop(space)
    space.doc.add_xref_def("holes.dxf", "holes")
    space.add_blockref("holes", MIDDLE)


@shows(6400, warning="the WIPEOUT on layer '0' is left out")
def wipeout(space):
    loop(space)
    space.add_wipeout([(40, 40), (60, 60)])


@shows(6400)
def block_on_a_frozen_layer(space):
    space.doc.layers.add("Old").freeze()
    loop(space, layer="Part")
    block(space).add_circle((0, 0), 20, {"layer": "Part"})
    space.add_blockref("B", MIDDLE, {"layer": "Old"})


@shows(6400)
def inner_block_on_a_layer_that_is_off(space):
    space.doc.layers.add("Off").off()
    loop(space)
    block(space, "A").add_circle((0, 0), 5)
    block(space).add_blockref("A", (0, 0), {"rotation": 30, "layer": "Off"})
    space.add_blockref("B", MIDDLE, {"xscale": 2})


@shows(3 * (400 + 50 * pi), None)
def mirrored_block_with_a_bulge(space):
    corners = [(5, 5, 0), (25, 5, 1), (25, 25, 0), (5, 25, 0)]
    block(space, base_point=(5, 5)).add_lwpolyline(corners, "xyb", close=True)
    space.add_blockref("B", (80, 20), {"xscale": -2, "yscale": 1.5, "rotation": -10})


@shows(400 * pi)
def sheared_circle(space):
    block(space, "A").add_circle((0, 0), 10)
    block(space).add_blockref("A", (0, 0), {"rotation": 30, "xscale": 2})
    space.add_blockref("B", MIDDLE, {"xscale": 2})


@shows(144 * pi, (45, 45))
def array_in_a_scaled_block(space):
    block(space, "A").add_circle((0, 0), 2)
    block(space).add_blockref("A", (0, 0)).grid(size=(2, 2), spacing=(10, 10))
    space.add_blockref("B", (30, 30), {"xscale": 3, "yscale": 3})


@shows(200 * pi)
def ellipse_in_a_mirrored_block(space):
    block(space).add_ellipse((0, 0), (10, 0), 0.5)
    space.add_blockref("B", MIDDLE, {"yscale": -4})


@shows(200 * pi, (50, 50 + 80 / (3 * pi)))
def arc_seen_from_below(space):
    space.add_arc((-50, 50), 20, 0, 180, dxfattribs={"extrusion": (0, 0, -1)})
    space.add_line((30, 50), (70, 50))


@shows(6400)
def t_junctions(space):
    sides(space)
    space.add_line((50, 10), (50, 90))
    space.add_line((10, 30), (50, 30))


@shows(6400 + 200, (50 + 9000 / 6600, 50))
def lines_that_end_on_a_polyline(space):
    loop(space)
    lines(space, [(90, 40), (100, 40), (100, 60), (90, 60)])


@shows(400 * pi)
def chord_that_ends_on_a_circle(space):
    space.add_circle(MIDDLE, 20)
    space.add_line((62, 66), (34, 38))


@shows(6400)
def drawn_twice_in_other_parts(space):
    loop(space)
    sides(space)
    lines(space, [(10, 10), (40, 10), (70, 10)])


@shows(6400 - 400 * pi)
def hole_drawn_twice(space):
    loop(space)
    space.add_circle(MIDDLE, 20)
    space.add_arc(MIDDLE, 20, 10, 190)
    space.add_arc(MIDDLE, 20, 190, 10)


@shows(6400, warning="from (0, 0) to (5, 0) encloses nothing")
def polyline_of_two_points(space):
    loop(space)
    loop(space, [(0, 0), (5, 0)])


@shows(6400)
def paper_space(space):
    loop(space.doc.paperspace())


@shows(6400)
def title_block_on_paper(space):
    loop(space)
    loop(space.doc.paperspace(), box(0, 0, 297, 210))


DIAMOND = [(20, 50), (50, 20), (80, 50), (50, 80)]


@shows(2745)  # for the periodic cubic through them: 900 * 61 / 20
def closed_spline_of_fit_points(space):
    space.add_spline(DIAMOND).closed = True


@shows(2440)  # 3600 * 61 / 90
def periodic_spline(space):
    space.add_spline().set_closed([(*corner, 0) for corner in box(20, 20, 80, 80)])


@shows(400 * pi)
def rational_spline(space):
    space.add_spline().apply_construction_tool(rational_bspline_from_arc(MIDDLE, 20, 0, 360))


@pytest.mark.parametrize("name", CASES)
def test_what_is_shown(drawn, name):
    draw, *expected = CASES[name]
    assert_shows(drawn(draw), *expected)


ELL = np.array([0, 20, 20 + 5j, 5 + 5j, 5 + 10j, 10j])


@pytest.mark.parametrize("scale", [(1, 1), (2, 2), (-1, 1), (1, -1), (2, 1)])
@pytest.mark.parametrize("inner, outer", list(itertools.product((0, 30, 90), (0, 45))))
def test_a_turned_block_in_a_scaled_one(drawn, inner, scale, outer):
    def draw(space):
        loop(block(space, "A"), [(point.real, point.imag) for point in ELL])
        block(space).add_blockref("A", (3, 4), {"rotation": inner})
        space.add_blockref("B", MIDDLE, {"xscale": scale[0], "yscale": scale[1], "rotation": outer})

    placed = 3 + 4j + ELL * 1j ** (inner / 90)
    shown = 50 + 50j + (scale[0] * placed.real + 1j * scale[1] * placed.imag) * 1j ** (outer / 90)
    found = np.array(list(corners_of(drawn(draw)))) @ [1, 1j]
    assert len(found) == 6 and abs(found - shown[:, None]).min(axis=1).max() < 1e-12


@pytest.mark.parametrize(
    "entity, area",
    [
        ("LWPOLYLINE 8 0 90 4 70 1 10 10 20 10 10 90 20 10 10 90 20 90 10 10 20 90", 6400),
        ("LWPOLYLINE 70 1 10 30 20 50 42 1 10 70 20 50 42 1 8 Part", 400 * pi),
        ("LWPOLYLINE 100 AcDbEntity 100 AcDbPolyline 90 2 70 1 43 20 10 30 20 50 42 1 10 70 20 50 42 1", 800 * pi),
        (
            "LWPOLYLINE 90 3 10 10 20 10 10 90 20 10 10 90 20 90 0 LINE 10 90 11 10 20 90 21 90 "
            "0 POLYLINE 66 1 0 VERTEX 10 10 20 90 0 VERTEX 10 10 20 10 0 SEQEND",
            6400,
        ),
        (
            "HATCH 8 0 2 SOLID 70 1 71 0 91 1 92 2 72 1 73 1 93 2 10 30 20 50 42 1 10 70 20 50 42 1 97 0 75 0 76 1",
            400 * pi,
        ),
        ("CIRCLE 8 0 10 50 20 50 40 20", 400 * pi),
        ("ELLIPSE 8 0 10 50 20 50 11 20 21 0 40 0.5", 200 * pi),
        ("SPLINE 8 0 70 1 71 3 " + " ".join(f"11 {x} 21 {y}" for x, y in DIAMOND), 2745),
    ],
)
@pytest.mark.parametrize("header", ["", "9 $INSUNITS 70 4", "9 $ACADVER 1 AC1009", "9 $ACADVER 1 AC1027"])
def test_entities_with_no_subclass_markers(tmp_path, header, entity, area):
    words = f"0 SECTION 2 HEADER {header} 0 ENDSEC " * bool(header) + f"0 SECTION 2 ENTITIES 0 {entity} 0 ENDSEC 0 EOF"
    (tmp_path / "a.dxf").write_text("\n".join(words.split()))
    assert_shows(Outline.read(tmp_path / "a.dxf"), area, MIDDLE)


def test_an_outline_with_a_gap_is_not_dropped_beside_a_good_hole(drawn):
    with pytest.raises(InputError, match=r"ends at \(10, 10\), where nothing continues it"):
        drawn(lambda space: (lines(space, [*PLATE, (10, 11)]), space.add_circle(MIDDLE, 9)))


def test_a_block_that_holds_itself(drawn):
    with pytest.raises(InputError, match="the block 'B' holds itself"):
        drawn(lambda space: (block(space).add_blockref("B", (1, 1)), space.add_blockref("B", (0, 0))))


def divided_bar(space):
    sides(space, box(0, 30, 100, 70))
    space.add_line((50, 30), (50, 70))


@pytest.mark.parametrize(
    "draw, expected",
    [
        (hatch_with_no_outline, 4.6),  # layers in parallel
        (divided_bar, 4.6),
        (pitch_circle, 1 + 0.18 * pi / (11 / 9 - 0.09 * pi - 0.305827 * (0.09 * pi) ** 4 * 9 / 11)),  # Rayleigh
    ],
)
def test_the_conductivity_of_a_drawing(drawn, tmp_path, draw, expected):
    drawn(draw)
    (tmp_path / "p.toml").write_text(
        "mesh = { n = 12, box = [[0, 0], [100, 100]] }\nmethod.order = 2\n"
        'material = [{ outline = "part.dxf", beta = 10 }, { beta = 1 }]'
    )
    found = load(tmp_path / "p.toml").effective(axes=["x"]).report["effective"]
    assert found["along"]["x"] == pytest.approx(expected, rel=5e-4)
