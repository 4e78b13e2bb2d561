"""Recognise the formulas whose zero set is a quadric: spheres, cylinders, ellipsoids and cones, in any position."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from iwg_par.problem.formulas.derivative import derivative
from iwg_par.problem.formulas.expression import Node, Program, in_order

_OTHER = 99  # the degree of what is no polynomial


def _degree(root: Node) -> int:
    degrees: dict[Node, int] = {}
    for node in in_order([root]):
        inner = [degrees[argument] for argument in node.arguments]
        if node.operation in ("number", "variable"):
            degrees[node] = int(node.operation == "variable")
        elif node.operation in ("+", "-", "negative") or node.operation == "/" and not inner[1]:
            degrees[node] = max(inner)
        else:
            degrees[node] = min(sum(inner), _OTHER) if node.operation == "*" else _OTHER
    return degrees[root]


def _square(node: Node) -> Node:
    """Without the roots that squaring undoes."""
    if node.operation == "sqrt" or node.operation == "^" and node.arguments[1].constant == 0.5:
        return node.arguments[0]
    if node.operation == "hypot":
        return _square(node.arguments[0]) + _square(node.arguments[1])
    return node * node


def _as_distance(node: Node) -> tuple[float, Node, float]:
    """a, r and b of a r + b."""
    scale, shift = 1.0, 0.0
    while node.operation in ("+", "-", "*", "/", "negative"):
        if node.operation == "negative":
            scale, node = -scale, node.arguments[0]
            continue
        first, second = node.arguments
        number = first.constant if second.constant is None else second.constant
        if number is None or node.operation == "/" and not second.constant:
            break
        if node.operation in ("*", "/"):
            scale *= number if node.operation == "*" else 1 / number
        elif node.operation == "-" and second.constant is None:
            shift, scale = shift + scale * number, -scale
        else:
            shift += scale * number * (1 if node.operation == "+" else -1)
        node = second if second.constant is None else first
    return scale, node, shift


def _polynomial(node: Node) -> Node | None:
    """One of degree two with the same sign everywhere."""
    if _degree(node) == 2:
        return node
    scale, distance, shift = _as_distance(node)
    if distance.operation not in ("sqrt", "hypot", "^") or not scale * shift < 0:
        return None
    square = _square(distance)
    return (square - (shift / scale) ** 2) * np.sign(scale) if _degree(square) == 2 else None


def quadric_of(node: Node, coordinates: Sequence[str]) -> np.ndarray | None:
    """The rows of A, then c, g and (k, k, k), if the formula has the sign of (x - c) . A (x - c) + g . (x - c) + k."""
    polynomial = _polynomial(node)
    if polynomial is None:
        return None
    slopes = [derivative(polynomial, name) for name in coordinates]
    program = Program([polynomial, *slopes, *(derivative(slope, name) for slope in slopes for name in coordinates)])
    count = len(coordinates)
    centre = np.zeros(count)
    for step in range(3):  # about its centre, a thin body keeps its digits
        values = np.array(program(dict(zip(coordinates, centre, strict=True))), dtype=float)
        if not (np.abs(values) < 1e100).all():
            return None
        gradient, hessian = values[1 : count + 1], values[count + 1 :].reshape(count, count)
        if step < 2:
            centre = centre - np.linalg.lstsq(hessian, gradient, rcond=1e-13)[0]
    if polynomial is not node:  # a root of something that may be negative is undefined there, not inside
        scale, _, shift = _as_distance(node)
        least = np.linalg.eigvalsh(np.sign(scale) * hessian)
        is_square = least[0] > -1e-12 * least[-1] and np.sign(scale) * values[0] > -(1 + 1e-6) * (shift / scale) ** 2
        if not is_square or np.abs(gradient).max() > 1e-6 * abs(shift / scale) * least[-1]:
            return None
    return np.array([*hessian / 2, centre, gradient, np.full(count, values[0])])
