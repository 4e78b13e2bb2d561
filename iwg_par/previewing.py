"""A look at the materials before any solve."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from iwg_par.discrete.cutting import cut
from iwg_par.discrete.meshing import meshed, require_mesh_and_problem
from iwg_par.discrete.request import Request
from iwg_par.drawing.picture import Picture, Target
from iwg_par.errors import takes_mesh_and_problem, warn_caller
from iwg_par.mesh.public import Mesh, dimension_of
from iwg_par.models.space import Space
from iwg_par.output.cut_picture import lines_of, materials_at
from iwg_par.output.pictures import plot_materials
from iwg_par.parallel import petsc
from iwg_par.parallel.collective import Comm, on_root, together, world_unless
from iwg_par.parallel.launcher import require_one_job
from iwg_par.problem.model import Problem
from iwg_par.space.locating import true_materials


@takes_mesh_and_problem
def preview(
    mesh: Mesh,
    problem: Problem,
    path: Target = None,
    *,
    ax: Any = None,
    title: str = "",
    box: ArrayLike | None = None,
    plane: str | None = None,
    order: int = 1,
    comm: Comm | None = None,
) -> Any:
    """Draw the materials as a solve at this `order` would see them, without solving. Collective.

    In 2D the mesh is cut, so features far thinner than a pixel show. The rest is as for `Solution.plot`.

    >>> crack = Material("crack", beta=1e-6, level_set="abs(y - 0.4 * x - 0.3) - 1e-5")
    >>> problem = Problem([crack, Material("rock", beta=1)])
    >>> preview(Mesh.generate("hexagon", 8), problem, "crack.png")
    """
    comm = world_unless(comm)
    require_one_job()
    with together(comm):
        require_mesh_and_problem(mesh, problem)
        request = Request(problem, dimension_of(mesh), order=order)
    petsc.start(comm)
    materials = request.problem.materials
    if dimension_of(mesh) == 3:
        model = Space(mesh, problem, request, comm)
        model.select()
        picture, layout = Picture(comm, model.mesh.box, path, ax, title, box, plane), model.layout()
        on_root(comm, lambda: warn_caller(request.problem.warnings))
        return plot_materials(picture, materials, functools.partial(true_materials, layout))
    local = meshed(mesh, problem, request, comm)
    picture = Picture(comm, local.box, path, ax, title, box, plane)
    cut_mesh = cut(local, request.problem, request.scheme, (np.zeros(0, dtype=int), np.zeros(0)))
    on_root(comm, lambda: warn_caller(request.problem.warnings))
    lines = lines_of(cut_mesh, picture.views[0].box)
    return plot_materials(picture, materials, functools.partial(materials_at, cut_mesh), lines)
