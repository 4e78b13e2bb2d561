"""The warnings and failures that callers can expect. Each failure is raised on every rank of the communicator."""

from __future__ import annotations

import difflib
import functools
import importlib
import inspect
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from iwg_par.messages import abridged

P = ParamSpec("P")
T = TypeVar("T")
_MOST_LISTED = 40


class InputError(ValueError):
    """The problem, the mesh or an argument is wrong; the message names the cause and the place.

    >>> Mesh.generate("hexagons", 8)
    Traceback (most recent call last):
    iwg_par.errors.InputError: unknown mesh kind 'hexagons'; did you mean 'hexagon'? ...
    """


class CallError(InputError, TypeError):
    """A call does not fit the function. Callers may catch it as either kind."""


class TooLarge(InputError):
    """A solve would not fit in memory."""


class TooCoarse(InputError):
    """The interfaces crowd the cells, and smaller cells would mend that."""


class SolutionWarning(UserWarning):
    """A solve ended, but its answer may be off. The text is also in the report's `warnings`.

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", SolutionWarning)
    ...     load("circle-1-10", {"mesh.n": 2}).solve()
    Traceback (most recent call last):
    iwg_par.errors.SolutionWarning: the estimated error in the energy norm is ...
    """


class ConvergenceError(RuntimeError):
    """The linear solver stopped before it reached the tolerance. `report` tells how far it came.

    >>> try:
    ...     load("inclusion", {"mesh.n": 32, "solver.max_iterations": 2}).solve()
    ... except ConvergenceError as error:
    ...     print(error.report["solver"]["iterations"])
    2
    """

    def __init__(self, message: str, report: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.report = report or {}


@contextmanager
def at_place(place: object) -> Iterator[None]:
    """The message of an expected failure within begins with this place."""
    try:
        yield
    except (InputError, ConvergenceError) as error:
        raise type(error)(f"{place}: {error}") from None


def warn_caller(texts: Iterable[str]) -> None:
    """Through `warnings`, at the first line outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    for text in texts:
        warnings.warn(text, SolutionWarning, stacklevel=level)


def suggestion(name: str, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest valid one if it is near, then the others."""
    names = list(valid)
    spellings = {other.lower(): other for other in names}
    nearest = difflib.get_close_matches(name.lower(), spellings, n=1, cutoff=0.6)
    hint = f"did you mean '{spellings[nearest[0]]}'? " if nearest else ""
    return f"{hint}(valid: {abridged(names, _MOST_LISTED)})"


def choice(value: Any, valid: Iterable[str], what: str) -> str:
    """One of the valid words, in any letter case."""
    word, words = str(value).strip().lower(), list(valid)
    if word not in words:
        raise InputError(f"unknown {what} '{value}'; {suggestion(word, words)}")
    return word


def advised(advice: Callable[[str, dict[str, Any]], str]) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """A call that does not fit the signature gets `advice(the function's name, the keyword arguments)`."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @functools.wraps(function)
        def checked(*arguments: P.args, **keywords: P.kwargs) -> T:
            try:
                inspect.signature(function).bind(*arguments, **keywords)
            except TypeError as error:
                raise CallError(f"{function.__qualname__}: {error}; {advice(function.__name__, keywords)}") from None
            return function(*arguments, **keywords)

        return checked

    return decorate


takes_mesh_and_problem = advised(
    lambda name, _: (
        f"write {name}(mesh, problem, ...) with the options by name, or for a problem file load(path).{name}(), "
        f"or for a Case case.{name}()"
    )
)


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise CallError(f"expected the name of a file, not {type(path).__name__}")
    return Path(path)


def optional_module(name: str, extra: str, purpose: str) -> Any:
    """Import a module of one of our extras, or say how to get it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        package = name.split(".")[0]
        raise InputError(f"{purpose} needs {package}: pip install 'iwg_par[{extra}]' ({error})") from None
