"""Which parts of a painted page are material: the ink, or in a drawing of thin lines, what they enclose."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from iwg_par.shapes.outlines.files.areas import add_area, within
from iwg_par.shapes.outlines.files.curves import OVERHANG, diagonal
from iwg_par.shapes.outlines.files.drawing import Drawing
from iwg_par.shapes.outlines.files.strokes import add_strokes
from iwg_par.shapes.outlines.files.svg.paints import BLACK, Painted
from iwg_par.shapes.outlines.files.svg.styles import Colour

_WIDEST_LINE = 0.02  # of the page's diagonal: a wider stroke is an area
_WHOLE_PAGE = 0.95  # of its area; a frame is often set in by its line's width
# The shares of the material's area above which the ignored width of lines gets a warning.
_BESIDE_FILLS = 0.01
_BESIDE_OUTLINES = 0.125


class Coat(NamedTuple):
    """An area of one colour on the page."""

    area: shapely.Geometry
    colour: Colour
    name: str
    is_edge: bool = False  # the stroke around a fill


def add_material(drawing: Drawing, shapes: list[Painted], page: shapely.Geometry | None) -> None:
    if not any(_is_ink(one.fill) or _is_ink(one.stroke) for one in shapes):
        shapes = _made_visible(shapes, page)
    if not shapes:
        return
    extent = page.exterior.coords if page else [point for one in shapes for s in one.lines() for point in s.points]
    coats, thin = _coats(drawing, shapes, _WIDEST_LINE * diagonal(np.array(extent)))
    if any(_is_ink(coat.colour) for coat in coats):
        _add_ink(drawing, _without_background(drawing, coats, page), thin)
        return
    for coat in coats:
        if not _covers_page(coat.area, page) and not any(one.shape.name == coat.name for one in thin):
            drawing.remark(coat.name, "is white and has no outline, so it is left out")
    _add_outlines(drawing, thin, page)


def _is_ink(colour: Colour | None) -> bool:
    return colour is not None and not colour.is_white


def _covers_page(area: shapely.Geometry, page: shapely.Geometry | None) -> bool:
    return page is not None and min(area.area, area.intersection(page).area) >= _WHOLE_PAGE * page.area


def _made_visible(shapes: list[Painted], page: shapely.Geometry | None) -> list[Painted]:
    """A page with no ink: white shapes are meant for a dark ground, and failing those, bare paths are outlines."""
    shapes = [one for one in shapes if not _covers_page(one.shape.inside("fill-rule"), page)] or shapes
    if white := [one for one in shapes if one.fill or one.stroke]:
        return [replace(one, fill=one.fill and BLACK, stroke=one.stroke and BLACK) for one in white]
    return [replace(one, stroke=BLACK, width=0) for one in shapes]


def _coats(drawing: Drawing, shapes: list[Painted], widest_line: float) -> tuple[list[Coat], list[Painted]]:
    """The areas in the order of painting, and the shapes whose strokes are mere lines."""
    coats, thin = [], []
    has_solid = any(_is_ink(one.fill) or _is_ink(one.stroke) and not one.is_dashed for one in shapes)
    for one in shapes:
        name = one.shape.name
        area = one.shape.inside("fill-rule") if one.fill else shapely.Polygon()
        if one.fill and area.area:
            coats.append(Coat(area, one.fill, name))
        if not one.stroke:
            continue
        is_wide = one.width > (0 if one.stroke.is_white else widest_line)  # a white line is there to part things
        if one.is_dashed and (is_wide or has_solid and not _is_ink(one.fill)):
            drawing.remark(name, "has a dashed stroke, which is left out")
        elif is_wide:
            coats.append(Coat(one.band(), one.stroke, name, is_edge=bool(area.area)))
            if _is_ink(one.stroke) and not _is_ink(one.fill) and any((c[0] == c[-1]).all() for c in one.shape.chains):
                drawing.remark(name, "has a wide stroke, so the stroke is the material and not what it encloses")
        elif _is_ink(one.stroke):
            thin.append(one)
    return [coat for coat in coats if coat.area.area], thin


def _without_background(drawing: Drawing, coats: list[Coat], page: shapely.Geometry | None) -> list[Coat]:
    """A coloured page under ink of another colour counts as white, and so does whatever has its colour."""
    inks = [coat for coat in coats if _is_ink(coat.colour) and not coat.is_edge]
    if not inks or not _covers_page(inks[0].area, page) or all(coat.colour.is_like(inks[0].colour) for coat in inks):
        return coats
    ground = inks[0]
    drawing.remark(ground.name, "fills the page and is taken for its background; paint it white, or the holes in it")
    return [coat._replace(colour=Colour(1, 1, 1)) if coat.colour.is_like(ground.colour) else coat for coat in coats]


def _add_ink(drawing: Drawing, coats: list[Coat], thin: list[Painted]) -> None:
    areas = np.array([coat.area for coat in coats])
    tree = shapely.STRtree(areas)
    is_material = _is_material(drawing, coats, tree)
    _remark_on_colours(drawing, [coat for coat, kept in zip(coats, is_material, strict=True) if kept])
    shown = []
    for number in np.flatnonzero(is_material):
        near = tree.query(areas[number], predicate="intersects")
        erasers = areas[near[(near > number) & ~is_material[near]]]
        shown.append(areas[number].difference(shapely.union_all(erasers)) if len(erasers) else areas[number])
        add_area(drawing, shown[-1], coats[number].name)
    if len(shapely.STRtree(shown).query(np.array(shown, dtype=object), predicate="intersects")[0]) <= len(shown):
        drawing.groups = [0] * len(drawing.groups)  # apart from each other, they need no union

    edges = []
    for one in thin:
        is_rim = one.fill and (_is_ink(one.fill) or len(tree.query(_line(one), predicate="intersects")) > 1)
        if is_rim or _follows_edges(one, tree):
            edges.append(one)
        else:
            drawing.remark(
                one.shape.name,
                "is a thin line beside filled shapes, and is left out; fill it, or convert its stroke to a path",
            )
    _remark_on_widths(drawing, edges, _BESIDE_FILLS * shapely.area(shown).sum())


def _is_material(drawing: Drawing, coats: list[Coat], tree: shapely.STRtree) -> np.ndarray:
    """Ink is, unless it lies wholly on material of another colour: then it shows as a hole does."""
    is_material = np.array([_is_ink(coat.colour) for coat in coats])
    for number in np.flatnonzero(is_material):
        coat = coats[number]
        below = (k for k in sorted(tree.query(coat.area), reverse=True) if k < number and not coats[k].is_edge)
        ground = next((k for k in below if _lies_on(coat.area, coats[k].area)), None)
        if ground is None or coat.is_edge or not _is_ink(coats[ground].colour):
            continue
        if coat.colour.is_like(coats[ground].colour) or _lies_on(coats[ground].area, coat.area):
            is_material[number] = is_material[ground]
        elif is_material[ground]:
            is_material[number] = False
            drawing.remark(
                coat.name,
                "lies on a shape of another colour and is taken for a hole; paint it white, or in that colour",
            )
    return is_material


def _remark_on_colours(drawing: Drawing, material: list[Coat]) -> None:
    """They may stand for different phases."""
    fills = [coat for coat in material if not coat.is_edge]
    for coat in fills:
        if not coat.colour.is_like(fills[0].colour):
            drawing.remark(coat.name, f"differs in colour from {fills[0].name}, but is taken for the same material")


def _lies_on(area: shapely.Geometry, ground: shapely.Geometry) -> bool:
    shapely.prepare(ground)
    least = (1 - OVERHANG) * area.area
    return ground.covers(area) or ground.area >= least and area.intersection(ground).area >= least


def _line(one: Painted) -> shapely.Geometry:
    line = shapely.MultiLineString([stroke.points for stroke in one.lines()])
    return line if one.shape.context.clip is None else line.intersection(one.shape.context.clip)


def _follows_edges(one: Painted, tree: shapely.STRtree) -> bool:
    """Many programs export a shape's fill and its stroke as two paths."""
    line = _line(one)
    if line.is_empty:
        return True
    reach = max(one.width / 2, OVERHANG * diagonal(shapely.get_coordinates(line)))
    edges = shapely.boundary(tree.geometries[tree.query(line, predicate="dwithin", distance=reach)])
    return bool(shapely.union_all(shapely.buffer(edges, reach)).covers(line))


def _add_outlines(drawing: Drawing, thin: list[Painted], page: shapely.Geometry | None) -> None:
    drawing.overhang = OVERHANG
    add_strokes(drawing, [stroke for one in thin for stroke in one.lines()])
    for loop, name in zip(drawing.loops, drawing.names, strict=True):
        if len(drawing.loops) > 1 and _covers_page(within(shapely.convex_hull(shapely.multipoints(loop)), page), page):
            drawing.remark(name, "runs round the page, so the loops in it are holes; delete it if it is a frame")
    if any(one.width for one in thin):
        _remark_on_widths(drawing, thin, _BESIDE_OUTLINES * drawing.region().area)


def _remark_on_widths(drawing: Drawing, thin: list[Painted], negligible: float) -> None:
    """Half of a stroke lies outside its path."""
    if drawing.loops and sum(one.width / 2 * _line(one).length for one in thin) > negligible:
        for one in thin:
            drawing.remark(one.shape.name, "is read along the middle of its stroke; convert that to a path to count it")
