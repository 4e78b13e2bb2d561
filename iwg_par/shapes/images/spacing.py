"""The size of a voxel, as a file states it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

_METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "angstrom": 1e-10, "pm": 1e-12, "inch": 0.0254}
_SPELLINGS = {"micron": "um", "microns": "um", "meter": "m", "\u00e5": "angstrom", "in": "inch"}
_NO_UNITS = ("", "pixel", "pixels", "unknown")
_SAME_SHAPE = 1.01
_SKEWED = 1e-3  # the cosine between two axes


@dataclass(frozen=True)
class Spacing:
    steps: tuple[float, ...]  # along the array's axes, so z comes first
    source: str  # such as "ElementSpacing"
    unit: str = ""
    doubt: str = ""  # a warning for whoever relies on the steps
    is_ordered: bool = True  # False if the file does not say which step belongs to which axis
    extent: tuple[tuple[float, ...], ...] | None = None  # the least and the greatest (x, y, z) that a table lists


def _unit(text: str) -> str:
    word = text.strip().strip('"').lower()
    for micro in ("\\u00b5", "\u00b5", "\u03bc"):
        word = word.replace(micro, "u")
    return "" if word in _NO_UNITS else _SPELLINGS.get(word, word)


def stated(steps: Iterable[Any], source: str, units: Sequence[str] = (), doubt: str = "") -> Spacing | None:
    """From a step, and perhaps a unit, for each of the array's axes. None if the file leaves all steps open.

    The steps are given the unit of x, and 7 digits: most formats hold no more, and 0.1 should stay 0.1.
    """
    sizes = [abs(float(step)) for step in steps]
    names = [_unit(unit) for unit in units] or [""] * len(sizes)
    unit = names[-1]
    for axis, name in enumerate(names):
        if name in _METRES and unit in _METRES:
            sizes[axis] *= _METRES[name] / _METRES[unit]
        elif name and unit and name != unit:
            doubt = f"its voxel size has the units {name} and {unit}, which are taken for the same"
    known = [size for size in sizes if 0 < size < math.inf]
    if not known:
        return None
    if len(known) < len(sizes):
        missing = ", ".join(axis for axis, size in zip("xyz", sizes[::-1], strict=False) if size not in known)
        doubt = f"it states no voxel size along {missing}, so {known[-1]:g} is assumed"
        sizes = [size if size in known else known[-1] for size in sizes]
    return Spacing(tuple(float(f"{size:.7g}") for size in sizes), source, unit, doubt)


def _ranges(box: np.ndarray) -> str:
    return " x ".join(f"[{low:g}, {high:g}]" for low, high in box.T)


def misfit_warnings(spacing: Spacing | None, shape: Sequence[int], box: np.ndarray) -> list[str]:
    """Where a whole array is laid over a box that is not what its file states. The units may differ."""
    if spacing is None or not spacing.is_ordered:
        return []
    steps = (box[1] - box[0]) / shape[::-1]
    if spacing.extent:  # of the pixels' centres or corners, so it may be off by one
        extent = np.array(spacing.extent)
        if (np.abs(extent - box) > _SAME_SHAPE * steps).any():
            return [f"its coordinates span {_ranges(extent)}, but its values are laid over {_ranges(box)}"]
        return []
    stretch = steps / spacing.steps[::-1]
    if stretch.max() > _SAME_SHAPE * stretch.min():
        own = " x ".join(f"{step:g}" for step in spacing.steps[::-1])
        return [f"its pixels of {own}, from {spacing.source}, are stretched out of shape to fill {_ranges(box)}"]
    return []


def direction_warnings(directions: np.ndarray) -> list[str]:
    """Row by row, `directions` tells where the array's x, y and z point in the file's own space."""
    lengths = np.linalg.norm(directions, axis=1, keepdims=True)
    if not (lengths > 0).all():
        return []
    unit = directions / lengths
    if np.abs(unit @ unit.T - np.eye(len(unit))).max() > _SKEWED:
        return ["its axes are not at right angles, but they are taken to be; resample it on a straight grid"]
    nearest = np.abs(unit).argmax(axis=1).tolist()
    if nearest == list(range(len(unit))):
        return []
    own, theirs = ", ".join("xyz"[: len(unit)]), ", ".join("xyzt"[axis] for axis in nearest)
    return [f"{own} are the axes of its array, which its header lays along {theirs} of its own space"]
