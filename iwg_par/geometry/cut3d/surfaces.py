"""All smooth surfaces of a problem under one numbering, and the cells that each may cross."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import numpy as np
from scipy import ndimage

from iwg_par.arrays.points import dots, lattice
from iwg_par.geometry.crowding import Catalogue, Crowding
from iwg_par.geometry.material_map import finite
from iwg_par.geometry.surfaces import Implicit, Surfaces

CORNERS = lattice((0, 1), 3)
_AT_A_TIME = 1 << 16
_MARGIN = 1e-9  # of a cell: a surface that only touches one still counts
_ROOT_WIDTH = 1e-13  # of an edge
_SECANT_STEPS = 12
Pairs = tuple[np.ndarray, np.ndarray]  # of a cell and a surface


class Grid(Protocol):
    """Cells are numbered with z running fastest."""

    shape: tuple[int, ...]
    low: np.ndarray  # the place of its first cell in a larger grid
    box: np.ndarray  # of the larger grid

    @property
    def steps(self) -> np.ndarray: ...

    def indices(self, cells: np.ndarray) -> np.ndarray: ...

    def positions(self, indices: np.ndarray) -> np.ndarray: ...


def sign_change(
    along: Callable[[np.ndarray, np.ndarray], np.ndarray], at_a: np.ndarray, at_b: np.ndarray
) -> np.ndarray:
    """Where each function on [0, 1] stops or starts being negative. Illinois steps, and then bisection."""
    rows, roots = np.arange(len(at_a)), np.empty(len(at_a))
    a, b = np.zeros(len(rows)), np.ones(len(rows))
    for step in itertools.count():
        t = b + (a - b) * (at_b / (at_b - at_a) if step < _SECANT_STEPS else 0.5)
        roots[rows], going = t, np.abs(b - a) > 3 * _ROOT_WIDTH
        rows, a, b, at_a, at_b, t = (array[going] for array in (rows, a, b, at_a, at_b, t))
        if not len(rows):
            break
        t = np.clip(t, np.minimum(a, b) + _ROOT_WIDTH, np.maximum(a, b) - _ROOT_WIDTH)  # so that both ends close in
        at_t = along(rows, t)
        passed = (at_t < 0) != (at_b < 0)
        a, at_a, b, at_b = np.where(passed, b, a), np.where(passed, at_b, at_a / 2), t, at_t
        at_a[at_a == at_b] = 1  # both have underflowed
    return roots


class SurfaceSet:
    """First come the planes and spheres, as q |x - c|^2 + g . x + k with the columns c, g, q, k; then the others."""

    def __init__(self, shapes: Sequence[Surfaces]) -> None:
        self._shapes, rows, owners = shapes, [np.zeros((0, 8))], [np.zeros(0, dtype=int)]
        starts = []
        for index, shape in enumerate(shapes):
            for table in shape.planes:
                planes = table / np.linalg.norm(table[:, :3], axis=1)[:, None]
                rows.append(np.column_stack([0 * planes[:, :3], planes[:, :3], 0 * planes[:, 3], planes[:, 3]]))
            for table in shape.spheres:  # scaled to a slope of 1 on the sphere
                rows.append(np.column_stack([table[:, :3], 0 * table[:, :3], 0.5 / table[:, 3], -table[:, 3] / 2]))
            for table in shape.discs:  # planes that count only within their radius from c
                starts.append(sum(map(len, rows)))
                offsets = -dots(table[:, :3], table[:, 3:6])
                rows.append(np.column_stack([table[:, :6], 0 * offsets, offsets]))
            owners.append(np.full(sum(map(len, shape.planes + shape.spheres + shape.discs)), index))
        self._quadrics = np.concatenate(rows)
        self._reaches = np.full(len(self._quadrics), np.inf)
        for start, table in zip(starts, (table for shape in shapes for table in shape.discs), strict=True):
            self._reaches[start : start + len(table)] = table[:, 6]
        self.implicit = dict(enumerate((one for shape in shapes for one in shape.implicit), len(self._quadrics)))
        self.shape_of = np.concatenate(owners + [np.full(len(shape.implicit), i) for i, shape in enumerate(shapes)])
        self.is_flat = np.append(self._quadrics[:, 6] == 0, np.zeros(len(self.implicit), dtype=bool))

    def quadric_table(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """c, A, g and k of each surface, as in `Implicit.quadric`. k is NaN for one that is no quadric."""
        listed = len(self._quadrics)
        table = np.zeros((len(self.shape_of), 6, 3))
        table[:listed, :3] = self._quadrics[:, 6, None, None] * np.eye(3)
        table[:listed, 3] = self._quadrics[:, :3] * (self._quadrics[:, 6:7] > 0)
        table[:listed, 4] = self._quadrics[:, 3:6]
        table[:, 5] = np.nan
        table[:listed, 5] = self._quadrics[:, 7:]
        for number, surface in self.implicit.items():
            if surface.quadric is not None:
                table[number] = surface.quadric
        return table[:, 3], table[:, :3], table[:, 4], table[:, 5, 0]

    def implicit_rows(self, ids: np.ndarray) -> Iterator[tuple[Implicit, np.ndarray]]:
        for number in np.unique(ids[ids >= len(self._quadrics)]).tolist():
            yield self.implicit[number], np.flatnonzero(ids == number)

    def values(self, ids: np.ndarray, points: np.ndarray) -> np.ndarray:
        """At points (..., columns, 3), with a surface for each column."""
        if len(self._quadrics):
            table = self._quadrics.take(ids, axis=0, mode="clip")
            arms = points - table[:, :3]
            values = table[:, 6] * dots(arms, arms) + dots(points, table[:, 3:6]) + table[:, 7]
        else:
            values = np.empty(points.shape[:-1])
        for surface, rows in self.implicit_rows(ids):
            values[..., rows] = finite(surface.function(points[..., rows, :]))
        return values

    def roots(self, ids: np.ndarray, starts: np.ndarray, vectors: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The fraction of each segment at which the sign changes. `values` are those at both ends."""
        first, last = values
        roots = np.empty(len(ids))
        if len(own := np.flatnonzero(ids < len(self._quadrics))):
            # first + slope t + bend t^2, whose negative part is convex; measured from the end where it is negative.
            is_turned, bend = last[own] < 0, self._quadrics[ids[own], 6] * dots(vectors[own], vectors[own])
            low, high = np.minimum(first[own], last[own]), np.maximum(first[own], last[own])
            slope = high - low - bend
            root = np.sqrt(slope * slope - 4 * bend * low)
            t = np.where(slope > 0, -2 * low, root - slope) / np.where(slope > 0, slope + root, 2 * bend)
            roots[own] = np.where(is_turned, 1 - t, t)
        for surface, rows in self.implicit_rows(ids):

            def along(
                which: np.ndarray, t: np.ndarray, surface: Implicit = surface, rows: np.ndarray = rows
            ) -> np.ndarray:
                return finite(surface.function(starts[rows[which]] + t[:, None] * vectors[rows[which]]))

            roots[rows] = sign_change(along, first[rows], last[rows])
        return roots

    def _may_cross(self, ids: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Of boxes; `ids` are all quadrics, or one implicit surface with bounds."""
        if surface := self.implicit.get(int(ids[0])):
            assert surface.bounds
            least, most = (bound[0] for bound in surface.bounds(low, high))
            return ~((least > 0) | (most < 0))
        table, middles, halves = self._quadrics.take(ids, axis=0), (low + high) / 2, (high - low) / 2
        arms, linear = np.abs(middles - table[:, :3]), dots(middles, table[:, 3:6]) + table[:, 7]
        near, far, reach = np.maximum(arms - halves, 0), arms + halves, dots(halves, np.abs(table[:, 3:6]))
        least = dots(near, near)
        has_root = (table[:, 6] * least + linear <= reach) & (table[:, 6] * dots(far, far) + linear >= -reach)
        return has_root & (least <= self._reaches.take(ids) ** 2)

    def _searched(self, grid: Grid, ids: np.ndarray) -> Pairs:
        """By halving boxes of cells."""
        size, corners = 1 << max(grid.shape).bit_length(), np.zeros((len(ids), 3), dtype=int)
        while size > 1 and len(ids):
            size, kept = size // 2, []
            for start in range(0, len(ids), _AT_A_TIME // 8):
                part = slice(start, start + _AT_A_TIME // 8)
                low, own = (corners[part, None] + size * CORNERS).reshape(-1, 3), np.repeat(ids[part], 8)
                exists = (low[:, 0] < grid.shape[0]) & (low[:, 1] < grid.shape[1]) & (low[:, 2] < grid.shape[2])
                low, own = low[exists], own[exists]
                ends = grid.positions(low - _MARGIN), grid.positions(np.minimum(low + size, grid.shape) + _MARGIN)
                passed = self._may_cross(own, *ends)
                kept.append((low[passed], own[passed]))
            corners, ids = map(np.concatenate, zip(*kept, strict=True))
        return np.ravel_multi_index(tuple(corners.T), grid.shape), ids

    def _on_their_shapes(self, grid: Grid, cells: np.ndarray, ids: np.ndarray) -> Pairs:
        is_kept = np.ones(len(cells), dtype=bool)
        for index, shape in enumerate(self._shapes):
            if shape.shape_bounds and len(rows := np.flatnonzero(self.shape_of[ids] == index)):
                low = grid.indices(cells[rows])
                least, most = shape.shape_bounds(grid.positions(low - _MARGIN), grid.positions(low + 1 + _MARGIN))
                is_kept[rows] = ~((least[0] > 0) | (most[0] < 0))
        return cells[is_kept], ids[is_kept]

    def _crowding(self, grid: Grid) -> Crowding:
        def boxes_of(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            low = grid.positions(grid.indices(cells))
            return low, low + grid.steps

        bends = self._quadrics[:, 6]  # 1 / diameter
        catalogue = Catalogue(self.implicit, self._may_cross, 1 / np.maximum(bends, 1e-100), 1.0 * (bends > 0))
        return Crowding(catalogue, boxes_of, math.prod(grid.shape), grid.box)

    def candidates(self, grid: Grid) -> Pairs:
        """Sorted. In all other cells, no shape changes. A grid that is far too coarse is refused."""
        crowding = self._crowding(grid)
        listed = np.arange(len(self._quadrics))
        found = [crowding.searched(listed, lambda ids: self._on_their_shapes(grid, *self._searched(grid, ids)))]
        for number, surface in self.implicit.items():
            cells = self._searched(grid, np.array([number]))[0] if surface.bounds else _sampled(grid, surface)
            found.append(self._on_their_shapes(grid, cells, np.full(len(cells), number)))
        cells, ids = map(np.concatenate, zip(*found, strict=True))
        crowding.probe(cells, ids)
        return np.divmod(np.sort(cells * len(self.shape_of) + ids), max(len(self.shape_of), 1))


def is_coarse(grid: Grid, surface: Implicit) -> bool:
    """Whether a cell may hold details that its corners do not show."""
    return bool(surface.grain < 0.99 * grid.steps.max())


def _on_lattice(grid: Grid, surface: Implicit, shape: np.ndarray, first: np.ndarray | float) -> np.ndarray:
    values = np.empty(shape)
    for index, layer in enumerate(values):
        places = np.stack(np.broadcast_arrays(index, *np.indices(layer.shape)), axis=-1)
        layer[:] = finite(surface.function(grid.positions(places + first)))
    return values


def _sampled(grid: Grid, surface: Implicit) -> np.ndarray:
    """The cells whose corners differ in sign, or are near zero for the slopes around them.

    If no detail is finer than a cell, the signs at its centre and at those of its faces stand in for the slopes.
    """
    values = _on_lattice(grid, surface, np.add(grid.shape, 3), -1)  # with a rim, so that ranks' borders do not matter
    least, most = (f(values, 2)[1:, 1:, 1:] for f in (ndimage.minimum_filter, ndimage.maximum_filter))
    inner = (slice(1, -1),) * 3
    if is_coarse(grid, surface):
        reach = ndimage.maximum_filter(most - least, 3)
        return np.flatnonzero(((least <= reach) & (most >= -reach))[inner])
    centres = _on_lattice(grid, surface, np.array(grid.shape), 0.5)
    least, most = np.minimum(least[inner], centres), np.maximum(most[inner], centres)
    for axis, unit in enumerate(np.eye(3, dtype=int)):
        on_faces = np.moveaxis(_on_lattice(grid, surface, grid.shape + unit, (1 - unit) / 2), axis, 0)
        for ends in (on_faces[:-1], on_faces[1:]):
            np.minimum(least, np.moveaxis(ends, 0, axis), out=least)
            np.maximum(most, np.moveaxis(ends, 0, axis), out=most)
    return np.flatnonzero((least <= 0) & (most >= 0))
