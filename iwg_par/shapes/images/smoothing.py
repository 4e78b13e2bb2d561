"""Smooth interfaces between the labels of pixels.

Each label has a strength, which is a quadratic spline on the pixels, and a point belongs to the strongest. So no label
appears where it has no pixel nearby. The strengths start as blurred masks. Blurring shrinks what is convex or thin, so
they are then corrected until each label covers what its pixels do: roughly in each neighbourhood, and closely in all.

The pixels may be shared among tiles. Every sum whose order depends on them is exact, so the result does not.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from iwg_par.shapes.images.pixel_grid import PixelGrid
from iwg_par.shapes.images.splines import RIM, Splines, lower_bounds, neighbours, spline_weights
from iwg_par.shapes.images.tiles import Tile

_BLUR, _NEIGHBOURHOOD = 1.2, 2.0  # standard deviations, in pixels
_BAND = 2  # interfaces stay in the pixels that touch another label's, or in their neighbours
_LOCAL_ROUNDS, _GLOBAL_ROUNDS = 16, 12
_SHARE_TOLERANCE = 1e-5
_LATTICES = {2: (89, (1, 55)), 3: (38, (1, 7, 11))}  # samples in a pixel, no two of which share a coordinate
_SOFTNESS = 0.04  # a sample this near an interface, in strength, counts for both sides
_EARLIER = 1 / 81
_AT_A_TIME = 1024  # pixels or points, whose arrays then stay in the cache
_GRAINS = 2.0**24  # in a unit


def _in_grains(values: np.ndarray) -> np.ndarray:
    """Whole numbers, whose products add up without rounding."""
    grains = values * _GRAINS
    return np.rint(grains, out=grains)


def _fourth_powers(strengths: np.ndarray) -> np.ndarray:
    powers = strengths * (strengths > 0)
    powers *= powers
    powers *= powers
    return powers


def _shortfall(strengths: np.ndarray, powers: np.ndarray, own: int) -> np.ndarray:
    """Negative where a label beats its rivals; labels run along the first axis, and the first to win has the point.

    A norm of the rivals stands for their maximum, so that the zero set has no corner where three labels meet. Earlier
    labels count a little, which keeps the result positive where they are alone.
    """
    rivals = sum(powers[own + 1 :], _EARLIER * sum(powers[:own]))
    return np.sqrt(np.sqrt(rivals)) - strengths[own]


def _inner(values: np.ndarray, width: int) -> np.ndarray:
    return values[(slice(width, -width),) * values.ndim]


def _blurred(values: np.ndarray, width: float, tile: Tile) -> np.ndarray:
    reach = int(3 * width + 0.5)
    values = tile.padded(values, reach)
    with tile.guarded():
        for axis in range(values.ndim):
            values = ndimage.gaussian_filter1d(values, width, axis, output=float, truncate=3)
            values = values[(*[slice(None)] * axis, slice(reach, -reach))]
    return values


class _Fit:
    """Finds the strengths (labels, x, y, ...) on one tile."""

    def __init__(self, owners: np.ndarray, labels: list[int], tile: Tile) -> None:
        self._tile, padded = tile, tile.padded(owners, _BAND)
        samples, generator = _LATTICES[owners.ndim]
        lattice = (np.outer(generator, np.arange(samples)) % samples + 0.5) / samples
        self._weights = _in_grains(spline_weights(lattice - 0.5)) / _GRAINS**2
        with tile.guarded():
            most, least = (f(padded, 2 * _BAND + 1) for f in (ndimage.maximum_filter, ndimage.minimum_filter))
            self._band = np.ascontiguousarray(_inner(most != least, _BAND))
            self._pixels = np.flatnonzero(np.pad(self._band, (0, 2)))  # the first of each one's padded neighbours
            wanted = np.array([owners[self._band] == label for label in labels])
            totals = np.array([np.count_nonzero(owners == label) for label in labels])
            self.strengths = np.empty((len(labels), *owners.shape))
        for strength, label in zip(self.strengths, labels, strict=True):
            strength[...] = _blurred((owners == label).view(np.uint8), _BLUR, tile)
        if len(labels) > 1:
            self._keep_local_shares(wanted)
            self._keep_total_shares(tile.total(wanted.sum(axis=1)), tile.total(totals))

    def _sure_pixels(self, padded: np.ndarray) -> np.ndarray:
        """For each label, the pixels of the band in which it beats all others together, and so needs no samples."""
        strengths = padded.astype(np.float32)
        positive = np.maximum(strengths, 0)
        everything = sum(positive)
        return np.array(
            [
                lower_bounds(own + (part - everything))[self._band] > _SOFTNESS / 2
                for own, part in zip(strengths, positive, strict=True)
            ]
        )

    def _sampled(self, patches: np.ndarray) -> np.ndarray:
        """From the strengths (labels, pixels, 3^d) in grains, to the parts (labels, pixels) that the labels hold."""
        parts, present = np.zeros(patches.shape[:2]), np.flatnonzero(patches.any(axis=(1, 2)))
        values = ((patches if len(present) == len(patches) else patches[present]) @ self._weights).astype(np.float32)
        powers, free = _fourth_powers(values), np.ones_like(values[0])
        zeros, ones = np.zeros_like(free), free.copy()  # faster to compare with than numbers are
        for own, label in enumerate(present):
            taken = free
            if label < present[-1]:
                taken = free * np.minimum(np.maximum(0.5 - _shortfall(values, powers, own) / _SOFTNESS, zeros), ones)
                free -= taken
            parts[label] = np.einsum("ps->p", taken) / taken.shape[1]
        return parts

    def _coverage(self, logarithms: np.ndarray | None = None) -> np.ndarray:
        """The part of each pixel of the band that each label holds, perhaps with its strength scaled."""
        padded = self._tile.padded(self.strengths, 1)
        with self._tile.guarded():
            if not len(self._pixels):
                return np.zeros((len(padded), 0))
            if logarithms is not None:
                padded *= self._factors(logarithms)
            is_sure, around = self._sure_pixels(padded), neighbours(padded.shape[1:])
            coverage, doubtful = is_sure.astype(float), np.flatnonzero(~is_sure.any(axis=0))
            flat = _in_grains(padded).reshape(len(padded), -1)
            for start in range(0, len(doubtful), _AT_A_TIME):
                some = doubtful[start : start + _AT_A_TIME]
                coverage[:, some] = self._sampled(flat.take(self._pixels[some, None] + around, axis=1))
            return coverage

    def _factors(self, logarithms: np.ndarray) -> np.ndarray:
        return np.exp(logarithms).reshape(-1, *[1] * self._band.ndim)

    def _covered(self, logarithms: np.ndarray | None = None) -> np.ndarray:
        return self._tile.total(_in_grains(self._coverage(logarithms)).astype(np.int64).sum(axis=1)) / _GRAINS

    def _keep_local_shares(self, wanted: np.ndarray) -> None:
        missing = np.zeros(self._band.shape)
        for done in range(_LOCAL_ROUNDS):
            rate = 1 - done / _LOCAL_ROUNDS
            for strength, lack in zip(self.strengths, wanted - self._coverage(), strict=True):
                missing[self._band] = lack
                strength += 0.7 * rate * _blurred(missing, _NEIGHBOURHOOD, self._tile)
                # A smooth interface leaves a pixel half of itself or more. One that keeps less is a thin feature.
                strength[self._band] += 0.6 * rate * (lack - lack.clip(-0.5, 0.5))

    def _keep_total_shares(self, wanted: np.ndarray, totals: np.ndarray) -> None:
        """Scale each strength, by Newton's method with a Jacobian that is measured once."""
        step, covered = 0.02, self._covered()

        def error(covered: np.ndarray) -> float:
            return float(np.abs((wanted - covered) / totals).max())

        if error(covered) <= _SHARE_TOLERANCE:
            return
        trials = [self._covered(step * unit) for unit in np.eye(len(wanted))]
        inverse, damping = np.linalg.pinv(np.column_stack([(one - covered) / step for one in trials]), 1e-3), 1.0
        for _ in range(_GLOBAL_ROUNDS):
            logarithms = damping * (inverse @ (wanted - covered)).clip(-0.2, 0.2)
            trial = self._covered(logarithms)
            if error(trial) < error(covered):
                self.strengths *= self._factors(logarithms)
                covered = trial
            else:
                damping /= 2
            if error(covered) <= _SHARE_TOLERANCE:
                return


