"""Closed loops of straight or curved sides, with their inside on the left, and the two ways to change them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iwg_par.arrays.points import cross, unit
from iwg_par.arrays.ragged import (
    cycles,
    following,
    offsets_of,
    preceding,
    row_maxima,
    row_of_entry,
    row_sums,
    take_rows,
)
from iwg_par.geometry.cut2d.tracks import Tracks

_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)


@dataclass(frozen=True)
class Sheet:
    """What all loops of one cut share: the tracks, and the scales of the cells."""

    tracks: Tracks
    tolerances: np.ndarray  # points of a cell that are closer than this are the same
    widths: np.ndarray  # about the least extent of each cell


@dataclass(frozen=True)
class Loops:
    """Side k starts at `starts[k]`, and runs along its track from `spans[k, 0]` to `spans[k, 1]`."""

    sheet: Sheet
    offsets: np.ndarray
    starts: np.ndarray
    tracks: np.ndarray
    spans: np.ndarray
    cells: np.ndarray  # of each loop
    tags: np.ndarray  # a number for each loop, which its parts inherit

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def owners(self) -> np.ndarray:
        """The loop of each side."""
        return row_of_entry(self.offsets)

    @cached_property
    def following(self) -> np.ndarray:
        return following(self.offsets)

    @cached_property
    def preceding(self) -> np.ndarray:
        return preceding(self.offsets)

    @cached_property
    def chords(self) -> np.ndarray:
        return self.starts[self.following] - self.starts

    @cached_property
    def lengths(self) -> np.ndarray:
        """Of the chords."""
        return np.abs(self.chords)

    @cached_property
    def is_curved(self) -> np.ndarray:
        return self.sheet.tracks.is_curved.take(self.tracks, mode="clip")

    @cached_property
    def is_coarse(self) -> np.ndarray:
        return self.sheet.tracks.is_coarse.take(self.tracks, mode="clip")

    @cached_property
    def tolerances(self) -> np.ndarray:
        """How far each side may lie from the curve that it stands for."""
        return self.sheet.tolerances[self.cells][self.owners] + self.sheet.tracks.errors.take(self.tracks, mode="clip")

    def _on_tracks(self, sides: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        first, last = self.spans.take(sides, axis=0).T
        return first[:, None] + (last - first)[:, None] * fractions

    def arms(self, sides: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        """From each side's start to points along it. `fractions` broadcasts to (sides, k)."""
        arms = self.chords[sides, None] * fractions
        if len(rows := np.flatnonzero(self.is_curved[sides])):
            curved, fractions = sides[rows], np.broadcast_to(fractions, arms.shape)[rows]
            t = np.hstack([self.spans.take(curved, axis=0), self._on_tracks(curved, fractions)])
            points = self.sheet.tracks.points(self.tracks[curved], t)
            arms[rows] += points[:, 2:] - points[:, :1] - (points[:, 1:2] - points[:, :1]) * fractions
        return arms

    def points(self, sides: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        return self.starts[sides, None] + self.arms(sides, fractions)

    def velocities(self, sides: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        """The derivatives of `points` by the fraction."""
        velocities = self.chords[sides, None] * np.ones(np.shape(fractions))
        if len(rows := np.flatnonzero(self.is_curved[sides])):
            curved, fractions = sides[rows], np.broadcast_to(fractions, velocities.shape)[rows]
            along = self.sheet.tracks.velocities(self.tracks[curved], self._on_tracks(curved, fractions))
            velocities[rows] = along * np.diff(self.spans.take(curved, axis=0))
        return velocities

    def inward(self, sides: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        return 1j * unit(self.velocities(sides, fractions))

    @cached_property
    def end_tangents(self) -> np.ndarray:
        """(sides, 2)."""
        return unit(self.velocities(np.arange(len(self.starts)), np.array([0.0, 1.0])))

    @cached_property
    def _bulges(self) -> tuple[np.ndarray, np.ndarray]:
        """The area to the right of each chord, and a bound on the side's distance from it."""
        areas, heights = np.zeros((2, len(self.starts)))
        curved, fractions = np.flatnonzero(self.is_curved), (_GAUSS_POINTS + 1) / 2
        left = cross(unit(self.chords[curved, None]), self.arms(curved, fractions))
        areas[curved] = -(left @ _GAUSS_WEIGHTS) * self.lengths[curved] / 2
        heights[curved] = 1.5 * np.abs(left).max(axis=1, initial=0)
        return areas, heights

    @property
    def heights(self) -> np.ndarray:
        return self._bulges[1]

    @cached_property
    def areas(self) -> np.ndarray:
        """Negative for the rim of a hole. The part of curved sides is rough: good for a sign or a thickness."""
        arms = self.starts - self.starts[self.offsets[:-1]][self.owners]
        return row_sums(self.offsets, cross(arms, self.chords) / 2 + self._bulges[0])

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        margins = self.tolerances + self.heights
        margins = np.maximum(margins, margins[self.preceding])
        right, top, left, bottom = (
            sign * row_maxima(self.offsets, sign * axis + margins)
            for sign in (1, -1)
            for axis in (self.starts.real, self.starts.imag)
        )
        return left + 1j * bottom, right + 1j * top

    @cached_property
    def diameters(self) -> np.ndarray:
        return np.abs(self.bounds[1] - self.bounds[0])

    def arranged(self, offsets: np.ndarray, sides: np.ndarray, rows: np.ndarray) -> Loops:
        """Loops of the given sides, with the cells and tags of `rows`."""
        per_side = self.starts[sides], self.tracks[sides], self.spans.take(sides, axis=0)
        return Loops(self.sheet, offsets, *per_side, self.cells[rows], self.tags[rows])

    def taken(self, rows: np.ndarray) -> Loops:
        """By a mask or by numbers."""
        if rows.dtype == bool:
            return self if rows.all() else self.taken(np.flatnonzero(rows))
        return self.arranged(*take_rows(self.offsets, rows), rows)

    def with_sides(self, is_kept: np.ndarray) -> Loops:
        """A loop that keeps no side is dropped."""
        counts = np.bincount(self.owners[is_kept], minlength=len(self))
        return self.arranged(offsets_of(counts[counts > 0]), np.flatnonzero(is_kept), np.flatnonzero(counts))

    def tagged(self, tags: np.ndarray) -> Loops:
        return replace(self, tags=tags)

    def divided(
        self, sides: np.ndarray, fractions: np.ndarray, reach: np.ndarray | float = 0.0
    ) -> tuple[Loops, np.ndarray]:
        """With corners added, and the side that starts at each. One within tolerance or `reach` of another is that."""
        if not len(sides):
            return self, sides
        order = np.lexsort((fractions, sides))
        slack = ((self.tolerances[sides] + reach) / np.maximum(self.lengths[sides], 1e-290))[order]
        sides, fractions = sides[order], fractions[order]
        is_at_end = (1 - fractions <= slack) & (fractions > 0.5)
        previous = np.where(np.diff(sides, prepend=-1) == 0, np.roll(fractions, 1), 0)
        is_new = (fractions - previous > slack) & ~is_at_end
        counts = 1 + np.bincount(sides[is_new], minlength=len(self.starts))
        firsts, places = offsets_of(counts), sides + np.cumsum(is_new)
        result = self.arranged(firsts[self.offsets], row_of_entry(firsts), np.arange(len(self)))
        new, old, at = places[is_new], sides[is_new], fractions[is_new, None]
        result.starts[new] = self.points(old, at)[:, 0]
        result.spans[new, 0] = result.spans[new - 1, 1] = self._on_tracks(old, at)[:, 0]
        corners = np.empty_like(places)
        corners[order] = np.where(is_at_end, firsts[self.following[sides]], places)
        return result, corners

    def joined(self, first: np.ndarray, second: np.ndarray, tracks: np.ndarray) -> Loops:
        """Cut along tracks from the corners `first` to the corners `second`. No corner may be named twice."""
        if not len(first):
            return self
        there = len(self.starts) + np.arange(len(first))
        successors = np.concatenate([self.following, second, first])
        successors[self.preceding[first]], successors[self.preceding[second]] = there, there + len(first)
        offsets, order = cycles(successors)
        models = np.concatenate([np.arange(len(self.starts)), first, second])[order]
        spans = np.concatenate([self.spans, np.repeat([[0.0, 1.0], [1.0, 0.0]], len(first), axis=0)]).take(
            order, axis=0
        )
        rows = self.owners[models[offsets[:-1]]]
        all_tracks = np.concatenate([self.tracks, tracks, tracks])[order]
        return Loops(self.sheet, offsets, self.starts[models], all_tracks, spans, self.cells[rows], self.tags[rows])


def concatenated(parts: Sequence[Loops]) -> Loops:
    offsets = offsets_of(np.concatenate([np.diff(part.offsets) for part in parts]))
    names = ("starts", "tracks", "spans", "cells", "tags")
    return Loops(parts[0].sheet, offsets, *(np.concatenate([getattr(part, name) for part in parts]) for name in names))
