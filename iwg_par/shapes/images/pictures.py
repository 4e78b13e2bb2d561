"""PNG, BMP and JPEG files, through pillow."""

from __future__ import annotations

import functools
import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from iwg_par.files.reading import read_bytes
from iwg_par.shapes.images.raster import Raster, raster_of_picture, upright, upright_shape, without_size_limit
from iwg_par.shapes.images.stacks import Layout, Stack, Whole
from iwg_par.shapes.libraries import library_for

MARKS = {b"\x89PNG": "PNG", b"BM": "BMP", b"\xff\xd8\xff": "JPEG"}
_ORIENTATION = 0x0112
_PNG_DEPTH = 24  # the place of that byte


@contextmanager
def _opened(file: IO[bytes]) -> Iterator[Any]:
    head = file.read(8)
    name = next(name for mark, name in MARKS.items() if head.startswith(mark))
    with library_for("PIL.Image", "images", name) as pillow, without_size_limit(pillow):
        file.seek(0)
        yield pillow.open(file, formats=[name])


def _is_photograph(picture: Any) -> bool:
    return picture.format in ("JPEG", "MPO")


def _orientation(picture: Any) -> int:
    return picture.getexif().get(_ORIENTATION, 1) if _is_photograph(picture) else 1


def _first_blue(data: bytearray) -> int | None:
    """Where the palette of a BMP file starts, if it has one."""
    header = int.from_bytes(data[14:18], "little")
    bits = int.from_bytes(data[24:26] if header == 12 else data[28:30], "little")
    return 14 + header if data.startswith(b"BM") and bits <= 8 and 14 + header < len(data) else None


def open_picture(path: Path, _: Layout) -> Stack:
    with path.open("rb") as file, _opened(file) as picture:
        return Whole(upright_shape(picture.size[::-1], _orientation(picture)), functools.partial(_read, path))


def _read(path: Path) -> Raster:
    data = bytearray(read_bytes(path))
    # pillow drops a grey palette, and then misreads the depth of the pixels. So tint one colour while it reads.
    if blue := _first_blue(data):
        data[blue] ^= 0x55
    with _opened(io.BytesIO(data)) as picture:
        raster = raster_of_picture(picture, data[_PNG_DEPTH] if picture.format == "PNG" else 8)
        if blue and raster.palette is not None:
            raster.palette[0, 2] ^= 0x55
        if _is_photograph(picture):  # its further frames are previews
            return replace(raster, values=upright(raster.values, _orientation(picture)), pages=1, is_lossy=True)
        return raster
