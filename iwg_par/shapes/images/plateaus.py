"""Tell a picture of several labels from one of two phases with soft edges or noise."""

from __future__ import annotations

import numpy as np

_FEW = 8
_SHADE = 0.05  # of the range of values: less may be uneven lighting, or the tail of a blurred edge


def apparent_labels(grey: np.ndarray) -> np.ndarray:
    """The values that fill patches, if these look like three or more labels; or else none."""
    corner = grey[:-1, :-1]
    is_flat = (corner == grey[1:, :-1]) & (corner == grey[:-1, 1:]) & (corner == grey[1:, 1:])
    low, high = grey.min(), grey.max()
    if not (is_flat & (corner != low) & (corner != high)).any():
        return np.empty(0)
    # Noise and soft edges fill a block of 2 x 2 pixels now and then, but a label does so as a rule.
    values, counts = np.unique(grey, return_counts=True)
    flat_values, blocks = np.unique(corner[is_flat], return_counts=True)
    labels = flat_values[4 * blocks >= counts[np.searchsorted(values, flat_values)]]
    shade = _SHADE * (high - low)
    are_few = len(labels) == len(values) <= _FEW
    stand_apart = np.count_nonzero(np.diff(labels) > shade) >= 2
    if len(labels) >= 3 and (are_few or stand_apart or _have_middling_steps(grey, labels, shade)):
        return labels
    return np.empty(0)


def _have_middling_steps(grey: np.ndarray, labels: np.ndarray, shade: float) -> bool:
    """Numbered grains meet in steps of any height. Shades meet in small ones, and two phases in large ones."""
    if len(labels) <= _FEW:
        return False
    step = np.abs(np.diff(grey, axis=1))
    row, column = np.nonzero((step > 2 * shade) & (step < 8 * shade))
    return bool((np.isin(grey[row, column], labels) & np.isin(grey[row, column + 1], labels)).sum() > len(labels))
