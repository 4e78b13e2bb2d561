"""One file that all ranks fill at their own offsets, by MPI-IO: NFS does not keep plain writes of two nodes apart."""

from __future__ import annotations

import errno
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from iwg_par.files import writing
from iwg_par.parallel.collective import Comm, host_name, on_root, together

_MOST_BYTES_AT_ONCE = 1 << 30  # MPI counts in 32 bits


@contextmanager
def _errors(comm: Comm, path: Path) -> Iterator[None]:
    """A failure on any rank becomes one message on all."""
    from mpi4py import MPI

    with together(comm), writing.write_errors(path):
        try:
            yield
        except MPI.Exception as error:
            raise OSError(MPI.Get_error_string(error.Get_error_class())) from None


def _short_name(file: Path, stack: ExitStack) -> str:
    """Open MPI 4 overflows a buffer on a path of about 245 bytes, and ROMIO reads a colon as a file system's name."""
    if not os.path.isdir("/proc/self/fd"):
        return str(file)
    folder = os.open(file.parent, os.O_PATH)
    stack.callback(os.close, folder)
    return f"/proc/self/fd/{folder}/{file.name}"


def _write_at(file: Any, offset: int, values: np.ndarray) -> None:
    from mpi4py import MPI

    data, status = values.reshape(-1).view(np.uint8), MPI.Status()
    for start in range(0, len(data), _MOST_BYTES_AT_ONCE):
        part = data[start : start + _MOST_BYTES_AT_ONCE]
        file.Write_at(offset + start, [part, MPI.BYTE], status)
        if status.Get_count(MPI.BYTE) != len(part):  # Open MPI raises nothing
            raise OSError("only a part was written; the disk or the quota may be full")


def _write_all(file: Any, blocks: Iterator[tuple[int, np.ndarray]]) -> None:
    for offset, values in blocks:
        try:
            _write_at(file, offset, values)
        except Exception:
            for _ in blocks:  # other ranks may need this one to make theirs
                pass
            raise


@contextmanager
def _shared_temporary(comm: Comm, path: Path) -> Iterator[Path]:
    """Collective. An empty file beside the path, which every rank sees."""

    def create() -> Path:
        with writing.write_errors(path):
            return writing.new_temporary(path, is_shared=True)

    temporary = on_root(comm, create)
    with writing.removed_unless_renamed(temporary):
        with _errors(comm, path):  # MPI_File_open can hang when it fails on some ranks only
            if not temporary.exists():
                raise OSError(
                    f"rank {comm.rank} does not see its folder from host {host_name()}; choose one that all hosts share"
                )
            temporary.open("r+b").close()
        yield temporary


def require_shared(comm: Comm, path: Path) -> None:
    """Collective. Tells before any work whether all ranks can write this file."""
    with _shared_temporary(comm, path):
        pass


def write_shared(comm: Comm, path: Path, size: int, blocks: Iterable[tuple[int, np.ndarray]]) -> None:
    """Collective. `blocks` yields this rank's (offset, contiguous array).

    It may communicate, if it then fails on all ranks that wait for each other.
    """
    from mpi4py import MPI

    with _shared_temporary(comm, path) as temporary, ExitStack() as stack:
        with _errors(comm, path):
            disk = shutil.disk_usage(temporary)
            if disk.total and size > disk.total - disk.used:  # some network file systems report no size
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            witness, name = stack.enter_context(temporary.open("r+b")), _short_name(temporary, stack)
        with _errors(comm, path):
            file = MPI.File.Open(comm, name, MPI.MODE_WRONLY)
        try:
            with _errors(comm, path):
                _write_all(file, iter(blocks))
        finally:
            with _errors(comm, path):
                file.Close()
                witness.close()  # NFS may report a failed write only now, and Open MPI ignores what close returns
        with _errors(comm, path):
            if comm.rank == 0:
                writing.put_in_place(temporary, path)
