"""Interval arithmetic: bounds on a formula over boxes. They may be loose, but they hold throughout a box."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from iwg_par.problem.formulas.branches import DOMAINS, is_condition
from iwg_par.problem.formulas.expression import OPERATIONS, Node

Interval = tuple[Any, Any]
_RISING = ("atan", "sinh", "tanh", "asinh", "exp", "erf", "sign", "floor", "ceil", "round", "min", "max", "+")


def _hull(*values: Any) -> Interval:
    return functools.reduce(np.fmin, values), functools.reduce(np.fmax, values)


def _magnitude(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _rising(name: str) -> Callable[..., Interval]:
    def bounds(*arguments: Interval) -> Interval:
        low, high = zip(*arguments, strict=True)
        return OPERATIONS[name](*low), OPERATIONS[name](*high)

    return (lambda a: bounds(tuple(np.clip(end, *DOMAINS[name]) for end in a))) if name in DOMAINS else bounds


def _product(a: Interval, b: Interval) -> Interval:
    if a is b:
        low, high = _magnitude(a)
        return low * low, high * high
    return _hull(a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1])


def _unless(is_unbounded: Any, bounds: Interval, widest: Interval = (-np.inf, np.inf)) -> Interval:
    return np.where(is_unbounded, widest[0], bounds[0]), np.where(is_unbounded, widest[1], bounds[1])


def _quotient(a: Interval, b: Interval) -> Interval:
    return _unless((b[0] <= 0) & (b[1] >= 0), _product(a, (1 / b[1], 1 / b[0])))


def _power(a: Interval, b: Interval) -> Interval:
    is_whole, spans_zero = (b[0] == b[1]) & (b[0] % 1 == 0), (a[0] <= 0) & (a[1] >= 0)
    bases = [np.where(is_whole, end, np.maximum(end, 0)) for end in (*a, np.where(spans_zero, 0.0, a[0]))]
    may_turn = (a[0] < 0) & ~is_whole & (np.floor(b[1]) >= b[0])  # a negative base has powers at whole exponents
    return _unless(
        spans_zero & is_whole & (b[0] < 0) | may_turn, _hull(*(base**power for base in bases for power in b))
    )


def _holds(a: Interval, offset: float, period: Any) -> Any:
    """Whether the interval holds offset + k period."""
    return np.floor((a[1] - offset) / period) >= np.ceil((a[0] - offset) / period)


def _wave(function: Callable[[Any], Any], crest: float) -> Callable[[Interval], Interval]:
    def bounds(a: Interval) -> Interval:
        low, high = _hull(function(a[0]), function(a[1]))
        return np.where(_holds(a, crest + np.pi, 2 * np.pi), -1, low), np.where(_holds(a, crest, 2 * np.pi), 1, high)

    return bounds


def _angle(y: Interval, x: Interval) -> Interval:
    meets_cut = (y[0] <= 0) & (y[1] >= 0) & (x[0] <= 0)
    return _unless(meets_cut, _hull(*(np.arctan2(a, b) for a in y for b in x)), (-np.pi, np.pi))


def _remainder(a: Interval, b: Interval) -> Interval:
    wraps = (b[0] != b[1]) | (np.floor(a[0] / b[0]) != np.floor(a[1] / b[0]))
    return _unless(wraps, (np.mod(a[0], b[0]), np.mod(a[1], b[0])), _hull(*b, 0.0))


def _truth(a: Interval) -> Interval:
    """Whether it is sure to be true, and whether it may be."""
    return 1.0 * ((a[0] > 0) | (a[1] < 0)), 1.0 * ((a[0] != 0) | (a[1] != 0))


def _choice(test: Interval, a: Interval, b: Interval) -> Interval:
    (sure, possible), either = _truth(test), _hull(*a, *b)
    low, high = (np.where(sure, a[end], np.where(possible, either[end], b[end])) for end in (0, 1))
    return low, high


def _may_be_equal(a: Interval, b: Interval) -> Any:
    return 1.0 * (OPERATIONS["=="](np.clip(a[0], *b), np.clip(np.clip(a[0], *b), *a)) > 0)


_RULES: dict[str, Callable[..., Interval]] = {name: _rising(name) for name in (*_RISING, *DOMAINS)} | {
    "-": lambda a, b: (a[0] - b[1], a[1] - b[0]),
    "negative": lambda a: (-a[1], -a[0]),
    "*": _product,
    "/": _quotient,
    "^": _power,
    "abs": _magnitude,
    "cosh": lambda a: _rising("cosh")(_magnitude(a)),
    "hypot": lambda a, b: _rising("hypot")(_magnitude(a), _magnitude(b)),
    "acos": lambda a: (np.arccos(np.clip(a[1], -1, 1)), np.arccos(np.clip(a[0], -1, 1))),
    "sin": _wave(np.sin, np.pi / 2),
    "cos": _wave(np.cos, 0),
    "tan": lambda a: _unless(_holds(a, np.pi / 2, np.pi), _rising("tan")(a)),
    "atan2": _angle,
    "mod": _remainder,
    "<": lambda a, b: (1.0 * (a[1] < b[0]), 1.0 * (a[0] < b[1])),
    "<=": lambda a, b: (1.0 * (a[1] <= b[0]), 1.0 * (a[0] <= b[1])),
    ">": lambda a, b: (1.0 * (a[0] > b[1]), 1.0 * (a[1] > b[0])),
    ">=": lambda a, b: (1.0 * (a[0] >= b[1]), 1.0 * (a[1] >= b[0])),
    "==": lambda a, b: (0.0, _may_be_equal(a, b)),
    "!=": lambda a, b: (1 - _may_be_equal(a, b), 1.0),
    "and": lambda a, b: _rising("min")(_truth(a), _truth(b)),
    "or": lambda a, b: _rising("max")(_truth(a), _truth(b)),
    "not": lambda a: (1 - _truth(a)[1], 1 - _truth(a)[0]),
    "where": _choice,
}


def _leaves_domain(node: Node, arguments: list[Interval]) -> Any:
    """Whether the operation may be undefined somewhere."""
    if node.operation == "^":
        base, power = arguments
        return (base[0] < 0) & ((power[0] != power[1]) | (power[0] % 1 != 0))
    low, high = DOMAINS[node.operation]
    return (arguments[0][0] < low) | (arguments[0][1] > high)


def bounds_of(node: Node, *arguments: Any) -> tuple[Any, ...]:
    """One step of a program, on intervals. Nothing is known of a Python function.

    The bounds hold where the formula is defined. If it may not be, a third entry tells in which boxes.
    """
    if node.operation == "number":
        return np.float64(node.payload), np.float64(node.payload)
    if node.operation == "call":
        return np.float64(-np.inf), np.float64(np.inf)
    intervals = [argument[:2] if len(argument) > 2 else argument for argument in arguments]
    low, high = node.payload.bounds(*intervals[0]) if node.operation == "table" else _RULES[node.operation](*intervals)
    low, high = np.fmax(low, -np.inf), np.fmin(high, np.inf)  # NaN comes from inf - inf, and stands for anything
    doubts = [argument[2] for argument in arguments if len(argument) > 2]
    if node.operation in DOMAINS or node.operation == "^":
        doubts.append(_leaves_domain(node, intervals))
    if not np.any(is_doubtful := functools.reduce(np.logical_or, doubts, False)):
        return low, high
    if is_condition(node):  # which has a value even so
        return _unless(is_doubtful, (low, high), (0.0, 1.0))
    if node.operation == "where" and len(arguments[0]) > 2:
        low, high = _unless(arguments[0][2], (low, high))
    return low, high, is_doubtful
