"""HDF5 files, through h5py."""

from __future__ import annotations

import json
import math
import posixpath
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from iwg_par.shapes.images.spacing import Spacing, stated
from iwg_par.shapes.images.stacks import Blocks, Layout, Rearranged, Stack, in_order
from iwg_par.shapes.images.volumes.datasets import chosen, may_be_spacing, spacing_among, squeezed
from iwg_par.shapes.libraries import library_for

_UNEVEN = 0.05  # of a step
_NETCDF_NOTES = ("_FillValue", "missing_value", "scale_factor", "add_offset")


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    # Locks fail on some shared file systems, and nothing is written.
    with library_for("h5py", "volumes", "HDF5") as h5py, h5py.File(path, "r", locking=False) as file:
        yield file


class Dataset(Blocks):
    may_be_colours = True

    def __init__(self, path: Path, name: str, shape: tuple[int, ...]) -> None:
        self._path = path
        self.dataset = name
        self.shape = shape

    def block(self, box: tuple[slice, ...]) -> np.ndarray:
        with opened(self._path) as file:
            return file[self.dataset][box]


def is_numeric(item: Any) -> bool:
    return getattr(item, "shape", None) is not None and item.dtype.kind in "biuf"


def _scales(dataset: Any) -> dict[str, Any]:
    """By name, the coordinates along each axis, if all have them."""
    found = {posixpath.basename(axis[0].name).lower(): axis[0] for axis in dataset.dims if len(axis)}
    return found if len(found) == dataset.ndim else {}


def _spacing_of_scales(dataset: Any, letters: str) -> tuple[Spacing | None, list[str]]:
    """Along the axes that have these names, and warnings."""
    scales = _scales(dataset)
    if not set(letters) <= set(scales):
        return None, []
    gaps = [np.diff(scales[letter][()].astype(float)) for letter in letters]
    steps = [gap.mean() if len(gap) else math.nan for gap in gaps]
    warnings = [
        f"its values of {letter} are not in equal steps, but they are taken to be"
        for letter, gap, step in zip(letters, gaps, steps, strict=True)
        if (np.abs(gap - step) > _UNEVEN * abs(step)).any()
    ]
    for letter, step in zip(letters, steps, strict=True):
        if step * (-1 if letter == "y" and len(letters) == 2 else 1) < 0:  # a picture's first row is at the top
            warnings.append(f'it is read mirrored along {letter}; "::-1" for that axis in `crop` turns it back')
    return stated(steps, "its coordinates"), warnings


def _letters(dataset: Any) -> str:
    """The names of the axes, as HDF5's labels, ilastik's tags, NetCDF's dimensions or `axes` give them."""
    if scales := _scales(dataset):
        return "".join(name if name in ("x", "y", "z") else "?" for name in scales)
    if "axistags" in dataset.attrs:
        return "".join(axis["key"] for axis in json.loads(dataset.attrs["axistags"])["axes"]).lower()
    names = dataset.attrs.get("DIMENSION_LABELS", dataset.attrs.get("axes", ""))
    return "".join(name.decode() if isinstance(name, bytes) else str(name) for name in np.ravel(names)).lower()


def _spacing(dataset: Any, dimension: int) -> Spacing | None:
    """The nearest that the dataset or a group above it states."""
    name = dataset.name
    while True:
        item = dataset.file[name]
        members = {} if is_numeric(item) else item
        if "_SIMPL_GEOMETRY/SPACING" in members:
            return stated(item["_SIMPL_GEOMETRY/SPACING"][:dimension][::-1], "DREAM.3D's geometry")
        if posixpath.dirname(name) == "/ITKImage" and "Spacing" in members:
            return stated(item["Spacing"][:dimension][::-1], "ITK's 'Spacing'")
        if name == "/VTKHDF" and "Spacing" in item.attrs:
            return stated(item.attrs["Spacing"][:dimension][::-1], "'Spacing'")
        entries = {key: item.attrs[key] for key in item.attrs if may_be_spacing(key, ())}
        for key in members:
            if is_numeric(members.get(key)) and may_be_spacing(key, members[key].shape):
                entries[key] = members[key][()]
        if (found := spacing_among(entries, dimension)) or name == "/":
            return found
        name = posixpath.dirname(name)


def open_hdf5(path: Path, layout: Layout) -> Stack:
    with opened(path) as file:
        names: list[str] = []
        file.visit(names.append)
        names = [name for name in names if not re.fullmatch(r"ITKImage/\d+/Directions", name)]
        if layout.dataset and layout.dataset in file:  # it may be a link, which is not visited
            names.append(layout.dataset.strip("/"))
        shapes = {name: file[name].shape for name in names if is_numeric(file[name])}
        name = chosen(shapes, layout.dataset, "datasets")
        stack: Stack = Dataset(path, name, shapes[name])
        letters = _letters(file[name])
        axes = [axis for axis, letter in enumerate(letters) if letter in "xyz" or shapes[name][axis:][:1] != (1,)]
        spatial = "".join(letters[axis] for axis in axes)
        is_named = len(letters) == len(stack.shape) and sorted(spatial) in (list("xy"), list("xyz"))
        stack = Rearranged(stack, axes) if is_named else squeezed(stack)
        if is_named and not layout.axis_order:
            stack = in_order(stack, spatial)
        spacing, warnings = _spacing_of_scales(file[name], "zyx"[-len(stack.shape) :] if is_named else "?")
        stack.spacing = spacing or _spacing(file[name], len(stack.shape))
        notes = {key: np.ravel(file[name].attrs[key])[0] for key in _NETCDF_NOTES if key in file[name].attrs}
        stack.warnings = warnings + [
            f"its {key} of {value} is not applied" for key, value in notes.items() if str(value) != "nan"
        ]
    return stack
