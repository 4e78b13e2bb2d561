"""Cut the cells that curved surfaces cross. The others, and those in which the rule fails, are cut flat."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from iwg_par import progress
from iwg_par.arrays.points import rounding
from iwg_par.arrays.ragged import best_of_each, matching
from iwg_par.geometry.cut3d.curved.heights import Fineness
from iwg_par.geometry.cut3d.curved.pairing import OTHER_MATERIAL, unlikeness
from iwg_par.geometry.cut3d.curved.pieces import CurvedCut, curved_cut, fineness_of
from iwg_par.geometry.cut3d.curved.surfaces import CellFunctions, CellSurfaces
from iwg_par.geometry.cut3d.cutter import Cutter, Labelled
from iwg_par.geometry.cut3d.details import at_necks
from iwg_par.geometry.cut3d.matching import FacePatches
from iwg_par.geometry.cut3d.solids import Cut, Triangles

_CELLS_AT_A_TIME = 3072  # with one quadric each, at order 1
_FINEST = 10, 14  # points of the rules for a second try
_NARROW = 3  # times the sag of a surface over one cell: a wider gap is no neck at order 1
_SNAP = 1e-10  # of a cell, as in the flat cut
_HALVES = np.array([[(0, 0), (1, 0), (1, 1)], [(0, 0), (1, 1), (0, 1)]], dtype=float)  # of the unit square


@dataclass
class Findings:
    """What the curved cut has to tell besides its pieces. Each list holds arrays of cells."""

    curved: list[np.ndarray] = field(default_factory=list)
    necks: list[np.ndarray] = field(default_factory=list)  # exactly cut, but finer than one polynomial can follow
    rims: list[np.ndarray] = field(default_factory=list)  # where a sheet ends


@dataclass
class CurvedCutter(Cutter):
    """The pieces and the patches of the curved cells come first."""

    findings: Findings = field(default_factory=Findings)
    # The least rule sees no bulge, so `closure` invents one. Behind a resistance, that costs an order of accuracy.
    has_resistances: bool = False

    def flat(self, cells: np.ndarray, invert: bool = False, order: int | None = None) -> Cutter:
        """The flat cutter of these cells."""
        is_kept = np.isin(self.cells, cells, invert=invert)
        given = self.grid, self.surfaces, self.labels, self.is_divider, self.necks_matter
        return Cutter(*given, self.cells[is_kept], self.ids[is_kept], order or self.order)

    def _labelled(self, given: CellFunctions, found: CurvedCut) -> Labelled:
        cut, cells = found.cut, found.cut.solids.cells
        origins = self.grid.positions(self.grid.indices(given.cells))
        if not len(cells):
            return Labelled(cut, cells, found.anchors, cells, cells, cells)
        anchors = origins[cells] + found.anchors
        labels = self.labels(anchors)
        firsts = np.searchsorted(cells, np.arange(len(given.cells)))
        dividers = ((self.is_divider[given.ids] & ~given.is_middle) << np.arange(given.ids.shape[1])).sum(axis=1)
        differs = (labels != labels[firsts[cells]]) | (
            (found.signs ^ found.signs[firsts[cells]]) & dividers[cells] != 0
        )
        is_cut = (np.bincount(cells, differs, len(firsts)) > 0) & ~found.is_lost
        is_whole = ~is_cut & ~found.is_lost
        self.findings.curved.append(given.cells[~found.is_lost])
        self.findings.necks.append(given.cells[self._necks(given, found, labels, origins)])
        one, other = cut.interfaces.pieces.T
        is_beyond_rim = (
            found.signs[one] ^ found.signs[other] == (given.is_middle << np.arange(len(given.is_middle))).max()
        )
        self.findings.rims.append(given.cells[cells[one[is_beyond_rim & ~found.is_lost[cells[one]]]]])
        cut.solids.cells = given.cells[cells]
        is_kept = is_cut[cells]
        whole = given.cells[is_whole], labels[firsts[is_whole]]
        return Labelled(cut.only(is_kept), labels[is_kept], anchors[is_kept], *whole, given.cells[:0])

    def _necks(self, given: CellFunctions, found: CurvedCut, labels: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """The rows of the cells that hold one."""
        interfaces, steps = found.cut.interfaces, self.grid.steps
        pairs, cells = interfaces.pieces, found.cut.solids.cells[interfaces.pieces[:, 0]]
        changed = found.signs[pairs[:, 0]] ^ found.signs[pairs[:, 1]]
        slots = np.minimum(np.frexp(changed & -changed)[1] - 1, len(given.is_middle) - 1)
        ids = given.ids[cells, slots]
        is_seen = (labels[pairs[:, 0]] != labels[pairs[:, 1]]) & ~self.surfaces.is_flat[ids] & ~found.is_lost[cells]
        rows = np.flatnonzero(is_seen & self.necks_matter)
        at = at_necks(
            lambda which, places: self.surfaces.values(ids[rows[which]], places * steps),
            lambda places: self.labels(places * steps),
            (origins[cells[rows]] + interfaces.centres[rows]) / steps,
            interfaces.directions[rows] * steps,
            labels[pairs[rows]],
            _NARROW / self.order**2,
        )
        return cells[rows[at]]

    def cut(self) -> Labelled:
        steps = self.grid.steps
        snap = _SNAP + float((rounding(np.abs(self.grid.box).max(axis=0)) / steps).max())
        parts = []
        if not self.surfaces.is_flat[self.ids].all():
            count = np.count_nonzero(np.diff(self.cells)) + 1
            at_a_time = _CELLS_AT_A_TIME // self.order**2
            for given in CellSurfaces(self.grid, self.surfaces).grouped(self.cells, self.ids, at_a_time):
                fineness = fineness_of(self.order, given.is_gentle and not self.has_resistances, snap)
                found = curved_cut(given, steps, self.order, fineness)
                parts.append(self._labelled(given, found))
                if len(rows := np.flatnonzero(found.is_lost & ~found.is_hopeless)):
                    again = given.only(rows)
                    parts.append(self._labelled(again, curved_cut(again, steps, self.order, Fineness(*_FINEST, snap))))
                progress.tell_cells(sum(map(len, self.findings.curved)), count)
        self._rest = self.flat(np.concatenate([self.cells[:0], *self.findings.curved]), invert=True)
        self._patch_count = sum(len(part.cut.patches) for part in parts)
        parts.append(self._rest.cut())
        columns = ("labels", "anchors", "whole_cells", "whole_labels", "unresolved")
        arrays = [np.concatenate([getattr(part, name) for part in parts]) for name in columns]
        whole = Labelled(Cut.joined([part.cut for part in parts]), *arrays)
        self._patches = whole.cut.patches
        self._labels = whole.labels
        return whole

    def _chord_triangles(self, patch_cells: np.ndarray, patches: np.ndarray) -> Triangles:
        """Those of the flat cut, each given to the curved patch that is most like its own."""
        wanted = patches
        patches = np.flatnonzero(np.isin(patch_cells, patch_cells[wanted]) & (self._patches.areas < 1))
        own = self._patches[patches]
        cutter = self.flat(patch_cells[patches], order=1)
        flat = cutter.cut()
        chords, flat_cells = flat.cut.patches, flat.cut.solids.cells[flat.cut.patches.pieces]
        faces = np.append(6 * patch_cells[patches] + own.faces, 6 * flat_cells + chords.faces)
        both = FacePatches(faces, faces, np.append(own.areas, chords.areas), np.vstack([own.centres, chords.centres]))
        labels = np.append(self._labels[own.pieces], flat.labels[chords.pieces])
        order = np.argsort(faces[: len(own)], kind="stable")
        rows, mine = matching(faces[order], faces[len(own) :])
        one, other = len(own) + rows, order[mine]
        best = best_of_each(rows, unlikeness(both, one, other) + OTHER_MATERIAL * (labels[one] != labels[other]))
        owners = np.full(len(chords), -1)
        owners[rows[best]] = order[mine[best]]
        triangles = cutter.triangles_of(flat_cells, rows[best])
        triangles.owners = owners[triangles.owners]
        largest = best_of_each(faces[: len(own)], -own.areas)
        bare = largest[~np.isin(faces[largest], faces[triangles.owners])]
        triangles = Triangles.joined([triangles, Triangles(np.repeat(bare, 2), np.tile(_HALVES, (len(bare), 1, 1)))])
        return Triangles(patches[triangles.owners], triangles.points)[np.isin(patches[triangles.owners], wanted)]

    def triangles_of(self, patch_cells: np.ndarray, patches: np.ndarray) -> Triangles:
        count = self._patch_count
        flat = self._rest.triangles_of(patch_cells[count:], patches[patches >= count] - count)
        flat.owners = flat.owners + count
        if not (patches < count).any():
            return flat
        return Triangles.joined([self._chord_triangles(patch_cells, patches[patches < count]), flat])
