"""What a DXF file shows: the areas that its continuous lines enclose, and those that it fills."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from iwg_par.errors import InputError, suggestion
from iwg_par.shapes.libraries import library_for
from iwg_par.shapes.outlines.files.areas import add_area, mapped, polygons_of, require_finite, within
from iwg_par.shapes.outlines.files.curves import OVERHANG, diagonal
from iwg_par.shapes.outlines.files.drawing import MOST_POINTS, Drawing
from iwg_par.shapes.outlines.files.dxf import curves, fills
from iwg_par.shapes.outlines.files.dxf.blocks import Blocks, Placed
from iwg_par.shapes.outlines.files.dxf.loading import load
from iwg_par.shapes.outlines.files.strokes import Stroke, add_strokes

BINARY_MARK = b"AutoCAD Binary DXF"
_WIDEST_LINE = 0.02  # of a polyline's diagonal: a smaller width may be meant as the weight of a line
_PICTURES = ("IMAGE", "WIPEOUT", "OLE2FRAME", "PDFUNDERLAY", "DWFUNDERLAY", "DGNUNDERLAY", "PDFREFERENCE")


class Area(NamedTuple):
    polygons: shapely.Geometry
    placed: Placed


def read(path: Path, text: str, layer: str | None) -> Drawing:
    """`text` is empty for a binary file."""
    drawing = Drawing(overhang=OVERHANG)
    with library_for("ezdxf", "outlines", "DXF") as ezdxf:
        document = load(ezdxf, path, text)
        blocks = Blocks(ezdxf, document)
        shown = _on_layers(_entities(document, blocks, drawing), blocks, layer)
        shown = _without_dashed([one for one in shown if _is_readable(one, drawing)], blocks, drawing)
        strokes, areas, layers = _geometry(shown, drawing)

    advice = "close it, or " + (_choice(layers) if len(layers) > 1 else "delete it")
    add_strokes(drawing, strokes, advice)
    layers = list(dict.fromkeys([*layers, *_add_areas(drawing, areas)]))
    drawing.require_loops("it shows no lines or curves that enclose an area")
    if len(layers) > 1:
        drawing.warnings.append(f"all visible layers are read together; if one is a frame or a note, {_choice(layers)}")
    return drawing


def _choice(layers: list[str]) -> str:
    return f"choose one of the layers {', '.join(layers)} with `layer`"


def _entities(document: Any, blocks: Blocks, drawing: Drawing) -> list[Placed]:
    """Those of the model space, or if it has none, of the first sheet that has."""
    if model := list(blocks.placed(document.modelspace(), Placed())):
        return model
    sheets = [document.layouts.get(name) for name in document.layouts.names_in_taborder()]
    drawn = [(sheet.name, found) for sheet in sheets if (found := list(blocks.placed(sheet, Placed())))]
    for name, _ in drawn[1:]:
        drawing.remark(f"the layout '{name}'", f"is left out, since only the first, '{drawn[0][0]}', is read")
    return drawn[0][1] if drawn else []


def _on_layers(entities: list[Placed], blocks: Blocks, wanted: str | None) -> list[Placed]:
    """A layer that is off hides its own entities. A frozen one also hides all of a block that is inserted on it."""
    chosen = None if wanted is None else wanted.strip().casefold()  # letter case does not matter in DXF
    frozen = {name for name, entry in blocks.layers.items() if entry.is_frozen()} - {chosen}
    entities = [one for one in entities if not any(outer.layer.casefold() in frozen for outer in one.references)]
    if wanted is None:
        hidden = frozen | {name for name, entry in blocks.layers.items() if entry.is_off()}
        return [one for one in entities if one.layer.casefold() not in hidden]
    found = [one for one in entities if one.layer.casefold() == chosen]
    if entities and not found:
        names = dict.fromkeys(one.layer for one in entities)
        raise InputError(f"there are no lines or curves on layer '{wanted}'; {suggestion(wanted, names)}")
    return found


def _is_readable(one: Placed, drawing: Drawing) -> bool:
    kind = one.entity.dxftype()
    if one.has_inverted_clip:
        drawing.remark(one.name, "is read whole, though its block has an inverted clip")
    if kind in fills.FILLED or curves.is_curve(one.entity):
        return True
    if kind == "INSERT":
        drawing.remark(f"the block '{one.entity.dxf.name}'", "is not in this file and is left out; bind it")
    else:
        drawing.remark(one.name, "is left out" + "; explode it into lines and curves" * (kind not in _PICTURES))
    return False


def _without_dashed(entities: list[Placed], blocks: Blocks, drawing: Drawing) -> list[Placed]:
    """Centre lines and hidden edges bound nothing, unless there is nothing else."""
    is_dashed = [curves.is_curve(one.entity) and blocks.is_dashed(one) for one in entities]
    if all(is_dashed):
        return entities
    for one in (one for one, dashed in zip(entities, is_dashed, strict=True) if dashed):
        drawing.remark(f"{one.name} in the line type {one.line_type}", "is left out, since its line is not continuous")
    return [one for one, dashed in zip(entities, is_dashed, strict=True) if not dashed]


def _geometry(entities: list[Placed], drawing: Drawing) -> tuple[list[Stroke], list[Area], list[str]]:
    """The lines, the filled areas, and the layers of the lines."""
    strokes, areas, layers = [], [], {}
    shape_of = functools.cache(_shape)  # once for all copies of a block
    count = 0
    for one in entities:
        shape, remark = shape_of(one.entity)
        count += shapely.get_num_coordinates(shape.area) if isinstance(shape, fills.Fill) else len(shape)
        if count > MOST_POINTS:
            raise InputError(f"with its blocks in place, it has over {MOST_POINTS:,} points")
        if remark:
            drawing.remark(one.name, remark)
        if isinstance(shape, fills.Fill):
            areas.append(Area(within(mapped(shape.area, functools.partial(_lifted, one, shape.height)), one.clip), one))
        else:
            has_computed_ends = one.entity.dxftype() in ("ARC", "ELLIPSE", "SPLINE")
            strokes.append(Stroke(one.seen_from_above(shape), one.name, has_computed_ends, one.clip))
            layers[one.layer] = True
    return strokes, areas, list(layers)


def _lifted(one: Placed, height: float, points: np.ndarray) -> np.ndarray:
    """From the entity's own plane to the drawing's."""
    points = one.seen_from_above(np.column_stack([points, np.full(len(points), height)]) @ curves.own_axes(one.entity))
    require_finite(points, one.name)
    return points


def _shape(entity: Any) -> tuple[np.ndarray | fills.Fill, str]:
    """A chain of points or an area, and what is doubtful about it."""
    if entity.dxftype() in fills.FILLED:
        fill = fills.fill_of(entity)
        return fill, "" if fill.area.area else "has no boundary that encloses an area, and is left out"
    points = curves.points_of(entity)
    if "POLYLINE" not in entity.dxftype() or not (vertices := curves.polyline_vertices(entity))[:-1, 4:].any():
        return points, ""
    if vertices[:-1, 4:].max() > _WIDEST_LINE * diagonal(points):
        return fills.band_of(vertices), ""
    if (points[0] == points[-1]).all():
        return points, "has a small width, which is ignored: the material is what it encloses"
    return fills.band_of(vertices), "is open and has a small width, so the material is a strip of that width"


def _add_areas(drawing: Drawing, areas: list[Area]) -> list[str]:
    """Where lines and fills disagree on what is material, the lines decide. Returns the layers that add material."""
    if not areas:
        return []
    outlined = polygons_of(drawing.region())
    material = shapely.STRtree(outlined)
    rims = shapely.STRtree(shapely.polygons(shapely.get_exterior_ring(outlined)))
    layers = []
    for polygons, one in areas:
        for part in polygons_of(polygons):
            negligible = 10 * OVERHANG * part.area
            outside = _beyond(part, material)
            if outside.area - _beyond(outside, rims).area > negligible:
                drawing.remark(one.name, "fills a hole of the outlines and is left out; if they are a frame, delete it")
            elif outside.area > OVERHANG * part.area:
                add_area(drawing, part, one.name)
                layers.append(one.layer)
    _remark_on_partly_filled(drawing, outlined, areas)
    return layers


def _beyond(area: shapely.Geometry, tree: shapely.STRtree) -> shapely.Geometry:
    return area.difference(shapely.union_all(tree.geometries[tree.query(area)]))


def _remark_on_partly_filled(drawing: Drawing, outlined: np.ndarray, areas: list[Area]) -> None:
    tree = shapely.STRtree([area.polygons for area in areas])
    for polygon in outlined:
        inside = [areas[k] for k in tree.query(polygon) if _overlaps(areas[k].polygons, polygon)]
        if inside and _beyond(polygon, tree).area > 10 * OVERHANG * polygon.area:
            drawing.remark(
                inside[0].placed.name,
                "fills part of an outline, all of which is material; if that is a frame, delete it",
            )


def _overlaps(area: shapely.Geometry, other: shapely.Geometry) -> bool:
    return bool(area.intersection(other).area > OVERHANG * min(area.area, other.area))
