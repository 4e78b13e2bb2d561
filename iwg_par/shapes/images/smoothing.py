"""Smooth interfaces between the labels of pixels.

Each label has a strength, which is a quadratic spline on the pixels, and a point belongs to the strongest. So no label
appears where it has no pixel nearby. The strengths start as blurred masks. Blurring shrinks what is convex or thin, so
they are then corrected until each label covers what its pixels do: roughly in each neighbourhood, and closely in all.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage

from iwg_par.shapes.images.pixel_grid import PixelGrid

_BLUR, _NEIGHBOURHOOD = 1.2, 2.0  # standard deviations, in pixels
_LOCAL_ROUNDS, _GLOBAL_ROUNDS = 16, 12
_SHARE_TOLERANCE = 1e-5
_SAMPLES, _GENERATOR = 89, (1, 55, 23)  # a lattice in a pixel, no two points of which share a coordinate
_SOFTNESS = 0.04  # a sample this near an interface, in strength, counts for both sides
_EARLIER = 1 / 81
_AT_A_TIME = 4096  # pixels
_RIM = 2  # pixels beyond the image, which the splines need at its sides


def _spline_weights(offsets: np.ndarray) -> np.ndarray:
    """From places (points, d) measured from a pixel's centre, to the weights (3^d, points) of the pixels around it."""
    weights = np.ones((1, len(offsets)))
    for t in offsets.T:
        along = np.array([(0.5 - t) ** 2 / 2, 0.75 - t**2, (0.5 + t) ** 2 / 2])
        weights = (weights[:, None] * along).reshape(-1, len(offsets))
    return weights


def _shortfall(strengths: np.ndarray, own: int) -> np.ndarray:
    """Negative where a label beats its rivals; labels run along the first axis, and the first to win has the point.

    A norm of the rivals stands for their maximum, so that the zero set has no corner where three labels meet. Earlier
    labels count a little, which keeps the result positive where they are alone.
    """
    powers = np.square(np.square(np.maximum(strengths, 0)))
    return np.sqrt(np.sqrt(_EARLIER * powers[:own].sum(axis=0) + powers[own + 1 :].sum(axis=0))) - strengths[own]


