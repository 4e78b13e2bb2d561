"""SVG's numbers, lengths, transforms and viewports. A transform is a 3 x 3 matrix that acts on columns (x, y, 1)."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import numpy as np

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
FONT_SIZE = 16.0
_QUANTITY = re.compile(rf"({NUMBER})([a-zA-Z%]*)")
_PIXELS = {"": 1, "px": 1, "in": 96, "cm": 96 / 2.54, "mm": 96 / 25.4, "q": 24 / 25.4, "pt": 4 / 3, "pc": 16}
_DEGREES = {"": 1, "deg": 1, "grad": 0.9, "rad": 180 / math.pi, "turn": 360}
_CALL = re.compile(r"[\s,]*(\w+)\s*\(([^()]*)\)[\s,]*")
_SIDES = {"left": "0%", "top": "0%", "center": "50%", "right": "100%", "bottom": "100%"}


class Box(NamedTuple):
    x: float
    y: float
    width: float
    height: float

    @property
    def corners(self) -> np.ndarray:
        return np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * [self.width, self.height] + [self.x, self.y]


def quantities(text: str) -> list[str]:
    """Numbers with their units. As in 5-5, a sign is enough to part two."""
    if _QUANTITY.sub("", text).replace(",", "").strip():
        raise ValueError(f"'{text[:40]}' is not a list of numbers")
    return [match[0] for match in _QUANTITY.finditer(text)]


def _measured(text: str, units: dict[str, float]) -> float:
    match = _QUANTITY.fullmatch(text.strip())
    if not match or match[2].lower() not in units:
        raise ValueError(f"'{text[:40]}' is not a number with a known unit")
    return float(match[1]) * units[match[2].lower()]


def length(text: str, whole: float, font_size: float = FONT_SIZE) -> float:
    """In user units; 100% is `whole`."""
    if text.strip().endswith("%"):
        return _measured(text, {"%": whole}) / 100
    return _measured(text, _PIXELS | {"em": font_size, "ex": font_size / 2, "rem": FONT_SIZE})


def is_absolute(text: str) -> bool:
    """Whether it is a positive length that does not depend on the viewer's window."""
    match = _QUANTITY.fullmatch(text)
    return match is not None and float(match[1]) > 0 and match[2].lower() in (*_PIXELS, "em", "ex")


def view_box(text: str | None) -> Box | None:
    if not text or not text.strip():
        return None
    numbers = [float(word) for word in quantities(text)]
    if len(numbers) != 4 or min(numbers[2:]) <= 0:
        raise ValueError(f"the viewBox '{text[:40]}' is not x, y and a positive width and height")
    return Box(*numbers)


def affine(a: float = 1, b: float = 0, c: float = 0, d: float = 1, e: float = 0, f: float = 0) -> np.ndarray:
    return np.array([[a, c, e], [b, d, f], [0, 0, 1]], dtype=float)


def applied(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    return points @ matrix[:2, :2].T + matrix[:2, 2]


def about(matrix: np.ndarray, x: float, y: float) -> np.ndarray:
    return affine(e=x, f=y) @ matrix @ affine(e=-x, f=-y)


def transform(text: str, box: Box) -> np.ndarray:
    """Of the attribute, or of the CSS property, whose percentages are of the box."""
    if _CALL.sub("", text).strip() not in ("", "none"):
        raise ValueError(text)
    matrix = affine()
    for name, arguments in _CALL.findall(text):
        matrix = matrix @ _step(name.lower(), quantities(arguments), box)
    return matrix


def _step(name: str, words: list[str], box: Box) -> np.ndarray:
    if name[:-1] in ("translate", "scale", "skew") and name[-1] in "xy" and len(words) == 1:
        neutral = "1" if name.startswith("scale") else "0"
        return _step(name[:-1], [words[0], neutral] if name[-1] == "x" else [neutral, words[0]], box)
    match name, len(words):
        case "matrix", 6:
            return affine(*map(float, words))
        case ("translate", 1 | 2) | ("translate3d", 3):
            return affine(e=length(words[0], box.width), f=length([*words, "0"][1], box.height))
        case "scale", 1 | 2:
            return affine(a=length(words[0], 1), d=length(words[-1], 1))
        case "skew", 1 | 2:
            return affine(c=math.tan(_angle(words[0])), b=math.tan(_angle([*words, "0"][1])))
        case "rotate" | "rotatez", 1 | 3:
            cos, sin = math.cos(_angle(words[0])), math.sin(_angle(words[0]))
            return about(affine(cos, sin, -sin, cos), *map(float, words[1:] or ["0", "0"]))
    raise ValueError(name)


def _angle(text: str) -> float:
    return math.radians(_measured(text, _DEGREES))


def origin(text: str, box: Box) -> tuple[float, float]:
    """Of `transform-origin`."""
    x, y = [*text.lower().replace(",", " ").split(), "center"][:2]
    if x in ("top", "bottom") or y in ("left", "right"):
        x, y = y, x
    return box.x + length(_SIDES.get(x, x), box.width), box.y + length(_SIDES.get(y, y), box.height)


def fitted(view: Box, port: Box, aspect: str) -> np.ndarray:
    """The transform that shows a viewBox in a viewport, as `preserveAspectRatio` asks."""
    scale = np.array([port.width / view.width, port.height / view.height])
    if "none" not in aspect:
        scale[:] = scale.max() if "slice" in aspect else scale.min()
    share = [0 if f"{axis}Min" in aspect else 1 if f"{axis}Max" in aspect else 0.5 for axis in "xY"]
    shift = port[:2] + share * (port[2:] - scale * view[2:]) - scale * view[:2]
    return affine(scale[0], 0, 0, scale[1], *shift)
