"""Read the pixels of a file. For pictures and .npy files, the content decides the format, not the name."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from iwg_par.errors import InputError
from iwg_par.shapes.images import arrays, pictures, tiff
from iwg_par.shapes.images.raster import Raster
from iwg_par.shapes.tables.matrix import read_matrix

_TABLES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".ods")
_RAW = (".raw", ".bin")


class _Format(NamedTuple):
    read: Callable[[Path], Raster]
    shape: Callable[[Path], tuple[int, ...]] | None = None  # from the header; None if reading only maps the file


_FORMATS = {
    b"\x93NUMPY": _Format(arrays.read_npy),
    **dict.fromkeys(pictures.MARKS, _Format(pictures.read, pictures.shape)),
    **dict.fromkeys(tiff.MARKS, _Format(tiff.read, tiff.shape)),
}


@contextmanager
def named_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None


def _format(path: Path, shape: Sequence[int] | None, dtype: str | None) -> _Format:
    try:
        with path.open("rb") as file:
            head = file.read(8)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    marked = next((entry for mark, entry in _FORMATS.items() if head.startswith(mark)), None)
    is_described = shape is not None or dtype is not None
    if path.suffix.lower() in _RAW and (is_described or not marked) or is_described and not marked:
        return _Format(lambda path: arrays.read_raw(path, shape, dtype))
    if is_described:
        raise InputError("`shape` and `dtype` go with a .raw file; this file tells its own")
    if marked:
        return marked
    if path.suffix.lower() in _TABLES:
        return _Format(lambda path: Raster(read_matrix(path)))
    raise InputError(f"{path} is not a PNG, TIFF, BMP, JPEG, .npy, .raw or .csv file: save it in one of these formats")


def read_raster(path: Path, shape: Sequence[int] | None = None, dtype: str | None = None) -> Raster:
    """`shape` and `dtype` describe a file with no header."""
    with named_errors(path):
        return _format(path, shape, dtype).read(path)


def stored_shape(path: Path, shape: Sequence[int] | None = None, dtype: str | None = None) -> tuple[int, ...]:
    """Of the pixels, without decoding them."""
    with named_errors(path):
        entry = _format(path, shape, dtype)
        return entry.shape(path) if entry.shape else entry.read(path).shape


def is_mapped(path: Path, shape: Sequence[int] | None = None, dtype: str | None = None) -> bool:
    """Whether a part can be read without the memory for the whole."""
    return _format(path, shape, dtype).shape is None
