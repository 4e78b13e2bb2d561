"""An image whose pixels are taken one by one: as labels of materials, or as values of beta."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from iwg_par.errors import InputError
from iwg_par.shapes.arrays import real_array
from iwg_par.shapes.images.cropping import parse_crop
from iwg_par.shapes.images.files import named_errors, read_raster
from iwg_par.shapes.images.labels import Legend
from iwg_par.shapes.images.pixel_grid import PixelGrid, along_coordinates
from iwg_par.shapes.images.pixel_values import PixelValues
from iwg_par.shapes.images.raster import Raster, size_text

_DIMENSIONS = (2,)


def grid_of(shape: Sequence[int], pixel_size: ArrayLike = 1, origin: ArrayLike = 0) -> PixelGrid:
    """Of an image whose array has this shape."""
    if len(shape) not in _DIMENSIONS or not all(shape):
        hint = '; `crop` can take one slice or colour channel, as in "0, :, :"' if len(shape) == 3 else ""
        raise InputError(f"an image must be a 2D array, not one of shape {size_text(shape) or '()'}{hint}")
    expected = f"pixel_size must be a positive number, or one for each of the {len(shape)} axes, not {pixel_size!r}"
    steps = real_array(pixel_size, expected)
    if steps.shape not in ((), (len(shape),)) or not ((steps > 1e-90) & (steps < 1e90)).all():
        raise InputError(expected)
    expected = f"origin must be a point with {len(shape)} finite coordinates, not {origin!r}"
    corner = real_array(origin, expected)
    if corner.shape not in ((), (len(shape),)) or not np.isfinite(corner).all():
        raise InputError(expected)
    counts = tuple(map(int, shape[::-1]))
    return PixelGrid(counts, corner + np.outer([0, 1], steps * counts))


class Scan:
    """Pixels as an array [y, x] with its first row at the top. Each is a rectangle of one value.

    As the `image` of a Problem it holds the materials' labels, and as a material's `beta` it holds a value a pixel.
    `pixel_size` is a number or (dx, dy), and `origin` is the lower left corner. With `smooth`, the steps between labels
    are taken for samples of a smooth interface. `Mesh.generate("square", scan.n, scan.box)` has one cell a pixel.
    """

    def __init__(
        self, values: ArrayLike, *, pixel_size: ArrayLike = 1, origin: ArrayLike = 0, smooth: bool = False
    ) -> None:
        try:
            raster = Raster(np.array(values))
        except ValueError:
            raise InputError("an image must be an array of numbers, with rows of equal length") from None
        self._build(raster, "the image", pixel_size, origin, smooth)

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        *,
        pixel_size: ArrayLike = 1,
        origin: ArrayLike = 0,
        smooth: bool = False,
        crop: str | None = None,
        shape: Sequence[int] | None = None,
        dtype: str | None = None,
    ) -> Scan:
        """From a PNG, TIFF, BMP, JPEG, .npy or CSV file; or from a raw file, with its `shape` and `dtype`."""
        path, scan = Path(path), cls.__new__(cls)
        raster = read_raster(path, shape, dtype)
        with named_errors(path):
            if raster.pages > 1:
                raise InputError(f"it is a stack of {raster.pages} images: save the one to use as a file of its own")
            part = raster.values[parse_crop(crop, raster.shape)]
            grid_of(part.shape[: part.ndim - raster.is_colour])  # before a volume is copied
            scan._build(replace(raster, values=np.array(part)), path.name, pixel_size, origin, smooth)
        return scan

    def _build(self, raster: Raster, name: str, pixel_size: ArrayLike, origin: ArrayLike, smooth: bool) -> None:
        if raster.values.dtype.kind not in "biuf":
            raise InputError(f"an image must hold real numbers, not values of type {raster.values.dtype}")
        if not isinstance(smooth, bool | np.bool_):
            raise InputError(f"smooth must be true or false, not {smooth!r}")
        self._raster, self._name, self._is_smooth = raster, name, bool(smooth)
        self._grid = grid_of(raster.shape, pixel_size, origin)

    @property
    def n(self) -> tuple[int, ...]:
        """The number of pixels along x and y."""
        return self._grid.counts

    @property
    def box(self) -> np.ndarray:
        return self._grid.box.copy()

    def __call__(self, *coordinates: ArrayLike) -> np.ndarray:
        """The values of the pixels at these points."""
        return PixelValues(self._grid, self._values)(*map(np.asarray, coordinates))

    @cached_property
    def _legend(self) -> Legend:
        return Legend(self._raster)

    @cached_property
    def _values(self) -> np.ndarray:
        """Over the grid."""
        if not self._raster.is_colour and self._raster.palette is None:
            return along_coordinates(self._raster.stored)
        colours = self._legend.colours
        if (colours[:, :3] != colours[:, :1])[self._legend.counts > 0].any():
            raise InputError(f"{self._name} holds colours, which are not values; save it as grey values or as .npy")
        return along_coordinates(colours[:, 0][self._legend.codes])
