"""Points are rows of (..., d) arrays. In the plane they may also be viewed as complex numbers."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from iwg_par.arrays.ragged import best_of_each

_SNAP = 5e-13


def rounding(magnitude: Any) -> Any:
    """How far a few operations can move a coordinate of this size."""
    return 8 * np.finfo(float).eps * magnitude


def snap_distance(size: Any, distance_from_zero: Any) -> Any:
    """Within this distance an interface counts as lying on a vertex or an edge of the given size."""
    return _SNAP * size + rounding(distance_from_zero + size)


def position_text(*coordinates: float) -> str:
    return f"({', '.join(f'{value:.9g}' for value in coordinates)})"


def from_coordinates(coordinates: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    """Points in which each coordinate stays contiguous, which formulas and kernels work through fastest."""
    array = np.asarray(coordinates)
    return array.transpose(*range(1, array.ndim), 0)


def coordinates_of(points: np.ndarray) -> np.ndarray:
    return points.transpose(-1, *range(points.ndim - 1))  # np.moveaxis takes ten times as long


def dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", a, b)


def lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(dots(vectors, vectors))


def lattice(steps: Any, dimension: int) -> np.ndarray:
    """All points whose coordinates are among the steps. The last coordinate runs fastest."""
    return np.array(list(itertools.product(steps, repeat=dimension)))


def as_box(corners: Any, dimension: int) -> np.ndarray | None:
    """A low and a high corner as (2, d). None for anything else, and for sizes whose volumes would overflow."""
    try:
        box = np.array(corners, dtype=float)
    except (TypeError, ValueError, OverflowError):
        return None
    is_box = box.shape == (2, dimension) and (abs(box) < 1e100).all() and (box[1] - box[0] >= 1e-100).all()
    return box if is_box else None


def as_complex(points: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(points, dtype=float).view(complex)[..., 0]


def from_complex(numbers: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(numbers, dtype=complex)[..., None].view(float)


def cross(a: Any, b: Any) -> Any:
    """Of plane vectors as complex numbers."""
    return a.real * b.imag - a.imag * b.real


def dot(a: Any, b: Any) -> Any:
    """Of plane vectors as complex numbers."""
    return a.real * b.real + a.imag * b.imag


def unit(vectors: np.ndarray) -> np.ndarray:
    """Of plane vectors as complex numbers; zero stays zero."""
    return vectors / np.maximum(np.abs(vectors), 1e-290)


def shared_middles(groups: np.ndarray, starts: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each segment: the middle of all the segments in its group, and the longest of them."""
    groups = np.unique(groups, return_inverse=True)[1]
    sizes = np.linalg.norm(vectors, axis=1)
    longest = best_of_each(groups, -sizes)[groups]
    moments = sizes * (starts - starts[longest] + vectors / 2).T
    shifts = np.array([np.bincount(groups, row) / np.bincount(groups, sizes) for row in moments]).T
    return starts[longest] + shifts[groups], longest
