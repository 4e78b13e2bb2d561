"""The surfaces of each cell as functions on its unit cube, with a mid-surface for each sheet.

Both sides of a thin sheet have one sign, and would share a polynomial if nothing parted them.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from iwg_par.arrays.table import Table
from iwg_par.geometry.cut3d.curved.cubics import Cubics
from iwg_par.geometry.cut3d.curved.heights import Functions
from iwg_par.geometry.cut3d.curved.quadrics import Quadrics
from iwg_par.geometry.cut3d.curved.sampled import Evaluated
from iwg_par.geometry.cut3d.surfaces import Grid, SurfaceSet, is_coarse

MOST_CURVED = 6  # surfaces in one cell; the work grows with the fourth power of their number
_SAMPLES, _SCAN_SAMPLES = 4, 3  # each way
_ACROSS = 1e-4  # of a cell: the difference whose root is a mid-surface
_THIN = 0.87  # of a cell: a quadric with a longer half axis has no two sides in one cell
_FLATTENED = 2  # the least ratio of a flake's two shortest axes
_GENTLE = 3.0  # the least radius of curvature, in cells, at which few points suffice
_PAIRS_AT_A_TIME = 4096
_QUADRIC, _MID_PLANE, _SAMPLED, _MID_SURFACE = range(4)


@dataclass
class _Slots(Table):
    """A function in a cell."""

    cells: np.ndarray
    kinds: np.ndarray
    ids: np.ndarray  # of the surface, or of the sheet whose middle it is
    directions: np.ndarray  # (slots, 3): across the sheet
    is_thin_negative: np.ndarray  # the sign within the sheet


@dataclass
class CellFunctions:
    """Of cells that have equally many of each kind."""

    cells: np.ndarray
    functions: list[Functions]
    ids: np.ndarray  # (cells, functions)
    is_middle: np.ndarray  # for each function: whether it is a mid-surface. Its id is then that of its sheet.
    is_thin_negative: np.ndarray  # (cells, functions): the sign within the sheet of a mid-surface
    samples: list[int]  # as `Division` takes them
    sheets: list[int]
    is_gentle: bool

    def only(self, rows: np.ndarray) -> CellFunctions:
        functions = [f.take(rows) for f in self.functions]
        own = {name: getattr(self, name)[rows] for name in ("cells", "ids", "is_thin_negative")}
        return replace(self, functions=functions, **own)


class CellSurfaces:
    def __init__(self, grid: Grid, surfaces: SurfaceSet) -> None:
        self._grid = grid
        self._surfaces = surfaces
        self._centres, matrices, gradients, self._values = surfaces.quadric_table()
        self._matrices = matrices * np.outer(grid.steps, grid.steps)
        self._gradients = gradients * grid.steps
        self._is_quadric = ~np.isnan(self._values)
        self._samples = np.zeros(len(self._values), dtype=int)
        for number, surface in surfaces.implicit.items():
            self._samples[number] = _SAMPLES if is_coarse(grid, surface) else _SCAN_SAMPLES

        # Around its centre a quadric is sum(lambda_i y_i^2) + k, with the half axes sqrt(-k / lambda_i).
        curvatures, axes = np.linalg.eigh(self._matrices)
        with np.errstate(all="ignore"):
            squares = -self._values[:, None] / curvatures
            is_central = np.abs(self._gradients).sum(axis=1) < 1e-6 * np.abs(curvatures).max(axis=1)
            halves = np.sqrt(np.where((squares > 0) & is_central[:, None], squares, np.inf))
            shortest, second, _ = np.sort(halves, axis=1).T
            self._is_sheet = (shortest < _THIN) & (second > _FLATTENED * shortest)
            self._across = axes[np.arange(len(axes)), :, halves.argmin(axis=1)]
            longest = np.where(halves < 1e6, halves, 0).max(axis=1)
            self._is_gentle = surfaces.is_flat | (shortest**2 > _GENTLE * longest) & (shortest < np.inf)
        self._is_gentle |= self._samples == _SCAN_SAMPLES

    def _quadrics(self, slots: _Slots, origins: np.ndarray) -> Quadrics:
        ids, is_middle = slots.ids, slots.kinds[0] == _MID_PLANE
        centres = ((self._centres[ids] - origins) / self._grid.steps).T
        if is_middle:
            return Quadrics.in_cells(centres, np.zeros((3, 3, len(ids))), slots.directions.T, np.zeros(len(ids)))
        matrices = np.ascontiguousarray(self._matrices[ids].T)
        return Quadrics.in_cells(centres, matrices, self._gradients[ids].T, self._values[ids])

    def _sampled_values(self, slots: _Slots, origins: np.ndarray, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        places = origins.take(rows, axis=0) + np.moveaxis(points, 0, -1) * self._grid.steps
        ids = slots.ids.take(rows)
        if slots.kinds[0] == _SAMPLED:
            return self._surfaces.values(ids, places)
        shifts = _ACROSS * self._grid.steps * slots.directions.take(rows, axis=0)
        return self._surfaces.values(ids, places + shifts) / 2 - self._surfaces.values(ids, places - shifts) / 2

    def _functions(self, slots: _Slots) -> Functions:
        """They are of one kind."""
        origins = self._grid.positions(self._grid.indices(slots.cells))
        if slots.kinds[0] < _SAMPLED:
            return self._quadrics(slots, origins)
        kind = Cubics if self._samples[slots.ids[0]] == _SCAN_SAMPLES else Evaluated
        return kind.in_cells(functools.partial(self._sampled_values, slots, origins), len(slots))

    def _crossing(self, slots: _Slots) -> Iterator[_Slots]:
        """Of slots of one kind, those that may have a root in their cell; and then their mid-surfaces."""
        f = self._functions(slots)
        if isinstance(f, Quadrics):
            slots = slots[f.survey()[0]]
            yield slots
            if len(sheets := slots[self._is_sheet[slots.ids] & (slots.kinds == _QUADRIC)]):
                across, is_negative = self._across[sheets.ids], self._values[sheets.ids] < 0
                yield from self._crossing(_Slots(sheets.cells, sheets.kinds + 1, sheets.ids, across, is_negative))
            return
        survey = f.survey(_SAMPLES)
        yield slots[survey.may_cross]
        sheets = slots[survey.is_sheet]
        across = np.linalg.eigh(survey.directions.T[survey.is_sheet])[1][:, :, -1]
        yield _Slots(sheets.cells, sheets.kinds + 1, sheets.ids, across, survey.is_convex[survey.is_sheet])

    def _slots(self, cells: np.ndarray, ids: np.ndarray) -> _Slots:
        """Sorted."""
        kinds = np.where(self._is_quadric[ids], _QUADRIC, _SAMPLED).astype(np.int8)
        slots = _Slots(cells, kinds, ids, np.broadcast_to(np.zeros(3), (len(ids), 3)), np.zeros(len(ids), dtype=bool))
        is_scan = (kinds == _SAMPLED) & (self._samples[ids] == _SCAN_SAMPLES)
        parts = [slots[is_scan]]
        for kind in (_QUADRIC, _SAMPLED):
            rows = np.flatnonzero((kinds == kind) & ~is_scan)
            for start in range(0, len(rows), _PAIRS_AT_A_TIME):
                parts += self._crossing(slots[rows[start : start + _PAIRS_AT_A_TIME]])
        slots = _Slots.joined(parts)
        return slots[np.lexsort((slots.ids, slots.kinds, slots.cells))]

    def grouped(self, cells: np.ndarray, ids: np.ndarray, at_a_time: int) -> Iterator[CellFunctions]:
        """From pairs of a cell and a surface. Cells with planes alone, or with too many surfaces, are left out."""
        slots = self._slots(cells, ids)
        cells, firsts, counts = np.unique(slots.cells, return_index=True, return_counts=True)
        owners = np.repeat(np.arange(len(cells)), counts)
        is_curved = np.bincount(owners, ~self._surfaces.is_flat[slots.ids], len(cells)) > 0
        is_gentle = np.bincount(owners, ~self._is_gentle[slots.ids], len(cells)) == 0
        samples = np.where(slots.kinds == _SAMPLED, self._samples[slots.ids], 0)
        has_middle = np.isin(
            slots.cells * len(self._values) + slots.ids,
            (slots.cells * len(self._values) + slots.ids)[slots.kinds == _MID_SURFACE],
        )
        digits = 1 + slots.kinds + 4 * (samples == _SCAN_SAMPLES) + 8 * has_middle
        ranks = np.minimum(np.arange(len(slots)) - firsts[owners], MOST_CURVED)
        keys = 2 * np.bincount(owners, digits * 16.0**ranks, len(cells)) + is_gentle
        keys[~is_curved | (counts > MOST_CURVED)] = 0
        for key in np.unique(keys[keys > 0]):
            rows = np.flatnonzero(keys == key)
            first, count = firsts[rows[0]], counts[rows[0]]
            own = slice(first, first + count)
            is_sampled = slots.kinds[own] == _SAMPLED
            sheets = np.flatnonzero(has_middle[own] & is_sampled).tolist()
            step = max(at_a_time // count**2 // (8 if _SAMPLES in samples[own] else 1), 1)
            for part in (rows[start : start + step] for start in range(0, len(rows), step)):
                columns = [slots[firsts[part] + k] for k in range(count)]
                yield CellFunctions(
                    cells[part],
                    [self._functions(column) for column in columns],
                    np.column_stack([column.ids for column in columns]),
                    slots.kinds[own] % 2 == 1,
                    np.column_stack([column.is_thin_negative for column in columns]),
                    samples[own].tolist(),
                    sheets,
                    bool(is_gentle[rows[0]]),
                )
