"""A problem checked, with its formulas parsed and its sources derived."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from iwg_par.errors import InputError
from iwg_par.problem.formulas.branches import jumps_of, with_plain_remainders
from iwg_par.problem.formulas.derivative import derivative
from iwg_par.problem.formulas.expression import (
    ONE,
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
from iwg_par.problem.labelling import materials_of_kinds
from iwg_par.problem.laws import as_robin, damping, has_u, parted, radiated, with_u
from iwg_par.problem.model import Boundary, Material, PointSource, Problem
from iwg_par.problem.schedule import Schedule
from iwg_par.problem.stretch import Stretch
from iwg_par.shapes import Discs, Image, Outline, Scan, Solid, Spheres
from iwg_par.shapes.images.labels import Legend, Total, alone, parse_label
from iwg_par.shapes.images.pixel_grid import along_coordinates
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
    try:
        return PixelValues(value._grid, value._values, None if value._no_data is None else value._name)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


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


@dataclass
class CompiledBoundary:
    place: str
    where: list[Any]
    kind: str
    data: list[Formula]  # for each material; a Robin field holds the coefficient and the value
    name: str | None = None
    is_total: bool = False  # whether Neumann data are a power, which spreads evenly over all that the entry selects
    # Where the inflow depends on u, the data are those of its tangent, and these two tell what was given.
    ambient: Formula | None = None  # a value that u tends to
    radiation: Formula | None = None  # the emissivity and the value
    varies: bool = False  # whether the data are those of one moment

    @property
    def holds_a_value(self) -> bool:
        return self.kind == "dirichlet" or self.kind == "robin" and (self.varies or self.data[0].nodes[0].constant != 0)

    def at(self, state: State) -> CompiledBoundary:
        bound = {one: one.at(state) for one in {*self.data, self.ambient, self.radiation} if one}
        ambient, radiation = (one and bound[one] for one in (self.ambient, self.radiation))
        varies = self.varies or self.data[0].nodes[0].constant is None
        return replace(
            self, data=[bound[one] for one in self.data], ambient=ambient, radiation=radiation, varies=varies
        )


def _pair(value: Any, place: str, first: str, scope: Scope) -> Formula:
    if len(as_list(value)) != 2:
        raise InputError(f"{place} needs {first} and a value")
    return Formula([scope.node(entry, place, normal=True, state="tu") for entry in value], place)


def require_radiation(place: str, values: np.ndarray) -> None:
    """Of emissivities and outer temperatures."""
    for emissivity in values[0][~((values[0] >= 0) & (values[0] <= 1))]:
        raise InputError(f"{place}: the emissivity must lie between 0 and 1, but is {emissivity:g}")
    for value in values[1][~(values[1] > 0)]:
        raise InputError(f"{place}: the temperature {value:g} is not positive, so it is probably not in kelvin")


def _radiation(boundary: Boundary, place: str, kinds: list[str], scope: Scope) -> Formula | None:
    if boundary.radiation is None:
        return None
    for kind in {"dirichlet", "power"} & set(kinds):
        raise InputError(f"{place}: radiation stands alone, or goes with neumann or robin, but not with {kind}")
    radiation = _pair(boundary.radiation, f"{place}: radiation", "an emissivity", scope)
    if radiation.is_constant:
        require_radiation(radiation.place, np.array([[node.payload] for node in radiation.nodes]))
    return radiation


def _with_tangent(entry: CompiledBoundary, radiation: Formula | None) -> CompiledBoundary:
    """A condition on the inflow as Robin's, in terms of the present iterate."""
    if entry.kind == "robin" and (entry.data[0].nodes[0].constant or 0) < 0:
        raise InputError(f"{entry.place}: robin coefficient is negative")
    tangents = {}
    for given in dict.fromkeys(entry.data):
        inflow = given.nodes[0] * (given.nodes[1] - U if entry.kind == "robin" else ONE)
        inflow += radiated(*radiation.nodes) if radiation else ZERO
        tangents[given] = Formula(as_robin(inflow), radiation.place if radiation else given.place)
    values = [entry.data[0].nodes[1]] if entry.kind == "robin" else []
    values = [one for one in [*(radiation.nodes[1:] if radiation else ()), *values] if not has_u(one)]
    ambient = Formula(values[:1], entry.place) if values else None
    return replace(
        entry, kind="robin", data=[tangents[one] for one in entry.data], ambient=ambient, radiation=radiation
    )


