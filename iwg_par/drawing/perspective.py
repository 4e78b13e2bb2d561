"""Surfaces as an eye sees them. Each rank paints its own triangles on pixels, and the nearest one wins."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from iwg_par.arrays.points import lattice
from iwg_par.arrays.ragged import batches, ranges
from iwg_par.errors import InputError
from iwg_par.parallel.collective import Comm, reduced, together

_PIXELS = 1000  # along the longer side; the picture shows fewer, which smooths its edges
_DISTANCE = 2.6  # of the eye, in diagonals of the box
_BOTH_SIDES = ((-55.0, 28.0), (-55.0, -28.0))
_AT_A_TIME = 1 << 19  # pixels
_CORNERS = lattice((0, 1), 3)


@dataclass
class Painted:
    """Triangles (n, 3 corners, 3) that turn around their outward normals."""

    corners: np.ndarray
    values: np.ndarray  # (n, 3 corners)
    kinds: np.ndarray  # a line is drawn where they change


@dataclass
class Sight:
    """Images (rows, columns), from the lower left. Where nothing is seen, the nearness is 0."""

    nearness: np.ndarray  # 1 over the depth
    values: np.ndarray
    kinds: np.ndarray
    normals: np.ndarray  # (3, rows, columns): to the right, upward, and toward the eye


@dataclass(frozen=True)
class Camera:
    """Looks at the middle of the box, with z upward. The azimuth turns from x toward y; both are in degrees."""

    box: np.ndarray
    azimuth: float
    elevation: float
    cuts_away: bool = False  # what lies outside the box, so that the eye may see the inside of a surface

    @cached_property
    def _frame(self) -> np.ndarray:
        """Rows: to the right, upward, and toward the eye."""
        azimuth, elevation = np.radians([self.azimuth, self.elevation])
        toward = np.array([np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])
        right = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
        return np.array([right, np.cross(toward, right), toward])

    def projected(self, points: np.ndarray) -> np.ndarray:
        """From (..., 3) to the place on the screen and the nearness, which is linear across a triangle there."""
        local = (points - self.box.mean(axis=0)) / np.linalg.norm(self.box[1] - self.box[0]) @ self._frame.T
        nearness = 1 / np.maximum(_DISTANCE - local[..., 2:], 1e-3)
        return np.concatenate([local[..., :2] * nearness, nearness], axis=-1)

    @cached_property
    def box_corners(self) -> np.ndarray:
        return self.box[_CORNERS, np.arange(3)]

    @cached_property
    def window(self) -> np.ndarray:
        """The low and the high corner of the screen."""
        places = self.projected(self.box_corners)[:, :2]
        margin = 0.01 * np.ptp(places, axis=0).max()
        return np.array([places.min(axis=0) - margin, places.max(axis=0) + margin])

    @cached_property
    def _pixel_counts(self) -> np.ndarray:
        sizes = self.window[1] - self.window[0]
        return np.ceil(_PIXELS * sizes / sizes.max()).astype(int)

    @property
    def ratio(self) -> float:
        """The height over the width."""
        return float(self._pixel_counts[1] / self._pixel_counts[0])

    @property
    def caption(self) -> str:
        side = "above" if self.elevation > 0 else "below" if self.elevation < 0 else "the side"
        return f"from {side} (view {self.azimuth:g}, {self.elevation:g})"

    def _covered(self, corners: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """Pairs of a triangle and a pixel in it, with the nearness there and the weights (3, pairs) of the corners."""
        places = self.projected(corners)
        screen = (places[..., :2] - self.window[0]) / np.ptp(self.window, axis=0) * self._pixel_counts - 0.5
        low = np.ceil(screen.min(axis=1)).clip(0, self._pixel_counts).astype(int)
        spans = (np.floor(screen.max(axis=1)).clip(-1, self._pixel_counts - 1).astype(int) - low + 1).clip(0)
        arms = screen[:, 1:] - screen[:, :1]
        faces_the_eye = arms[:, 0, 0] * arms[:, 1, 1] > arms[:, 0, 1] * arms[:, 1, 0]
        counts = spans.prod(axis=1) * (faces_the_eye | self.cuts_away)
        if self.cuts_away:
            counts *= ((corners.max(axis=1) >= self.box[0]) & (corners.min(axis=1) <= self.box[1])).all(axis=1)
        x, y = np.ascontiguousarray((screen - low[:, None]).T)
        for own in batches(counts, _AT_A_TIME):
            rows = np.repeat(own, counts[own])
            up, right = np.divmod(ranges(0 * own, counts[own]), spans[:, 0].take(rows))
            dx, dy = x.take(rows, axis=1) - right, y.take(rows, axis=1) - up
            weights = np.array([dx[k - 2] * dy[k - 1] - dx[k - 1] * dy[k - 2] for k in range(3)])
            totals = weights.sum(axis=0)
            hits = np.flatnonzero((np.abs(totals) > 1e-9) & ((weights * totals).min(axis=0) >= -1e-4 * totals**2))
            rows = rows[hits]
            weights = weights[:, hits] / totals[hits] * places[rows, :, 2].T
            nearness = weights.sum(axis=0)
            pixels = (low[rows, 1] + up[hits]) * self._pixel_counts[0] + low[rows, 0] + right[hits]
            # Where two materials meet, the one that faces the eye is seen.
            yield rows, pixels, nearness * (1 + 1e-9 * np.sign(totals[hits])), weights / nearness

    def sight(self, comm: Comm, parts: Iterable[Painted]) -> Sight:
        """Collective."""
        images, slack = np.zeros((6, self._pixel_counts.prod())), 1e-6 * (self.box[1] - self.box[0])
        with together(comm):
            for part in parts:
                arms = (part.corners[:, 1:] - part.corners[:, :1]) / np.ptp(self.box, axis=0).max()
                normals = np.cross(arms[:, 0], arms[:, 1]) @ self._frame.T
                normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
                for rows, pixels, nearness, weights in self._covered(part.corners):
                    seen = np.flatnonzero(nearness > images[0].take(pixels))
                    if self.cuts_away:
                        points = np.einsum("kn,nki->ni", weights[:, seen], part.corners[rows[seen]])
                        seen = seen[((points >= self.box[0] - slack) & (points <= self.box[1] + slack)).all(axis=1)]
                    seen = seen[np.argsort(nearness[seen])]  # the nearest is written last
                    rows = rows[seen]
                    values = np.einsum("kn,nk->n", weights[:, seen], part.values[rows])
                    images[:, pixels[seen]] = [nearness[seen], values, part.kinds[rows], *normals[rows].T]
        is_nearest = images[0] == reduced(comm, images[0].copy(), "MAX")
        is_mine = reduced(comm, np.where(is_nearest, comm.rank, comm.size), "MIN") == comm.rank
        images = reduced(comm, np.where(is_mine, images, 0)).reshape(6, *self._pixel_counts[::-1])
        return Sight(images[0], images[1], np.rint(images[2]).astype(int), images[3:])


def cameras_of(box: np.ndarray, view: Any, is_single: bool, cuts_away: bool) -> list[Camera]:
    """`view` is "surface", for one from above and one from below, or an azimuth and an elevation."""
    if isinstance(view, str) and view.strip().lower() == "surface":
        return [Camera(box, *angles, cuts_away) for angles in _BOTH_SIDES[: 1 if is_single else 2]]
    try:
        azimuth, elevation = map(float, re.split(r"[,\s]+", view.strip()) if isinstance(view, str) else view)
    except (TypeError, ValueError):
        azimuth = elevation = np.nan
    if not (abs(azimuth) <= 360 and abs(elevation) <= 90):
        raise InputError(
            f'a view is "surface", "slices", or an azimuth and an elevation in degrees, such as "30,20"; not {view!r}'
        )
    return [Camera(box, azimuth, elevation, cuts_away)]
