"""The part of an image to use, written as NumPy slices."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from iwg_par.errors import InputError
from iwg_par.files.reading import plain_signs
from iwg_par.messages import size_text

Crop = tuple[slice | int, ...]
_NUMBER = r"\s*([-+]?\d{1,15})?\s*"
_SLICE = re.compile(rf"{_NUMBER}:{_NUMBER}(?::{_NUMBER})?")


def _part(text: str, count: int, whole: str) -> slice | int:
    if found := _SLICE.fullmatch(text):
        start, stop, step = (None if number is None else int(number) for number in found.groups())
        if step not in (None, 1, -1):
            raise InputError(f"crop: '{text.strip()}' skips pixels; lay a coarser mesh over the image instead")
        part: slice | int = slice(start, stop, step)
        is_inside = all(abs(end or 0) <= count for end in (start, stop))
    elif text.strip() and re.fullmatch(_NUMBER, text):
        part = int(text)
        is_inside = -count <= part < count
    else:
        raise InputError(f"crop must be slices such as \"0:100, 50:150\", rows first; '{text.strip()}' is not one")
    if not is_inside:
        raise InputError(f"crop: '{text.strip()}' reaches beyond the {count} pixels of its axis; the image is {whole}")
    if isinstance(part, slice) and not range(count)[part]:
        raise InputError(f"crop: '{text.strip()}' holds no pixel")
    return part


def parse_crop(crop: str | None, shape: Sequence[int]) -> Crop:
    """An entry for each axis."""
    if crop is None:
        return (slice(None),) * len(shape)
    parts = plain_signs(str(crop)).strip().strip("[]").split(",")
    if len(parts) != len(shape):
        raise InputError(f"crop '{crop}' needs a slice for each of the {len(shape)} axes of a {size_text(shape)} image")
    first = "pages" if len(shape) == 3 else "rows"
    return tuple(
        _part(part, count, f"{size_text(shape)}, {first} first") for part, count in zip(parts, shape, strict=True)
    )


def within(crop: Crop, shape: Sequence[int], inner: Sequence[slice]) -> Crop:
    """The one crop that does what `crop` and then `inner` do."""
    parts, both = iter(inner), list(crop)
    for axis, outer in enumerate(crop):
        if isinstance(outer, slice):
            kept = range(shape[axis])[outer][next(parts)]
            both[axis] = slice(kept.start, None if kept.stop < 0 else kept.stop, kept.step)
    return tuple(both)


def cropped_shape(crop: str | None, shape: Sequence[int]) -> tuple[int, ...]:
    return np.broadcast_to(False, tuple(shape))[parse_crop(crop, shape)].shape
