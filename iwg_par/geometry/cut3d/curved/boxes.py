"""Halve unit squares or cubes until each sampled function is a graph in each box, and integrate over the boxes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from iwg_par.arrays.graphs import component_labels
from iwg_par.arrays.table import Table
from iwg_par.geometry.cut3d.curved.heights import Fineness, Functions, lines_of
from iwg_par.geometry.cut3d.curved.quadrics import Quadrics
from iwg_par.geometry.cut3d.curved.sampled import Sampled, Survey

_LEAST_QUALITY = 0.3  # of |n| along the height
_HALVINGS = 2  # for a surface that is steep; more only for one that is no graph at all, such as a thin rod
_MOST_HALVINGS = 14
_MOST_BOXES = 5000  # in one square or cube
_IDLE = 1e-3  # a box is not halved along an axis in which the normals have less of their square
_BIAS = np.array([1, 1.00141, 1.00314])[:, None]  # so that rounding does not decide between axes that are alike
_SIGN_BITS = 16  # of a code; above them are `_COMPONENT_BITS` for each function
_COMPONENT_BITS = 4


@dataclass
class Segments(Table):
    """A rule is each segment's weight times a mean over it. A code tells the pieces of one square or cube apart."""

    owners: np.ndarray
    codes: np.ndarray  # bit k: function k is negative
    middles: np.ndarray  # (segments, d)
    vectors: np.ndarray  # from end to end
    weights: np.ndarray


@dataclass
class Crossings(Table):
    """Points of the surfaces."""

    owners: np.ndarray
    codes: np.ndarray  # (crossings, 2)
    points: np.ndarray
    normals: np.ndarray  # n dS, from the first code into the second


@dataclass
class _Boxes(Table):
    owners: np.ndarray
    lows: np.ndarray  # (boxes, d)
    sizes: np.ndarray
    preferences: np.ndarray  # (boxes, functions, d): how well each axis serves as the height; 0 if there is no root
    is_monotone: np.ndarray  # the same shape


def _halved(boxes: _Boxes, is_split: np.ndarray) -> _Boxes:
    """`is_split` is (boxes, d)."""
    d = is_split.shape[1]
    corners = np.indices((2,) * d).reshape(d, -1).T
    rows, corner = np.nonzero((corners <= is_split[:, None]).all(axis=2))
    children = boxes[rows]
    children.sizes /= 1 + is_split[rows]
    children.lows += corners[corner] * children.sizes
    return children


class _Components:
    """The connected parts of where one function is negative, and of where it is not, as its samples show them."""

    def __init__(self, boxes: _Boxes, points: np.ndarray, is_negative: np.ndarray) -> None:
        """`points` (d, samples) lie in each box, and `is_negative` is (samples, boxes)."""
        places = boxes.lows + points.T[:, None] * boxes.sizes
        rows = self._rows(np.broadcast_to(boxes.owners, is_negative.shape), places, is_negative).reshape(-1, 4)
        # Within a box, a sign is one part. Two boxes are joined by a sample that they share.
        nodes = (2 * np.arange(len(boxes)) + is_negative).ravel()
        order = np.lexsort(np.round(rows * 3 * 2.0**_MOST_HALVINGS).T)
        is_same = (np.abs(np.diff(rows[order], axis=0)) < 1e-9).all(axis=1)
        links = nodes[order[:-1][is_same]], nodes[order[1:][is_same]]
        parts = component_labels(2 * len(boxes), *links)[nodes]
        groups = (2 * boxes.owners + is_negative).ravel()
        keys, inverse = np.unique(groups * 2 * len(boxes) + parts, return_inverse=True)
        key_groups = keys // (2 * len(boxes))
        numbers = (np.arange(len(keys)) - np.searchsorted(key_groups, key_groups))[inverse]
        self._split_groups = np.unique(groups[numbers > 0])
        is_kept = np.isin(groups, self._split_groups)
        self._numbers = np.minimum(numbers[is_kept], 2**_COMPONENT_BITS - 1)
        self._tree = cKDTree(rows[is_kept])

    @staticmethod
    def _rows(owners: np.ndarray, points: np.ndarray, is_negative: np.ndarray) -> np.ndarray:
        return np.concatenate([points, 4.0 * (2 * owners + is_negative)[..., None]], axis=-1)

    def numbers(self, owners: np.ndarray, points: np.ndarray, is_negative: np.ndarray) -> np.ndarray:
        """That of the nearest sample with the same sign."""
        result = np.zeros(len(owners), dtype=np.int64)
        rows = np.flatnonzero(np.isin(2 * owners + is_negative, self._split_groups))
        if len(rows):
            result[rows] = self._numbers[self._tree.query(self._rows(owners[rows], points[rows], is_negative[rows]))[1]]
        return result


