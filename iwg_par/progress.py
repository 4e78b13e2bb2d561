"""How far a long step has come. Any layer may tell it, at no cost unless somebody listens. Nothing is communicated."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
Listener = Callable[[str, float], None]  # gets a few words, and the share of the step that is done

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_subjects: ContextVar[tuple[str, ...]] = ContextVar("subjects", default=())


@contextmanager
def _holding(variable: ContextVar[T], value: T) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    with _holding(_listener, listener):
        yield


@contextmanager
def about(subject: str) -> Iterator[None]:
    """All that is told within begins with these words, such as "along x"."""
    with _holding(_subjects, (*_subjects.get(), subject)):
        yield


def tell(text: str, share: float) -> None:
    if listener := _listener.get():
        listener(", ".join([*_subjects.get(), text]), min(share, 1.0) if share > 0 else 0.0)


def tell_cells(done: int, total: int) -> None:
    """Of those on this rank that an interface may cross."""
    tell(f"{done:,} of {total:,} cells cut", done / max(total, 1))
