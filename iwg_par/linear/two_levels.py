"""The preconditioner above order 1: a sweep on all modes, and GAMG on the facets' means."""

from __future__ import annotations

from typing import Any

import numpy as np

from iwg_par.linear.numbering import Numbering
from iwg_par.parallel import petsc


def split_off_means(preconditioner: Any, numbering: Numbering) -> None:
    """Collective. Make PETSc's multigrid one of two levels, whose coarse one holds mode 0 of each facet."""
    PETSc, modes, rows = petsc.library(), numbering.modes, numbering.owned_count
    sizes = (rows, numbering.global_count), (rows // modes, numbering.global_count // modes)
    starts = (np.arange(rows + 1) + modes - 1) // modes
    columns = numbering.start // modes + np.arange(rows // modes)
    entries = starts.astype(PETSc.IntType), columns.astype(PETSc.IntType), np.ones(len(columns))
    injection = PETSc.Mat().create(comm=numbering.comm)
    injection.setSizes(sizes)
    injection.setType(preconditioner.getOperators()[1].getType())
    injection.setPreallocationNNZ((1, 0))
    injection.setValuesCSR(*entries)
    injection.assemble()
    preconditioner.setType("mg")
    preconditioner.setMGLevels(2)
    preconditioner.setMGInterpolation(1, injection)
    injection.destroy()
