"""Pixels of which any part can be had without the memory for the whole."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import numpy as np

from iwg_par.errors import InputError
from iwg_par.shapes.images.cropping import Crop
from iwg_par.shapes.images.raster import Raster, size_text

_MAPPED_AT_A_TIME = 1 << 24  # bytes


class Stack(ABC):
    shape: tuple[int, ...]

    @abstractmethod
    def part(self, crop: Crop) -> Raster: ...


class Held(Stack):
    def __init__(self, raster: Raster) -> None:
        self._raster, self.shape = raster, raster.shape

    def part(self, crop: Crop) -> Raster:
        return replace(self._raster, values=self._raster.values[crop])


class Mapped(Stack):
    """`mapping` maps the file anew. What a mapping has touched counts as our memory until it is dropped."""

    def __init__(self, mapping: Callable[[], Raster]) -> None:
        self._mapping, self.shape = mapping, mapping().shape

    def part(self, crop: Crop) -> Raster:
        view = np.asarray(self._mapping().values[crop])
        if not view.ndim:
            return Raster(view.copy())
        values, axis = np.empty_like(view), int(np.argmax(np.abs(view.strides)))
        count = max(_MAPPED_AT_A_TIME // max(abs(view.strides[axis]), 1), 1)
        for start in range(0, view.shape[axis], count):
            slab = (*[slice(None)] * axis, slice(start, start + count))
            values[slab] = self._mapping().values[crop][slab]
        return Raster(values)


def _kind_text(page: Raster) -> str:
    if page.is_colour or page.palette is not None:
        kind = "colours" if page.is_colour else "indices into a palette"
    else:
        bits = (255 // page.stretch).bit_length()
        kind = f"{page.values.dtype.name if page.stretch == 1 else f'{bits}-bit'} values"
    return kind + " with white as zero" * page.white_is_zero + " under JPEG compression" * page.is_lossy


@dataclass
class Pages(Stack):
    """Pictures along z, which are decoded one at a time."""

    shape: tuple[int, ...]

    @abstractmethod
    def opened(self) -> AbstractContextManager[Callable[[int], Raster]]:
        """Gives a function from a page's number to its pixels."""

    @abstractmethod
    def name_of(self, index: int) -> str: ...

    def _require_alike(self, index: int, page: Raster, first: Raster) -> None:
        one, other = self.name_of(index), self.name_of(0)
        if page.shape != first.shape:
            sizes = f"{one} has {size_text(page.shape)} pixels, but {other} has {size_text(first.shape)}"
            raise InputError(f"the slices are of unequal size: {sizes}")
        if _kind_text(page) != _kind_text(first):
            kinds = f"{one} holds {_kind_text(page)}, but {other} holds {_kind_text(first)}"
            raise InputError(f"the slices are of unequal type: {kinds}")
        if page.palette is not None and (page.palette != first.palette).any(axis=1)[page.values].any():
            raise InputError(f"{one} has another palette than {other}; save the slices as grey values or colours")

    def part(self, crop: Crop) -> Raster:
        indices = np.arange(self.shape[0])[crop[0]]
        with self.opened() as page_at:
            first = page_at(0)
            values = np.empty((indices.size, *first.values[crop[1:]].shape), first.values.dtype)
            for place, index in enumerate(indices.ravel().tolist()):
                page = page_at(index) if index else first
                self._require_alike(index, page, first)
                values[place] = page.values[crop[1:]]
        return replace(first, values=values if indices.ndim else values[0], pages=1)
