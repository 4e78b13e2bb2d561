"""Index arithmetic for rows of unequal length, stored end to end with an array of offsets."""

from __future__ import annotations

import numpy as np


def index_type(count: int) -> type[np.signedinteger]:
    return np.int32 if count < 2**30 else np.int64  # with room for the facets that cutting adds


def offsets_of(counts: np.ndarray) -> np.ndarray:
    offsets = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def row_of_entry(offsets: np.ndarray) -> np.ndarray:
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The ranges [start, start + count), end to end."""
    offsets = offsets_of(counts)
    return np.repeat(starts - offsets[:-1], counts) + np.arange(offsets[-1])


def take_rows(offsets: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The offsets of a selection of rows, and the indices of their entries."""
    counts = offsets[rows + 1] - offsets[rows]
    return offsets_of(counts), ranges(offsets[rows], counts)


def following(offsets: np.ndarray) -> np.ndarray:
    """For each entry, the next one in its row, cyclically. No row may be empty."""
    result = np.arange(1, offsets[-1] + 1)
    result[offsets[1:] - 1] = offsets[:-1]
    return result


def preceding(offsets: np.ndarray) -> np.ndarray:
    """For each entry, the previous one in its row, cyclically. No row may be empty."""
    result = np.arange(-1, offsets[-1] - 1)
    result[offsets[:-1]] = offsets[1:] - 1
    return result


def row_sums(offsets: np.ndarray, values: np.ndarray) -> np.ndarray:
    """No row may be empty."""
    return np.add.reduceat(values, offsets[:-1], axis=0) if len(values) else values[:0]


def add_at(target: np.ndarray, indices: np.ndarray, values: np.ndarray | None = None) -> None:
    """`np.add.at`, but quick on every supported NumPy when the indices lie close together. Without values, counts."""
    if indices.size:
        low = indices.min()
        weights = None if values is None else np.broadcast_to(values, indices.shape).ravel()
        sums = np.bincount((indices - low).ravel(), weights)
        target[low : low + len(sums)] += sums
