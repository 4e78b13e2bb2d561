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
    """Open MPI drops its ranks' output once it is interrupted, so its own stream is used. None stands for ours."""
    if "OMPI_COMM_WORLD_RANK" in os.environ:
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
            # In a session of its own, it outlives a launcher that kills the rank's whole group.
            watcher = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=errors, start_new_session=True
            )
    try:
        yield
    finally:
        if watcher:
            watcher.communicate(b"\n")
