"""The true surfaces behind the steps of an image's labels: each material's area, and each step's share of it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from iwg_par.geometry.voxel_surface import MARGIN, area_shares, surface_areas
from iwg_par.shapes.images.pixel_grid import PixelGrid

REACH = MARGIN + 2  # since a side of this rank's cells may lie on a pixel just beyond its share
_ROUNDING = 1e-6  # in pixels, and of a normal


@dataclass
class PixelShare:
    """The materials of this rank's pixels from `low` on, with REACH more on every side.

    Beyond a periodic side of the image lies the opposite one, and beyond any other its mirror image.
    """

    grid: PixelGrid
    low: np.ndarray
    materials: np.ndarray
    is_counted: bool = True  # unless another rank has the same pixels

    def areas(self, count: int) -> np.ndarray:
        """As `surface_areas` gives them."""
        inner = self.materials[(slice(REACH - MARGIN, MARGIN - REACH),) * self.materials.ndim]
        return surface_areas(inner, self.grid.steps, count) if self.is_counted else np.zeros((2, count, count))


class Staircase:
    """For some materials, the true area of their surface over that of each face of a pixel on it.

    Each is looked at alone, so that what lies beyond a flat surface cannot bend it.
    """

    def __init__(self, share: PixelShare | None = None, materials: Iterable[int] = ()) -> None:
        self._tables: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self.materials = list(materials)
        if share is None:
            return
        self._grid = share.grid
        self._low = share.low - (REACH - MARGIN)
        self._shape = np.array(share.materials.shape) - 2 * MARGIN + 1
        for material in self.materials:
            mask = np.ascontiguousarray(share.materials == material).view(np.uint8)
            inner = mask[(slice(MARGIN, -MARGIN),) * mask.ndim]
            found = [np.argwhere(np.diff(inner, axis=axis)) for axis in range(mask.ndim)]
            axes = np.repeat(np.arange(mask.ndim), [len(places) for places in found])
            places = np.concatenate(found)
            shares = area_shares(mask, share.grid.steps, axes, places)
            if (is_bent := shares < 1).any():
                self._tables[material] = self._keys(axes[is_bent], places[is_bent]), shares[is_bent]

    def _keys(self, axes: np.ndarray, places: np.ndarray) -> np.ndarray:
        """They rise with the axis, and then in C order."""
        return np.ravel_multi_index((axes, *places.T), (len(self._shape), *self._shape), mode="clip")

    def shares(self, materials: np.ndarray, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """At points (..., columns, d) on the surface of each column's material. Off the faces of pixels, they are 1."""
        found = np.ones(points.shape[:-1])
        for material, (keys, shares) in self._tables.items():
            is_own = np.broadcast_to(materials == material, found.shape)
            across = np.abs(np.broadcast_to(normals, points.shape)[is_own])
            axes = across.argmax(axis=1)
            rows = np.arange(len(axes))
            places = self._grid.in_pixels(points[is_own]) - self._low
            along = places[rows, axes]
            is_on_face = (np.abs(along - np.round(along)) < _ROUNDING) & (across[rows, axes] > 1 - _ROUNDING)
            places[rows, axes] -= 0.5
            wanted = self._keys(axes, np.floor(places + _ROUNDING).astype(int))
            at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            found[is_own] = np.where(is_on_face & (keys[at] == wanted), shares[at], 1)
        return found
