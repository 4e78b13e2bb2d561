"""What rank 0 prints: plain flushed lines in a log, and a line that updates itself on a terminal."""

from __future__ import annotations

import os
import shutil
import sys
import time
from contextlib import suppress
from typing import TextIO

from iwg_par.errors import InputError
from iwg_par.files.printable import printable

_BAR_WIDTH = 24
_REDRAW_SECONDS = 0.1
_LOG_SECONDS = 30


def _is_terminal() -> bool:
    if choice := os.environ.get("IWG_PAR_PROGRESS"):
        return choice == "terminal"
    if os.environ.get("TERM", "dumb") == "dumb":
        return False
    if "OMPI_COMM_WORLD_SIZE" in os.environ:  # Open MPI gives its ranks a terminal even when it writes to a log
        with suppress(OSError):
            return os.readlink(f"/proc/{os.getppid()}/fd/1").startswith(("/dev/pts", "/dev/tty"))
        return False
    return sys.stdout is not None and sys.stdout.isatty()


def _text_width() -> int:
    """Beside the bar. A line that wrapped could not be erased."""
    return max(shutil.get_terminal_size().columns - _BAR_WIDTH - 4, 0)


def _write(stream: TextIO | None, text: str) -> OSError | None:
    """After a failure the stream leads nowhere, so that Python's last flush does not fail again."""
    if stream is None:  # closed before the program started
        return None
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError as error:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        return error
    return None


class Console:
    def __init__(self, speaks: bool) -> None:
        self._speaks, self._live, self._has_status = speaks, speaks and _is_terminal(), False
        self._failure: OSError | None = None
        self._step = 0, 1, ""  # how many steps are done, of how many, and the name of the present one
        self._share = 0.0  # of the present step
        self._next_detail = time.monotonic() + (0 if self._live else _LOG_SECONDS)

    def _print(self, text: str) -> None:
        """A full disk must not cost the results, which may go to another. A reader that has left ends the run."""
        failure = _write(sys.stdout, text)
        self._failure = self._failure or failure
        if isinstance(self._failure, BrokenPipeError):
            raise self._failure

    def require_all_printed(self) -> None:
        if self._failure:
            raise InputError(f"cannot write to standard output: {self._failure.strerror}")

    def _clear(self) -> None:
        if self._has_status:
            self._print("\r\033[K")
        self._has_status = False

    def say(self, text: str = "") -> None:
        if self._speaks:
            self._clear()
            self._print(printable(text) + "\n")

    def _complain(self, text: str) -> None:
        if self._speaks:
            self.close()
            _write(sys.stderr, printable(text) + "\n")

    def close(self) -> None:
        with suppress(OSError):
            self._clear()
            self._print("")  # what others have left in the buffer

    def warn(self, text: str) -> None:
        self._complain(f"warning: {text}")

    def error(self, text: str) -> None:
        self._complain(f"error: {text}")

    def _draw(self, share: float, text: str) -> None:
        self._clear()
        done, total, _ = self._step
        filled = int(_BAR_WIDTH * (done + share) / total)
        self._print(f"[{'#' * filled}{'.' * (_BAR_WIDTH - filled)}] {text}\r")
        self._has_status = True

    def status(self, done: int, total: int, text: str) -> None:
        """The step that now begins. Shown on a terminal only, until the next line replaces it."""
        self._step = done, total, printable(text).splitlines()[0]
        self._share = 0.0
        self._next_detail = time.monotonic() + (0 if self._live else _LOG_SECONDS)
        if self._live:
            self._draw(0, self._step[2][: _text_width()])

    def detail(self, text: str, share: float) -> None:
        """How far the step has come. A log gets a line only when the step is long."""
        name = self._step[2]
        if not self._speaks or time.monotonic() < self._next_detail:
            return
        self._next_detail = time.monotonic() + (_REDRAW_SECONDS if self._live else _LOG_SECONDS)
        self._share = max(self._share, share)  # a step may have several parts, and the bar does not go back
        with suppress(BrokenPipeError):  # raised by the next line, since this call may come from within PETSc
            if self._live:
                name = name[: max(_text_width() - len(text) - 2, 0)]
                self._draw(self._share, f"{name}: {text}".removeprefix(": ")[: _text_width()])
            else:
                self.say(f"    {f'{name}: {text}'.removeprefix(': ')}")
