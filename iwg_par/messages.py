"""How messages write counts, sizes and long lists."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import islice


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def size_text(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape))


def abridged(texts: Iterable[str], most: int) -> str:
    """The first few, and dots if there are more."""
    first = list(islice(texts, most + 1))
    return ", ".join(first[:most]) + ", ..." * (len(first) > most)
