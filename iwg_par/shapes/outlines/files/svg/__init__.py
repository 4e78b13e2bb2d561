"""What an SVG file shows, in the units of its viewBox and with y upward."""

from __future__ import annotations

import math
from xml.etree import ElementTree

import numpy as np
import shapely

from iwg_par.errors import InputError
from iwg_par.shapes.outlines.files.drawing import Drawing
from iwg_par.shapes.outlines.files.svg import units
from iwg_par.shapes.outlines.files.svg.material import add_material
from iwg_par.shapes.outlines.files.svg.paints import painted
from iwg_par.shapes.outlines.files.svg.styles import tag_of
from iwg_par.shapes.outlines.files.svg.tree import Context, Tree

_DEFAULT_VIEWPORT = units.Box(0, 0, 300, 150)  # a browser's


def read(text: str) -> Drawing:
    drawing = Drawing()
    root = next((one for one in ElementTree.fromstring(text.lstrip()).iter() if tag_of(one) == "svg"), None)
    if root is None:
        raise InputError("its svg element is not in SVG's namespace, http://www.w3.org/2000/svg")
    if "<?xml-stylesheet" in text:
        drawing.remark("the style sheet in another file", "is not applied")
    box = _page(root, drawing)
    page = shapely.Polygon(box.corners) if math.isfinite(box.width * box.height) else None
    viewport = units.Box(0, 0, box.width, box.height) if page else _DEFAULT_VIEWPORT
    tree = Tree(root, drawing)
    add_material(drawing, [painted(shape, tree, drawing) for shape in tree.shapes(root, Context(viewport))], page)
    drawing.require_loops("it shows no paths or shapes that enclose an area")

    for loop, name in zip(drawing.loops, drawing.names, strict=True):
        if page and not page.intersects(shapely.box(*loop.min(axis=0), *loop.max(axis=0))):
            drawing.remark(name, "lies off the page, where a browser does not show it, but is read")
    heights = np.concatenate(drawing.loops)[:, 1]
    mirror = 2 * box.y + box.height if math.isfinite(box.height) else heights.min() + heights.max()
    drawing.loops = [np.column_stack([loop[:, 0], mirror - loop[:, 1]]) for loop in drawing.loops]
    return drawing


def _page(root: ElementTree.Element, drawing: Drawing) -> units.Box:
    """A size that the file leaves to the viewer is NaN."""
    sizes = (root.get(key, "").strip() for key in ("width", "height"))
    width, height = (units.length(text, math.nan) if units.is_absolute(text) else math.nan for text in sizes)
    view = units.view_box(root.get("viewBox"))
    if view and root.get("preserveAspectRatio") == "none" and abs(width * view.height / view.width / height - 1) > 0.01:
        drawing.remark("the page", "stretches its viewBox, but the shapes are read in the viewBox's own units")
    return view or units.Box(0, 0, width, height)
