"""A message for the case that a signal ends the process."""

from __future__ import annotations

import os
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO

# The shell prints its argument if its input ends without a line.
_WATCHER = 'trap "" INT TERM; read -r line || printf "\\n%s\\n" "$0" >&2'


def _errors_of_launcher(files: ExitStack) -> IO[str] | None:
    """Open MPI 5 passes on no output once it is interrupted, so its own stream is used. None stands for ours."""
    if "PRTE_LAUNCHED" in os.environ:
        with suppress(OSError):
            return files.enter_context(open(f"/proc/{os.getppid()}/fd/2", "a"))
    return None


@contextmanager
def last_words(text: str, speaks: bool) -> Iterator[None]:
    """Another process prints them, since a handler in Python would keep the job alive until PETSc or MPI returns."""
    watcher = None
    if speaks:
        with suppress(OSError), ExitStack() as files:  # the work matters more than the message
            command = ["/bin/sh", "-c", _WATCHER, text]
            errors = _errors_of_launcher(files)
            watcher = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=errors)
    try:
        yield
    finally:
        if watcher:
            watcher.communicate(b"\n")
