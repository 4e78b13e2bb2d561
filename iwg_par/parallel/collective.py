"""Small collective steps. Above all: a failure on one rank becomes the same failure on every rank."""

from __future__ import annotations

import functools
import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from iwg_par.arrays.ragged import offsets_of
from iwg_par.errors import InputError, SolutionWarning, TooCoarse, TooLarge

Comm = Any  # mpi4py.MPI.Intracomm; importing that starts MPI
T = TypeVar("T")


class PeerFailure(RuntimeError):
    """Another rank met an unexpected error."""


def world_unless(comm: Comm | None) -> Comm:
    from mpi4py import MPI

    if not isinstance(comm, MPI.Comm | None):
        raise InputError(f"comm must be an mpi4py communicator, such as MPI.COMM_SELF, not {type(comm).__name__}")
    return MPI.COMM_WORLD if comm is None else comm


@functools.cache
def _key_of_duplicates() -> int:
    from mpi4py import MPI

    return MPI.Comm.Create_keyval(delete_fn=lambda comm, key, duplicate: duplicate.Free())


def private(comm: Comm) -> Comm:
    """Collective. A duplicate for messages from rank to rank, which a pending receive of the caller cannot take.

    It is made once, and freed with `comm`.
    """
    if (duplicate := comm.Get_attr(_key_of_duplicates())) is None:
        duplicate = comm.Dup()
        comm.Set_attr(_key_of_duplicates(), duplicate)
    return duplicate


def host_name() -> str:
    return socket.gethostname()


def _is_of_the_host(error: BaseException | None) -> bool:
    """Whether it began with a file or a module, which another host may well have."""
    while error is not None and not isinstance(error, OSError | ImportError):
        error = error.__context__
    return error is not None


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """Guard work that may fail on some ranks only. The body must not communicate."""
    try:
        yield
        failure = None
    except Exception as error:
        failure = error
    if not comm.allreduce(int(failure is not None)):
        return
    kind = next(
        (kind for kind in (TooLarge, TooCoarse, InputError, SolutionWarning) if isinstance(failure, kind)), None
    )
    report = None if failure is None else (kind, f"{failure}", _is_of_the_host(failure))
    hosts, outcomes = zip(*comm.allgather((host_name(), report)), strict=True)
    reports: list[Any] = [(rank, *report) for rank, report in enumerate(outcomes) if report]
    if failure is not None and kind is None:
        raise failure
    for rank, expected, message, _ in reports:
        if not expected:
            raise PeerFailure(f"rank {rank} failed: {message}")
    rank, expected, message, is_of_the_host = reports[0]
    if is_of_the_host and {hosts[rank] for rank, *_ in reports} != set(hosts) and f"host {hosts[rank]}" not in message:
        message = f"on host {hosts[rank]}: {message}"
    raise expected(message) from None


def on_root(comm: Comm, work: Callable[[], T]) -> T:
    """Run `work` on rank 0 alone; all ranks get its result, or its failure."""
    with together(comm):
        result = work() if comm.rank == 0 else None
    return comm.bcast(result)


def reduced(comm: Comm, values: Any, operation: str = "SUM") -> np.ndarray:
    """The elementwise SUM, MIN or MAX over all ranks, as floats."""
    from mpi4py import MPI

    result = np.array(values, dtype=float, order="C")
    comm.Allreduce(MPI.IN_PLACE, result, op=getattr(MPI, operation))
    return result


def start_of(comm: Comm, count: int) -> int:
    """The sum of `count` over the ranks before this one."""
    return comm.exscan(int(count)) or 0


class Route:
    """Sends each row to a rank and, if wanted, an answer back. Used to build meshes, before any PETSc layout exists."""

    def __init__(self, comm: Comm, destination: np.ndarray) -> None:
        self.comm = comm
        self.order = np.argsort(destination.astype(np.min_scalar_type(comm.size)), kind="stable")
        self.sent = np.bincount(destination, minlength=comm.size)
        self.received = np.empty_like(self.sent)
        comm.Alltoall(self.sent, self.received)

    def _exchange(self, rows: np.ndarray, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
        from mpi4py import MPI

        result = np.empty((received.sum(), *rows.shape[1:]), dtype=rows.dtype)
        # Counting whole rows keeps the counts within MPI's 32-bit integers.
        row = MPI.BYTE.Create_contiguous(rows.itemsize * int(np.prod(rows.shape[1:]))).Commit()

        def message(array: np.ndarray, counts: np.ndarray) -> Sequence[Any]:
            return [array, (counts.tolist(), offsets_of(counts)[:-1].tolist()), row]

        self.comm.Alltoallv(message(np.ascontiguousarray(rows), sent), message(result, received))
        row.Free()
        return result

    def send(self, rows: np.ndarray) -> np.ndarray:
        """Rows arrive in the order of their senders, and each sender's in its own order."""
        return self._exchange(rows[self.order], self.sent, self.received)

    def answer(self, rows: np.ndarray) -> np.ndarray:
        returned = self._exchange(rows, self.received, self.sent)
        result = np.empty_like(returned)
        result[self.order] = returned
        return result

    @property
    def senders(self) -> np.ndarray:
        return np.repeat(np.arange(self.comm.size), self.received)


def gathered(comm: Comm, rows: np.ndarray) -> np.ndarray:
    """All ranks' rows on rank 0, in the order of the ranks and with 64 bits a number. The others get no rows."""
    wide = rows.astype({"f": np.float64, "c": np.complex128}.get(rows.dtype.kind, np.int64), copy=False)
    return Route(comm, np.zeros(len(rows), dtype=np.int8)).send(wide)
