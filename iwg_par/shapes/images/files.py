"""Read the grey values of a PNG, TIFF or .npy file."""

from __future__ import annotations

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from iwg_par.errors import InputError, optional_module
from iwg_par.text import read_bytes

_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_LUMA = np.array([299, 587, 114], dtype=np.int32)  # thousandths; as integers they leave greys exact


def full_scale_of(grey: np.ndarray) -> int | None:
    """The value of white, for 8-bit and 16-bit data."""
    return 256**grey.itemsize - 1 if grey.dtype.kind == "u" and grey.itemsize <= 2 else None


def read_grey(path: Path) -> tuple[np.ndarray, int | None]:
    """The file's values, and that of white if the format fixes it. The content decides the format, not the name."""
    data = read_bytes(path)
    if data.startswith(b"\x93NUMPY"):
        try:
            grey = np.load(io.BytesIO(data), allow_pickle=False)
        except Exception as error:  # a damaged header raises whatever its parser meets
            raise InputError(f"{path} is truncated, damaged or not a plain array of numbers ({error})") from None
        return grey, full_scale_of(grey)
    if not data.startswith((b"\x89PNG", *_TIFF_MARKS)):
        raise InputError(f"{path} is not a PNG, TIFF or .npy file: save the image in one of these formats")

    pillow = optional_module("PIL.Image", "images", f"reading {path}")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about metadata, or about damage that then raises
            picture = pillow.open(io.BytesIO(data), formats=("PNG", "TIFF"))
            frames = getattr(picture, "n_frames", 1)
            picture.load()
            result = _grey_of(picture)
    except Exception as error:  # pillow's decoders raise many kinds
        reason = "" if isinstance(error, pillow.UnidentifiedImageError) else f" ({error})"
        raise InputError(
            f"{path} is truncated, damaged or of a kind that cannot be read{reason}: save it again as PNG or .npy"
        ) from None
    if frames > 1:
        raise InputError(f"{path} is a stack of {frames} images: save the one to use as a file of its own")
    return result


def _grey_of(picture: Any) -> tuple[np.ndarray, int | None]:
    transparent = picture.info.get("transparency")
    if picture.mode.startswith(("I", "F")) or (picture.mode in ("1", "L") and transparent is None):
        grey = np.array(picture)
        if picture.mode == "1":
            grey = grey.view(np.uint8) > 0  # pillow stores true as 255
        elif picture.mode == "I" and picture.format == "PNG":
            grey = grey.astype(np.uint16)  # older versions of pillow widen 16 bits to 32
        if transparent is not None:
            grey[grey == transparent] = full_scale_of(grey)
        return grey, full_scale_of(grey)
    colours = np.asarray(picture.convert("RGBA"))
    darkness = 255 - colours[..., :3] @ _LUMA / 1000
    return 255 - darkness * (colours[..., 3] / 255), 255
