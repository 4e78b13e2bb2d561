"""The one interface to all files of pixels: a shape, what the file states, and any part of the values."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from iwg_par.errors import InputError
from iwg_par.messages import size_text
from iwg_par.shapes.images.cropping import Crop
from iwg_par.shapes.images.raster import Raster
from iwg_par.shapes.images.spacing import Spacing


@dataclass(frozen=True)
class Layout:
    """What the user adds to a file's own account of its array."""

    shape: Sequence[int] | None = None
    dtype: str | None = None
    dataset: str | None = None  # which of several arrays
    axis_order: str | None = None  # such as "yxz"

    @classmethod
    def of(cls, shape: Any, dtype: Any, dataset: Any, axis_order: Any) -> Layout:
        """From values as users type them."""
        letters = None if axis_order is None else re.sub(r"\W", "", str(axis_order)).lower()
        return cls(shape, dtype, None if dataset is None else str(dataset), letters)


class Stack(ABC):
    """An array with the axes [y, x] or [z, y, x]. It holds no open file, so it can be pickled."""

    shape: tuple[int, ...]
    spacing: Spacing | None = None
    dataset: str | None = None  # the array's name within its file
    warnings: Sequence[str] = ()
    data_files: Sequence[Path] = ()  # that the named file refers to
    is_read_whole = False  # for any part
    may_be_colours = False  # along a short last axis, since the file does not say what its axes are

    @abstractmethod
    def part(self, crop: Crop) -> Raster: ...


class Held(Stack):
    may_be_colours = True

    def __init__(self, raster: Raster) -> None:
        self._raster = raster
        self.shape = raster.shape

    def part(self, crop: Crop) -> Raster:
        return replace(self._raster, values=self._raster.values[crop])


class Whole(Stack):
    """A file that can only be decoded whole. All but the wanted part is dropped at once."""

    is_read_whole = True

    def __init__(self, shape: Sequence[int], read: Callable[[], Raster]) -> None:
        self.shape = tuple(shape)
        self._read = read

    def part(self, crop: Crop) -> Raster:
        raster = self._read()
        return replace(raster, values=np.array(raster.values[crop[: len(self.shape)]]))


class Blocks(Stack):
    """Numbers of which any box can be read by itself."""

    @abstractmethod
    def block(self, box: tuple[slice, ...]) -> np.ndarray:
        """Each slice has both its ends, and runs forwards."""

    def part(self, crop: Crop) -> Raster:
        box: list[slice] = []
        rest: list[slice | int] = []
        for count, entry in zip(self.shape, crop, strict=True):
            kept = range(count)[entry]
            low, high = sorted((kept[0], kept[-1])) if isinstance(kept, range) else (kept, kept)
            box.append(slice(low, high + 1))
            rest.append(slice(None, None, kept.step) if isinstance(kept, range) else 0)
        return Raster(np.asarray(self.block(tuple(box))[tuple(rest)]))


class Rearranged(Stack):
    """Another stack with its axes in the order `axes`. Of an axis that is left out, the first entry is taken."""

    def __init__(self, stack: Stack, axes: Sequence[int]) -> None:
        self._stack = stack
        self._axes = list(axes)
        self.shape = tuple(stack.shape[axis] for axis in axes)
        if stack.spacing:
            self.spacing = replace(stack.spacing, steps=tuple(stack.spacing.steps[axis] for axis in axes))
        for name in ("dataset", "warnings", "data_files", "is_read_whole", "may_be_colours"):
            setattr(self, name, getattr(stack, name))

    def part(self, crop: Crop) -> Raster:
        entries = dict(zip(self._axes, crop, strict=True))
        raster = self._stack.part(tuple(entries.get(axis, 0) for axis in range(len(self._stack.shape))))
        kept = [axis for axis, entry in entries.items() if isinstance(entry, slice)]
        order = [sorted(kept).index(axis) for axis in kept] + [len(kept)] * raster.is_colour
        return replace(raster, values=raster.values.transpose(order))


def reversed_axes(stack: Stack) -> Stack:
    return Rearranged(stack, range(len(stack.shape))[::-1])


def in_order(stack: Stack, letters: str) -> Stack:
    """From a stack whose axes are named by `letters`, to [z, y, x] or [y, x]."""
    wanted = "zyx"[-len(stack.shape) :]
    if sorted(letters) != sorted(wanted) or len(letters) != len(stack.shape):
        raise InputError(
            f'axis_order must name each axis of the {size_text(stack.shape)} array once, as "{wanted}" does, '
            f"not {letters!r}"
        )
    ordered = Rearranged(stack, [letters.index(letter) for letter in wanted])
    ordered.may_be_colours = False
    return ordered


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
            raise InputError(f"the slices are of unequal size: {sizes}; remove it if it is a thumbnail or a label")
        if _kind_text(page) != _kind_text(first):
            kinds = f"{one} holds {_kind_text(page)}, but {other} holds {_kind_text(first)}"
            raise InputError(f"the slices are of unequal type: {kinds}")
        if page.palette is not None and (page.palette != first.palette).any(axis=1)[page.values].any():
            raise InputError(f"{one} has another palette than {other}; save the slices as grey values or colours")

    def part(self, crop: Crop) -> Raster:
        indices = np.arange(self.shape[0])[crop[0]]
        with self.opened() as page_at:
            first = page_at(0)
            no_data = None
            values = np.empty((indices.size, *first.values[crop[1:]].shape), first.values.dtype)
            for place, index in enumerate(indices.ravel().tolist()):
                page = page_at(index) if index else first
                self._require_alike(index, page, first)
                no_data = no_data if page.no_data is None else page.no_data
                values[place] = page.values[crop[1:]]
        return replace(first, values=values if indices.ndim else values[0], pages=1, no_data=no_data)
