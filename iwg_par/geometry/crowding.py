"""Refuse, before any cell is cut, a mesh that is far too coarse for its interfaces, and find one that would serve.

A cell's load is the number of small bodies in it. A surface that passes right through counts as a part of one.
Lists of balls, segments and planes are counted in every cell, and functions are probed in a sample of the cells.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from iwg_par.arrays.points import lattice, position_text
from iwg_par.errors import InputError, TooCoarse
from iwg_par.geometry.material_map import Function, finite
from iwg_par.geometry.roots import SAMPLES, root_counts
from iwg_par.geometry.surfaces import Implicit

Pairs = tuple[np.ndarray, np.ndarray]  # of a cell and a surface
Boxes = tuple[np.ndarray, np.ndarray]  # low and high corners

# By dimension: the load above which a cell is crowded, and that of a surface which passes through.
_CROWDED = {2: 8, 3: 12}
_PASSING = {2: 0.25, 3: 1.0}
_COMFORTABLE = {2: 2.0, 3: 2.5}  # the mean load on the mesh that is advised
# A crowded cell costs load * min(load, _SATURATED), since its matrix is dense until its pieces reach their limit.
_SATURATED = 20
_BUDGET = 60_000  # for a rank, and 1 more for each of its cells; in 2D about a minute and 8 GB
_LISTED_AT_A_TIME = 16_384
_PAIRS_AT_A_TIME = 200_000
_PROBED_CELLS = 128
_GLANCE, _CLOSE_LOOK = 3, 32  # parts of a line across a cell, each with its own samples
_FEW_CROSSINGS = 4
_LATTICE_POINTS = 4096
_FOLLOWED_BOXES = 16
_MOST_HALVINGS = 40


@dataclass
class Catalogue:
    """The surfaces of a cutter, under its own numbers."""

    implicit: Mapping[int, Implicit]
    may_meet: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]  # of listed surfaces and boxes
    sizes: np.ndarray  # a ball's diameter, a segment's length; infinite for a plane
    bodies: np.ndarray  # the share of a closed body that each listed surface is
    exposed: np.ndarray | float = 1.0  # the share of each that no other hides


def _crossings(function: Function, boxes: Boxes, parts: int) -> np.ndarray:
    """The most roots on a line across each box, of one along each axis. No period fits their slopes or their steps."""
    low, high = boxes
    dimension, random = low.shape[1], np.random.RandomState(0)
    ends = (np.arange(parts + 1) + np.pad(random.uniform(-0.3, 0.3, parts - 1), 1)) / parts
    entries, exits = np.where(
        np.eye(dimension), [[[0.0]], [[1.0]]], random.uniform(0.2, 0.8, (2, dimension, dimension))
    )
    places = entries[:, None] + ends[:, None] * (exits - entries)[:, None]
    points = low[:, None, None] + (high - low)[:, None, None] * places  # (boxes, lines, ends, d)
    starts = points[:, :, :-1].reshape(-1, dimension)
    vectors = np.diff(points, axis=2).reshape(-1, dimension)

    def along(rows: np.ndarray, t: np.ndarray) -> np.ndarray:
        return finite(function(starts[rows, None] + t[..., None] * vectors[rows, None]))

    values = along(np.arange(len(starts)), SAMPLES)
    return root_counts(along, values).reshape(len(low), dimension, parts).sum(axis=2).max(axis=1)


def _regions(functions: list[Function], low: np.ndarray, high: np.ndarray) -> int:
    """How many connected regions of one sign of every function a lattice shows in a box."""
    dimension, random = len(low), np.random.RandomState(0)
    side = round(_LATTICE_POINTS ** (1 / dimension))
    steps = (np.arange(side) + random.uniform(0.2, 0.8, (dimension, side))) / side
    points = low + (high - low) * np.stack(np.meshgrid(*steps, indexing="ij"), axis=-1)
    signs = sum((finite(function(points)) < 0) * random.randint(1, 2**31, dtype=np.int64) for function in functions)
    return sum(ndimage.label(signs == value)[1] for value in np.unique(signs))


class Crowding:
    """Of one rank's cells. `box` is that of the whole mesh."""

    def __init__(
        self, catalogue: Catalogue, boxes_of: Callable[[np.ndarray], Boxes], cell_count: int, box: np.ndarray
    ) -> None:
        self._catalogue = catalogue
        self._boxes_of = boxes_of
        self._box = box
        self._dimension = box.shape[1]
        self._budget = _BUDGET + cell_count
        self._listed: list[np.ndarray] = []  # all surfaces that have been asked for, found so far or not
        self._cells = np.zeros(0, dtype=int)
        self._loads: np.ndarray = np.zeros(0)

    def _listed_loads(self, ids: np.ndarray, boxes: Boxes) -> np.ndarray:
        """For pairs of a surface and a box that it meets."""
        catalogue = self._catalogue
        widths = np.prod(boxes[1] - boxes[0], axis=1) ** (1 / self._dimension)
        ratios = np.clip(catalogue.sizes[ids], 1e-100 * widths, 1e100 * widths) / widths
        loads = np.maximum(
            catalogue.bodies[ids] / np.maximum(ratios, 1), _PASSING[self._dimension] * np.minimum(ratios, 1)
        )
        return loads * np.broadcast_to(catalogue.exposed, catalogue.sizes.shape)[ids]

    def _probed_loads(self, rows: np.ndarray, ids: np.ndarray, boxes: Boxes) -> np.ndarray:
        """For each box, from pairs of one and a function that may vanish in it."""
        low, high = boxes
        crossings = np.zeros(len(low))
        for number in np.unique(ids).tolist():
            function, own = self._catalogue.implicit[number].function, rows[ids == number]
            counts = _crossings(function, (low[own], high[own]), _GLANCE)
            if len(busy := own[counts > _FEW_CROSSINGS]):
                counts[counts > _FEW_CROSSINGS] = _crossings(function, (low[busy], high[busy]), _CLOSE_LOOK)
            crossings[own] += counts
        loads = _PASSING[self._dimension] * crossings
        for row in np.flatnonzero(crossings > _FEW_CROSSINGS):
            functions = [self._catalogue.implicit[number].function for number in ids[rows == row].tolist()]
            # A lattice breaks thin layers into dots, and the cell's sides break bodies into several.
            regions = min(_regions(functions, low[row], high[row]), crossings[row] ** self._dimension)
            loads[row] = max(loads[row], regions / 2)
        return loads

    def _cost(self, loads: np.ndarray) -> float:
        crowded = loads[loads > _CROWDED[self._dimension]]
        return float(crowded @ np.minimum(crowded, _SATURATED))

    def searched(self, ids: np.ndarray, search: Callable[[np.ndarray], Pairs]) -> Pairs:
        """`search(ids)` for listed surfaces, a few at a time, since all the pairs of a hopeless mesh may not fit."""
        self._listed.append(ids)
        found = [(ids[:0], ids[:0])]
        start, step, counted, waiting = 0, 256, 1, 0
        while start < len(ids):
            found.append(search(ids[start : start + step]))
            start += step
            step = int(np.clip(step * _PAIRS_AT_A_TIME / (len(found[-1][0]) + 1), 1, min(8 * step, _LISTED_AT_A_TIME)))
            waiting += len(found[-1][0])
            if start >= len(ids) or waiting >= len(self._cells):  # so that counting takes linear time
                self._count(*map(np.concatenate, zip(*found[counted:], strict=True)))
                counted, waiting = len(found), 0
        cells, met = map(np.concatenate, zip(*found, strict=True))
        return cells, met

    def _count(self, cells: np.ndarray, ids: np.ndarray) -> None:
        loads = np.append(self._loads, self._listed_loads(ids, self._boxes_of(cells)))
        self._cells, rows = np.unique(np.append(self._cells, cells), return_inverse=True)
        self._loads = np.bincount(rows, loads)
        if self._cost(self._loads) > self._budget:
            self._refuse(self._cells[self._loads.argmax()], np.concatenate(self._listed), ids[:0])

    def probe(self, cells: np.ndarray, ids: np.ndarray) -> None:
        """Pairs of a cell and an implicit surface that may cross it."""
        is_known = np.isin(ids, [key for key, one in self._catalogue.implicit.items() if one.at_vertices is None])
        cells, ids = cells[is_known], ids[is_known]
        if not len(every := np.unique(cells)):
            return
        sample = np.unique(every[np.random.RandomState(0).permutation(len(every))[:_PROBED_CELLS]])
        is_probed = np.isin(cells, sample)
        loads = self._probed_loads(np.searchsorted(sample, cells[is_probed]), ids[is_probed], self._boxes_of(sample))
        if self._cost(self._loads) + self._cost(loads) * len(every) / len(sample) > self._budget:
            worst = sample[loads.argmax()]
            self._refuse(worst, ids[:0], ids[cells == worst])

    def _meeting(self, ids: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, float]:
        """The listed surfaces that meet one box, and their load."""
        if len(ids):
            ids = ids[
                self._catalogue.may_meet(ids, *(np.broadcast_to(end, (len(ids), len(end))) for end in (low, high)))
            ]
        return ids, float(self._listed_loads(ids, (low[None], high[None])).sum())

    def _halvings(self, boxes: Boxes, listed: np.ndarray, functions: np.ndarray) -> int | None:
        """How often a box must be halved until its parts are comfortable. None if they never are."""
        low, size = boxes[0], boxes[1][0] - boxes[0][0]
        corners = lattice((0, 1), self._dimension)
        random, lists = np.random.RandomState(0), [listed]
        for halvings in range(_MOST_HALVINGS):
            met = [self._meeting(ids, corner, corner + size) for ids, corner in zip(lists, low, strict=True)]
            rows, ids = np.repeat(np.arange(len(low)), len(functions)), np.tile(functions, len(low))
            loads = self._probed_loads(rows, ids, (low, low + size)) + [load for _, load in met]
            if loads.sum() <= _COMFORTABLE[self._dimension] * np.count_nonzero(loads):
                return halvings
            # Drawn by their loads, the parts that are followed are those around typical points of the interfaces.
            draws = int(np.clip(_PAIRS_AT_A_TIME / loads.max() / len(corners), 1, _FOLLOWED_BOXES))
            followed = np.unique(random.choice(len(low), draws, p=loads / loads.sum()))
            size = size / 2
            low = (low[followed, None] + size * corners).reshape(-1, self._dimension)
            lists = [met[row][0] for row in followed for _ in corners]
        return None

    def _refuse(self, cell: int, listed: np.ndarray, functions: np.ndarray) -> None:
        boxes = self._boxes_of(np.array([cell]))
        (low,), (high,) = boxes
        place = position_text(*(float(f"{value:.4g}") for value in (low + high) / 2))
        start = f"the mesh is far too coarse for the interfaces, which crowd its cells, as near {place}"
        halvings = self._halvings(boxes, listed, functions)
        if halvings is None:
            raise InputError(f"{start}; they are rough at every scale there, so no mesh is fine enough")
        factor = 2 ** max(halvings, 1)
        counts = np.maximum(np.round((self._box[1] - self._box[0]) / (high - low)), 1) * factor
        raise TooCoarse(
            f"{start}; they need cells at least {factor:,} times smaller there, as on a mesh of "
            f"{' x '.join(f'{count:.0f}' for count in counts)} cells"
        )
