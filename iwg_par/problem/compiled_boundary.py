"""A boundary entry checked, with its data for each material. An inflow that depends on u becomes Robin's condition."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from iwg_par.errors import InputError
from iwg_par.problem.compiled_material import CompiledMaterial, as_list
from iwg_par.problem.formulas.expression import (
    ONE,
    ZERO,
    U,
)
from iwg_par.problem.formulas.fields import Formula, Scope, State
from iwg_par.problem.laws import as_robin, has_u, radiated
from iwg_par.problem.model import Boundary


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


def compiled_boundary(
    boundary: Boundary, place: str, materials: list[CompiledMaterial], scope: Scope
) -> CompiledBoundary:
    kinds = [kind for kind in ("dirichlet", "neumann", "robin", "power") if getattr(boundary, kind) is not None]
    radiation = _radiation(boundary, place, kinds, scope)
    if radiation and not kinds:
        return compiled_boundary(replace(boundary, neumann=0), place, materials, scope)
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
