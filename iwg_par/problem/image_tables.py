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
from iwg_par.messages import size_text
from iwg_par.problem.schema import Document
from iwg_par.shapes import Scan
from iwg_par.shapes.images.files import named_errors, stack_in
from iwg_par.shapes.images.pixel_grid import PixelGrid
from iwg_par.shapes.images.scan import grid_in
from iwg_par.shapes.images.stacks import Layout, Stack

_BYTES_TO_READ_A_PIXEL = 3  # at the least: decoded, cropped, and as a material's number


@dataclass(frozen=True)
class ImageFile:
    """What is known of an image before its pixels are read."""

    path: Path
    pixel_size: Any = None
    origin: Any = 0
    smooth: bool = False
    crop: str | None = None
    shape: Any = None
    dtype: str | None = None
    dataset: str | None = None
    axis_order: str | None = None
    outside: Any = None
    fills_box: bool = False  # whatever pixel size it states

    @classmethod
    def of(cls, table: Document, folder: Path) -> ImageFile:
        """The table's formulas must have been turned into numbers."""
        options = {key: value for key, value in table.items() if key != "file"}
        return cls(folder / os.path.expanduser(str(table["file"])), **options)

    @cached_property
    def stack(self) -> Stack:
        return stack_in(self.path, Layout.of(self.shape, self.dtype, self.dataset, self.axis_order))

    @property
    def whole_shape(self) -> tuple[int, ...]:
        return self.stack.shape

    @cached_property
    def counts(self) -> tuple[int, ...]:
        """Along x, y and z, after cropping."""
        with named_errors(self.path):
            return grid_in(self.stack, self.crop, 1, 0).counts

    @cached_property
    def grid(self) -> PixelGrid:
        with named_errors(self.path):
            return grid_in(self.stack, self.crop, self.pixel_size, self.origin)

    @property
    def bytes_to_read(self) -> int:
        pixels = self.whole_shape if self.stack.is_read_whole else self.counts
        return math.prod(pixels) * _BYTES_TO_READ_A_PIXEL

    def _with(self, **changes: Any) -> ImageFile:
        """A copy that need not open the file again."""
        copy = replace(self, **changes)
        vars(copy)["stack"] = self.stack
        return copy

    def cropped_like(self, image: ImageFile) -> ImageFile:
        """So that values that go with the image's pixels stay with them."""
        if image.crop is None or self.crop is not None:
            return self
        if self.whole_shape == image.whole_shape:
            return self._with(crop=image.crop)
        if self.whole_shape[::-1] == image.counts:
            return self
        raise InputError(
            f"{self.path} is {size_text(self.whole_shape)} and the image is {size_text(image.whole_shape)}, so the "
            'crop of [image] cannot apply to it; give it a `crop` of its own, such as ":, :" for all of it'
        )

    def over(self, box: Any) -> ImageFile:
        low, high = np.asarray(box, dtype=float)
        if len(low) != len(self.counts):
            hint = '; `crop` can take one slice, as in "0, :, :"' * (len(low) == 2)
            raise InputError(f"{self.path} has {len(self.counts)} dimensions, but the problem has {len(low)}{hint}")
        if not self.fills_box:  # the box is its own
            return self
        return self._with(origin=low.tolist(), pixel_size=((high - low) / self.counts).tolist())

    def read(self) -> Scan:
        options = self.pixel_size, self.origin, self.smooth, self.fills_box, self.outside
        return Scan._of(self.stack, self.crop, self.path, *options)

    def entry(self, box: Any) -> Document:
        """For the report: the shape and the pixel size, and on whose word. `box` is the problem's, if it is known."""
        spacing = self.stack.spacing if self.pixel_size is None else None
        source = spacing.source if spacing else "default" if self.pixel_size is None else "pixel_size"
        steps = self.grid.steps if not self.fills_box else None
        if self.fills_box and box is not None and len(box[0]) == len(self.counts):
            steps = self.over(box).grid.steps
        return {
            "file": Path(os.path.abspath(self.path)).name,
            "dataset": self.stack.dataset,
            "n": list(self.counts),
            "n_from": "file" if self.shape is None else "shape",
            "crop": self.crop,
            "pixel_size": None if steps is None else [float(f"{step:.12g}") for step in steps],
            "pixel_size_from": "box" if self.fills_box else source,
            "unit": spacing.unit if spacing else "",
        }
