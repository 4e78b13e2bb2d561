"""Divide cells until no curve passes through any part.

In each round every part takes its next curve. If the arcs between the crossings are verified, it is cut along them.
If not, it is cut in two along a straight line, and both halves try again.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.points import cross, dot, unit
from iwg_par.arrays.ragged import following, matching, offsets_of, preceding, take_rows
from iwg_par.geometry.cut2d.crossings import with_crossings
from iwg_par.geometry.cut2d.curves import CIRCLE, IMPLICIT, WITNESS, Curves
from iwg_par.geometry.cut2d.fitting import Arcs, apexes, fitted
from iwg_par.geometry.cut2d.loops import Loops, concatenated
from iwg_par.geometry.cut2d.rays import cut_through

_ACCURACY = 2e-11  # of an arc, in cell widths
_FEW_PARTS = 24  # in a cell with more, the curves are rough or crowded, and arcs may be less accurate
_SMALLEST = 1e-9  # in cell widths: a smaller part is not divided
_MOST_HALVINGS, _MOST_PARTS = 150, 600  # beyond these, and beyond 8 parts for each curve, a cell is unresolved
_CROWD = 8  # with more short curves, a part is halved first, which keeps the work near n log n
_LOW_APEX = 0.1  # of the chord
_SKEW = np.exp(0.0371j)  # keeps cuts off the lines of symmetry


@dataclass
class _Crossed:
    """Loops with the corners at which their curves cross them, listed loop by loop."""

    loops: Loops
    curves: np.ndarray  # of each loop
    is_negative: np.ndarray  # for each side

    def __post_init__(self) -> None:
        self.corners = np.flatnonzero(self.is_negative != self.is_negative[self.loops.preceding])
        self.rows = self.loops.owners[self.corners]
        self.counts = np.bincount(self.rows, minlength=len(self.loops))
        self.offsets = offsets_of(self.counts[self.counts > 0])
        self.exits = np.flatnonzero(~self.is_negative[self.corners])  # an arc starts where the rim turns positive

    def partners(self, table: Curves) -> np.ndarray:
        """The crossing that follows each exit: along a line or circle, and for other curves along the rim."""
        which = self.curves[self.rows]
        if self.counts.max(initial=0) <= 2:
            return following(self.offsets)[self.exits]
        arms, kinds = self.loops.starts[self.corners] - table.anchors[which], table.kinds[which]
        position = np.where(kinds == CIRCLE, np.angle(arms), dot(arms, table.directions[which]))
        order = np.lexsort((position, self.rows))
        result = np.empty_like(order)
        result[order] = order[following(self.offsets)]
        return result[self.exits]

    def all_fit(self, fits: np.ndarray) -> np.ndarray:
        """For each loop, from the verdicts on its arcs."""
        return np.bincount(self.rows[self.exits[~fits]], minlength=len(self.loops)) == 0


def _chords_stay_inside(loops: Loops, is_negative: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    offsets, sides = take_rows(loops.offsets, loops.owners[first])
    arc = np.repeat(np.arange(len(first)), np.diff(offsets))
    left = cross(unit(loops.starts[second] - loops.starts[first])[arc], loops.starts[sides] - loops.starts[first][arc])
    is_wrong = np.where(is_negative[sides], -left, left) > loops.tolerances[sides]
    return np.bincount(arc[is_wrong], minlength=len(first)) == 0


def _arcs(crossed: _Crossed, curves: Curves, accuracy: np.ndarray, order: int) -> tuple[np.ndarray, Arcs]:
    """The crossing at which the arc from each exit ends, and the arcs."""
    loops, rows = crossed.loops, crossed.rows[crossed.exits]
    which, first = crossed.curves[rows], crossed.corners[crossed.exits]

    def fit(chosen: np.ndarray, partners: np.ndarray) -> Arcs:
        a, b = first[chosen], crossed.corners[partners[chosen]]
        slack = loops.sheet.tolerances[loops.cells[rows[chosen]]]
        return fitted(curves, which[chosen], loops.starts[a], loops.starts[b], slack, accuracy[rows[chosen]], order)

    partners = crossed.partners(curves)
    arcs = fit(np.arange(len(rows)), partners)
    arcs.fits &= crossed.is_negative[crossed.corners[partners]]
    is_ambiguous = (crossed.counts[rows] > 2) & (curves.kinds[which] == IMPLICIT)
    if len(again := np.flatnonzero(is_ambiguous & ~crossed.all_fit(arcs.fits)[rows])):
        partners[again] = preceding(crossed.offsets)[crossed.exits[again]]
        for name, values in vars(fit(again, partners)).items():
            getattr(arcs, name)[again] = values
    if len(coarse := np.flatnonzero(arcs.is_coarse)):
        is_inside = _chords_stay_inside(loops, crossed.is_negative, first[coarse], crossed.corners[partners[coarse]])
        is_small = loops.diameters[rows[coarse]] < 1e-3 * loops.sheet.widths[loops.cells[rows[coarse]]]
        arcs.fits[coarse] = arcs.fits[coarse] & is_inside & ~is_ambiguous[coarse] | is_small
    return partners, arcs


def _halving_lines(loops: Loops, halvings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low, high = loops.bounds
    size = high - low
    return low + size * (0.4871 + 0.07 * np.sin(halvings)), np.where(size.real > size.imag, 1j, 1) * _SKEW


def _parting_lines(crossed: _Crossed, curves: Curves, rows: np.ndarray, halvings: np.ndarray) -> tuple[np.ndarray, ...]:
    """Lines for loops whose arcs did not fit: across a lone arc, through its corner if it has one; else halving."""
    loops = crossed.loops
    points, directions = (array[rows] for array in _halving_lines(loops, halvings))
    lone = np.flatnonzero((crossed.counts[rows] == 2) & (halvings[rows] % 4 != 3))
    exits = crossed.exits[np.searchsorted(crossed.rows[crossed.exits], rows[lone])]
    first, second = crossed.corners[exits], crossed.corners[following(crossed.offsets)[exits]]
    starts, ends, which = loops.starts[first], loops.starts[second], crossed.curves[rows[lone]]
    points[lone], directions[lone] = (starts + ends) / 2, 1j * unit(ends - starts)
    if len(sought := np.flatnonzero((curves.kinds[which] == IMPLICIT) & (curves.grains[which] == 0))):
        apex = apexes(curves, which[sought], starts[sought], ends[sought], loops.tolerances[first[sought]])
        sought, apex = sought[np.isfinite(apex)], apex[np.isfinite(apex)]
        own, chords = lone[sought], (ends - starts)[sought]
        arms = (apex - points[own]) / chords
        # The line from the middle to a low apex would graze the curve, so that one is cut straight across.
        is_high, is_inner = np.abs(arms.imag) > _LOW_APEX, np.abs(arms.real) < 0.49
        directions[own[is_high]] = unit(apex - points[own])[is_high]
        points[own[~is_high & is_inner]] = apex[~is_high & is_inner]
    return points, directions


def _along_curves(
    loops: Loops, curves: Curves, which: np.ndarray, halvings: np.ndarray, accuracy: np.ndarray, order: int
) -> tuple[Loops, np.ndarray, np.ndarray]:
    """The parts; and for each given loop, whether it is done with its curve, and the number of crossings."""
    loops, is_negative = with_crossings(loops, curves, which)
    crossed = _Crossed(loops, which, is_negative)
    partners, arcs = _arcs(crossed, curves, accuracy, order)
    is_done = crossed.all_fit(arcs.fits)
    used = is_done[crossed.rows[crossed.exits]]
    first, second = crossed.corners[crossed.exits[used]], crossed.corners[partners[used]]
    columns = {name: values[used] for name, values in vars(arcs).items() if name != "fits"}
    parts = loops.joined(first, second, loops.sheet.tracks.add(loops.starts[second] - loops.starts[first], **columns))
    if len(failed := np.flatnonzero(~is_done)):
        points, directions = _parting_lines(crossed, curves, failed, halvings)
        halves = cut_through(loops.taken(failed), points, directions, np.zeros(len(failed), dtype=bool))
        parts = concatenated([parts.taken(~np.isin(parts.tags, halves.tags)), halves])
    return parts, is_done, crossed.counts


def _is_crowded(loops: Loops, curves: Curves, rows: np.ndarray, which: np.ndarray) -> np.ndarray:
    if np.bincount(rows).max() <= _CROWD:
        return np.zeros(len(loops), dtype=bool)
    is_short = np.abs(curves.high[which] - curves.low[which]) < loops.diameters[rows] / 2
    is_large = loops.diameters > 1e-5 * loops.sheet.widths[loops.cells]
    return is_large & (np.bincount(rows[is_short], minlength=len(loops)) > _CROWD)


def traced(
    loops: Loops, curves: Curves, rows: np.ndarray, which: np.ndarray, order: int, most_parts: float
) -> tuple[Loops, Loops] | None:
    """Cut loop `rows[k]` along curve `which[k]`, for all k.

    Returns the parts, and those where it gave up; or None as soon as there are more than `most_parts` in all.
    """
    by_kind = np.lexsort((which, (curves.kinds[which] + 1) % 4, rows))  # witnesses first, then the straight ones
    rows, which = rows[by_kind], which[by_kind]
    cell_count, first_cell = np.ptp(loops.cells) + 1, loops.cells.min()
    allowance = np.bincount(loops.cells[rows] - first_cell, minlength=cell_count)
    finished, abandoned = [], [loops.taken(rows[:0])]
    halvings, failures = np.zeros(len(loops), dtype=int), np.zeros(cell_count, dtype=int)
    while True:
        is_waiting = np.bincount(rows, minlength=len(loops)) > 0
        finished.append(loops.taken(~is_waiting))
        if not len(rows):
            return concatenated(finished), concatenated(abandoned)
        if sum(map(len, finished)) + is_waiting.sum() > most_parts:
            return None
        loops, halvings, rows = loops.taken(is_waiting), halvings[is_waiting], (np.cumsum(is_waiting) - 1)[rows]
        loops = loops.tagged(np.arange(len(loops)))
        heads = np.flatnonzero(np.diff(rows, prepend=-1))
        current, cells, widths = which[heads], loops.cells - first_cell, loops.sheet.widths[loops.cells]
        is_crowded = _is_crowded(loops, curves, rows, which) & (halvings < _MOST_HALVINGS)
        is_witness = (curves.kinds[current] == WITNESS) & ~is_crowded
        is_followed, is_done, parts = ~is_crowded & ~is_witness, is_witness.copy(), []
        if not is_followed.all():
            straight = loops.taken(~is_followed)
            points, directions = _halving_lines(straight, halvings[~is_followed])
            points = np.where(is_witness[~is_followed], curves.anchors[current[~is_followed]], points)
            parts.append(cut_through(straight, points, directions, is_witness[~is_followed]))
        if len(followed := np.flatnonzero(is_followed)):
            accuracy = _ACCURACY * widths * np.clip(failures[cells] / _FEW_PARTS, 1, 20) ** 6
            accuracy += 8 * loops.sheet.tolerances[loops.cells]
            cut, fit, crossings = _along_curves(
                loops.taken(is_followed), curves, current[followed], halvings[followed], accuracy[followed], order
            )
            parts.append(cut)
            is_done[followed] = fit
            failed = followed[~fit]
            if len(failed):
                failures += np.bincount(cells[failed], minlength=cell_count)
                stuck = loops.taken(failed)
                # Many failures mean a cusp or a crossing, which no halving resolves.
                smallest = _SMALLEST * np.clip(failures[cells[failed]] / _FEW_PARTS, 1, 2) ** 14 * widths[failed]
                is_tiny = stuck.diameters < smallest + 200 * stuck.sheet.tolerances[stuck.cells]
                is_spent = (halvings[failed] >= _MOST_HALVINGS) | (failures > _MOST_PARTS + 8 * allowance)[
                    cells[failed]
                ]
                is_done[failed] = is_tiny | is_spent
                # In a tiny part, a lone arc is a corner. With more, it is not known what touches what.
                abandoned.append(stuck.taken(np.where(is_tiny, crossings[~fit] > 2, is_spent)))

        loops = concatenated(parts)
        halvings = np.where(is_done, 0, halvings + 1)[loops.tags]
        is_open = np.ones(len(rows), dtype=bool)
        is_open[heads[is_done]] = False
        rows, pairs = matching(rows[is_open], loops.tags)
        which = which[is_open][pairs]
        if len(rows):
            is_near = curves.may_meet(which, loops.bounds[0][rows], loops.bounds[1][rows])
            rows, which = rows[is_near], which[is_near]
