"""Split cells into convex leaves along the planes of their fragments, and find the polygons between the leaves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.points import dots
from iwg_par.arrays.ragged import best_of_each
from iwg_par.arrays.table import NONE, Table
from iwg_par.geometry.cut3d.convex import Convex
from iwg_par.geometry.cut3d.faceted.fragments import Carriers

_FEW_PLANES = 24  # a node with more is first halved across its surface, or the work would grow with their square
_MOST_DIVISIONS = 12  # along a path from the cell to a leaf
_SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
# Face 2 axis + end of the unit cube, which turns around its outward normal.
CUBE = np.array(
    [
        np.roll(np.column_stack([[end] * 4, _SQUARE[:: 2 * end - 1]]), axis, axis=1)
        for axis in range(3)
        for end in (0, 1)
    ],
    dtype=float,
)


@dataclass
class Forks(Table):
    """The nodes that are split. The nodes are first the cells, and then the front and the back of each fork."""

    nodes: np.ndarray
    planes: np.ndarray
    divides: np.ndarray
    faces: np.ndarray  # as for `Carriers`; NONE if the plane only halves the work


@dataclass
class Portals:
    """Polygons that together bound every leaf. Each turns around the normal from the leaf `behind` it."""

    polygons: Convex  # the tags are forks, or -1 less the number of a cell's face
    behind: np.ndarray
    ahead: np.ndarray  # NONE on a cell's face


def _across(polygons: Convex, carriers: Carriers, groups: np.ndarray) -> np.ndarray:
    """For each group of fragments, a plane through the middle one: upright on it, and along it if it is long."""
    centres = polygons.means()
    middles = np.column_stack([np.bincount(groups, row) for row in centres.T]) / np.bincount(groups)[:, None]
    arms = centres - middles.take(groups, axis=0)
    rows = best_of_each(groups, dots(arms, arms))
    own = polygons.tags[rows]
    normals = np.cross(carriers.planes[own, :3], carriers.apexes[own] - centres[rows] + [1e-7, 2.3e-7, 3.7e-7])
    normals /= np.linalg.norm(normals, axis=1)[:, None]
    return np.column_stack([normals, -dots(normals, centres[rows])])


class Partition:
    def __init__(self, polygons: Convex, owners: np.ndarray, carriers: Carriers, cell_count: int) -> None:
        """`owners` holds the cell of each polygon."""
        self._first = cell_count
        self.is_crowded = np.zeros(cell_count, dtype=bool)  # with more flat faces than can each bound a piece
        order = np.argsort(owners << 32 | carriers.ranks, kind="stable")
        polygons = Convex(polygons.points, polygons.counts, np.arange(len(polygons)))[order]
        levels = [Forks(order[:0], np.zeros((0, 4)), np.zeros(0, dtype=bool), order[:0])]
        cells = [np.arange(cell_count)]
        # Splitting keeps each node's fragments together and in order, so its first has the least rank.
        nodes, start = owners[order], 0
        divisions, most_planes = np.zeros(cell_count, dtype=int), np.full(cell_count, np.inf)
        while len(polygons):
            is_first = np.diff(nodes, prepend=-1) != 0
            groups = np.cumsum(is_first) - 1
            own = nodes[is_first]
            best = carriers[polygons.tags[is_first]]
            ranks = carriers.ranks.take(polygons.tags)
            plane_counts = np.bincount(groups, is_first | (np.diff(ranks, prepend=-1) != 0))
            is_crowded = best.divides & (divisions[own] >= _MOST_DIVISIONS)
            self.is_crowded[cells[-1][own[is_crowded]]] = True
            best.divides &= ~is_crowded
            is_halved = ~best.divides & (plane_counts > _FEW_PLANES) & (plane_counts < most_planes[own])
            if is_halved.any():
                rows = is_halved.take(groups)
                best.planes[is_halved] = _across(polygons[rows], carriers, (np.cumsum(is_halved) - 1)[groups[rows]])
                best.slack[is_halved], best.faces[is_halved], best.ranks[is_halved] = 0, NONE, NONE
            levels.append(Forks(start + own, best.planes, best.divides, best.faces))
            heights = polygons.heights(best.planes.take(groups, axis=0))
            slack = carriers.slack.take(polygons.tags) + best.slack.take(groups)
            slack[ranks == best.ranks.take(groups)] = np.inf
            polygons, rows, in_front = polygons.split(heights, polygons.at_corners(slack), in_plane=0)
            nodes = 2 * groups.take(rows) + (np.arange(len(rows)) >= in_front)
            start += len(cells[-1])
            cells.append(np.repeat(cells[-1][own], 2))
            divisions = np.repeat(divisions[own] + best.divides, 2)
            most_planes = np.repeat(np.where(is_halved, 0.9 * plane_counts, np.inf), 2)  # or halving has not helped
        self.forks = Forks.joined(levels)
        self.cells = np.concatenate(cells)  # of the nodes
        self._forks_of = np.full(len(self.cells), NONE)
        self._forks_of[self.forks.nodes] = np.arange(len(self.forks))

    def _caps(self) -> Convex:
        """The part of each fork's plane that lies in its node."""
        planes, rows = self.forks.planes, np.arange(len(self.forks))
        axes = np.abs(planes[:, :3]).argmax(axis=1)
        steepest = planes[rows, axes]
        corners = CUBE[2 * axes + (steepest > 0)]
        corners[rows, :, axes] = 0
        corners[rows, :, axes] = -(dots(corners, planes[:, None, :3]) + planes[:, 3:]) / steepest[:, None]
        caps = Convex.of(corners)
        for end in (0, 1):
            along = caps.points[np.arange(len(caps.points)), caps.at_corners(axes.take(caps.tags))]
            caps = caps.behind(along - 1 if end else -along)
        reached, done = self.forks.nodes.copy(), []
        while True:
            is_done = reached.take(caps.tags) < self._first
            done.append(caps[is_done])
            if is_done.all():
                return Convex.joined(done)
            caps = caps[~is_done]
            parents, is_behind = np.divmod(reached.take(caps.tags) - self._first, 2)
            reached[caps.tags] = self.forks.nodes.take(parents)
            caps = caps.behind(caps.heights(planes.take(parents, axis=0) * (2 * is_behind - 1)[:, None]))

    def _pushed(self, polygons: Convex, nodes: np.ndarray) -> tuple[Convex, np.ndarray, np.ndarray]:
        """Polygons in these nodes, split up among the leaves below: the parts, their old rows, and their leaves."""
        rows, done = np.arange(len(nodes)), []
        while True:
            forks = self._forks_of.take(nodes)
            is_done = forks == NONE
            done.append((polygons[is_done], rows[is_done], nodes[is_done]))
            going = np.flatnonzero(~is_done)
            if not len(going):
                parts, old, leaves = zip(*done, strict=True)
                return Convex.joined(parts), np.concatenate(old), np.concatenate(leaves)
            polygons, forks = polygons[going], forks.take(going)
            polygons, old, in_front = polygons.split(polygons.heights(self.forks.planes.take(forks, axis=0)))
            rows = rows.take(going).take(old)
            nodes = self._first + 2 * forks.take(old) + (np.arange(len(old)) >= in_front)

    def portals(self) -> Portals:
        caps = self._caps()
        caps, _, ahead = self._pushed(caps, self._first + 2 * caps.tags)
        faces = Convex.of(np.tile(CUBE, (self._first, 1, 1)), np.tile(-1 - np.arange(6), self._first))
        nodes = np.append(self._first + 2 * caps.tags + 1, np.repeat(np.arange(self._first), 6))
        polygons, rows, behind = self._pushed(Convex.joined([caps, faces]), nodes)
        return Portals(polygons, behind, np.append(ahead, np.full(len(faces), NONE)).take(rows))
