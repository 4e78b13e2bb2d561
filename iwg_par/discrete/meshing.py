"""This rank's part of the mesh, checked against the problem."""

from __future__ import annotations

import os

from iwg_par.discrete.locating import require_inside
from iwg_par.discrete.request import Request
from iwg_par.discrete.wrapping import wrapped_problem
from iwg_par.errors import InputError
from iwg_par.mesh.local import LocalMesh
from iwg_par.mesh.public import Mesh, local_part
from iwg_par.parallel.collective import Comm
from iwg_par.problem.model import Problem


def require_mesh_and_problem(mesh: object, problem: object) -> None:
    if not isinstance(mesh, Mesh) or not isinstance(problem, Problem):
        advice = "; `load(path).solve()` solves a problem file" * isinstance(mesh, str | os.PathLike)
        raise InputError(
            f"the first two arguments must be a Mesh and a Problem, not {type(mesh).__name__} and "
            f"{type(problem).__name__}{advice}"
        )


def meshed(mesh: Mesh, problem: Problem, request: Request, comm: Comm) -> LocalMesh:
    """On a periodic mesh, the request gets the problem with its shapes wrapped around."""
    local = local_part(mesh, comm, request.scheme.order)
    require_inside(local, request.probes, "the probe")
    require_inside(local, request.problem.point_sources[0], "the point source at")
    if local.periodic:
        request.problem = wrapped_problem(problem, local, comm.allreduce(len(local.boundary_corners)) > 0)
    return local
