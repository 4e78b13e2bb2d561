"""A uniform grid over circles or segments, refined as a quadtree until few of them come near any leaf."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from iwg_par.arrays.ragged import offsets_of, ranges
from iwg_par.arrays.sorting import first_of_run, smallest_of_run
from iwg_par.shapes.search.primitives import Primitives

DEPTH = 30  # positions are integers below 2**DEPTH
HALF_DIAGONAL = 0.7072
_REACH = HALF_DIAGONAL + 0.2  # from a cell's centre, in cell widths: covers the cell and a margin around it
_QUADRANT_X = np.array([[0], [1], [0], [1]])
_QUADRANT_Y = np.array([[0], [0], [1], [1]])


class _Cells(NamedTuple):
    """The cells of one level, and (cell, item) pairs sorted by cell."""

    level: int
    column: np.ndarray
    row: np.ndarray
    cell: np.ndarray
    item: np.ndarray


class Quadtree:
    """Each leaf lists the items that can be nearest to one of its points within a fifth of the leaf's width.

    `column`, `row` and `span` place the leaves in integer positions; `leaf` and `item` are pairs, sorted by leaf.
    """

    def __init__(self, primitives: Primitives) -> None:
        self.primitives = primitives
        low, high = primitives.low.min(axis=0), primitives.high.max(axis=0)
        self.rounding = float(np.spacing(np.abs([low, high]).max()))
        # The rim cells stay empty, to serve the points beyond them. Odd numbers keep the grid off round coordinates.
        self.width = max(1.2137 * float((high - low).max()), 2**16 * self.rounding)
        self.origin = (low + high) / 2 - self.width * np.array([0.5031, 0.4957])
        self.unit = self.width / 2**DEPTH
        self._extent = np.maximum(*(primitives.high - primitives.low).T)
        # About 30 cells an item, but fewer if many long items would each be listed in many cells.
        affordable = 200_000 * self.width / (self._extent.sum() + self.unit)
        self.grid_level = int(np.clip(np.log2(min(np.sqrt(32 * len(self._extent)), affordable)), 6, 8))
        cells = self._uniform_grid()
        self._grid = self._numbering(cells)
        self._refine(cells)
        self._grid = self._child[self._grid]

    def locate(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The leaf that holds each point, or the nearest one."""
        column, row = self._position(x, 0), self._position(y, 1)
        shift = DEPTH - self.grid_level
        node = self._grid.take((row >> shift << self.grid_level) + (column >> shift))
        deeper = np.flatnonzero(node < 0)
        while len(deeper):
            shift -= 1
            quadrant = (column[deeper] >> shift & 1) + (row[deeper] >> (shift - 1) & 2)
            node[deeper] = found = self._child[quadrant - node[deeper]]
            deeper = deeper[found < 0]
        return node

    def point(self, column: np.ndarray, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.origin[0] + column * self.unit, self.origin[1] + row * self.unit

    def _position(self, values: np.ndarray, axis: int) -> np.ndarray:
        return np.fmin(np.fmax((values - self.origin[axis]) / self.unit, 0.0), 2.0**DEPTH - 1).astype(np.int64)

    @staticmethod
    def _numbering(cells: _Cells) -> np.ndarray:
        """The cells of a complete level, row by row."""
        number = np.empty(len(cells.row), dtype=np.int64)
        number[(cells.row << cells.level) + cells.column] = np.arange(len(number))
        return number

    def _uniform_grid(self) -> _Cells:
        """Large items sink from the root, which spares the cells that they miss; small ones are binned at once."""
        level = self.grid_level
        size = self.width / 2**level
        large, small = np.flatnonzero(self._extent > 2 * size), np.flatnonzero(self._extent <= 2 * size)
        root = np.zeros(1, dtype=np.int64)
        cells = _Cells(0, root, root, np.zeros_like(large), large)
        while cells.level < level:
            cells = self._children(cells, np.ones(len(cells.row), dtype=bool))

        margin = (_REACH - HALF_DIAGONAL) * size
        first = ((self.primitives.low[small] - margin - self.origin) / size).astype(np.int64)
        across, up = (((self.primitives.high[small] + margin - self.origin) / size).astype(np.int64) - first + 1).T
        owner = np.repeat(np.arange(len(small)), across * up)
        step_up, step_across = np.divmod(ranges(np.zeros_like(small), across * up), across[owner])
        binned = self._numbering(cells)[(first[owner, 1] + step_up << level) + first[owner, 0] + step_across]
        cell, item = np.concatenate([cells.cell, binned]), np.concatenate([cells.item, small[owner]])
        order = np.argsort(cell.astype(np.uint16), kind="stable")  # a radix sort; the grid has at most 2**16 cells
        return cells._replace(cell=cell[order], item=item[order])

    def _children(self, cells: _Cells, split: np.ndarray) -> _Cells:
        """Children are numbered quadrant by quadrant, which keeps the pairs sorted."""
        level = cells.level + 1
        size = self.width / 2**level
        column, row = 2 * cells.column[split] + _QUADRANT_X, 2 * cells.row[split] + _QUADRANT_Y
        x, y = self.origin[0] + (column + 0.5) * size, self.origin[1] + (row + 0.5) * size
        inherited = split[cells.cell]
        parent, item = (np.cumsum(split) - 1)[cells.cell[inherited]], cells.item[inherited]
        distance = np.empty((4, len(item)))
        for start in range(0, len(item), 4096):
            part = slice(start, start + 4096)
            distance[:, part] = self.primitives.distance(item[part], x.take(parent[part], 1), y.take(parent[part], 1))
        near = distance <= _REACH * size
        cell = np.concatenate([parent[mask] + quadrant * x.shape[1] for quadrant, mask in enumerate(near)])
        item = np.concatenate([item[mask] for mask in near])
        if self.primitives.signed and len(cell):
            exposed = _not_buried(cell, distance[near] / size)
            cell, item = cell[exposed], item[exposed]
        return _Cells(level, column.ravel(), row.ravel(), cell, item)

    def _crowded(self, cells: _Cells, spare_pairs: int) -> np.ndarray:
        size = self.width / 2**cells.level
        if cells.level == DEPTH - 1 or size < 2**12 * self.rounding:
            return np.zeros(len(cells.row), dtype=bool)
        # Few points fall in the deep cells, so longer lists there cost less than more levels.
        capacity = 4 if cells.level == self.grid_level else 8 if cells.level == self.grid_level + 1 else 16
        # Splitting never separates a bundle of long items, so they stop counting when memory runs short.
        counted = cells.cell if len(cells.cell) < spare_pairs else cells.cell[self._extent[cells.item] < size]
        return np.bincount(counted, minlength=len(cells.row)) > capacity

    def _refine(self, cells: _Cells) -> None:
        """Fill `_child`: for each node its leaf's number, or minus the place of its four children."""
        spare_pairs = 8 * len(self._extent) + 400_000
        nodes, leaves, leaf_count, node_count = [], [], 0, 0
        while len(cells.row):
            split = self._crowded(cells, spare_pairs)
            number = np.cumsum(~split) - 1 + leaf_count
            node_count += len(split)
            node = np.where(split, -(node_count + 4 * (np.cumsum(split) - 1)), number)
            nodes.append(node if cells.level == self.grid_level else node.reshape(4, -1).T.ravel())
            span = np.full(np.count_nonzero(~split), 2 ** (DEPTH - cells.level))
            final = ~split[cells.cell]
            leaves.append(
                (
                    cells.column[~split] * span,
                    cells.row[~split] * span,
                    span,
                    number[cells.cell[final]],
                    cells.item[final],
                )
            )
            leaf_count += len(span)
            spare_pairs -= int(np.count_nonzero(final))
            cells = self._children(cells, split)
        self._child = np.concatenate(nodes)
        self.column, self.row, self.span, self.leaf, self.item = map(np.concatenate, zip(*leaves, strict=True))
        self.offsets = offsets_of(np.bincount(self.leaf, minlength=leaf_count))


def _not_buried(cell: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Which discs matter in their cell, given signed distances from its centre in cell widths."""
    deepest = smallest_of_run(cell, distance)
    depth = distance[deepest][np.cumsum(first_of_run(cell)) - 1]
    keep = (distance <= depth + 2 * HALF_DIAGONAL) & (depth > -4)  # far inside, one disc is accurate enough
    keep[deepest] = True
    return keep
