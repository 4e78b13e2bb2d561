"""Lay a problem's materials over a mesh: their level sets, the surfaces on which they end, and the mesh's regions."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from iwg_par.cutmesh.pixels import check_cover, extend_betas, label_shapes, zones_of
from iwg_par.errors import InputError, suggestion
from iwg_par.geometry.material_map import Function, LevelSet, MaterialMap
from iwg_par.geometry.surfaces import Faceted, Implicit, Surfaces
from iwg_par.mesh.block import Block
from iwg_par.mesh.local import LocalMesh
from iwg_par.mesh.vertex_level_set import VertexLevelSet
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.compiled_material import CompiledMaterial
from iwg_par.problem.formulas.branches import plane_of, smooth_parts, unrolled
from iwg_par.problem.formulas.derivative import derivative
from iwg_par.problem.formulas.expression import Node, has_calls, in_order
from iwg_par.problem.formulas.fields import COORDINATES, Formula
from iwg_par.problem.formulas.quadrics import quadric_of
from iwg_par.shapes import Discs, Image, Outline, Solid, Spheres
from iwg_par.shapes.balls.grains import Grains, SomeGrains

_ZONES = 2**40


def matching_name(name: str, names: Iterable[str]) -> str | None:
    """The name itself, or the only one that differs from it in letter case or outer spaces."""
    names = list(names)
    alike = [other for other in names if other.strip().lower() == name.strip().lower()]
    return name if name in names else alike[0] if len(alike) == 1 else None


def _function_of(field: Formula) -> Function:
    node = field.nodes[0]
    if node.operation == "call" and isinstance(solid := node.payload.function, Solid):  # only its sign is needed
        return lambda points: 0.5 - solid._holds(points)
    return lambda points: field(points)[0]


def _implicit(node: Node, place: str, mesh: LocalMesh | Block) -> Implicit:
    function = _function_of(Formula([node], place))
    if not has_calls(node):
        slopes = [derivative(node, name) for name in COORDINATES[:2] if isinstance(mesh, LocalMesh)]
        quadric = quadric_of(node, COORDINATES) if isinstance(mesh, Block) else None
        return Implicit(function, Formula([node, *slopes], place).bounds, quadric=quadric)
    if isinstance(mesh, Block):
        return Implicit(function)
    called = [part.payload.function for part in in_order([node]) if part.operation == "call"]
    for given in called:
        if isinstance(given, VertexLevelSet) and given.mesh is not mesh:
            raise InputError(f"{place} holds the vertex values of another mesh, or of another communicator")
        if isinstance(given, VertexLevelSet):
            return Implicit(
                function, grain=np.inf, at_vertices=given.values if node.operation == "call" else function(mesh.points)
            )
    return Implicit(function, grain=max([0.0, *(given._pixel_size for given in called if isinstance(given, Image))]))


def _exact_shape(node: Node) -> tuple[object, float]:
    """If the formula is a function plus or minus a number: that function, and its value where the formula is zero."""
    level = 0.0
    if node.operation in ("+", "-") and [a.constant is None for a in node.arguments] in ([True, False], [False, True]):
        function, number = sorted(node.arguments, key=lambda argument: argument.constant is not None)
        node, level = function, number.payload * (1 if node.operation == "-" else -1)
    return node.payload.function if node.operation == "call" else None, level


def _range_in(node: Node, place: str, box: np.ndarray) -> tuple[float, float]:
    if has_calls(node):
        return -np.inf, np.inf
    least, most = Formula([node], place).bounds(box[:1], box[1:])
    return float(least[0, 0]), float(most[0, 0])


def _add_grains(surfaces: Surfaces, grains: Grains) -> None:
    surfaces.spheres.append(grains.table)
    centres, normals, radii = grains.necks()
    if centres.shape[1] == 3:
        surfaces.discs.append(np.column_stack([centres, normals, radii]))
    elif len(radii):
        halves = normals[:, ::-1] * [-1, 1] * radii[:, None]
        surfaces.segments.append(np.stack([centres - halves, centres + halves], axis=1))


def surfaces_of(level_set: Node, place: str, mesh: LocalMesh | Block) -> Surfaces:
    surfaces = Surfaces()
    parts = smooth_parts(level_set)
    if isinstance(mesh, Block):  # its cutter is exact on any number of layers in a cell only if each is a surface
        parts = [one for part in parts for one in unrolled(part, lambda node: _range_in(node, place, mesh.box))]
    for part in parts:
        shape, level = _exact_shape(part)
        if isinstance(shape, Discs | Spheres):
            balls = np.array(shape._circles.table if isinstance(shape, Discs) else shape._table)
            balls[:, -1] += level
            surfaces.spheres.append(balls[balls[:, -1] > 0])
        elif isinstance(shape, SomeGrains):
            if shape.has_surfaces:
                _add_grains(surfaces, shape.grains)
        elif isinstance(shape, Outline) and level == 0:
            surfaces.segments.append(np.stack([shape._sides.start, shape._sides.end], axis=1))
        elif isinstance(shape, Solid) and level == 0:
            surfaces.faceted.append(Faceted(shape._faces, shape._holds))
        elif plane := plane_of(part, COORDINATES[: mesh.box.shape[1]]):
            surfaces.planes.append(np.array([plane]))
        else:
            surfaces.implicit.append(_implicit(part, place, mesh))
    if len(parts) > 1 and not has_calls(level_set):
        surfaces.shape_bounds = Formula([level_set], place).bounds
    return surfaces


def _zones_by_steps(material: CompiledMaterial) -> Function:
    """A hash of the steps' values."""
    steps = Formula(list(material.steps), material.place)
    factors = np.random.RandomState(0).randint(1, _ZONES, len(steps.nodes), dtype=np.int64)
    return lambda points: (
        np.tensordot(factors, np.nan_to_num(steps(points)).clip(-1e6, 1e6).astype(np.int64), 1) % _ZONES
    )


