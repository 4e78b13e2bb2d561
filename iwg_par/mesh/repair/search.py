"""Find what lies close together, without a global length scale: meshes may be graded and cells thin."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from iwg_par.arrays.points import from_complex

PAIRS_AT_ONCE = 1 << 14


def points_in_discs(points: np.ndarray, centres: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs (disc, point in it). Points and centres are complex, radii positive."""
    tree = cKDTree(from_complex(points), balanced_tree=False)
    # SciPy's fast search takes one radius, so discs of a similar size go together.
    size_class = np.floor(np.log2(radii))
    discs, members = [], []
    for size in np.unique(size_class):
        similar = np.flatnonzero(size_class == size)
        similar_tree = cKDTree(from_complex(centres[similar]), balanced_tree=False)
        found = similar_tree.sparse_distance_matrix(tree, radii[similar].max(), output_type="ndarray")
        inside = found["v"] <= radii[similar[found["i"]]]
        discs.append(similar[found["i"][inside]])
        members.append(found["j"][inside])
    return np.concatenate(discs), np.concatenate(members)


class _Boxes(NamedTuple):
    """Rectangles turned along their segments, so that they stay tight around thin slanted cells."""

    centre: np.ndarray
    direction: np.ndarray
    half_length: np.ndarray
    half_width: np.ndarray


def close_segments(
    starts: np.ndarray, ends: np.ndarray, margins: np.ndarray | float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """In batches, the pairs of segments that come within their margins of each other, and a few more."""
    order = _tree_order((starts + ends) / 2)
    margins = (margins + 16 * np.spacing(np.maximum(np.abs(starts), np.abs(ends))))[order]
    starts, ends = starts[order], ends[order]
    depth = (len(order) - 1).bit_length()
    levels = [_boxes(starts, ends, margins, 1 << level) for level in range(depth)]
    root = np.zeros(1, dtype=np.int64)
    pending = [(depth, root, root)]
    while pending:
        level, first, second = pending.pop()
        if level == 0:
            distinct = first != second
            yield order[first[distinct]], order[second[distinct]]
            continue
        boxes = levels[level - 1]
        first, second = (2 * first[:, None] + [0, 0, 1, 1]).ravel(), (2 * second[:, None] + [0, 1, 0, 1]).ravel()
        exists = (first <= second) & (second < len(boxes.centre))
        first, second = first[exists], second[exists]
        close = _overlap(_Boxes(*(part[first] for part in boxes)), _Boxes(*(part[second] for part in boxes)))
        first, second = first[close], second[close]
        for start in range(0, len(first), PAIRS_AT_ONCE):
            batch = slice(start, start + PAIRS_AT_ONCE)
            pending.append((level - 1, first[batch], second[batch]))


def _tree_order(points: np.ndarray) -> np.ndarray:
    """An order in which each aligned run of 2**k points is a node of a k-d tree."""
    order = np.arange(len(points))
    for level in range((len(points) - 1).bit_length(), 1, -1):
        size = 1 << level
        whole = len(points) - len(points) % size
        for nodes in (order[:whole].reshape(-1, size), order[whole:].reshape(1, -1)):
            if nodes.size > size // 2:
                x, y = points.real[nodes], points.imag[nodes]
                widest = np.where((np.ptp(x, axis=1) >= np.ptp(y, axis=1))[:, None], x, y)
                nodes[:] = np.take_along_axis(nodes, np.argpartition(widest, size // 2, axis=1), axis=1)
    return order


def _boxes(starts: np.ndarray, ends: np.ndarray, margins: np.ndarray, size: int) -> _Boxes:
    """A box around each run of `size` segments, parallel to its longest one."""
    firsts = np.arange(0, len(starts), size)
    lengths = np.abs(ends - starts)
    longest = firsts + np.pad(lengths, (0, -len(starts) % size)).reshape(-1, size).argmax(axis=1)
    direction = (ends[longest] - starts[longest]) / lengths[longest]
    turn = np.conj(direction)[np.arange(len(starts)) // size]
    tails, heads = starts * turn, ends * turn
    (left, right), (bottom, top) = (
        (
            np.minimum.reduceat(np.minimum(tail, head) - margins, firsts),
            np.maximum.reduceat(np.maximum(tail, head) + margins, firsts),
        )
        for tail, head in ((tails.real, heads.real), (tails.imag, heads.imag))
    )
    return _Boxes(
        direction * (left + right + 1j * (bottom + top)) / 2, direction, (right - left) / 2, (top - bottom) / 2
    )


def _overlap(first: _Boxes, second: _Boxes) -> np.ndarray:
    """Two rectangles overlap unless a side of one of them separates them."""
    turn = first.direction * np.conj(second.direction)
    cosine, sine = np.abs(turn.real), np.abs(turn.imag)
    overlap = np.ones(len(turn), dtype=bool)
    for own, other in ((first, second), (second, first)):
        gap = (other.centre - own.centre) * np.conj(own.direction)
        overlap &= np.abs(gap.real) <= own.half_length + cosine * other.half_length + sine * other.half_width
        overlap &= np.abs(gap.imag) <= own.half_width + sine * other.half_length + cosine * other.half_width
    return overlap
