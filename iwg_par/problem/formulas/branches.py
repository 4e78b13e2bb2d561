"""Take a formula apart at its kinks and jumps."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

from iwg_par.problem.formulas.derivative import derivative
from iwg_par.problem.formulas.expression import ONE, ZERO, Node, apply, in_order, rebuilt, variables_of

INEQUALITIES = ("<", "<=", ">", ">=")
_LOGIC = (*INEQUALITIES, "==", "!=", "and", "or", "not")
_ROUNDINGS = ("floor", "ceil", "round")
DOMAINS = dict.fromkeys(("log", "log10", "log2", "sqrt"), (0, math.inf)) | {"acosh": (1, math.inf)}
DOMAINS |= dict.fromkeys(("asin", "acos", "atanh"), (-1, 1))
_MOST_COMBINATIONS = 200  # of the branches of one operation's arguments; with more, it keeps its kinks
_MOST_STEPS = 2000


def is_condition(node: Node) -> bool:
    return node.operation in _LOGIC


class _Distinct:
    """Gives equal formulas one node."""

    def __init__(self) -> None:
        self._by_key: dict[tuple[object, ...], Node] = {}
        self._known: dict[Node, Node] = {}

    def __call__(self, root: Node) -> Node:
        for node in in_order([root], skipped=self._known):
            key = node.operation, node.payload, *(self._known[a] for a in node.arguments)
            self._known[node] = self._by_key.setdefault(key, node)
        return self._known[root]


def _branches(roots: Sequence[Node], distinct: _Distinct) -> dict[Node, list[Node]]:
    """For every node, smooth formulas of which it equals one at each point."""
    found: dict[Node, list[Node]] = {}
    for node in in_order(roots):
        options = [found[argument] for argument in node.arguments]
        if node.operation in ("min", "max", "where"):
            found[node] = list(dict.fromkeys(options[-2] + options[-1]))
            continue
        if node.operation == "abs":
            result = options[0] + [-option for option in options[0]]
        elif node.operation in (*_LOGIC, "sign"):
            result = [ZERO, ONE, -ONE][: 2 + (node.operation == "sign")]
        elif (
            len(options) == 2
            and options[0] == options[1]
            and distinct(node.arguments[0]) is distinct(node.arguments[1])
        ):
            result = [apply(node.operation, option, option) for option in options[0]]
        elif (
            not options
            or node.operation in ("call", "table")
            or math.prod(map(len, options)) > max(_MOST_COMBINATIONS, *map(len, options))
        ):
            result = [node]
        else:
            result = [option for pair in itertools.product(*options) for option in _smooth(node.operation, pair)]
        found[node] = list(dict.fromkeys(map(distinct, result)))
    return found


def _smooth(operation: str, arguments: tuple[Node, ...]) -> list[Node]:
    if operation == "hypot" and (others := [a for a in arguments if a.constant != 0]) != list(arguments):
        return [*others, *(-other for other in others)] or [ZERO]
    return [apply(operation, *arguments)]


def _factors(node: Node) -> list[Node]:
    """Formulas that vanish where this one does."""
    found, waiting = [], [node]
    while waiting:
        node = waiting.pop()
        if node.operation in ("*", "negative"):
            waiting += node.arguments
        elif node.operation == "/" and node.arguments[1].constant is not None:
            waiting.append(node.arguments[0])
        elif node.operation == "-" and node.arguments[0].constant == 0:
            waiting.append(node.arguments[1])
        elif node.constant is None:
            found.append(node)
    return found


def _threshold(node: Node) -> Node | None:
    """What changes sign where this operation jumps."""
    if node.operation in INEQUALITIES:
        return node.arguments[0] - node.arguments[1]
    return node.arguments[0] if node.operation == "sign" else None


def _is_never_negative(node: Node) -> bool:
    """As far as the terms of a sum show it."""
    terms = [node]
    while terms:
        term = terms.pop()
        is_even_power = term.operation == "^" and (term.arguments[1].constant or 1) % 2 == 0
        if term.operation == "+":
            terms += term.arguments
        elif not (is_even_power or term.operation in ("abs", "hypot", "sqrt", "exp") or (term.constant or 0) > 0):
            return False
    return True


def _domain_ends(node: Node) -> list[Node]:
    """What changes sign where this operation stops being defined. A comparison of it turns false there."""
    is_root = node.operation == "^" and (node.arguments[1].constant or 0) % 1 != 0
    ends = (0,) if is_root else filter(math.isfinite, DOMAINS.get(node.operation, ()))
    return [node.arguments[0] - end for end in ends if end or not _is_never_negative(node.arguments[0])]


def smooth_parts(level_set: Node) -> list[Node]:
    """Smooth formulas whose zero sets together cover the boundary of where the level set is negative."""
    thresholds = list(filter(None, map(_threshold, in_order([level_set]))))
    roots = [level_set, *thresholds, *(end for node in in_order(thresholds) for end in _domain_ends(node))]
    distinct = _Distinct()
    branches = _branches(roots, distinct)
    return list(dict.fromkeys(distinct(part) for root in roots for one in branches[root] for part in _factors(one)))


def unrolled(part: Node, range_of: Callable[[Node], tuple[float, float]]) -> list[Node]:
    """If a part has one rounding, as layers do: the part for each whole number, and the steps between those."""
    (plain,), distinct = with_plain_remainders([part]), _Distinct()
    roundings = {distinct(node) for node in in_order([plain]) if node.operation in _ROUNDINGS}
    if len(roundings) != 1:
        return [part]
    (rounding,) = roundings
    low, high = range_of(argument := rounding.arguments[0])
    if not high - low < _MOST_STEPS:
        return [part]

    def within(whole: int) -> Node:
        return rebuilt([plain], lambda node: ONE * whole if distinct(node) is rounding else None)[0]

    wholes, shift = range(math.floor(low), math.ceil(high) + 1), 0.5 * (rounding.operation == "round")
    return [factor for k in wholes for one in (within(k), argument - (k + shift)) for factor in _factors(one)]


def plane_of(node: Node, coordinates: Sequence[str]) -> list[float] | None:
    """If the formula is linear: its gradient, and its value at zero."""
    if any(part.operation not in ("+", "-", "*", "/", "negative", "number", "variable") for part in in_order([node])):
        return None
    gradient = [derivative(node, name).constant for name in coordinates]
    at_zero = rebuilt([node], lambda part: ZERO if part.operation == "variable" else None)[0].constant
    plane = [value for value in (*gradient, at_zero) if value is not None and math.isfinite(value)]
    return plane if len(plane) == len(coordinates) + 1 and any(plane[:-1]) else None


def jumps_of(roots: Sequence[Node]) -> dict[Node, Node]:
    """The outermost steps in formulas of position, each with a level set that changes sign where it steps.

    A step is a condition, a sign, or a rounding to a whole number, which `mod` also makes.
    """
    found: dict[Node, Node] = {}
    seen, waiting = set(), list(roots)
    while waiting:
        node = waiting.pop()
        if node in seen:
            continue
        seen.add(node)
        names = variables_of(node) if is_condition(node) or node.operation in ("sign", *_ROUNDINGS) else set()
        if "u" in names or names == {"t"} or "t" in names and node.operation in ("and", "or", "not"):
            waiting += node.arguments  # only its parts may be steps in space
        elif is_condition(node):
            found[node] = ONE / 2 - node
        elif node.operation == "sign":
            found[node] = node.arguments[0]
        elif node.operation in _ROUNDINGS:
            found[node] = apply("cos" if node.operation == "round" else "sin", node.arguments[0] * math.pi)
        else:
            waiting += node.arguments
    return {
        node: level_set
        for node, level_set in found.items()
        if not any(part.payload in ("nx", "ny", "nz") for part in in_order([node]) if part.operation == "variable")
    }


def with_plain_remainders(roots: Sequence[Node]) -> list[Node]:
    """mod(a, b) as a - b floor(a / b), outside conditions, so that its jumps are those of a rounding."""

    def replaced(node: Node) -> Node | None:
        if node.operation != "mod":
            return node if is_condition(node) else None
        a, b = with_plain_remainders(node.arguments)
        return a - b * apply("floor", a / b)

    return rebuilt(roots, replaced)
