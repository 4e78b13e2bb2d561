"""Cut the cells that solids pass through, and leave the others to the cutter of smooth surfaces."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from iwg_par.arrays.ragged import best_of_each
from iwg_par.geometry.cut3d.convex import Convex
from iwg_par.geometry.cut3d.cutter import Cutter, Labelled
from iwg_par.geometry.cut3d.faceted.fragments import LEAST_SLACK, Carriers, Fragments, Soup
from iwg_par.geometry.cut3d.faceted.gaps import closed_gaps
from iwg_par.geometry.cut3d.faceted.leaves import Leaves
from iwg_par.geometry.cut3d.faceted.partition import Partition
from iwg_par.geometry.cut3d.faceted.sheets import Sheets
from iwg_par.geometry.cut3d.faceted.smooth import SmoothSurfaces
from iwg_par.geometry.cut3d.solids import Cut, Triangles, add_rules, measured, patch_triangles
from iwg_par.geometry.cut3d.topology import Topology
from iwg_par.geometry.surfaces import Faceted

_MOST_SLACK = 1e-3
_NOTABLE = 1e-4  # of a cell's volume


@dataclass
class Gap:
    """The widest that was closed between two bodies, beyond rounding."""

    width: float = 0.0
    place: tuple[float, ...] = ()


@dataclass
class _Pieces:
    topology: Topology
    points: np.ndarray
    labels: np.ndarray
    anchors: np.ndarray
    zones: np.ndarray  # a cell stays cut if these differ, even with one label
    is_signed: bool = False  # whether some tetrahedra count negative

    def labelled(
        self, cutter: Cutter, numbers: np.ndarray, is_wanted: np.ndarray, unresolved: np.ndarray
    ) -> tuple[Labelled, Triangles]:
        """Of the wanted cells among those with these numbers. With the triangles of the patches."""
        cells, labels = self.topology.cells, self.labels
        firsts = np.searchsorted(cells, np.arange(len(numbers)))
        differs = (labels != labels[firsts][cells]) | (self.zones != self.zones[firsts][cells])
        is_cut = np.bincount(cells, differs, len(firsts)) > 0
        is_kept, is_whole = (is_wanted & is_cut)[cells], is_wanted & ~is_cut
        cut = measured(self.topology, self.points, cutter.grid.steps, self.is_signed)
        add_rules(cut, self.topology, self.points, cutter.grid.steps, cutter.order, self.is_signed)
        cut.solids.cells = numbers[cells]
        triangles, has_patch = patch_triangles(self.topology, self.points), is_kept[self.topology.patch_pieces]
        triangles = triangles[has_patch[triangles.owners]]
        triangles.owners = (np.cumsum(has_patch) - 1).astype(np.int32)[triangles.owners]
        whole = numbers[is_whole], labels[firsts[is_whole]]
        return Labelled(cut.only(is_kept), labels[is_kept], self.anchors[is_kept], *whole, unresolved), triangles


class _Chunk:
    def __init__(self, cutter: Cutter, soup: Soup, fragments: Fragments) -> None:
        self._cutter = cutter
        self._soup = soup
        self._fragments = fragments
        self._origins = cutter.grid.positions(cutter.grid.indices(fragments.cells))
        self._smooth = SmoothSurfaces(cutter, fragments.cells)
        polygons, owners, carriers = self._smooth.fragments()
        own = soup.carriers(fragments)
        # Planes that divide come first, and those of solids before the others, so that they stay where they are.
        carriers.ranks += len(own)
        carriers = Carriers.joined([own, carriers])
        carriers.ranks += len(carriers) * ~carriers.divides
        owners = np.append(fragments.owners, owners)
        count = len(fragments.cells)
        partition = Partition(Convex.joined([fragments.polygons, polygons]), owners, carriers, count)
        self._leaves = Leaves(partition)
        self._smooth.is_unresolved |= partition.is_crowded
        self._slack = np.full(count, LEAST_SLACK)
        order = np.argsort(carriers.slack)
        self._slack[owners[order]] = carriers.slack[order]
        self.gap = Gap()

    def _positions(self, cells: np.ndarray, places: np.ndarray) -> np.ndarray:
        return self._origins.take(cells, axis=0) + places * self._cutter.grid.steps

    def _in_solids(self, cells: np.ndarray, places: np.ndarray, of_dividers: bool = False) -> np.ndarray:
        """The same number for the same set of solids, and 0 for none. A solid counts only in the cells that it cuts."""
        numbers = np.zeros(len(cells), dtype=np.int64)
        solids = self._soup.solids_of(self._fragments.polygons.tags)
        for index in (k for k in np.unique(solids).tolist() if self._soup.solids[k].is_divider == of_dividers):
            rows = np.flatnonzero(np.isin(cells, self._fragments.owners[solids == index]))
            rows = rows[self._soup.solids[index].holds(self._positions(cells[rows], places[rows]))]
            numbers[rows] = numbers.max() + 1 + np.unique(numbers[rows], return_inverse=True)[1]
        return numbers

    def _true_places(self) -> tuple[np.ndarray, np.ndarray]:
        """For each leaf, a place that shows which solids hold it, and their number."""
        leaves = self._leaves
        places = leaves.centres.copy()
        numbers = self._in_solids(leaves.cells, places)
        rows, inside, widths = closed_gaps(self._soup, self._fragments, leaves, numbers == 0)
        if not len(rows):
            return places, numbers
        places[rows] = inside
        widest = rows[widths.argmax()]
        self.gap = Gap(float(widths.max()), tuple(self._positions(leaves.cells[widest], places[widest])))
        return places, self._in_solids(leaves.cells, places)

    def _anchors(
        self, pieces: np.ndarray, places: np.ndarray, sides: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """For each piece, its best leaf; a point that truly has its label; and whether none was found."""
        cells = self._leaves.cells
        positions = self._positions(cells, places)
        is_true = self._smooth.agree(cells, sides, positions) & (weights > 0)
        best = best_of_each(pieces, -weights - 2 * is_true)
        anchors, is_missing = positions[best], ~is_true[best]
        # Between a curved surface and its chords, the true side is nearer to the leaf's corners.
        if is_missing.any():
            leaves, corners = self._leaves.corners(is_missing[pieces] & (weights > 0))
            trials = self._positions(cells[leaves], corners + 1e-3 * (places[leaves] - corners))
            found = np.flatnonzero(self._smooth.agree(cells[leaves], sides[leaves], trials))
            anchors[pieces[leaves[found]]], is_missing[pieces[leaves[found]]] = trials[found], False
        return best, anchors, is_missing

    def labelled(self) -> tuple[Labelled, Triangles]:
        """With the triangles of its patches."""
        leaves, smooth, numbers = self._leaves, self._smooth, self._fragments.cells
        places, in_solids = self._true_places()
        sides = smooth.sides(leaves.cells, leaves.centres)
        zones = self._in_solids(leaves.cells, leaves.centres, of_dividers=True) << 16
        pieces, is_absorbed = leaves.pieces(in_solids << 40 | zones | sides, self._slack)
        best, anchors, is_missing = self._anchors(pieces, places, sides, leaves.volumes * ~is_absorbed)
        labels, cells, sides = self._cutter.labels(anchors), leaves.cells[best], sides[best]
        smooth.is_unresolved[cells[is_missing & (np.bincount(pieces, leaves.volumes) > _NOTABLE)]] = True
        topology, points = leaves.topology(pieces)
        found = _Pieces(topology, points, labels, anchors, zones[best] | sides & smooth.dividers[cells])
        return found.labelled(self._cutter, numbers, np.ones(len(numbers), dtype=bool), numbers[smooth.is_unresolved])


def _with_one_sheet(cutter: Cutter, soup: Soup, fragments: Fragments) -> tuple[Labelled, Triangles, np.ndarray]:
    """With the triangles of the patches, and the rows of the cells that are dealt with."""
    sheets = Sheets(soup, fragments, ~np.isin(fragments.cells, cutter.cells))
    cells = fragments.cells[sheets.rows]
    anchors = cutter.grid.positions(np.repeat(cutter.grid.indices(cells), 2, axis=0) + sheets.anchors)
    zones = np.outer(np.array([one.is_divider for one in soup.solids])[sheets.solids], [0, 1]).ravel()
    found = _Pieces(sheets.topology, sheets.points, cutter.labels(anchors), anchors, zones, True)
    return *found.labelled(cutter, cells, sheets.is_sound, cells[:0]), sheets.rows[sheets.is_sound]


def slack_of(solids: Sequence[Faceted], steps: np.ndarray) -> float:
    """By how much of a face two cells may differ in where they put a solid's surface."""
    return min(max([0.0, *(4 * solid.faces.noise / steps.min() for solid in solids)]), _MOST_SLACK)


