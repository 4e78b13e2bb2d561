"""Write under a temporary name and rename, so that a failed or killed run leaves earlier results whole."""

from __future__ import annotations

import os
import re
import secrets
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from iwg_par.errors import InputError

_MOST_LINKS = 40
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)


@contextmanager
def write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


def descriptor_of(path: Path) -> int | None:
    """The open file that a name such as /dev/stdout or /dev/fd/3 stands for. It may well be a log file."""
    for _ in range(_MOST_LINKS):
        if path.name.isdecimal() and os.path.realpath(path.parent) == os.path.realpath("/dev/fd"):
            return int(path.name)
        if not path.is_symlink():
            return None
        path = path.parent / os.readlink(path)
    raise OSError("its links form a loop")


def is_stream(path: Path) -> bool:
    """A pipe, a device or an open file, or a link to one. It is written to, and never replaced."""
    return descriptor_of(path) is not None or path.is_char_device() or path.is_fifo()


def new_temporary(path: Path, is_shared: bool = False) -> Path:
    """An empty file to fill and then `put_in_place`. A shared one lies where the other ranks see it."""
    if is_stream(path):
        folder = path.parent if is_shared else Path(tempfile.gettempdir())
    elif path.is_block_device() or path.is_socket():
        raise OSError("it is a disk or a socket")
    else:
        folder = Path(os.path.realpath(path)).parent
    plain_name = re.sub(r"[^A-Za-z0-9.-]", "_", path.name[:50])  # some MPI libraries give a colon a meaning
    temporary = folder / f".{plain_name}.{secrets.token_hex(4)}.tmp"
    temporary.touch(0o600 if path.exists() else 0o666, exist_ok=False)  # the earlier result may be private
    return temporary


def _copy_permissions(earlier: Path, temporary: Path) -> None:
    """As far as the user and the file system allow."""
    status = earlier.stat()
    for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
        with suppress(OSError):
            os.chown(temporary, owner, group)
    with suppress(OSError):
        shutil.copystat(earlier, temporary)  # with the access control list, and with the times
        os.utime(temporary)


def put_in_place(temporary: Path, path: Path) -> None:
    if is_stream(path):
        descriptor = descriptor_of(path)
        with temporary.open("rb") as source, open(path if descriptor is None else os.dup(descriptor), "wb") as stream:
            shutil.copyfileobj(source, stream)
        return
    if path.is_file():
        _copy_permissions(path, temporary)
    os.replace(temporary, os.path.realpath(path))


def require_writable(path: Path) -> None:
    with write_errors(path):
        with suppress(FileNotFoundError, NotADirectoryError):  # from Python 3.14 on, is_dir hides other failures
            path.lstat()
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
        if path.is_file() and not os.access(path, os.W_OK):  # renaming would replace it all the same
            raise InputError(f"cannot write {path}: it is read-only")
        new_temporary(path).unlink()


@contextmanager
def removed_unless_renamed(temporary: Path) -> Iterator[None]:
    """Also when a signal that would end the process at once arrives meanwhile."""

    def remove() -> None:
        with suppress(OSError):
            temporary.unlink()

    def remove_and_stop(number: int, _: object) -> None:
        remove()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    is_main = threading.current_thread() is threading.main_thread()
    caught = [number for number in _STOP_SIGNALS if is_main and signal.getsignal(number) == signal.SIG_DFL]
    for number in caught:
        signal.signal(number, remove_and_stop)
    try:
        yield
    finally:
        remove()
        for number in caught:
            signal.signal(number, signal.SIG_DFL)


def write_whole(path: Path, write: Callable[[Path], object]) -> None:
    """`write` fills the temporary file that it is given."""
    with write_errors(path):
        temporary = new_temporary(path)
        with removed_unless_renamed(temporary):
            write(temporary)
            put_in_place(temporary, path)
