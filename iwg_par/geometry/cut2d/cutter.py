"""Cut the cells of one rank, each by itself."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from iwg_par import progress
from iwg_par.arrays.points import as_complex, from_complex, snap_distance
from iwg_par.arrays.polygons import Polygons
from iwg_par.arrays.ragged import best_of_each, take_rows
from iwg_par.geometry.cut2d.chords import has_one_chord, straightened
from iwg_par.geometry.cut2d.curves import IMPLICIT, Curves
from iwg_par.geometry.cut2d.gaps import Gaps
from iwg_par.geometry.cut2d.loops import Loops, Sheet, concatenated
from iwg_par.geometry.cut2d.merging import Contents, merged
from iwg_par.geometry.cut2d.overlay import with_twins
from iwg_par.geometry.cut2d.splitting import Faults, Splitter
from iwg_par.geometry.cut2d.survey import PolygonCells, survey
from iwg_par.geometry.cut2d.tracing import traced
from iwg_par.geometry.cut2d.tracks import Tracks
from iwg_par.geometry.surfaces import Surfaces

WHOLE, CHORD, ONE_ARC, SUBDIVIDED = range(4)  # how a cell is cut; CHORD is ONE_ARC with the arc replaced
_CHUNK = 12_000  # cells at a time
_CHUNK_PARTS = 100_000  # or fewer cells, if they would be traced into more parts
# A chord ties both pieces to one flux and one slope, which at high contrast lets a speck of a piece swing far off.
_HIGH_CONTRAST, _SPECK = 1e4, 0.1
_LEAST_GAP = 1e-10  # in cell widths
_MOST_PIECES = 300  # in a cell at order 1, whose dense matrix costs the cube of their number
_MOST_RETRIED = 60  # pieces: a cell with more is not cut again
_MOST_TRACED = 2000  # parts, in all attempts: nor is a cell with more
_MOST_WITNESSES = 64  # that one attempt adds to a cell
_MOST_REGIONS = 200  # a cell with more is given up: it counts as unresolved, and is cut roughly or stays whole
_MOST_NOISY_SIDES = 1000  # so is one with more in which a function could not be followed
_ROUGH_GRAIN = 1 / 16  # in cell widths
_FEW_PIECES = 16  # a cell with more is checked for tears


@dataclass(frozen=True)
class Wishes:
    order: int
    chords_at_any_bend: bool  # as the paper has it
    contrast: float  # the greatest ratio of two betas, roughly
    is_void: np.ndarray  # for each material: its regions need no splitting
    keeps_arcs: np.ndarray  # for each material: no chord can stand for its interface


def _with_over(cells: np.ndarray, most: int) -> np.ndarray:
    """Those that are listed more often."""
    distinct, counts = np.unique(cells, return_counts=True)
    return distinct[counts > most]


def _spread_sample(cells: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Of these rows, at most `_MOST_WITNESSES` for each cell, in even steps."""
    rows = rows[np.argsort(cells[rows], kind="stable")]
    first, stop = (np.searchsorted(cells[rows], cells[rows], side) for side in ("left", "right"))
    steps = -((first - stop) // _MOST_WITNESSES)
    return np.sort(rows[(np.arange(len(rows)) - first) % steps == 0])


def _torn(pieces: Loops) -> np.ndarray:
    """The cells whose pieces do not fit together. Splitting can leave them so where a region has no width at all."""
    is_checked = np.isin(pieces.cells, _with_over(pieces.cells, _FEW_PIECES))
    if not is_checked.any():
        return pieces.cells[:0]
    loops, twins = with_twins(pieces.taken(is_checked))
    is_lone = (loops.tracks > 0) & ((twins < 0) | (twins[twins] != np.arange(len(twins))))
    return loops.cells[loops.owners[is_lone]]


class Cutter:
    """`loops` holds the pieces of the cells that are cut. Tags index `labels`, `anchors` and `thicknesses`."""

    def __init__(self, mesh: PolygonCells, shapes: Sequence[Surfaces], contents: Contents, wishes: Wishes) -> None:
        self.mesh, self.contents, self.wishes = mesh, contents, wishes
        self._curves = Curves(shapes)
        self._pairs = survey(mesh, shapes, self._curves)
        self._implicit = np.array(list(self._curves.implicit), dtype=int)
        self._surveyed_curves = len(self._curves.kinds)
        self._is_known_everywhere = all(surface.at_vertices is None for surface in self._curves.implicit.values())
        self._boundary_tracks = -1 - mesh.corner_edges[mesh.outer_corners]
        count = len(mesh.offsets) - 1
        self.sheet = Sheet(Tracks(), np.zeros(count), np.zeros(count))
        self.kinds = np.full(count, WHOLE, dtype=np.int8)
        # The first tags are the cells' own, and hold for those that stay whole.
        corners = mesh.points.take(mesh.corners[mesh.offsets[:-1]], axis=0)
        is_clear = np.bincount(self._pairs[0], minlength=count) == 0
        self.anchors, self.labels = as_complex(corners), np.zeros(count, dtype=np.int64)
        self.labels[is_clear] = contents.labels(np.flatnonzero(is_clear), self.anchors[is_clear, None], True)[:, 0]
        self.thicknesses = np.ones(count)
        self.loops = self.whole(np.zeros(0, dtype=int))
        self.unresolved = [self.loops]
        self._is_given_up = np.zeros(count, dtype=bool)
        self._parts_traced = np.zeros(count, dtype=np.int32)
        self._cut(*self._pairs)

    def whole(self, cells: np.ndarray) -> Loops:
        mesh = self.mesh
        offsets, sides = take_rows(mesh.offsets, cells)
        corners, edges = mesh.corners[sides], mesh.corner_edges[sides]
        polygons = Polygons(offsets, mesh.points.take(corners, axis=0))
        self.sheet.tolerances[cells] = snap_distance(polygons.diameters, np.abs(as_complex(polygons.origins)))
        self.sheet.widths[cells] = np.sqrt(2) * polygons.areas / polygons.diameters
        is_forward = mesh.edge_starts[edges] == corners
        spans = np.column_stack([~is_forward, is_forward]).astype(float)
        return Loops(self.sheet, offsets, as_complex(polygons.points), -1 - edges.astype(np.int64), spans, cells, cells)

    def retry(self, cells: np.ndarray, points: np.ndarray) -> None:
        """Cut cells again in which something was missed at these points."""
        has_many_pieces = np.bincount(self.loops.cells, minlength=len(self.kinds)) > _MOST_RETRIED
        is_hopeless = has_many_pieces | self._is_given_up | (self._parts_traced > _MOST_TRACED)
        with_functions = self._pairs[0][self._curves.kinds[self._pairs[1]] == IMPLICIT]
        noisy = _with_over(cells[(has_many_pieces & ~self._is_given_up)[cells]], _MOST_WITNESSES)
        noisy = np.intersect1d(noisy, with_functions)
        rows = _spread_sample(cells, np.flatnonzero(~is_hopeless[cells]))
        cells, points = cells[rows], points[rows]
        again = np.unique(cells)
        added = np.concatenate([cells, np.repeat(again, len(self._implicit))])
        curves = np.concatenate([self._curves.add_witnesses(points), np.tile(self._implicit, len(again))])
        pairs = np.concatenate([self._pairs, [added, curves]], axis=1)
        self._pairs = pairs[0], pairs[1]
        self._is_given_up[noisy] = True
        again = np.union1d(again, noisy)
        self.loops, self.kinds[again] = self.loops.taken(~np.isin(self.loops.cells, again)), WHOLE
        self.unresolved = [loops.taken(~np.isin(loops.cells, again)) for loops in self.unresolved]
        self._cut(*np.unique(pairs[:, np.isin(pairs[0], again)], axis=1))

    def _cut(self, cells: np.ndarray, curves: np.ndarray) -> None:
        """Where a function cannot be followed, as where it is noisy, chords stand for it in a second attempt."""
        is_tried = ~self._is_given_up[cells]
        self._cut_along(cells[is_tried], curves[is_tried], self.wishes.order)
        is_implicit = self._curves.kinds[curves] == IMPLICIT
        is_rough = np.isin(cells, cells[is_implicit & self._is_given_up[cells]]) & (curves < self._surveyed_curves)
        if is_rough.any():
            cells, curves, is_implicit = cells[is_rough], curves[is_rough], is_implicit[is_rough]
            grains = 2 ** np.round(np.log2(_ROUGH_GRAIN * self.sheet.widths[cells[is_implicit]]))
            curves[is_implicit] = self._curves.add_rough_copies(curves[is_implicit], grains)
            self._cut_along(cells, curves, order=1)

    def _traced_chunks(self, cells: np.ndarray, curves: np.ndarray, order: int) -> Iterator[tuple[Loops, Loops]]:
        """The parts of some cells at a time, and those where tracing gave up. A chunk shrinks if they are too many."""
        by_cell = np.argsort(cells, kind="stable")
        touched, firsts, rows = np.unique(cells[by_cell], return_index=True, return_inverse=True)
        firsts, curves = np.append(firsts, len(cells)), curves[by_cell]
        start, size = 0, _CHUNK
        while start < len(touched):
            progress.tell_cells(start, len(touched))
            stop = min(start + size, len(touched))
            mine, most = slice(firsts[start], firsts[stop]), _CHUNK_PARTS if stop > start + 1 else math.inf
            found = traced(self.whole(touched[start:stop]), self._curves, rows[mine] - start, curves[mine], order, most)
            if found is None:
                size = max((stop - start) // 8, 1)
                continue
            yield found
            size = int(np.clip((stop - start) * _CHUNK_PARTS / 2 / len(found[0]), 1, _CHUNK))
            start = stop
        progress.tell_cells(len(touched), len(touched))

    def _cut_along(self, cells: np.ndarray, curves: np.ndarray, order: int) -> None:
        parts, by_tag = [self.loops], [(self.labels, self.anchors, self.thicknesses)]
        has_function = np.zeros(len(self.kinds), dtype=bool)
        has_function[cells[self._curves.kinds[curves] == IMPLICIT]] = True
        for leaves, abandoned in self._traced_chunks(cells, curves, order):
            own, counts = np.unique(leaves.cells, return_counts=True)
            self._parts_traced[own] += counts
            regions, new_labels, new_anchors = merged(leaves, self.contents)
            noisy = abandoned.cells[has_function[abandoned.cells]]
            given_up = np.union1d(
                _with_over(regions.cells, _MOST_REGIONS),
                np.intersect1d(noisy, _with_over(regions.cells[regions.owners], _MOST_NOISY_SIDES)),
            )
            is_cut = np.isin(regions.cells, np.setdiff1d(regions.cells[regions.owners[regions.tracks > 0]], given_up))
            if is_cut.any():
                pieces, thicknesses, failed = self._pieces(regions.taken(is_cut), new_labels)
                shattered = np.intersect1d(noisy, _with_over(pieces.cells, _MOST_RETRIED))
                given_up = np.concatenate([given_up, shattered, _torn(pieces)])
                is_cut &= ~np.isin(regions.cells, given_up)
                is_kept = ~np.isin(pieces.cells, given_up)
                pieces = pieces.taken(is_kept)
                parts.append(pieces.tagged(sum(len(labels) for labels, *_ in by_tag) + np.arange(len(pieces))))
                by_tag.append((new_labels[pieces.tags], new_anchors[pieces.tags], thicknesses[is_kept]))
                self.unresolved.append(failed)
            largest = np.flatnonzero(~is_cut)[best_of_each(regions.cells[~is_cut], -regions.areas[~is_cut])]
            self.labels[regions.cells[largest]] = new_labels[regions.tags[largest]]
            self.anchors[regions.cells[largest]] = new_anchors[regions.tags[largest]]
            self.kinds[given_up] = WHOLE
            self._is_given_up[given_up] = True
            self.unresolved.append(abandoned)
        self.loops = concatenated(parts)
        self.labels, self.anchors, self.thicknesses = map(np.concatenate, zip(*by_tag, strict=True))

    def _pieces(self, regions: Loops, labels: np.ndarray) -> tuple[Loops, np.ndarray, Loops]:
        """With their thicknesses, and those that still have faults."""
        regions = regions.taken(np.argsort(regions.cells, kind="stable"))
        is_boundary = np.isin(regions.tracks, self._boundary_tracks)
        is_wall = (regions.tracks > 0) | is_boundary
        gaps = Gaps(regions, labels, is_wall, self.contents if self._is_known_everywhere else None)
        # Across a gap g between round bodies, the stiff material's own resistance takes over at g = 1 / contrast^2.
        least_gap = max(_LEAST_GAP, 0.1 * min(self.wishes.contrast, 1e9) ** -2)
        splitter = Splitter(gaps, self.sheet.tracks.count, least_gap, _MOST_PIECES // self.wishes.order)
        faults = splitter.faults(regions)
        is_simple = has_one_chord(regions, faults, is_boundary, self.wishes.chords_at_any_bend)
        self.kinds[regions.cells] = np.where(is_simple, CHORD if self.wishes.order == 1 else ONE_ARC, SUBDIVIDED)
        if self.wishes.contrast > _HIGH_CONTRAST and not self.wishes.chords_at_any_bend:
            is_speck = is_simple & (regions.diameters < _SPECK * self.sheet.widths[regions.cells])
            self.kinds[regions.cells[is_speck]] = ONE_ARC
        materials = labels % self.contents.materials.count
        self.kinds[regions.cells[is_simple & self.wishes.keeps_arcs[materials[regions.tags]]]] = ONE_ARC
        is_hard = self.kinds[regions.cells] != CHORD
        own_faults = Faults(*(array[is_hard[regions.owners]] for array in vars(faults).values()))
        pieces, thicknesses, failed = splitter.split(
            regions.taken(is_hard), own_faults, ~self.wishes.is_void[materials]
        )
        thicknesses = np.concatenate([np.ones((~is_hard).sum()), thicknesses])
        return concatenated([straightened(regions.taken(~is_hard)), pieces]), thicknesses, failed

    def unresolved_places(self) -> tuple[np.ndarray, np.ndarray]:
        """Cells in which the cutter gave up, and points there."""
        loops = concatenated([*self.unresolved, self.whole(np.flatnonzero(self._is_given_up))])
        return loops.cells, from_complex(np.mean(loops.bounds, axis=0))
