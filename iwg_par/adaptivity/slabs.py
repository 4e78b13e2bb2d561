"""The next graded grid. Its layers of cells are split one axis at a time, so cells grow thin along singular edges.

A cell's share of the bar goes to the axes along which the solutions vary in it. A layer's children are predicted as
the cells of `prediction` are, from their distance d to the nearest plane with an edge or a probe:

    e_child = e_parent min(1, 2^-(2p+1) ((d_c + 0.7 h_c) / (d_p + 0.7 h_p))^(s-2p-1))
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.table import Table

_RATE = 4 / 3  # s, at a re-entrant edge
_FINEST = 1e-5  # of the box: the conductances along and across a thinner cell would differ by more than rounding allows
_MOST_LEVELS = 8  # in one step


@dataclass
class _Layers(Table):
    axes: np.ndarray
    lows: np.ndarray
    highs: np.ndarray
    shares: np.ndarray
    levels: np.ndarray  # that are left to it


def _reaches(layers: _Layers, planes: list[np.ndarray]) -> np.ndarray:
    """d + 0.7 h."""
    reaches = 0.7 * (layers.highs - layers.lows)
    for axis, places in enumerate(planes):
        own = layers.axes == axis
        before = np.searchsorted(places, layers.lows[own], side="right") - 1
        reaches[own] += np.minimum(layers.lows[own] - places[before], places[before + 1] - layers.highs[own])
    return reaches


def split_layers(
    lines: list[np.ndarray],
    shares: list[np.ndarray],
    planes: list[np.ndarray],
    gain: float,
    order: int,
    most_cells: int,
) -> list[np.ndarray] | None:
    """Lines on which the predicted sum of the layers' `shares` is `gain` times less, or with at most `most_cells`.

    `planes` are among the lines. Returns None if the layers that hold the error are as thin as they may be.
    """
    layers = _Layers(
        np.repeat(np.arange(3), [len(one) for one in shares]),
        np.concatenate([one[:-1] for one in lines]),
        np.concatenate([one[1:] for one in lines]),
        np.concatenate(shares),
        np.full(sum(map(len, shares)), _MOST_LEVELS),
    )
    finest = 2 * _FINEST * max(np.ptp(one) for one in lines)
    target = layers.shares.sum() / gain
    if layers.shares[layers.highs - layers.lows < finest].sum() > max(target, layers.shares.sum() / 2):
        return None
    smooth = 2 * order + 1
    while True:
        counts = np.bincount(layers.axes)
        free = layers.shares * (layers.levels > 0) * (layers.highs - layers.lows >= finest)
        stuck = layers.shares.sum() - free.sum()
        worst = (free * counts[layers.axes]).argmax()  # a layer costs the less, the more its axis has
        is_full = counts.prod() * (1 + 1 / counts[layers.axes[worst]]) > most_cells
        if is_full or free.sum() <= max(target - stuck, 0.3 * stuck):
            return [np.union1d(layers.lows[layers.axes == axis], lines[axis][-1:]) for axis in range(3)]
        children = layers[np.array([worst, worst])]
        reaches = _reaches(children, planes)
        children.highs[0] = children.lows[1] = (children.lows[0] + children.highs[0]) / 2
        change = 0.5**smooth * (_reaches(children, planes) / reaches) ** (_RATE - smooth)
        children.shares *= change / max(
            change.sum() * 2 ** (_RATE - 0.5), 1
        )  # a layer between two planes has two edges
        children.levels -= 1
        layers = _Layers.joined([layers[np.arange(len(layers)) != worst], children])
