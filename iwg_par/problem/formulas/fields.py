"""Numbers, formulas and callables as one kind of thing: functions of position."""

from __future__ import annotations

import copy
import inspect
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from iwg_par.errors import InputError, suggestion
from iwg_par.problem.formulas.bounds import bounds_of
from iwg_par.problem.formulas.branches import is_condition, jumps_of, with_plain_remainders
from iwg_par.problem.formulas.expression import VARIABLES, Node, Program, T, U, has_calls, number, rebuilt, variables_of
from iwg_par.problem.formulas.parser import KEYWORDS, UnknownName, is_function, parse
from iwg_par.problem.formulas.tables import table_of

Value = float | str | Callable[..., Any]
State = Mapping[str, Any]  # NumPy numbers for t, u and u's scale
_CHUNK = 16_384  # points at a time, so that a formula's temporaries stay in cache
_MAX_PARAMETER_DEPTH = 200
COORDINATES, NORMALS, ANCHORS = ("x", "y", "z"), ("nx", "ny", "nz"), ("anchor x", "anchor y", "anchor z")
_AT_ANCHOR = {VARIABLES[name]: Node("variable", payload=f"anchor {name}") for name in COORDINATES}
_WHAT_MAY = {
    "t": "data and level sets can. To switch a condition on and off, let its flux or its robin coefficient do that",
    "u": "beta, source, reaction, neumann, robin and radiation can. Latent heat and moving fronts of u are not built",
}


def at_anchors(nodes: Sequence[Node]) -> list[Node]:
    return rebuilt(nodes, _AT_ANCHOR.get)


class Formula:
    """One or more functions of position, evaluated together. `place` names them in messages."""

    def __init__(self, nodes: Sequence[Node], place: str) -> None:
        self.nodes, self.place = tuple(nodes), place
        self.is_constant = all(node.constant is not None for node in nodes)
        self.is_zero = all(node.constant == 0 for node in nodes)
        self.variables, self.has_calls = variables_of(*nodes), has_calls(*nodes)
        self._program = Program(nodes)
        self._state: State = {}

    def at(self, state: State) -> Formula:
        """With numbers for t, for u where a call gives no other, and for u's scale."""
        if self.variables == {"t"}:
            return Formula([number(value) for value in self._program(state)], self.place)
        if self.variables.isdisjoint(state):
            return self
        bound = copy.copy(self)
        bound._state = state
        return bound

    def __call__(
        self,
        points: np.ndarray,
        normals: np.ndarray | None = None,
        anchors: np.ndarray | None = None,
        u: np.ndarray | None = None,
    ) -> np.ndarray:
        """From (..., d) to (components, ...). Normals, anchors and u broadcast against the points."""
        arrays = {
            name: np.broadcast_to(vectors[..., axis], points.shape[:-1]).reshape(-1)
            for names, vectors in ((COORDINATES, points), (NORMALS, normals), (ANCHORS, anchors))
            for axis, name in enumerate(names)
            if vectors is not None and name in self.variables
        }
        if u is not None:
            arrays["u"] = np.broadcast_to(u, points.shape[:-1]).reshape(-1)
        result = np.empty((len(self.nodes), math.prod(points.shape[:-1])))
        for start in range(0, result.shape[1], _CHUNK):
            chunk = slice(start, start + _CHUNK)
            own = {name: np.ascontiguousarray(array[chunk]) for name, array in arrays.items()}
            values = self._program({**self._state, **own})
            for row, value in zip(result, values, strict=True):
                row[chunk] = value
        return result.reshape(len(self.nodes), *points.shape[:-1])

    def bounds(
        self, low: np.ndarray, high: np.ndarray, anchors: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest values in boxes (boxes, d), each as (components, boxes)."""
        variables: dict[str, Any] = dict.fromkeys(NORMALS, (-1.0, 1.0))
        variables |= {name: (np.float64(value),) * 2 for name, value in self._state.items()}
        variables |= zip(COORDINATES, zip(low.T, high.T, strict=True), strict=False)
        if anchors is not None:
            variables |= zip(ANCHORS, zip(anchors.T, anchors.T, strict=True), strict=False)
        result = np.empty((2, len(self.nodes), len(low)))
        for index, (least, most, *_) in enumerate(self._program(variables, bounds_of)):
            result[0, index], result[1, index] = least, most
        return result[0], result[1]

    def anchored(self) -> Formula:
        """The same, but its steps are taken at the anchors: so each piece keeps one smooth branch, also beyond it."""
        nodes = with_plain_remainders(self.nodes)
        steps = list(jumps_of(nodes))
        moved = dict(zip(steps, at_anchors(steps), strict=True))
        return Formula(rebuilt(nodes, moved.get), self.place) if steps else self


def _is_finite(value: numbers.Real) -> bool:
    try:
        return math.isfinite(value)
    except OverflowError:  # a whole number beyond the range of floats
        return False


def _argument_count(function: Callable[..., Any], dimension: int, place: str) -> int:
    """The coordinates, or those and the normal."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return dimension
    needed = sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in signature.parameters.values())
    if needed == 2 * dimension:
        return needed
    try:
        signature.bind(*range(dimension))
    except TypeError:
        names = ", ".join(COORDINATES[:dimension])
        raise InputError(f"{place}: in {dimension}D a function is called as f({names}), not f{signature}") from None
    return dimension


