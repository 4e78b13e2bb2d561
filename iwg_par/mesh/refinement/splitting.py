"""Split cells: a triangle into four, a convex polygon into quadrilaterals, and any other into triangles."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from iwg_par.arrays.points import as_complex, cross, dot
from iwg_par.arrays.ragged import offsets_of, take_rows
from iwg_par.mesh.refinement.leaves import Leaves

_LEAST_TURN = 0.1  # in radians; the quadrilateral at a flatter corner would grow flatter with every split
_EAR_TESTS = 1 << 20  # at a time

# Children are listed by nodes. A cell with n corners has these, then the midpoints of its sides, and then its centre.
# Corner k stays corner k, so that the children of congruent cells are congruent too.
_OF_TRIANGLE = np.array([[0, 3, 5], [3, 1, 4], [4, 5, 3], [5, 4, 2]])


def _quadrilaterals(n: int) -> np.ndarray:
    return np.array([np.roll([k, n + k, 2 * n, n + (k - 1) % n], k) for k in range(n)])


def _ear_qualities(z: np.ndarray) -> np.ndarray:
    """Of the triangle at each corner of (cells, corners). It is positive if that can be cut off."""
    n = z.shape[1]
    before, after = np.roll(z, 1, axis=1) - z, np.roll(z, -1, axis=1) - z
    diagonal = after - before
    shape = cross(after, before) / (np.abs(before) ** 2 + np.abs(after) ** 2 + np.abs(diagonal) ** 2)
    others = np.array([np.roll(z, -k, axis=1) - z for k in range(2, n - 1)])
    from_start = others - before
    is_inside = (cross(after, others) >= 0) & (cross(others, before) >= 0) & (cross(from_start, diagonal) >= 0)
    # A corner close to the diagonal would leave a sliver behind.
    along = np.clip(dot(from_start, diagonal) / np.abs(diagonal) ** 2, 0, 1)
    clearance = np.abs(from_start - along * diagonal) / np.abs(diagonal)
    return np.minimum(shape, np.where(is_inside, -1, clearance / 2).min(axis=0))


def _ears(z: np.ndarray) -> np.ndarray:
    """Triangles as (cells, triangles, 3) nodes, clipping the best-shaped ear first."""
    rows, triangles = np.arange(len(z))[:, None], []
    left = np.tile(np.arange(z.shape[1]), (len(z), 1))
    while (n := left.shape[1]) > 3:
        best = _ear_qualities(z[rows, left]).argmax(axis=1)[:, None]
        triangles.append(left[rows, (best + [-1, 0, 1]) % n])
        left = left[np.arange(n) != best].reshape(-1, n - 1)
    return np.stack([*triangles, left], axis=1)


def _patterns(z: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Rows of the cells (cells, corners), with the nodes of their children as (rows or 1, children, corners)."""
    n = z.shape[1]
    if n == 3:
        yield np.arange(len(z)), _OF_TRIANGLE[None]
        return
    sides = np.roll(z, -1, axis=1) - z
    is_convex = (np.angle(sides / np.roll(sides, 1, axis=1)) > _LEAST_TURN).all(axis=1)
    yield np.flatnonzero(is_convex), _quadrilaterals(n)[None]
    others, step = np.flatnonzero(~is_convex), max(_EAR_TESTS // n**2, 1)
    for start in range(0, len(others), step):
        rows = others[start : start + step]
        yield rows, _ears(z[rows])


def _children(leaves: Leaves, cells: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, ...]:
    """Of cells with equally many corners: the parent and the corner count of each child, and its corners' arrays."""
    n = int(leaves.offsets[cells[0] + 1] - leaves.offsets[cells[0]])
    entries, rows = leaves.offsets[cells, None] + np.arange(n), np.arange(len(cells))[:, None, None]
    z = leaves.corners[entries]
    middles = (z + np.roll(z, -1, axis=1)) / 2
    centres = (middles[:, 0] + middles[:, 2]) / 2 if n == 4 else as_complex(leaves.polygons.centroids)[cells]
    corners = np.column_stack([z, middles, centres])[rows, nodes]

    # A child's side is inside the parent, or it is one of the parent's sides, or a half of that.
    following, side = np.roll(nodes, -1, axis=2), nodes % n
    starts_at_corner, ends_at_corner = nodes < n, following == (side + 1) % n
    is_outer = (nodes < 2 * n) & (ends_at_corner | (starts_at_corner & (following == nodes + n)))
    outer = entries[rows, side]
    starts, ends = np.moveaxis(leaves.names[outer], -1, 0)
    halfway = (starts + ends) / 2
    inherited = np.stack([np.where(starts_at_corner, starts, halfway), np.where(ends_at_corner, ends, halfway)], -1)
    names = np.where(is_outer[..., None], inherited, np.stack([corners, np.roll(corners, -1, axis=2)], -1))
    classes = leaves.side_classes[outer] * is_outer
    parents = np.repeat(cells, nodes.shape[1])
    return parents, np.full(len(parents), nodes.shape[2]), corners.ravel(), names.reshape(-1, 2), classes.ravel()


def split(leaves: Leaves, is_marked: np.ndarray) -> tuple[Leaves, np.ndarray]:
    """The leaves after the marked ones are split, and the parent of each: itself, if it stays. Nothing is sent."""
    counts, staying = np.diff(leaves.offsets), np.flatnonzero(~is_marked)
    kept = leaves.taken(staying)
    parts: list[tuple[np.ndarray, ...]] = [(staying, counts[staying], kept.corners, kept.names, kept.side_classes)]
    for n in np.unique(counts[is_marked]):
        cells = np.flatnonzero(is_marked & (counts == n))
        for rows, nodes in _patterns(leaves.corners[leaves.offsets[cells, None] + np.arange(n)]):
            if len(rows):
                parts.append(_children(leaves, cells[rows], nodes))
    parents, counts, corners, names, classes = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(parents, kind="stable")
    offsets, entries = take_rows(offsets_of(counts), order)
    parents = parents[order]
    return replace(
        leaves,
        offsets=offsets,
        corners=corners[entries],
        names=names[entries],
        side_classes=classes[entries],
        cell_classes=leaves.cell_classes[parents],
        components=leaves.components[parents],
        root_ids=leaves.root_ids[parents],
    ), parents
