"""TIFF files. tifffile gives numbers as they are stored; pillow adds colour models and compressions such as LZW."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from iwg_par.errors import optional_module
from iwg_par.files.reading import read_bytes
from iwg_par.shapes.images.raster import Raster, raster_of_picture, upright, upright_shape, without_size_limit
from iwg_par.shapes.libraries import library_for

MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_WHITE_IS_ZERO, _BLACK_IS_ZERO = 0, 1
_TOP_LEFT = _UNSIGNED = 1
_JPEG = (6, 7)  # compressions
_SWAPPED_TWICE = ("I;16BS", "I;32BS", "F;32BF")  # big-endian layouts, which libtiff has already made native


def shape(path: Path) -> tuple[int, ...]:
    with library_for("tifffile", "images", "TIFF") as tifffile, tifffile.TiffFile(path) as file:
        page = file.pages[0]
        return upright_shape((page.imagelength, page.imagewidth), page.tags.valueof("Orientation", _TOP_LEFT))


def read(path: Path) -> Raster:
    return decoded(read_bytes(path))


def decoded(data: bytes) -> Raster:
    """The first page."""
    buffer = io.BytesIO(data)
    with library_for("tifffile", "images", "TIFF") as tifffile, tifffile.TiffFile(buffer, mode="r+b") as file:
        page = file.pages[0]
        orientation = page.tags.valueof("Orientation", _TOP_LEFT)
        _set_tag(page, "Orientation", _TOP_LEFT)  # only some versions of pillow would obey it
        is_grey = page.photometric in (_WHITE_IS_ZERO, _BLACK_IS_ZERO) and page.samplesperpixel == 1
        white_is_zero = is_grey and page.photometric == _WHITE_IS_ZERO
        if is_grey and page.bitspersample in (1, 8, 16, 32, 64):
            raster = Raster(_numbers(page, buffer))
        else:
            if white_is_zero:  # or pillow would invert the values
                _set_tag(page, "PhotometricInterpretation", _BLACK_IS_ZERO)
            with _picture(buffer) as picture:
                raster = raster_of_picture(picture, page.bitspersample)
        return replace(
            raster,
            values=upright(raster.values, orientation),
            white_is_zero=white_is_zero,
            pages=len(file.pages),
            is_lossy=page.compression in _JPEG,
        )


def _set_tag(page: Any, name: str, value: int) -> None:
    """In our copy of the file."""
    if name in page.tags:
        page.tags[name].overwrite(value)


@contextmanager
def _picture(buffer: io.BytesIO) -> Iterator[Any]:
    pillow = optional_module("PIL.Image", "images", "reading TIFF")
    with without_size_limit(pillow):
        yield pillow.open(io.BytesIO(buffer.getvalue()), formats=["TIFF"])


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
        with _picture(buffer) as picture:
            decoder, _, _, (layout, *_) = picture.tile[0]
            values = raster_of_picture(picture).values.astype(page.dtype)
    except OSError:
        raise failure from None
    return values.byteswap() if decoder == "libtiff" and layout in _SWAPPED_TWICE else values
