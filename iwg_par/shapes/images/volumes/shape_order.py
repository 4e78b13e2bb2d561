"""Notice that the shape of a file with no header was given in the wrong order.

In the right order, a value resembles the one that lies a row or a page further on, since that is its neighbour.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np

_RUNS = 8
_RUN_LENGTH = 1 << 14
_FAR_SMOOTHER = 0.7
_ENOUGH_CHANGES = 50  # fewer could be chance


def order_warnings(shape: tuple[int, ...], values_in: Callable[[slice], np.ndarray]) -> list[str]:
    """`values_in` reads a run of the values, counted through the whole file."""
    if len(shape) > 3 or min(shape) < 2:
        return []
    total = math.prod(shape)
    room = total - total // min(shape)  # so that every lag stays inside
    length = min(_RUN_LENGTH, room // _RUNS)
    starts = [(2 * run + 1) * (room - length) // (2 * _RUNS) for run in range(_RUNS)]
    if length * _RUNS < _ENOUGH_CHANGES:
        return []

    @functools.cache
    def sample(lag: int) -> np.ndarray:
        return np.concatenate([values_in(slice(start + lag, start + lag + length)) for start in starts])

    ranks = np.unique(sample(0))  # ranks, unlike values, give an outlier no weight

    @functools.cache
    def changes(lag: int) -> np.ndarray:
        return np.abs(np.searchsorted(ranks, sample(lag)) - np.searchsorted(ranks, sample(0)))

    def lags(order: tuple[int, ...]) -> list[int]:
        return [math.prod(order[axis:]) for axis in range(len(order) - 1, 0, -1)]

    def roughness(order: tuple[int, ...]) -> float:
        return sum(float(changes(lag).mean()) for lag in lags(order))

    places = (np.array(starts)[:, None] + np.arange(1, length + 1)).ravel()
    if not (places[changes(1) > 0] % lags(shape)[-1]).any():  # plain layers, whose period may fit another order
        return []
    best = min(itertools.permutations(shape), key=roughness)
    for given, other in zip(lags(shape), lags(best), strict=True):
        # Across plain layers, any shorter lag is smoother. A true row or page is smoother than half of itself too.
        rough = min(changes(given).mean(), changes(other // 2).mean())
        if np.count_nonzero(changes(given)) >= _ENOUGH_CHANGES and changes(other).mean() < _FAR_SMOOTHER * rough:
            return [
                f"it is far smoother with the shape {' '.join(map(str, best))} than with {' '.join(map(str, shape))}, "
                f"so that order is probably wrong: `shape` runs {', '.join('zyx'[-len(shape) :])}, with x last"
            ]
    return []
