"""Find where the sides of loops cross or touch."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from iwg_par.errors import InputError
from iwg_par.ragged import ranges
from iwg_par.shapes.arrays import batches
from iwg_par.shapes.outlines.loops import Loops, position
from iwg_par.shapes.search.primitives import Segments
from iwg_par.shapes.search.quadtree import Quadtree


def find_contacts(loops: Loops, sides: Segments, tree: Quadtree) -> tuple[np.ndarray, np.ndarray]:
    """Sides, and the points on them where another loop arrives. A loop that meets itself is refused."""
    touched, points = [np.empty(0, dtype=np.int64)], [np.empty((0, 2))]
    for first, second in _close_pairs(loops, sides, tree):
        for one, other, point in _meetings(sides, first, second, loops.tolerance):
            same = np.flatnonzero(loops.owner[one] == loops.owner[other])
            if len(same):
                raise InputError(
                    f"{loops.name(loops.owner[one[same[0]]])} crosses or touches itself at {position(point[same[0]])}: "
                    "list the points in their order along the outline, and give each loop separately"
                )
            touched += [one, other]
            points += [point, point]
    return np.concatenate(touched), np.concatenate(points)


def _close_pairs(loops: Loops, sides: Segments, tree: Quadtree) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Pairs of sides that share a leaf, have overlapping boxes and do not follow each other."""
    low, high = (sides.low - loops.tolerance).T.copy(), sides.high.T.copy()
    later = tree.offsets[tree.leaf + 1] - np.arange(len(tree.leaf)) - 1
    for entries in batches(later):
        first = np.repeat(tree.item[entries], later[entries])
        second = tree.item[ranges(entries + 1, later[entries])]
        for axis in range(2):
            overlap = (low[axis][first] <= high[axis][second]) & (low[axis][second] <= high[axis][first])
            first, second = first[overlap], second[overlap]
        apart = (loops.following[first] != second) & (loops.following[second] != first)
        if apart.any():
            yield np.divmod(np.unique(first[apart] * len(sides.length) + second[apart]), len(sides.length))


def _meetings(
    sides: Segments, first: np.ndarray, second: np.ndarray, tolerance: float
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Sides that meet, and where: an end of one on the other, or else a crossing."""
    touching = np.zeros(len(first), dtype=bool)
    lefts = []
    for side, ends in ((first, second), (second, first)):
        for point in (sides.start[ends], sides.end[ends]):
            squared, left = sides.squared_distance_and_left(side, *point.T)
            on_side = squared <= tolerance**2
            touching |= on_side
            lefts.append(np.where(np.abs(left) > tolerance / 4, left, 0.0))  # or collinear sides would seem to cross
            yield first[on_side], second[on_side], point[on_side]
    signs = np.sign(lefts)
    crossing = ~touching & (signs[0] * signs[1] < 0) & (signs[2] * signs[3] < 0)
    before, after, side = lefts[0][crossing], lefts[1][crossing], second[crossing]
    step = sides.end[side] - sides.start[side]
    yield first[crossing], side, sides.start[side] + (before / (before - after))[:, None] * step
