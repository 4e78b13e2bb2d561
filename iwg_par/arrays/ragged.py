"""Index arithmetic for rows of unequal length, stored end to end with an array of offsets."""

from __future__ import annotations

import numpy as np

_SPARSE = 16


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


def batches(counts: np.ndarray, size: int = 1 << 16) -> list[np.ndarray]:
    """The indices of consecutive rows, in groups that have at most `size` entries beyond their first row."""
    return np.split(np.arange(len(counts)), np.flatnonzero(np.diff(np.cumsum(counts) // size)) + 1)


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
        if values is not None and indices.max() - low > _SPARSE * indices.size:  # the sums would be mostly zeros
            return np.add.at(target, indices, values)
        weights = None if values is None else np.broadcast_to(values, indices.shape).ravel()
        sums = np.bincount(np.subtract(indices, low, dtype=np.intp).ravel(), weights)
        target[low : low + len(sums)] += sums


def row_maxima(offsets: np.ndarray, values: np.ndarray) -> np.ndarray:
    """No row may be empty."""
    return np.maximum.reduceat(values, offsets[:-1], axis=0) if len(values) else values[:0]


def matching(sorted_keys: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All pairs (i, j) with wanted[i] == sorted_keys[j]."""
    first = np.searchsorted(sorted_keys, wanted)
    counts = np.searchsorted(sorted_keys, wanted, side="right") - first
    return np.repeat(np.arange(len(wanted)), counts), ranges(first, counts)


def best_of_each(keys: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """For each distinct key, in increasing order, the index of its lowest score."""
    order = np.lexsort((scores, keys))
    return order[np.flatnonzero(np.diff(keys[order], prepend=keys[order[:1]] - 1))]


def cycles(successors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cycles of a permutation as rows, each from its lowest entry: their offsets, and the entries."""
    count = len(successors)
    # Each entry keeps the lowest one in a window ahead of it, and the steps to there. The window doubles.
    ahead, jump, window = np.arange(count) << 32, successors, 1
    while ((further := ahead[jump] + window) < ahead).any():
        ahead, jump, window = np.minimum(ahead, further), jump[jump], 2 * window
    head, steps = ahead >> 32, ahead & 0xFFFFFFFF
    row = (np.cumsum(steps == 0) - 1)[head]
    offsets = offsets_of(np.bincount(row))
    entries = np.empty(count, dtype=np.int64)
    entries[np.where(steps == 0, offsets[row], offsets[row + 1] - steps)] = np.arange(count)
    return offsets, entries
