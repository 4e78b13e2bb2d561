"""Start PETSc late, and lend it options for the length of a solve."""

from __future__ import annotations

import importlib.util
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from iwg_par.errors import InputError
from iwg_par.parallel.collective import Comm, together

_DEBIAN_BUILDS = Path("/usr/lib/petscdir")


def _is_started() -> bool:
    module = sys.modules.get("petsc4py.PETSc")
    return module is not None and bool(module.Sys.isInitialized())


@contextmanager
def _loading() -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise InputError(f"petsc4py does not load ({error}); scripts/run sets it up, or see docs/install.md") from None


def _imported() -> Any:
    """Debian's petsc4py is found through PETSC_DIR, which a launcher does not pass on to other hosts."""
    is_debians = sys.base_prefix == "/usr"
    if is_debians and "PETSC_DIR" not in os.environ and not importlib.util.find_spec("petsc4py"):
        for folder in sorted(_DEBIAN_BUILDS.glob("petsc[0-9].*/*-real/lib/python3/dist-packages"))[-1:]:
            os.environ["PETSC_DIR"] = str(folder.parents[2])
            sys.path.append(str(folder))
    return importlib.import_module("petsc4py")


def start(comm: Comm, arguments: Sequence[str] = ()) -> None:
    """Collective. Ranks outside `comm` may never come here, so PETSc's own start must not wait for them."""
    from mpi4py import MPI

    with together(comm), _loading():
        petsc4py = _imported()
    started = _is_started()
    some_started = comm.allreduce(int(started))
    if started:
        return
    if some_started:
        comm = MPI.COMM_SELF
    elif comm.size == MPI.COMM_WORLD.size:
        comm = MPI.COMM_WORLD
    else:
        comm = comm.Dup()  # PETSc keeps it to the end, and the caller may free theirs
    # PETSc's handler answers SIGTERM or a closed pipe with a crash report, and calls MPI from within the signal.
    with _loading():
        petsc4py.init(["iwg_par", "-no_signal_handler", "true", *arguments], comm=comm)
    if library().ScalarType is not np.float64:
        raise InputError(f"this PETSc computes in {np.dtype(library().ScalarType)}; iwg_par needs a real float64 build")


def library() -> Any:
    """The module petsc4py.PETSc, after `start`."""
    from petsc4py import PETSc

    return PETSc


@contextmanager
def options(
    defaults: Mapping[str, Any], overrides: Mapping[str, Any], old_names: Mapping[str, str] | None = None
) -> Iterator[None]:
    """`overrides` win over the command line and PETSC_OPTIONS, which win over `defaults`; also under an old name."""
    if not isinstance(overrides, Mapping) or not all(isinstance(key, str) for key in overrides):
        raise InputError(f"petsc_options must be a dict such as {{'pc_type': 'hypre'}}, not {overrides!r}")
    database, given = library().Options(), {key.lstrip("-"): value for key, value in overrides.items()}

    def is_given(key: str) -> bool:
        spellings = [key, *(key.replace(new, old) for new, old in (old_names or {}).items())]
        return any(spelling in given or database.hasName(spelling) for spelling in spellings)

    wanted = {key: value for key, value in defaults.items() if not is_given(key)} | given
    before = {key: database.getString(key, "") for key in wanted if database.hasName(key)}
    for key, value in wanted.items():
        database.setValue(key, value)
    try:
        yield
    finally:
        for key in wanted:
            database.delValue(key)
        for key, value in before.items():
            database.setValue(key, value or None)
