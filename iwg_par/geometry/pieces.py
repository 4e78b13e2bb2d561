"""What the cutter hands over: pieces of one material each, whose sides may be curved."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from iwg_par.arrays.points import as_complex, cross, from_complex, from_coordinates, unit
from iwg_par.arrays.polygons import Polygons
from iwg_par.arrays.ragged import offsets_of, row_of_entry, take_rows
from iwg_par.geometry.cut2d.loops import Loops
from iwg_par.geometry.quadrature import Panels, Quadrature, gauss

_DRAWN_TURN = np.radians(4)  # of each straight part of a curved side, as it is drawn


@dataclass
class Pieces(Polygons):
    """The pieces of a cell follow each other. The measures of the base class are those of the chords."""

    cells: np.ndarray  # of each piece
    thicknesses: np.ndarray  # of the body that it is a part of: below 1 if that is thinner than a cell
    twins: np.ndarray  # for a side inside its cell, the same side of the piece beyond; on the cell's rim, -1
    is_interface: np.ndarray  # for each side: whether its twin has another material, or another branch of its data
    curves: Loops | None = None

    def selected(self, rows: np.ndarray) -> tuple[Pieces, np.ndarray]:
        """Some pieces, in their order; and their sides. A side that loses its twin is a wall, and its own twin."""
        offsets, sides = take_rows(self.offsets, rows)
        twins = np.searchsorted(sides, self.twins[sides])
        twins = (
            np.where(sides.take(twins, mode="clip") == self.twins[sides], twins, np.arange(len(sides)))
            if len(sides)
            else twins
        )
        twins[self.twins[sides] < 0] = -1
        curves = self.curves.taken(rows) if self.curves and self.is_curved[sides].any() else None
        points = self.points.take(sides, axis=0)
        return Pieces(
            offsets, points, self.cells[rows], self.thicknesses[rows], twins, self.is_interface[sides], curves
        ), sides

    @cached_property
    def is_curved(self) -> np.ndarray:
        return self.curves.is_curved if self.curves else np.zeros(len(self.points), dtype=bool)

    @cached_property
    def _chords(self) -> np.ndarray:
        return as_complex(self.ends - self.points)

    def panels(self, count: int) -> Panels:
        """`count` Gauss points on each straight side, and on each half of a curved one."""
        firsts = offsets_of(1 + self.is_curved)
        sides, (fractions, weights) = row_of_entry(firsts), gauss(count)
        arms, velocities = self._chords[sides] * fractions[:, None], np.tile(self._chords[sides], (count, 1))
        if self.curves:
            columns = np.flatnonzero(self.is_curved[sides])
            # One rule of twice the points is far more exact than two.
            fractions, double = (array.reshape(2, count)[np.arange(len(columns)) % 2] for array in gauss(2 * count))
            arms[:, columns] = self.curves.arms(sides[columns], fractions).T
            velocities[:, columns] = (self.curves.velocities(sides[columns], fractions) * double / weights).T
            # The rule then leads exactly along the chord, so that two pieces' errors on their common side cancel.
            missed = self._chords[sides[columns[::2]]] - (weights @ velocities[:, columns]).reshape(-1, 2).sum(axis=1)
            velocities[:, columns] += np.repeat(missed, 2) * (double / weights).T
        arms += self._fan[0][sides]
        normals = -1j * unit(velocities)
        arms, normals = (from_coordinates([array.real, array.imag]) for array in (arms, normals))
        return Panels(sides, firsts[self.offsets], arms, normals, np.abs(velocities) * weights[:, None])

    def quadrature(self, degree: int) -> Quadrature:
        return self.panels(degree // 2 + 1).cones(self.origins, degree)

    def on_cones(self, sides: np.ndarray, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points and signed Jacobians at (points, sides, 2): how far from the piece's centre, and along the side."""
        outward, along = parameters[..., 0], parameters[..., 1]
        arms, velocities = self._chords[sides] * along, self._chords[sides]
        if self.curves:
            arms, velocities = self.curves.arms(sides, along.T).T, self.curves.velocities(sides, along.T).T
        centres = as_complex(self.centroids)[self.owners[sides]]
        spokes = as_complex(self.points)[sides] - centres + arms
        return from_complex(centres + outward * spokes), outward * cross(spokes, velocities)

    @cached_property
    def drawn(self) -> tuple[Polygons, np.ndarray]:
        """Polygons that follow the curved sides closely, and the side that each of their sides is a part of."""
        if not self.curves:
            return self, np.arange(len(self.points))
        # Both twins take their points from the first of them, so that they agree to the last bit.
        models = np.where(
            self.twins < 0, np.arange(len(self.twins)), np.minimum(np.arange(len(self.twins)), self.twins)
        )
        turns = 6 * self.curves.heights / np.maximum(self.curves.lengths, 1e-290)
        counts = np.where(self.is_curved, np.maximum(np.ceil(turns / _DRAWN_TURN), 2), 1).astype(int)[models]
        firsts = offsets_of(counts)
        sides = row_of_entry(firsts)
        points, added = self.points.take(sides, axis=0), np.flatnonzero(np.diff(sides, prepend=-1) == 0)
        side = sides[added]
        steps = np.where(models[side] == side, added - firsts[side], firsts[side + 1] - added)
        points[added] = from_complex(self.curves.points(models[side], (steps / counts[side])[:, None])[:, 0])
        return Polygons(firsts[self.offsets], points), sides


def polygons_as_cells(offsets: np.ndarray, points: np.ndarray) -> Pieces:
    """Each is the one piece of its cell."""
    cells = np.arange(len(offsets) - 1)
    return Pieces(offsets, points, cells, np.ones(len(cells)), np.full(len(points), -1), np.zeros(len(points), bool))


def whole_cells(corners: np.ndarray) -> Pieces:
    """From (corners, cells, d)."""
    points = np.ascontiguousarray(corners.swapaxes(0, 1)).reshape(-1, corners.shape[2])
    return polygons_as_cells(np.arange(corners.shape[1] + 1) * len(corners), points)
