"""Colour a grid's boxes like a chequerboard, and make a star of each red one.

Facets are kept, with the black boxes. They lie on all borders between ranks and on periodic seams, so each block is
coloured on its own, and a period may be odd.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.table import Table
from iwg_par.linear.stencil.aggregation import Tiles
from iwg_par.linear.stencil.compiling import (
    Bytes,
    DoubleRows,
    Doubles,
    IndexGrid,
    IndexRows,
    Indices,
    Integers,
    helper,
    kernel,
)
from iwg_par.linear.stencil.stars import ARMS, COLUMNS, INVERSE, LEAK, Stars

GROUND = -1
NO_FACE = LEAK
_AT_A_TIME = 1 << 19  # boxes
_SLOTS = 1 << 16  # of the hash table. When half are taken, each further kind of star gets rows of its own.
_MIX = np.uint64(0x9E3779B97F4A7C15)


@dataclass
class Ties(Table):
    """Conductances from boxes to facets, or to the ground. One on a face replaces the link to the box beyond."""

    cells: np.ndarray  # flat, in the grid
    faces: np.ndarray  # 2 axis + 1 for the high one, or 0 for the low; or NO_FACE
    facets: np.ndarray  # or GROUND
    conductances: np.ndarray


@dataclass
class Grid:
    """One rank's share of a matrix. Its nodes are the boxes that have an unknown, in C order, and then the facets."""

    shape: tuple[int, ...]
    # For a run of layers across the first axis: each box's row in a table, or 0 if it has no unknown; and that table.
    # A row holds the resistances from the centre to a face along each axis, and the box's conductance to the ground.
    layers: Callable[[int, int], tuple[np.ndarray, np.ndarray]]
    ties: Ties
    facet_count: int


@dataclass
class Reduced:
    """The kept nodes are the black boxes and then the facets. The first stars are the red boxes."""

    stars: Stars
    is_red: np.ndarray  # a bit a box, as np.packbits gives them
    blacks: int
    reds: int
    links: int  # how many of the last stars stand for a link between two kept nodes
    leaks: tuple[np.ndarray, np.ndarray]  # kept nodes, which may repeat, and their conductances to the ground
    tiles: Tiles  # of the kept nodes, and then of the stars


