"""Cut the cells of one rank, each by itself."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from iwg_par import progress
from iwg_par.arrays.points import as_complex, from_complex, snap_distance
from iwg_par.arrays.polygons import Polygons
from iwg_par.arrays.ragged import best_of_each, take_rows
from iwg_par.geometry.cut2d.chords import has_one_chord, straightened
from iwg_par.geometry.cut2d.curves import Curves
from iwg_par.geometry.cut2d.gaps import Gaps
from iwg_par.geometry.cut2d.loops import Loops, Sheet, concatenated
from iwg_par.geometry.cut2d.merging import Contents, merged
from iwg_par.geometry.cut2d.splitting import Faults, Splitter
from iwg_par.geometry.cut2d.survey import PolygonCells, survey
from iwg_par.geometry.cut2d.tracing import traced
from iwg_par.geometry.cut2d.tracks import Tracks
from iwg_par.geometry.surfaces import Surfaces

WHOLE, CHORD, ONE_ARC, SUBDIVIDED = range(4)  # how a cell is cut; CHORD is ONE_ARC with the arc replaced
_CHUNK = 12_000  # cells at a time
# A chord ties both pieces to one flux and one slope, which at high contrast lets a speck of a piece swing far off.
_HIGH_CONTRAST, _SPECK = 1e4, 0.1
_LEAST_GAP = 1e-10  # in cell widths
_MOST_PIECES = 300  # in a cell at order 1, whose dense matrix costs the cube of their number
_MOST_RETRIED = 60  # pieces: a cell with more is not cut again
_MOST_REGIONS = 200  # a cell with more stays whole, and counts as unresolved


@dataclass(frozen=True)
class Wishes:
    order: int
    chords_at_any_bend: bool  # as the paper has it
    contrast: float  # the greatest ratio of two betas, roughly
    is_void: np.ndarray  # for each material: its regions need no splitting
    keeps_arcs: np.ndarray  # for each material: no chord can stand for its interface


class Cutter:
    """`loops` holds the pieces of the cells that are cut. Tags index `labels`, `anchors` and `thicknesses`."""

    def __init__(self, mesh: PolygonCells, shapes: Sequence[Surfaces], contents: Contents, wishes: Wishes) -> None:
        self.mesh, self.contents, self.wishes = mesh, contents, wishes
        self._curves = Curves(shapes)
        self._pairs = survey(mesh, shapes, self._curves)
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
        self.unresolved, self._crowded = [self.loops], np.zeros(0, dtype=int)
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
        hopeless = np.union1d(self._crowded, np.flatnonzero(np.bincount(self.loops.cells) > _MOST_RETRIED))
        cells, points = (array[~np.isin(cells, hopeless)] for array in (cells, points))
        again, implicit = np.unique(cells), np.array(list(self._curves.implicit), dtype=int)
        added = np.concatenate([cells, np.repeat(again, len(implicit))])
        curves = np.concatenate([self._curves.add_witnesses(points), np.tile(implicit, len(again))])
        pairs = np.concatenate([self._pairs, [added, curves]], axis=1)
        self._pairs = pairs[0], pairs[1]
        self.loops, self.kinds[again] = self.loops.taken(~np.isin(self.loops.cells, again)), WHOLE
        self.unresolved = [loops.taken(~np.isin(loops.cells, again)) for loops in self.unresolved]
        self._cut(*np.unique(pairs[:, np.isin(pairs[0], again)], axis=1))

    def _cut(self, cells: np.ndarray, curves: np.ndarray) -> None:
        touched, rows = np.unique(cells, return_inverse=True)
        parts, by_tag = [self.loops], [(self.labels, self.anchors, self.thicknesses)]
        for start in range(0, len(touched), _CHUNK):
            progress.tell_cells(start, len(touched))
            mine = (rows >= start) & (rows < start + _CHUNK)
            whole = self.whole(touched[start : start + _CHUNK])
            leaves, abandoned = traced(whole, self._curves, rows[mine] - start, curves[mine], self.wishes.order)
            regions, new_labels, new_anchors = merged(leaves, self.contents)
            is_crowded = np.bincount(regions.cells)[regions.cells] > _MOST_REGIONS
            self._crowded = np.union1d(self._crowded, regions.cells[is_crowded])
            is_whole = is_crowded | ~np.isin(regions.cells, regions.cells[regions.owners[regions.tracks > 0]])
            largest = np.flatnonzero(is_whole)[best_of_each(regions.cells[is_whole], -regions.areas[is_whole])]
            self.labels[regions.cells[largest]] = new_labels[regions.tags[largest]]
            self.anchors[regions.cells[largest]] = new_anchors[regions.tags[largest]]
            self.unresolved.append(abandoned)
            if not is_whole.all():
                pieces, thicknesses = self._pieces(regions.taken(~is_whole), new_labels)
                parts.append(pieces.tagged(sum(len(labels) for labels, *_ in by_tag) + np.arange(len(pieces))))
                by_tag.append((new_labels[pieces.tags], new_anchors[pieces.tags], thicknesses))
        progress.tell_cells(len(touched), len(touched))
        self.loops = concatenated(parts)
        self.labels, self.anchors, self.thicknesses = map(np.concatenate, zip(*by_tag, strict=True))

    def _pieces(self, regions: Loops, labels: np.ndarray) -> tuple[Loops, np.ndarray]:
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
        self.unresolved.append(failed)
        thicknesses = np.concatenate([np.ones((~is_hard).sum()), thicknesses])
        return concatenated([straightened(regions.taken(~is_hard)), pieces]), thicknesses

    def unresolved_places(self) -> tuple[np.ndarray, np.ndarray]:
        """Cells in which the cutter gave up, and points there."""
        loops = concatenated([*self.unresolved, self.whole(self._crowded)])
        return loops.cells, from_complex(np.mean(loops.bounds, axis=0))
