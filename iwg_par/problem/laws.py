"""Data that depend on u, as the linear data that equal them at the present iterate, with the same slope."""

from __future__ import annotations

from iwg_par.problem.formulas.derivative import derivative
from iwg_par.problem.formulas.expression import U_SCALE, ZERO, Node, U, apply, has_calls, rebuilt, variables_of

STEFAN_BOLTZMANN = 5.670374419e-8  # W / (m^2 K^4)
_DIFFERENCE = 1e-6  # of u's range, for the slope of a Python function
_LEAST_SLOPE = 1e-5  # of a law's value over u's range: so Robin's form holds any inflow, and nothing floats


def has_u(*nodes: Node) -> bool:
    return "u" in variables_of(*nodes)


def with_u(node: Node, value: Node) -> Node:
    return rebuilt([node], {U: value}.get)[0]


def parted(node: Node) -> tuple[Node, Node]:
    """The terms of a sum without u, and those with it."""
    if not has_u(node):
        return node, ZERO
    parts, waiting = [ZERO, ZERO], [(node, 1.0)]
    while waiting:
        term, sign = waiting.pop()
        if term.operation in ("+", "-"):
            waiting += zip(term.arguments, (sign, sign if term.operation == "+" else -sign), strict=True)
        else:
            parts[has_u(term)] += term * sign
    return parts[0], parts[1]


def damping(node: Node) -> Node:
    """-d/du where that is positive and finite, since only that keeps the matrix definite; and else very little."""
    if has_calls(node):
        step = U_SCALE * _DIFFERENCE
        slope = (with_u(node, U - step) - with_u(node, U + step)) / (step * 2)
    else:
        slope = -derivative(node, "u")
    least = apply("abs", node) * _LEAST_SLOPE / U_SCALE + 1e-90
    return apply("where", apply("and", apply(">", slope, least), apply("<", slope, 1e90)), slope, least)


def as_robin(inflow: Node) -> list[Node]:
    """a and u_ext of the tangent a (u_ext - u)."""
    a = damping(inflow)
    return [a, U + inflow / a]


def radiated(emissivity: Node, ambient: Node) -> Node:
    """The inflow. It goes on falling below u = 0, so that an iterate there finds its way back."""
    return emissivity * STEFAN_BOLTZMANN * (apply("^", ambient, 4) - apply("^", U, 3) * apply("abs", U))
