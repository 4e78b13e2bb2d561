"""The public description of a problem: materials, boundary conditions and parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

from iwg_par.problem.formulas.fields import Value
from iwg_par.shapes import Scan


@dataclass(frozen=True)
class Material:
    """A point belongs to the first material that claims it; the last one claims the rest.

    Values are numbers, formulas, or callables `f(x, y)` on NumPy arrays. Jumps may also be `f(x, y, nx, ny)`.
    `beta` may be a symmetric 2x2 nested list of values, or a Scan with a value a pixel. A material claims the points
    where `level_set` is negative, the cells of the mesh file's group `region`, or the pixels of the problem's image
    that have its `label`: a number, a range "90:256", a colour "#ff0000", or a list. Jumps are outside minus inside,
    and `contact_resistance` is the jump of u over the normal flux. With `beta=0` the material is a void.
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


@dataclass(frozen=True)
class Boundary:
    """One condition: u = dirichlet, beta du/dn = neumann, or beta du/dn = a (u_ext - u) with robin = (a, u_ext).

    `where` is a side, a group, a void's name, "all", a condition on x and y (formula or callable), or a list of these.
    `dirichlet` and `neumann` may be "exact", to take each material's exact solution. With a `name`, the
    report lists the flux through what this entry selects.
    """

    where: Value | Sequence[Value]
    _: KW_ONLY
    dirichlet: Value | None = None
    neumann: Value | None = None
    robin: tuple[Value, Value] | None = None
    name: str | None = None


@dataclass(frozen=True)
class PointSource:
    """A well or a wire at the point `at`. `strength` is the integral of the source."""

    at: Sequence[float | str]
    strength: float | str


@dataclass(frozen=True)
class Problem:
    """-div(beta grad u) = source. With no boundaries, u is the exact solution, or 0, on the whole boundary."""

    materials: Sequence[Material]
    boundaries: Sequence[Boundary] = ()
    parameters: Mapping[str, Value] = field(default_factory=dict)
    point_sources: Sequence[PointSource] = ()
    image: Scan | None = None  # that the materials' labels refer to
