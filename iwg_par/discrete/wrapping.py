"""A problem as it is on a periodic mesh, where its shapes wrap around."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iwg_par.mesh.block import Block
from iwg_par.mesh.local import LocalMesh
from iwg_par.parallel.collective import together
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.model import Problem
from iwg_par.shapes.wrapping import wrapped

_MARGIN = 4  # in cell sizes: the cutter looks a little beyond each cell


def wrapped_problem(problem: Problem, mesh: LocalMesh | Block, has_boundary: bool) -> CompiledProblem:
    """Collective."""
    with together(mesh.comm):
        materials = [
            replace(one, level_set=wrapped(one.level_set, mesh.box, mesh.periodic, _MARGIN * mesh.typical_size))
            for one in problem.materials
        ]
        # A formula may use a shape's distance at any range, as for a thick coating.
        parameters = {key: wrapped(value, mesh.box, mesh.periodic, np.inf) for key, value in problem.parameters.items()}
        compiled = CompiledProblem(replace(problem, materials=materials, parameters=parameters), len(mesh.box[0]))
    if not (has_boundary or problem.boundaries):
        compiled.boundaries = []  # the default condition has nowhere to hold
    return compiled
