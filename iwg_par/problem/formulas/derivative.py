"""Symbolic derivatives, for the gradient of an exact solution and the source that goes with it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from iwg_par.problem.formulas.expression import ONE, ZERO, Node, apply, in_order

# The derivative of f(a), from a and f(a).
_OUTER: dict[str, Callable[[Node, Node], Node]] = {
    "negative": lambda a, f: -ONE,
    "sin": lambda a, f: apply("cos", a),
    "cos": lambda a, f: -apply("sin", a),
    "tan": lambda a, f: f * f + 1,
    "asin": lambda a, f: ONE / apply("sqrt", ONE - a * a),
    "acos": lambda a, f: -ONE / apply("sqrt", ONE - a * a),
    "atan": lambda a, f: ONE / (a * a + 1),
    "sinh": lambda a, f: apply("cosh", a),
    "cosh": lambda a, f: apply("sinh", a),
    "tanh": lambda a, f: ONE - f * f,
    "asinh": lambda a, f: ONE / apply("sqrt", a * a + 1),
    "acosh": lambda a, f: ONE / apply("sqrt", a * a - 1),
    "atanh": lambda a, f: ONE / (ONE - a * a),
    "exp": lambda a, f: f,
    "log": lambda a, f: ONE / a,
    "log10": lambda a, f: ONE / (a * math.log(10)),
    "log2": lambda a, f: ONE / (a * math.log(2)),
    "sqrt": lambda a, f: ONE / (f * 2),
    "erf": lambda a, f: apply("exp", -(a * a)) * (2 / math.sqrt(math.pi)),
    "abs": lambda a, f: apply("sign", a),
}
# The derivative of f(a, b), from a, b, their derivatives and f(a, b).
_BINARY: dict[str, Callable[[Node, Node, Node, Node, Node], Node]] = {
    "+": lambda a, b, da, db, f: da + db,
    "-": lambda a, b, da, db, f: da - db,
    "*": lambda a, b, da, db, f: da * b + a * db,
    "/": lambda a, b, da, db, f: (da - f * db) / b,
    "^": lambda a, b, da, db, f: da * b * apply("^", a, b - 1) + db * f * apply("log", a),
    "atan2": lambda a, b, da, db, f: (b * da - a * db) / (a * a + b * b),
    "hypot": lambda a, b, da, db, f: (a * da + b * db) / f,
    "mod": lambda a, b, da, db, f: da - db * apply("floor", a / b),
    "min": lambda a, b, da, db, f: apply("where", apply("<=", a, b), da, db),
    "max": lambda a, b, da, db, f: apply("where", apply(">=", a, b), da, db),
}
_PIECEWISE_CONSTANT = {"sign", "floor", "ceil", "round", "<", "<=", ">", ">=", "==", "!=", "and", "or", "not"}


def derivative(root: Node, variable: str) -> Node:
    """The graph must hold no call of a Python function."""
    slopes: dict[Node, Node] = {}
    for node in in_order([root]):
        inner = [slopes[a] for a in node.arguments]
        if node.operation == "variable":
            slopes[node] = ONE if node.payload == variable else ZERO
        elif node.operation in _PIECEWISE_CONSTANT or all(slope.constant == 0 for slope in inner):
            slopes[node] = ZERO
        elif node.operation == "table":
            slope = (
                ZERO if node.payload.is_slope else Node("table", node.arguments, replace(node.payload, is_slope=True))
            )
            slopes[node] = slope * inner[0]
        elif node.operation == "where":
            slopes[node] = apply("where", node.arguments[0], inner[1], inner[2])
        elif node.operation in _OUTER:
            slopes[node] = _OUTER[node.operation](node.arguments[0], node) * inner[0]
        else:
            a, b = node.arguments
            slopes[node] = _BINARY[node.operation](a, b, inner[0], inner[1], node)
    return slopes[root]
