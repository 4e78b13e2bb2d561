"""Join the strongly linked nodes of each tile into aggregates, and sum the links between those."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from iwg_par.linear.stencil.compiling import Bytes, Indices, Singles, helper, kernel
from iwg_par.linear.stencil.stars import ARMS, COLUMNS

_STRONG = 0.12  # of the greater diagonal entry: a link that joins two nodes of one tile
_FOLLOWED = 0.036  # of its own diagonal entry: the least link that a lone node follows, into any tile
_AT_A_TIME = 1 << 16
NONE = np.zeros(0, dtype=np.uint32)


@dataclass
class Tiles:
    """The tile of each node, as a flat index into a grid of `counts` tiles."""

    numbers: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, places: Sequence[np.ndarray], shape: Sequence[int] | np.ndarray) -> Tiles:
        """Two places wide along each axis."""
        counts = (np.array(shape) + 1) // 2
        x, y, z = (along.astype(np.uint32, copy=False) >> 1 for along in places)
        return cls((x * np.uint32(counts[1]) + y) * np.uint32(counts[2]) + z, counts)

    def places(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rest = self.numbers // np.uint32(max(self.counts[2], 1))
        x = rest // np.uint32(max(self.counts[1], 1))
        return x, rest - x * np.uint32(self.counts[1]), self.numbers - rest * np.uint32(self.counts[2])


@dataclass
class Links:
    """Each link once, as sparse rows. Row i is the node `first + i`, and the nodes from `owned` to `first` are ghosts.

    Stars have no `starts`: their rows are of equal length, and `codes` say which rows of the `weights` they share.
    """

    starts: np.ndarray
    columns: np.ndarray
    weights: np.ndarray  # float32
    codes: np.ndarray
    first: int = 0
    owned: int = 0

    @property
    def arguments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, int, int]:
        return self.starts, self.columns, self.weights, self.codes, self.first, self.owned


@helper
def _row(starts: np.ndarray, codes: np.ndarray, i: int) -> tuple[np.uint64, np.uint64, np.uint64]:
    """The range of its columns, and the distance from there to its weights."""
    if len(starts):
        return np.uint64(starts[np.uint64(i)]), np.uint64(starts[np.uint64(i + 1)]), np.uint64(0)
    low = np.uint64(ARMS * i)
    return low, low + np.uint64(ARMS), np.uint64(COLUMNS) * codes[np.uint64(i)] - low


@helper
def _root(parents: np.ndarray, node: np.uint32) -> np.uint32:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@kernel
def _join_strong(
    starts: Indices,
    columns: Indices,
    weights: Singles,
    codes: Indices,
    first: int,
    owned: int,
    tiles: Indices,
    diagonal: Singles,
    parents: Indices,
    is_joined: Bytes,
) -> None:
    for i in range(len(tiles) - first):
        p = np.uint32(first + i)
        low, high, shift = _row(starts, codes, i)
        root = _root(parents, p)
        for entry in range(low, high):
            q = columns[entry]
            is_strong = weights[entry + shift] >= np.float32(_STRONG) * max(diagonal[p], diagonal[q])
            if is_strong & (tiles[p] == tiles[q]) & ((q < owned) | (q >= first)):
                other = _root(parents, q)
                parents[max(root, other)] = min(root, other)
                root = min(root, other)
                is_joined[p] = is_joined[q] = 1


@kernel
def _find_leaders(
    starts: Indices,
    columns: Indices,
    weights: Singles,
    codes: Indices,
    first: int,
    owned: int,
    tiles: Indices,
    best: Singles,
    parents: Indices,
    is_joined: Bytes,
) -> None:
    """A lone node's parent notes the neighbour that it follows; of equals, one in its own tile."""
    for i in range(len(tiles) - first):
        p = np.uint32(first + i)
        low, high, shift = _row(starts, codes, i)
        for entry in range(low, high):
            q = columns[entry]
            if not (is_joined[p] & is_joined[q]) and not owned <= q < first:
                weight = weights[entry + shift] * np.float32(1.001 if tiles[p] == tiles[q] else 1)
                if not is_joined[p] and weight > best[p]:
                    best[p] = weight
                    parents[p] = q
                if not is_joined[q] and weight > best[q]:
                    best[q] = weight
                    parents[q] = p


