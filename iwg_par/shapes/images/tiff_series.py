"""Which pages of a TIFF file are the slices of one scan. Others are overviews, channels, times or other scans."""

from __future__ import annotations

import json
import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from xml.etree import ElementTree

from iwg_par.errors import InputError
from iwg_par.messages import size_text
from iwg_par.shapes.images.stacks import Layout
from iwg_par.shapes.images.volumes.datasets import chosen

_MOST_CHANNELS = 4
_NO_SLICES = {"C": "channels", "T": "times"}
_JOIN = "join the set into one stack, or save its slices in a folder"
_IF_SLICES = 'if they are slices after all, give axis_order "zyx" (--axis-order zyx)'


class Place(NamedTuple):
    page: int
    child: int | None = None  # among the pages that hang below that one
    shift: int = 0  # in bytes: large stacks describe only their first page


@dataclass
class Series:
    places: list[Place]
    axes: dict[str, int]  # along which the pages run, as far as the file notes them
    name: str | None = None
    ome_pixels: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def declared(self) -> int:
        return math.prod(self.axes.values())


def page_at(file: Any, place: Place) -> Any:
    page = file.pages[place.page].aspage()
    return page if place.child is None else page.pages[place.child]


def _end_of(page: Any) -> int:
    return max(offset + count for offset, count in zip(page.dataoffsets, page.databytecounts, strict=True))


def _is_truncated(file: Any) -> bool:
    """tifffile stops in silence at a page that lies beyond the end of the file."""
    last = file.pages[len(file.pages) - 1]
    file.filehandle.seek(file.pages.next_page_offset)
    is_chain_broken = file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize)
    return is_chain_broken or _end_of(last) > file.filehandle.size


def _truncation(file: Any) -> InputError:
    return InputError(f"the file is truncated: it ends, after {file.filehandle.size:,} bytes, before its last page")


def _full_pages(file: Any) -> dict[Place, Any]:
    """Without thumbnails, overviews and masks, unless there is nothing else."""
    pages = {Place(index): page.aspage() for index, page in enumerate(file.pages)}
    full = {place: page for place, page in pages.items() if not (page.is_reduced or page.is_mask)}
    if not full and file.pages[0].subifds:
        children = enumerate(file.pages[0].pages)
        full = {Place(0, child): page for child, page in children if not (page.is_reduced or page.is_mask)}
    return full or pages


def _noted_axes(page: Any) -> dict[str, int] | None:
    """From the note with which tifffile starts each array that it writes."""
    with suppress(ValueError, KeyError, TypeError, AttributeError):
        note = json.loads(page.description)
        letters = note.get("axes", "").upper() or [str(axis) for axis in range(len(note["shape"]))]
        axes = [(letter, int(count)) for letter, count in zip(letters, note["shape"], strict=True) if count != 1]
        return dict(axes[: len(axes) - sum(count != 1 for count in page.shape)])
    return None


def _plain_series(pages: dict[Place, Any]) -> list[Series]:
    found: list[Series] = []
    for place, page in pages.items():
        axes = _noted_axes(page)
        # Pictures that were appended one by one are one stack.
        if not found or axes is not None and (axes or found[-1].axes):
            found.append(Series([], axes or {}))
        found[-1].places.append(place)
    return found


def _imagej_series(note: dict[str, Any], places: list[Place]) -> Series:
    axes = {letter: int(note.get(key, 1)) for letter, key in zip("TZC", ("frames", "slices", "channels"), strict=True)}
    total = int(note.get("images", 1))
    series = Series(places, axes if math.prod(axes.values()) == total else {"Z": total})
    # tifffile calls the slices channels unless it is told otherwise.
    if series.axes.get("C") == total > _MOST_CHANNELS:
        series.axes = {"Z": total}
        series.warnings.append(f"its {total} pages are marked as channels, but are taken for slices")
    return series


def _ome_series(xml: str, places: list[Place], samples: int) -> list[Series]:
    root = ElementTree.fromstring(xml)
    if root.find("{*}BinaryOnly") is not None and len(places) > 1:
        raise InputError(f"it is one file of an OME set, and another file says what its pages are; {_JOIN}")
    found = []
    start = 0
    for image in root.findall("{*}Image"):
        pixels = dict(image.findall("{*}Pixels")[0].attrib)
        axes = {letter: int(pixels.get(f"Size{letter}", 1)) for letter in "TZC"}
        axes["C"] = max(axes["C"] // samples, 1)
        first = image.find("{*}Pixels/{*}TiffData")
        start = start if first is None else int(first.get("IFD", start))
        found.append(Series(places[start : start + math.prod(axes.values())], axes, image.get("Name"), pixels))
        start += found[-1].declared
    total = sum(series.declared for series in found)
    if len(places) == 1 or len(found) == 1 and total == 1:  # slices that were saved alone keep their notes
        found = [Series(places, series.axes, None, series.ome_pixels) for series in found[:1]]
    elif total > len(places):
        raise InputError(f"it holds {len(places)} of the {total} pages of an OME set of several files; {_JOIN}")
    return found or [Series(places, {})]


def _one_of(found: list[Series], pages: dict[Place, Any], dataset: str | None) -> Series:
    if len(found) == 1 and dataset is None:
        found[0].name = None
        return found[0]
    names = [series.name for series in found]
    if None in names or len(set(names)) < len(names) or dataset is not None and dataset not in names:
        for number, series in enumerate(found):
            series.name = str(number)
    shapes = {}
    for series in found:
        page = pages[series.places[0]]
        shapes[str(series.name)] = (max(len(series.places), series.declared), page.imagelength, page.imagewidth)
    name = chosen(shapes, dataset, "series")
    return next(series for series in found if series.name == name)


def _add_unlisted_pages(file: Any, series: Series) -> None:
    """Large stacks describe only their first page. But a page that was saved alone may keep its stack's note."""
    first = page_at(file, series.places[0])
    size = file.filehandle.size
    if first.is_contiguous and first.offset < _end_of(first) < size - 1 and not file.is_ome:
        if (size - first.dataoffsets[0]) // first.nbytes < series.declared:
            raise _truncation(file)
        series.places = [series.places[0]._replace(shift=index * first.nbytes) for index in range(series.declared)]


def _require_slices(series: Series) -> None:
    axes = {letter: count for letter, count in series.axes.items() if count > 1}
    if len(axes) > 1 or set(axes) & set(_NO_SLICES):
        kinds = " and ".join(word for letter, word in _NO_SLICES.items() if letter in axes) or "channels or times"
        raise InputError(
            f"its {size_text(list(axes.values()))} pages hold several {kinds}; save one channel at one time as a "
            f"stack of its own{f', or, {_IF_SLICES}' * (len(axes) == 1)}"
        )


def series_in(file: Any, layout: Layout) -> Series:
    if _is_truncated(file):
        raise _truncation(file)
    pages = _full_pages(file)
    places = list(pages)
    if file.is_ome:
        found = _ome_series(file.ome_metadata, places, pages[places[0]].samplesperpixel)
    elif file.is_imagej:
        found = [_imagej_series(file.imagej_metadata, places)]
    else:
        found = _plain_series(pages)
    series = _one_of(found, pages, layout.dataset)
    if len(series.places) == 1 < series.declared:
        _add_unlisted_pages(file, series)
    count = len(series.places)
    if count == 1 or layout.axis_order:
        series.warnings.clear()
    if count > 1 and not (layout.axis_order and series.declared in series.axes.values()):
        _require_slices(series)
    if 1 < series.declared != count:
        series.warnings.append(f"its header tells of {series.declared} pages, but it holds {count}")
    return series
