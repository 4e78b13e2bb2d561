"""Turn curves into chains of straight sides."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

TOLERANCE = 1e-4  # of the diagonal of a curve's bounding box; a circle gets 256 sides
OVERHANG = 10 * TOLERANCE  # of its area: ample for a round hole that touches a round rim, whose sides then cross
_QUARTERS = np.array([0, 0.25, 0.5, 0.75, 1])
_MOST_HALVINGS = 12


def flattened(points_at: Callable[[np.ndarray], ArrayLike], breaks: ArrayLike = (0, 1)) -> np.ndarray:
    """Points on a curve that is smooth between the parameters `breaks`."""
    return np.asarray(points_at(fitting_steps(points_at, breaks)), dtype=float)


def fitting_steps(points_at: Callable[[np.ndarray], ArrayLike], breaks: ArrayLike = (0, 1)) -> np.ndarray:
    """The parameters of those points. Steps are halved until they fit."""
    steps = np.array(breaks, dtype=float)
    for _ in range(_MOST_HALVINGS):
        samples = steps[:-1, None] * (1 - _QUARTERS) + steps[1:, None] * _QUARTERS
        points = np.asarray(points_at(samples.ravel()), dtype=float)
        allowed = TOLERANCE * diagonal(points) + 16 * np.spacing(np.abs(points).max())
        points = points.reshape(*samples.shape, -1)
        # The margin is for the curve between the samples.
        coarse = _distances_from_chords(points).max(axis=1) > 0.9 * allowed
        if not coarse.any():
            break
        steps = np.sort(np.concatenate([steps, samples[coarse, 2]]))
    return steps


def _distances_from_chords(points: np.ndarray) -> np.ndarray:
    offsets = points - points[:, :1]
    chords = offsets[:, -1:]
    along = (offsets * chords).sum(axis=2) / np.maximum((chords**2).sum(axis=2), np.finfo(float).tiny)
    return np.linalg.norm(offsets - along.clip(0, 1)[..., None] * chords, axis=2)


def diagonal(points: np.ndarray) -> float:
    """Of the bounding box."""
    return float(np.linalg.norm(np.ptp(points, axis=0)))