@kernel
def _number(first: int, owned: int, tiles: Indices, parents: Indices, is_joined: Bytes, numbers: Indices) -> int:
    """Joins the lone nodes to their leaders, and numbers the aggregates. Their tiles overwrite the first `tiles`."""
    for p in range(len(parents)):
        if not is_joined[p]:
            numbers[p] = parents[p]
            parents[p] = p
    for p in range(len(parents)):
        if not is_joined[p]:
            leader = _root(parents, numbers[p])
            parents[_root(parents, np.uint32(p))] = leader
    count = 0
    for p in range(len(parents)):
        numbers[p] = 0
        if parents[p] == p and not owned <= p < first:
            numbers[p] = count
            tiles[count] = tiles[p]
            count += 1
    for p in range(len(parents)):
        numbers[p] = numbers[_root(parents, np.uint32(p))]
    return count


def aggregates_of(links: Links, tiles: Tiles, diagonal: np.ndarray) -> tuple[np.ndarray, Tiles]:
    """Each node's aggregate, and their tiles of twice the width. Uses up `tiles` and the float32 `diagonal`.

    The aggregates of black tiles come first, so that Gauss-Seidel's rows seldom wait for the one before.
    """
    parents = np.arange(len(diagonal), dtype=np.uint32)
    is_joined = np.zeros(len(diagonal), dtype=np.uint8)
    _join_strong(*links.arguments, tiles.numbers, diagonal, parents, is_joined)
    diagonal *= np.float32(_FOLLOWED)
    _find_leaders(*links.arguments, tiles.numbers, diagonal, parents, is_joined)
    aggregates = diagonal.view(np.uint32)
    count = _number(links.first, links.owned, tiles.numbers, parents, is_joined, aggregates)
    del parents, is_joined
    tiles.numbers = tiles.numbers[:count].copy()

    places = tiles.places()
    order = np.argsort(tiles.numbers | sum(places) << np.uint32(31), kind="stable")
    wider = Tiles.of(places, tiles.counts)
    wider.numbers = wider.numbers.take(order)
    renumbered = np.zeros(max(count, 1), dtype=np.uint32)
    renumbered[order] = np.arange(count, dtype=np.uint32)
    for start in range(0, len(aggregates), _AT_A_TIME):
        part = aggregates[start : start + _AT_A_TIME]
        part[:] = renumbered.take(part)
    return aggregates, wider


@kernel
def _list_between(
    starts: Indices,
    columns: Indices,
    weights: Singles,
    codes: Indices,
    first: int,
    owned: int,
    aggregates: Indices,
    ends: Indices,
    others: Indices,
    found: Singles,
) -> None:
    """Each link goes to the row of the later aggregate, whose end moves on. With no room for them, only that does."""
    for i in range(len(aggregates) - first):
        p = aggregates[np.uint64(first + i)]
        low, high, shift = _row(starts, codes, i)
        for entry in range(low, high):
            node = columns[entry]
            q = aggregates[node]
            is_between = (p != q) & (weights[entry + shift] > 0) & ((node < owned) | (node >= first))
            at = ends[max(p, q)]
            ends[max(p, q)] = at + is_between
            if len(others):
                at = at if is_between else np.uint32(len(others) - 1)  # a spare place saves a branch
                others[at] = min(p, q)
                found[at] = weights[entry + shift]


@kernel
def _merge_repeats(ends: Indices, others: Indices, weights: Singles, places: Indices) -> None:
    """In place. The rows' ends become their starts."""
    low = kept = np.uint64(0)
    for p in range(len(places)):
        high = np.uint64(ends[p])
        ends[p] = kept
        for entry in range(low, high):
            q = others[entry]
            if places[q] > ends[p]:
                weights[places[q] - np.uint64(1)] += weights[entry]
            else:
                others[kept] = q
                weights[kept] = weights[entry]
                kept += np.uint64(1)
                places[q] = kept
        low = high
    ends[len(places)] = kept


def links_between(links: Links, aggregates: np.ndarray, count: int) -> Links:
    """The lower triangle, within this rank."""
    starts = np.zeros(count + 1, dtype=np.uint32)
    _list_between(*links.arguments, aggregates, starts[1:], NONE, NONE.view(np.float32))
    np.cumsum(starts, out=starts)
    others = np.empty(int(starts[-1]) + 1, dtype=np.uint32)
    weights = np.empty(len(others), dtype=np.float32)
    _list_between(*links.arguments, aggregates, starts, others, weights)
    _merge_repeats(starts, others, weights, np.zeros(count, dtype=np.uint32))
    others.resize(int(starts[-1]), refcheck=False)
    weights.resize(int(starts[-1]), refcheck=False)
    return Links(starts, others, weights, NONE)
