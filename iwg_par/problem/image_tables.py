"""The tables of a problem file that name pixels: `[image]`, and `beta = { file = ... }`."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from iwg_par.errors import InputError
from iwg_par.problem.schema import Document
from iwg_par.shapes import Scan
from iwg_par.shapes.images.cropping import cropped_shape
from iwg_par.shapes.images.files import named_errors, stack_in, stored_shape
from iwg_par.shapes.images.pixel_grid import PixelGrid
from iwg_par.shapes.images.raster import size_text
from iwg_par.shapes.images.scan import grid_of

_BYTES_TO_READ_A_PIXEL = 3  # at the least: decoded, cropped, and as a material's number


@dataclass(frozen=True)
class ImageFile:
    """What is known of an image before its pixels are read."""

    path: Path
    pixel_size: Any = 1
    origin: Any = 0
    smooth: bool = False
    crop: str | None = None
    shape: Any = None
    dtype: str | None = None

    @classmethod
    def of(cls, table: Document, folder: Path) -> ImageFile:
        """The table's formulas must have been turned into numbers."""
        options = {key: value for key, value in table.items() if key != "file"}
        return cls(folder / os.path.expanduser(str(table["file"])), **options)

    @cached_property
    def whole_shape(self) -> tuple[int, ...]:
        return stored_shape(self.path, self.shape, self.dtype)

    @cached_property
    def grid(self) -> PixelGrid:
        with named_errors(self.path):
            return grid_of(cropped_shape(self.crop, self.whole_shape), self.pixel_size, self.origin)

    @property
    def bytes_to_read(self) -> int:
        pixels = self.grid.counts if stack_in(self.path, self.shape, self.dtype) else self.whole_shape
        return math.prod(pixels) * _BYTES_TO_READ_A_PIXEL

    def cropped_like(self, image: ImageFile) -> ImageFile:
        """So that values that go with the image's pixels stay with them."""
        if image.crop is None or self.crop is not None:
            return self
        if self.whole_shape == image.whole_shape:
            return replace(self, crop=image.crop)
        if self.whole_shape[::-1] == image.grid.counts:
            return self
        raise InputError(
            f"{self.path} is {size_text(self.whole_shape)} and the image is {size_text(image.whole_shape)}, so the "
            'crop of [image] cannot apply to it; give it a `crop` of its own, such as ":, :" for all of it'
        )

    def over(self, box: Any) -> ImageFile:
        low, high = np.asarray(box, dtype=float)
        if len(low) != len(self.grid.counts):
            hint = '; `crop` can take one slice, as in "0, :, :"' * (len(low) == 2)
            raise InputError(
                f"{self.path} has {len(self.grid.counts)} dimensions, but the problem has {len(low)}{hint}"
            )
        return replace(self, origin=low.tolist(), pixel_size=((high - low) / self.grid.counts).tolist())

    def read(self) -> Scan:
        names = ("pixel_size", "origin", "smooth", "crop", "shape", "dtype")
        return Scan.read(self.path, **{name: getattr(self, name) for name in names})
