"""Where a curve enters and leaves a loop."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.points import cross, dot, unit
from iwg_par.arrays.ragged import row_maxima
from iwg_par.geometry.cut2d.curves import CIRCLE, IMPLICIT, LINE, Curves
from iwg_par.geometry.cut2d.loops import Loops
from iwg_par.geometry.material_map import HUGE
from iwg_par.geometry.roots import SAMPLES, all_roots

_PROBES = np.array([0.382, 0.707])  # two, since a curve may touch a side at a point without crossing it


def _on_lines(loops: Loops, curves: Curves, sides: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values = curves.values(which, np.column_stack([loops.starts[sides], loops.starts[loops.following[sides]]]))
    first, last = values.T
    rows = np.flatnonzero((first * last < 0) & (np.minimum(np.abs(first), np.abs(last)) > loops.tolerances[sides]))
    return sides[rows], first[rows] / (first - last)[rows]


def _on_circles(loops: Loops, curves: Curves, sides: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    direction, arm = unit(loops.chords[sides]), curves.anchors[which] - loops.starts[sides]
    apart, radii = np.abs(cross(direction, arm)), curves.radii[which]
    rows = np.flatnonzero(radii - apart > loops.tolerances[sides])
    half = np.sqrt((radii - apart)[rows] * (radii + apart)[rows])
    along = dot(direction[rows], arm[rows]) + half * np.array([[-1], [1]])
    is_on_side = (along > 0) & (along < loops.lengths[sides[rows]])
    found = np.broadcast_to(sides[rows], along.shape)[is_on_side]
    return found, along[is_on_side] / loops.lengths[found]


def with_crossings(loops: Loops, curves: Curves, which: np.ndarray) -> tuple[Loops, np.ndarray]:
    """Give each loop corners where its curve crosses it. Also tells which sides are where it is negative."""
    of_side, slopes = which[loops.owners], np.ones(len(loops))
    kinds = np.where(loops.is_curved, IMPLICIT, curves.kinds[of_side])
    lines, circles, searched = (np.flatnonzero(kinds == kind) for kind in (LINE, CIRCLE, IMPLICIT))
    found = [_on_lines(loops, curves, lines, of_side[lines]), _on_circles(loops, curves, circles, of_side[circles])]

    def along(rows: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        return curves.values(of_side[searched[rows]], loops.points(searched[rows], fractions))

    if len(searched):
        values, sizes = along(np.arange(len(searched)), SAMPLES), np.zeros(len(of_side))
        sizes[searched] = np.abs(np.where(np.abs(values) < HUGE, values, 0)[:, 3:8:2]).min(axis=1)
        slopes = np.where(curves.kinds[which] == IMPLICIT, row_maxima(loops.offsets, sizes) / loops.diameters, 1)
        rows, fractions, _ = all_roots(along, values, (slopes[loops.owners] * loops.tolerances)[searched])
        found.append((searched[rows], fractions))
    loops, _ = loops.divided(*map(np.concatenate, zip(*found, strict=True)))

    of_side, every = which[loops.owners], np.arange(len(loops.starts))
    first, second = curves.values(of_side, loops.points(every, _PROBES)).T
    values = np.where(np.abs(first) > np.abs(second), first, second)
    # A side that lies on the curve takes the sign just inside it, so a curve along an edge leaves both cells whole.
    if len(on := np.flatnonzero(np.abs(values) <= slopes[loops.owners] * loops.tolerances)):
        inside = loops.points(on, _PROBES) + 2 * loops.tolerances[on, None] * loops.inward(on, _PROBES)
        values[on] = curves.values(of_side[on], inside).sum(axis=1)
    return loops, values < 0
