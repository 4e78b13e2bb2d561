"""The triangles of solids, clipped to the cells of a grid. All is measured in cells."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.points import dots
from iwg_par.arrays.table import Table
from iwg_par.geometry.cut3d.convex import BACK, FRONT, Convex
from iwg_par.geometry.cut3d.surfaces import Grid
from iwg_par.geometry.surfaces import Faceted

LEAST_SLACK = 1e-9
_AT_A_TIME = 30_000  # fragments, roughly
_LEAST_FACE = 0.1  # of a cell's face: a smaller one is a detail, which gets no pieces of its own
_BITS = np.array([1, 2, 4], dtype=np.uint8)
_PARALLEL = 0.999  # the cosine between a flat and a face of a cell
_WEDGE = 40  # times the rounding
_SINGLE = 2.0**-22  # of a coordinate


@dataclass
class Carriers(Table):
    """What each fragment is a part of."""

    planes: np.ndarray  # in its cell: the unit normal, and the height of the low corner
    slack: np.ndarray
    ranks: np.ndarray  # the same for all in one flat, and in the same order in every cell; the least splits first
    divides: np.ndarray  # whether its plane also parts pieces that hold the same
    faces: np.ndarray  # a number for its smooth face
    apexes: np.ndarray  # the sharpest corner of its triangle


@dataclass
class Fragments:
    """The tags of the polygons are triangles. Their points are measured from the low corners of their cells."""

    polygons: Convex
    owners: np.ndarray  # each polygon's row among the `cells`
    cells: np.ndarray  # sorted
    is_real: np.ndarray  # or else the polygon lies in a face of its cell, but for rounding, or has no area

    def only(self, is_kept: np.ndarray, is_wanted: np.ndarray | bool = True) -> Fragments:
        """From a mask of the cells, and one of the polygons."""
        rows = np.flatnonzero(is_kept.take(self.owners) & is_wanted)
        owners = (np.cumsum(is_kept) - 1).take(self.owners.take(rows))
        return Fragments(self.polygons[rows], owners, self.cells[is_kept], self.is_real.take(rows))


class Soup:
    """The triangles of all solids under one numbering. Places count from the low corner of the whole grid."""

    def __init__(self, grid: Grid, solids: Sequence[Faceted]) -> None:
        self.grid = grid
        self.solids = solids
        faces = [solid.faces for solid in solids]

        def numbered(numbers: list[np.ndarray]) -> np.ndarray:
            starts = np.cumsum([0, *(int(own.max()) + 1 for own in numbers)]).tolist()
            return (
                numbers[0]
                if len(numbers) == 1
                else np.concatenate([a + b for a, b in zip(numbers, starts, strict=False)])
            )

        self._origin = grid.positions(-grid.low)
        self.points = np.concatenate(
            [(one.points[: one.triangles.max() + 1] - self._origin) / grid.steps for one in faces]
        )
        self.triangles = numbered([one.triangles for one in faces])
        self.bodies = numbered([one.bodies for one in faces])
        self.in_flats = numbered([one.in_flats for one in faces])
        self.smooth_faces = numbered([one.smooth_faces for one in faces])
        self.flats = type(faces[0].flats).joined([one.flats for one in faces]) if len(faces) > 1 else faces[0].flats
        self._ends = np.cumsum([len(one.triangles) for one in faces])
        self.roundings = np.array([one.rounding for one in faces])
        # Digits say little about a face across an axis, since round numbers have few.
        self.axial_roundings = np.minimum(self.roundings, [_SINGLE * np.abs(one.points).max() for one in faces])
        self._least_slack = LEAST_SLACK + 1e-14 * (np.abs(self._origin) / grid.steps).max()

    def solids_of(self, triangles: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._ends, triangles, side="right")

    def corners(self, triangles: np.ndarray) -> np.ndarray:
        return self.points.take(self.triangles.take(triangles, axis=0), axis=0)

    def low_corners(self, cells: np.ndarray) -> np.ndarray:
        return self.grid.indices(cells) + self.grid.low

    def divides(self, flats: np.ndarray) -> np.ndarray:
        """Whether they are faces of the design, and not just facets of a curved one."""
        step = self.grid.steps.min()
        return (self.flats.widths.take(flats) > step) & (self.flats.areas.take(flats) > _LEAST_FACE * step**2)

    def carriers(self, fragments: Fragments) -> Carriers:
        triangles, steps = fragments.polygons.tags, self.grid.steps
        low = self.low_corners(fragments.cells).take(fragments.owners, axis=0)
        numbers, rows = np.unique(self.in_flats.take(triangles), return_inverse=True)
        flats = self.flats[numbers]
        stretches = np.linalg.norm(flats.normals * steps, axis=1)  # the length of a cell along the normal
        normals = (flats.normals * steps / stretches[:, None]).take(rows, axis=0)
        heights = dots(normals, low - ((flats.centres - self._origin) / steps).take(rows, axis=0))
        divides = self.divides(numbers)
        ranks = np.argsort(np.lexsort((-flats.areas, ~divides)))
        corners = self.corners(triangles)
        opposite = corners[:, [1, 2, 0]] - corners[:, [2, 0, 1]]
        return Carriers(
            np.column_stack([normals, heights]),
            (flats.slack / stretches + self._least_slack).take(rows),
            ranks[rows],
            divides.take(rows),
            self.smooth_faces.take(triangles),
            corners[np.arange(len(low)), dots(opposite, opposite).argmin(axis=1)] - low,
        )

    def _reach_into_cells(self, polygons: Convex, owners: np.ndarray) -> np.ndarray:
        """Or else they lie in a face of their cell, but for rounding."""
        margins = (
            self.axial_roundings.take(self.solids_of(polygons.tags))[:, None] / self.grid.steps + self._least_slack
        )
        normals = np.abs(self.flats.normals.take(self.in_flats.take(polygons.tags), axis=0))
        is_parallel = normals > _PARALLEL
        # A face that is tilted a little cuts off a wedge, whose rims would be lost in the slack unless it is thicker.
        margins *= np.where(is_parallel & (normals.sum(axis=1, keepdims=True) - normals > 1e-14), _WEDGE, 1)
        at_corners = polygons.at_corners(margins)
        near = (polygons.points < at_corners) @ _BITS + (polygons.points > 1 - at_corners) @ (8 * _BITS)
        near = polygons.reduced(np.bitwise_and, near)
        is_rim = near & (is_parallel @ (9 * _BITS)) == 0
        return is_rim & (np.bincount(owners, near == 0) > 0).take(owners)

    def _clipped(self, triangles: np.ndarray, low: np.ndarray, high: np.ndarray) -> Fragments:
        """To the cells from `low` to before `high`. A polygon on a face between two belongs to the higher one."""
        polygons = Convex.of(self.corners(triangles) - low, triangles)
        places = np.zeros((len(polygons), 0), dtype=int)
        for axis, count in enumerate(high - low):
            polygons, rows, layers = _in_layers(polygons, axis, count)
            places = np.column_stack([places.take(rows, axis=0), layers])
        polygons.points -= polygons.at_corners(places)
        polygons.points.clip(0, 1, out=polygons.points)
        cells, owners = np.unique(
            np.ravel_multi_index(tuple((places + low - self.grid.low).T), self.grid.shape), return_inverse=True
        )
        is_real = self._reach_into_cells(polygons, owners)
        is_real &= self.flats.areas.take(self.in_flats.take(polygons.tags)) > 1e-20 * self.grid.steps.min() ** 2
        return Fragments(polygons, owners, cells, is_real)

    def fragments(self) -> Iterator[Fragments]:
        """Box by box, so that the memory does not grow with the triangles."""
        places = np.floor(self.points.clip(-1, self.grid.low + self.grid.shape)).astype(np.int32)
        corners = [places.take(column, axis=0) for column in self.triangles.T]
        least = np.minimum(np.minimum(corners[0], corners[1]), corners[2]).T.copy()
        most = np.maximum(np.maximum(corners[0], corners[1]), corners[2]).T.copy()
        del corners
        low, high = self.grid.low, self.grid.low + self.grid.shape
        waiting = [(np.flatnonzero(((most >= low[:, None]) & (least < high[:, None])).all(axis=0)), low, high)]
        while waiting:
            rows, low, high = waiting.pop()
            if not len(rows) or (high <= low).any():
                continue
            work = len(rows)
            if work <= _AT_A_TIME:
                spans = np.minimum(most[:, rows] + 1, high[:, None]) - np.maximum(least[:, rows], low[:, None])
                areas = self.flats.areas.take(self.in_flats.take(rows)) / self.grid.steps.min() ** 2
                work = np.minimum(spans.prod(axis=0) / spans.min(axis=0), spans.sum(axis=0) - 2 + areas).sum()
            if work <= _AT_A_TIME or (high - low == 1).all():
                yield self._clipped(rows, low, high)
                continue
            axis = (high - low).argmax()
            middle = (low[axis] + high[axis]) // 2
            is_split = np.arange(3) == axis
            waiting.append((rows[most[axis].take(rows) >= middle], np.where(is_split, middle, low), high))
            waiting.append((rows[least[axis].take(rows) < middle], low, np.where(is_split, middle, high)))


def _in_layers(polygons: Convex, axis: int, count: int) -> tuple[Convex, np.ndarray, np.ndarray]:
    """The parts between the whole numbers from 0 to `count` along an axis; their old rows; and their layers."""
    rows = np.arange(len(polygons))
    done = []
    while True:
        along = polygons.points[:, axis]
        first = np.floor(polygons.reduced(np.minimum, along).clip(-1, count) + 1e-12).astype(int)
        last = np.maximum(
            np.floor(polygons.reduced(np.maximum, along).clip(-1, count + 0.5) - 1e-12).astype(int), first
        )
        is_done = (first == last) & (first >= 0) & (first < count)
        done.append((polygons[is_done], rows[is_done], first[is_done]))
        going = np.flatnonzero(first < last)
        if not len(going):
            parts, old, layers = zip(*done, strict=True)
            return Convex.joined(parts), np.concatenate(old), np.concatenate(layers)
        polygons = polygons[going]
        levels = polygons.at_corners((first + last + 1).take(going) // 2)
        polygons, old, _ = polygons.split(polygons.points[:, axis] - levels, 5e-13, FRONT, FRONT | BACK)
        # A crossing lies on its plane exactly, also far from the origin.
        along = polygons.points[:, axis]
        levels = polygons.at_corners(((first + last + 1).take(going) // 2).take(old))
        np.copyto(along, levels, where=np.abs(along - levels) < 1e-11)
        rows = rows.take(going).take(old)
