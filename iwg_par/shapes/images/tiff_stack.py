"""TIFF files with many pages. Each page is copied out as a file of its own, which `tiff` then decodes."""

from __future__ import annotations

import json
import math
import re
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iwg_par.errors import InputError
from iwg_par.shapes.images import tiff
from iwg_par.shapes.images.raster import Raster, size_text
from iwg_par.shapes.images.stacks import Pages
from iwg_par.shapes.libraries import library_for

# The tags that say how to decode a page, but for those that say where its data lie.
_LAYOUT = (256, 257, 258, 259, 262, 266, 274, 277, 278, 284, 292, 293, 317, 320, 322, 323, 338, 339, 347, 530, 532)
_STRIPS, _TILES = (273, 279), (324, 325)  # offsets, and counts of bytes
_LONG, _HEADER = 4, 8
_MOST_CHANNELS = 4


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with library_for("tifffile", "images", "TIFF") as tifffile, tifffile.TiffFile(path) as file:
        yield file


def _declared_axes(page: Any) -> dict[str, int]:
    """The lengths of the axes along which the pages run, where ImageJ, OME or tifffile has noted them."""
    text = page.description
    if text.startswith("ImageJ="):
        counts = {key: int(count) for key, count in re.findall(r"^(images|channels|slices|frames)=(\d+)", text, re.M)}
        total = counts.pop("images", 1)
        return counts if math.prod(counts.values()) == total else {"images": total}
    if "<OME" in text:
        counts = {key: int(count) for key, count in re.findall(r'\bSize([ZT])="(\d+)"', text)}
        return counts | {"channels": text.count("<Channel ")}
    with suppress(ValueError, KeyError, TypeError):
        shape = [int(count) for count in json.loads(text)["shape"] if count != 1]
        return {str(axis): shape[axis] for axis in range(len(shape) - sum(count != 1 for count in page.shape))}
    return {}


def _end_of(page: Any) -> int:
    return max(offset + count for offset, count in zip(page.dataoffsets, page.databytecounts, strict=True))


def _is_chain_broken(file: Any) -> bool:
    """tifffile stops in silence at a page that lies beyond the end of the file."""
    file.filehandle.seek(file.pages.next_page_offset)
    return file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize)


def _page_count(file: Any) -> int:
    first, count, size = file.pages[0], len(file.pages), file.filehandle.size
    axes = {name: length for name, length in _declared_axes(first).items() if length > 1}
    declared, is_broken = math.prod(axes.values()), _is_chain_broken(file)
    if count == 1 and not is_broken:
        # Large stacks describe only their first page. But a page that was saved alone may keep its stack's note.
        if declared == 1 or not first.is_contiguous or first.offset >= _end_of(first) or size <= _end_of(first) + 1:
            return 1
        count = min((size - first.dataoffsets[0]) // first.nbytes, declared)
        is_broken = count < declared
    elif not is_broken:
        is_broken = _end_of(file.pages[count - 1]) > size
    if is_broken:
        of_all = f" of its {declared} pages" if declared >= max(count, 2) else ""
        raise InputError(f"the stack is truncated: the file ends, after {size:,} bytes, before the last{of_all}")
    # tifffile calls the slices channels unless it is told otherwise, so many channels alone are taken for slices.
    if declared == count and (len(axes) > 1 or axes.get("channels", math.inf) <= _MOST_CHANNELS):
        raise InputError(
            f"its {size_text(list(axes.values()))} pages hold several channels or times; "
            "save one channel at one time as a stack of its own"
        )
    return count


def _alone(file: Any, page: Any, shift: int) -> bytes:
    """A file with this one page, whose data lie `shift` bytes further on than it says."""

    def bytes_at(offset: int, count: int) -> bytes:
        file.filehandle.seek(offset)
        if len(data := file.filehandle.read(count)) < count:
            raise InputError("the file is truncated")
        return data

    order, body, starts = file.byteorder, bytearray(), []
    for offset, count in zip(page.dataoffsets, page.databytecounts, strict=True):
        starts.append((_HEADER + len(body)) * bool(count))
        body += bytes_at(offset + shift, count)
    tags = [page.tags[code] for code in _LAYOUT if code in page.tags]
    entries = {tag.code: (tag.dtype, tag.count, bytes_at(tag.valueoffset, tag.valuebytecount)) for tag in tags}
    for code, numbers in zip(_TILES if page.is_tiled else _STRIPS, (starts, page.databytecounts), strict=True):
        entries[code] = _LONG, len(numbers), struct.pack(f"{order}{len(numbers)}I", *numbers)
    table = struct.pack(f"{order}H", len(entries))
    for code, (kind, count, value) in sorted(entries.items()):
        if len(value) > 4:
            body, value = body + value, struct.pack(f"{order}I", _HEADER + len(body))
        table += struct.pack(f"{order}HHI4s", code, kind, count, value)
    header = (b"II" if order == "<" else b"MM") + struct.pack(f"{order}HI", 42, _HEADER + len(body))
    return header + body + table + bytes(4)


@dataclass
class TiffPages(Pages):
    path: Path

    def name_of(self, index: int) -> str:
        return f"page {index + 1}"

    @contextmanager
    def opened(self) -> Iterator[Callable[[int], Raster]]:
        def page_at(index: int) -> Raster:
            page = file.pages[index if is_listed else 0]
            try:
                return tiff.decoded(_alone(file, page, 0 if is_listed else index * page.nbytes))
            except InputError as error:
                raise InputError(f"{self.name_of(index)}: {error}") from None

        with _opened(self.path) as file:
            is_listed = len(file.pages) > 1
            yield page_at


def stack_in(path: Path) -> TiffPages | None:
    """None if the file has one page."""
    with _opened(path) as file:
        count = _page_count(file)
    return TiffPages((count, *tiff.shape(path)), path) if count > 1 else None
