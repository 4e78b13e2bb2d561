"""An SVG file means what a browser shows. Areas and centres are in closed form; y runs up a page of 100 x 100."""

from math import cos, pi, radians, sin

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.patches import Annulus, Circle
from shapes.outline_checks import area_and_centre, assert_shows

from iwg_par import InputError, Outline, load

PAGE = '<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" viewBox="0 0 100 100">'
DISC = 100 * pi
MM = 96 / 25.4
LINE = 'fill="none" stroke="black" stroke-width="0.1"'


def rect(x=10, y=10, width=20, height=20, more=""):
    return f'<rect x="{x}" y="{y}" width="{width}" height="{height}" {more}/>'


def page(more):
    return rect(0, 0, 100, 100, more)


def disc(more=""):
    return f'<circle cx="40" cy="40" r="10" {more}/>'


SQUARE = rect()
HIDDEN = rect(50, 50, more='class="h" id="it"')
PLATE = rect(10, 10, 60, 60)
SAME_WAY = "M10 10h60v60h-60z M30 30h20v20h-20z"


@pytest.fixture
def read(tmp_path):
    def read(body):
        (tmp_path / "a.svg").write_text(f"{PAGE}{body}</svg>")
        return Outline.read(tmp_path / "a.svg")

    return read


JUST_THE_SQUARE = {
    "plain": SQUARE,
    "unpainted page": page('fill="none" stroke="none"') + SQUARE,
    "unpainted frame": '<path d="M0 0h100v100H0z" fill="none"/>' + SQUARE,
    "transparent page": page('opacity="0"') + SQUARE,
    "transparent fill": page('style="fill:rgba(0,0,0,0)"') + page('fill-opacity="0"') + SQUARE,
    "white page": page('fill="#fff"') + SQUARE,
    "white page in percent": rect(0, 0, "100%", "100%", 'style="fill: rgb(100%, 100%, 100%)"') + SQUARE,
    "white page by class": f"<style>g > .st0 {{ fill: #FFFFFF }}</style><g>{page('class=' + repr('st0'))}</g>{SQUARE}",
    "white page around lines": page('fill="white"') + rect(more=LINE),
    "white on nothing": rect(more='fill="white"'),
    "symbol": f'<symbol id="s" viewBox="0 0 1 1">{rect(0, 0, 1, 1)}</symbol>'
    '<use href="#s" x="10" y="10" width="20" height="20"/>',
    "symbol that keeps its proportions": f'<symbol id="s" viewBox="0 0 1 1">{rect(0, 0, 1, 1)}</symbol>'
    '<use href="#s" y="10" width="40" height="20"/>',
    "nested svg that clips": f'<svg x="10" y="10" width="20" height="20">{rect(-5, -5, 50, 50)}</svg>',
    "style before": "<style>.h{display:none}</style>" + SQUARE + HIDDEN,
    "style after": SQUARE + HIDDEN + "<style>.h{display:none}</style>",
    "style in CDATA": f"<defs><style><![CDATA[#it{{fill:none}} .h{{fill:red}}]]></style></defs>{SQUARE}{HIDDEN}",
    "hidden group": f'<g visibility="hidden">{HIDDEN}{rect(more="visibility=" + repr("visible"))}</g>',
    "hidden layer": f'<g style="display:none">{HIDDEN}</g>{SQUARE}',
    "switch": f"<switch>{SQUARE}{HIDDEN}</switch>",
    "Illustrator's switch": f'<switch><foreignObject requiredExtensions="a"/><g>{SQUARE}</g></switch>',
    "frame of a text": f'<defs>{HIDDEN}</defs>{SQUARE}<text style="shape-inside:url(#it)"></text>',
    "unused definitions": f"<pattern>{HIDDEN}</pattern><marker>{HIDDEN}</marker><mask>{HIDDEN}</mask>{SQUARE}",
    "clip": '<clipPath id="c">' + SQUARE + "</clipPath>" + page('clip-path="url(#c)"'),
    "turned about its centre": rect(more='transform="rotate(30 20 20)"'),
    "turned about its own box": rect(
        more='style="transform-box:fill-box;transform-origin:center;transform:rotate(1rad)"'
    ),
    "exponents": '<path d="M1e1 1E1h2e+1v.2e2h-20z"/>',
    "open path with a gradient": '<linearGradient id="g"><stop stop-color="red"/></linearGradient>'
    '<path fill="url(#g)" d="M10 10h20v20h-20"/>',
    "fill and stroke apart": SQUARE + rect(more=LINE),
    "separate lines": f'<g {LINE}><path d="M10 10H30V30"/><line x1="10" y1="10" x2="10" y2="30"/>'
    '<polyline points="30 30 10 30"/></g>',
    "wide line": '<path d="M10 20H30" stroke="black" stroke-width="20"/>',
    "wide rim": rect(13, 13, 14, 14, 'stroke="black" stroke-width="6"'),
    "erased by white": rect(width=40) + rect(30, 0, 40, 40, 'fill="white"'),
}