def _state_arguments(function: Callable[..., Any], dimension: int, is_timed: bool) -> tuple[int, list[str]]:
    """If a function takes t or u, by name and after all else: the count of its other arguments, and those names."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return 0, []
    needed = [p.name for p in parameters if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    if not is_timed and len(needed) in (dimension, 2 * dimension):  # position and normal, whatever their names
        return 0, []
    names = [p.name for p in parameters if p.name in ("t", "u") and (is_timed or p.name in needed)]
    count = len([name for name in needed if name not in names])
    is_last = not set(names) & {p.name for p in parameters[:count]}
    return (count, names) if is_last and count in (0, dimension, 2 * dimension) else (0, [])


@dataclass(frozen=True, eq=False)
class Call:
    """A user's function inside a formula. As a level set, one that returns Booleans is negative where true."""

    function: Callable[..., Any]
    place: str
    is_level_set: bool = False
    keywords: tuple[str, ...] = ()  # of its last arguments

    def __call__(self, *arguments: np.ndarray) -> np.ndarray:
        count = len(arguments) - len(self.keywords)
        result = self.function(*arguments[:count], **dict(zip(self.keywords, arguments[count:], strict=True)))
        try:
            values = np.broadcast_to(np.asarray(result, dtype=float), np.broadcast(*arguments).shape)
        except (TypeError, ValueError):
            raise InputError(f"{self.place}: the function must return one real number for each point") from None
        return 0.5 - values if self.is_level_set and np.asarray(result).dtype == bool else values


class _Pending(Exception):
    """A parameter refers to another that has not been parsed yet."""


