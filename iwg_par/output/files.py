"""Write under a temporary name and rename, so that a failed or killed run leaves earlier results whole."""

from __future__ import annotations

import csv
import io
import json
import math
import os
import secrets
import signal
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from iwg_par.errors import InputError

_STANDARD_OUTPUT = Path("/dev/stdout")  # which may lead to a log file
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)


@contextmanager
def write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


def temporary_name(path: Path) -> Path:
    target = Path(os.path.realpath(path))
    return target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.tmp")


def is_stream(path: Path) -> bool:
    """Such as /dev/stdout, which must be written in place."""
    return path == _STANDARD_OUTPUT or path.is_char_device() or path.is_fifo()


def require_writable(path: Path) -> None:
    with write_errors(path):
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
        if path.is_file() and not os.access(path, os.W_OK):  # renaming would replace it all the same
            raise InputError(f"cannot write {path}: it is read-only")
        if not is_stream(path):
            trial = temporary_name(path)
            trial.touch()
            trial.unlink()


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
        if is_stream(path):
            write(path)
            return
        temporary = temporary_name(path)
        with removed_unless_renamed(temporary):
            write(temporary)
            os.replace(temporary, os.path.realpath(path))


def write_text(path: Path, text: str) -> None:
    if path == _STANDARD_OUTPUT:
        print(text, end="", flush=True)
    else:
        write_whole(path, lambda temporary: temporary.write_bytes(text.encode("utf-8", "replace")))


def _plain(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(_plain(content), indent=2, default=str) + "\n")


def _as_text(value: Any) -> Any:
    """A spreadsheet would run a cell that starts like a formula. The csv module would leave a lone CR unquoted."""
    if not isinstance(value, str):
        return value
    return "'" * value.lstrip().startswith(tuple("=+-@")) + value.replace("\r", "\n")


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    columns = list(dict.fromkeys(key for row in rows for key in row))
    text = io.StringIO()
    table: list[list[Any]] = [columns, *([row.get(column) for column in columns] for row in rows)]
    csv.writer(text, lineterminator="\n").writerows([_as_text(value) for value in row] for row in table)
    write_text(path, text.getvalue())