class Division:
    """Of some unit squares or cubes, each with its own functions. `is_lost` marks those whose rule cannot be trusted.

    A function that is `Sampled` takes `samples[k]` samples each way; with 0 it is a mid-surface, and is not surveyed.
    `sheets` are the functions that have a mid-surface.
    """

    def __init__(
        self,
        functions: Sequence[Functions],
        samples: Sequence[int],
        sheets: Sequence[int],
        is_lost: np.ndarray | bool = False,
    ) -> None:
        self._functions = functions
        self._samples = samples
        self._sheets = sheets
        self._is_whole = True
        count, d = len(functions[0]), functions[0].dimension
        self._dimension = d
        self.is_lost = np.zeros(count, dtype=bool) | is_lost
        self._components: dict[int, _Components] = {}
        shape = count, len(functions), d
        boxes = _Boxes(
            np.arange(count), np.zeros((count, d)), np.ones((count, d)), np.zeros(shape), np.ones(shape, bool)
        )
        leaves, signs = [], []
        spent = np.zeros(count, dtype=int)
        for depth in range(_MOST_HALVINGS + 1):
            spent += np.bincount(boxes.owners, minlength=count)
            may_halve = (spent[boxes.owners] < _MOST_BOXES) & (depth < _MOST_HALVINGS)
            is_split, surveys = self._surveyed(boxes, depth, may_halve)
            is_leaf = ~is_split.any(axis=1)
            leaves.append(boxes if is_leaf.all() else boxes[is_leaf])
            signs.append({k: survey.is_negative[:, is_leaf] for k, survey in surveys.items()})
            if is_leaf.all():
                break
            self._is_whole = False
            boxes = _halved(boxes[~is_leaf], is_split[~is_leaf])
        self._boxes = _Boxes.joined(leaves)
        if d == 3 and not self._is_whole:
            halves = _Boxes.joined(leaves[1:])
            for k, survey in surveys.items():
                is_negative = np.concatenate([one[k] for one in signs[1:]], axis=1)
                self._components[k] = _Components(halves, survey.points, is_negative)

    def _on(self, boxes: _Boxes, k: int) -> Functions:
        f = self._functions[k].take(boxes.owners)
        return f if self._is_whole else f.in_boxes(boxes.lows.T, boxes.sizes.T)

    def _surveyed(self, boxes: _Boxes, depth: int, may_halve: np.ndarray) -> tuple[np.ndarray, dict[int, Survey]]:
        """Fills in the boxes. Returns the axes (boxes, d) along which to halve each."""
        is_split = np.zeros(boxes.lows.shape, dtype=bool)
        surveys = {}
        for k in range(len(self._functions)):
            f = self._on(boxes, k)
            if isinstance(f, Quadrics):
                may_cross, squares = f.survey()
                boxes.preferences[:, k] = (squares * (may_cross / (squares.sum(axis=0) + 1e-300))).T
                continue
            if not self._samples[k]:
                boxes.preferences[:, k] = boxes.preferences[:, self._sheets[k - len(self._functions)]]
                boxes.is_monotone[:, k] = ~boxes.preferences[:, k].any(axis=1, keepdims=True)
                continue
            surveys[k] = survey = f.survey(self._samples[k])
            squares = np.einsum("iin->in", survey.directions)
            is_graph = (survey.is_monotone & (squares > 0.1)).any(axis=0)
            is_good = survey.qualities.max(axis=0) >= _LEAST_QUALITY
            scores = np.where(is_good, survey.qualities, squares * (survey.is_monotone | ~is_graph))
            boxes.preferences[:, k] = ((scores + 1e-3 * squares + 1e-9) * survey.may_cross).T
            boxes.is_monotone[:, k] = (survey.is_monotone | ~survey.may_cross).T
            is_sheet = survey.is_sheet & ~is_graph
            is_open = survey.may_cross & ~is_good & ~survey.jumps
            if k in self._sheets or self._dimension == 2:
                is_open &= ~is_sheet
            # A gap or a sheet that stays one as the boxes shrink would take more of them without end.
            goes_on = is_open & may_halve & ((depth < _HALVINGS) | ~is_graph & ~is_sheet & (self._samples[k] > 3))
            is_split |= (goes_on & (squares > _IDLE)).T
            self.is_lost[boxes.owners[survey.jumps]] = True
            if self._dimension == 3:
                self.is_lost[boxes.owners[is_open & ~is_graph & ~goes_on]] = True
        is_split[self.is_lost[boxes.owners]] = False
        return is_split, surveys

    def _jobs(self) -> tuple[_Boxes, np.ndarray, np.ndarray, int]:
        """Boxes, their axes (d, jobs), and the bits of the surfaces to integrate. So many of the first fill the whole.

        A surface takes its own best axis for the height. Along another it could stand upright, and be missed.
        """
        boxes = self._boxes
        is_crossed = boxes.preferences.any(axis=2)
        ranks = boxes.preferences.sum(axis=1).T * _BIAS[: self._dimension]
        own = (boxes.preferences * _BIAS[: self._dimension, 0]).argmax(axis=2)
        heights = ranks.argmax(axis=0)
        bits = 1 << np.arange(own.shape[1])
        rows = np.arange(len(boxes))
        wanted = ((own == heights[:, None]) | ~is_crossed) @ bits
        if self._dimension == 2:
            return boxes, np.array([1 - heights, heights]), wanted, len(boxes)
        for axis in range(3 * (len(bits) > 1)):
            further = ((own == axis) & is_crossed) @ bits * (heights[: len(boxes)] != axis)
            rows = np.append(rows, np.flatnonzero(further))
            wanted = np.append(wanted, further[further > 0])
            heights = np.append(heights, np.full(np.count_nonzero(further), axis))
        one, other = (heights + 1) % 3, (heights + 2) % 3
        middle = np.where(ranks[one, rows] > ranks[other, rows], one, other)
        return boxes[rows], np.array([3 - heights - middle, middle, heights]), wanted, len(boxes)

    def integrated(self, fineness: Fineness) -> tuple[Segments, Crossings]:
        """A square has no crossings. Nor has it segments, if no surface crosses it."""
        boxes, axes, wanted, filling = self._jobs()
        d = self._dimension
        is_kept = ~self.is_lost[boxes.owners]
        if d == 2:
            is_kept &= boxes.preferences.any(axis=(1, 2)) | (boxes.sizes < 1).any(axis=1)
        if not is_kept.all():
            filling = int(is_kept[:filling].sum())
            boxes, axes, wanted = boxes[is_kept], axes[:, is_kept], wanted[is_kept]
        functions: list[Functions] = []
        for k in range(len(self._functions)):
            f = self._on(boxes, k)
            if isinstance(f, Sampled):
                has_folds = bool(self._samples[k]) and k not in self._sheets
                functions.append(f.knowing(boxes.is_monotone[:, k].T, has_folds).permuted(axes))
            else:
                functions.append(f.without_roots(~boxes.preferences[:, k].any(axis=1)).permuted(axes))
        lines = lines_of(functions, fineness)
        lengths = lines.ends - lines.starts
        jobs = lines.boxes.take(lines.of_segments)

        def unpermuted(values: np.ndarray, own: np.ndarray) -> np.ndarray:
            result = np.empty((len(own), d))
            starts = d * np.arange(len(own))
            for axis, row in zip(axes, values, strict=True):
                result.put(starts + axis.take(own), row)
            return result

        rows = np.flatnonzero(jobs < filling) if filling < len(boxes) else slice(None)
        own, line = jobs[rows], lines.of_segments[rows]
        middles = unpermuted(np.vstack([lines.places.take(line, axis=1), (lines.starts + lengths / 2)[rows]]), own)
        vectors = np.zeros(middles.shape)
        vectors.put(d * np.arange(len(own)) + axes[-1].take(own), lengths[rows])
        segments = Segments(
            boxes.owners.take(own), lines.signs[rows], middles, vectors, lines.weights.take(line) * lengths[rows]
        )

        below = np.flatnonzero(np.diff(lines.of_segments) == 0) if d == 3 else np.zeros(0, dtype=int)
        changed = lines.signs[below] ^ lines.signs[below + 1]
        changed &= -changed  # of surfaces that coincide, the first
        is_wanted = changed & wanted.take(jobs[below]) > 0
        below, changed = below[is_wanted], changed[is_wanted]
        at, line = jobs[below], lines.of_segments[below]
        points = np.vstack([lines.places.take(line, axis=1), lines.ends[below]])
        room = np.minimum(lengths[below], lengths[below + 1])
        slopes = np.empty(points.shape)
        for k, f in enumerate(functions):
            mine = np.flatnonzero(changed == 1 << k)
            slopes[:, mine] = f.take(at[mine]).gradients(points[:, mine], room[mine])
        # n dS = (the line's weight) grad f / d_k f
        normals = slopes * (lines.weights.take(line) / np.where(slopes[-1] == 0, np.inf, slopes[-1]))
        codes = np.column_stack([lines.signs[below], lines.signs[below + 1]])
        crossings = Crossings(boxes.owners.take(at), codes, unpermuted(points, at), unpermuted(normals, at))
        if not self._is_whole:
            segments.middles = boxes.lows[own] + boxes.sizes[own] * segments.middles
            segments.vectors *= boxes.sizes[own]
            segments.weights *= boxes.sizes.prod(axis=1)[own]
            crossings.points = boxes.lows[at] + boxes.sizes[at] * crossings.points
            crossings.normals *= (boxes.sizes.prod(axis=1, keepdims=True) / boxes.sizes)[at]
        return segments, crossings

    @property
    def has_components(self) -> bool:
        return bool(self._components)

    def with_components(self, owners: np.ndarray, points: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """The codes, made to differ between two bodies that one function describes."""
        for k, components in self._components.items():
            numbers = components.numbers(owners, points, codes >> k & 1 == 1)
            codes = codes | numbers << _SIGN_BITS + _COMPONENT_BITS * k
        return codes
