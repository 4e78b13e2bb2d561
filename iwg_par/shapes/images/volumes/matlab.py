"""Arrays in MATLAB files. Version 7.3 is HDF5. In versions 5 to 7, only the place of each array's values is sought.

`scipy.io.loadmat` reads an array whole, and one damaged type code ends its process with a segmentation fault.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from iwg_par.errors import InputError
from iwg_par.messages import size_text
from iwg_par.shapes.images.stacks import Layout, Stack, reversed_axes
from iwg_par.shapes.images.volumes import hdf5
from iwg_par.shapes.images.volumes.binary import Binary, Bytes
from iwg_par.shapes.images.volumes.datasets import chosen, may_be_spacing, spacing_among, squeezed

_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_COMPRESSED = 15
_NUMERIC_CLASSES = range(6, 16)
_COMPLEX = 0x800
_FILE_HEADER = 128
_ARRAY_HEADER = 1024  # bytes, at most


def _element(data: bytes, start: int, order: str) -> tuple[int, int, int, int]:
    """Its type, where its content starts, its size, and where the next one starts."""
    code, size = struct.unpack_from(f"{order}II", data, start)
    if code >> 16:  # up to four bytes share eight with their tag
        return code & 0xFFFF, start + 4, code >> 16, start + 8
    return code, start + 8, size, start + 8 + -(-size // 8) * 8


def _array(source: Bytes, order: str) -> tuple[str, Stack] | None:
    """Its name and its values, which lie with the first index running fastest. None if they are no real numbers."""
    with source.opened() as file:
        data = file.read(_ARRAY_HEADER)
    _, start, _, following = _element(data, 8, order)
    (flags,) = struct.unpack_from(f"{order}I", data, start)
    if flags & 0xFF not in _NUMERIC_CLASSES or flags & _COMPLEX:
        return None
    _, start, size, following = _element(data, following, order)
    shape = struct.unpack_from(f"{order}{size // 4}i", data, start)
    _, start, size, following = _element(data, following, order)
    name = data[start : start + size].decode("latin-1")
    if not (name and all(shape)):
        return None
    code, start, _, _ = _element(data, following, order)
    stack = Binary(source, shape[::-1], np.dtype(order + _TYPES[code]), start)
    stack.warnings = ()  # other arrays follow it
    return name, stack


def _arrays_of_version_5(path: Path) -> Iterator[tuple[str, Stack]]:
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}[file.read(_FILE_HEADER)[-2:]]
        while tag := file.read(8):
            code, size = struct.unpack(f"{order}II", tag)
            source = Bytes(path, file.tell(), "zlib") if code == _COMPRESSED else Bytes(path, file.tell() - 8)
            if file.seek(size, 1) > path.stat().st_size:
                raise InputError("the file is truncated")
            if found := _array(source, order):
                yield found


def _arrays(path: Path) -> dict[str, Stack]:
    with path.open("rb") as file:
        is_hdf5 = file.read(10) == b"MATLAB 7.3"
    if is_hdf5:
        with hdf5.opened(path) as file:
            return {name: hdf5.Dataset(path, name, item.shape) for name, item in file.items() if hdf5.is_numeric(item)}
    try:
        return dict(_arrays_of_version_5(path))
    except (KeyError, struct.error):
        raise InputError("the file is truncated, damaged or no MATLAB file of version 5 or later") from None


def open_matlab(path: Path, layout: Layout) -> Stack:
    arrays = {name: reversed_axes(stack) for name, stack in _arrays(path).items()}
    if not arrays:
        raise InputError("it has no array of real numbers; save the scan as a variable of its own, not in a struct")
    name = chosen({name: stack.shape for name, stack in arrays.items()}, layout.dataset)
    stack = squeezed(arrays[name])
    stack.dataset = name
    stack.may_be_colours = True
    small = {
        key: array.part((slice(None),) * len(array.shape)).values
        for key, array in arrays.items()
        if may_be_spacing(key, array.shape)
    }
    stack.spacing = spacing_among(small, len(stack.shape))
    if len(stack.shape) == 3 and not layout.axis_order:
        stack.warnings = [
            f"the indices of its {size_text(stack.shape)} array '{name}' are taken for z, y and x; give axis_order "
            '"zyx" (--axis-order zyx) if that is right, or "yxz" for a stack of pictures as MATLAB keeps them'
        ]
    return stack
