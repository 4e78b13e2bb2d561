"""TIFF files. tifffile gives numbers as they are stored; pillow adds colour models and compressions such as LZW."""

from __future__ import annotations

import io
from dataclasses import replace
from typing import Any

import numpy as np

from iwg_par.errors import optional_module
from iwg_par.shapes.images.raster import Raster, raster_of_picture
from iwg_par.shapes.libraries import library_for

MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_WHITE_IS_ZERO, _BLACK_IS_ZERO = 0, 1
_TOP_LEFT = _UNSIGNED = 1
_SWAPPED_TWICE = ("I;16BS", "I;32BS", "F;32BF")  # big-endian layouts, which libtiff has already made native


def read(data: bytes) -> Raster:
    buffer = io.BytesIO(data)
    with library_for("tifffile", "images", "TIFF") as tifffile, tifffile.TiffFile(buffer, mode="r+b") as file:
        page = file.pages[0]
        orientation = page.tags.valueof("Orientation", _TOP_LEFT)
        _set_tag(page, "Orientation", _TOP_LEFT)  # only some versions of pillow would obey it
        is_grey = page.photometric in (_WHITE_IS_ZERO, _BLACK_IS_ZERO) and page.samplesperpixel == 1
        if is_grey and page.bitspersample in (1, 8, 16, 32, 64):
            white_is_zero = page.photometric == _WHITE_IS_ZERO
            raster = Raster(_numbers(page, buffer), white_is_zero=white_is_zero)
        else:
            raster = raster_of_picture(_picture(buffer))
        return replace(raster, values=_upright(raster.values, orientation), pages=len(file.pages))


def _set_tag(page: Any, name: str, value: int) -> None:
    """In our copy of the file."""
    if name in page.tags:
        page.tags[name].overwrite(value)


def _picture(buffer: io.BytesIO) -> Any:
    pillow = optional_module("PIL.Image", "images", "reading TIFF")
    return pillow.open(io.BytesIO(buffer.getvalue()), formats=["TIFF"])


def _numbers(page: Any, buffer: io.BytesIO) -> np.ndarray:
    try:
        return page.asarray()
    except Exception as error:  # perhaps a compression for which tifffile needs the large package imagecodecs
        failure = error
    # pillow would invert some values, and it gets the sign or the byte order of others wrong.
    _set_tag(page, "PhotometricInterpretation", _BLACK_IS_ZERO)
    if page.bitspersample == 8:
        _set_tag(page, "SampleFormat", _UNSIGNED)
    try:
        picture = _picture(buffer)
        decoder, _, _, (layout, *_) = picture.tile[0]
        values = raster_of_picture(picture).values.astype(page.dtype)
    except OSError:
        raise failure from None
    return values.byteswap() if decoder == "libtiff" and layout in _SWAPPED_TWICE else values


def _upright(values: np.ndarray, orientation: int) -> np.ndarray:
    """As a viewer shows it. From orientation 5 on, the stored rows are columns."""
    if orientation in (5, 6, 7, 8):
        values = values.swapaxes(0, 1)
    return values[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]
