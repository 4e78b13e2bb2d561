"""What the `where` of a boundary entry names: a side, a group, a void's wall, a comparison, or a shape."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from iwg_par.arrays.axes import SIDES
from iwg_par.arrays.table import NONE
from iwg_par.cutmesh.materials import matching_name
from iwg_par.errors import InputError, suggestion
from iwg_par.parallel.collective import Comm, reduced
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.compiled_boundary import CompiledBoundary
from iwg_par.problem.formulas.branches import (
    INEQUALITIES,
    is_condition,
    jumps_of,
    plane_of,
    smooth_parts,
    with_plain_remainders,
)
from iwg_par.problem.formulas.expression import Node, apply, in_order, rebuilt, variables_of
from iwg_par.problem.formulas.fields import COORDINATES, Formula, at_anchors
from iwg_par.shapes import Solid, Spheres

ALL = None
Where = str | int | Node | None  # a name, a void's number, a formula that is 1 where it selects and else 0, or ALL


def _is_positive(function: Any, *arguments: np.ndarray) -> np.ndarray:
    return 1.0 * (function(*arguments) > 0)


def _if_curved_at_anchor(node: Node) -> Node | None:
    """A solid or a Python function may hold the plane of the side itself, so those stay."""
    if node.operation not in INEQUALITIES or any(is_condition(part) for part in in_order(node.arguments)):
        return None
    called = (getattr(part.payload, "function", None) for part in in_order([node]) if part.operation == "call")
    is_flat = all(plane_of(part, COORDINATES) for part in smooth_parts(node.arguments[0] - node.arguments[1]))
    return node if is_flat or not all(isinstance(one, Spheres) for one in called) else at_anchors([node])[0]


class BoundaryNames:
    """`counts` tells how many edges or faces each side and each of the `groups` has."""

    def __init__(
        self, problem: CompiledProblem, counts: Mapping[str, int], groups: Sequence[str], periodic: Sequence[int]
    ) -> None:
        self._problem = problem
        self._counts = counts
        self._groups = groups
        self._periodic = periodic
        self._names = [*(name for name, count in counts.items() if count), "all"]
        self.voids = {material.name: i for i, material in enumerate(problem.materials) if material.is_void}
        self.borders: list[Node] = []  # level sets that change sign where a comparison or a shape starts to select
        self.wheres = [[self._parsed(where, entry.place) for where in entry.where] for entry in problem.boundaries]
        # The first entry that selects something takes it, but "all" waits for the others.
        self.precedence = sorted(range(len(self.wheres)), key=lambda index: ALL in self.wheres[index])
        self.on_walls = np.full(len(problem.materials) + 1, NONE)  # by material; the last is for none
        for index in reversed(self.precedence):
            self.on_walls[[where for where in self.wheres[index] if isinstance(where, int)]] = index

    def assigned(
        self, comm: Comm, count: int, selected: Callable[[str | Node], np.ndarray], wall_count: int = 0
    ) -> tuple[np.ndarray, list[str]]:
        """Collective, as `selected` may be. The entry on each of `count` parts of the boundary, or NONE; and warnings.

        The last `wall_count` parts lie on walls, which "all" leaves out.
        """
        noun = "edge" if self._problem.dimension == 2 else "face"
        entries = np.full(count, NONE)
        warnings = []
        for index in self.precedence:
            entry = self._problem.boundaries[index]
            for where, parsed in zip(entry.where, self.wheres[index], strict=True):
                if isinstance(parsed, int):
                    continue
                mask = np.arange(count) < count - wall_count if parsed is None else selected(parsed)
                if not reduced(comm, mask.sum()):
                    names = ", ".join(self._names)
                    raise InputError(f"{entry.place}: {where!r} selects no boundary {noun}; the names are {names}")
                entries[mask & (entries == NONE)] = index
            if not reduced(comm, (entries == index).sum()) and index not in self.on_walls:
                warnings.append(f"{entry.place} has no effect: other entries take all of its {noun}s")
        return entries, warnings

    def _parsed(self, where: Any, place: str) -> Where:
        problem = self._problem
        if isinstance(where, Solid):
            return self._within(where, place)
        if not callable(where):
            where = str(where)
            if name := matching_name(where, self._groups) or matching_name(where, self._counts):
                return name
            if where.strip().lower() == "all":
                return ALL
            if matching_name(where, [name for axis in self._periodic for name in SIDES[axis]]):
                raise InputError(
                    f"{place}: mesh.periodic joins this side to the opposite one, so it takes no condition"
                )
            if name := matching_name(where, self.voids):
                return self.voids[name]
            if name := matching_name(where, problem.shape_names):
                return self._within(name, place)
            if matching_name(where, (material.name for material in problem.materials)):
                raise InputError(f"{place}: material '{where}' has no wall; only a void has, whose beta is 0")
            if not re.search("[<>=≤≥]", where):
                noun = "edge" if problem.dimension == 2 else "side"
                hint = suggestion(where, [*self._names, *self.voids, *problem.shape_names])
                raise InputError(f"{place}: no boundary {noun} is named '{where}'; {hint}")
        node = problem.scope.node(where, f"{place}: where")
        if node.operation == "call":  # as a step, so that the search looks for its jumps and not for its zeros
            node = Node("call", node.arguments, functools.partial(_is_positive, node.payload))
        else:
            node = apply(">", node, 0)
        self.borders.append(-node + 0.5)
        return node

    def _within(self, shape: Any, place: str) -> Node:
        """A shape also selects what only touches it."""
        self.borders.append(level_set := self._problem.scope.level_set(shape, f"{place}: where").nodes[0])
        return apply("<=", level_set, 2 * self._problem.rounding)

    def on_wall_parts(self, spots: np.ndarray) -> np.ndarray:
        """The first entry with a comparison or a shape that selects each of these spots of walls, or NONE."""
        entries = np.full(len(spots), NONE)
        for index in reversed(self.precedence):
            for where in self.wheres[index]:
                if isinstance(where, Node):
                    entries[self.selects(where, spots)] = index
        return entries

    def selects(self, where: Node, spots: np.ndarray) -> np.ndarray:
        """Of pairs of points (n, 2, 3). Comparisons with a curved border are asked at the second."""
        points = spots[:, 0]
        # A solid's face at z = 0.7 must pass z <= 0.7, whichever way its file has rounded it.
        if rounding := self._problem.rounding:
            plain = np.round(points, -math.ceil(math.log10(20 * rounding)))
            points = np.where(np.abs(plain - points) <= rounding, plain, points)
        return Formula(rebuilt([where], _if_curved_at_anchor), "")(points, anchors=spots[:, 1])[0] > 0


def data_jumps(entry: CompiledBoundary) -> list[Node]:
    """Level sets at which the entry's data jump, unless they move."""
    nodes = dict.fromkeys(node for field in entry.data for node in field.nodes)
    return [one for one in jumps_of(with_plain_remainders(list(nodes))).values() if "t" not in variables_of(one)]


def acting_pairs(problem: CompiledProblem, on_walls: np.ndarray) -> np.ndarray:
    """[material, material beyond]: whether that side has a jump, a contact or a condition. The last column is outside.

    Between two conductors, the earlier one's side carries what lies between them.
    """
    acts = np.array([material.has_jumps or material.has_contact for material in problem.materials])
    has_condition = np.append((on_walls[:-1] != NONE) | problem.has_divided_walls & ~problem.conducts[:-1], True)
    return np.triu(np.outer(acts, problem.conducts), 1) | np.outer(problem.conducts[:-1], has_condition)