@pytest.mark.parametrize("name", JUST_THE_SQUARE)
def test_ways_to_show_one_square(read, name):
    assert_shows(read(JUST_THE_SQUARE[name]), 400, (20, 80))


TURN = radians(10)
SHAPES = {
    "Illustrator's symbol": (
        '<symbol id="s" viewBox="-10 -10 20 20"><circle r="10"/></symbol>'
        '<use xlink:href="#s" width="20" height="20" x="-10" y="-10" transform="matrix(1 0 0 -1 50 50)"/>',
        DISC,
        (50, 50),
    ),
    "nested svg": (f'<svg x="50" y="50">{rect(0, 0)}</svg>', 400, (60, 40)),
    "nested viewBox": (f'<svg x="30" y="30" width="40" height="40" viewBox="0 0 80 80">{SQUARE}</svg>', 100, (40, 60)),
    "transform-origin": (rect(more='transform="scale(2)" transform-origin="20 20"'), 1600, (20, 80)),
    "transform in CSS": (
        '<g transform="translate(10 10)">' + rect(more='style="transform: rotate(10deg)"') + "</g>",
        400,
        (10 + 20 * (cos(TURN) - sin(TURN)), 90 - 20 * (cos(TURN) + sin(TURN))),
    ),
    "rx too large": (rect(10, 10, 40, 20, 'rx="30" ry="30"'), 2 * DISC, (30, 80)),
    "rx alone": (rect(10, 10, 40, 20, 'rx="15"'), 800 - (4 - pi) * 150, (30, 80)),
    "percent": ('<circle cx="50%" cy="50%" r="10%"/>', DISC, (50, 50)),
    "mm": (rect("1mm", "1mm", "10mm", "10mm"), 100 * MM**2, (6 * MM, 100 - 6 * MM)),
    "skew": (rect(more='transform="skewX(45)"'), 400, (40, 80)),
    "list of transforms": (rect(more='transform="translate(10),scale(1.5 1)"'), 600, (40, 80)),
    "packed numbers": ('<polygon points="10,10 30,10 30,30 10,30" transform="translate(5-5)"/>', 400, (25, 85)),
    "packed flags": ('<path d="M40 50a10 10 0 1020 0 10 10 0 10-20 0z"/>', DISC, (50, 50)),
    "radius too small": ('<path d="M40 50A1 1 0 0 1 60 50z"/>', DISC / 2, (50, 50 + 40 / (3 * pi))),
    "stretched curve": ('<path d="M-1 0Q0 200 1 0z" transform="matrix(30 0 0 .3 50 10)"/>', 1200, (50, 78)),
    # Above a base of 80 x 40. After another degree, S and T mirror no point.
    "T after Q": ('<path d="M10 50Q30 10 50 50T90 50V90H10z"/>', 3200, None),
    "T after C": ('<path d="M10 50C20 10 40 10 50 50T90 50V90H10z"/>', 3200 + 840, None),
    "S after Q": ('<path d="M10 50Q30 10 50 50S70 90 90 50V90H10z"/>', 3200 + 1600 / 3 - 480, None),
    "disc on a plate": (PLATE + disc(), 3600, (40, 60)),
    "white disc on a plate": (PLATE + disc('fill="white"'), 3600 - DISC, (40, 60)),
    "white disc under a plate": (disc('fill="white"') + PLATE, 3600, (40, 60)),
    "island in a hole": (PLATE + rect(20, 20, 40, 40, 'fill="white"') + disc(), 2000 + DISC, (40, 60)),
    "outlines, one in the other": (rect(10, 10, 60, 60, LINE) + disc(LINE), 3600 - DISC, (40, 60)),
    "nonzero": (f'<path d="{SAME_WAY}"/>', 3600, (40, 60)),
    "nonzero, turning back": ('<path d="M10 10h60v60h-60z M30 30v20h20v-20z"/>', 3200, (40, 60)),
    "evenodd": (f'<g fill-rule="evenodd"><path d="{SAME_WAY}"/></g>', 3200, (40, 60)),
    "evenodd, overlapping": ('<path d="M0 0h20v20H0z M10 10h20v20H10z" fill-rule="evenodd"/>', 600, (15, 85)),
    "a path that crosses itself": ('<path d="M10 10L30 30V10L10 30z"/>', 200, (20, 80)),
    "a path that goes on after z": ('<path d="M20 20h10v10z h-10v-10z"/>', 100, (20, 80)),
}


