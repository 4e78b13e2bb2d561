"""Which pixels a label stands for: a number, a range of numbers, or a colour."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from iwg_par.errors import InputError
from iwg_par.messages import counted
from iwg_par.shapes.images.grey import brightness, full_scale_of
from iwg_par.shapes.images.raster import Raster

_COLOUR = re.compile(r"#([0-9a-f]{3}|[0-9a-f]{6}|[0-9a-f]{8})")
_OPAQUE = 255
_MOST_LISTED, _MOST_COMPARED = 8, 1 << 16
_AT_A_TIME = 1 << 18
Total = Callable[[Any], Any]  # the sum of a value over all who hold a part of an image


def alone(value: Any) -> Any:
    return value


@dataclass(frozen=True)
class Label:
    """One of the last three is given."""

    text: str
    number: float | None = None
    span: tuple[float, float] | None = None  # without its upper end
    colour: tuple[int, ...] | None = None  # red, green, blue and alpha


def parse_label(value: Any, place: str, number: Callable[[Any, str], float]) -> Label:
    """`number` reads a number or a formula."""
    if not isinstance(value, str):
        found = number(int(value) if isinstance(value, bool | np.bool_ | np.integer) else value, place)
        return Label(f"{found:.15g}", number=found)
    text = value.strip()
    if _COLOUR.fullmatch(text.lower()):
        digits = "".join(digit * 2 for digit in text[1:]) if len(text) == 4 else text[1:]
        colour = (*bytes.fromhex(digits), _OPAQUE)[:4]
        return Label(text, colour=colour if colour[3] else (0, 0, 0, 0))
    if text.startswith("#") or text.count(":") > 1 or re.fullmatch(r"[\d.]+\s*[-\u2013]\s*[\d.]+", text):
        raise InputError(f'{place} must be a number, a range such as "90:256" or a colour such as "#ff0000": {text}')
    if ":" not in text:
        return Label(text, number=number(text, place))
    ends = zip(text.split(":"), (-np.inf, np.inf), strict=True)
    low, high = (number(end, place) if end.strip() else default for end, default in ends)
    if low >= high:
        raise InputError(
            f'{place}: the range "{text}" is empty; it runs from its first end up to, not with, its second'
        )
    return Label(text, span=(low, high))


def _distinct(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values among which are all that occur, and each pixel's index into them."""
    if values.dtype.kind in "bu" and values.itemsize <= 2:
        codes = values.astype(np.uint8) if values.dtype.kind == "b" else values
        return np.arange(int(codes.max()) + 1), codes
    with np.errstate(invalid="ignore"):
        codes = values.astype(np.uint8)
    if (codes == values).all():  # small labels in a wide type need no sorting
        return np.arange(int(codes.max()) + 1).astype(values.dtype), codes
    distinct = np.unique(np.concatenate([np.unique(slab) for slab in _slabs(values)]))
    codes = np.empty(values.shape, np.min_scalar_type(len(distinct)))
    for slab, its_codes in zip(_slabs(values), _slabs(codes), strict=True):
        its_codes[...] = np.searchsorted(distinct, slab)
    return distinct, codes


