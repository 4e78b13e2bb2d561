"""Compile the kernels with numba: once for all ranks, and into a cache that later runs find.

A kernel has one signature, which its annotations give, so nothing is compiled in the midst of a solve. numba sees a
change only in a kernel's own file, so a kernel calls no function of another.
"""

from __future__ import annotations

import fcntl
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, get_type_hints

import numpy as np

from iwg_par.parallel.collective import Comm, host_name, together

Bytes = Annotated[np.ndarray, "u1[::1]"]
Indices = Annotated[np.ndarray, "u4[::1]"]  # unsigned, so that numba need not test for negative ones
IndexRows = Annotated[np.ndarray, "u4[:, ::1]"]
IndexGrid = Annotated[np.ndarray, "u4[:, :, ::1]"]
Integers = Annotated[np.ndarray, "i8[::1]"]
Singles = Annotated[np.ndarray, "f4[::1]"]
Doubles = Annotated[np.ndarray, "f8[::1]"]
DoubleRows = Annotated[np.ndarray, "f8[:, ::1]"]

_SCALARS = {int: "i8", float: "f8", bool: "b1"}
# Full fastmath could reorder the differences that keep a stiff body free of rounding.
_OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy"}
NOTICE = "iwg_par: compiling the voxel solver, which takes a few seconds; later runs use the result"


class kernel:
    """Decorates a function that may be called after `prepare`."""

    instances: list[kernel] = []

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._compiled: Any = None
        self.instances.append(self)

    def __call__(self, *arguments: Any) -> Any:
        return self._compiled(*arguments)

    def load(self, cache: bool) -> None:
        import numba

        hints = get_type_hints(self._function, include_extras=True)
        types = [_SCALARS.get(hint) or hint.__metadata__[0] for name, hint in hints.items() if name != "return"]
        for name, function in _helpers.get(self._function.__module__, {}).items():
            if self._function.__globals__[name] is function:
                self._function.__globals__[name] = numba.njit(**_OPTIONS)(function)
        self._compiled = numba.njit(f"({', '.join(types)},)", cache=cache, **_OPTIONS)(self._function)


_helpers: dict[str, dict[str, Callable[..., Any]]] = {}


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Decorates a function that only the kernels of its file call."""
    _helpers.setdefault(function.__module__, {})[function.__name__] = function
    return function


def _folders() -> Iterator[Path]:
    """Where the cache may be, the best first. It holds code, so a temporary folder must be this user's alone."""
    if given := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(given)
    yield Path(__file__).parent / "__pycache__"
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "iwg_par"
    with suppress(OSError):
        folder = Path(tempfile.gettempdir()) / f"iwg_par-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        if folder.lstat().st_uid == os.getuid() and not folder.lstat().st_mode & 0o077:
            yield folder


@contextmanager
def _cache() -> Iterator[Path | None]:
    """The first folder that can be written, or None. Processes that use it take turns, where it has locks."""
    import numba

    with ExitStack() as stack:
        for folder in _folders():
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                stack.callback(os.close, lock := os.open(folder / "iwg_par.lock", os.O_RDWR | os.O_CREAT, 0o666))
                break
        else:
            yield None
            return
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        stack.callback(setattr, numba.config, "CACHE_DIR", numba.config.CACHE_DIR)
        numba.config.CACHE_DIR = str(folder)
        yield folder


def _load(announce: bool) -> None:
    if not (waiting := [one for one in kernel.instances if one._compiled is None]):
        return
    from numba.core import event

    class Notice(event.Listener):
        is_due = announce

        def on_start(self, _: Any) -> None:
            if self.is_due:
                print(NOTICE, file=sys.stderr, flush=True)
            self.is_due = False

        def on_end(self, _: Any) -> None:
            pass

    with _cache() as folder, event.install_listener("numba:compile", Notice()):
        for one in waiting:
            try:
                one.load(cache=folder is not None)
            except Exception:  # a full disk or a damaged cache; any other fault shows again
                one.load(cache=False)


def prepare(comm: Comm) -> None:
    """Collective. Rank 0 compiles what the cache lacks; then one rank on each host that does not share its cache."""
    is_first = comm.allgather(host_name()).index(host_name()) == comm.rank
    with together(comm):
        from numba.core import registry

        registry.cpu_target.target_context.refresh()  # most of numba's start, for which no rank need wait
        if comm.rank == 0:
            _load(announce=True)
    for turn in (is_first, True):
        with together(comm):
            if turn:
                _load(announce=False)