@pytest.mark.parametrize("name", SHAPES)
def test_shapes(read, name):
    body, area, centre = SHAPES[name]
    assert_shows(read(body), area, centre)


@pytest.mark.parametrize(
    "body, area, warning",
    [
        (
            f"{SQUARE}<flowRoot><flowRegion>{HIDDEN}</flowRegion><flowPara>note</flowPara></flowRoot>",
            400,
            "'note' is left",
        ),
        (SQUARE + disc('transform="rotate(10, 60)"'), 400 + DISC, "has a transform that is not valid"),
        (SQUARE + rect(150), 800, "lies off the page"),
        (page('fill="#def"') + SQUARE, 400, "is taken for its background"),
        (page(LINE) + SQUARE, 400, "is a thin line beside filled shapes"),
        (page(LINE) + rect(more=LINE), 9600, "runs round the page"),
        (SQUARE + rect(30, more='fill="grey"'), 800, "but is taken for the same material"),
        (PLATE + disc('fill="red"'), 3600 - DISC, "is taken for a hole"),
        (rect(10, 10, 60, 60, LINE) + disc(f'{LINE} stroke-dasharray="2 1"'), 3600, "has a dashed stroke"),
        (disc('fill="none" stroke="black" stroke-width="10"'), 2 * DISC, "the stroke is the material"),
        (rect(more='stroke="black"'), 400, "is read along the middle of its stroke"),
        (rect(more='mask="url(#m)"'), 400, "is read without its `mask`"),
        (rect(more='opacity="0.1"'), 400, "is partly transparent"),
        ('<pattern id="p"/>' + rect(more='fill="url(#p)"'), 400, "is patterned"),
        (SQUARE + '<image href="a.png" width="9" height="9"/>', 400, "trace it into paths"),
        (SQUARE + '<use href="other.svg#a"/>', 400, "is not in this file"),
        ("<style>@import url(a.css);</style>" + SQUARE, 400, "is not applied"),
    ],
)
def test_what_is_doubtful_is_named(read, body, area, warning):
    assert_shows(read(body), area, warning=warning)


@pytest.mark.parametrize(
    "body, message",
    [
        ('<g id="a"><use href="#a"/></g>', "the g 'a' refers to itself"),
        (rect(width="2 furlongs"), "the rect that is shape 1 is damaged"),
        (rect(width="1e999"), "not finite"),
    ],
)
def test_refusals(read, body, message):
    with pytest.raises(InputError, match=f"a.svg: .*{message}"):
        read(body)


def test_a_figure_of_matplotlib(tmp_path):
    """It has a white page, a style sheet and a clip, here through the middle of a disc."""
    figure = Figure(figsize=(1, 1))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 72), ylim=(0, 72))
    axes.set_axis_off()
    axes.add_patch(Annulus((40, 30), 20, 5, linewidth=0))
    axes.add_patch(Circle((0, 30), 10, linewidth=0))
    figure.savefig(tmp_path / "a.svg")
    area, centre = area_and_centre(outline := Outline.read(tmp_path / "a.svg"))
    assert (area, centre.imag, outline.warnings) == (pytest.approx(225 * pi, rel=1e-3), pytest.approx(30), [])


def test_a_page_rectangle_does_not_swap_the_phases(read, tmp_path):
    read(page('fill="none" stroke="none"') + '<circle cx="50" cy="50" r="20"/>')
    (tmp_path / "p.toml").write_text(
        "mesh = { n = 10, box = [[0, 0], [100, 100]] }\nmethod.order = 2\n"
        'material = [{ name = "part", outline = "a.svg", beta = 10 }, { beta = 1 }]'
    )
    share = 0.04 * np.pi
    found = load(tmp_path / "p.toml").effective(axes=["x"]).report["effective"]
    assert found["along"]["x"] == pytest.approx(1 + 2 * share / (11 / 9 - share), rel=1e-3)  # Maxwell's formula
