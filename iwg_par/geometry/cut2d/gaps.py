"""How thick a region is in front of its interfaces: the distance to the next one, or to the mesh's boundary."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.points import from_complex
from iwg_par.arrays.ragged import matching
from iwg_par.geometry.boxes import BoxTree
from iwg_par.geometry.cut2d.loops import Loops
from iwg_par.geometry.cut2d.merging import Contents
from iwg_par.geometry.cut2d.rays import hits

REACH = 0.5  # in cell widths: a wider gap is no gap
_MIDDLES = np.arange(1, 10, 2) / 10
_PROBES = np.array([0.3, 1.0])  # of the reach
_BISECTIONS = 14
_FEW_WALLS = 32  # in a cell with more, a ray is not tried against each
_STAGES = (0.1, 1.0)  # of the reach


@dataclass
class Gaps:
    """Measures against the regions as they were before any was split."""

    regions: Loops
    labels: np.ndarray  # by tag
    is_wall: np.ndarray  # for each side of the regions
    contents: Contents | None  # if the materials are known beyond each cell

    def __post_init__(self) -> None:
        regions, walls = self.regions, np.flatnonzero(self.is_wall)
        walls = walls[np.argsort(regions.cells[regions.owners[walls]], kind="stable")]
        cells = regions.cells[regions.owners[walls]]
        is_crowded = np.bincount(cells)[cells] > _FEW_WALLS
        self._walls, self._wall_cells = walls[~is_crowded], cells[~is_crowded]
        self._crowded_walls, self._crowded_cells = walls[is_crowded], np.unique(cells[is_crowded])
        walls = self._crowded_walls
        ends = from_complex(regions.starts[np.array([walls, regions.following[walls]])])
        margins = (regions.heights + 4 * regions.tolerances)[walls, None]
        self._last_keys, self._last_gaps = np.zeros(1, dtype=complex), np.zeros((1, len(_MIDDLES)))
        self._tree = BoxTree(ends.min(axis=0) - margins, ends.max(axis=0) + margins)

    def _near_walls(self, origins: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of a segment, and a wall in a crowded cell that it may meet."""
        middles, halves = from_complex(origins + steps / 2), from_complex(steps / 2)

        def may_meet(rays: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
            (x, y), (width, height) = ((low + high) / 2 - middles.take(rays, axis=0)).T, (high - low).T / 2
            dx, dy = halves.take(rays, axis=0).T
            is_level = (np.abs(x) <= width + np.abs(dx)) & (np.abs(y) <= height + np.abs(dy))
            return is_level & (np.abs(x * dy - y * dx) <= width * np.abs(dy) + height * np.abs(dx))

        walls, rays = self._tree.search(np.arange(len(origins)), may_meet)
        return rays, self._crowded_walls[walls]

    def _to_walls(self, loops: Loops, sides: np.ndarray, points: np.ndarray, inward: np.ndarray) -> np.ndarray:
        regions, count, gaps = self.regions, points.shape[1], np.full(points.size, np.inf)
        cells, labels = loops.cells[loops.owners[sides]], self.labels[loops.tags[loops.owners[sides]]]
        origins, directions, tracks = points.ravel(), inward.ravel(), loops.tracks[sides]

        def is_facing(rows: np.ndarray, walls: np.ndarray) -> np.ndarray:
            owners = regions.owners[walls]
            is_same_body = (regions.cells[owners] == cells[rows]) & (self.labels[regions.tags[owners]] == labels[rows])
            return is_same_body & (regions.tracks[walls] != tracks[rows])

        def shoot(rays: np.ndarray, walls: np.ndarray) -> None:
            if len(rays):
                found = hits(regions, rays, walls, origins, directions)
                found = found[found.is_leaving & (found.distances > -regions.tolerances[found.sides])]
                found = found[np.argsort(-found.distances)]
                gaps[found.rays] = np.abs(found.distances)

        rows, walls = matching(self._wall_cells, cells)
        kept = is_facing(rows, self._walls[walls])
        shoot((rows[kept, None] * count + np.arange(count)).ravel(), np.repeat(self._walls[walls[kept]], count))
        # In a crowded cell most rays end soon, so they are first tried over a short way.
        going = np.flatnonzero(np.repeat(np.isin(cells, self._crowded_cells), count))
        for share in _STAGES if len(going) else ():
            reach = share * REACH * loops.sheet.widths[cells[going // count]]
            rays, walls = self._near_walls(origins[going], directions[going] * reach)
            kept = is_facing(going[rays] // count, walls)
            shoot(going[rays[kept]], walls[kept])
            going = going[gaps[going] > reach]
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
        """At five points of each side, in cell widths. Sides that the last call saw are not measured again."""
        keys = loops.tracks[sides] + 1j * (loops.spans[sides, 0] + np.pi * loops.spans[sides, 1])
        places = np.searchsorted(self._last_keys[:-1], keys)
        gaps, new = self._last_gaps[places], np.flatnonzero(self._last_keys[places] != keys)
        widths = loops.sheet.widths[loops.cells[loops.owners[sides[new]]], None]
        gaps[new] = self._measured(loops, sides[new], _MIDDLES) / widths
        if len(keys):
            order = np.argsort(keys)
            self._last_keys, self._last_gaps = keys[order], gaps[order]
        return gaps

    def is_wedge(self, loops: Loops, sides: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """Whether the gap closes at an end of the side, at an angle. That is a corner, not a neck."""
        lengths = np.maximum(loops.lengths[sides], 1e-290)
        step = np.clip(100 * loops.tolerances[sides] / lengths, 1e-9, 0.01)[:, None]
        is_closed = self._measured(loops, sides, np.hstack([step, 1 - step])) <= 100 * step * lengths[:, None]
        is_linear = gaps[:, [1, -2]] < 5 * gaps[:, [0, -1]]  # from 0.1 to 0.3 of the way, a cusp widens 9 times
        return (is_closed & is_linear).any(axis=1)
