"""How thick a region is in front of its interfaces: the distance to the next one, or to the mesh's boundary."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.geometry.plane.loops import Loops
from iwg_par.geometry.plane.merging import Contents
from iwg_par.geometry.plane.rays import hits
from iwg_par.ragged import matching

REACH = 0.5  # in cell widths: a wider gap is no gap
_MIDDLES = np.arange(1, 10, 2) / 10
_PROBES = np.array([0.3, 1.0])  # of the reach
_BISECTIONS = 14


@dataclass
class Gaps:
    """Measures against the regions as they were before any was split."""

    regions: Loops
    labels: np.ndarray  # by tag
    is_wall: np.ndarray  # for each side of the regions
    contents: Contents | None  # if the materials are known beyond each cell

    def __post_init__(self) -> None:
        walls = np.flatnonzero(self.is_wall)
        cells = self.regions.cells[self.regions.owners[walls]]
        self._walls, self._wall_cells = walls[np.argsort(cells, kind="stable")], np.sort(cells)

    def _to_walls(self, loops: Loops, sides: np.ndarray, points: np.ndarray, inward: np.ndarray) -> np.ndarray:
        regions, count = self.regions, points.shape[1]
        rows, walls = matching(self._wall_cells, loops.cells[loops.owners[sides]])
        walls = self._walls[walls]
        is_facing = (
            self.labels[regions.tags[regions.owners[walls]]] == self.labels[loops.tags[loops.owners[sides]]][rows]
        )
        is_facing &= regions.tracks[walls] != loops.tracks[sides][rows]
        rays = (rows[is_facing, None] * count + np.arange(count)).ravel()
        gaps = np.full(points.size, np.inf)
        if len(rays):
            found = hits(regions, rays, np.repeat(walls[is_facing], count), points.ravel(), inward.ravel())
            found = found[found.is_leaving & (found.distances > -regions.tolerances[found.sides])]
            found = found[np.argsort(-found.distances)]
            gaps[found.rays] = np.abs(found.distances)
        return gaps.reshape(points.shape)

    def _measured(self, loops: Loops, sides: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        points, inward = loops.points(sides, fractions), loops.inward(sides, fractions)
        cells, labels = loops.cells[loops.owners[sides]], self.labels[loops.tags[loops.owners[sides]]]
        reach = REACH * loops.sheet.widths[cells]
        gaps = self._to_walls(loops, sides, points, inward)
        if self.contents:
            rows, columns = np.nonzero(np.isinf(gaps) & ~loops.is_coarse[sides, None])
            origins, steps = points[rows, columns, None], (inward[rows, columns] * reach[rows])[:, None]
            is_other = self.contents.labels(cells[rows], origins + steps * _PROBES) != labels[rows, None]
            near = np.flatnonzero(is_other[:, 0] | is_other[:, 1])
            rows, columns, origins, steps = rows[near], columns[near], origins[near], steps[near]
            low, high = 4 * loops.tolerances[sides[rows]] / reach[rows], _PROBES[is_other[near].argmax(axis=1)]
            for _ in range(_BISECTIONS if len(near) else 0):
                middle = np.sqrt(low * high)
                is_past = self.contents.labels(cells[rows], origins + steps * middle[:, None])[:, 0] != labels[rows]
                low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
            gaps[rows, columns] = high * reach[rows]
        return np.minimum(gaps, reach[:, None])

    def along(self, loops: Loops, sides: np.ndarray) -> np.ndarray:
        """At five points of each side, in cell widths."""
        return self._measured(loops, sides, _MIDDLES) / loops.sheet.widths[loops.cells[loops.owners[sides]], None]

    def is_wedge(self, loops: Loops, sides: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """Whether the gap closes at an end of the side, at an angle. That is a corner, not a neck."""
        lengths = np.maximum(loops.lengths[sides], 1e-290)
        step = np.clip(100 * loops.tolerances[sides] / lengths, 1e-9, 0.01)[:, None]
        is_closed = self._measured(loops, sides, np.hstack([step, 1 - step])) <= 100 * step * lengths[:, None]
        is_linear = gaps[:, [1, -2]] < 5 * gaps[:, [0, -1]]  # from 0.1 to 0.3 of the way, a cusp widens 9 times
        return (is_closed & is_linear).any(axis=1)
