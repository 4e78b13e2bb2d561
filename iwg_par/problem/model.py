"""The public description of a problem: materials, boundary conditions and parameters."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, MISSING, dataclass, field, fields
from typing import Any

from iwg_par.errors import CallError
from iwg_par.problem.formulas.fields import Value
from iwg_par.problem.no_data import NO_DATA, OUTSIDE, lacks_outside, outside_label, place_of_void
from iwg_par.shapes import Scan

_LONGEST = 70  # characters of one value in a repr
_MOST_NAMED = 6


def _short(value: Any) -> str:
    text = f"<function {value.__name__}>" if hasattr(value, "__name__") else " ".join(repr(value).split())
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 3]}..."


def _as_call(entry: Any) -> str:
    """Without the arguments that have their defaults."""
    shown = []
    for one in fields(entry):
        value = getattr(entry, one.name)
        if one.default is MISSING or repr(value) != repr(one.default):
            shown.append(f"{one.name}=" * bool(one.kw_only) + _short(value))
    return f"{type(entry).__name__}({', '.join(shown)})"


def _some(values: Iterable[Any]) -> str:
    texts = list(map(_short, values))
    return ", ".join(texts[:_MOST_NAMED]) + f" and {len(texts) - _MOST_NAMED} more" * (len(texts) > _MOST_NAMED)


@dataclass(frozen=True)
class Material:
    """A point belongs to the first material that claims it; the last one claims the rest.

    Values are numbers, formulas, or callables `f(x, y)` on NumPy arrays. Jumps may also be `f(x, y, nx, ny)`.
    `beta` may be a symmetric 2x2 nested list of values, or a Scan with a value a pixel. A material claims the points
    where `level_set` is negative, the cells of the mesh file's group `region`, or the pixels of the problem's image
    that have its `label`: a number, a range "90:256", a colour "#ff0000", or a list. Jumps are outside minus inside,
    and `contact_resistance` is the jump of u over the normal flux; `internal_resistance` is the same between the
    material's own labels, discs or spheres. With `beta=0` the material is a void.
    `capacity` and `reaction` are c and r in c du/dt - div(beta grad u) + r u = source, `initial` is u at the start, and
    `velocity` that of a body that carries its heat. A callable gets the time or the solution as a further argument
    named `t` or `u`.

    >>> Material("fibre", beta=1000, level_set="hypot(x, y) - 0.3", contact_resistance=0.1)
    Material('fibre', beta=1000, level_set='hypot(x, y) - 0.3', contact_resistance=0.1)
    """

    name: str
    _: KW_ONLY
    beta: Value | Sequence[Sequence[Value]]
    level_set: Value | None = None
    region: str | Sequence[str] | None = None
    label: float | str | Sequence[float | str] | None = None
    source: Value | None = None
    exact: Value | None = None
    value_jump: Value = 0
    flux_jump: Value = 0
    contact_resistance: Value = 0
    internal_resistance: Value = 0
    capacity: Value | None = None
    reaction: Value | None = None
    initial: Value | None = None
    velocity: Sequence[Value] | None = None

    def __repr__(self) -> str:
        return _as_call(self)


@dataclass(frozen=True)
class Boundary:
    """One condition: u = dirichlet, beta du/dn = neumann, or beta du/dn = a (u_ext - u) with robin = (a, u_ext).

    `where` is a side, a group, a void's name, "all", a condition on x and y (formula or callable), a shape's name, a
    Solid, or a list of these. A `power` is a total inflow, which spreads evenly over what the entry selects.
    `dirichlet` and `neumann` may be "exact", to take each material's exact solution. With a `name`, the
    report lists the flux through what this entry selects. `radiation = (emissivity, u_ext)`, in SI units and kelvin,
    may stand alone, or add to `neumann` or `robin`.

    >>> Boundary("top", robin=(25, 20), name="air")
    Boundary('top', robin=(25, 20), name='air')
    """

    where: Value | Sequence[Value]
    _: KW_ONLY
    dirichlet: Value | None = None
    neumann: Value | None = None
    robin: tuple[Value, Value] | None = None
    radiation: tuple[Value, Value] | None = None
    name: str | None = None
    power: float | str | None = None

    def __repr__(self) -> str:
        return _as_call(self)


@dataclass(frozen=True)
class PointSource:
    """A well or a wire at the point `at`. `strength` is the integral of the source.

    >>> problem = Problem([Material("sand", beta=1)], point_sources=[PointSource([0.4, 0.6], 3)])
    >>> round(solve(Mesh.generate("square", 8), problem).report["balance"]["outflow"], 6)
    3.0
    """

    at: Sequence[float | str]
    strength: float | str


@dataclass(frozen=True)
class Time:
    """A run from t = 0 to `end`. `outputs` lists the times of its results, or counts equal intervals.

    The steps keep the error within about `tolerance` times u's range. start="steady" begins at the steady state.

    >>> wall = Problem([Material("wall", beta=1, capacity=1)], [Boundary("left", neumann=2)], time=Time(3, outputs=2))
    >>> outputs = solve(Mesh.generate("square", 8), wall).report["time"]["outputs"]
    >>> [(output["t"], round(output["heat"], 6)) for output in outputs]
    [(1.5, 3.0), (3.0, 6.0)]
    """

    end: float | str
    _: KW_ONLY
    outputs: int | Sequence[float | str] = 20
    tolerance: float | str = 1e-4
    start: str = "initial"


@dataclass(frozen=True)
class Problem:
    """-div(beta grad u) = source. With no boundaries, u is the exact solution, or 0, on the whole boundary.

    >>> materials = [Material("disc", beta=10, level_set="hypot(x, y) - r"), Material("rest", beta=1)]
    >>> Problem(materials, [Boundary("left", dirichlet=1), Boundary("top", dirichlet=0)], parameters={"r": 0.5})
    <Problem: materials 'disc', 'rest'; boundaries 'left', 'top'; parameters 'r'>
    """

    materials: Sequence[Material]
    boundaries: Sequence[Boundary] = ()
    parameters: Mapping[str, Value] = field(default_factory=dict)
    point_sources: Sequence[PointSource] = ()
    image: Scan | None = None  # that the materials' labels refer to
    time: Time | None = None
    tables: Mapping[str, Any] = field(
        default_factory=dict
    )  # rows [argument, value] or a file, for NAME(...) in formulas

    def __post_init__(self) -> None:
        for key, (kind, example) in _LISTS.items():
            entries, expected = getattr(self, key), f"a Problem's {key} must be a list such as [{example}]"
            if isinstance(entries, str | Mapping) or not isinstance(entries, Iterable):
                raise CallError(f"{expected}, not {_short(entries)}")
            if isinstance(entries, Iterator):  # a problem is read more than once
                object.__setattr__(self, key, entries := list(entries))
            for entry in entries:
                if not isinstance(entry, kind):
                    raise CallError(f"{expected}, but one of them is {_short(entry)}")
        if not isinstance(self.time, Time | None):
            raise CallError(f"a Problem's time must be such as Time(end=10), not {_short(self.time)}")
        if not isinstance(self.tables, Mapping):
            raise CallError(f"a Problem's tables must be such as {{'k': [[0, 1], [9, 2]]}}, not {_short(self.tables)}")
        names = self.parameters
        if not isinstance(names, Iterable) or not all(isinstance(names, Mapping) and isinstance(n, str) for n in names):
            raise CallError(f"a Problem's parameters must be a dict such as {{'r': 0.3}}, not {_short(names)}")
        if lacks_outside(list(self.materials), self.image):
            outside = Material(OUTSIDE, beta=0, label=outside_label(self.image))
            object.__setattr__(self, "materials", [outside, *self.materials])
        if found := place_of_void(materials := list(self.materials), self.image):
            index, image = found
            materials.insert(index, Material(NO_DATA, beta=0, label=image._no_data))
            object.__setattr__(self, "materials", materials)
            object.__setattr__(self, "image", image)

    def __repr__(self) -> str:
        parts: dict[str, list[Any]] = {
            "materials": [material.name for material in self.materials],
            "boundaries": [boundary.name or boundary.where for boundary in self.boundaries],
            "parameters": list(self.parameters),
            "point sources at": [source.at for source in self.point_sources],
            "image": [] if self.image is None else [self.image],
        }
        return f"<Problem: {'; '.join(f'{key} {_some(values)}' for key, values in parts.items() if values)}>"


_LISTS = {
    "materials": (Material, "Material('rock', beta=1)"),
    "boundaries": (Boundary, "Boundary('left', dirichlet=1)"),
    "point_sources": (PointSource, "PointSource([0.5, 0.5], 1)"),
}