class SmoothLabels:
    """`owners` holds the label of each pixel of the grid. Along a periodic axis, the image continues from its start."""

    def __init__(self, owners: np.ndarray, grid: PixelGrid, is_periodic: Sequence[bool]) -> None:
        self._grid, self._modes = grid, ["wrap" if wraps else "reflect" for wraps in is_periodic]
        self.labels: list[int] = np.unique(owners).tolist()
        masks = np.array([owners == label for label in self.labels])
        # Interfaces stay in the pixels that touch another label's, or in their neighbours.
        most, least = (f(owners, 5, mode=self._modes) for f in (ndimage.maximum_filter, ndimage.minimum_filter))
        self._band = np.nonzero(most != least)
        strengths = np.array([self._blurred(mask.astype(float), _BLUR) for mask in masks])
        wanted = masks[(slice(None), *self._band)].astype(float)
        if wanted.size:
            self._keep_local_shares(strengths, wanted)
            self._keep_total_shares(strengths, wanted.sum(axis=1), masks.reshape(len(masks), -1).sum(axis=1))
        self._strengths = self._padded(strengths)
        self._is_near = [ndimage.maximum_filter(one != 0, 3, mode=self._modes) for one in strengths]

    def _blurred(self, values: np.ndarray, width: float) -> np.ndarray:
        return ndimage.gaussian_filter(values, width, mode=self._modes, truncate=3)

    def _padded(self, strengths: np.ndarray) -> np.ndarray:
        for axis, mode in enumerate(self._modes, start=1):
            widths = [(_RIM, _RIM) if other == axis else (0, 0) for other in range(strengths.ndim)]
            strengths = np.pad(strengths, widths, "wrap") if mode == "wrap" else np.pad(strengths, widths, "symmetric")
        return strengths

    def _coverage(self, strengths: np.ndarray) -> np.ndarray:
        """The part of each pixel of the band that each label holds."""
        dimension, padded = len(self._band), self._padded(strengths)
        lattice = (np.outer(np.arange(_SAMPLES), _GENERATOR[:dimension]) % _SAMPLES + 0.5) / _SAMPLES
        weights = _spline_weights(lattice - 0.5).astype(np.float32)
        shifts = np.array(list(itertools.product(range(_RIM - 1, _RIM + 2), repeat=dimension)))
        around = np.ravel_multi_index(tuple(shifts.T), padded.shape[1:])
        pixels, flat = np.ravel_multi_index(self._band, padded.shape[1:]), padded.reshape(len(padded), -1)
        coverage = np.zeros((len(flat), len(pixels)))
        for start in range(0, len(pixels), _AT_A_TIME):
            patches = flat[:, pixels[start : start + _AT_A_TIME, None] + around]
            present = np.flatnonzero(patches.any(axis=(1, 2)))
            values = patches[present].astype(np.float32) @ weights
            free = np.ones_like(values[0])
            for own, label in enumerate(present):
                taken = free * (0.5 - _shortfall(values, own) / _SOFTNESS).clip(0, 1) if label < present[-1] else free
                coverage[label, start : start + _AT_A_TIME], free = taken.mean(axis=1), free - taken
        return coverage

    def _keep_local_shares(self, strengths: np.ndarray, wanted: np.ndarray) -> None:
        missing = np.zeros(strengths.shape[1:])
        for done in range(_LOCAL_ROUNDS):
            rate = 1 - done / _LOCAL_ROUNDS
            for strength, lack in zip(strengths, wanted - self._coverage(strengths), strict=True):
                missing[self._band] = lack
                strength += 0.7 * rate * self._blurred(missing, _NEIGHBOURHOOD)
                # A smooth interface leaves a pixel half of itself or more. One that keeps less is a thin feature.
                strength[self._band] += 0.6 * rate * (lack - lack.clip(-0.5, 0.5))

    def _keep_total_shares(self, strengths: np.ndarray, wanted: np.ndarray, totals: np.ndarray) -> None:
        """Scale each strength, by Newton's method with a Jacobian that is measured once."""
        step, covered = 0.02, self._coverage(strengths).sum(axis=1)

        def scales(logarithms: np.ndarray) -> np.ndarray:
            return np.exp(logarithms).reshape(-1, *[1] * len(self._band))

        def error(covered: np.ndarray) -> float:
            return float(np.abs((wanted - covered) / totals).max())

        if error(covered) <= _SHARE_TOLERANCE:
            return
        trials = (self._coverage(strengths * scales(step * unit)).sum(axis=1) for unit in np.eye(len(wanted)))
        inverse, damping = np.linalg.pinv(np.column_stack([(one - covered) / step for one in trials]), 1e-3), 1.0
        for _ in range(_GLOBAL_ROUNDS):
            factors = scales(damping * (inverse @ (wanted - covered)).clip(-0.2, 0.2))
            trial = self._coverage(strengths * factors).sum(axis=1)
            if error(trial) < error(covered):
                strengths *= factors
                covered = trial
            else:
                damping /= 2
            if error(covered) <= _SHARE_TOLERANCE:
                return

    def level_set(self, label: int) -> Callable[[np.ndarray], np.ndarray]:
        """Negative in the label's region, and in parts of those of lesser labels, which come first."""
        own = self.labels.index(label)

        def function(points: np.ndarray) -> np.ndarray:
            flat = points.reshape(-1, points.shape[-1])
            pixels = self._grid.pixels_at(flat)
            places = self._grid.in_pixels(flat).clip(-0.5, np.add(self._grid.counts, 0.5)).T + (_RIM - 0.5)
            values = np.zeros((len(self.labels), len(flat)))
            for row, strength, is_near in zip(values, self._strengths, self._is_near, strict=True):
                near = np.flatnonzero(is_near[pixels])
                row[near] = ndimage.map_coordinates(strength, places[:, near], order=2, prefilter=False, mode="nearest")
            return _shortfall(values, own).reshape(points.shape[:-1])

        return function
