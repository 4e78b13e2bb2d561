"""Refuse at once a mesh that cannot fit in memory or in PETSc's integers."""

from __future__ import annotations

import errno
import math
import os
import resource
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from iwg_par.errors import InputError, TooLarge
from iwg_par.parallel import petsc
from iwg_par.parallel.collective import Comm, together

_BYTES_PER_UNKNOWN = 250  # below every measured solve, so that nothing that fits is refused
_ENTRIES_PER_ROW = 11
_PETSC_OUT_OF_MEMORY = 55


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


def _status_bytes(name: str) -> int:
    """Of an entry in Linux's account of this process; 0 on other systems."""
    with suppress(OSError, IndexError):
        return int(Path("/proc/self/status").read_text().split(f"{name}:")[1].split()[0]) * 1024
    return 0


def peak_memory_mb() -> float:
    if peak := _status_bytes("VmHWM"):  # ru_maxrss would count the parent's memory from before exec
        return peak / 1024**2
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1024**2 if sys.platform == "darwin" else 1024)


class Allowance(NamedTuple):
    """What the ranks on one machine may use together."""

    size: float  # in bytes
    origin: str  # for a message; empty for the machine's own memory

    def __str__(self) -> str:
        return f"this job may use {self.size / 1e9:.3g} GB{self.origin}"


def _stated_memory() -> float | None:
    if not (text := os.environ.get("IWG_PAR_MEMORY")):
        return None
    with suppress(ValueError):
        if float(text) > 0:
            return float(text) * 1e9
    raise InputError(f"IWG_PAR_MEMORY must be the GB that the job may use on each machine, such as 64, not '{text}'")


def allowance(ranks: int = 1) -> Allowance:
    """The tightest limit on so many ranks like this one."""
    if stated := _stated_memory():
        return Allowance(stated, " by IWG_PAR_MEMORY")
    found = [Allowance(memory_of_this_machine(), "")]
    for flag, kind, entry in (("-v", resource.RLIMIT_AS, "VmSize"), ("-d", resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            # These count what is mapped. Libraries and MPI map about 0.5 GB that they never touch.
            untouched = max(_status_bytes(entry) - _status_bytes("VmRSS"), 0)
            found.append(Allowance(ranks * max(limit - untouched, 1), f" under `ulimit {flag}`"))
    return min(found)


def is_out_of_memory(error: BaseException) -> bool:
    """As Python, the system, PETSc or the loader of libraries says it."""
    if hasattr(error, "ierr"):  # PETSc 3.18 gives a line's number in place of the code
        return error.ierr == _PETSC_OUT_OF_MEMORY or "PetscMallocA" in str(error)
    if isinstance(error, ImportError):
        return "failed to map segment" in str(error)
    return isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM


def require_memory(needed: float, what: str, advice: str) -> None:
    """For work that one rank does by itself."""
    if needed > (own := allowance()).size:
        raise InputError(f"{what} needs at least {needed / 1e9:.3g} GB of memory on one machine, where {own}; {advice}")


def _ranks_on_this_machine(comm: Comm) -> int:
    from mpi4py import MPI

    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    ranks = machine.size
    machine.Free()
    return int(ranks)


def _share_of_this_machine(comm: Comm) -> float:
    return _ranks_on_this_machine(comm) / comm.size


def _tightest(comm: Comm) -> tuple[float, Allowance]:
    """Collective. The bytes that all ranks may use if each takes an equal share, and the limit that sets them."""
    ranks = _ranks_on_this_machine(comm)
    with together(comm):
        own = allowance(ranks)
    return min(comm.allgather((own.size / ranks * comm.size, own)))


def usable_memory(comm: Comm) -> float:
    """Collective. The bytes that all ranks may use together."""
    return _tightest(comm)[0]


def has_room(comm: Comm, needed: float) -> bool:
    """Collective. Whether every machine can hold its share of these bytes."""
    return needed <= _tightest(comm)[0]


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


def require_machines(
    comm: Comm, needed: float, unknowns: int, entries: int, what: str, advice: str, kind: type[InputError] = TooLarge
) -> None:
    """Collective. Of a job that needs these bytes and matrix entries over all its ranks."""
    limits, (in_all, tightest) = np.iinfo(petsc.library().IntType), _tightest(comm)
    ranks, wants = -(-entries // limits.max), []
    if needed > in_all:
        wants.append(
            f"about {needed / 1e9:.3g} GB of memory, or {math.ceil(needed / tightest.size):,} machines like this "
            f"one, where {tightest}"
        )
    if unknowns > limits.max:
        count = f"its count of {unknowns:.3g} unknowns"
        wants.append(f"64-bit indices, since {count} is too large for PETSc's {limits.bits}-bit integers")
    elif ranks > comm.size:
        wants.append(f"at least {ranks} ranks, so that each one's matrix fits PETSc's {limits.bits}-bit integers")
    with together(comm):
        if wants:
            raise kind(f"{what} needs {', and '.join(wants)}; or {advice}")
