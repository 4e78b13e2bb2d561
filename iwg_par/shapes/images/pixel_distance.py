"""Turn grey values into a distance from their zero contour, without moving that contour."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import distance_transform_edt, maximum_filter, minimum_filter


def level_and_slope(grey: np.ndarray, aspect: float) -> tuple[np.ndarray, np.ndarray]:
    """Two grids whose interpolants have a ratio close to the signed distance, in pixel widths.

    The level equals `grey` around the contour and the slope is positive, so the ratio has exactly that contour.
    `grey` has both signs and no zeros; `aspect` is a pixel's height over its width.
    """
    bright = grey > 0
    rim = np.zeros(grey.shape, dtype=bool)
    for marks, signs in ((rim, bright), (rim.T, bright.T)):
        crossed = signs[1:] != signs[:-1]
        marks[1:] |= crossed
        marks[:-1] |= crossed

    row, column = np.nonzero(rim)
    slope = np.zeros(grey.shape, dtype=np.float32)
    slope[rim] = np.hypot(_rate(grey, row, column) / aspect, _rate(grey.T, column, row)) + 1e-30
    distance, nearest = distance_transform_edt(~rim, sampling=(aspect, 1.0), return_indices=True)
    nearest = tuple(nearest)
    slope = slope[nearest]
    distance += np.abs(grey[nearest]) / slope

    # These pixels shape the contour, so they keep their value and the slope adapts. Elsewhere it is the reverse.
    shaping = maximum_filter(bright, size=3, mode="nearest") != minimum_filter(bright, size=3, mode="nearest")
    diagonal = shaping & ~rim
    slope[diagonal] = np.abs(grey[diagonal]) / distance[diagonal] + 1e-30
    level = np.copysign(distance * slope, grey)
    level[shaping] = grey[shaping]
    return level, slope


def _rate(grey: np.ndarray, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    """The size of the change from row to row: across the contour if that is next to the pixel, else centred."""
    above, below = np.maximum(row - 1, 0), np.minimum(row + 1, len(grey) - 1)
    here, neighbours = grey[row, column], grey[[above, below], column]
    across = np.where((neighbours > 0) != (here > 0), np.abs(neighbours - here), 0.0).max(axis=0)
    return np.where(across > 0, across, np.abs(neighbours[1] - neighbours[0]) / np.maximum(below - above, 1))