class SolidCutter:
    """Does what the given cutter does, where there are solids too."""

    def __init__(self, cutter: Cutter, solids: Sequence[Faceted]) -> None:
        self._cutter = cutter
        self._solids = solids
        self._on_patches: list[tuple[int, Triangles]] = []  # with the number of the first patch
        self._patch_count = self.piece_count = 0  # in the cells of the solids; they come first
        self._touched = [cutter.cells[:0]]
        self.cells = cutter.cells  # after `cut`: all that a surface may cross, with repeats
        self.curved_cells = [cutter.cells[:0]]  # those with the facets of a curved face
        self.gap = Gap()

    def _parts(self) -> Iterator[tuple[Labelled, Triangles]]:
        soup = Soup(self._cutter.grid, self._solids)
        curved = self._cutter.cells[~self._cutter.surfaces.is_flat[self._cutter.ids]]
        for fragments in soup.fragments():
            # Where a solid only touches a cell, the other cutter can follow a curved surface better.
            is_cut = np.bincount(fragments.owners, fragments.is_real, len(fragments.cells)) > 0
            fragments = fragments.only(is_cut | ~np.isin(fragments.cells, curved))
            is_facet = fragments.is_real & ~soup.divides(soup.in_flats.take(fragments.polygons.tags))
            self.curved_cells.append(fragments.cells[np.bincount(fragments.owners, is_facet, len(fragments.cells)) > 0])
            self._touched.append(fragments.cells)
            part, triangles, rows = _with_one_sheet(self._cutter, soup, fragments)
            yield part, triangles
            if len(rows) < len(fragments.cells):
                is_left = ~np.isin(np.arange(len(fragments.cells)), rows)
                chunk = _Chunk(self._cutter, soup, fragments.only(is_left, fragments.is_real))
                yield chunk.labelled()
                self.gap = max(self.gap, chunk.gap, key=lambda gap: gap.width)

    def cut(self) -> Labelled:
        if not self._solids:
            return self._cutter.cut()
        parts, touched, count = [], self._touched, 0
        for part, triangles in self._parts():
            parts.append(part)
            self._on_patches.append((count, triangles))
            count += len(part.cut.patches)
        is_left = ~np.isin(self._cutter.cells, np.concatenate(touched))
        self._cutter = replace(self._cutter, cells=self._cutter.cells[is_left], ids=self._cutter.ids[is_left])
        self.cells = np.concatenate([*touched, self._cutter.cells])
        self._patch_count = count
        self.piece_count = sum(len(part.labels) for part in parts)
        parts.append(rest := self._cutter.cut())
        # Joining renumbers the pieces in place, and that cutter may have kept its patches.
        rest.cut = replace(rest.cut, patches=replace(rest.cut.patches, pieces=rest.cut.patches.pieces.copy()))
        columns = ("labels", "anchors", "whole_cells", "whole_labels", "unresolved")
        arrays = (np.concatenate([getattr(part, name) for part in parts]) for name in columns)
        return Labelled(Cut.joined([part.cut for part in parts]), *arrays)

    def triangles_of(self, patch_cells: np.ndarray, patches: np.ndarray) -> Triangles:
        if not self._solids:
            return self._cutter.triangles_of(patch_cells, patches)
        count = self._patch_count
        smooth = self._cutter.triangles_of(patch_cells[count:], patches[patches >= count] - count)
        is_wanted = np.zeros(len(patch_cells), dtype=bool)
        is_wanted[patches] = True
        found = [(first, own[is_wanted[first:].take(own.owners)]) for first, own in self._on_patches]
        return Triangles.joined([Triangles(first + own.owners, own.points) for first, own in [*found, (count, smooth)]])
