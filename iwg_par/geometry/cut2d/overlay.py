"""Lay the sides on a track over each other, and divide them so that they match one to one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.ragged import offsets_of, row_of_entry
from iwg_par.geometry.cut2d.loops import Loops


@dataclass
class Marks:
    """Distinct positions on tracks, sorted by track and along it."""

    tracks: np.ndarray
    t: np.ndarray


def distinct(tracks: np.ndarray, t: np.ndarray, slack: np.ndarray) -> tuple[Marks, np.ndarray]:
    """Positions within `slack` of the one before are one mark. Also returns the mark of each."""
    order = np.lexsort((t, tracks))
    is_new = np.ones(len(t), dtype=bool)
    is_new[1:] = (np.diff(tracks[order]) != 0) | (np.diff(t[order]) > slack[order[1:]])
    marks = np.empty_like(order)
    marks[order] = np.cumsum(is_new) - 1
    return Marks(tracks[order[is_new]], t[order[is_new]]), marks


def at_marks(loops: Loops, sides: np.ndarray, marks: Marks, ends: np.ndarray) -> tuple[Loops, np.ndarray]:
    """Divide the sides at all marks between their `ends` (sides, 2), and drop those whose ends are one mark.

    Also returns, for each side, the lower mark of its interval, or -1 if it was not among `sides`.
    """
    counts, first, step = np.ones(len(loops.starts), dtype=int), *np.zeros((2, len(loops.starts)), dtype=int)
    change = ends[:, 1] - ends[:, 0]
    counts[sides], first[sides], step[sides] = np.abs(change), ends[:, 0], np.sign(change)
    firsts = offsets_of(counts)
    old, sizes = row_of_entry(firsts), np.diff(firsts[loops.offsets])
    result = loops.arranged(offsets_of(sizes[sizes > 0]), old, np.flatnonzero(sizes))
    new = np.flatnonzero(step[old])
    old, number = old[new], new - firsts[old[new]]
    start = first[old] + step[old] * number
    result.spans[new, 0], result.spans[new, 1] = marks.t[start], marks.t[start + step[old]]
    inner, spans = number > 0, loops.spans[old[number > 0]]
    fractions = (marks.t[start[inner]] - spans[:, 0]) / (spans[:, 1] - spans[:, 0])
    result.starts[new[inner]] = loops.points(old[inner], fractions[:, None])[:, 0]
    intervals = np.full(len(result.starts), -1)
    intervals[new] = np.minimum(start, start + step[old])
    return result, intervals


def with_twins(loops: Loops) -> tuple[Loops, np.ndarray]:
    """Each side inside a cell gets a twin that runs back along it. Sides on the mesh's edges have -1."""
    sides = np.flatnonzero(loops.tracks > 0)
    lengths = 2 * np.abs(loops.sheet.tracks.half_chords[loops.tracks[sides]])
    slack = loops.sheet.tolerances[loops.cells[loops.owners[sides]]] / np.maximum(lengths, 1e-290)
    marks, ends = distinct(np.repeat(loops.tracks[sides], 2), loops.spans[sides].ravel(), np.repeat(slack, 2))
    loops, intervals = at_marks(loops, sides, marks, ends.reshape(-1, 2))
    sides = np.flatnonzero(intervals >= 0)
    is_forward = 1 * (loops.spans[sides, 1] > loops.spans[sides, 0])
    on_interval, twins = np.full((2, len(marks.t)), -1), np.full(len(intervals), -1)
    on_interval[is_forward, intervals[sides]] = sides
    twins[sides] = on_interval[1 - is_forward, intervals[sides]]
    return loops, twins