class Scope:
    """The names that formulas may use: coordinates, pi and parameters, which may refer to each other in any order.

    Where no parameter has that name, u is the solution; and t is the time, if the problem has one.
    """

    def __init__(
        self,
        parameters: Mapping[str, Value],
        dimension: int = 2,
        is_timed: bool = False,
        tables: Mapping[str, Any] | None = None,
    ) -> None:
        self.is_timed = is_timed
        if is_timed and "t" in parameters:
            raise InputError("parameters: with [time], 't' is the time; give the parameter another name")
        self.tables: dict[str, Any] = {}
        for name, rows in (tables or {}).items():
            if not str(name).isidentifier() or is_function(name) or name.lower() in self.tables:
                raise InputError(f"tables: '{name}' cannot be a name; it is a function already, or not one word")
            self.tables[name.lower()] = table_of(name, rows)
        self.dimension, self.coordinates, self.normals = dimension, COORDINATES[:dimension], NORMALS[:dimension]
        self._variables = {name: VARIABLES[name] for name in self.coordinates + self.normals}
        self._names = list(parameters)
        self._nodes: dict[str, Node] = {}
        self._spellings: dict[str, str] = {}
        for name in parameters:
            if not name.isidentifier() or name in (*self._variables, "pi") or name.lower() in KEYWORDS:
                raise InputError(f"parameters: '{name}' cannot be a name; it is reserved, or not one word")
        for name in parameters:
            self._resolve([name], parameters)

    def _resolve(self, chain: list[str], parameters: Mapping[str, Value]) -> None:
        while chain:
            name = chain[-1]
            try:
                if name not in self._nodes:
                    self._nodes[name] = self.node(parameters[name], f"parameters.{name}", normal=True, state="tu")
                chain.pop()
            except _Pending as pending:
                chain.append(pending.args[0])
                if chain[-1] in chain[:-1] or len(chain) > _MAX_PARAMETER_DEPTH:
                    raise InputError(f"parameters: circular or too deep: {' -> '.join(chain[-8:])}") from None

    def _lookup(self, spelling: str) -> Node:
        name = spelling
        if name not in self._names:
            if name.lower() in self._variables:
                return self._variables[name.lower()]
            if name.lower() in ("pi", "π"):
                return number(math.pi)
            alike = [other for other in self._names if other.lower() == name.lower()]
            if name == "u" and (self.is_timed or not alike):
                return U
            if name == "t" and self.is_timed:
                return T
            if not alike and name == "e":
                return number(math.e)
            if len(alike) != 1:
                hint = suggestion(name, [*self.coordinates, "pi", *self._names])
                hint = 'it exists in 3D, on a mesh of the kind "cube"' if name.lower() in VARIABLES else hint
                hint = "for the time, add [time] with its `end`" if name == "t" else hint
                hint = "the solution is u, and the time t" if name in ("T", "U") else hint
                hint = f"it is a table, so write {name}(t) or {name}(u)" if name.lower() in self.tables else hint
                raise UnknownName(f"unknown name '{name}'; {hint}")
            name = alike[0]
        # Letter case is forgiven, unless two spellings suggest two meanings, as in "r - R".
        if self._spellings.setdefault(name, spelling) != spelling:
            raise UnknownName(f"both '{self._spellings[name]}' and '{spelling}' are used, but only '{name}' is defined")
        if name not in self._nodes:
            raise _Pending(name)
        return self._nodes[name]

    def node(self, value: Any, place: str, *, normal: bool = False, state: str = "") -> Node:
        """`state` tells which of t and u it may depend on."""
        if isinstance(value, str):
            node = parse(value, place, self._lookup, self.tables)
        elif callable(value) and (found := _state_arguments(value, self.dimension, self.is_timed))[1]:
            count, names = found
            if "t" in names and not self.is_timed:
                raise InputError(f"{place} is a function of t, but the problem has no time; give it time=Time(end)")
            arguments = (*tuple(self._variables.values())[:count], *({"t": T, "u": U}[name] for name in names))
            node = Node("call", arguments, Call(value, place, keywords=tuple(names)))
        elif callable(value):
            arguments = tuple(self._variables.values())[: _argument_count(value, self.dimension, place)]
            node = Node("call", arguments, Call(value, place))
        elif not isinstance(value, numbers.Real) or isinstance(value, bool):
            raise InputError(f"{place} must be a number or a formula, not {value!r}")
        elif not _is_finite(value):
            raise InputError(f"{place} is not finite: {value}")
        else:
            node = number(float(value))
        variables = variables_of(node)
        for name in sorted(variables & {"t", "u"} - set(state)):
            raise InputError(f"{place} cannot depend on {name}; {_WHAT_MAY[name]}")
        if not normal and variables & set(NORMALS):
            raise InputError(f"{place}: the normal ({', '.join(self.normals)}) exists only in jumps and boundary data")
        return node

    def field(self, value: Any, place: str, *, normal: bool = False, state: str = "t") -> Formula:
        return Formula([self.node(value, place, normal=normal, state=state)], place)

    def level_set(self, value: Any, place: str) -> Formula:
        """Negative inside. A condition is inside where it is true."""
        node = self.node(value, place, state="t")
        if node.operation == "call":
            node = Node("call", node.arguments, replace(node.payload, is_level_set=True))
        return Formula([number(0.5) - node if is_condition(node) else node], place)

    def number(self, value: Any, place: str) -> float:
        constant = self.node(value, place).constant
        if constant is None:
            raise InputError(f"{place} must be a number, not {value!r}")
        return constant
