"""This rank's part of the mesh, checked against the problem."""

from __future__ import annotations

from iwg_par.discrete.locating import require_inside
from iwg_par.discrete.request import Request
from iwg_par.discrete.wrapping import wrapped_problem
from iwg_par.mesh.local import LocalMesh
from iwg_par.mesh.public import Mesh, local_part
from iwg_par.parallel.collective import Comm
from iwg_par.problem.model import Problem


def meshed(mesh: Mesh, problem: Problem, request: Request, comm: Comm) -> LocalMesh:
    """On a periodic mesh, the request gets the problem with its shapes wrapped around."""
    local = local_part(mesh, comm, request.scheme.order)
    require_inside(local, request.probes, "the probe")
    require_inside(local, request.problem.point_sources[0], "the point source at")
    if local.periodic:
        request.problem = wrapped_problem(problem, local)
    return local
