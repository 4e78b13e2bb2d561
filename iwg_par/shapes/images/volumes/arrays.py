"""NumPy's files, .npy and .npz, and raw files, which have no header."""

from __future__ import annotations

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from iwg_par.errors import InputError
from iwg_par.messages import size_text
from iwg_par.shapes.images.stacks import Layout, Stack, reversed_axes
from iwg_par.shapes.images.volumes.binary import Binary, Bytes
from iwg_par.shapes.images.volumes.datasets import chosen, may_be_spacing, spacing_among, squeezed
from iwg_par.shapes.images.volumes.shape_order import order_warnings


@contextmanager
def _as_plain_arrays() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # a damaged header raises whatever its parser meets
        raise InputError(f"the file is truncated, damaged or not a plain array of numbers ({error})") from None


def _header(source: Bytes) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    """The shape, whether the order is Fortran's, the type, and where the values start."""
    with _as_plain_arrays(), source.opened() as file:
        major, _ = np.lib.format.read_magic(file)
        read = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
        return (*read(file), file.tell())


def _array(source: Bytes) -> Stack:
    shape, is_fortran, dtype, offset = _header(source)
    stack = Binary(source, shape[::-1] if is_fortran else shape, dtype, offset)
    stack.may_be_colours = True
    return reversed_axes(stack) if is_fortran else stack


def open_npy(path: Path, _: Layout) -> Stack:
    return _array(Bytes(path))


def open_npz(path: Path, layout: Layout) -> Stack:
    with _as_plain_arrays(), zipfile.ZipFile(path) as archive:
        sources = {name[:-4]: Bytes(path, member=name) for name in archive.namelist() if name.endswith(".npy")}
    headers = {name: _header(source) for name, source in sources.items()}
    shapes = {name: shape for name, (shape, _, dtype, _) in headers.items() if dtype.kind in "biufc"}
    name = chosen(shapes, layout.dataset)
    stack = squeezed(_array(sources[name]))
    stack.dataset = name
    with _as_plain_arrays(), np.load(path) as arrays:
        small = {name: arrays[name] for name, shape in shapes.items() if may_be_spacing(name, shape)}
    stack.spacing = spacing_among(small, len(stack.shape))
    return stack


def number_type(dtype: Any) -> np.dtype:
    """Names such as UInt8 may be in any case, but in a code the case matters: B is unsigned, and b is signed."""
    for spelling in (dtype.strip(), dtype.strip().lower()) if isinstance(dtype, str) else (dtype,):
        with suppress(TypeError, ValueError, SyntaxError):
            if (found := np.dtype(spelling)).kind in "biuf":
                return found
    raise InputError(f'dtype must be a type such as "uint8", "float32", or ">u2" for big-endian, not {dtype!r}')


def checked_shape(shape: Any) -> tuple[int, ...]:
    counts = list(shape) if isinstance(shape, list | tuple | np.ndarray) else []
    if len(counts) < 2 or not all(isinstance(count, int | np.integer) and count > 0 for count in counts):
        raise InputError(f"shape must be whole numbers [rows, columns] or [pages, rows, columns], not {shape!r}")
    return tuple(map(int, counts))


def open_raw(path: Path, layout: Layout) -> Stack:
    size = path.stat().st_size
    if layout.shape is None or layout.dtype is None:
        headers = [header.name for suffix in (".mhd", ".nhdr") if (header := path.with_suffix(suffix)).is_file()]
        raise InputError(
            f'a raw file needs `shape` and `dtype`, such as [200, 300] and "uint8"; this one has {size:,} bytes'
            + "".join(f". Or name its header, {name}" for name in headers[:1])
        )
    shape = checked_shape(layout.shape)
    dtype = number_type(layout.dtype)
    if (needed := math.prod(shape) * dtype.itemsize) != size:
        raise InputError(
            f"the file has {size:,} bytes, but {size_text(shape)} values of {dtype.name} take {needed:,}; "
            "check `shape` and `dtype`"
        )
    stack = Binary(Bytes(path), shape, dtype)
    stack.may_be_colours = True
    flat = Binary(Bytes(path), [math.prod(shape)], dtype)
    stack.warnings = order_warnings(shape, lambda run: flat.block((run,)))
    return stack
