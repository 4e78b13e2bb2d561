"""Matrices and cell arrays from MATLAB files of versions 5 to 7.

`scipy.io.loadmat` would be shorter, but one damaged type code ends the process with a segmentation fault (seen in
SciPy 1.10 and 1.17), and under MPI that takes every rank down without a message.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from iwg_par.mesh.formats.stream import FormatError, shown

_HEADER_SIZE = 128
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_COMPRESSED = 15
_CELL_CLASS, _NUMERIC_CLASSES, _OPAQUE_CLASS = 1, range(6, 16), 17
_COMPLEX_FLAG = 0x800
_ROOM_FOR_NAME = 1024

Element = tuple[int, memoryview]  # a type and its data


class Version5File:
    def __init__(self, data: bytes) -> None:
        mark = data[_HEADER_SIZE - 2 : _HEADER_SIZE]
        if mark not in (b"IM", b"MI"):
            raise FormatError("this is not a MATLAB file of version 5 to 7.3, or its header is truncated")
        self._byte_order = "<" if mark == b"IM" else ">"
        self.variables: dict[str, Element] = {}
        try:
            for element in self._elements(memoryview(data)[_HEADER_SIZE:]):
                self.variables[self._name(element)] = element
        except (ValueError, zlib.error) as error:
            raise FormatError(f"variable number {len(self.variables) + 1} is damaged or truncated: {error}") from None

    def load(self, name: str) -> np.ndarray:
        """A real matrix, or a cell array of them as an array of objects."""
        kind, data = self.variables[name]
        try:
            return self._array(memoryview(zlib.decompress(data))[8:] if kind == _COMPRESSED else data, in_cell=False)
        except (ValueError, zlib.error) as error:
            raise FormatError(f"cannot read the variable {shown(name)}: {error}") from None

    def _elements(self, data: memoryview) -> Iterator[Element]:
        position = 0
        while position < len(data):
            if position + 8 > len(data):
                raise ValueError("the data end within a header")
            kind, size = struct.unpack_from(self._byte_order + "II", data, position)
            start, position = position + 8, position + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if kind >> 16:  # up to 4 bytes are packed into the header
                kind, size, start, position = kind & 0xFFFF, kind >> 16, start - 4, start
            if start + size > len(data):
                raise ValueError(f"{size} bytes are announced, and {len(data) - start} follow")
            yield kind, data[start : start + size]

    def _numbers(self, parts: Iterator[Element]) -> np.ndarray:
        kind, data = next(parts, (0, b""))
        if kind not in _NUMBER_TYPES:
            raise ValueError(f"expected numbers, found data of type {kind}")
        return np.frombuffer(data, self._byte_order + _NUMBER_TYPES[kind])

    def _flags(self, parts: Iterator[Element]) -> int:
        flags = self._numbers(parts)
        if len(flags) != 2 or flags.dtype.kind == "f":
            raise ValueError("the flags of an array are damaged")
        return int(flags[0])

    def _name(self, element: Element) -> str:
        kind, data = element
        if kind == _COMPRESSED:
            data = memoryview(zlib.decompressobj().decompress(data, _ROOM_FOR_NAME))[8:]
        parts = self._elements(data)
        if self._flags(parts) & 0xFF != _OPAQUE_CLASS:  # objects have no dimensions
            next(parts, None)
        return bytes(next(parts, (0, b""))[1]).decode(errors="replace")

    def _array(self, data: memoryview, in_cell: bool) -> np.ndarray:
        if len(data) == 0:
            return np.zeros((0, 0))
        parts = self._elements(data)
        flags = self._flags(parts)
        is_cell_array = flags & 0xFF == _CELL_CLASS and not in_cell
        if flags & _COMPLEX_FLAG or not (is_cell_array or flags & 0xFF in _NUMERIC_CLASSES):
            raise ValueError("it is neither a real matrix nor a cell array of real matrices")
        dimensions = self._numbers(parts)
        if dimensions.dtype.kind == "f" or len(dimensions) > 32:
            raise ValueError("the dimensions of an array are damaged")
        next(parts, None)  # the name
        if is_cell_array:
            entries = (self._array(entry, in_cell=True) for _, entry in parts)
            values = np.fromiter(entries, dtype=object)
        else:
            values = self._numbers(parts)
        shape = tuple(dimensions.tolist())
        if len(values) != math.prod(shape):
            raise ValueError(f"it announces the size {shape}, and holds {len(values)} entries")
        return values.reshape(shape, order="F")
