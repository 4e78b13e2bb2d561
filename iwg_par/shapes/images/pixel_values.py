"""A function of position that is constant in each pixel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import distance_transform_edt

from iwg_par.points import from_coordinates
from iwg_par.shapes.images.pixel_grid import PixelGrid


@dataclass(eq=False)
class PixelValues:
    grid: PixelGrid
    values: np.ndarray  # over the grid

    def __call__(self, *coordinates: np.ndarray) -> np.ndarray:
        return self.values[self.grid.pixels_at(from_coordinates(np.broadcast_arrays(*coordinates)))]

    def extend_from(self, is_own: np.ndarray) -> None:
        """Give every other pixel the value of the nearest of these."""
        if is_own.any():
            nearest = distance_transform_edt(~is_own, return_distances=False, return_indices=True)
            self.values = self.values[tuple(nearest)]