def _boundary(boundary: Boundary, place: str, materials: list[CompiledMaterial], scope: Scope) -> CompiledBoundary:
    kinds = [kind for kind in ("dirichlet", "neumann", "robin", "power") if getattr(boundary, kind) is not None]
    radiation = _radiation(boundary, place, kinds, scope)
    if radiation and not kinds:
        return _boundary(replace(boundary, neumann=0), place, materials, scope)
    if len(kinds) != 1:
        raise InputError(f"{place} needs exactly one of dirichlet, neumann, robin and power; it has {len(kinds)}")
    kind, value = kinds[0], getattr(boundary, kinds[0])
    data_place = f"{place}: {kind}"
    if kind == "robin":
        data = [_pair(value, data_place, "a coefficient", scope)] * len(materials)
    elif kind == "power":
        data = [scope.field(value, data_place)] * len(materials)
        if data[0].variables & set(scope.coordinates):
            raise InputError(f"{data_place} is a total, so it cannot depend on the place; `neumann` gives a density")
    elif isinstance(value, str) and value.strip().lower() == "exact":
        data = [material.exact_boundary_data(kind, data_place) for material in materials]
    else:
        data = [scope.field(value, data_place, normal=True, state="tu" if kind == "neumann" else "t")] * len(materials)
    name = None if boundary.name is None else str(boundary.name)
    is_total = kind == "power"
    entry = CompiledBoundary(place, as_list(boundary.where), "neumann" if is_total else kind, data, name, is_total)
    return _with_tangent(entry, radiation) if radiation or "u" in data[0].variables else entry


def _point_source(source: PointSource, place: str, scope: Scope) -> Formula:
    at = source.at.tolist() if isinstance(source.at, np.ndarray) else as_list(source.at)
    if len(at) != scope.dimension:
        raise InputError(f"{place}: `at` must be a point [{', '.join(scope.coordinates)}], not {source.at!r}")
    nodes = []
    for key, value in (*(("at", value) for value in at), ("strength", source.strength)):
        nodes.append(scope.node(value, f"{place}: {key}", state="t"))
        if variables_of(nodes[-1]) - {"t"}:
            raise InputError(f"{place}: {key} must be a number{' or a formula of t' * scope.is_timed}, not {value!r}")
    return Formula(nodes, place)


def _check_roles(materials: list[CompiledMaterial]) -> None:
    if not materials:
        raise InputError("the problem needs at least one material")
    names = [material.name for material in materials]
    for material in materials:
        if names.count(material.name) > 1:
            raise InputError(f"two materials are named '{material.name}'")
        if material.level_set and material.regions:
            raise InputError(f"{material.place} has both a level set and a region; give one")
        if material.labels and (material.level_set or material.regions):
            raise InputError(f"{material.place} has both a label and a level set or region; give one")
        if material is not materials[-1] and not material.has_shape:
            raise InputError(
                f"{material.place} needs a level_set, outline, discs, image, spheres, solid, region or label: "
                "only the last claims the rest"
            )
    last = materials[-1]
    if last.level_set or last.has_jumps or last.has_contact:
        raise InputError(
            f"{last.place} is the last, so it claims the rest and takes no level set or jump, and no "
            "contact_resistance; put it earlier, or add a material after it"
        )


def _checked_image(image: Any, materials: list[CompiledMaterial]) -> Scan | None:
    labelled = [material.place for material in materials if material.labels]
    if image is None and labelled:
        raise InputError(f"{labelled[0]} has a label, but the problem has no [image] for it to refer to")
    if image is not None and not isinstance(image, Scan):
        raise InputError(
            f"the problem's image must be a Scan, such as Scan(array) or Scan.read(path), not {type(image).__name__}"
        )
    return image


def _check_dimensions(problem: Problem, dimension: int) -> None:
    given: dict[str, Any] = {f"'{name}'": value for name, value in problem.parameters.items()}
    given["the image"] = problem.image
    for material in problem.materials:
        given[f"the shape of material '{material.name}'"] = material.level_set
        given[f"the beta of material '{material.name}'"] = material.beta
        if dimension == 3 and material.region is not None:
            raise InputError(f"material '{material.name}' has a region, but 3D meshes are grids, and have no regions")
    for place, value in given.items():
        if isinstance(value, Scan) and len(value.n) != dimension:
            raise InputError(f"{place} has {len(value.n)} dimensions, but the mesh has {dimension}")
        if isinstance(value, Spheres) and dimension == 2:
            raise InputError(f'{place} is made of spheres, which need a mesh of the kind "cube"; in 2D, use discs')
        if isinstance(value, Solid) and dimension == 2:
            raise InputError(f'{place} is a solid, which needs a mesh of the kind "cube"; in 2D, use an outline')
        if isinstance(value, Discs | Outline | Image) and dimension == 3:
            kind = {Discs: "discs exist", Outline: "outlines exist"}.get(type(value), "the key `image` exists")
            raise InputError(
                f"{place}: {kind} only in 2D; in 3D, use a formula, spheres, a solid or the labels of [image]"
            )


