"""Plane geometry on arrays of points written as complex numbers, x + iy."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.points import cross


def along_and_across(points: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far along its segment each point lies, and its distance from the segment's line."""
    local = (points - starts) * np.conj(ends - starts) / np.abs(ends - starts)
    return local.real, np.abs(local.imag)


def segments_meet(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> np.ndarray:
    """Whether the segments ab and cd cross or touch."""
    meet = np.sign(cross(b - a, c - a)) * np.sign(cross(b - a, d - a)) <= 0
    meet &= np.sign(cross(d - c, a - c)) * np.sign(cross(d - c, b - c)) <= 0
    # On a common line the signs say nothing, and the bounding boxes decide.
    for p, q, r, s in ((a.real, b.real, c.real, d.real), (a.imag, b.imag, c.imag, d.imag)):
        meet &= (np.minimum(p, q) <= np.maximum(r, s)) & (np.minimum(r, s) <= np.maximum(p, q))
    return meet


def meeting_point(a: complex, b: complex, c: complex, d: complex) -> np.ndarray:
    """Where two segments that meet do so."""
    before, after = (((point - a) * (b - a).conjugate()).imag for point in (c, d))
    point = c if before == after else c + (d - c) * before / (before - after)
    return np.array([point.real, point.imag])


def ray_crossings(points: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """What each segment adds to the winding number of its point: its signed crossing of the ray towards +x."""
    upward = (starts.imag <= points.imag).astype(np.int64) - (ends.imag <= points.imag)
    return np.where(upward * cross(ends - starts, points - starts) > 0, upward, 0)
