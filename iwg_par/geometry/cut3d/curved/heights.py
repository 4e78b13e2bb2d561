"""Nested Gauss rules on unit squares and cubes that functions divide. The last coordinate is the height."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from iwg_par.geometry.cut3d.curved.quadrics import Quadrics
from iwg_par.geometry.cut3d.curved.sampled import Sampled
from iwg_par.geometry.cut3d.surfaces import sign_change
from iwg_par.geometry.quadrature import gauss

Functions = Quadrics | Sampled
_NEAR = 0.4  # of a stretch's length: a fold any nearer slows a plain Gauss rule
_FAR = 20  # in the same unit: where a fold is put that does not exist
_BESIDE = 1.0  # of a box: a fold further above or below it has no effect
_PROBES = np.array([1e-7, 0.15, 0.5, 0.85, 1 - 1e-7])  # of a stretch, where roots are compared


@dataclass(frozen=True)
class Fineness:
    points: int  # of a Gauss rule
    near_folds: int  # 3 p of them still integrate the degree 2 p - 1 exactly
    snap: float  # of a box: nearer roots are one


@dataclass
class Marks:
    """Places on the first axis, as arrays (any, boxes), at which an integral over the other axes is not smooth.

    A curve that turns back adds a square root of the distance, to the right of a `begin` and to the left of an `end`.
    """

    breaks: list[np.ndarray] = field(default_factory=list)
    begins: list[np.ndarray] = field(default_factory=list)
    ends: list[np.ndarray] = field(default_factory=list)

    def add_folds(self, places: np.ndarray, heights: np.ndarray, begins: np.ndarray) -> None:
        beside = np.abs(heights - 0.5) - 0.5
        self.breaks.append(np.where(beside <= 0, places, np.inf))
        self.begins.append(np.where((beside < _BESIDE) & begins, places, np.inf))
        self.ends.append(np.where((beside < _BESIDE) & ~begins, places, np.inf))

    def add_poles(self, places: np.ndarray) -> None:
        for marks in (self.breaks, self.begins, self.ends):
            marks.append(places)


def _stretches(breaks: np.ndarray, snap: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of [0, 1] between the breaks (any, n): row, start and end, in order. Those within `snap` count as one."""
    count = breaks.shape[1]
    rows, which = np.nonzero(((breaks > snap) & (breaks < 1 - snap)).T)
    places = breaks[which, rows]
    if (is_next := rows[1:] == rows[:-1]).any():
        shared = np.flatnonzero(np.append(is_next, False) | np.append(False, is_next))
        places[shared] = places[shared[np.lexsort((places[shared], rows[shared]))]]
        is_new = np.append(True, ~is_next | (np.diff(places) > snap))
        rows, places = rows[is_new], places[is_new]
    starts = np.zeros(count + len(rows))
    ends = np.ones(len(starts))
    before = rows + np.arange(len(rows))
    ends[before] = places
    starts[before + 1] = places
    return np.repeat(np.arange(count), np.bincount(rows, minlength=count) + 1), starts, ends


