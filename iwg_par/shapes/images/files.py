"""Read the pixels of a file. For pictures and .npy files, the content decides the format, not the name."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from iwg_par.errors import InputError
from iwg_par.shapes.images import arrays, pictures, tiff, tiff_stack
from iwg_par.shapes.images.folders import slices_in
from iwg_par.shapes.images.raster import Raster
from iwg_par.shapes.images.stacks import Mapped, Pages, Stack
from iwg_par.shapes.tables.matrix import read_matrix

_TABLES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".ods")
_RAW = (".raw", ".bin")


class _Format(NamedTuple):
    read: Callable[[Path], Raster]
    shape: Callable[[Path], tuple[int, ...]] | None = None  # from the header; None if reading only maps the file
    stack: Callable[[Path], Stack | None] | None = None


_FORMATS = {
    b"\x93NUMPY": _Format(arrays.read_npy),
    **dict.fromkeys(pictures.MARKS, _Format(pictures.read, pictures.shape)),
    **dict.fromkeys(tiff.MARKS, _Format(tiff.read, tiff.shape, tiff_stack.stack_in)),
}


@contextmanager
def named_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None


def _read_table(path: Path) -> Raster:
    return Raster(read_matrix(path))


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
        return _Format(_read_table)
    raise InputError(f"{path} is not a PNG, TIFF, BMP, JPEG, .npy, .raw or .csv file: save it in one of these formats")


def is_image(path: Path) -> bool:
    """By its first bytes, or as a raw file by its name."""
    with suppress(InputError):
        return path.is_file() and _format(path, None, None).read is not _read_table
    return False


def read_raster(path: Path, shape: Sequence[int] | None = None, dtype: str | None = None) -> Raster:
    """`shape` and `dtype` describe a file with no header."""
    with named_errors(path):
        return _format(path, shape, dtype).read(path)


@dataclass
class _Slices(Pages):
    paths: list[Path]

    def name_of(self, index: int) -> str:
        return self.paths[index].name

    def opened(self) -> AbstractContextManager[Callable[[int], Raster]]:
        return nullcontext(lambda index: _slice(self.paths[index]))


def _slice(path: Path) -> Raster:
    raster = read_raster(path)
    if raster.pages > 1 or len(raster.shape) != 2:
        raise InputError(f"{path} is not a single slice; name the file itself, not its folder")
    return raster


def stack_in(path: Path, shape: Sequence[int] | None = None, dtype: str | None = None) -> Stack | None:
    """None for a single picture or a table, which can only be read whole."""
    with named_errors(path):
        if path.is_dir():
            if shape is not None or dtype is not None:
                raise InputError("`shape` and `dtype` go with a .raw file, not with a folder of slices")
            paths = slices_in(path)
            return _Slices((len(paths), *_slice(paths[0]).shape), paths)
        entry = _format(path, shape, dtype)
        if entry.shape is None and entry.read is not _read_table:
            return Mapped(functools.partial(read_raster, path, shape, dtype))
        return entry.stack(path) if entry.stack else None


def stored_shape(path: Path, shape: Sequence[int] | None = None, dtype: str | None = None) -> tuple[int, ...]:
    """Of the pixels, without decoding more than one slice of a folder."""
    if stack := stack_in(path, shape, dtype):
        return stack.shape
    with named_errors(path):
        entry = _format(path, shape, dtype)
        return entry.shape(path) if entry.shape else entry.read(path).shape


def files_of(path: Path) -> list[Path]:
    with named_errors(path):
        return slices_in(path) if path.is_dir() else [path]
