"""A look at the materials before any solve."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from iwg_par.drawing.picture import Picture, Target
from iwg_par.errors import takes_mesh_and_problem, warn_caller
from iwg_par.mesh.public import Mesh
from iwg_par.output.pictures import layout_to_draw, plot_materials, view_for
from iwg_par.parallel.collective import Comm, on_root
from iwg_par.problem.model import Problem
from iwg_par.studies.run import Run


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
    view: str | tuple[float, float] | None = None,
    order: int = 1,
    comm: Comm | None = None,
) -> Any:
    """Draw the materials as a solve at this `order` would see them, without solving. Collective.

    In 2D the mesh is cut, so features far thinner than a pixel show. A view in 3D colours the surfaces by their
    boundary conditions. The rest is as for `Solution.plot`.

    >>> crack = Material("crack", beta=1e-6, level_set="abs(y - 0.4 * x - 0.3) - 1e-5")
    >>> problem = Problem([crack, Material("rock", beta=1)])
    >>> preview(Mesh.generate("hexagon", 8), problem, "crack.png")
    """
    run = Run(mesh, problem, comm, order=order)
    local, compiled = run.partitioned()
    picture = Picture(run.comm, local.box, path, ax, title, box, plane, view_for(compiled, plane, view))
    layout = layout_to_draw(picture, local, compiled, run.settings.scheme)
    on_root(run.comm, lambda: warn_caller(compiled.warnings))
    return plot_materials(picture, compiled, layout)
