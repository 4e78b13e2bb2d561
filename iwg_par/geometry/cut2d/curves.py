"""One table of all the curves that cells are cut along."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from iwg_par.arrays.points import as_complex, cross, from_complex, unit
from iwg_par.geometry.material_map import finite
from iwg_par.geometry.surfaces import Implicit, Surfaces

LINE, CIRCLE, IMPLICIT, WITNESS = range(4)
_EVERYWHERE = 1e300 * (1 + 1j)
_FIELDS = ("kinds", "anchors", "directions", "radii", "low", "high")


class Curves:
    """A line passes through its anchor and is negative on its left; a circle is negative inside.

    A witness is no curve, but a point that must become a corner, so that what is around it cannot be missed.
    """

    def __init__(self, shapes: Sequence[Surfaces]) -> None:
        self.kinds, self.radii = np.zeros(0, dtype=int), np.zeros(0)
        self.anchors, self.directions, self.low, self.high = np.zeros((4, 0), dtype=complex)
        self.implicit: dict[int, Implicit] = {}
        self.of_shape = [self._add_shape(shape) for shape in shapes]
        self._list_grains()

    def _list_grains(self) -> None:
        self.grains = np.zeros(len(self.kinds))
        self.grains[list(self.implicit)] = [surface.grain for surface in self.implicit.values()]

    def _add(self, kind: int, anchors: np.ndarray, *columns: np.ndarray | complex) -> np.ndarray:
        first = len(self.kinds)
        for name, values in zip(_FIELDS, np.broadcast_arrays(kind, anchors, *columns), strict=True):
            setattr(self, name, np.concatenate([getattr(self, name), values]))
        return np.arange(first, len(self.kinds))

    def _add_shape(self, shape: Surfaces) -> np.ndarray:
        first = len(self.kinds)
        for planes in shape.planes:
            gradients = as_complex(planes[:, :2])
            nearest = -planes[:, 2] / np.abs(gradients) * unit(gradients)
            self._add(LINE, nearest, 1j * unit(gradients), 0, -_EVERYWHERE, _EVERYWHERE)
        for segments in shape.segments:
            (start, end), low, high = as_complex(segments).T, segments.min(axis=1), segments.max(axis=1)
            self._add(LINE, start, unit(end - start), 0, as_complex(low), as_complex(high))
        for circles in shape.spheres:
            centres, radii = as_complex(circles[:, :2]), circles[:, 2]
            self._add(CIRCLE, centres, 0, radii, centres - radii * (1 + 1j), centres + radii * (1 + 1j))
        numbers = self._add(IMPLICIT, np.zeros(len(shape.implicit)), 0, 0, -_EVERYWHERE, _EVERYWHERE)
        self.implicit |= dict(zip(numbers.tolist(), shape.implicit, strict=True))
        return np.arange(first, len(self.kinds))

    def add_witnesses(self, points: np.ndarray) -> np.ndarray:
        return self._add(WITNESS, points, 0, 0, points, points)

    def add_rough_copies(self, curves: np.ndarray, grains: np.ndarray) -> np.ndarray:
        """Of implicit curves, with at least these grains."""
        wanted, rows = np.unique(np.column_stack([curves, grains]), axis=0, return_inverse=True)
        numbers = self._add(IMPLICIT, np.zeros(len(wanted)), 0, 0, -_EVERYWHERE, _EVERYWHERE)
        for number, (curve, grain) in zip(numbers.tolist(), wanted.tolist(), strict=True):
            surface = self.implicit[int(curve)]
            self.implicit[number] = replace(surface, grain=max(surface.grain, grain))
        self._list_grains()
        return numbers[rows.ravel()]

    def values(self, curves: np.ndarray, points: np.ndarray) -> np.ndarray:
        """At points of shape (curves, k)."""
        kinds = self.kinds[curves]
        groups, result = np.where(kinds == IMPLICIT, curves, -1 - kinds), np.empty(points.shape)
        present = groups[:1] if (groups == groups[:1]).all() else np.unique(groups)
        for group in present.tolist():
            rows = slice(None) if len(present) == 1 else groups == group
            if group >= 0:
                result[rows] = finite(self.implicit[group].function(from_complex(points[rows])))
            elif group == -1 - LINE:
                result[rows] = cross(
                    points[rows] - self.anchors[curves[rows], None], self.directions[curves[rows], None]
                )
            else:
                result[rows] = np.abs(points[rows] - self.anchors[curves[rows], None]) - self.radii[curves[rows], None]
        return result

    def may_meet(self, curves: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """False only if the curve is sure to miss the box."""
        before, beyond = self.high[curves] - low, high - self.low[curves]
        result = (before.real >= 0) & (before.imag >= 0) & (beyond.real >= 0) & (beyond.imag >= 0)
        rows = np.flatnonzero(result)
        curves, half = curves[rows], (high[rows] - low[rows]) / 2
        arm, direction, radii = low[rows] + half - self.anchors[curves], self.directions[curves], self.radii[curves]
        across = np.abs(direction.imag) * half.real + np.abs(direction.real) * half.imag
        x, y = np.abs(arm.real), np.abs(arm.imag)
        nearest = np.hypot(np.maximum(x - half.real, 0), np.maximum(y - half.imag, 0))
        meets_circle = (nearest <= radii) & (radii <= np.hypot(x + half.real, y + half.imag))
        result[rows] = np.where(self.kinds[curves] == CIRCLE, meets_circle, np.abs(cross(direction, arm)) <= across)
        return result
