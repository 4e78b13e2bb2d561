"""Pixels as text: a line for each row, a plain list that `shape` folds, or a table of coordinates and values."""

from __future__ import annotations

import functools
import math
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from iwg_par.errors import InputError
from iwg_par.files.reading import read_text
from iwg_par.messages import size_text
from iwg_par.shapes.images.raster import Raster
from iwg_par.shapes.images.spacing import Spacing
from iwg_par.shapes.images.stacks import Layout, Stack, Whole
from iwg_par.shapes.images.volumes.arrays import checked_shape, number_type
from iwg_par.shapes.images.volumes.lattice import lattice_in
from iwg_par.shapes.images.volumes.shape_order import order_warnings
from iwg_par.shapes.tables.matrix import Matrix, read_matrix

_LONGEST_LINE_OF_PIXELS = 63  # a longer single row or column is surely a list
_SURELY_COUNTED = 4  # columns
_NARROW = 5  # columns, as a table of coordinates has them
_ASK = "give its size along z, y and x as `shape` (--shape NZ NY NX)"


class _Pixels(NamedTuple):
    values: np.ndarray
    warnings: list[str]
    spacing: Spacing | None = None


def is_text(path: Path, layout: Layout) -> bool:
    """Of a file whose shape is given. It is raw if its size fits."""
    with suppress(InputError):
        if layout.dtype is not None:
            needed = math.prod(checked_shape(layout.shape)) * number_type(layout.dtype).itemsize
            if needed == path.stat().st_size:
                return False
        with path.open("rb") as file:
            head = file.read(4096)
        if head.startswith((b"\xff\xfe", b"\xfe\xff")):
            return read_text(path)[:1000].expandtabs().replace("\n", "").isprintable()
        return any(map(head.__contains__, b"0123456789")) and min(head.translate(None, b"\t\r\n\x1a")) >= ord(" ")
    return False


def _folded(matrix: Matrix, shape: tuple[int, ...]) -> _Pixels:
    values = matrix.values.ravel()
    if values.size != math.prod(shape):
        raise InputError(f"it holds {values.size:,} numbers, but {size_text(shape)} are {math.prod(shape):,}")
    return _Pixels(values.reshape(shape), matrix.warnings + order_warnings(shape, values.__getitem__))


def _picture(matrix: Matrix) -> _Pixels:
    rows, columns = matrix.values.shape
    if min(rows, columns) == 1 and rows * columns > _LONGEST_LINE_OF_PIXELS:
        raise InputError(f"it is a list of {rows * columns:,} values, not rows of pixels; {_ASK}")
    if matrix.warnings and columns >= _SURELY_COUNTED:
        raise InputError("its first row, 0, 1, 2, ..., looks like a header; delete it, or save the values as .npy")
    heights = np.diff([0, *matrix.breaks, rows])
    if len(heights) > 1 and (heights == heights[0]).all() and heights[0] > 1:
        raise InputError(
            f"its lines come in {len(heights)} blocks of {heights[0]}; if those are slices, give the `shape` "
            f"{len(heights)} {heights[0]} {columns} (--shape), or else {rows} {columns}"
        )
    warnings = list(matrix.warnings)
    if min(rows, columns) == 1 and rows * columns >= 8 or columns <= _NARROW and rows >= max(4 * columns, 8):
        warnings.append(
            f"it is taken for a picture of {rows} x {columns} pixels; if it lists the voxels of a scan, {_ASK}, "
            "or name its columns x, y and z"
        )
    return _Pixels(matrix.values, warnings)


def _pixels(path: Path, layout: Layout) -> _Pixels:
    shape = None if layout.shape is None else checked_shape(layout.shape)
    matrix = read_matrix(path, is_list=shape is not None)
    is_folded = shape is not None and matrix.values.size == math.prod(shape)
    if not is_folded and (lattice := lattice_in(matrix, layout.dataset)):
        values, spacing = lattice
        if shape not in (None, values.shape):
            raise InputError(f"its coordinates make it {size_text(values.shape)}; leave out `shape`")
        return _Pixels(values, [], spacing)
    if layout.dataset is not None:
        raise InputError("`dataset` chooses a column of a table with coordinates, but this file has none")
    return _folded(matrix, shape) if shape else _picture(matrix)


def _raster(path: Path, layout: Layout) -> Raster:
    return Raster(_pixels(path, layout).values)


def open_text(path: Path, layout: Layout) -> Stack:
    pixels = _pixels(path, layout)
    stack = Whole(pixels.values.shape, functools.partial(_raster, path, layout))
    stack.warnings = pixels.warnings
    stack.spacing = pixels.spacing
    stack.dataset = layout.dataset
    return stack
