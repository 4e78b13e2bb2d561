"""Functions on many boxes that are known only by their values. They offer what `Quadrics` do."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from iwg_par.geometry.cut3d.surfaces import sign_change
from iwg_par.geometry.roots import SAMPLES, Along, all_roots

Values = Callable[[np.ndarray, np.ndarray], np.ndarray]  # (cells (n), points (3, ..., n) in them) -> (..., n)
_STEP = 1e-6  # of a box, for differences
_REACH = 0.625  # of the samples' spacing: how far a root may be from the nearest, by its slope
_STEEP = 3  # times the slopes at two samples: a greater rise between them is a jump
_ALIGNED = 0.8


@dataclass
class Survey:
    """From a lattice of samples in each box."""

    points: np.ndarray  # (d, samples)
    is_negative: np.ndarray  # (samples, n)
    may_cross: np.ndarray
    jumps: np.ndarray  # the sign changes where no slope foretells it
    directions: np.ndarray  # (d, d, n): the mean of n n^T near the roots
    is_monotone: np.ndarray  # (d, n)
    qualities: np.ndarray  # (d, n): the least |n_i| near the roots, if the function is monotone along i
    turns: np.ndarray  # (d, n): whether n_i takes both signs near the roots
    is_convex: np.ndarray  # whether the normals there point away from each other

    @property
    def is_sheet(self) -> np.ndarray:
        """Whether the normals near the roots point both ways along one line, as on a sheet or in a gap."""
        alignment = np.einsum("ijn,ijn->n", self.directions, self.directions)  # 1 on a line, 1/2 around a rod
        return self.turns.any(axis=0) & (alignment > _ALIGNED)


def _first_two(count: int, rows: np.ndarray, roots: np.ndarray, *columns: np.ndarray) -> list[np.ndarray]:
    """The two least roots of each row, or infinity, and the columns that go with them: (2, count) each."""
    order = np.lexsort((roots, rows))
    ranks = np.arange(len(rows)) - np.searchsorted(rows[order], rows[order])
    order, ranks = order[ranks < 2], ranks[ranks < 2]
    results = [np.full((2, count), np.inf), *(np.zeros((2, count), column.dtype) for column in columns)]
    for result, column in zip(results, (roots, *columns), strict=True):
        result[ranks, rows[order]] = column[order]
    return results


def _all_roots(along: Along, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Row, root, whether the function falls there; and for each row, whether it is negative at first."""
    values = along(np.arange(count), np.broadcast_to(SAMPLES, (count, len(SAMPLES))))
    rows, roots, falls = all_roots(along, values, 1e-14 * np.abs(values).max(axis=1))
    firsts, first_falls = _first_two(count, rows, roots, falls)
    return rows, roots, falls, np.where(firsts[0] < np.inf, ~first_falls[0], values.sum(axis=1) < 0)


