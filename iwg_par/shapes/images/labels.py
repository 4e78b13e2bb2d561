"""Which pixels a label stands for: a number, a range of numbers, or a colour."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from iwg_par.errors import InputError
from iwg_par.shapes.images.grey import brightness, full_scale_of
from iwg_par.shapes.images.raster import Raster

_COLOUR = re.compile(r"#([0-9a-f]{3}|[0-9a-f]{6}|[0-9a-f]{8})")
_OPAQUE = 255
_MOST_LISTED = 8
_AT_A_TIME = 1 << 20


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
    distinct = np.unique(values)
    return distinct, np.searchsorted(distinct, values).astype(np.min_scalar_type(len(distinct)))


def _greys(numbers: np.ndarray, raster: Raster) -> np.ndarray:
    """As colours; -1 where no colour of 8 bits a channel is the same."""
    white = 1 if raster.values.dtype.kind == "b" else (full_scale_of(raster.values) or np.nan) / raster.stretch
    shade = (white - numbers if raster.white_is_zero else numbers).astype(float) / white * 255
    shade = np.where(np.abs(shade - np.round(shade)) < 1e-9, np.round(shade), -1).astype(np.int16)
    return np.column_stack([shade, shade, shade, np.full(len(shade), _OPAQUE)])


class Legend:
    """The kinds of pixel in an image, each with its number, its colour and its count. `codes` has each pixel's kind."""

    def __init__(self, raster: Raster) -> None:
        self._raster = raster
        if raster.is_colour:
            packed = np.ascontiguousarray(raster.values).view(np.uint32)[..., 0]
            distinct, self.codes = _distinct(packed)
            colours = distinct.view(np.uint8).reshape(-1, 4)
            is_grey = (colours[:, :3] == colours[:, :1]).all(axis=1) & (colours[:, 3] == _OPAQUE)
            self.numbers, self._ranks = np.where(is_grey, colours[:, 0], np.nan), brightness(colours)
        else:
            self.numbers, self.codes = _distinct(raster.stored)
            self._ranks = self.numbers
            colours = _greys(self.numbers, raster) if raster.palette is None else raster.palette[self.numbers]
        self.colours = colours * (colours[:, 3:] > 0)  # all that is fully transparent looks the same
        flat = self.codes.ravel()
        self.counts = np.zeros(len(self.numbers), dtype=np.int64)
        for start in range(0, len(flat), _AT_A_TIME):
            self.counts += np.bincount(flat[start : start + _AT_A_TIME].astype(np.intp), minlength=len(self.numbers))

    def _as_stored(self, number: float) -> Any:
        """So that 0.1 finds the 0.1 of single precision."""
        with np.errstate(over="ignore"):
            return self.numbers.dtype.type(number) if self.numbers.dtype.kind == "f" else np.float64(number)

    def kinds_of(self, label: Label) -> np.ndarray:
        """A mask."""
        if label.span:
            return (self._ranks >= self._as_stored(label.span[0])) & (self._ranks < self._as_stored(label.span[1]))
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

    def listed(self, mask: np.ndarray | bool = True) -> str:
        """The commonest of some kinds, with their counts."""
        kinds = np.flatnonzero(mask & (self.counts > 0))
        shown = np.sort(kinds[np.argsort(-self.counts[kinds], kind="stable")[:_MOST_LISTED]])
        text = ", ".join(f"{self._name(k)} ({self.counts[k]:,} pixel{'s' * int(self.counts[k] != 1)})" for k in shown)
        return text + f" and {len(kinds) - len(shown):,} more" * (len(kinds) > len(shown))