def _warnings_of(shape: Any) -> list[str]:
    if isinstance(shape, Scan):
        return shape._warnings
    return shape.warnings if isinstance(shape, Image | Outline | Discs | Spheres | Solid) else []


class CompiledProblem:
    stretch: Stretch | None = None  # of the radius around pinches, which a run with a tolerance may choose

    label_colours: tuple[np.ndarray, np.ndarray] | None = None  # kinds of pixel, and each one's part of its material

    def __init__(self, problem: Problem, dimension: int = 2) -> None:
        _check_dimensions(problem, dimension)
        self.dimension = dimension
        self.scope = Scope(problem.parameters, dimension, problem.time is not None, problem.tables)
        self.schedule = None if problem.time is None else Schedule(problem.time, self.scope)
        self.materials = [CompiledMaterial(one, self.scope, index) for index, one in enumerate(problem.materials)]
        self.given_materials = self.materials  # before `with_grains` divides them
        self.given_numbers = np.arange(len(self.materials))
        _check_roles(self.materials)
        self.image = _checked_image(problem.image, self.materials)
        self.has_labels = any(material.labels for material in self.materials)
        for material in self.materials:
            if material.has_grains and not material.level_set and not self.has_labels:
                raise InputError(f"{material.place} has an internal_resistance, but no labels, discs or spheres")
        self.scans = [one for one in (self.image, *(m.beta for m in problem.materials)) if isinstance(one, Scan)]
        self.conducts = np.array([*(not material.is_void for material in self.materials), False])  # last: none
        self.has_exact = all(material.exact for material in self.materials)
        self.has_jumps = any(material.has_jumps for material in self.materials)
        self.boundaries = [
            _boundary(boundary, f"boundary {index} (where = {boundary.where!r})", self.materials, self.scope)
            for index, boundary in enumerate(problem.boundaries)
        ]
        self.points = [
            _point_source(one, f"point source {i}", self.scope) for i, one in enumerate(problem.point_sources)
        ]
        self.point_sources = self._point_sources({"t": 0.0})  # where, and how strong
        shapes = [*(material.level_set for material in problem.materials), *problem.parameters.values(), *self.scans]
        shapes += [where for boundary in self.boundaries for where in boundary.where]
        self.warnings = list(dict.fromkeys(warning for shape in shapes for warning in _warnings_of(shape)))
        self.shape_names = [name for name, value in problem.parameters.items() if callable(value)]
        solids = [shape for shape in shapes if isinstance(shape, Solid)]
        self.rounding = max([0.0, *(solid._faces.rounding for solid in solids)])  # of the points of solids
        self.has_solids = bool(solids)
        # Released problems have no solids, and their comparisons select no walls.
        self.has_divided_walls = self.has_solids and any(material.is_void for material in self.materials)
        if not self.has_exact and any(material.exact and not material.is_void for material in self.materials):
            missing = ", ".join(f"'{material.name}'" for material in self.materials if not material.exact)
            self.warnings.append(f"no errors are reported, because there is no `exact` in material {missing}")
        if not self.boundaries:
            data = [material.exact or Formula([ZERO], "boundary") for material in self.materials]
            self.boundaries = [CompiledBoundary("the default boundary", ["all"], "dirichlet", data)]
        laws = [formula for one in self.materials for formula in (one.beta, one.law)]
        self.is_nonlinear = any("u" in one.variables for one in [*laws, *(entry.data[0] for entry in self.boundaries)])
        self.has_mass = any(material.has_mass for material in self.materials)
        for material in self.materials:
            idle = [key for key in material.idle_keys if key != "initial" or not self.is_nonlinear]
            self.warnings += [f"{material.place}: `{key}` has no effect without [time]" for key in idle]
        self.carries = not all(material.velocity.is_zero for material in self.materials)
        self.moves = "t" in variables_of(*self.geometry)
        for material in self.materials:
            if material.is_void and material.level_set and "t" in material.level_set.variables:
                raise InputError(
                    f"{material.place} is a void that moves, which is not built; give it a small beta instead"
                )
        self.general = self  # whose formulas hold t and u, which `at` gives values

    @property
    def geometry(self) -> list[Node]:
        """All that the cut depends on. On a grid, the cell of a point source takes another element."""
        nodes = [
            node for one in self.materials for node in (*(one.level_set.nodes if one.level_set else ()), *one.steps)
        ]
        return nodes + [node for point in self.points for node in point.nodes[:-1] if self.dimension == 3]

    def _point_sources(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        table = np.reshape(
            [[node.payload for node in one.at(state).nodes] for one in self.points], (-1, self.dimension + 1)
        )
        for row in np.flatnonzero(~np.isfinite(table).all(axis=1)):
            raise InputError(f"{self.points[row].place} is not finite at t = {state['t']:g}")
        return table[:, :-1], table[:, -1]

    def at_start(self) -> CompiledProblem:
        return self.at(0.0) if self.schedule or self.is_nonlinear else self

    def at(self, t: float, u: float = 1.0, scale: float = 1.0) -> CompiledProblem:
        """At one time. `u` serves where a rough value of the solution will do, and `scale` is about its range."""
        general, state = self.general, {"t": np.float64(t), "u": np.float64(u), "u scale": np.float64(scale)}
        now = copy.copy(general)
        now.materials = [material.at(state) for material in general.materials]
        now.boundaries = [entry.at(state) for entry in general.boundaries]
        now.point_sources = general._point_sources(state)
        return now

    def materials_of_kinds(self, legend: Legend, total: Total = alone) -> np.ndarray:
        """For the kinds of pixel in the image or a part of it. What is doubtful about the labels joins the warnings."""
        assert self.image
        labels = [(material.place, material.labels) for material in self.given_materials]
        name = f"the crop of {self.image._name}" if self.image._is_cropped else self.image._name
        if total(int(legend.counts.sum())) < math.prod(self.image.n):
            name = f"the part of {name} in the mesh's box"
        holds_values = any(material.beta_scan for material in self.materials)
        owners, warnings = materials_of_kinds(legend, name, labels, total, holds_values)
        self.warnings += [warning for warning in warnings if warning not in self.warnings]
        if len(self.materials) == len(self.given_materials):
            return owners
        owners = np.searchsorted(self.given_numbers, owners)
        if self.label_colours:
            keys, colours = self.label_colours
            owners += colours.take(np.searchsorted(keys, legend._keys), mode="clip")
        return owners.astype(np.min_scalar_type(len(self.materials)))

    def as_given(self, materials: np.ndarray) -> np.ndarray:
        """Numbers of materials as a user knows them. Negative ones and NaN stay."""
        if len(self.materials) == len(self.given_materials):
            return materials
        return np.where(materials >= 0, self.given_numbers[np.nan_to_num(materials).astype(int)], materials)

    @cached_property
    def pixel_materials(self) -> np.ndarray:
        """Over the grid of a 2D image."""
        assert self.image
        legend = self.image._legend
        return along_coordinates(self.materials_of_kinds(legend)[legend.codes])

    @property
    def contrast(self) -> float:
        """The greatest ratio of two betas; infinite if it is not known beforehand."""
        diagonal = [node.constant or 0.0 for material in self.materials for node in material.diagonal]
        return max(diagonal) / min(diagonal) if min(diagonal) > 0 else np.inf

    def refuse_beyond_the_paper(self, order: int) -> None:
        """The published scheme defines order 1, two materials, scalar beta and no jumps."""
        causes = [f"order {order}"] * (order > 1) + [f"{len(self.materials)} materials"] * (len(self.materials) > 2)
        causes += ["time"] * bool(self.schedule) + ["data that depend on u"] * self.is_nonlinear
        for material in self.materials:
            if material.has_mass:
                causes.append(f"the reaction of {material.place}")
            if material.has_jumps:
                causes.append(f"the jump of {material.place}")
            if material.is_void or material.has_contact:
                causes.append(f"the {'void' if material.is_void else 'contact_resistance of'} {material.place}")
            if material.has_grains:
                causes.append(f"the internal_resistance of {material.place}")
            if material.has_tensor:
                causes.append(f"the tensor beta of {material.place}")
        if causes:
            raise InputError(f"the published scheme does not define {causes[0]}; use the scheme 'split'")
