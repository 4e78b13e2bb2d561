"""The CSS cascade of an SVG file, and its colours."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import cssselect2
import tinycss2
from tinycss2 import color4

from iwg_par.shapes.outlines.files.drawing import Drawing

Values = Mapping[str, str]
_INHERITED = ("fill", "stroke", "marker", "color", "visibility", "clip-rule", "--")
_UNREAD_RULES = ("import", "media", "supports", "layer", "container", "keyframes")
_NEARLY_WHITE = 0.97
_SAME_COLOUR = 0.15  # print's black, #231f20, passes for black


class Colour(NamedTuple):
    red: float
    green: float
    blue: float
    opacity: float = 1

    @property
    def is_white(self) -> bool:
        return min(self[:3]) >= _NEARLY_WHITE

    def is_like(self, other: Colour) -> bool:
        return all(abs(a - b) <= _SAME_COLOUR for a, b in zip(self[:3], other[:3], strict=True))


def tag_of(element: Element) -> str:
    """Other programs' own elements keep their namespace, and so match no name of SVG's."""
    return element.tag.removeprefix("{http://www.w3.org/2000/svg}")


def declared_values(root: Element, drawing: Drawing) -> dict[Element, Values]:
    """Each element's attributes, overridden by the style sheets and by its own `style`."""
    matcher = cssselect2.Matcher()
    for sheet in root.iter():
        if tag_of(sheet) == "style" and sheet.get("media") != "print":
            _add_rules(matcher, "".join(sheet.itertext()), drawing)
    declared: dict[Element, Values] = {}
    for wrapper in cssselect2.ElementWrapper.from_xml_root(root).iter_subtree():
        element = wrapper.etree_element
        found = [entry for *_, pseudo, entries in matcher.match(wrapper) if not pseudo for entry in entries]
        found += _declarations(element.get("style", ""))
        found.sort(key=lambda entry: entry[2])
        values = {key.removeprefix("{http://www.w3.org/1999/xlink}"): text.strip() for key, text in element.items()}
        declared[element] = values | {name: text for name, text, _ in found}
    return declared


def _add_rules(matcher: Any, sheet: Any, drawing: Drawing) -> None:
    for rule in tinycss2.parse_rule_list(sheet, skip_comments=True, skip_whitespace=True):
        if rule.type == "error":
            continue
        prelude = tinycss2.serialize(rule.prelude).strip()
        if rule.type == "qualified-rule":
            try:
                for selector in cssselect2.compile_selector_list(rule.prelude):
                    matcher.add_selector(selector, list(_declarations(rule.content)))
            except cssselect2.SelectorError:
                drawing.remark(f"the style rule '{prelude[:40]}'", "is not applied")
        elif rule.lower_at_keyword == "media" and prelude in ("all", "screen", "print"):
            _add_rules(matcher, rule.content if prelude != "print" else [], drawing)
        elif rule.lower_at_keyword in _UNREAD_RULES:
            drawing.remark(f"the style rule '@{rule.at_keyword} {prelude[:40]}'", "is not applied")


def _declarations(block: Any) -> Iterator[tuple[str, str, bool]]:
    """The name, the value, and whether it is marked as important."""
    for entry in tinycss2.parse_blocks_contents(block, skip_comments=True) if block else ():
        if entry.type == "declaration":
            name = entry.name if entry.name.startswith("--") else entry.lower_name
            yield name, tinycss2.serialize(entry.value).strip(), entry.important


def computed(own: Values, parent: Values) -> Values:
    """With what the element inherits, and with CSS's variables replaced."""
    values = {key: text for key, text in parent.items() if key.startswith(_INHERITED)}
    values |= {key: text for key, text in own.items() if text and text != "inherit"}
    values |= {key: parent[key] for key, text in own.items() if text == "inherit" and key in parent}
    for key, text in values.items():
        if text.startswith("var(") and text.endswith(")"):
            name, _, fallback = text[4:-1].partition(",")
            values[key] = values.get(name.strip(), fallback.strip() or text)
    return values


def colour_of(text: str, values: Values) -> Colour:
    """Raises ValueError for what is no colour."""
    if text.lower() == "currentcolor":
        text = values.get("color", "black")
    colour = color4.parse_color(text.partition("icc-color")[0])
    try:
        red, green, blue = (value or 0 for value in colour.to("srgb").coordinates)
    except (AttributeError, NotImplementedError):
        raise ValueError(f"'{text[:40]}' is not a known colour") from None
    return Colour(red, green, blue, colour.alpha)
