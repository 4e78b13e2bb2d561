"""Pictures of a solution. It is sampled on pixels, so their cost hardly grows with the mesh."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from iwg_par.cutmesh.batch import Part
from iwg_par.cutmesh.grid.cut_grid import CutGrid
from iwg_par.cutmesh.grid.locating import true_materials
from iwg_par.cutmesh.grid.materials import Layout, layout_of
from iwg_par.cutmesh.polygons.cut_polygons import CutPolygons
from iwg_par.cutmesh.polygons.cutting import CutCells, cut
from iwg_par.drawing import fields
from iwg_par.drawing.materials import draw_materials
from iwg_par.drawing.picture import Picture
from iwg_par.element.scheme import Scheme
from iwg_par.equations.field import Field
from iwg_par.errors import choice
from iwg_par.mesh.block import Block, GradedBlock
from iwg_par.mesh.local import LocalMesh
from iwg_par.output.cut_picture import lines_of, materials_at, only
from iwg_par.output.surfaces import plot_conditions, plot_surfaces
from iwg_par.parallel.collective import on_root
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.results.estimate import Estimate
from iwg_par.results.probing import error_at, sample, sampled

FIELDS = ("u", "flux", "materials", "error")


def view_for(problem: CompiledProblem, plane: Any, view: Any) -> Any:
    """By default, a problem with a solid shows its surfaces, and any other its slices."""
    return "surface" if view is None and plane is None and problem.has_solids else view


def layout_to_draw(
    picture: Picture, mesh: LocalMesh | Block, problem: CompiledProblem, scheme: Scheme
) -> CutCells | Layout | CutGrid:
    """Collective. Where the materials lie, without a solve. Polygons are cut, so that thin features show."""
    if isinstance(mesh, Block):
        return CutGrid(mesh, problem, scheme) if picture.cameras else layout_of(mesh, problem)
    return cut(mesh, problem, scheme, (np.zeros(0, dtype=int), np.zeros(0)))


def plot_materials(picture: Picture, problem: CompiledProblem, layout: CutCells | Layout | CutGrid) -> Any:
    """Collective."""
    if isinstance(layout, CutGrid):
        return plot_conditions(picture, layout, problem)
    if isinstance(layout, Layout):
        lines, images = None, picture.sampled(functools.partial(true_materials, layout))
    else:
        lines, images = lines_of(layout, picture.views[0].box), picture.sampled(functools.partial(materials_at, layout))
    return picture.drawn(lambda panels: draw_materials(panels, picture.views, images, problem.materials, lines))


def _errors(field: Field, estimate: Estimate, points: np.ndarray) -> np.ndarray:
    """Collective. With an exact solution, u - exact; else the cell's share of the squared estimate."""

    def values(part: Part, rows: np.ndarray, at: np.ndarray) -> list[np.ndarray]:
        return [
            error_at(field, part, rows, at)
            if field.domain.problem.has_exact
            else estimate.shares(part.batch.cells[rows])
        ]

    return sampled(field, points, 1, values)[0]


def plot_solution(picture: Picture, field: Field, estimate: Estimate, u_range: list[float], name: str) -> Any:
    """Collective. `name` is one of FIELDS."""
    domain, views = field.domain, picture.views
    name = on_root(domain.comm, lambda: choice(name, FIELDS, "field"))
    assert isinstance(domain.cut, CutGrid | CutPolygons)
    if picture.cameras and isinstance(domain.cut, CutGrid):
        if name == "materials":
            return plot_conditions(picture, domain.cut, domain.problem, of_materials=True)
        return plot_surfaces(picture, domain.cut, field, estimate, u_range, name)
    layout = (
        domain.cut.layout if isinstance(domain.cut, CutGrid) else only(domain.cut.cells, domain.components.is_kept())
    )
    if name == "materials":
        return plot_materials(picture, domain.problem, layout)
    lines = lines_of(layout, views[0].box) if isinstance(layout, CutCells) else None
    samples = picture.sampled(functools.partial(sample, field))
    errors = picture.sampled(functools.partial(_errors, field, estimate)) if name == "error" else []

    def draw(panels: list[Any]) -> None:
        if name == "u":
            fields.draw_u(panels, views, [rows[0] for rows in samples])
        elif name == "flux":
            fields.draw_flux(panels, views, [rows[1:-1] for rows in samples])
        else:
            fields.draw_error(panels, views, errors, domain.problem.has_exact)
        for axes, view, rows in zip(panels, views, samples, strict=True):
            fields.draw_outlines(axes, view, rows[-1], lines, with_edges=name != "flux")
            if isinstance(mesh := domain.cut.mesh, GradedBlock) and name != "flux":
                fields.draw_grid(axes, view, mesh.lines)

    return picture.drawn(draw)
