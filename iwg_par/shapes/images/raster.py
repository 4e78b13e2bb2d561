"""The pixels of a file, before they are given a meaning."""

from __future__ import annotations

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


def raster_of_picture(picture: Any) -> Raster:
    """From one of pillow's images."""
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
    return Raster(values, transparent=transparent, pages=pages)
