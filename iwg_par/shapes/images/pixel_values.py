"""A function of position that is constant in each pixel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import distance_transform_edt

from iwg_par.arrays.points import from_coordinates
from iwg_par.errors import InputError
from iwg_par.shapes.images.pixel_grid import PixelGrid


@dataclass(eq=False)
class PixelValues:
    grid: PixelGrid
    values: np.ndarray  # over the grid
    file_with_gaps: str | None = None  # the name of a map whose pixels with no data are NaN here

    def __call__(self, *coordinates: np.ndarray) -> np.ndarray:
        values = self.values[self.grid.pixels_at(from_coordinates(np.broadcast_arrays(*coordinates)))]
        if self.file_with_gaps and np.isnan(values).any():
            raise InputError(
                f"{self.file_with_gaps} has pixels with no data in this material; to make voids of them, name that "
                "file in [image] too, and put a material with their label and beta = 0 first"
            )
        return values

    def extend_from(self, is_own: np.ndarray) -> None:
        """Give every other pixel the value of the nearest of these."""
        if is_own.any():
            nearest = distance_transform_edt(~is_own, return_distances=False, return_indices=True)
            self.values = self.values[tuple(nearest)]

    def extend_nearby(self, is_own: np.ndarray, reach: int, beyond: float) -> None:
        """The same within `reach` steps through the pixels' sides, so that it does not depend on what lies further."""
        values, is_known = np.where(is_own, self.values, self.values.dtype.type(beyond)), is_own.copy(order="K")
        for _ in range(reach):
            was_known = is_known.copy(order="K")
            for axis in range(values.ndim):
                ends = [(*[slice(None)] * axis, part) for part in (slice(1, None), slice(-1))]
                for to, source in (ends, ends[::-1]):
                    np.copyto(values[to], values[source], where=was_known[source] & ~is_known[to])
                    is_known[to] |= was_known[source]
        self.values = values
