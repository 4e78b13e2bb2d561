"""Choose among the arrays of a file, and find the voxel size that is saved beside them."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from iwg_par.errors import InputError
from iwg_par.messages import abridged, size_text
from iwg_par.shapes.images.spacing import Spacing, stated
from iwg_par.shapes.images.stacks import Rearranged, Stack

Shapes = Mapping[str, Sequence[int]]
_SIZE = re.compile(r"((voxel|pixel|element)_?(size|spacing)s?|spacings?|resolution)(_(?P<unit>[mun]?m))?", re.I)
_STEPS = ("dz", "dy", "dx")
_MOST_LISTED = 12


def chosen(shapes: Shapes, dataset: str | None, kind: str = "arrays") -> str:
    """The name that `dataset` is or ends, or else that of the only array which could be an image."""
    images = [name for name, shape in shapes.items() if sum(count > 1 for count in shape) >= 2]
    if dataset is None:
        found = images
    else:
        wanted = dataset.strip("/")
        found = [wanted] if wanted in shapes else [name for name in shapes if name.endswith(f"/{wanted}")]
    if len(found) == 1:
        return found[0]
    names = found or images or list(shapes)
    listed = abridged((f"'{name}' ({size_text(shapes[name]) or 1})" for name in names), _MOST_LISTED)
    if found:
        raise InputError(f"it holds several {kind}: {listed}; choose one with `dataset` (--dataset NAME)")
    missing = "no 2D or 3D array of numbers" if dataset is None else f"no dataset '{dataset}'"
    raise InputError(f"it has {missing}" + f"; it holds {listed}" * bool(names))


def squeezed(stack: Stack) -> Stack:
    """Without the axes of one entry that programs add for a time or a channel."""
    axes = list(range(len(stack.shape)))
    for axis in [*axes[-1:], *axes[:-1]]:
        if len(axes) > 3 and stack.shape[axis] == 1:
            axes.remove(axis)
    return stack if len(axes) == len(stack.shape) else Rearranged(stack, axes)


def may_be_spacing(name: str, shape: Sequence[int]) -> bool:
    return math.prod(shape) <= 3 and bool(_SIZE.fullmatch(name) or name.lower() in _STEPS)


def spacing_among(entries: Mapping[str, Any], dimension: int) -> Spacing | None:
    """From the small arrays or attributes beside an image, by their names."""
    numbers = {name: np.ravel(value) for name, value in entries.items() if np.asarray(value).dtype.kind in "iuf"}
    for name, steps in numbers.items():
        if (match := _SIZE.fullmatch(name)) and len(steps) in (1, dimension):
            found = stated(np.broadcast_to(steps, dimension), f"'{name}'", [match["unit"] or ""] * dimension)
            # Fiji and ilastik write element_size_um along the array's axes. No other name has a fixed order.
            return found and replace(found, is_ordered=name == "element_size_um")
    single = {name.lower(): steps[0] for name, steps in numbers.items() if len(steps) == 1}
    names = _STEPS[-dimension:]
    source = ", ".join(f"'{name}'" for name in names[::-1] if name in single)
    return stated([single.get(name, math.nan) for name in names], source) if dimension <= 3 else None


def require_one_volume(values_a_voxel: int) -> None:
    if values_a_voxel != 1:
        raise InputError(
            f"each of its voxels holds {values_a_voxel} values, such as channels, layers or times; "
            "save one of them as a file of its own"
        )