def material_surfaces(
    index: int,
    material: CompiledMaterial,
    mesh: LocalMesh | Block,
    level_sets: dict[int, LevelSet],
    zones: dict[int, Function],
) -> list[Surfaces]:
    """Of its level set and of the steps in its data, which are also entered under its index."""
    surfaces = []
    if field := material.level_set:
        level_sets[index] = LevelSet(_function_of(field), field.place)
        surfaces.append(surfaces_of(field.nodes[0], field.place, mesh))
    if material.steps:
        zones[index] = _zones_by_steps(material)
    return surfaces + [surfaces_of(level_set, material.place, mesh) for level_set in material.steps.values()]


def _combined(first: Function | None, second: Function) -> Function:
    """Zones that change where either does."""
    return (lambda points: (first(points) + second(points)) % _ZONES) if first else second


def lay_out(
    problem: CompiledProblem, mesh: LocalMesh, centres: np.ndarray | None = None
) -> tuple[MaterialMap, list[Surfaces], np.ndarray]:
    """The map, the surfaces to cut along, and each cell's material where none before it claims the point.

    With the `centres` of cells that each lie within a pixel, pixels give no surfaces, and labels act as regions do.
    """
    level_sets: dict[int, LevelSet] = {}
    zones: dict[int, Function] = {}
    surfaces: list[Surfaces] = []
    defaults = np.full(mesh.cell_count, len(problem.materials) - 1, dtype=np.int32)
    groups = mesh.cell_groups
    problem.warnings += dict.fromkeys(warning for scan in problem.scans for warning in check_cover(scan, mesh))
    if problem.image and problem.has_labels:
        extend_betas(problem)
        if centres is None or problem.image._is_smooth:
            level_sets, surfaces = label_shapes(problem, mesh)
        else:
            defaults[:] = problem.pixel_materials[problem.image._grid.pixels_at(centres)]
    for index, material in enumerate(problem.materials):
        surfaces += material_surfaces(index, material, mesh, level_sets, zones)
        if material.pixel_beta and centres is None:
            by_value, sides = zones_of(material.pixel_beta, mesh)
            zones[index] = _combined(zones.get(index), by_value)
            surfaces.append(sides)
        for region in material.regions:
            name = matching_name(region, groups.members)
            if name is None:
                hint = suggestion(region, groups.members) if groups.members else "it has no cell groups"
                raise InputError(f"{material.place}: the mesh has no region '{region}'; {hint}")
            defaults[groups.mask(name) & (defaults > index)] = index
    return MaterialMap(dict(sorted(level_sets.items())), zones, len(problem.materials)), surfaces, defaults
