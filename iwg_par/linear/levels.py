"""The first levels of a multigrid preconditioner, where they are known better than GAMG could find them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from iwg_par.errors import InputError
from iwg_par.linear.aggregates import Tiles, aggregates_of
from iwg_par.linear.numbering import Numbering
from iwg_par.parallel import petsc
from iwg_par.parallel.collective import Comm, start_of

# A function that is constant on aggregates has up to twice the energy of the smooth one that it stands for.
_OVERCORRECTION = 1.6
_LEVELS_ON_TILES = 4
_MOST_LEVELS = 10  # that the GAMG of PETSc 3.18 takes


def _injection(comm: Comm, matrix: Any, coarse: np.ndarray) -> Any:
    """`coarse` gives each owned row its coarse unknown, counted from 0 on this rank, or -1 for none."""
    PETSc, count = petsc.library(), int(coarse.max(initial=-1)) + 1
    starts = np.zeros(len(coarse) + 1, dtype=PETSc.IntType)
    np.cumsum(coarse >= 0, out=starts[1:])
    columns = coarse[coarse >= 0].astype(PETSc.IntType) + start_of(comm, count)
    injection = PETSc.Mat().create(comm=comm)
    injection.setSizes((matrix.getSizes()[0], (count, comm.allreduce(count))))
    injection.setType(matrix.getType())
    injection.setPreallocationNNZ((1, 0))
    injection.setValuesCSR(starts, columns.astype(PETSc.IntType, copy=False), np.ones(len(columns)))
    injection.assemble()
    return injection


def require_possible_levels(given: Mapping[str, Any]) -> None:
    """Of the user's options, for the multigrid at the top and for any inside it."""
    for key, value in given.items():
        if not key.endswith("pc_mg_levels"):
            continue
        if not (str(value).isdecimal() and 1 <= int(value) <= _MOST_LEVELS):
            raise InputError(f"-{key} takes a whole number from 1 to {_MOST_LEVELS}, not '{value}'")
        prefix = key.removesuffix("pc_mg_levels")
        if prefix and given.get(f"{prefix}pc_type") == "mg" and int(value) > 1:
            raise InputError(f"-{key} cannot be {value}: -{prefix}pc_type mg has no grids of its own, but gamg has")


def require_levels(count: int, reason: str) -> None:
    """PETSc would drop the levels that it was given for empty ones, and crash."""
    if (asked := petsc.library().Options().getInt("pc_mg_levels", count)) != count:
        raise InputError(f"-pc_mg_levels cannot be {asked}: -pc_type mg {reason}")


def split_off_means(preconditioner: Any, numbering: Numbering) -> None:
    """Collective. Two levels, of which the coarse one holds mode 0 of each facet."""
    require_levels(2, "has two levels above order 1; -mg_coarse_pc_mg_levels limits those of the GAMG below them")
    if petsc.library().Options().getString("pc_mg_galerkin", "both").lower() not in ("both", "pmat"):
        raise InputError("-pc_mg_galerkin must be both or pmat above order 1, since nothing else gives a coarse matrix")
    facets, modes = np.divmod(np.arange(numbering.owned_count), numbering.modes)
    injection = _injection(numbering.comm, preconditioner.getOperators()[1], np.where(modes == 0, facets, -1))
    preconditioner.setType("mg")
    preconditioner.setMGLevels(2)
    preconditioner.setMGInterpolation(1, injection)
    injection.destroy()


def aggregate_tiles(preconditioner: Any, comm: Comm, tiles: Tiles) -> None:
    """Collective. On each level the tiles are twice as wide, and their strongly coupled unknowns become one."""
    matrix, codes = preconditioner.getOperators()[1], tiles.codes
    levels = petsc.library().Options().getInt("pc_mg_levels", _LEVELS_ON_TILES)
    preconditioner.setType("mg")
    preconditioner.setMGLevels(levels)
    for level in range(levels - 1, 0, -1):
        codes = codes >> tiles.dimension
        aggregates = aggregates_of(matrix, codes)
        codes[aggregates] = codes.copy()
        codes, injection = codes[: aggregates.max(initial=-1) + 1], _injection(comm, matrix, aggregates)
        product = matrix.ptap(injection)
        matrix = product.copy()  # without the product's work space
        product.destroy()
        matrix.scale(1 / _OVERCORRECTION)
        matrix.setOption(petsc.library().Mat.Option.SPD, True)
        preconditioner.setMGInterpolation(level, injection)
        preconditioner.getMGSmoother(level - 1).setOperators(matrix)
        injection.destroy()
