"""Preconditioners of two levels: sweeps on all unknowns, and GAMG on a few of them or on their aggregates."""

from __future__ import annotations

from typing import Any

import numpy as np

from iwg_par.linear.numbering import Numbering
from iwg_par.parallel import petsc
from iwg_par.parallel.collective import start_of


def facet_means(numbering: Numbering) -> np.ndarray:
    """The coarse unknowns above order 1: mode 0 of each facet."""
    facets, modes = np.divmod(np.arange(numbering.owned_count), numbering.modes)
    return np.where(modes == 0, facets, -1)


def make_two_levels(preconditioner: Any, numbering: Numbering, coarse: np.ndarray) -> None:
    """Collective. `coarse` gives each owned row its coarse unknown, counted from 0 on this rank, or -1 for none."""
    PETSc, comm, count = petsc.library(), numbering.comm, int(coarse.max(initial=-1)) + 1
    starts = np.zeros(len(coarse) + 1, dtype=PETSc.IntType)
    np.cumsum(coarse >= 0, out=starts[1:])
    columns = coarse[coarse >= 0].astype(PETSc.IntType) + start_of(comm, count)
    injection = PETSc.Mat().create(comm=comm)
    injection.setSizes(((len(coarse), numbering.global_count), (count, comm.allreduce(count))))
    injection.setType(preconditioner.getOperators()[1].getType())
    injection.setPreallocationNNZ((1, 0))
    injection.setValuesCSR(starts, columns.astype(PETSc.IntType, copy=False), np.ones(len(columns)))
    injection.assemble()
    preconditioner.setType("mg")
    preconditioner.setMGLevels(2)
    preconditioner.setMGInterpolation(1, injection)
    injection.destroy()
