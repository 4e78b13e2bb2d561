"""The pixels of a file, before they are given a meaning."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Raster:
    """The first page of a file, with its first row at the top."""

    values: np.ndarray  # numbers, indices into the palette, or, along a last axis, 8-bit red, green, blue and alpha
    is_colour: bool = False
    palette: np.ndarray | None = None  # rows of red, green, blue and alpha
    transparent: int | None = None  # the number that stands for no pixel
    white_is_zero: bool = False
    pages: int = 1
    stretch: int = 1  # the factor that has taken numbers of 2 or 4 bits to 8
    is_lossy: bool = False
    no_data: float | None = None  # the number in a map's pixels that have no value, if there are any

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[:-1] if self.is_colour else self.values.shape

    @property
    def stored(self) -> np.ndarray:
        """The numbers as the file has them."""
        return self.values if self.stretch == 1 else self.values // self.stretch


def is_no_data(raster: Raster) -> np.ndarray:
    return raster.stored == raster.stored.dtype.type(raster.no_data)


def upright(values: np.ndarray, orientation: int) -> np.ndarray:
    """As a viewer shows it. From orientation 5 on, the stored rows are columns."""
    if orientation in (5, 6, 7, 8):
        values = values.swapaxes(0, 1)
    return values[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]


def upright_shape(shape: tuple[int, ...], orientation: int) -> tuple[int, ...]:
    return upright(np.broadcast_to(False, shape), orientation).shape


@contextmanager
def without_size_limit(pillow: Any) -> Iterator[None]:
    """pillow takes a large scan for an attack. What fits is judged by the machine's memory instead."""
    limit, pillow.MAX_IMAGE_PIXELS = pillow.MAX_IMAGE_PIXELS, None
    try:
        yield
    finally:
        pillow.MAX_IMAGE_PIXELS = limit


def raster_of_picture(picture: Any, bits: int = 8) -> Raster:
    """From one of pillow's images, and the depth of its file."""
    pages = getattr(picture, "n_frames", 1)
    picture.load()
    if picture.mode == "P":
        swatches = picture.crop((0, 0, 256, 1))
        swatches.putdata(range(256))
        return Raster(np.array(picture), palette=np.array(swatches.convert("RGBA"))[0], pages=pages)
    transparent = picture.info.get("transparency")
    if not picture.mode.startswith(("I", "F")) and (picture.mode not in ("1", "L") or transparent is not None):
        return Raster(np.array(picture.convert("RGBA")), is_colour=True, pages=pages)
    values = np.array(picture)
    if picture.mode == "1":
        values = values.view(np.uint8) > 0  # pillow stores true as 255
    elif picture.mode == "I" and picture.format == "PNG":
        values = values.astype(np.uint16)  # older versions of pillow widen 16 bits to 32
    stretch = 255 // (2**bits - 1) if picture.mode == "L" and bits in (2, 4) else 1
    return Raster(values, transparent=transparent, pages=pages, stretch=stretch)
