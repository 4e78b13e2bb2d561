"""Decode one page of a TIFF file. tifffile gives numbers as they are stored; pillow adds colour models and LZW."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from iwg_par.errors import InputError, optional_module
from iwg_par.shapes.images.raster import Raster, raster_of_picture, upright, upright_shape, without_size_limit
from iwg_par.shapes.libraries import library_for

MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_WHITE_IS_ZERO, _BLACK_IS_ZERO, RGB, _PALETTE = 0, 1, 2, 3
PLANAR = 2
_OPAQUE = 255
_TOP_LEFT = _UNSIGNED = _UNCOMPRESSED = 1
_JPEG = (6, 7)  # compressions
_SWAPPED_TWICE = ("I;16BS", "I;32BS", "F;32BF")  # big-endian layouts, which libtiff has already made native


def orientation_of(page: Any) -> int:
    return page.tags.valueof("Orientation", _TOP_LEFT)


def shape_of(page: Any) -> tuple[int, ...]:
    return upright_shape((page.imagelength, page.imagewidth), orientation_of(page))


def decoded(data: bytes) -> Raster:
    """The first page."""
    buffer = io.BytesIO(data)
    with library_for("tifffile", "images", "TIFF") as tifffile, tifffile.TiffFile(buffer, mode="r+b") as file:
        page = file.pages[0]
        orientation = orientation_of(page)
        _set_tag(page, "Orientation", _TOP_LEFT)  # only some versions of pillow would obey it
        is_grey = page.photometric in (_WHITE_IS_ZERO, _BLACK_IS_ZERO) and page.samplesperpixel == 1
        white_is_zero = is_grey and page.photometric == _WHITE_IS_ZERO
        if is_grey and page.bitspersample in (1, 8, 16, 32, 64):
            raster = Raster(_numbers(page, buffer))
        elif page.photometric == _PALETTE and page.bitspersample == 16:
            colours = np.vstack([page.colormap >> 8, np.full(1 << 16, _OPAQUE)]).T.astype(np.uint8)
            raster = Raster(_numbers(page, buffer), palette=colours)
        elif page.photometric == RGB and page.planarconfig == PLANAR and page.compression == _UNCOMPRESSED:
            raster = Raster(_colours_of_planes(page.asarray()), is_colour=True)
        else:
            if white_is_zero:  # or pillow would invert the values
                _set_tag(page, "PhotometricInterpretation", _BLACK_IS_ZERO)
            with _picture(buffer) as picture:
                raster = raster_of_picture(picture, page.bitspersample)
        return replace(
            raster,
            values=upright(raster.values, orientation),
            white_is_zero=white_is_zero,
            is_lossy=page.compression in _JPEG,
        )


def _colours_of_planes(planes: np.ndarray) -> np.ndarray:
    """pillow would take planes of 16 bits for planes of 8."""
    if planes.dtype.kind != "u":
        raise InputError(f"its colours are of the type {planes.dtype}; save it as grey values")
    colours = np.full((*planes.shape[1:], 4), _OPAQUE, np.uint8)
    colours[..., : len(planes)] = np.moveaxis(planes[:4] >> 8 * (planes.itemsize - 1), 0, -1)
    return colours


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
    except MemoryError:
        raise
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
