"""SVG's paths and basic shapes as chains of points. A chain that is closed ends where it starts."""

from __future__ import annotations

import cmath
import math
import re
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from iwg_par.shapes.outlines.files.curves import fitting_steps
from iwg_par.shapes.outlines.files.svg.units import NUMBER, quantities

SHAPES = ("path", "rect", "circle", "ellipse", "line", "polyline", "polygon")
_VALUE = rf"[\s,]*(?=({NUMBER}))\{{}}"  # matched whole, so that 12 is never taken for 1 and 2
_FLAG = r"[\s,]*([01])"
_FORMS = {"m": "nn", "l": "nn", "h": "n", "v": "n", "c": "nnnnnn", "s": "nnnn", "q": "nnnn", "t": "nn", "a": "nnnffnn"}
_ARGUMENTS = {
    letter: re.compile("".join(_FLAG if kind == "f" else _VALUE.format(k) for k, kind in enumerate(form, start=1)))
    for letter, form in (_FORMS | {"z": ""}).items()
}
_LETTER = re.compile(r"[\s,]*([mlhvcsqtaz])", re.IGNORECASE)
Curve = Callable[[np.ndarray], np.ndarray]  # from [0, 1] to the complex plane
Chain = list[complex | Curve]  # a curve runs from the point before it to the point after it


def chains_of(
    tag: str, values: Mapping[str, str], size: Callable[[str], float], matrix: np.ndarray
) -> list[np.ndarray]:
    """In user units. `size` gives an attribute in them, and 0 if it is absent. `matrix` leads to the page."""
    chains: list[Chain]
    if tag == "path":
        chains = _path(re.sub(r"""^path\(\s*["']|["']\s*\)$|^none$""", "", values.get("d", "")))
    elif tag == "line":
        chains = [[complex(size("x1"), size("y1")), complex(size("x2"), size("y2"))]]
    elif tag in ("polyline", "polygon"):
        numbers = [float(word) for word in quantities(values.get("points", ""))]
        if len(numbers) % 2:
            raise ValueError("its last point has no y")
        corners: Chain = list(map(complex, numbers[::2], numbers[1::2]))
        chains = [corners + corners[: tag == "polygon"]]
    else:
        given = [key for key in ("rx", "ry") if values.get(key, "auto") != "auto"] or ["rx"]
        radii = (size("r"), size("r")) if tag == "circle" else (size(given[0]), size(given[-1]))
        if tag == "rect":
            chains = [_rectangle(complex(size("x"), size("y")), size("width"), size("height"), *radii)]
        else:
            chains = [_ellipse(complex(size("cx"), size("cy")), *radii)]
    return [
        _as_rows(np.hstack([_between(part, matrix[:2, :2]) if callable(part) else part for part in chain]))
        for chain in chains
        if len(chain) > 1
    ]


def _as_rows(points: np.ndarray) -> np.ndarray:
    return np.column_stack([points.real, points.imag])


def _between(curve: Curve, stretch: np.ndarray) -> np.ndarray:
    """Points of a curve, without its ends. They are as dense as the curve needs once it is stretched."""
    return curve(fitting_steps(lambda steps: _as_rows(curve(steps)) @ stretch.T)[1:-1])


def _ellipse(centre: complex, rx: float, ry: float) -> Chain:
    if min(rx, ry) <= 0:
        return []
    return [centre + rx, lambda t: centre + rx * np.cos(math.tau * t) + 1j * ry * np.sin(math.tau * t), centre + rx]


def _rectangle(corner: complex, width: float, height: float, rx: float, ry: float) -> Chain:
    if min(width, height) <= 0:
        return []
    corners = [corner, corner + width, corner + complex(width, height), corner + 1j * height]
    if min(rx, ry) <= 0:
        return [*corners, corner]
    rx, ry = min(rx, width / 2), min(ry, height / 2)
    steps = [1j * ry, -rx, -1j * ry, rx, 1j * ry]  # from each corner back to where its arc starts
    chain: Chain = []
    for k, point in enumerate(corners):
        start, end = point + steps[k], point - steps[k + 1]
        chain += [start, *_arc(start, end, rx, ry, 0, False, True), end]
    return [*chain, chain[0]]


def _commands(data: str) -> Iterator[tuple[str, list[float]]]:
    at, letter, end = 0, "", len(data.rstrip(", \t\r\n"))
    while at < end:
        if found := _LETTER.match(data, at):
            is_valid = bool(letter) or found[1] in "Mm"
            letter, at = found[1], found.end()
        else:  # the last command again
            is_valid = letter not in ("", "z", "Z")
            letter = {"M": "L", "m": "l"}.get(letter, letter)
        if not is_valid or not (arguments := _ARGUMENTS[letter.lower()].match(data, at)):
            raise ValueError(f"its data break off at '{data[max(at - 1, 0) : at + 20]}'")
        at = arguments.end()
        yield letter, [float(word) for word in arguments.groups()]


def _path(data: str) -> list[Chain]:
    chains: list[Chain] = []
    start = here = control = 0j
    last = ""
    for letter, numbers in _commands(data):
        kind, base = letter.lower(), here if letter.islower() else 0j
        points = [base + complex(x, y) for x, y in zip(numbers[::2], numbers[1::2], strict=False)]
        if last == "z" and kind != "m":
            chains.append([here])
        if kind == "m":
            chains.append([])
            start = points[0]
        elif kind == "z":
            points = [start]
        elif kind == "h":
            points = [complex(base.real + numbers[0], here.imag)]
        elif kind == "v":
            points = [complex(here.real, base.imag + numbers[0])]
        elif kind == "a":
            points = [base + complex(*numbers[5:])]
            rx, ry, tilt, is_large, is_forward = numbers[:5]
            chains[-1] += _arc(here, points[0], abs(rx), abs(ry), tilt, bool(is_large), bool(is_forward))
        elif kind in "csqt":
            if kind in "st":  # only a curve of the same degree has a control point to mirror
                points.insert(0, 2 * here - control if last in ("cs" if kind == "s" else "qt") else here)
            control = points[-2]
            chains[-1].append(_bezier([here, *points]))
        here, last = points[-1], kind
        chains[-1].append(here)
    return chains


def _bezier(controls: list[complex]) -> Curve:
    n = len(controls) - 1
    return lambda t: np.sum([math.comb(n, k) * t**k * (1 - t) ** (n - k) * p for k, p in enumerate(controls)], axis=0)


def _arc(start: complex, end: complex, rx: float, ry: float, tilt: float, is_large: bool, is_forward: bool) -> Chain:
    """It is found on the unit circle, which the ellipse's axes then stretch. Radii that are too small grow."""
    if start == end or not rx or not ry:
        return []
    turn = cmath.exp(1j * math.radians(tilt))
    chord = (end - start) / turn
    chord = complex(chord.real / rx, chord.imag / ry)
    angle = 2 * math.asin(min(abs(chord) / 2, 1))
    angle = (math.tau - angle if is_large else angle) * (1 if is_forward else -1)

    def curve(steps: np.ndarray) -> np.ndarray:
        offsets = chord * np.expm1(1j * angle * steps) / np.expm1(1j * angle)
        return start + turn * (rx * offsets.real + 1j * ry * offsets.imag)

    return [curve]
