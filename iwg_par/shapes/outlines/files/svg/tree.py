"""Walk an SVG file as a viewer does, and list its shapes in the order in which they are painted."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from xml.etree.ElementTree import Element

import numpy as np
import shapely

from iwg_par.errors import InputError
from iwg_par.shapes.outlines.files.areas import even_odd, filled, mapped, nonzero, require_finite, within
from iwg_par.shapes.outlines.files.drawing import MOST_COPIES, MOST_POINTS, Drawing
from iwg_par.shapes.outlines.files.svg import units
from iwg_par.shapes.outlines.files.svg.paths import SHAPES, chains_of
from iwg_par.shapes.outlines.files.svg.styles import Values, computed, declared_values, tag_of
from iwg_par.shapes.outlines.files.svg.units import Box, affine, applied

_GROUPS = ("svg", "g", "a", "switch", "use")
_TEXTS = ("text", "flowRoot")
_PICTURES = ("image", "foreignObject")
_DRAWN = (*SHAPES, *_GROUPS, *_TEXTS, *_PICTURES)
_ANIMATIONS = ("animate", "animateTransform", "animateMotion", "set")
_UNREAD_PROPERTIES = ("mask", "filter", "mix-blend-mode", "translate", "scale", "rotate")
_URL = re.compile(r"""url\(\s*["']?(.*?)["']?\s*\)\s*(.*)""", re.DOTALL)


@dataclass(frozen=True)
class Context:
    """What an element takes from those around it. The matrix leads to the page, where the clip lies."""

    viewport: Box
    matrix: np.ndarray = field(default_factory=affine)
    values: Values = field(default_factory=dict)
    clip: shapely.Geometry | None = None
    opacity: float = 1
    font_size: float = units.FONT_SIZE
    ancestors: tuple[Element, ...] = ()

    def size(self, key: str, default: str = "0") -> float:
        """A length in user units. A percentage is of the viewport's width, height or mean side."""
        _, _, width, height = self.viewport
        whole = width if key == "width" or "x" in key else math.hypot(width, height) / math.sqrt(2)
        whole = height if key == "height" or "y" in key else whole
        text = self.values.get(key, "auto")
        return units.length(default if text == "auto" else text, whole, self.font_size)

    def on_page(self, area: shapely.Geometry) -> shapely.Geometry:
        """The part of an area in user units that is shown."""
        return within(mapped(area, partial(applied, self.matrix)), self.clip)


@dataclass(frozen=True)
class Shape:
    name: str
    chains: list[np.ndarray]  # in user units
    context: Context

    def inside(self, rule: str) -> shapely.Geometry:
        """On the page. `rule` names the property that holds the fill rule."""
        chains = [applied(self.context.matrix, chain) for chain in self.chains]
        area = filled(chains, even_odd if self.context.values.get(rule) == "evenodd" else nonzero)
        return within(area, self.context.clip)


class Tree:
    def __init__(self, root: Element, drawing: Drawing) -> None:
        self.declared = declared_values(root, drawing)
        self._root = root
        self._drawing = drawing
        self._by_id = {element.get("id"): element for element in reversed(list(root.iter()))}
        self._parents = {child: parent for parent in root.iter() for child in parent}
        shapes = (element for element in root.iter() if tag_of(element) in SHAPES)
        self._numbers = {element: number for number, element in enumerate(shapes, start=1)}
        self._clips: dict[tuple[Element, bytes, Box, int], tuple[Context, shapely.Geometry]] = {}
        self._visits = self._points = 0

    def target(self, reference: str) -> tuple[Element | None, str]:
        """The element of this file that #id or url(#id) names, and the text that follows."""
        address, rest = match.groups() if (match := _URL.match(reference)) else (reference, "")
        return self._by_id.get(address[1:]) if address.startswith("#") else None, rest

    def shapes(self, element: Element, outer: Context) -> Iterator[Shape]:
        values = computed(self.declared[element], outer.values)
        is_used = bool(outer.ancestors) and tag_of(outer.ancestors[-1]) == "use"
        if tag_of(element) == "symbol" and is_used or tag_of(element) in _DRAWN and _is_shown(values):
            name = self._name(element)
            if element in outer.ancestors:
                raise InputError(f"{name} refers to itself")
            self._visits += 1
            if self._visits > MOST_COPIES or self._points > MOST_POINTS:
                raise InputError(f"it draws over {MOST_COPIES:,} elements or {MOST_POINTS:,} points")
            try:
                context = self._entered(element, values, outer)
                if context.opacity > 0 and np.linalg.det(context.matrix):
                    self._remark_on_effects(element, values)
                    yield from self._content(element, context, outer.values if is_used else {})
            except InputError:
                raise
            except ValueError as error:
                raise InputError(f"{name} is damaged: {error}") from None

    def _name(self, element: Element) -> str:
        if label := element.get("id"):
            return f"the {tag_of(element)} '{label}'"
        number = self._numbers.get(element)
        return f"the {tag_of(element)} that is shape {number}" if number else f"the element <{tag_of(element)}>"

    def _entered(self, element: Element, values: Values, outer: Context) -> Context:
        font = values.get("font-size", "")
        context = replace(
            outer,
            values=values,
            opacity=outer.opacity * min(units.length(values.get("opacity", "1"), 1), 1),
            font_size=units.length(font, outer.font_size, outer.font_size) if font[:1].isdigit() else outer.font_size,
            ancestors=(*outer.ancestors, element),
        )
        matrix = outer.matrix @ self._transform(element, context)
        if tag_of(element) == "use":
            matrix = matrix @ affine(e=context.size("x"), f=context.size("y"))
        context = replace(context, matrix=matrix)
        return replace(context, clip=self._clip(element, context))

    def _transform(self, element: Element, context: Context) -> np.ndarray:
        values = context.values
        if "transform" not in values:
            return affine()
        is_own_box = values.get("transform-box", "view-box") != "view-box"
        box = self._bounds(element, context) if is_own_box else context.viewport
        try:
            origin = units.origin(values.get("transform-origin", "0 0"), box)
            return units.about(units.transform(values["transform"], box), *origin)
        except ValueError:
            self._drawing.remark(self._name(element), "has a transform that is not valid or not flat, which is ignored")
            return affine()

    def _bounds(self, element: Element, context: Context) -> Box:
        """In the element's user units."""
        shapes = self._content(element, replace(context, matrix=affine(), clip=None), {})
        chains = [applied(shape.context.matrix, chain) for shape in shapes for chain in shape.chains]
        points = np.concatenate(chains) if chains else np.zeros((1, 2))
        return Box(*points.min(axis=0), *np.ptp(points, axis=0))

    def _clip(self, element: Element, context: Context) -> shapely.Geometry | None:
        reference = context.values.get("clip-path", "none")
        if reference == "none":
            return context.clip
        path = self.target(reference)[0]
        if path is None or tag_of(path) != "clipPath":
            self._drawing.remark(
                self._name(element), "is read whole, since its clip-path names no clipPath of the file"
            )
            return context.clip
        if path in context.ancestors:
            raise InputError(f"{self._name(path)} refers to itself")
        if path.get("clipPathUnits") == "objectBoundingBox":
            x, y, width, height = self._bounds(element, context)
            context = replace(context, matrix=context.matrix @ affine(width, 0, 0, height, x, y))
        # Lines are joined only under one and the same clip. The context is kept so that its clip's id stays unique.
        key = (path, context.matrix.tobytes(), context.viewport, id(context.clip))
        if key not in self._clips:
            inner = self._entered(path, self._inherited(path), replace(context, opacity=1))
            shapes = (shape for child in path for shape in self.shapes(child, inner))
            self._clips[key] = context, shapely.union_all([shape.inside("clip-rule") for shape in shapes])
        return self._clips[key][1]

    def _inherited(self, element: Element) -> Values:
        """Its values where it is defined."""
        parent = self._parents.get(element)
        return computed(self.declared[element], {} if parent is None else self._inherited(parent))

    def _remark_on_effects(self, element: Element, values: Values) -> None:
        for key in _UNREAD_PROPERTIES:
            if values.get(key, "none") not in ("none", "normal"):
                self._drawing.remark(self._name(element), f"is read without its `{key}`")
        if any(tag_of(child) in _ANIMATIONS for child in element):
            self._drawing.remark(self._name(element), "is read without its animation")

    def _content(self, element: Element, context: Context, use: Values) -> Iterator[Shape]:
        tag, name, values = tag_of(element), self._name(element), context.values
        if tag in (*_GROUPS, "symbol"):
            if tag in ("svg", "symbol") and element is not self._root:
                context = _in_viewport(context, use)
            for child in self._children(element, values):
                yield from self.shapes(child, context)
        elif values.get("visibility") in ("hidden", "collapse"):
            return
        elif tag in SHAPES:
            chains = chains_of(tag, values, context.size, context.matrix)
            for chain in chains:
                require_finite(applied(context.matrix, chain), name)
                self._points += len(chain)
            if chains:
                yield Shape(name, chains, context)
        elif tag in _PICTURES:
            self._drawing.remark(name, "is left out; trace it into paths, or give the picture itself as `image`")
        elif text := " ".join("".join(element.itertext()).split()):
            self._drawing.remark(f"the text '{text[:20]}'", "is left out; convert text to paths if it is material")

    def _children(self, element: Element, values: Values) -> list[Element]:
        if tag_of(element) == "switch":
            return [child for child in element if tag_of(child) in _DRAWN and _applies(self.declared[child])][:1]
        if tag_of(element) != "use":
            return list(element)
        if (used := self.target(values.get("href", ""))[0]) is None:
            self._drawing.remark(
                f"'{values.get('href', '')[:60]}'", "is used but is not in this file, so it is left out"
            )
        return [] if used is None else [used]


def _applies(values: Values) -> bool:
    """As in a viewer that speaks English and has no extensions."""
    languages = values.get("systemLanguage", "en").split(",")
    return "requiredExtensions" not in values and any(word.strip().split("-")[0] == "en" for word in languages)


def _is_shown(values: Values) -> bool:
    return values.get("display") != "none" and _applies(values)


def _in_viewport(context: Context, use: Values) -> Context:
    """Inside a symbol or a nested svg. A `use` may set its size."""
    values = context.values
    sized = replace(context, values={**values, **{key: use[key] for key in ("width", "height") if key in use}})
    port = Box(sized.size("x"), sized.size("y"), sized.size("width", "100%"), sized.size("height", "100%"))
    if values.get("overflow") not in ("visible", "auto"):
        context = replace(context, clip=context.on_page(filled([port.corners], nonzero)))
    if view := units.view_box(values.get("viewBox")):
        matrix = units.fitted(view, port, values.get("preserveAspectRatio", ""))
    else:
        view, matrix = port, affine(e=port.x, f=port.y)
    return replace(context, matrix=context.matrix @ matrix, viewport=Box(0, 0, view.width, view.height))
