"""Follow a curve between two of its points, and tell whether one track describes it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.points import cross, dot
from iwg_par.arrays.ragged import best_of_each
from iwg_par.geometry.cut2d.curves import CIRCLE, IMPLICIT, Curves
from iwg_par.geometry.cut2d.tracks import CORRECTION_TERMS, on_circle
from iwg_par.geometry.roots import SAMPLES, all_roots

_LARGEST_ANGLE = np.radians(61)  # between an arc and its chord
_NODES = np.cos(np.pi * np.arange(1, 10) / 10)  # two more than the terms, to measure the error
_TERMS = (1 - _NODES[:, None] ** 2) * _NODES[:, None] ** np.arange(CORRECTION_TERMS)
_LEAST_SQUARES = np.linalg.pinv(_TERMS)
_LARGEST_CORRECTION = 0.1  # in half chords
_SECANT_STEPS = 6
_NEAR_THE_ENDS = np.array([0.02, 0.98])
_CHORD_SAG = 0.1  # the most that a rough curve may stray from a chord, in its length
_SHORT_GRAIN = 0.05  # of the grain: a rough curve's kink is not chased into a shorter half chord
_SMOOTH_GRAIN = 0.01  # of the grain: how well an arc must fit a rough curve


@dataclass
class Arcs:
    """With the curve's negative side on their left. All but `fits` are columns of the table of tracks."""

    fits: np.ndarray
    angles: np.ndarray
    corrections: np.ndarray
    errors: np.ndarray
    is_coarse: np.ndarray


def _descents(curves: Curves, which: np.ndarray, bases: np.ndarray, steps: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """The s in [-1, 1], nearest to 0, at which each curve's function falls through zero at base + s step; else NaN."""
    shape = bases.shape
    which, steps, slack = (np.broadcast_to(array, shape).ravel() for array in (which[:, None], steps, slack[:, None]))
    bases = bases.ravel()

    def at(rows: np.ndarray | slice, s: np.ndarray) -> np.ndarray:
        return curves.values(which[rows], bases[rows, None] + steps[rows, None] * s)

    before, roots = np.full(len(bases), -1e-5), np.zeros(len(bases))
    at_before, margin = at(slice(None), before[:, None])[:, 0], 4 * slack / np.abs(steps)
    going = np.arange(len(bases))
    for _ in range(_SECANT_STEPS):
        values = at(going, roots[going, None])[:, 0]
        with np.errstate(all="ignore"):
            change = np.nan_to_num(values / (at_before[going] - values) * (roots - before)[going], posinf=0, neginf=0)
        before[going], at_before[going], roots[going] = roots[going], values, np.clip(roots[going] + change, -1, 1)
        if not len(going := going[np.abs(change) > margin[going]]):
            break
    around = at(slice(None), roots[:, None] + margin[:, None] * np.array([-1, 1]))
    lost = np.flatnonzero((around[:, 0] <= 0) | (around[:, 1] >= 0))
    roots[lost] = np.nan
    if len(lost):  # as next to a kink or a step, or in a thin layer
        values = at(lost, 2 * SAMPLES - 1)
        rows, t, falls = all_roots(lambda rows, t: at(lost[rows], 2 * t - 1), values, np.full(len(lost), -1.0))
        rows, found = rows[falls], 2 * t[falls] - 1
        best = best_of_each(rows, np.abs(found))
        roots[lost[rows[best]]] = found[best]
    return roots.reshape(shape)


def _smooth(curves: Curves, which: np.ndarray, starts: np.ndarray, half: np.ndarray, slack: np.ndarray) -> Arcs:
    """The circle through the curve's middle, corrected by least squares."""
    middles, size = (starts + half)[:, None], np.abs(half)
    sags = _descents(curves, which, middles, 1j * half[:, None], slack)[:, 0]
    angles = np.where(np.abs(sags) * size > slack, 2 * np.arctan(sags), 0)
    rows = np.flatnonzero(np.isfinite(sags) & (np.abs(angles) <= _LARGEST_ANGLE))
    bases = middles[rows] + half[rows, None] * on_circle(angles[rows, None], _NODES)
    steps = 1j * half[rows, None] * np.exp(-1j * angles[rows, None] * _NODES) * _LARGEST_CORRECTION
    heights = np.full((len(which), len(_NODES)), np.nan)
    heights[rows] = _LARGEST_CORRECTION * _descents(curves, which[rows], bases, steps, slack[rows])
    is_circle = np.abs(heights).max(axis=1) * size <= slack
    corrections = np.where(is_circle[:, None], 0, heights @ _LEAST_SQUARES.T)
    errors = np.where(is_circle, 0, 4 * np.abs(corrections @ _TERMS.T - heights).max(axis=1) * size)
    return Arcs(np.isfinite(errors), angles, corrections, errors, np.zeros(len(which), dtype=bool))


def fitted(
    curves: Curves,
    which: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    slack: np.ndarray,
    accuracy: np.ndarray,
    order: int,
) -> Arcs:
    """Points within `slack` are the same, and an arc fits if it is within `accuracy` of its curve.

    At order 1, a curve that has a grain is followed by chords.
    """
    count, half, kinds, grains = len(which), (ends - starts) / 2, curves.kinds[which], curves.grains[which]
    fits, is_coarse = np.ones(count, dtype=bool), np.zeros(count, dtype=bool)
    arcs = Arcs(fits, np.zeros(count), np.zeros((count, CORRECTION_TERMS)), np.zeros(count), is_coarse)
    is_long = np.abs(half) > 8 * slack

    rows = np.flatnonzero(is_long & (kinds == CIRCLE))
    to_centre = cross(half[rows], curves.anchors[which[rows]] - starts[rows])
    arcs.angles[rows] = -np.arctan2(dot(half[rows], half[rows]), to_centre)
    fits[rows] = np.abs(arcs.angles[rows]) <= _LARGEST_ANGLE

    is_coarse[:] = (kinds == IMPLICIT) & (grains > 0) & ((order == 1) | (np.abs(half) < _SHORT_GRAIN * grains))
    if len(rows := np.flatnonzero(is_long & is_coarse & np.isfinite(grains))):
        reach = np.clip(_CHORD_SAG * 2 * np.abs(half[rows]), 0.02 * grains[rows], grains[rows] / 2)
        bases = (starts + half)[rows, None] + half[rows, None] * _NODES[2:-2]
        steps = (1j * half[rows] / np.abs(half[rows]) * reach)[:, None]
        fits[rows] = np.isfinite(_descents(curves, which[rows], bases, steps, slack[rows])).all(axis=1)

    if len(rows := np.flatnonzero(is_long & (kinds == IMPLICIT) & ~is_coarse)):
        for name, values in vars(_smooth(curves, which[rows], starts[rows], half[rows], slack[rows])).items():
            getattr(arcs, name)[rows] = values
        fits[rows] &= arcs.errors[rows] <= np.maximum(accuracy[rows], _SMOOTH_GRAIN * grains[rows])
    return arcs


def apexes(curves: Curves, which: np.ndarray, starts: np.ndarray, ends: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """Where the curve's tangents at two of its points meet, which is its corner if it has one between them; or NaN."""
    chords = ends - starts
    bases = starts[:, None] + chords[:, None] * _NEAR_THE_ENDS
    first, last = (0.3 * _descents(curves, which, bases, 0.3j * chords[:, None], slack) / _NEAR_THE_ENDS[0]).T
    with np.errstate(all="ignore"):
        return np.where(first * last > 1e-12, starts + chords * (1 + 1j * first) * last / (first + last), np.nan)