def _nodes(marks: Marks, fineness: Fineness) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Row, place and weight. Between two folds, x = 3 s^2 - 2 s^3 takes the square roots out."""
    rows, starts, ends = _stretches(np.concatenate(marks.breaks), fineness.snap)
    lengths = ends - starts
    gaps = []
    for folds, own, sign in ((marks.begins, starts, 1), (marks.ends, ends, -1)):
        gap = _FAR * lengths
        for places in itertools.chain.from_iterable(folds):
            if (np.abs(places - 0.5) < 0.5 + _NEAR).any():
                distances = sign * (own - places.take(rows))
                np.minimum(gap, np.abs(distances), out=gap, where=distances > -2 * fineness.snap)
        gaps.append(gap)
    is_rough = np.minimum(*gaps) < _NEAR * lengths
    plain, rough = np.flatnonzero(~is_rough), np.flatnonzero(is_rough)

    t, w = (array[:, None] for array in gauss(fineness.points))
    places = [starts[plain] + t * lengths[plain]]
    weights = [w * lengths[plain]]

    t, w = (array[:, None] for array in gauss(fineness.near_folds))
    before, after = (gap[rough] for gap in gaps)
    span = before + lengths[rough] + after
    first, rest = (0.5 - np.sin(np.arcsin(1 - 2 * gap / span) / 3) for gap in (before, after))
    s = first + t * (1 - rest - first)
    places.append(starts[rough] - before + span * s * s * (3 - 2 * s))
    crowded = w * s * (1 - s)
    weights.append(crowded * (lengths[rough] / crowded.sum(axis=0)))
    owners = [np.tile(rows[plain], fineness.points), np.tile(rows[rough], fineness.near_folds)]
    return np.concatenate(owners), np.concatenate(places, axis=None), np.concatenate(weights, axis=None)


def _heights(functions: Sequence[Functions], rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    """In the plane: all roots (2 functions, n) on these lines; NaN if not in the box."""
    roots = np.concatenate([f.take(rows).fixed(0, places).roots()[0] for f in functions])
    return np.where((roots >= 0) & (roots <= 1), roots, np.nan)


def _meetings(functions: Sequence[Functions], breaks: np.ndarray, snap: float) -> np.ndarray:
    """In the plane: the places (any, n) where two curves cross. Between the breaks, each is a graph."""
    rows, starts, ends = _stretches(breaks, snap)
    middles = _heights(functions, rows, (starts + ends) / 2)
    several = np.flatnonzero(np.isfinite(middles).reshape(len(functions), 2, -1).any(axis=1).sum(axis=0) > 1)
    rows = rows[several]
    probes = starts[several] + _PROBES[:, None] * (ends - starts)[several]
    roots = _heights(functions, np.tile(rows, len(probes)), probes.ravel()).reshape(len(middles), *probes.shape)
    pairs = np.array([pair for pair in itertools.combinations(range(len(roots)), 2) if pair[0] // 2 != pair[1] // 2])
    gaps = roots[pairs[:, 0]] - roots[pairs[:, 1]]
    is_apart = np.abs(gaps).max(axis=1, keepdims=True, initial=0, where=np.isfinite(gaps)) > snap
    changes = np.diff(gaps < 0, axis=1) & np.isfinite(np.diff(gaps, axis=1)) & is_apart
    stretch, pair, probe = np.nonzero(changes.transpose(2, 0, 1))
    low, high = probes[probe, stretch], probes[probe + 1, stretch]

    def gap_at(which: np.ndarray, t: np.ndarray) -> np.ndarray:
        found = _heights(functions, rows[stretch[which]], low[which] + t * (high - low)[which])
        one, other = np.take_along_axis(found, pairs[pair[which]].T, axis=0)
        return np.nan_to_num(one - other, nan=1.0)

    places = low + (high - low) * sign_change(gap_at, gaps[pair, probe, stretch], gaps[pair, probe + 1, stretch])
    owners = rows[stretch]
    ranks = np.arange(len(owners)) - np.searchsorted(owners, owners)
    result = np.full((ranks.max(initial=-1) + 1, breaks.shape[1]), np.inf)
    result[ranks, owners] = places
    return result


def _mark_square(functions: Sequence[Functions], marks: Marks, snap: float, has_new_edges: bool = True) -> None:
    own = Marks(begins=marks.begins, ends=marks.ends)
    for f in functions:
        own.add_folds(*f.folds())
        if has_new_edges or len(functions) > 1:
            own.breaks += [f.fixed(1, end).roots()[0] for end in (0, 1)]
    marks.breaks += own.breaks
    if len(functions) > 1:
        marks.breaks.append(_meetings(functions, np.concatenate(own.breaks), snap))


def _mark_creases(functions: Sequence[Functions], marks: Marks) -> None:
    """In space: where the curve on which two surfaces meet turns back, and where three meet.

    Those have closed forms for spheres and planes. Other surfaces get shorter stretches in their place.
    """
    quadrics = [f for f in functions if isinstance(f, Quadrics)]
    is_known = np.full(len(functions[0]), len(quadrics) == len(functions))
    for first, second in itertools.combinations(range(len(quadrics)), 2):
        plane, surface = quadrics[first].plane_with(quadrics[second])
        is_known &= ~np.isnan(plane.terms[()])
        crease = surface.on_plane(plane)
        marks.add_folds(*crease.folds())
        marks.breaks.append(plane.as_slice()[None])
        for third in quadrics[second + 1 :]:
            line, curve = crease.plane_with(third.on_plane(plane))
            marks.breaks += [curve.on_plane(line).roots()[0], line.as_slice()[None]]
    marks.breaks.append(np.where(is_known, np.inf, 0.5)[None])


def _marks(functions: Sequence[Functions], snap: float) -> Marks:
    marks = Marks()
    if functions[0].dimension == 2:
        _mark_square(functions, marks, snap)
        return marks
    for axis, end in itertools.product((1, 2), (0, 1)):
        _mark_square([f.fixed(axis, end) for f in functions], marks, snap, has_new_edges=axis == 1)
    for f in functions:
        marks.add_poles(f.poles())
    if len(functions) > 1:
        _mark_creases(functions, marks)
    return marks


@dataclass
class Lines:
    """Along the height, and the segments into which the roots divide them. Those of a line follow each other."""

    boxes: np.ndarray
    places: np.ndarray  # (d - 1, lines)
    weights: np.ndarray
    of_segments: np.ndarray  # the line of each
    starts: np.ndarray
    ends: np.ndarray
    signs: np.ndarray  # bit k: function k is negative


def lines_of(functions: Sequence[Functions], fineness: Fineness) -> Lines:
    boxes = np.arange(len(functions[0]))
    places = np.zeros((0, len(boxes)))
    weights = np.ones(len(boxes))
    while functions[0].dimension > 1:
        rows, t, own_weights = _nodes(_marks(functions, fineness.snap), fineness)
        functions = [f.take(rows).fixed(0, t) for f in functions]
        boxes = boxes.take(rows)
        places = np.concatenate([places.take(rows, axis=1), t[None]])
        weights = weights.take(rows) * own_weights
    found = [f.roots() for f in functions]
    rows, starts, ends = _stretches(np.concatenate([roots for roots, _ in found]), fineness.snap)
    middles = (starts + ends) / 2
    signs = np.zeros(len(rows), dtype=np.int64)
    for bit, ((first, second), starts_negative) in enumerate(found):
        is_between = (middles > first.take(rows)) & (middles < second.take(rows))
        signs |= (is_between != starts_negative.take(rows)).astype(np.int64) << bit
    return Lines(boxes, places, weights, rows, starts, ends, signs)
