"""What a shape's fill and stroke put on the page."""

from __future__ import annotations

import math
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np
import shapely

from iwg_par.shapes.outlines.files.drawing import Drawing
from iwg_par.shapes.outlines.files.strokes import Stroke
from iwg_par.shapes.outlines.files.svg import units
from iwg_par.shapes.outlines.files.svg.styles import Colour, Values, colour_of, tag_of
from iwg_par.shapes.outlines.files.svg.tree import Shape, Tree

BLACK = Colour(0, 0, 0)
_FAINT = 0.5
_WIDEST_HAIRLINE = 3  # pixels of the screen
_CAPS = {"round": "round", "square": "square"}
_JOINS = {"round": "round", "bevel": "bevel"}
_MARKERS = ("marker", "marker-start", "marker-mid", "marker-end")


@dataclass(frozen=True)
class Painted:
    """A shape with its colours, which are None where nothing shows. The stroke's width is that on the page."""

    shape: Shape
    fill: Colour | None
    stroke: Colour | None
    width: float
    is_dashed: bool

    def lines(self) -> list[Stroke]:
        """Its path on the page, which a fill closes."""
        context = self.shape.context
        chains = (np.vstack([c, c[0]]) if self.fill and len(c) > 2 else c for c in self.shape.chains)
        return [Stroke(units.applied(context.matrix, chain), self.shape.name, clip=context.clip) for chain in chains]

    def band(self) -> shapely.Geometry:
        """What its stroke covers on the page."""
        context = self.shape.context
        bands = shapely.buffer(
            [shapely.linestrings(chain) for chain in self.shape.chains],
            context.size("stroke-width", "1") / 2,
            quad_segs=64,
            cap_style=_CAPS.get(context.values.get("stroke-linecap", ""), "flat"),
            join_style=_JOINS.get(context.values.get("stroke-linejoin", ""), "mitre"),
            mitre_limit=context.size("stroke-miterlimit", "4"),
        )
        return context.on_page(shapely.union_all(bands))


def painted(shape: Shape, tree: Tree, drawing: Drawing) -> Painted:
    context, values = shape.context, shape.context.values
    fill = _colour(shape, "fill", tree, drawing) if any(len(chain) > 2 for chain in shape.chains) else None
    is_hairline = values.get("stroke-width") == "hairline"
    width = 1 if is_hairline else context.size("stroke-width", "1")
    stroke = _colour(shape, "stroke", tree, drawing) if width > 0 else None
    if is_hairline or values.get("vector-effect") == "non-scaling-stroke":
        if stroke and width > _WIDEST_HAIRLINE:
            drawing.remark(shape.name, "has a stroke that does not scale with the page, whose width is ignored")
        width = 0
    if any(values.get(key, "none") != "none" for key in _MARKERS):
        drawing.remark(shape.name, "is read without its markers")
    dashes = units.quantities(values.get("stroke-dasharray", "").replace("none", ""))
    is_dashed = any(units.length(gap, 1) > 0 for gap in (dashes * 2)[1::2])
    return Painted(shape, fill, stroke, width * math.sqrt(abs(np.linalg.det(context.matrix))), is_dashed)


def _colour(shape: Shape, key: str, tree: Tree, drawing: Drawing) -> Colour | None:
    values = shape.context.values
    text = values.get(key, "black" if key == "fill" else "none")
    server = None
    if text.startswith("url("):
        server, text = tree.target(text)
        if server is None and not text:
            drawing.remark(shape.name, f"has a {key} that the file does not define, which is left out")
    if server is None and text.lower() in ("none", ""):
        return None
    try:
        colours = [colour_of(text, values)] if server is None else _stops(server, tree)
    except ValueError:
        colours = []
    if not colours or len({(colour.is_white, colour.opacity < _FAINT) for colour in colours}) > 1:
        drawing.remark(shape.name, f"has a {key} that is patterned, fading or unknown, and is taken for solid black")
        colours = [BLACK]
    colour = Colour(*np.mean(colours, axis=0).tolist())
    opacity = colour.opacity * shape.context.opacity * _opacity(values, f"{key}-opacity")
    if 0 < opacity < _FAINT or 0 < opacity < 1 and colour.is_white:
        drawing.remark(shape.name, "is partly transparent, and is taken for opaque")
    return colour if opacity > 0 else None


def _opacity(values: Values, key: str) -> float:
    return min(units.length(values.get(key, "1"), 1), 1)


def _stops(server: Element, tree: Tree) -> list[Colour]:
    """The colours of a gradient, which may take them from another; none for a pattern."""
    seen: list[Element] = []
    gradient: Element | None = server
    while gradient is not None and gradient not in seen:
        if stops := [tree.declared[child] for child in gradient if tag_of(child) == "stop"]:
            colours = [colour_of(stop.get("stop-color", "black"), stop) for stop in stops]
            return [
                colour._replace(opacity=colour.opacity * _opacity(stop, "stop-opacity"))
                for colour, stop in zip(colours, stops, strict=True)
            ]
        seen.append(gradient)
        gradient = tree.target(tree.declared[gradient].get("href", ""))[0]
    return []
