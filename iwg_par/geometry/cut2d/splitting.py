"""Split the regions that one polynomial cannot serve: those that are far from convex, and necks between two bodies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.points import dot, unit
from iwg_par.arrays.ragged import best_of_each, matching, row_maxima, row_sums
from iwg_par.geometry.cut2d.gaps import REACH, Gaps
from iwg_par.geometry.cut2d.loops import Loops, concatenated
from iwg_par.geometry.cut2d.rays import cut_between, first_hits

# The reflex turning that a piece may have, where it is thin and where it is not. A thin strip that turns by an angle
# a conducts too much by a^2 / 12.
_THIN_TURN, _THICK_TURN = np.radians(10), np.radians(65)
# A constant gradient gives a neck the conductance length / mean(gap), in place of length * mean(1 / gap). The
# difference may be this share of the cell's necks, or this much, where an uncut cell has 1.
_NECK_SHARE, _NECK_ERROR = 0.002, 0.02
# Where a gap ends at a corner, its field spreads out over all scales. The sides there are halved down to the gap.
_MOUTH_TURN, _LEAST_MOUTH = np.radians(45), 1e-4
_CONVEX = np.radians(30)  # a corner that turns left by more ends a reflex stretch
_MOST_ROUNDS = 2000
_FEW_HOLES = 3  # more in one region are opened all at once, by parallel cuts
_PARALLEL = np.exp(0.2371j)  # their direction


@dataclass
class Faults:
    """For each side. A loop must be split if its turns sum to more than 1, or one of its necks is over 1."""

    corner_turns: np.ndarray  # at the side's start
    side_turns: np.ndarray
    necks: np.ndarray
    least_gaps: np.ndarray  # in cell widths
    corner_angles: np.ndarray  # positive where the loop turns left


@dataclass
class Splitter:
    gaps: Gaps
    first_cut: int  # the tracks from this one on are the splitter's own
    least_gap: float  # in cell widths: a narrower one conducts no better
    most_pieces: int  # a cell that has so many is split no further, since its matrix is dense
    _mouths: tuple[np.ndarray, np.ndarray] | None = None  # sorted keys of the ends of sides, and the gaps there

    def _mouth_faults(self, loops: Loops, least_gaps: np.ndarray, angles: np.ndarray) -> np.ndarray:
        """The first call sees the whole regions, and finds the mouths."""
        keys = (2 * loops.tracks + (loops.spans[:, 0] < loops.spans[:, 1]))[:, None] + 1j * loops.spans
        if self._mouths is None:
            before = least_gaps[loops.preceding]
            gaps = np.minimum(least_gaps, before)
            corners = np.flatnonzero((angles < -_MOUTH_TURN) & (2 * gaps < np.maximum(least_gaps, before)))
            corners = corners[(loops.tracks[corners] > 0) & (loops.tracks[loops.preceding[corners]] > 0)]
            ends = np.concatenate([keys[corners, 0], keys[loops.preceding[corners], 1]])
            self._mouths = np.sort(ends), np.tile(np.maximum(gaps[corners], _LEAST_MOUTH), 2)[np.argsort(ends)]
        faults = np.zeros(len(keys))
        if len(self._mouths[0]):
            ends, mouths = matching(self._mouths[0], keys.ravel())
            sides = ends // 2
            faults[sides] = (
                loops.lengths[sides] / loops.sheet.widths[loops.cells[loops.owners[sides]]] / self._mouths[1][mouths]
            )
        return faults * (loops.lengths > 8 * loops.tolerances)  # the middle of a shorter side would snap to its end

    def _necks(self, loops: Loops, sides: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        cells = loops.cells[loops.owners[sides]]
        lengths, widened = loops.lengths[sides] / loops.sheet.widths[cells], gaps + self.least_gap
        conductances = lengths * (1 / widened).mean(axis=1)
        cells = np.unique(cells, return_inverse=True)[1]
        allowed = np.maximum(_NECK_ERROR, _NECK_SHARE * np.bincount(cells, conductances)[cells])
        necks = (conductances - lengths / widened.mean(axis=1)) / allowed
        necks[(loops.lengths[sides] < 1e5 * loops.tolerances[sides]) | loops.is_coarse[sides]] = 0
        if len(rows := np.flatnonzero(necks > 1)):
            necks[rows[self.gaps.is_wedge(loops, sides[rows], gaps[rows])]] = 0
        return necks

    def faults(self, loops: Loops) -> Faults:
        sides = np.flatnonzero((loops.tracks > 0) & (loops.tracks < self.first_cut))
        gaps = self.gaps.along(loops, sides)
        least, necks = np.full(len(loops.starts), REACH), np.zeros(len(loops.starts))
        least[sides] = gaps.min(axis=1)
        narrow = least[sides] < REACH
        necks[sides[narrow]] = self._necks(loops, sides[narrow], gaps[narrow])
        allowed = _THIN_TURN + (_THICK_TURN - _THIN_TURN) * least / REACH
        leaving, arriving = loops.end_tangents.T
        angles = np.angle(leaving * arriving[loops.preceding].conj())
        # Tangents cannot tell the tip of a cusp from the end of a slit, but chords can.
        cusps = np.flatnonzero(np.abs(angles) > np.pi - 1e-3)
        by_chords = np.angle(loops.chords[cusps] * loops.chords[loops.preceding[cusps]].conj())
        is_slit = loops.tracks[cusps] == loops.tracks[loops.preceding[cusps]]
        angles[cusps] = np.where(is_slit, -np.pi, np.copysign(angles[cusps], by_chords))
        necks = np.maximum(necks, self._mouth_faults(loops, least, angles))
        corner_turns = np.maximum(-angles, 0) / np.minimum(allowed, allowed[loops.preceding])
        return Faults(corner_turns, np.maximum(-np.angle(arriving * leaving.conj()), 0) / allowed, necks, least, angles)

    def split(self, loops: Loops, faults: Faults, matters: np.ndarray) -> tuple[Loops, np.ndarray, Loops]:
        """The pieces, their thicknesses, and those among them that still have faults. `matters` goes by tag."""
        finished, thicknesses, failed, cut_cells = [], [], [], loops.cells
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            is_faulty = needs_splitting(loops, faults) & matters[loops.tags]
            # A neck's error is weighed against its whole cell, so its cell stays until all of it is done.
            is_wanted = is_faulty & ((np.bincount(loops.cells)[loops.cells] < self.most_pieces) | (loops.areas < 0))
            is_active = np.isin(loops.cells, np.intersect1d(loops.cells[is_wanted], cut_cells)) & (rounds_left > 0)
            finished.append(loops.taken(~is_active))
            thicknesses.append(thickness_of(loops, faults)[~is_active])
            failed.append(loops.taken(is_faulty & ~is_active))
            if not is_active.any():
                break
            is_kept = is_active[loops.owners]
            faults = Faults(*(array[is_kept] for array in vars(faults).values()))
            loops, cut_cells = self._cut(loops.taken(is_active), faults, np.flatnonzero(is_wanted[is_active]))
            faults = self.faults(loops)
        return concatenated(finished), np.concatenate(thicknesses), concatenated(failed)

    def _cut(self, loops: Loops, faults: Faults, rows: np.ndarray) -> tuple[Loops, np.ndarray]:
        """One ray into each faulty loop. Returns the parts, and the cells in which a cut was made."""
        # It is not known which rim a hole lies in, so all loops of its label act as one.
        groups, labels = np.arange(len(loops)), self.gaps.labels[loops.tags]
        crowd = rows[:0]
        if len(holes := np.flatnonzero(loops.areas < 0)):
            keys = np.unique(np.column_stack([loops.cells, labels]), axis=0, return_inverse=True)[1].ravel()
            groups = np.where(np.isin(keys, keys[holes]), len(loops) + keys, groups)
            crowd = np.intersect1d(rows, holes[np.bincount(groups[holes])[groups[holes]] > _FEW_HOLES])
            rows = rows[~np.isin(groups[rows], groups[crowd])]
            rows = np.concatenate([crowd, rows[best_of_each(groups[rows], loops.areas[rows])]])
        sides, at_corner = (array[rows] for array in _worst_places(loops, faults))
        if len(crowd):  # from each hole's foremost corner
            sides[: len(crowd)] = best_of_each(loops.owners, -dot(loops.starts, _PARALLEL))[crowd]
            at_corner[: len(crowd)] = True
        fractions = np.where(at_corner, 0, 0.5)
        origins, inward = (where(sides, fractions[:, None])[:, 0] for where in (loops.points, loops.inward))
        directions = unit(inward * np.exp(-0.5j * faults.corner_angles[sides] * at_corner))
        directions[: len(crowd)] = _PARALLEL
        by_group = np.argsort(groups[loops.owners], kind="stable")
        rays, targets = matching(groups[loops.owners][by_group], groups[rows])
        targets = by_group[targets]
        is_apart = (targets != sides[rays]) & ~(at_corner[rays] & (targets == loops.preceding[sides[rays]]))
        found = first_hits(loops, rays[is_apart], targets[is_apart], origins, directions)
        ends = np.array([sides[found.rays], found.sides]), np.array([fractions[found.rays], found.fractions])
        parts, tracks = cut_between(loops, *ends, 1e-6 * found.distances)
        return parts, loops.cells[rows[found.rays[tracks >= 0]]]


def thickness_of(loops: Loops, faults: Faults) -> np.ndarray:
    """Of the body that each loop is a part of, where it is thinnest: 1 if it is about as thick as a cell, or more."""
    return -row_maxima(loops.offsets, -faults.least_gaps) / REACH


def needs_splitting(loops: Loops, faults: Faults) -> np.ndarray:
    turns = row_sums(loops.offsets, faults.corner_turns + faults.side_turns)
    return (turns > 1) | (row_maxima(loops.offsets, faults.necks) > 1)


def _worst_places(loops: Loops, faults: Faults) -> tuple[np.ndarray, np.ndarray]:
    """For each loop a side, and whether to cut at its start rather than its middle.

    That is in its most reflex stretch between convex corners: the sharpest turn, or the middle of many slight ones.
    Where the loop is convex enough, it is the worst neck.
    """
    turns, is_first = np.column_stack([faults.corner_turns, faults.side_turns]).ravel(), faults.corner_angles > _CONVEX
    is_first[loops.offsets[:-1]] = True
    offsets, running = 2 * np.append(np.flatnonzero(is_first), len(is_first)), np.cumsum(turns)
    totals, sharpest = row_sums(offsets, turns), best_of_each(np.repeat(np.cumsum(is_first), 2), -turns)
    middle = np.clip(np.searchsorted(running, running[offsets[1:] - 1] - totals / 2), offsets[:-1], offsets[1:] - 1)
    chosen = np.where(turns[sharpest] > np.minimum(0.3 * totals, 3), sharpest, middle)
    chosen = chosen[best_of_each(loops.owners[is_first], -totals)]
    is_convex_enough = row_sums(2 * loops.offsets, turns) <= 1
    chosen = np.where(is_convex_enough, 2 * best_of_each(loops.owners, -faults.necks) + 1, chosen)
    return chosen // 2, chosen % 2 == 0
