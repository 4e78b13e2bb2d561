"""Read a box out of an array that lies in a file as in memory, compressed or not, with little memory beside the box.

The formats' libraries read such arrays whole or map them whole, and a limit on memory counts a mapping too.
"""

from __future__ import annotations

import bz2
import gzip
import io
import math
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from iwg_par.errors import InputError
from iwg_par.messages import size_text
from iwg_par.shapes.images.stacks import Blocks

_READ_AT_A_TIME = 1 << 22  # bytes
_WORTH_A_SEEK = 1 << 14  # bytes


class _Inflated(io.RawIOBase):
    """A zlib stream, for which the standard library has no file object."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._zlib = zlib.decompressobj(zlib.MAX_WBITS | 32)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._zlib.eof:
            packed = self._zlib.unconsumed_tail or self._file.read(1 << 16)
            if data := self._zlib.decompress(packed, len(buffer)):
                buffer[: len(data)] = data
                return len(data)
            if not packed:
                raise EOFError("the compressed data end early")
        return 0


@dataclass(frozen=True)
class Bytes:
    """Those of a file from `start` on, or those of a member of a zip archive."""

    path: Path
    start: int = 0
    compression: str | None = None  # gzip, bzip2 or zlib
    member: str | None = None

    @property
    def is_plain(self) -> bool:
        return self.compression is None and self.member is None

    @contextmanager
    def opened(self) -> Iterator[Any]:
        try:
            with ExitStack() as files:
                file: Any = files.enter_context(self.path.open("rb"))
                file.seek(self.start)
                if self.member:
                    file = files.enter_context(zipfile.ZipFile(file)).open(self.member)
                elif self.compression == "zlib":
                    file = io.BufferedReader(_Inflated(file))
                elif self.compression:
                    file = gzip.GzipFile(fileobj=file) if self.compression == "gzip" else bz2.BZ2File(file)
                yield files.enter_context(file)
        except (OSError, EOFError, zlib.error, zipfile.BadZipFile) as error:
            if reason := getattr(error, "strerror", None):
                raise InputError(f"cannot read {self.path}: {reason}") from None
            raise InputError(f"{self.path}: the file is truncated or damaged ({error})") from None


class Binary(Blocks):
    """An array in C order, `offset` bytes into `source`."""

    def __init__(self, source: Bytes, shape: Sequence[int], dtype: np.dtype, offset: int = 0) -> None:
        self.shape = tuple(map(int, shape))
        self.source = source
        self.dtype = dtype
        self._offset = offset
        self._end = offset + math.prod(self.shape) * dtype.itemsize
        if dtype.kind not in "biuf":
            raise InputError(f"an image must hold real numbers, not values of type {dtype}")
        if min(self.shape, default=0) < 1:
            raise InputError(f"an image must be a 2D or 3D array, not one of shape {size_text(self.shape) or '()'}")
        with source.opened():
            spare = source.path.stat().st_size - source.start - self._end if source.is_plain else 0
        sizes = f"{size_text(self.shape)} values of {dtype.name}"
        if spare < 0 or source.start < 0:
            raise InputError(f"{source.path}: the file is truncated: it is too short for {sizes}")
        if spare >= max(math.prod(self.shape[1:]) * dtype.itemsize, 3):  # a slice, and more than a line's end
            self.warnings = [f"{spare:,} bytes of {source.path.name} are left over after its {sizes}"]

    def _runs(self, box: tuple[slice, ...], index: tuple[int, ...]) -> Iterator[tuple[tuple[int, ...], int]]:
        """In the file's order: where each read starts, and how many entries of that axis it takes."""
        axis = len(index)
        stride = math.prod(self.shape[axis + 1 :]) * self.dtype.itemsize
        wanted = math.prod(part.stop - part.start for part in box[axis + 1 :]) * self.dtype.itemsize
        if stride > _READ_AT_A_TIME or stride - wanted > _WORTH_A_SEEK:
            for entry in range(box[axis].start, box[axis].stop):
                yield from self._runs(box, (*index, entry))
        else:
            count = _READ_AT_A_TIME // stride
            for entry in range(box[axis].start, box[axis].stop, count):
                yield (*index, entry), min(count, box[axis].stop - entry)

    def _skip(self, file: IO[bytes], count: int) -> None:
        if self.source.is_plain:
            file.seek(count, io.SEEK_CUR)
        else:
            for start in range(0, count, _READ_AT_A_TIME):
                file.read(min(_READ_AT_A_TIME, count - start))

    def block(self, box: tuple[slice, ...]) -> np.ndarray:
        values = np.empty([part.stop - part.start for part in box], self.dtype.newbyteorder("="))
        strides = [math.prod(self.shape[axis + 1 :]) * self.dtype.itemsize for axis in range(len(box))]
        position = 0
        with self.source.opened() as file:
            for index, count in self._runs(box, ()):
                start = self._offset + sum(entry * stride for entry, stride in zip(index, strides, strict=False))
                size = count * strides[len(index) - 1]
                self._skip(file, start - position)
                if len(data := file.read(size)) < size:
                    raise EOFError(f"it is too short for {size_text(self.shape)} values")
                position = start + size
                run = np.frombuffer(data, self.dtype).reshape(count, *self.shape[len(index) :])
                *outer, first = (entry - part.start for entry, part in zip(index, box, strict=False))
                values[(*outer, slice(first, first + count))] = run[(slice(None), *box[len(index) :])]
            if position == self._end:
                file.read(1)  # so that a compressed file's checksum is tested
        return values
