"""The pixels of TIFF files. Each page is copied out as a file of its own, which `tiff` then decodes."""

from __future__ import annotations

import functools
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from iwg_par.errors import InputError, at_place
from iwg_par.shapes.images import tiff, tiff_notes
from iwg_par.shapes.images.raster import Raster, upright
from iwg_par.shapes.images.stacks import Layout, Pages, Stack, Whole
from iwg_par.shapes.images.tiff_series import Place, page_at, series_in
from iwg_par.shapes.libraries import library_for

# The tags that say how to decode a page, but for those that say where its data lie.
_LAYOUT = (256, 257, 258, 259, 262, 266, 274, 277, 278, 284, 292, 293, 317, 320, 322, 323, 338, 339, 347, 530, 532)
_STRIPS, _TILES = (273, 279), (324, 325)  # offsets, and counts of bytes
_LONG, _HEADER = 4, 8
_ALPHA = (1, 2)  # kinds of extra sample


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with library_for("tifffile", "images", "TIFF") as tifffile, tifffile.TiffFile(path) as file:
        yield file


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


def _decoded(file: Any, place: Place) -> Raster:
    page = page_at(file, place)
    return tiff_notes.as_noted(tiff.decoded(_alone(file, page, place.shift)), file, page)


def _picture(path: Path, place: Place) -> Raster:
    with _opened(path) as file:
        return _decoded(file, place)


def _planes(path: Path, place: Place) -> Raster:
    with _opened(path) as file:
        page = page_at(file, place)
        planes = upright(np.moveaxis(page.asarray(), 0, -1), tiff.orientation_of(page))
        return tiff_notes.as_noted(Raster(np.moveaxis(planes, -1, 0)), file, page)


@dataclass
class TiffPages(Pages):
    path: Path
    places: list[Place]

    def name_of(self, index: int) -> str:
        place = self.places[index]
        return f"page {(index if place.shift else place.page) + 1}"

    @contextmanager
    def opened(self) -> Iterator[Callable[[int], Raster]]:
        def slice_at(index: int) -> Raster:
            with at_place(self.name_of(index)):
                return _decoded(file, self.places[index])

        with _opened(self.path) as file:
            yield slice_at


def _slices_within(page: Any, layout: Layout) -> tuple[int, list[str]]:
    """How many slices a lone page holds, as its depth or as planes that are no colours; and warnings."""
    count = page.samplesperpixel
    if count == 1:
        return page.imagedepth, []
    is_grey = page.photometric < tiff.RGB
    is_planar = page.planarconfig == tiff.PLANAR
    if is_grey and (count > 2 or not set(page.extrasamples) & set(_ALPHA)):
        if not is_planar:
            raise InputError(f"each of its pixels holds {count} bands; save the one to use as a file of its own")
        is_sure = layout.axis_order or page.is_shaped
        return count, [] if is_sure else [f'its {count} bands are taken for slices; the crop "0, :, :" takes one']
    if not is_planar or page.photometric != tiff.RGB:
        return 1, []
    if layout.axis_order:
        return count if len(layout.axis_order) == 3 else 1, []
    # Unless it is told otherwise, tifffile marks an array of 3 or 4 slices as the planes of a colour picture.
    if not (page.is_shaped or page.software.startswith("tifffile")):
        return 1, []
    if page.dtype.kind != "u":
        return count, []
    planes = page.asarray()
    if (planes[:3] == planes[0]).all() and (planes[3:] == np.iinfo(planes.dtype).max).all():
        return 1, []
    return count, [
        f"its {count} planes are marked as colours, as tifffile marks any {count} slices, and are taken for slices; "
        'give axis_order "zyx" (--axis-order zyx) if that is right, or "yx" for a colour picture'
    ]


def open_tiff(path: Path, layout: Layout) -> Stack:
    with _opened(path) as file:
        series = series_in(file, layout)
        first = series.places[0]
        page = page_at(file, first)
        shape = tiff.shape_of(page)
        depth, doubts = _slices_within(page, layout) if len(series.places) == 1 else (1, [])
        stack: Stack
        if len(series.places) > 1:
            stack = TiffPages((len(series.places), *shape), path, series.places)
        elif depth > 1:
            stack = Whole((depth, *shape), functools.partial(_planes, path, first))
        else:
            stack = Whole(shape, functools.partial(_picture, path, first))
        stack.dataset = series.name
        stack.warnings = [*series.warnings, *doubts, *tiff_notes.warnings(file, page, len(stack.shape))]
        if spacing := tiff_notes.spacing(file, page, series.ome_pixels, len(stack.shape)):
            *along_z, dy, dx = spacing.steps
            is_turned = tiff.orientation_of(page) >= 5
            stack.spacing = replace(spacing, steps=(*along_z, dx, dy)) if is_turned else spacing
    return stack
