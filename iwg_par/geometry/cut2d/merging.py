"""Tell what each part of a cell holds, and join the neighbours that hold the same."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.points import from_complex
from iwg_par.arrays.ragged import best_of_each, cycles, row_maxima, row_sums
from iwg_par.geometry.cut2d.loops import Loops
from iwg_par.geometry.cut2d.overlay import with_twins
from iwg_par.geometry.material_map import MaterialMap

_PROBE = np.array([0.382])
_FLAT = 3  # in tolerances: a thinner part goes to its neighbour


@dataclass
class Contents:
    """Tells the label at points of cells."""

    materials: MaterialMap
    ceilings: np.ndarray  # of each cell

    def labels(self, cells: np.ndarray, points: np.ndarray, strict: bool = False) -> np.ndarray:
        """At points of shape (cells, k)."""
        return self.materials.labels(from_complex(points), self.ceilings[cells, None], strict)


def _just_inside(loops: Loops, sides: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """`depths` are in tolerances."""
    return loops.points(sides, _PROBE) + loops.inward(sides, _PROBE) * loops.tolerances[sides, None] * depths


def _is_flat(loops: Loops) -> np.ndarray:
    thickness = 2 * loops.areas / np.maximum(row_sums(loops.offsets, loops.lengths), 1e-290)
    return thickness <= _FLAT * row_maxima(loops.offsets, loops.tolerances)


def _votes(loops: Loops, contents: Contents) -> tuple[np.ndarray, np.ndarray]:
    """Each loop's label, by the length of the sides that show it just inside them; and a point that has it."""
    points = _just_inside(loops, np.arange(len(loops.starts)), np.array([2.0]))
    labels = contents.labels(loops.cells[loops.owners], points, strict=True)[:, 0]
    winners = loops.offsets[:-1].copy()
    is_disputed = row_sums(loops.offsets, 1 * (labels != labels[winners][loops.owners])) > 0
    if len(sides := np.flatnonzero(is_disputed[loops.owners])):
        keys = np.column_stack([loops.owners[sides], labels[sides]])
        ballots = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        support = np.bincount(ballots, loops.lengths[sides] * np.where(loops.is_coarse[sides], 1e-6, 1))[ballots]
        winners[is_disputed] = sides[best_of_each(loops.owners[sides], -support)]
    return labels[winners], points[winners, 0]


def _without_flat_parts(loops: Loops, twins: np.ndarray) -> np.ndarray:
    """For each loop, the one whose label it takes."""
    sources, is_open = np.arange(len(loops)), _is_flat(loops)
    while len(sides := np.flatnonzero(is_open[loops.owners] & (twins >= 0) & ~is_open[loops.owners[twins]])):
        sides = sides[best_of_each(loops.owners[sides], -loops.lengths[sides])]
        sources[loops.owners[sides]], is_open[loops.owners[sides]] = sources[loops.owners[twins[sides]]], False
    return sources


def _without_needless_corners(loops: Loops) -> Loops:
    goes_on = (loops.tracks == loops.tracks[loops.preceding]) & (loops.spans[:, 0] == loops.spans[loops.preceding, 1])
    result, kept = loops.with_sides(~goes_on), np.flatnonzero(~goes_on)
    result.spans[:, 1] = loops.spans[loops.preceding[kept[result.following]], 1]
    return result


def merged(parts: Loops, contents: Contents) -> tuple[Loops, np.ndarray, np.ndarray]:
    """The rims of the regions of one label, and of their holes. Tags index the labels, and points that have them."""
    parts, twins = with_twins(parts)
    labels, anchors = _votes(parts, contents)
    parts = parts.tagged(_without_flat_parts(parts, twins))
    of_side = labels[parts.tags][parts.owners]
    is_dropped = (twins >= 0) & (of_side == of_side[twins])
    kept = np.flatnonzero(~is_dropped)
    successors = parts.following[kept]
    turning = np.flatnonzero(is_dropped[successors])
    while len(turning):  # around the corner, to the next side that stays
        successors[turning] = parts.following[twins[successors[turning]]]
        turning = turning[is_dropped[successors[turning]]]
    offsets, order = cycles((np.cumsum(~is_dropped) - 1)[successors])
    regions = parts.arranged(offsets, kept[order], parts.owners[kept[order[offsets[:-1]]]])
    return _without_needless_corners(regions), labels, anchors


def contradictions(loops: Loops, labels: np.ndarray, contents: Contents) -> tuple[np.ndarray, np.ndarray]:
    """Cells, and points just inside the sides of their loops that do not have the loop's label."""
    sides = np.flatnonzero(~loops.is_coarse & (loops.lengths > 1000 * loops.tolerances))
    for depth in (2.0, 8.0, 40.0):  # a flat part that was given away is wrong at the first, a sharp tip at the last
        points = _just_inside(loops, sides, np.array([depth]))
        is_wrong = contents.labels(loops.cells[loops.owners[sides]], points)[:, 0] != labels[loops.owners[sides]]
        sides, points = sides[is_wrong], points[is_wrong, 0]
    return loops.cells[loops.owners[sides]], points
