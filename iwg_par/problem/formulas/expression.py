"""Expression graphs: built with constants folded, differentiated symbolically, evaluated with NumPy."""

from __future__ import annotations

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: 1.0 * test(*arguments)


def _close(a: Any, b: Any) -> Any:
    return np.abs(a - b) <= 1e-9 * np.maximum(np.abs(a), np.abs(b))


OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power, "negative": np.negative,
    "<": _truth(np.less), "<=": _truth(np.less_equal), ">": _truth(np.greater), ">=": _truth(np.greater_equal),
    "==": _truth(_close), "!=": _truth(lambda a, b: ~_close(a, b)),
    "and": _truth(np.logical_and), "or": _truth(np.logical_or), "not": _truth(np.logical_not),
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh, "asinh": np.arcsinh, "acosh": np.arccosh, "atanh": np.arctanh,
    "exp": np.exp, "log": np.log, "log10": np.log10, "log2": np.log2, "sqrt": np.sqrt, "erf": special.erf,
    "abs": np.abs, "sign": np.sign, "floor": np.floor, "ceil": np.ceil, "round": np.rint,
    "atan2": np.arctan2, "hypot": np.hypot, "mod": np.mod, "min": np.minimum, "max": np.maximum,
    "where": lambda test, a, b: np.where(test != 0, a, b),
}  # fmt: skip


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """An operation on arguments; or a "number", a "variable", a "call" of a function or a "table", in `payload`."""

    operation: str
    arguments: tuple[Node, ...] = ()
    payload: Any = None

    @property
    def constant(self) -> float | None:
        return self.payload if self.operation == "number" else None

    def __add__(self, other: Node | float) -> Node:
        return apply("+", self, other)

    def __sub__(self, other: Node | float) -> Node:
        return apply("-", self, other)

    def __mul__(self, other: Node | float) -> Node:
        return apply("*", self, other)

    def __truediv__(self, other: Node | float) -> Node:
        return apply("/", self, other)

    def __neg__(self) -> Node:
        return apply("negative", self)


def number(value: float) -> Node:
    return Node("number", payload=float(value))


VARIABLES = {name: Node("variable", payload=name) for name in ("x", "y", "z", "nx", "ny", "nz")}
ZERO, ONE = number(0), number(1)
T, U, U_SCALE = (Node("variable", payload=name) for name in ("t", "u", "u scale"))  # the last is about u's range


def _shortcut(operation: str, a: Node, b: Node) -> Node | None:
    if operation == "+" and a.constant == 0 or operation == "*" and a.constant == 1:
        return b
    if operation in ("+", "-") and b.constant == 0 or operation in ("*", "/", "^") and b.constant == 1:
        return a
    if operation in ("*", "/") and a.constant == 0 or operation == "*" and b.constant == 0:
        return ZERO
    if operation == "^" and b.constant in (0, 2, 3, 4):  # np.power is many times slower than a product
        return ONE if b.constant == 0 else apply("^", a, b.payload - 1) * a
    return None


def apply(operation: str, *operands: Node | float) -> Node:
    arguments = tuple(a if isinstance(a, Node) else number(a) for a in operands)
    if all(a.constant is not None for a in arguments):
        with np.errstate(all="ignore"):
            return number(OPERATIONS[operation](*(np.float64(a.payload) for a in arguments)))
    return (_shortcut(operation, *arguments) if len(arguments) == 2 else None) or Node(operation, arguments)


def looked_up(table: Any, argument: Node) -> Node:
    is_known = argument.constant is not None and len(table.knots)
    return number(table(argument.payload)) if is_known else Node("table", (argument,), table)


def in_order(roots: Sequence[Node], skipped: Container[Node] = ()) -> list[Node]:
    """Every node once, arguments first. Not recursive: a long sum is a deep graph."""
    done: dict[Node, None] = {}
    stack = [root for root in roots if root not in skipped]
    while stack:
        waiting = [a for a in stack[-1].arguments if a not in done and a not in skipped]
        if waiting:
            stack.extend(reversed(waiting))
        else:
            done[stack.pop()] = None
    return list(done)


def rebuilt(roots: Sequence[Node], replacement: Callable[[Node], Node | None]) -> list[Node]:
    """The formulas with each node replaced for which a replacement is offered."""
    new: dict[Node, Node] = {}
    for node in in_order(roots):
        arguments = tuple(new[a] for a in node.arguments)
        if (offered := replacement(node)) or arguments == node.arguments:
            new[node] = offered or node
        elif node.operation == "table":
            new[node] = looked_up(node.payload, *arguments)
        else:
            new[node] = Node("call", arguments, node.payload) if node.payload else apply(node.operation, *arguments)
    return [new[root] for root in roots]


def has_calls(*roots: Node) -> bool:
    return any(node.operation == "call" for node in in_order(roots))


def variables_of(*roots: Node) -> set[str]:
    return {node.payload for node in in_order(roots) if node.operation == "variable"}


def _value_of(node: Node, *arguments: Any) -> Any:
    return (node.payload or OPERATIONS[node.operation])(*arguments) if arguments else node.payload


class Program:
    """Evaluates several expressions at once, each common subexpression one time."""

    def __init__(self, roots: Sequence[Node]) -> None:
        step_of: dict[Node, int] = {}
        known: dict[tuple[Any, ...], int] = {}
        self._steps: list[tuple[Node, tuple[int, ...]]] = []
        for node in in_order(roots):
            inputs = tuple(step_of[a] for a in node.arguments)
            key = (node.operation, id(node.payload) if node.operation == "call" else node.payload, inputs)
            if key not in known:
                known[key] = len(self._steps)
                self._steps.append((node, inputs))
            step_of[node] = known[key]
        self._outputs = [step_of[root] for root in roots]
        self._last_use = {source: step for step, (_, inputs) in enumerate(self._steps) for source in inputs}
        self._last_use.update(dict.fromkeys(self._outputs, -1))

    def __call__(self, variables: Mapping[str, Any], rule: Callable[..., Any] = _value_of) -> list[Any]:
        """`rule` takes a node and the values of its arguments, and gives its own."""
        values: list[Any] = []
        with np.errstate(all="ignore"):
            for step, (node, inputs) in enumerate(self._steps):
                is_variable = node.operation == "variable"
                values.append(variables[node.payload] if is_variable else rule(node, *[values[i] for i in inputs]))
                for source in inputs:
                    if self._last_use[source] == step:
                        values[source] = None
        return [values[step] for step in self._outputs]
