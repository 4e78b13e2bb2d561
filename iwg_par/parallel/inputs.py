"""Make sure that all ranks read the same input, although their hosts may hold stale copies of a file, or none."""

from __future__ import annotations

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from iwg_par.errors import InputError
from iwg_par.files.digests import file_digest
from iwg_par.files.reading import read_bytes
from iwg_par.files.writing import write_errors
from iwg_par.parallel.collective import Comm, host_name, on_root, together

MOST_BYTES_SENT = 32 << 20  # of all files of a problem


class _Stamp(NamedTuple):
    """The same on all hosts for one file of a shared file system, and different for a copy."""

    size: int
    inode: int
    modified: int
    changed: int


_MISSING = _Stamp(-1, 0, 0, 0)


def _stamp(path: Path) -> _Stamp:
    with suppress(OSError):
        status = path.stat()
        return _Stamp(status.st_size * path.is_file(), status.st_ino, status.st_mtime_ns, status.st_ctime_ns)
    return _MISSING


def _digest(path: Path) -> str | None:
    """Of a file's bytes, or of the names in a folder. None if it cannot be read."""
    with suppress(OSError, InputError):
        if path.is_dir():
            return hashlib.sha256(os.fsencode("\0".join(sorted(os.listdir(path))))).hexdigest()
        return file_digest(path) if path.is_file() else ""  # a pipe can be read only once
    return None


@functools.lru_cache(maxsize=1 << 14)
def _kept_digest(path: Path, stamp: _Stamp) -> str | None:
    """So that a sweep reads a large file for this only once."""
    return _digest(path)


def _view() -> tuple[str, ...]:
    """Ranks with the same view find the same file under the same name."""
    places = [host_name()]
    for link in ("/proc/self/cwd", "/proc/self/ns/mnt"):
        with suppress(OSError):
            places.append(os.readlink(link))
    return tuple(places)


def _small_ones(stamps: Sequence[_Stamp]) -> set[int]:
    """The numbers of the smallest files, as many as can be sent."""
    small, total = set(), 0
    for size, number in sorted((stamp.size, number) for number, stamp in enumerate(stamps) if stamp != _MISSING):
        total += size
        if total <= MOST_BYTES_SENT:
            small.add(number)
    return small


def _compare(comm: Comm, paths: Sequence[Path]) -> tuple[list[int], set[int]]:
    """Collective. The numbers of this rank's files that are not as on rank 0, and those of the small files.

    One rank of each host looks. A large file is read only if the hosts hold separate copies of it.
    """
    views = comm.allgather((_view(), hashlib.sha256(repr(list(paths)).encode()).digest()))
    if len(set(views)) == 1:
        return [], set()
    leader = views.index(views[comm.rank])
    own = [_stamp(path) for path in paths] if comm.rank == leader else []
    true = comm.bcast(own)
    small = _small_ones(true)
    doubtful = {number for number, stamp in enumerate(own) if true[number] not in (stamp, _MISSING)}
    if comm.rank == leader > 0:
        doubtful |= small  # two copies that were written at the same moment may have the same stamp
    unlike = {number for number in doubtful if own[number].size != true[number].size}
    wanted = doubtful - unlike
    wanted_anywhere = comm.allreduce(wanted, op=set.union)
    digests = {
        number: _digest(paths[number]) if number in small else _kept_digest(paths[number], own[number])
        for number in (wanted if comm.rank else wanted_anywhere)
    }
    true_digests = comm.bcast(digests)
    unlike |= {number for number in wanted if digests[number] != true_digests[number]}
    return comm.allgather(sorted(unlike))[leader], small


def _refuse(comm: Comm, unlike: Sequence[Path]) -> None:
    """Collective."""
    root = comm.bcast(host_name())
    with together(comm):
        for path in unlike:
            fault = "differs from" if _stamp(path) != _MISSING else "is missing, unlike"
            raise InputError(
                f"{path} on host {host_name()} {fault} that on host {root}; copy it there, or keep it in a folder "
                "that all hosts share"
            )


def require_same_files(comm: Comm, paths: Sequence[Path]) -> None:
    """Collective. Each rank names its own copies of the same files."""
    _refuse(comm, [paths[number] for number in _compare(comm, paths)[0]])


def _in_mirror(mirror: Path, path: Path) -> Path:
    return mirror / os.path.abspath(path).lstrip("/")


@functools.cache
def _mirrors() -> tempfile.TemporaryDirectory[str]:
    """Removed when the process ends."""
    return tempfile.TemporaryDirectory(prefix="iwg_par-")


def _new_mirror(paths: Sequence[Path], contents: Mapping[int, bytes | None]) -> Path:
    """None stands for a folder. Files that have no contents here are linked to. The name follows from the contents."""
    name = hashlib.sha256(repr(list(paths)).encode())
    for content in contents.values():
        name.update(hashlib.sha256(content or b"").digest())
    with write_errors(Path(tempfile.gettempdir())):
        mirror = Path(_mirrors().name, name.hexdigest()[:16])
        for number, path in enumerate(paths):
            copy = _in_mirror(mirror, path)
            copy.parent.mkdir(parents=True, exist_ok=True)
            if os.path.lexists(copy):
                continue
            if number not in contents:
                copy.symlink_to(os.path.abspath(path))
            elif (content := contents[number]) is None:
                copy.mkdir()
            else:
                copy.write_bytes(content)
    return mirror


def mirror_of_root(comm: Comm, paths: Sequence[Path]) -> Callable[[Path], Path]:
    """Collective. Returns the function that tells where this rank finds these files as rank 0 has them.

    Rank 0 sends the small ones to a temporary folder on each host that needs it. A large one that differs is refused.
    """
    unlike, small = _compare(comm, paths)
    if not comm.allreduce(len(unlike)):
        return Path
    _refuse(comm, [paths[number] for number in unlike if number not in small])
    contents = on_root(
        comm,
        lambda: {number: None if paths[number].is_dir() else read_bytes(paths[number]) for number in sorted(small)},
    )
    with together(comm):
        return functools.partial(_in_mirror, _new_mirror(paths, contents)) if unlike else Path
