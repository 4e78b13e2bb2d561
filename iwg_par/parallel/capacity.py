"""Refuse at once a mesh that cannot fit in memory or in PETSc's integers."""

from __future__ import annotations

import math
import os
import resource
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from iwg_par.errors import InputError
from iwg_par.parallel import petsc
from iwg_par.parallel.collective import Comm, together

_BYTES_PER_UNKNOWN = 250  # below every measured solve, so that nothing that fits is refused
_BYTES_PER_PIXEL_UNKNOWN = 550
_ENTRIES_PER_ROW = 11


def _cgroup_limit_files(root: Path) -> Iterator[Path]:
    """Of this process's cgroup and of all above it: Slurm limits the job and the step, and puts tasks below those."""
    try:
        groups = (root / "proc/self/cgroup").read_text()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in groups.splitlines()):
        if not controllers or "memory" in controllers.split(","):
            mount, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
            own = Path(group.lstrip("/"))
            yield from (root / "sys/fs/cgroup" / mount / folder / name for folder in (own, *own.parents))


def memory_of_this_machine(root: Path = Path("/")) -> int:
    """As much of it as this job may use."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for file in _cgroup_limit_files(root):
        with suppress(OSError, ValueError):  # absent, or "max"
            limits.append(int(file.read_text()))
    return min(limits)


def peak_memory_mb() -> float:
    with suppress(OSError, IndexError):  # ru_maxrss would count the parent's memory from before exec
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1024**2 if sys.platform == "darwin" else 1024)


def require_memory(needed: float, what: str, advice: str) -> None:
    available = memory_of_this_machine()
    if needed > available:
        raise InputError(
            f"{what} needs at least {needed / 1e9:.3g} GB of memory on one machine, where this job may use "
            f"{available / 1e9:.3g} GB; {advice}"
        )


def _share_of_this_machine(comm: Comm) -> float:
    from mpi4py import MPI

    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = machine.size / comm.size
    machine.Free()
    return share


def has_room(comm: Comm, needed: float) -> bool:
    """Collective. Whether every machine can hold its share of these bytes."""
    return not comm.allreduce(int(needed * _share_of_this_machine(comm) > memory_of_this_machine()))


def require_room(comm: Comm, edges: int, order: int, what: str) -> None:
    """Collective. A row of the matrix grows with the order, and so does the memory that an unknown needs."""
    unknowns, share = edges * order, _share_of_this_machine(comm)
    what = f"{what} has about {unknowns:.3g} unknowns, which"
    limits = np.iinfo(petsc.library().IntType)
    with together(comm):
        if max(unknowns, _ENTRIES_PER_ROW * order * unknowns // comm.size) > limits.max:
            raise InputError(
                f"{what} is too large for PETSc's {limits.bits}-bit integers on {comm.size} rank(s); use a coarser "
                "mesh, or more ranks, more memory and a PETSc with 64-bit indices"
            )
        require_memory(
            share * unknowns * _BYTES_PER_UNKNOWN * (order + 1) / 2, what, "use a coarser mesh or more machines"
        )


def require_room_for_pixels(comm: Comm, unknowns: int) -> None:
    """Collective. An image's header gives only a rough bound, since it does not tell how many pixels are voids."""
    what, advice = f"the image has {unknowns:,} unknowns, and", "take a part of it with `crop`"
    require_machines(comm, _BYTES_PER_PIXEL_UNKNOWN * unknowns, unknowns, 0, what, advice)


def require_machines(comm: Comm, needed: float, unknowns: int, entries: int, what: str, advice: str) -> None:
    """Collective. Of a job that needs these bytes and matrix entries over all its ranks."""
    share, limits, available = _share_of_this_machine(comm), np.iinfo(petsc.library().IntType), memory_of_this_machine()
    ranks, wants = -(-entries // limits.max), []
    if needed * share > available:
        wants.append(
            f"at least {needed / 1e9:.3g} GB of memory, or {math.ceil(needed / available):,} machines like this one, "
            f"where this job may use {available / 1e9:.3g} GB"
        )
    if unknowns > limits.max:
        wants.append(f"a PETSc with 64-bit indices, for its {unknowns:.3g} unknowns")
    elif ranks > comm.size:
        wants.append(f"at least {ranks} ranks, so that each one's matrix fits PETSc's {limits.bits}-bit integers")
    with together(comm):
        if wants:
            raise InputError(f"{what} needs {', and '.join(wants)}; or {advice}")
