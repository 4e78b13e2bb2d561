"""The paths and basic shapes of an SVG file, in the units of its viewBox and with y upward."""

from __future__ import annotations

import io
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np

from iwg_par.errors import InputError
from iwg_par.shapes.libraries import library_for
from iwg_par.shapes.outlines.files.curves import OVERHANG, flattened
from iwg_par.shapes.outlines.files.drawing import Drawing
from iwg_par.shapes.outlines.files.strokes import Stroke, add_strokes

_TEMPLATES = ("marker", "mask", "symbol")


def read(text: str) -> Drawing:
    drawing, strokes = Drawing(overhang=OVERHANG), []
    with library_for("svgelements", "outlines", "SVG") as svgelements:
        root = ElementTree.fromstring(text.lstrip())
        mirror = _use_own_units(root, svgelements)
        _hide_templates(root)
        picture = svgelements.SVG.parse(io.BytesIO(ElementTree.tostring(root)), reify=False, on_error="raise")
        elements = list(picture.elements())
        for number, shape in enumerate((one for one in elements if isinstance(one, svgelements.Shape)), start=1):
            name = f"the {shape.values['tag']} " + (f"'{shape.id}'" if shape.id else f"that is shape {number}")
            if shape.values.get("visibility") not in ("hidden", "collapse"):
                strokes += [Stroke(points, name) for points in _subpaths(shape, svgelements)]
        if any(element.values.get(key, "none") != "none" for element in elements for key in ("clip-path", "mask")):
            drawing.warnings.append("clipping paths and masks are ignored, so the shapes are read whole")
    add_strokes(drawing, strokes)
    if not drawing.loops:
        raise InputError("it has no paths or shapes that enclose an area; convert text and pictures to paths")
    if mirror is None:
        heights = np.concatenate(drawing.loops)[:, 1]
        mirror = heights.min() + heights.max()
    drawing.loops = [np.column_stack([loop[:, 0], mirror - loop[:, 1]]) for loop in drawing.loops]
    return drawing


def _use_own_units(root: ElementTree.Element, svgelements: Any) -> float | None:
    """Keep the library from scaling to pixels. Returns the y of the page's top plus that of its bottom, if known."""
    if "viewBox" not in root.attrib:
        height = svgelements.Length(root.get("height", "100%")).value(ppi=svgelements.DEFAULT_PPI)
        return height if isinstance(height, float | int) else None
    _, top, width, height = map(float, root.attrib["viewBox"].replace(",", " ").split())
    root.attrib.update(viewBox=f"0 0 {width!r} {height!r}", width=repr(width), height=repr(height))
    return 2 * top + height


def _hide_templates(root: ElementTree.Element) -> None:
    """The library draws these where they are defined, unless that is within <defs>."""
    for parent in list(root.iter()):
        for index, child in enumerate(parent):
            if child.tag.rpartition("}")[2] in _TEMPLATES:
                parent[index] = ElementTree.Element(child.tag[: child.tag.rfind("}") + 1] + "defs")
                parent[index].append(child)


def _subpaths(shape: Any, svgelements: Any) -> Iterator[np.ndarray]:
    matrix, shape.transform = shape.transform, svgelements.Matrix()
    linear, shift = np.array([[matrix.a, matrix.b], [matrix.c, matrix.d]]), np.array([matrix.e, matrix.f], dtype=float)
    chains: list[list[np.ndarray]] = []
    is_closed = False
    for segment in shape.segments():
        if isinstance(segment, svgelements.Move):
            chains.append([])
        elif is_closed:  # a path that goes on after Z starts anew from there
            chains.append(chains[-1][-1:])
        if isinstance(segment, svgelements.Curve):
            curve = flattened(lambda steps, segment=segment: np.asarray(segment.npoint(steps)) @ linear)  # type: ignore[misc]
            chains[-1].append(curve[1:-1] + shift)
        chains[-1].append(np.array([[segment.end.x, segment.end.y]], dtype=float) @ linear + shift)
        is_closed = isinstance(segment, svgelements.Close)
    is_filled = shape.fill is not None and shape.fill.value is not None
    for points in map(np.vstack, chains):
        yield np.vstack([points, points[0]]) if is_filled and len(points) > 2 else points  # filling closes a path