class Sampled(ABC):
    is_monotone: np.ndarray  # (d, n), as far as is known
    has_folds: bool  # they are not sought on a sheet, whose kink would give false ones

    @property
    def dimension(self) -> int:
        return len(self.is_monotone)

    def __len__(self) -> int:
        return self.is_monotone.shape[1]

    @abstractmethod
    def take(self, rows: np.ndarray) -> Sampled: ...

    @abstractmethod
    def in_boxes(self, lows: np.ndarray, sizes: np.ndarray) -> Sampled: ...

    @abstractmethod
    def permuted(self, axes: np.ndarray) -> Sampled: ...

    @abstractmethod
    def fixed(self, axis: int, at: np.ndarray | int) -> Sampled: ...

    @abstractmethod
    def values(self, points: np.ndarray) -> np.ndarray:
        """At points (d, ..., n)."""

    def knowing(self, is_monotone: np.ndarray, has_folds: bool) -> Sampled:
        result = copy.copy(self)
        result.is_monotone = is_monotone
        result.has_folds = has_folds
        return result

    def gradients(self, points: np.ndarray, room: np.ndarray | None = None) -> np.ndarray:
        """Without their scale. The differences stay well within `room`, since a thin sheet may have a kink inside."""
        steps = _STEP if room is None else np.clip(room / 30, 1e-9, 10 * _STEP)
        shifts = np.eye(self.dimension)[:, :, None] * steps
        return self.values(points[:, None] + shifts) / 2 - self.values(points[:, None] - shifts) / 2

    def survey(self, count: int) -> Survey:
        """With so many samples each way."""
        d = self.dimension
        points = np.indices((count,) * d).reshape(d, -1) / (count - 1)
        values = self.values(points[..., None])
        scale = np.abs(values).max(axis=0) + 1e-300
        steps = np.where(points < 1, _STEP, -_STEP)  # inward, since a kink may lie on the box's side
        slopes = np.empty((d, *values.shape))
        jumps = np.zeros(len(self), dtype=bool)
        for i, unit in enumerate(np.eye(d)):
            shifted = self.values((points + unit[:, None] * steps)[..., None])
            is_step = np.abs(shifted - values) > 1e-3 * scale
            jumps |= (is_step & ((shifted < 0) != (values < 0))).any(axis=0)
            slopes[i] = np.where(is_step, 0, shifted - values) / scale / steps[i, :, None]
        values = values / scale
        sizes = np.sqrt(np.einsum("isn,isn->sn", slopes, slopes))

        is_monotone = np.empty((d, len(self)), dtype=bool)
        for i in range(d):
            before = np.flatnonzero(points[i] < 1)
            after = before + count ** (d - 1 - i)
            rises = values[after] - values[before]
            is_steep = np.abs(rises) * (count - 1) > _STEEP * np.maximum(sizes[before], sizes[after]) + 1e-5
            jumps |= (is_steep & ((values[after] < 0) != (values[before] < 0))).any(axis=0)
            rises = np.concatenate([slopes[i], rises])
            is_monotone[i] = (rises.min(axis=0) > -1e-5) | (rises.max(axis=0) < 1e-5)

        is_near = np.abs(values) < _REACH / (count - 1) * np.abs(slopes).sum(axis=0)
        near_counts = np.maximum(is_near.sum(axis=0), 1)
        normals = slopes * (is_near / (sizes + 1e-300))
        # Next to a thin rod there may be just two samples, which would make it look like a sheet.
        is_around = np.abs(values) < 2 * _REACH / (count - 1) * np.abs(slopes).sum(axis=0)
        around = slopes * (is_around / (sizes + 1e-300))
        from_centres = points[..., None] - (points @ is_near / near_counts)[:, None]
        is_negative = values < 0
        differs = is_negative.any(axis=0) & ~is_negative.all(axis=0)
        return Survey(
            points,
            is_negative,
            may_cross=is_near.any(axis=0) | differs | jumps,
            jumps=jumps | differs & ~is_near.any(axis=0),
            directions=np.einsum("isn,jsn->ijn", around, around) / np.maximum(is_around.sum(axis=0), 1),
            is_monotone=is_monotone,
            qualities=np.where(is_near, np.abs(normals), 1).min(axis=1) * is_monotone,
            turns=(normals.min(axis=1) < -0.3) & (normals.max(axis=1) > 0.3),
            is_convex=np.einsum("isn,isn->n", normals, from_centres) > 0,
        )

    def _along(self, rows: np.ndarray, t: np.ndarray) -> np.ndarray:
        return self.take(rows).values(t.T[None]).T

    def roots(self) -> tuple[np.ndarray, np.ndarray]:
        """Within [0, 1]: the first two (2, n), or infinity; and whether the function is negative before them."""
        roots = np.full((2, len(self)), np.inf)
        starts_negative = np.empty(len(self), dtype=bool)
        if len(rows := np.flatnonzero(self.is_monotone[0])):
            first, last = self.take(rows).values(np.array([[[0.0], [1.0]]]))
            starts_negative[rows] = first < 0
            crossed = np.flatnonzero((first < 0) != (last < 0))
            lines = self.take(rows[crossed])
            found = sign_change(lambda which, t: lines.take(which).values(t[None]), first[crossed], last[crossed])
            roots[0, rows[crossed]] = found
        if len(rows := np.flatnonzero(~self.is_monotone[0])):
            which, found, _, starts_negative[rows] = _all_roots(self.take(rows)._along, len(rows))
            (roots[:, rows],) = _first_two(len(rows), which, found)
        return roots, starts_negative

    def _extremes(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In the plane: the extreme on each line at `places` (k, n), found by parabolas; and the bend along it."""
        heights = np.full(places.shape, 0.5)
        bends = []
        for width in (1 / 2, 1 / 8, 1 / 64):
            heights = np.clip(heights, width, 1 - width)
            trials = heights + width * np.array([-1, 0, 1])[:, None, None]
            low, middle, high = self.values(np.array(np.broadcast_arrays(places, trials)))
            bends.append(low - 2 * middle + high)
            with np.errstate(all="ignore"):
                heights = np.clip(heights - np.nan_to_num(width * (high - low) / (2 * bends[-1])), 0, 1)
        return self.values(np.array([places, heights])), bends[0]

    def folds(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As of `Quadrics`, but only within the box."""
        places = np.full((2, len(self)), np.inf)
        begins = np.zeros(places.shape, dtype=bool)
        if self.has_folds and len(rows := np.flatnonzero(~self.is_monotone[1])):
            turning = self.take(rows)

            def at_extremes(which: np.ndarray, t: np.ndarray) -> np.ndarray:
                return turning.take(which)._extremes(t.T)[0].T

            which, found, falls, _ = _all_roots(at_extremes, len(rows))
            is_convex = turning.take(which)._extremes(found[None])[1][0] > 0
            places[:, rows], begins[:, rows] = _first_two(len(rows), which, found, falls == is_convex)
        return places, np.full(places.shape, 0.5), begins

    def poles(self) -> np.ndarray:
        """None are sought. A box is halved until its surfaces are graphs over the slices."""
        return np.zeros((0, len(self)))


@dataclass
class Evaluated(Sampled):
    """Coordinate i of a box runs along `vectors[i]`, from its origin in the cell."""

    function: Values
    cells: np.ndarray
    origins: np.ndarray  # (3, n)
    vectors: np.ndarray  # (d, 3, n)
    is_monotone: np.ndarray
    has_folds: bool = True

    @staticmethod
    def in_cells(function: Values, count: int) -> Evaluated:
        vectors = np.repeat(np.eye(3)[:, :, None], count, axis=2)
        return Evaluated(function, np.arange(count), np.zeros((3, count)), vectors, np.zeros((3, count), dtype=bool))

    def take(self, rows: np.ndarray) -> Evaluated:
        cells, origins, vectors, is_monotone = (
            array.take(rows, axis=-1) for array in (self.cells, self.origins, self.vectors, self.is_monotone)
        )
        return Evaluated(self.function, cells, origins, vectors, is_monotone, self.has_folds)

    def in_boxes(self, lows: np.ndarray, sizes: np.ndarray) -> Evaluated:
        origins = self.origins + np.einsum("in,ijn->jn", lows, self.vectors)
        return replace(self, origins=origins, vectors=self.vectors * sizes[:, None])

    def permuted(self, axes: np.ndarray) -> Evaluated:
        vectors = np.take_along_axis(self.vectors, axes[:, None], axis=0)
        return replace(self, vectors=vectors, is_monotone=np.take_along_axis(self.is_monotone, axes, axis=0))

    def fixed(self, axis: int, at: np.ndarray | int) -> Evaluated:
        rest = [i for i in range(self.dimension) if i != axis]
        origins = self.origins + at * self.vectors[axis]
        return replace(self, origins=origins, vectors=self.vectors[rest], is_monotone=self.is_monotone[rest])

    def values(self, points: np.ndarray) -> np.ndarray:
        shape = (3, *[1] * (points.ndim - 2), len(self))
        places = self.origins.reshape(shape)
        for coordinate, vector in zip(points, self.vectors, strict=True):
            places = places + coordinate * vector.reshape(shape)
        return self.function(self.cells, places)
