"""Equal values that sorting has brought together."""

from __future__ import annotations

import numpy as np


def first_of_run(values: np.ndarray) -> np.ndarray:
    """Where each run of equal values starts, as a mask."""
    mask = np.ones(len(values), dtype=bool)
    mask[1:] = values[1:] != values[:-1]
    return mask


def smallest_of_run(keys: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each run of equal keys, the index of its smallest value."""
    starts = first_of_run(keys)
    smallest = np.minimum.reduceat(values, np.flatnonzero(starts))
    ties = np.flatnonzero(values == smallest[np.cumsum(starts) - 1])
    return ties[first_of_run(keys[ties])]


def distinct_rows(table: np.ndarray) -> np.ndarray:
    """The first of each, in the order of `np.unique(table, axis=0)`, which takes several times as long."""
    order = np.argsort(table[:, 0], kind="stable")
    is_repeat = ~first_of_run(table[order, 0])
    tied = np.flatnonzero(is_repeat | np.append(is_repeat[1:], False))
    order[tied] = order[tied[np.lexsort(table[order[tied]].T[::-1])]]
    is_new = np.ones(len(table), dtype=bool)
    is_new[1:] = np.diff(table.take(order, axis=0), axis=0).any(axis=1)
    return order[is_new]
