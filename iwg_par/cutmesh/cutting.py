"""The only fork between polygon meshes and grids: each has its own partition and its own cutter."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.points import position_text
from iwg_par.cutmesh.cut_mesh import CutMesh
from iwg_par.cutmesh.forecast import require_room_for_cut, require_room_to_solve
from iwg_par.cutmesh.grid import locating as in_grid
from iwg_par.cutmesh.grid.cut_grid import CutGrid
from iwg_par.cutmesh.grid.fitted import FittedGrid
from iwg_par.cutmesh.polygons import locating as in_polygons
from iwg_par.cutmesh.polygons.cut_polygons import CutPolygons
from iwg_par.element.scheme import Scheme
from iwg_par.errors import InputError
from iwg_par.mesh.block import Block, GradedBlock
from iwg_par.mesh.local import LocalMesh
from iwg_par.mesh.public import Mesh, dimension_of, local_block, local_part
from iwg_par.parallel.collective import Comm
from iwg_par.problem.compiled import CompiledProblem


def partitioned(mesh: Mesh, problem: CompiledProblem, order: int, comm: Comm) -> LocalMesh | Block:
    """Collective. This rank's share, unless the solve cannot fit."""
    require_room_to_solve(mesh, problem, order, comm)
    return local_part(mesh, comm, order) if dimension_of(mesh) == 2 else local_block(mesh, comm)


def has_boundary(mesh: LocalMesh | Block) -> bool:
    """Collective."""
    return len(mesh.periodic) < 3 if isinstance(mesh, Block) else mesh.comm.allreduce(len(mesh.boundary_corners)) > 0


def require_inside(mesh: LocalMesh | Block, points: np.ndarray, what: str) -> None:
    """Collective."""
    is_inside = in_grid.is_inside(mesh, points) if isinstance(mesh, Block) else in_polygons.is_inside(mesh, points)
    for point in points[~is_inside]:
        raise InputError(f"{what} {position_text(*point)} lies outside the mesh, whose box is {mesh.box.tolist()}")


def cut_mesh(mesh: LocalMesh | Block, problem: CompiledProblem, scheme: Scheme) -> CutMesh:
    """Collective. Cells are cut where materials meet, where data jump, and where a boundary condition ends."""
    cut: CutMesh
    if isinstance(mesh, Block):
        cut = (FittedGrid if isinstance(mesh, GradedBlock) else CutGrid)(mesh, problem, scheme)
    else:
        cut = CutPolygons(mesh, problem, scheme)
    require_room_for_cut(cut)
    return cut