class SmoothLabels:
    """`owners` holds the label of each pixel of the tile. The level sets hold between `ends`, or else in the tile."""

    def __init__(
        self, owners: np.ndarray, grid: PixelGrid, tile: Tile, ends: tuple[np.ndarray, np.ndarray] | None = None
    ) -> None:
        self._grid, (low, high) = grid, ends or (tile.low, tile.high)
        self.labels: list[int] = sorted(set(tile.total(np.unique(owners).tolist())))
        strengths = tile.between(_Fit(owners, self.labels, tile).strengths, low - RIM, high + RIM)
        with tile.guarded():
            self._strengths = Splines(strengths, low, high)

    def level_set(self, label: int) -> Callable[[np.ndarray], np.ndarray]:
        """Negative in the label's region, and in parts of those of lesser labels, which come first."""
        own = self.labels.index(label)

        def function(points: np.ndarray) -> np.ndarray:
            flat = points.reshape(-1, points.shape[-1])
            values = np.empty(len(flat))
            for start in range(0, len(flat), _AT_A_TIME):
                some = slice(start, start + _AT_A_TIME)
                places = np.ascontiguousarray(self._grid.in_pixels(flat[some]).T)
                strengths = self._strengths(places)
                values[some] = _shortfall(strengths, _fourth_powers(strengths), own)
            return values.reshape(points.shape[:-1])

        return function
