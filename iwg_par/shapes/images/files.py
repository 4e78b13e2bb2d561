"""Read the pixels of a PNG, TIFF or .npy file. The content decides the format, not the name."""

from __future__ import annotations

import io
from collections.abc import Callable
from pathlib import Path

import numpy as np

from iwg_par.errors import InputError
from iwg_par.shapes.images import tiff
from iwg_par.shapes.images.raster import Raster, raster_of_picture
from iwg_par.shapes.libraries import library_for
from iwg_par.text import read_bytes


def _npy(data: bytes) -> Raster:
    try:
        return Raster(np.load(io.BytesIO(data), allow_pickle=False))
    except Exception as error:  # a damaged header raises whatever its parser meets
        raise InputError(f"the file is truncated, damaged or not a plain array of numbers ({error})") from None


def _png(data: bytes) -> Raster:
    with library_for("PIL.Image", "images", "PNG") as pillow:
        return raster_of_picture(pillow.open(io.BytesIO(data), formats=["PNG"]))


_READERS: dict[bytes, Callable[[bytes], Raster]] = {
    b"\x93NUMPY": _npy,
    b"\x89PNG": _png,
    **dict.fromkeys(tiff.MARKS, tiff.read),
}


def read_raster(path: Path) -> Raster:
    data = read_bytes(path)
    for mark, reader in _READERS.items():
        if data.startswith(mark):
            try:
                return reader(data)
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
    raise InputError(f"{path} is not a PNG, TIFF or .npy file: save the image in one of these formats")
