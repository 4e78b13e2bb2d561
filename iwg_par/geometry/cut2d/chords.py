"""Recognise the cells that one chord describes, as in the paper."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iwg_par.arrays.points import cross, unit
from iwg_par.arrays.ragged import row_maxima, row_sums
from iwg_par.geometry.cut2d.gaps import REACH
from iwg_par.geometry.cut2d.loops import Loops
from iwg_par.geometry.cut2d.splitting import Faults

_SAG = 0.055  # of the chord, for the bound in `Loops.heights`: an arc of 17 degrees, whose disc would lose 1.5%
_GAP_SHARE = 0.005  # of a narrow gap: the most that a chord may change it by
_KINK = 1e-4  # radians


def has_one_chord(regions: Loops, faults: Faults, is_boundary: np.ndarray, at_any_bend: bool) -> np.ndarray:
    """For each region: whether its cell has two, parted by one smooth and shallow arc whose chord lies in the cell.

    The arc must be clear of other interfaces. Near the mesh's boundary it may stay a chord if that hardly moves it.
    """
    cells = np.unique(regions.cells, return_inverse=True)[1]
    owners, is_inner = regions.owners, regions.tracks > 0
    is_first, is_last = is_inner & ~is_inner[regions.preceding], is_inner & ~is_inner[regions.following]
    start = row_sums(regions.offsets, regions.starts * is_first)
    chords = row_sums(regions.offsets, regions.starts[regions.following] * is_last) - start
    left = cross(unit(chords)[owners], regions.starts - start[owners])
    is_between = ~is_inner & ~is_inner[regions.preceding]  # the corners of the rim
    is_simple = (row_sums(regions.offsets, 1 * is_first) == 1) & (row_sums(regions.offsets, 1 * is_between) > 0)
    is_simple &= row_sums(regions.offsets, 1 * (is_between & (left <= regions.tolerances))) == 0
    if not at_any_bend:
        sags = row_maxima(regions.offsets, (1.5 * np.abs(left) + regions.heights) * is_inner)
        gaps = -row_maxima(regions.offsets, -faults.least_gaps)
        is_kink = is_inner & ~is_first & (np.abs(faults.corner_angles) > _KINK)
        is_simple &= row_sums(regions.offsets, 1 * (is_kink | (faults.necks > 1))) == 0
        is_simple &= sags <= _SAG * np.abs(chords) + regions.sheet.tolerances[regions.cells]
        allowed = _GAP_SHARE * gaps * regions.sheet.widths[regions.cells] + 4 * regions.sheet.tolerances[regions.cells]
        is_simple &= (gaps >= REACH) | (sags <= allowed) & (np.bincount(cells[owners], is_boundary) > 0)[cells]
    return ((np.bincount(cells) == 2) & (np.bincount(cells, is_simple) == 2))[cells]


def straightened(regions: Loops) -> Loops:
    """Replace the arc in cells that have one chord. The two regions of a cell must follow each other."""
    is_inner = regions.tracks > 0
    regions = regions.with_sides(~is_inner | ~is_inner[regions.preceding])
    inner = np.flatnonzero(regions.tracks > 0)
    tracks, spans = regions.tracks.copy(), regions.spans.copy()
    chords = regions.chords[inner[::2]]
    tracks[inner] = np.repeat(regions.sheet.tracks.add(chords, is_coarse=np.ones(len(chords), dtype=bool)), 2)
    spans[inner[::2]], spans[inner[1::2]] = (0, 1), (1, 0)
    return replace(regions, tracks=tracks, spans=spans)
