"""A problem checked, with its formulas parsed and its sources derived."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from iwg_par.errors import InputError
from iwg_par.problem.formulas.branches import jumps_of, with_plain_remainders
from iwg_par.problem.formulas.derivative import derivative
from iwg_par.problem.formulas.expression import VARIABLES, ZERO, Node, apply, has_calls
from iwg_par.problem.formulas.fields import ANCHORS, Call, Formula, Scope
from iwg_par.problem.labelling import materials_of_kinds
from iwg_par.problem.model import Boundary, Material, PointSource, Problem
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
        scalar = scope.node(rows, place)
    elif [len(as_list(row)) for row in rows] == [d] * d:
        return Formula([scope.node(entry, place) for row in rows for entry in row], place)
    else:
        form = "[[a, b], [b, c]]" if d == 2 else "of 3 rows of 3"
        raise InputError(f"{place} must be a number, a formula or a symmetric matrix {form}, not {value!r}")
    return Formula([scalar if i == j else ZERO for i in range(d) for j in range(d)], place)


def _dot(one: Sequence[Node], other: Sequence[Node]) -> Node:
    return sum((a * b for a, b in zip(one, other, strict=True)), ZERO)


class CompiledMaterial:
    def __init__(self, material: Material, scope: Scope) -> None:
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
        jumps = {key: scope.node(value, f"{place}: {key}", normal=True) for key, value in given.items()}
        names = " or ".join(key for key, node in jumps.items() if node.constant != 0)
        self.jumps = Formula(list(jumps.values()), f"{place}: {names}")
        self.resistance = scope.field(material.contact_resistance, f"{place}: contact_resistance", normal=True)
        self.is_void, self.has_contact = self.beta.is_zero, not self.resistance.is_zero
        if self.has_contact and jumps["flux_jump"].constant != 0:
            raise InputError(f"{place} has both a flux_jump and a contact_resistance, which is not defined; give one")
        exact = 0 if self.is_void else material.exact
        self.exact = None if exact is None else scope.field(exact, f"{place}: exact")
        self.exact_with_gradient = None
        if self.exact and not has_calls(u := self.exact.nodes[0]):
            self.exact_with_gradient = Formula([u, *(derivative(u, x) for x in scope.coordinates)], self.exact.place)
        self.source_terms = Formula([ZERO], place)
        if material.source is not None or self.exact is None:
            self.source = scope.field(0 if material.source is None else material.source, f"{place}: source")
        elif self.exact_with_gradient is None or has_calls(*self.beta.nodes):
            raise InputError(f"{place}: give `source`; it can be derived only where `exact` and `beta` are formulas")
        else:
            terms = list(map(derivative, self._beta_times_gradient(), scope.coordinates))
            self.source = Formula([-sum(terms, ZERO)], f"{place}: the source derived from exact")
            self.source_terms = Formula([sum((apply("abs", term) for term in terms), ZERO)], self.source.place)
        if self.is_void and (self.has_jumps or self.has_contact or not self.source.is_zero):
            raise InputError(
                f"{place} is a void, since its beta is 0, so it takes no source, jump or contact_resistance; "
                "a [[boundary]] that names it sets the condition on its wall"
            )
        # Where beta or the source steps, cells are cut as between two materials.
        self.steps = jumps_of(with_plain_remainders([*self.beta.nodes, *self.source.nodes]))
        self.diagonal = self.beta.nodes[:: scope.dimension + 1]
        self.has_tensor = len(set(self.diagonal)) > 1 or self.beta.nodes[1] is not ZERO
        self.is_diagonal = all(n.constant == 0 for i, n in enumerate(self.beta.nodes) if i % (scope.dimension + 1))
        self.smooth_beta, self.source = self.beta.anchored(), self.source.anchored()

    @property
    def has_jumps(self) -> bool:
        return not self.jumps.is_zero

    @property
    def has_shape(self) -> bool:
        return self.level_set is not None or bool(self.regions or self.labels)

    def _beta_times_gradient(self) -> list[Node]:
        assert self.exact_with_gradient
        d, gradient = self._scope.dimension, self.exact_with_gradient.nodes[1:]
        return [_dot(self.beta.nodes[row * d : row * d + d], gradient) for row in range(d)]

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

    @property
    def holds_a_value(self) -> bool:
        return self.kind == "dirichlet" or self.kind == "robin" and self.data[0].nodes[0].constant != 0


def _boundary(boundary: Boundary, place: str, materials: list[CompiledMaterial], scope: Scope) -> CompiledBoundary:
    kinds = [kind for kind in ("dirichlet", "neumann", "robin", "power") if getattr(boundary, kind) is not None]
    if len(kinds) != 1:
        raise InputError(f"{place} needs exactly one of dirichlet, neumann, robin and power; it has {len(kinds)}")
    kind, value = kinds[0], getattr(boundary, kinds[0])
    data_place = f"{place}: {kind}"
    if kind == "robin":
        if len(as_list(value)) != 2:
            raise InputError(f"{data_place} needs a coefficient and a value")
        data = [Formula([scope.node(entry, data_place, normal=True) for entry in value], data_place)] * len(materials)
    elif kind == "power":
        data = [scope.field(value, data_place)] * len(materials)
        if data[0].variables & set(scope.coordinates):
            raise InputError(f"{data_place} is a total, so it cannot depend on the place; `neumann` gives a density")
    elif isinstance(value, str) and value.strip().lower() == "exact":
        data = [material.exact_boundary_data(kind, data_place) for material in materials]
    else:
        data = [scope.field(value, data_place, normal=True)] * len(materials)
    name = None if boundary.name is None else str(boundary.name)
    is_total = kind == "power"
    return CompiledBoundary(place, as_list(boundary.where), "neumann" if is_total else kind, data, name, is_total)


def _point_source(source: PointSource, place: str, scope: Scope) -> list[float]:
    at = source.at.tolist() if isinstance(source.at, np.ndarray) else as_list(source.at)
    if len(at) != scope.dimension:
        raise InputError(f"{place}: `at` must be a point [{', '.join(scope.coordinates)}], not {source.at!r}")
    return [*(scope.number(value, f"{place}: at") for value in at), scope.number(source.strength, f"{place}: strength")]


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

    def __init__(self, problem: Problem, dimension: int = 2) -> None:
        _check_dimensions(problem, dimension)
        self.dimension, self.scope = dimension, Scope(problem.parameters, dimension)
        self.materials = [CompiledMaterial(material, self.scope) for material in problem.materials]
        _check_roles(self.materials)
        self.image = _checked_image(problem.image, self.materials)
        self.has_labels = any(material.labels for material in self.materials)
        self.scans = [one for one in (self.image, *(m.beta for m in problem.materials)) if isinstance(one, Scan)]
        self.conducts = np.array([*(not material.is_void for material in self.materials), False])  # last: none
        self.has_exact = all(material.exact for material in self.materials)
        self.has_jumps = any(material.has_jumps for material in self.materials)
        self.boundaries = [
            _boundary(boundary, f"boundary {index} (where = {boundary.where!r})", self.materials, self.scope)
            for index, boundary in enumerate(problem.boundaries)
        ]
        sources = [_point_source(one, f"point source {i}", self.scope) for i, one in enumerate(problem.point_sources)]
        table = np.reshape(sources, (-1, dimension + 1))
        self.point_sources = table[:, :-1], table[:, -1]  # where, and how strong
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

    def materials_of_kinds(self, legend: Legend, total: Total = alone) -> np.ndarray:
        """For the kinds of pixel in the image or a part of it. What is doubtful about the labels joins the warnings."""
        assert self.image
        labels = [(material.place, material.labels) for material in self.materials]
        name = f"the crop of {self.image._name}" if self.image._is_cropped else self.image._name
        if total(int(legend.counts.sum())) < math.prod(self.image.n):
            name = f"the part of {name} in the mesh's box"
        holds_values = any(material.beta_scan for material in self.materials)
        owners, warnings = materials_of_kinds(legend, name, labels, total, holds_values)
        self.warnings += [warning for warning in warnings if warning not in self.warnings]
        return owners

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
        for material in self.materials:
            if material.has_jumps:
                causes.append(f"the jump of {material.place}")
            if material.is_void or material.has_contact:
                causes.append(f"the {'void' if material.is_void else 'contact_resistance of'} {material.place}")
            if material.has_tensor:
                causes.append(f"the tensor beta of {material.place}")
        if causes:
            raise InputError(f"the published scheme does not define {causes[0]}; use the scheme 'split'")
