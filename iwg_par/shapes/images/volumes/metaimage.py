"""MetaImage files: .mhd with its data in another file, and .mha. The header is lines of KEY = VALUE."""

from __future__ import annotations

import functools
import math
from pathlib import Path

import numpy as np

from iwg_par.errors import InputError
from iwg_par.messages import counted
from iwg_par.shapes.images.raster import Raster
from iwg_par.shapes.images.spacing import direction_warnings, stated
from iwg_par.shapes.images.stacks import Layout, Stack, Whole
from iwg_par.shapes.images.volumes.binary import Binary, Bytes
from iwg_par.shapes.images.volumes.datasets import require_one_volume

_SIGNED = {"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"}
_TYPES = _SIGNED | {f"U{name}": f"u{code[1]}" for name, code in _SIGNED.items()} | {"FLOAT": "f4", "DOUBLE": "f8"}
_LONGEST_LINE = 1 << 16


class _Header(dict[str, str]):
    def __missing__(self, key: str) -> str:
        raise InputError(f"the MetaImage header has no {key}")

    def numbers(self, key: str, count: int) -> list[float]:
        words = self[key].split()
        try:
            return [float(words[index]) for index in range(count)]
        except (ValueError, IndexError):
            raise InputError(f"{key} must be {counted(count, 'number')}, not '{self[key]}'") from None

    def counts(self, key: str, count: int) -> list[int]:
        numbers = self.numbers(key, count)
        if not all(number.is_integer() for number in numbers):
            raise InputError(f"{key} must be whole numbers, not '{self[key]}'")
        return list(map(int, numbers))

    def is_true(self, key: str) -> bool:
        return self.get(key, "").lower().startswith(("t", "1"))

    def first_of(self, *keys: str) -> str | None:
        return next((key for key in keys if key in self), None)


def _header(path: Path) -> tuple[_Header, int]:
    """And where it ends."""
    header = _Header()
    with path.open("rb") as file:
        while "ElementDataFile" not in header and (line := file.readline(_LONGEST_LINE)) and b"\0" not in line:
            key, _, value = line.decode("utf-8-sig", "surrogateescape").partition("=")
            header[key.strip()] = value.strip()
        return header, file.tell()


def _read_words(source: Bytes, shape: list[int], dtype: np.dtype) -> Raster:
    with source.opened() as file:
        words = file.read().split()
    try:
        return Raster(np.array(words, dtype=float).astype(dtype).reshape(shape))
    except ValueError:
        raise InputError(f"{source.path} does not hold {math.prod(shape):,} numbers, as DimSize says") from None


def _values(path: Path, header: _Header, end: int, shape: list[int]) -> Stack:
    if (code := _TYPES.get(header["ElementType"].removeprefix("MET_"))) is None:
        raise InputError(f"ElementType {header['ElementType']} is not a plain type of number")
    is_big_endian = header.is_true("BinaryDataByteOrderMSB") or header.is_true("ElementByteOrderMSB")
    dtype = np.dtype("<>"[is_big_endian] + code)
    name = header["ElementDataFile"]
    if name.upper().split()[:1] == ["LIST"] or "%" in name and not (path.parent / name).is_file():
        raise InputError("its slices lie in several files; save it with one data file, or as .mha")
    data, start = (path, end) if name.upper() == "LOCAL" else (path.parent / name.replace("\\", "/"), 0)
    if not data.is_file():
        raise InputError(f"its data file {data} is missing")
    skipped = header.counts("HeaderSize", 1)[0] if "HeaderSize" in header else 0
    start = data.stat().st_size - math.prod(shape) * dtype.itemsize if skipped == -1 else skipped or start
    source = Bytes(data, start, "zlib" if header.is_true("CompressedData") else None)
    if "BinaryData" in header and not header.is_true("BinaryData"):
        stack: Stack = Whole(shape, functools.partial(_read_words, source, shape, dtype))
    else:
        stack = Binary(source, shape, dtype)
    stack.data_files = [data] * (data != path)
    return stack


def open_metaimage(path: Path, _: Layout) -> Stack:
    header, end = _header(path)
    (count,) = header.counts("NDims", 1)
    sizes = header.counts("DimSize", count)
    channels = header.counts("ElementNumberOfChannels", 1)[0] if "ElementNumberOfChannels" in header else 1
    require_one_volume(channels * math.prod(sizes[3:]))
    stack = _values(path, header, end, sizes[:3][::-1])
    if key := header.first_of("ElementSpacing", "ElementSize"):
        stack.spacing = stated(header.numbers(key, count)[:3][::-1], key)
    if key := header.first_of("TransformMatrix", "Rotation", "Orientation"):
        directions = np.reshape(header.numbers(key, count**2), (count, count))[:3, :3]
        stack.warnings = [*stack.warnings, *direction_warnings(directions)]
    return stack
