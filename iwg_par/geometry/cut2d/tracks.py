"""Tracks: the lines and arcs along which cells are cut. Every side of a part covers an interval of one."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import polynomial

CORRECTION_TERMS = 7
_FIELDS = ("half_chords", "angles", "corrections", "errors", "is_curved", "is_coarse")


class Tracks:
    """A growing table. For s = 2 t - 1 from -1 to 1, and in half chords from the chord's middle, a track is

        (sin(a s) + i (cos(a s) - cos a)) / sin a  +  i exp(-i a s) (1 - s^2) (c_0 + c_1 s + ...)

    which is a circular arc that turns right by 2 a, plus a correction along its normal. So circles are exact. The
    edges of the mesh are not in the table: edge e is track -1 - e, and these numbers all read the straight entry 0.
    """

    def __init__(self) -> None:
        self.count = 1
        self.half_chords, self.angles = np.zeros(1, dtype=complex), np.zeros(1)
        self.corrections, self.errors = np.zeros((1, CORRECTION_TERMS)), np.zeros(1)
        self.is_curved = np.zeros(1, dtype=bool)
        self.is_coarse = np.zeros(1, dtype=bool)  # a chord that stands for a rough curve, and need not lie on it

    def add(self, chords: np.ndarray, **columns: np.ndarray) -> np.ndarray:
        """The new tracks' numbers. They are straight unless `angles` or `corrections` are given."""
        rows = np.arange(self.count, self.count + len(chords))
        self.count += len(chords)
        for name in _FIELDS if self.count > len(self.angles) else ():
            old = getattr(self, name)
            setattr(self, name, np.concatenate([old, np.zeros((self.count, *old.shape[1:]), dtype=old.dtype)]))
        self.half_chords[rows] = chords / 2
        for name, values in columns.items():
            getattr(self, name)[rows] = values
        self.is_curved[rows] = (self.angles[rows] != 0) | self.corrections[rows].any(axis=1)
        return rows

    def points(self, tracks: np.ndarray, t: np.ndarray) -> np.ndarray:
        """From each chord's middle, for t of shape (tracks, k)."""
        s, angles = 2 * t - 1, self.angles[tracks, None]
        points = on_circle(angles, s)
        if len(rows := np.flatnonzero(self.corrections[tracks].any(axis=1))):
            height = (1 - s[rows] ** 2) * _polynomials(self.corrections[tracks[rows]], s[rows])
            points[rows] += 1j * np.exp(-1j * angles[rows] * s[rows]) * height
        return points * self.half_chords[tracks, None]

    def velocities(self, tracks: np.ndarray, t: np.ndarray) -> np.ndarray:
        """The derivatives of `points` by t."""
        s, angles = 2 * t - 1, self.angles[tracks, None]
        speeds = np.broadcast_to(1 / np.sinc(angles / np.pi), s.shape).astype(complex)
        if len(rows := np.flatnonzero(self.corrections[tracks].any(axis=1))):
            terms, at = self.corrections[tracks[rows]], s[rows]
            value, slope = _polynomials(terms, at), _polynomials(polynomial.polyder(terms, axis=1), at)
            speeds[rows] += angles[rows] * (1 - at**2) * value + 1j * ((1 - at**2) * slope - 2 * at * value)
        return 2 * self.half_chords[tracks, None] * np.exp(-1j * angles * s) * speeds


def _polynomials(terms: np.ndarray, s: np.ndarray) -> np.ndarray:
    return polynomial.polyval(s, terms.T[:, :, None], tensor=False)


def on_circle(angles: np.ndarray, s: np.ndarray) -> np.ndarray:
    """The circular part of a track, as exp(i a (1 - s) / 2) times a chord, which keeps the digits of flat arcs."""
    half = np.where(angles == 0, 1e-100, angles / 2)
    return np.exp(1j * half * (1 - s)) * (2 * np.sin(half * (1 + s)) / np.sin(2 * half)) - 1