def _slabs(grid: Grid) -> Iterator[tuple[int, int]]:
    depth = max(_AT_A_TIME // max(grid.shape[1] * grid.shape[2], 1), 4)
    for low in range(0, grid.shape[0] if all(grid.shape) else 0, depth):
        yield low, min(low + depth, grid.shape[0])


def _colours(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """For each box with an unknown, whether it is red; and the count of black ones before each layer."""
    colours = [np.zeros(0, dtype=np.uint8)]
    counts = np.zeros(grid.shape[0] + 1, dtype=np.int64)
    for low, high in _slabs(grid):
        kinds = np.ascontiguousarray(grid.layers(low, high)[0], dtype=np.uint32)
        is_red = np.empty(kinds.size + 1, dtype=np.uint8)
        colours.append(is_red[: _colour(kinds, low, is_red, counts[low + 1 :])].copy())
    return np.concatenate(colours), np.cumsum(counts)


@kernel
def _colour(kinds: IndexGrid, low: int, is_red: Bytes, blacks: Integers) -> int:
    count = np.uint64(0)
    for i in range(kinds.shape[0]):
        in_layer = 0
        for j in range(kinds.shape[1]):
            for k in range(kinds.shape[2]):
                red = (low + i + j + k) & 1
                exists = kinds[i, j, k] != 0
                is_red[count] = red
                count += np.uint64(exists)
                in_layer += exists & (1 - red)
        blacks[i] = in_layer
    return int(count)


@kernel
def _number_blacks(kinds: IndexGrid, low: int, first: int, numbers: IndexGrid) -> None:
    """Both arrays have a margin of one box, and the layer `low` follows it. Only black boxes get a true number."""
    for i in range(kinds.shape[0]):
        for j in range(1, kinds.shape[1] - 1):
            for k in range(1 + ((low + i + j) & 1), kinds.shape[2] - 1, 2):
                numbers[i, j, np.uint64(k)] = first
                first += kinds[i, j, np.uint64(k)] != 0


@helper
def _shared_row(table: np.ndarray, bits: np.ndarray, new: int, slots: np.ndarray) -> np.int64:
    """An earlier row that equals the new one, or else that. The last slot counts those that are taken."""
    key = np.uint64(0)
    for column in range(LEAK + 1):
        key += (bits[new, column] ^ bits[new, column] >> np.uint64(29)) * (
            _MIX + np.uint64(column * 0x2545F4914F6CDD1E)
        )
    slot = (key ^ key >> np.uint64(31)) * _MIX >> np.uint64(48)
    while slots[slot]:
        row = slots[slot] - np.uint64(1)
        is_same = True
        for column in range(LEAK + 1):
            is_same &= table[row, column] == table[new, column]
        if is_same:
            return np.int64(row)
        slot = (slot + np.uint64(1)) % np.uint64(_SLOTS)
    if 2 * slots[_SLOTS] < _SLOTS:
        slots[_SLOTS] += 1
        slots[slot] = new + 1
    return np.int64(new)


@kernel
def _make_stars(
    kinds: IndexGrid,
    numbers: IndexGrid,
    resistances: DoubleRows,
    low: int,
    tied: Integers,
    faces: Integers,
    ends: Integers,
    conductances: Doubles,
    arms: IndexRows,
    codes: Indices,
    table: DoubleRows,
    used: int,
    slots: Indices,
    black_tiles: Indices,
    red_tiles: Indices,
) -> tuple[int, int]:
    """For one slab, whose ties are sorted and end with one that no box has. Returns the counts of stars and rows."""
    nx, ny, nz = kinds.shape
    kind = kinds.reshape(-1)
    number = numbers.reshape(-1)
    bits = table.view(np.uint64)
    steps = (-ny * nz, ny * nz, -nz, nz, -1, 1)
    nodes = np.zeros(ARMS, np.uint32)  # an absent arm keeps that of the last star, which is in the cache
    alike = np.full((1 << ARMS, 2), -1)  # with one kind of box: the row and the stiffest arm, by the arms that exist
    star = 0
    tie = 0
    for i in range(1, nx - 1):
        for j in range(1, ny - 1):
            row = (i * ny + j) * nz
            tile = ((low + i - 1) // 2 * ((ny - 1) // 2) + (j - 1) // 2) * ((nz - 1) // 2)
            for k in range(1 + ((low + i + j) & 1), nz - 1, 2):
                if kind[np.uint64(row + k)]:
                    black_tiles[number[np.uint64(row + k)]] = tile + (k - 1) // 2
            for k in range(2 - ((low + i + j) & 1), nz - 1, 2):
                own = kind[np.uint64(row + k)]
                if own == 0:
                    continue
                red_tiles[star] = tile + (k - 1) // 2
                pattern = np.uint64(0)
                for arm in range(ARMS):
                    beyond = np.uint64(row + k + steps[arm])
                    exists = np.uint32(kind[beyond] != 0)
                    nodes[arm] += exists * (number[beyond] - nodes[arm])
                    arms[star, arm] = nodes[arm]
                    pattern |= np.uint64(exists) << np.uint64(arm)
                is_plain = len(resistances) == 2 and tied[tie] != row + k
                if is_plain and alike[pattern, 0] >= 0:
                    stiffest = np.uint64(alike[pattern, 1])
                    arms[star, stiffest] = nodes[0]
                    arms[star, 0] = nodes[stiffest]
                    codes[star] = alike[pattern, 0]
                    star += 1
                    continue
                new = np.uint64(used)
                for arm in range(ARMS):
                    other = kind[np.uint64(row + k + steps[arm])]
                    table[new, arm] = 1 / (resistances[own, arm // 2] + resistances[other, arm // 2])
                table[new, LEAK] = resistances[own, 3]
                while tied[tie] == row + k:
                    if ends[tie] == GROUND:
                        table[new, faces[tie]] *= faces[tie] == NO_FACE
                        table[new, LEAK] += conductances[tie]
                    else:
                        table[new, faces[tie]] = conductances[tie]
                        nodes[faces[tie]] = ends[tie]
                    tie += 1
                stiffest = np.uint64(0)
                greatest = 0.0
                for arm in range(ARMS):
                    arms[star, arm] = nodes[arm]
                    stiffest = np.uint64(arm) if table[new, arm] > greatest else stiffest
                    greatest = max(greatest, table[new, arm])
                arms[star, stiffest] = nodes[0]
                arms[star, 0] = nodes[stiffest]
                table[new, stiffest] = table[new, 0]
                table[new, 0] = greatest
                code = _shared_row(table, bits, used, slots)
                used += code == used
                codes[star] = code
                if is_plain:
                    alike[pattern, 0] = code
                    alike[pattern, 1] = stiffest
                star += 1
    return star, used


def _slab(grid: Grid, low: int, high: int) -> tuple[np.ndarray, np.ndarray]:
    """As `layers` gives it, with a margin of one box."""
    own, resistances = grid.layers(max(low - 1, 0), min(high + 1, grid.shape[0]))
    kinds = np.zeros((high - low + 2, grid.shape[1] + 2, grid.shape[2] + 2), dtype=np.uint32)
    kinds[int(low == 0) :][: len(own), 1:-1, 1:-1] = own
    resistances = np.array(resistances, dtype=float, order="C")
    resistances[0] = np.inf, np.inf, np.inf, 0
    return kinds, resistances


def _facet_tiles(grid: Grid, ties: Ties) -> np.ndarray:
    """That of the box to which each is tied the most."""
    tiles = np.zeros(grid.facet_count, dtype=np.uint32)
    ties = ties[ties.facets != GROUND]
    if len(ties):
        order = np.argsort(ties.conductances, kind="stable")
        tiles[ties.facets[order]] = Tiles.of(np.unravel_index(ties.cells[order], grid.shape), grid.shape).numbers
    return tiles


def reduced_grid(grid: Grid) -> Reduced:
    """A link from a black box to a facet becomes a star with two arms of twice its conductance."""
    is_red, blacks_before = _colours(grid)
    blacks = int(blacks_before[-1])
    reds = len(is_red) - blacks
    is_red = np.packbits(is_red)
    kept = blacks + grid.facet_count

    ties = grid.ties[np.argsort(grid.ties.cells, kind="stable")]
    places = np.array(np.unravel_index(ties.cells, np.maximum(grid.shape, 1)))
    is_on_red = places.sum(axis=0) % 2 == 1
    ends = np.where(ties.facets == GROUND, GROUND, blacks + ties.facets.astype(np.int64))
    linked = np.flatnonzero(~is_on_red & (ends != GROUND))
    tied_nodes = np.zeros(len(ties), dtype=np.uint32)

    arms = np.empty((reds + len(linked), ARMS), dtype=np.uint32)
    codes = np.empty(len(arms), dtype=np.uint32)
    tiles = np.empty(kept + len(arms), dtype=np.uint32)
    table = np.zeros((0, COLUMNS))
    slots = np.zeros(_SLOTS + 1, dtype=np.uint32)
    leaks = []
    count = used = 0
    for low, high in _slabs(grid):
        kinds, resistances = _slab(grid, low, high)
        numbers = np.zeros(kinds.shape, dtype=np.uint32)
        _number_blacks(kinds, low, blacks_before[max(low - 1, 0)], numbers)
        own = np.arange(*np.searchsorted(places[0], [low, high]))
        tied = np.ravel_multi_index(tuple(places[:, own] + [[1 - low], [1], [1]]), kinds.shape)
        tied_nodes[own] = numbers.take(tied)
        if resistances[:, 3].any():
            i, j, k = np.nonzero(kinds[1:-1])
            at = tuple(index[(low + i + j + k) % 2 == 0] for index in (i + 1, j, k))
            leaks.append((numbers[at], resistances[kinds[at], 3]))
        if len(table) < (needed := used + np.count_nonzero(kinds[1:-1]) + 1):
            table = _grown(table, used, needed if used < _SLOTS else used + reds - count + 1)
        tied = np.append(tied[is_on_red[own]], -1)
        own = own[is_on_red[own]]
        inputs = kinds, numbers, resistances, low, tied, ties.faces[own].astype(np.int64), ends[own]
        outputs = arms[count:], codes[count:], table, used, slots, tiles, tiles[kept + count :]
        made, used = _make_stars(*inputs, ties.conductances[own], *outputs)
        count += made

    doubled, kind = np.unique(2 * ties.conductances[linked], return_inverse=True)
    table.resize((used + len(doubled), COLUMNS), refcheck=False)
    table[used:] = 0
    table[used:, :2] = doubled[:, None]
    table[:, INVERSE] = table[:, :INVERSE].sum(axis=1)
    arms[reds:] = tied_nodes[linked, None]
    arms[reds:, 1] = ends[linked]
    codes[reds:] = used + kind
    tiles[blacks:kept] = _facet_tiles(grid, ties)
    tiles[kept + reds :] = tiles[tied_nodes[linked]]
    np.reciprocal(table[:, INVERSE], out=table[:, INVERSE])

    is_grounded = ~is_on_red & (ends == GROUND)
    leaks.append((tied_nodes[is_grounded], ties.conductances[is_grounded]))
    nodes, conductances = map(np.concatenate, zip(*leaks, strict=True))
    counts = (np.array(grid.shape) + 1) // 2
    return Reduced(
        Stars(arms, codes, table), is_red, blacks, reds, len(linked), (nodes, conductances), Tiles(tiles, counts)
    )


def _grown(table: np.ndarray, used: int, rows: int) -> np.ndarray:
    """Rows take no memory until they are written."""
    if rows <= len(table):
        return table
    grown = np.empty((rows, COLUMNS))
    grown[:used] = table[:used]
    return grown
