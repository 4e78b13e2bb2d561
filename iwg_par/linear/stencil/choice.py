"""Whether a scan is solved without a stored matrix."""

from __future__ import annotations

import importlib.util
import re
from collections.abc import Mapping
from typing import Any

from iwg_par.errors import InputError
from iwg_par.linear.krylov import option_errors
from iwg_par.parallel import petsc
from iwg_par.parallel.collective import Comm

OPTION = "iwg_par_matrix_free"
LEAST_UNKNOWNS = 150_000  # on each rank; with fewer, the stored matrix is solved before numba has started
_OF_THE_SOLVER = re.compile("(ksp|pc|mg|mat|vec)_|matptap_|iwg_par_eliminate")
_HARMLESS = re.compile("ksp_(rtol|atol|max_it|monitor|monitor_short|converged_reason|view)")


def has_numba() -> bool:
    return importlib.util.find_spec("numba") is not None


def _loads_everywhere(comm: Comm) -> bool:
    """Collective. numba refuses a NumPy that it does not know."""
    try:
        importlib.import_module("numba")
    except (ImportError, OSError):
        return not comm.allreduce(1)
    return not comm.allreduce(0)


def is_matrix_free(comm: Comm, options: Mapping[str, Any], unknowns: int, obstacle: str, is_tight: bool) -> bool:
    """Collective. `obstacle` says why the problem needs a matrix, if it does. `is_tight` says that none would fit."""
    with petsc.options({}, options), option_errors():
        database = petsc.library().Options()
        is_asked = database.hasName(OPTION)
        is_wanted = database.getBool(OPTION, is_tight or unknowns >= LEAST_UNKNOWNS * comm.size)
        given = database.getAll()
    if not is_wanted:
        return False
    for key, value in given.items():
        if _OF_THE_SOLVER.match(key) and not _HARMLESS.fullmatch(key) and (key, value) != ("ksp_type", "cg"):
            obstacle = obstacle or f"the option -{key} needs a stored matrix"
    if not obstacle and not _loads_everywhere(comm):
        obstacle = "it needs numba: pip install 'iwg_par[fast]'"
    if obstacle and is_asked:
        raise InputError(f"-{OPTION} cannot be had, since {obstacle}")
    return not obstacle