def _slabs(values: np.ndarray) -> list[np.ndarray]:
    """Views, to keep temporary arrays small."""
    return np.array_split(values, min(values.size // _AT_A_TIME, len(values)) or 1)


def _greys(numbers: np.ndarray, raster: Raster) -> np.ndarray:
    """As colours; -1 where no colour of 8 bits a channel is the same."""
    white = 1 if raster.values.dtype.kind == "b" else (full_scale_of(raster.values) or np.nan) / raster.stretch
    shade = (white - numbers if raster.white_is_zero else numbers).astype(float) / white * 255
    shade = np.where(np.abs(shade - np.round(shade)) < 1e-9, np.round(shade), -1).astype(np.int16)
    return np.column_stack([shade, shade, shade, np.full(len(shade), _OPAQUE)])


class Legend:
    """The kinds of pixel in an image, each with its number, its colour and its count. `codes` has each pixel's kind.

    Ranges go by `ranks`, which are the numbers or the colours' brightness. Only the pixels in `counted` are counted.
    """

    def __init__(self, raster: Raster, counted: tuple[slice, ...] = ()) -> None:
        self._raster, self.is_colour = raster, raster.is_colour
        if raster.is_colour:
            packed = np.ascontiguousarray(raster.values).view(np.uint32)[..., 0]
            distinct, self.codes = _distinct(packed)
            self._keys = distinct
            colours = distinct.view(np.uint8).reshape(-1, 4)
            is_grey = (colours[:, :3] == colours[:, :1]).all(axis=1) & (colours[:, 3] == _OPAQUE)
            self.numbers, self.ranks = np.where(is_grey, colours[:, 0], np.nan), brightness(colours)
        else:
            self.numbers, self.codes = _distinct(raster.stored)
            self.ranks = self._keys = self.numbers
            colours = _greys(self.numbers, raster) if raster.palette is None else raster.palette[self.numbers]
        self.colours = colours * (colours[:, 3:] > 0)  # all that is fully transparent looks the same
        self._counted = counted
        self.counts = np.zeros(len(self.numbers), dtype=np.int64)
        for slab in self.counted_slabs():
            self.counts += np.bincount(slab.ravel("K").astype(np.intp), minlength=len(self.numbers))

    def counted_slabs(self) -> list[np.ndarray]:
        """The codes of the pixels that are counted, a few rows or pages at a time."""
        return _slabs(self.codes[self._counted])

    def _as_stored(self, number: float) -> Any:
        """So that 0.1 finds the 0.1 of single precision."""
        with np.errstate(over="ignore"):
            return self.numbers.dtype.type(number) if self.numbers.dtype.kind == "f" else np.float64(number)

    def kinds_of(self, label: Label) -> np.ndarray:
        """A mask."""
        if label.span:
            return (self.ranks >= self._as_stored(label.span[0])) & (self.ranks < self._as_stored(label.span[1]))
        if self._raster.is_lossy:
            raise InputError(
                f"the label {label.text} is one exact value, but JPEG compression changes the values; "
                'give a range such as "0:128"'
            )
        if label.number is None:
            return (self.colours == label.colour).all(axis=1)
        return self.numbers == self._as_stored(label.number)

    def _name(self, kind: int) -> str:
        number = self.numbers[kind]
        text = f"{number:.0f}" if float(number).is_integer() and abs(float(number)) < 1e15 else str(number)
        if self._raster.palette is None and not (self._raster.is_colour and np.isnan(number)):
            return text
        colour = "#" + bytes(self.colours[kind].tolist()).hex()[: 6 if self.colours[kind, 3] == _OPAQUE else 8]
        return colour if self._raster.is_colour else f"{text} = {colour}"

    def listed(self, mask: np.ndarray | bool = True, total: Total = alone) -> str:
        """The commonest of some kinds, with their counts."""
        kinds = np.flatnonzero(mask & (self.counts > 0))
        common = kinds[np.argsort(-self.counts[kinds], kind="stable")[:_MOST_COMPARED]]
        keys = np.nan_to_num(self._keys[common], nan=np.inf, posinf=np.inf, neginf=-np.inf).tolist()
        counts = total(
            Counter({(key, self._name(k)): int(self.counts[k]) for key, k in zip(keys, common, strict=True)})
        )
        shown = sorted(sorted(counts, key=lambda kind: (-counts[kind], kind))[:_MOST_LISTED])
        text = ", ".join(f"{kind[1]} ({counted(counts[kind], 'pixel')})" for kind in shown)
        more = len(counts) - len(shown) + total(len(kinds) - len(common))
        return text + f" and {more:,} more" * (more > 0)
