"""A material checked, with its formulas parsed and its source derived."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from iwg_par.errors import InputError, at_place
from iwg_par.problem.formulas.branches import jumps_of, with_plain_remainders
from iwg_par.problem.formulas.derivative import derivative
from iwg_par.problem.formulas.expression import (
    VARIABLES,
    ZERO,
    Node,
    T,
    U,
    apply,
    has_calls,
    number,
    rebuilt,
    variables_of,
)
from iwg_par.problem.formulas.fields import ANCHORS, Call, Formula, Scope, State
from iwg_par.problem.laws import damping, has_u, parted, with_u
from iwg_par.problem.model import Material
from iwg_par.shapes import Discs, Scan, Spheres
from iwg_par.shapes.images.labels import parse_label
from iwg_par.shapes.images.pixel_values import PixelValues


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _pixel_beta(value: Any, place: str) -> PixelValues | None:
    if not isinstance(value, Scan):
        return None
    if value._is_smooth:
        raise InputError(f"{place}: `smooth` goes with labels, not with a value a pixel")
    if len(value.n) == 3:  # each rank fills in its window, once the mesh is known
        return PixelValues(value._grid, np.broadcast_to(np.nan, value.n))
    with at_place(place):
        return PixelValues(value._grid, value._values, None if value._no_data is None else value._name)


def _beta(value: Any, place: str, scope: Scope) -> Formula:
    """Row by row."""
    d = scope.dimension
    if isinstance(value, np.ndarray) and value.size > 9:
        raise InputError(f"{place} is an array of shape {value.shape}; for a value a pixel, give Scan(array)")
    rows = value.tolist() if isinstance(value, np.ndarray) else value
    if isinstance(value, PixelValues):  # read at each piece's anchor, since its sides also belong to other pixels
        scalar = Node("call", tuple(Node("variable", payload=name) for name in ANCHORS[:d]), Call(value, place))
    elif not isinstance(rows, list | tuple):
        scalar = scope.node(rows, place, state="tu")
    elif [len(as_list(row)) for row in rows] == [d] * d:
        return Formula([scope.node(entry, place, state="tu") for row in rows for entry in row], place)
    else:
        form = "[[a, b], [b, c]]" if d == 2 else "of 3 rows of 3"
        raise InputError(f"{place} must be a number, a formula or a symmetric matrix {form}, not {value!r}")
    return Formula([scalar if i == j else ZERO for i in range(d) for j in range(d)], place)


def _dot(one: Sequence[Node], other: Sequence[Node]) -> Node:
    return sum((a * b for a, b in zip(one, other, strict=True)), ZERO)


def _at_time(nodes: Sequence[Node], t: float) -> list[Node]:
    return rebuilt(nodes, {T: number(t)}.get)


class CompiledMaterial:
    def __init__(self, material: Material, scope: Scope, index: int) -> None:
        self.number = index  # in the given problem
        self.name, self._scope = material.name, scope
        self.place = place = f"material '{material.name}'"
        self.level_set = (
            None if material.level_set is None else scope.level_set(material.level_set, f"{place}: level_set")
        )
        self.regions = [] if material.region is None else [str(name) for name in as_list(material.region)]
        labels = material.label.tolist() if isinstance(material.label, np.ndarray) else material.label
        self.labels = [parse_label(one, f"{place}: label", scope.number) for one in as_list(labels) if one is not None]
        self.beta_scan = material.beta if isinstance(material.beta, Scan) else None
        self.pixel_beta = _pixel_beta(material.beta, f"{place}: beta")
        self.beta = _beta(self.pixel_beta or material.beta, f"{place}: beta", scope)
        given = {"value_jump": material.value_jump, "flux_jump": material.flux_jump}
        jumps = {key: scope.node(value, f"{place}: {key}", normal=True, state="t") for key, value in given.items()}
        names = " or ".join(key for key, node in jumps.items() if node.constant != 0)
        self.jumps = Formula(list(jumps.values()), f"{place}: {names}")
        self.has_jumps = not self.jumps.is_zero
        self.resistance = scope.field(material.contact_resistance, f"{place}: contact_resistance", normal=True)
        self.is_void, self.has_contact = self.beta.is_zero, not self.resistance.is_zero
        self.internal_resistance = scope.field(
            material.internal_resistance, f"{place}: internal_resistance", normal=True
        )
        self.has_grains = not self.internal_resistance.is_zero
        is_listed = isinstance(material.level_set, Discs | Spheres)
        if self.has_grains and (self.is_void or self.regions or self.level_set and not is_listed):
            raise InputError(
                f"{place} has an internal_resistance, which acts between a conductor's own labels, discs or spheres; "
                "for other shapes, give each grain a material of its own, with a contact_resistance"
            )
        if self.has_contact and jumps["flux_jump"].constant != 0:
            raise InputError(f"{place} has both a flux_jump and a contact_resistance, which is not defined; give one")
        exact = 0 if self.is_void else material.exact
        self.exact = None if exact is None else scope.field(exact, f"{place}: exact")
        self.exact_with_gradient = None
        if self.exact and not has_calls(u := self.exact.nodes[0]):
            self.exact_with_gradient = Formula([u, *(derivative(u, x) for x in scope.coordinates)], self.exact.place)
        self._read_dynamics(material)
        self.source_terms = Formula([ZERO], place)
        if material.source is not None or self.exact is None:
            source = 0 if material.source is None else material.source
            self.source = scope.field(source, f"{place}: source", state="tu")
        elif self.exact_with_gradient is None or has_calls(*self.beta.nodes):
            raise InputError(f"{place}: give `source`; it can be derived only where `exact` and `beta` are formulas")
        else:
            terms = list(map(derivative, self._beta_times_gradient(), scope.coordinates)) + self._other_terms()
            self.source = Formula([-sum(terms, ZERO)], f"{place}: the source derived from exact")
            self.source_terms = Formula([sum((apply("abs", term) for term in terms), ZERO)], self.source.place)
        if self.is_void and (self.has_jumps or self.has_contact or not self.source.is_zero):
            raise InputError(
                f"{place} is a void, since its beta is 0, so it takes no source, jump or contact_resistance; "
                "a [[boundary]] that names it sets the condition on its wall"
            )
        # Where the data step, cells are cut as between two materials.
        stepping = [self.beta, self.source, self.reaction, self.capacity, *[self.initial] * scope.is_timed]
        self.steps = jumps_of(with_plain_remainders([node for formula in stepping for node in formula.nodes]))
        self._part_off_law()
        self.diagonal = self.beta.nodes[:: scope.dimension + 1]
        self.has_tensor = len(set(self.diagonal)) > 1 or self.beta.nodes[1] is not ZERO
        self.is_diagonal = all(n.constant == 0 for i, n in enumerate(self.beta.nodes) if i % (scope.dimension + 1))
        self.smooth_beta, self.source = self.beta.anchored(), self.source.anchored()

    def _read_dynamics(self, material: Material) -> None:
        scope, place = self._scope, self.place
        given = {key: getattr(material, key) for key in ("capacity", "reaction", "initial", "velocity")}
        for key in (key for key, value in given.items() if self.is_void and value is not None):
            if key == "velocity" or not scope.field(given[key], f"{place}: {key}", state="tu").is_zero:
                raise InputError(f"{place} is a void, since its beta is 0, so it takes no {key}")
        self.idle_keys = [key for key in ("capacity", "initial") if given[key] is not None and not scope.is_timed]
        capacity, reaction, initial = (0 if given[key] is None else given[key] for key in list(given)[:3])
        self.capacity = scope.field(capacity, f"{place}: capacity")
        if not scope.is_timed:
            self.capacity = Formula([ZERO], self.capacity.place)
        self.reaction = scope.field(reaction, f"{place}: reaction", state="tu")
        self.has_initial = material.initial is not None
        self.initial = scope.field(initial, f"{place}: initial")
        if scope.is_timed and self.exact and not self.has_initial:
            self.initial = self.exact
        if "t" in self.initial.variables:
            self.initial = Formula(_at_time(self.initial.nodes, 0), self.initial.place)
        velocity = np.zeros(scope.dimension) if material.velocity is None else material.velocity
        velocity = velocity.tolist() if isinstance(velocity, np.ndarray) else as_list(velocity)
        if len(velocity) != scope.dimension:
            raise InputError(f"{place}: velocity needs {scope.dimension} components, not {material.velocity!r}")
        self.velocity = Formula(
            [scope.node(one, f"{place}: velocity", state="t") for one in velocity], f"{place}: velocity"
        )
        if not self.velocity.is_zero and self.capacity.is_zero:
            raise InputError(f"{place}: `velocity` goes with [time] and a capacity; steady convection is not built")

    def _other_terms(self) -> list[Node]:
        """Of the equation at the exact solution, with the sign of div(beta grad u)."""
        assert self.exact_with_gradient
        u, *gradient = self.exact_with_gradient.nodes
        terms = [with_u(self.reaction.nodes[0], u) * u] * (not self.reaction.is_zero)
        if not self.capacity.is_zero:
            terms.append(self.capacity.nodes[0] * (derivative(u, "t") + _dot(self.velocity.nodes, gradient)))
        return [-term for term in terms]

    def _part_off_law(self) -> None:
        """`law` takes what depends on u in f - r u, with its damping. The source and the reaction keep the rest."""
        plain, law = parted(self.source.nodes[0])
        if has_u(*self.reaction.nodes):
            law -= self.reaction.nodes[0] * U
            self.reaction = Formula([ZERO], self.reaction.place)
        self.law = Formula([law, ZERO if law is ZERO else damping(law)], f"{self.place}: source or reaction").anchored()
        if law is not ZERO:
            self.source = Formula([plain], self.source.place)
        self.has_mass = not (self.capacity.is_zero and self.reaction.is_zero and self.law.is_zero)
        self.capacity, self.reaction, self.initial = (
            one.anchored() for one in (self.capacity, self.reaction, self.initial)
        )

    def at(self, state: State) -> CompiledMaterial:
        """What decides the kind of its elements and conditions stays as it is."""
        now = copy.copy(self)
        vars(now).update({name: one.at(state) for name, one in vars(self).items() if isinstance(one, Formula)})
        if self.level_set and "t" in self.level_set.variables:
            now.level_set = Formula(_at_time(self.level_set.nodes, state["t"]), self.level_set.place)
        if "t" in variables_of(*self.steps):
            moved = (_at_time(list(nodes), state["t"]) for nodes in (self.steps, self.steps.values()))
            now.steps = {step: surface for step, surface in zip(*moved, strict=True) if step.constant is None}
        return now

    @property
    def has_shape(self) -> bool:
        return self.level_set is not None or bool(self.regions or self.labels)

    def _beta_times_gradient(self) -> list[Node]:
        assert self.exact_with_gradient
        d, gradient = self._scope.dimension, self.exact_with_gradient.nodes[1:]
        beta = [with_u(node, self.exact_with_gradient.nodes[0]) for node in self.beta.nodes]
        return [_dot(beta[row * d : row * d + d], gradient) for row in range(d)]

    def exact_boundary_data(self, kind: str, place: str) -> Formula:
        if kind == "dirichlet" and self.exact:
            return self.exact
        if kind == "neumann" and self.exact_with_gradient:
            normal = [VARIABLES[name] for name in self._scope.normals]
            return Formula([_dot(self._beta_times_gradient(), normal)], self.exact_with_gradient.place)
        raise InputError(f'{place} is "exact", but {self.place} has no exact formula')
