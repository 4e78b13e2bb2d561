"""Winding numbers, from the triangles that a ray from each point passes through."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from iwg_par.arrays.ragged import batches, ranges
from iwg_par.arrays.sorting import first_of_run

# Turns the rays into the z axis. They are askew, so that they run along no face or edge of a design.
_SHEAR = np.array([-0.0618033988749895, -0.0414213562373095, 0])
_MOST_BINS_ALONG = 64  # one triangle
_LEVELS = 13  # each has bins a quarter as wide as those before
_AT_A_TIME = 1 << 16


def _covered_bins(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For triangles (2, 3 corners, n) that are measured in bins: pairs of a triangle and a bin that it meets."""
    x, y = corners
    lowest = np.floor(y.min(axis=0)).astype(np.int64)
    counts = np.floor(y.max(axis=0)).astype(np.int64) - lowest + 1
    owners = np.repeat(np.arange(len(lowest)), counts)
    rows = ranges(lowest, counts)
    left = x.min(axis=0).take(owners)
    right = x.max(axis=0).take(owners)
    # The box around a triangle is a poor fit only if it is long.
    long = np.flatnonzero((right - left > 2) & (counts.take(owners) > 2))
    x, y = corners.take(owners[long], axis=2)
    rise = np.roll(y, 1, axis=0) - y
    t = (rows[long] + np.array([-1e-6, 1 + 1e-6])[:, None, None] - y) / np.where(rise == 0, 1e-200, rise)
    is_in_row = (t.max(axis=0) >= 0) & (t.min(axis=0) <= 1)
    reached = x + t.clip(0, 1) * (np.roll(x, 1, axis=0) - x)
    left[long] = np.where(is_in_row, reached, right[long]).min(axis=(0, 1)) - 1e-6
    right[long] = np.where(is_in_row, reached, left[long]).max(axis=(0, 1)) + 1e-6
    first = np.floor(left).astype(np.int64)
    widths = np.floor(right).astype(np.int64) - first + 1
    return np.repeat(owners, widths), ranges((rows << 32) + first, widths)


class Rays:
    """Each triangle's shadow is entered in bins of about its own width, so fine and coarse parts both stay quick."""

    def __init__(self, points: np.ndarray, triangles: np.ndarray) -> None:
        self._origin = points.min(axis=0)
        self._size = float(np.ptp(points, axis=0).max())
        self._points = np.ascontiguousarray(self._sheared(points).T)
        self._triangles = triangles
        found: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}
        for start in range(0, len(triangles), _AT_A_TIME):
            corners = self._points.take(triangles[start : start + _AT_A_TIME].T, axis=1)
            arms = corners[:, 1:] - corners[:, :1]
            length = np.abs(arms).max(axis=(0, 1)) + 1e-100
            width = np.linalg.norm(np.cross(arms[:, 0], arms[:, 1], axis=0), axis=0) / length
            wanted = np.maximum(width, np.abs(arms[:2]).max(axis=(0, 1)) / _MOST_BINS_ALONG) + 1e-100
            levels = np.round(-np.log2(wanted) / 2).clip(0, _LEVELS)
            for level in np.unique(levels).astype(int).tolist():
                rows = np.flatnonzero(levels == level)
                owners, bins = _covered_bins(corners[:2].take(rows, axis=2) * 4.0**level)
                found.setdefault(level, []).append(((start + rows[owners]).astype(triangles.dtype), bins))
        self._levels = {}
        for level in list(found):
            owners, bins = map(np.concatenate, zip(*found.pop(level), strict=True))
            order = np.argsort(bins)
            firsts = np.flatnonzero(first_of_run(bins := bins.take(order)))
            self._levels[level] = bins[firsts], np.append(firsts, len(bins)), owners.take(order)

    def _sheared(self, points: np.ndarray) -> np.ndarray:
        unit = (points - self._origin) / self._size
        return unit + unit[:, 2:] * _SHEAR + 0.5  # so that the bins have positive numbers

    def _candidates(self, places: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for level, (bins, offsets, owners) in self._levels.items():
            column, row = np.floor(places[:2].clip(0, 2) * 4.0**level).astype(np.int64)
            found = np.searchsorted(bins, keys := (row << 32) + column).clip(max=len(bins) - 1)
            counts = np.where(bins[found] == keys, offsets[found + 1] - offsets[found], 0)
            for rows in batches(counts):
                yield np.repeat(rows, counts[rows]), owners.take(ranges(offsets[found[rows]], counts[rows]))

    def crossings(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each crossing's point and triangle, and 1 if the ray passes through to the triangle's front, else -1."""
        places = np.ascontiguousarray(self._sheared(points).T)
        found = []
        for rows, triangles in self._candidates(places):
            corners = self._triangles.take(triangles, axis=0).T
            x, y = (self._points[axis].take(corners) - places[axis].take(rows) for axis in (0, 1))
            # The two triangles of an edge find exactly opposite values for it, so no ray slips between them.
            weights = np.array([x[k - 2] * y[k - 1] - x[k - 1] * y[k - 2] for k in range(3)])
            hits = np.flatnonzero((weights.min(axis=0) >= 0) | (weights.max(axis=0) <= 0))
            weights, corners = weights[:, hits], corners[:, hits]
            signs = np.sign(weights.sum(axis=0)).astype(int)
            heights = (weights * (self._points[2].take(corners) - places[2].take(rows[hits]))).sum(axis=0) * signs
            rises = np.where(corners[[1, 2, 0]] < corners[[2, 0, 1]], 1, -1)  # decides whose an edge itself is
            is_hit = (heights > 0) & ((weights != 0) | (rises == signs)).all(axis=0)
            found.append((rows[hits[is_hit]], triangles[hits[is_hit]], signs[is_hit]))
        rows, triangles, signs = map(np.concatenate, zip(*found, strict=True))
        return rows, triangles, signs

    def winding_numbers(self, points: np.ndarray) -> np.ndarray:
        numbers = np.zeros(len(points), dtype=int)
        for start in range(0, len(points), _AT_A_TIME):
            own = numbers[start : start + _AT_A_TIME]
            rows, _, signs = self.crossings(points[start : start + _AT_A_TIME])
            own[:] = np.bincount(rows, signs, len(own))
        return numbers
