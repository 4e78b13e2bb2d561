"""The few circles or segments that a point has to be measured against."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.spatial import cKDTree

from iwg_par.arrays.ragged import offsets_of
from iwg_par.arrays.sorting import first_of_run, smallest_of_run
from iwg_par.shapes.arrays import BLOCK
from iwg_par.shapes.search.quadtree import DEPTH, HALF_DIAGONAL, Quadtree

_WORTHWHILE = 0.05  # the share of a corner's distance that one more candidate must save


class Candidates:
    """Each leaf's own items, which make the distance exact near the curve, and the items nearest to its corners.

    Away from the curve the result is the distance to a part that is almost the nearest, so it still leads there.
    """

    def __init__(self, tree: Quadtree) -> None:
        self.tree = tree
        item_count = len(tree.primitives.low)
        leaf, item = _distant_items(tree)
        keys = np.sort(np.concatenate([tree.leaf * item_count + tree.item, leaf * item_count + item]), kind="stable")
        self.leaf, self.item = np.divmod(keys[first_of_run(keys)], item_count)
        self._counts = np.bincount(self.leaf)
        self._starts = offsets_of(self._counts)[:-1]
        self.block = int(np.clip(2**21 // self._counts.max(), 1, BLOCK))

    def pairs(self, leaf: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For points in these leaves: where each point's pairs start, and each pair's point and entry of `item`."""
        counts = self._counts.take(leaf)
        starts = counts.cumsum() - counts
        point = np.arange(len(leaf)).repeat(counts)
        return starts, point, (self._starts.take(leaf) - starts).take(point) + np.arange(len(point))


def _distant_items(tree: Quadtree) -> tuple[np.ndarray, np.ndarray]:
    """(leaf, item) pairs, at least one for each leaf."""
    primitives = tree.primitives
    x, y = tree.point(tree.column + tree.span / 2, tree.row + tree.span / 2)
    own_distance = primitives.distance(tree.item, x[tree.leaf], y[tree.leaf])
    passing = np.abs(own_distance) <= HALF_DIAGONAL * tree.unit * tree.span[tree.leaf]
    sampled, leaf = tree.item[passing], tree.leaf[passing]
    samples = _Samples(tree, primitives.nearest_points(sampled, x[leaf], y[leaf]))

    column = tree.column + tree.span * np.array([[0], [1], [0], [1]])
    row = tree.row + tree.span * np.array([[0], [0], [1], [1]])
    corners, corner_of = np.unique((row * 2 ** (DEPTH + 1) + column).ravel(), return_inverse=True)
    corner_row, corner_column = np.divmod(corners, 2 ** (DEPTH + 1))
    corner_x, corner_y = tree.point(corner_column, corner_row)
    nearest = sampled[samples.nearest(np.column_stack([corner_x, corner_y]))]
    corner_of = corner_of.reshape(4, -1)
    offered = nearest[corner_of]

    central = offered[np.argmin([primitives.distance(items, x, y) for items in offered], axis=0), np.arange(len(x))]
    # A curve that runs just outside an empty leaf's side is much nearer to that side's middle than to the corners.
    close = (np.diff(tree.offsets) == 0) & (primitives.distance(central, x, y) < 1.2 * tree.unit * tree.span)
    central[close] = sampled[samples.nearest(np.column_stack([x[close], y[close]]))]
    own = smallest_of_run(tree.leaf, own_distance)
    central[tree.leaf[own]] = tree.item[own]
    with_central = primitives.distance(central, corner_x[corner_of], corner_y[corner_of])
    saving = with_central - primitives.distance(nearest, corner_x, corner_y)[corner_of]
    useful = saving > _WORTHWHILE * np.abs(with_central)
    return np.concatenate([np.arange(len(x)), np.nonzero(useful)[1]]), np.concatenate([central, offered[useful]])


class _Samples:
    """Points on the curve. A grid answers far queries: inside a round curve, a k-d tree would visit every point."""

    def __init__(self, tree: Quadtree, points: np.ndarray) -> None:
        self._origin, self._spacing = tree.origin, tree.width / 2**tree.grid_level
        self._kd_tree = cKDTree(points, leafsize=32, balanced_tree=False, compact_nodes=False)
        at_node = np.full((2**tree.grid_level + 1,) * 2, -1)
        at_node[self._node(points)] = np.arange(len(points))
        self._grid = at_node[tuple(distance_transform_edt(at_node < 0, return_distances=False, return_indices=True))]

    def nearest(self, points: np.ndarray) -> np.ndarray:
        found = self._kd_tree.query(points, eps=0.1, distance_upper_bound=3 * self._spacing)[1]
        far = found == self._kd_tree.n
        found[far] = self._grid[self._node(points[far])]
        return found

    def _node(self, points: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple(np.rint((points - self._origin) / self._spacing).astype(int).T)
