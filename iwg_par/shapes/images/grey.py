"""Pixels as grey values."""

from __future__ import annotations

import numpy as np

from iwg_par.shapes.images.raster import Raster

_LUMA = np.array([299, 587, 114], dtype=np.int32)  # thousandths; as integers they leave greys exact


def full_scale_of(grey: np.ndarray) -> int | None:
    """The value of white, for 8-bit and 16-bit data."""
    return 256**grey.itemsize - 1 if grey.dtype.kind == "u" and grey.itemsize <= 2 else None


def grey_of(raster: Raster) -> tuple[np.ndarray, int | None]:
    """The brightness over a white ground, and that of white if the format fixes it."""
    values = raster.values
    if raster.palette is not None:
        return brightness(raster.palette)[values], 255
    if raster.is_colour:
        return brightness(values), 255
    if raster.white_is_zero and values.dtype.kind in "bu":  # other types have no fixed black to count down from
        values = ~values
    if raster.transparent is not None:
        values = np.where(values == raster.transparent, np.iinfo(values.dtype).max, values)
    return values, full_scale_of(values)


def brightness(colours: np.ndarray) -> np.ndarray:
    darkness = 255 - colours[..., :3] @ _LUMA / 1000
    return 255 - darkness * (colours[..., 3] / 255)
