"""A problem checked, with its formulas parsed and its sources derived."""

from __future__ import annotations

import copy
import math
from functools import cached_property
from typing import Any

import numpy as np

from iwg_par.errors import InputError
from iwg_par.problem.compiled_boundary import CompiledBoundary, compiled_boundary
from iwg_par.problem.compiled_material import CompiledMaterial, as_list
from iwg_par.problem.consistency import check_dimensions, check_roles, checked_image
from iwg_par.problem.formulas.expression import (
    ZERO,
    Node,
    variables_of,
)
from iwg_par.problem.formulas.fields import Formula, Scope, State
from iwg_par.problem.labelling import materials_of_kinds
from iwg_par.problem.model import PointSource, Problem
from iwg_par.problem.schedule import Schedule
from iwg_par.problem.stretch import Stretch
from iwg_par.shapes import Discs, Image, Outline, Scan, Solid, Spheres
from iwg_par.shapes.images.labels import Legend, Total, alone
from iwg_par.shapes.images.pixel_grid import along_coordinates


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


def _warnings_of(shape: Any) -> list[str]:
    if isinstance(shape, Scan):
        return shape._warnings
    return shape.warnings if isinstance(shape, Image | Outline | Discs | Spheres | Solid) else []


class CompiledProblem:
    stretch: Stretch | None = None  # of the radius around pinches, which a run with a tolerance may choose

    label_colours: tuple[np.ndarray, np.ndarray] | None = None  # kinds of pixel, and each one's part of its material

    def __init__(self, problem: Problem, dimension: int = 2) -> None:
        check_dimensions(problem, dimension)
        self.dimension = dimension
        self.scope = Scope(problem.parameters, dimension, problem.time is not None, problem.tables)
        self.schedule = None if problem.time is None else Schedule(problem.time, self.scope)
        self.materials = [CompiledMaterial(one, self.scope, index) for index, one in enumerate(problem.materials)]
        self.given_materials = self.materials  # before `with_grains` divides them
        self.given_numbers = np.arange(len(self.materials))
        check_roles(self.materials)
        self.image = checked_image(problem.image, self.materials)
        self.has_labels = any(material.labels for material in self.materials)
        for material in self.materials:
            if material.has_grains and not material.level_set and not self.has_labels:
                raise InputError(f"{material.place} has an internal_resistance, but no labels, discs or spheres")
        self.scans = [one for one in (self.image, *(m.beta for m in problem.materials)) if isinstance(one, Scan)]
        self.conducts = np.array([*(not material.is_void for material in self.materials), False])  # last: none
        self.has_exact = all(material.exact for material in self.materials)
        self.has_jumps = any(material.has_jumps for material in self.materials)
        self.boundaries = [
            compiled_boundary(boundary, f"boundary {index} (where = {boundary.where!r})", self.materials, self.scope)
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
