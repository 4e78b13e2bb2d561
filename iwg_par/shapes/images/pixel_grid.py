"""Where pixels lie. Arrays over the grid have the axes x, y, ..., each running with its coordinate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_ROUNDING = 1e-9  # in pixels


def along_coordinates(stored: np.ndarray) -> np.ndarray:
    """A view of an image's array, which is [y, x] from the top or [z, y, x], with the grid's axes."""
    return (stored[::-1] if stored.ndim == 2 else stored).T


@dataclass(frozen=True)
class PixelGrid:
    counts: tuple[int, ...]
    box: np.ndarray  # the low and the high corner

    @property
    def steps(self) -> np.ndarray:
        return (self.box[1] - self.box[0]) / self.counts

    def in_pixels(self, points: np.ndarray) -> np.ndarray:
        return (points - self.box[0]) / self.steps

    def pixels_at(self, points: np.ndarray) -> tuple[np.ndarray, ...]:
        """An index into arrays over the grid. Beyond the box, it is the nearest pixel's."""
        return tuple(
            np.fmin(np.fmax((points[..., axis] - start) / step, 0), count - 1).astype(np.intp)
            for axis, (start, step, count) in enumerate(zip(self.box[0], self.steps, self.counts, strict=True))
        )

    def covers(self, box: np.ndarray) -> bool:
        """But for the rounding of a mesh file's coordinates."""
        slack = 1e-6 * (self.box[1] - self.box[0])
        return bool((box[0] >= self.box[0] - slack).all() and (box[1] <= self.box[1] + slack).all())

    def coincides_with(self, other: PixelGrid) -> bool:
        return self.counts == other.counts and self.covers(other.box) and other.covers(self.box)

    def holds_each(self, low: np.ndarray, high: np.ndarray) -> bool:
        """Whether each of these boxes lies within one pixel."""
        return bool((self.in_pixels(high) - np.floor(self.in_pixels(low) + _ROUNDING) <= 1 + _ROUNDING).all())

    def sides_between(self, values: np.ndarray) -> np.ndarray:
        """In the plane: the longest straight runs of sides that part unequal values, as (runs, 2 ends, 2)."""
        runs = []
        for axis, lines in enumerate((values, values.T)):
            differs = np.pad(lines[1:] != lines[:-1], ((0, 0), (1, 1)))
            line, place = np.nonzero(differs[:, 1:] != differs[:, :-1])
            runs.append(np.column_stack([line + 1, place][:: 1 - 2 * axis]).reshape(-1, 2, 2))
        return self.box[0] + np.concatenate(runs) / self.counts * (self.box[1] - self.box[0])

    def window(self, low: np.ndarray, high: np.ndarray) -> Window:
        """The pixels from `low` up to, but without, `high`."""
        return Window(tuple((high - low).tolist()), self.box[0] + np.array([low, high]) * self.steps, self, low)


@dataclass(frozen=True)
class Window(PixelGrid):
    """A part of a grid. It measures from the whole, so that all windows give a point on a side to the same pixel."""

    whole: PixelGrid
    low: np.ndarray

    @property
    def high(self) -> np.ndarray:
        return self.low + self.counts

    @property
    def steps(self) -> np.ndarray:
        return self.whole.steps

    def in_pixels(self, points: np.ndarray) -> np.ndarray:
        return self.whole.in_pixels(points) - self.low

    def pixels_at(self, points: np.ndarray) -> tuple[np.ndarray, ...]:
        pixels = zip(self.whole.pixels_at(points), self.low, self.counts, strict=True)
        return tuple(np.clip(index - start, 0, count - 1) for index, start, count in pixels)
