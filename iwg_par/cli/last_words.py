"""A message for the case that a signal ends the process."""

from __future__ import annotations

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager

# The shell prints its argument if its input ends without a line.
_WATCHER = 'trap "" INT TERM; read -r line || printf "\\n%s\\n" "$0" >&2'


@contextmanager
def last_words(text: str, speaks: bool) -> Iterator[None]:
    """Another process prints them, since a handler in Python would keep the job alive until PETSc or MPI returns."""
    try:
        command = ["/bin/sh", "-c", _WATCHER, text]
        watcher = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) if speaks else None
    except OSError:  # the work matters more than the message
        watcher = None
    try:
        yield
    finally:
        if watcher:
            watcher.communicate(b"\n")
