"""An image whose pixels are taken one by one: as labels of materials, or as values of beta."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from iwg_par.arrays.points import from_coordinates
from iwg_par.errors import InputError, as_path
from iwg_par.messages import size_text
from iwg_par.shapes.arrays import real_array, refuse_path
from iwg_par.shapes.images.cropping import Crop, cropped_shape, parse_crop, within
from iwg_par.shapes.images.files import named_errors, stack_in
from iwg_par.shapes.images.labels import Legend
from iwg_par.shapes.images.pixel_grid import PixelGrid, Window, along_coordinates
from iwg_par.shapes.images.raster import Raster, is_no_data
from iwg_par.shapes.images.spacing import misfit_warnings
from iwg_par.shapes.images.stacks import Held, Layout, Stack

T = TypeVar("T")
_CHANNELS = (3, 4)
_SAMPLED_AT_A_TIME = 1 << 24  # voxels


def _grid_of(shape: Sequence[int], pixel_size: ArrayLike, origin: ArrayLike) -> PixelGrid:
    """Of an image whose array has this shape."""
    if len(shape) not in (2, 3) or not all(shape):
        hint = '; `crop` can take one channel or time, as in ":, :, :, 0"' if len(shape) == 4 else ""
        raise InputError(f"an image must be a 2D or 3D array, not one of shape {size_text(shape) or '()'}{hint}")
    expected = f"pixel_size must be a positive number, or one for each of the {len(shape)} axes, not {pixel_size!r}"
    steps = real_array(pixel_size, expected)
    if steps.shape not in ((), (len(shape),)) or not ((steps > 1e-90) & (steps < 1e90)).all():
        raise InputError(expected)
    expected = f"origin must be a point with {len(shape)} finite coordinates, not {origin!r}"
    corner = real_array(origin, expected)
    if corner.shape not in ((), (len(shape),)) or not np.isfinite(corner).all():
        raise InputError(expected)
    counts = tuple(map(int, shape[::-1]))
    return PixelGrid(counts, corner + np.outer([0, 1], steps * counts))


def grid_in(stack: Stack, crop: str | None, pixel_size: ArrayLike | None, origin: ArrayLike) -> PixelGrid:
    """Of the cropped part. With no `pixel_size`, it has the one that the file states, or else 1."""
    shape = cropped_shape(crop, stack.shape)
    if pixel_size is None and (spacing := stack.spacing):
        if not spacing.is_ordered and len(set(spacing.steps)) > 1:
            one, other = (" ".join(f"{step:g}" for step in spacing.steps[::way]) for way in (1, -1))
            raise InputError(
                f"{spacing.source} gives the voxel size {one}, but not whether x comes first or last; "
                f"give `pixel_size` with x first, as in --pixel-size {one} or --pixel-size {other}"
            )
        entries = zip(spacing.steps, parse_crop(crop, stack.shape), strict=True)
        pixel_size = [step for step, entry in entries if isinstance(entry, slice)][::-1]
    return _grid_of(shape, 1 if pixel_size is None else pixel_size, origin)


def _require_numbers(raster: Raster) -> Raster:
    if raster.values.dtype.kind not in "biuf":
        raise InputError(f"an image must hold real numbers, not values of type {raster.values.dtype}")
    return raster


def _stamps(paths: Sequence[Path]) -> list[tuple[int, int] | None]:
    """Of files. That of a folder would also change with the notes in it."""
    return [(path.stat().st_size, path.stat().st_mtime_ns) if path.is_file() else None for path in paths]


class Scan:
    """Pixels as an array [y, x] with its first row at the top, or voxels as [z, y, x] from the least z, y and x.

    As the `image` of a Problem it holds the materials' labels, and as a material's `beta` it holds a value a pixel.
    `pixel_size` is a number, (dx, dy) or (dx, dy, dz), and `origin` is the least corner. With `smooth`, the steps
    between labels are taken for samples of a smooth interface. `Mesh.generate("square", scan.n, scan.box)` has one cell
    a pixel, and so has "cube" in 3D. The label `outside` marks what is no part of the sample, as around a round core.

    >>> scan = Scan([[[0, 0], [0, 0]], [[0, 7], [0, 0]], [[0, 0], [0, 0]]], pixel_size=0.5)
    >>> scan
    <Scan of 2 x 2 x 3 voxels along x, y, z>
    >>> scan.box.tolist()
    [[0.0, 0.0, 0.0], [1.0, 1.0, 1.5]]
    >>> int(scan(0.75, 0.25, 0.75))
    7
    """

    def __init__(
        self,
        values: ArrayLike,
        *,
        pixel_size: ArrayLike = 1,
        origin: ArrayLike = 0,
        smooth: bool = False,
        outside: Any = None,
    ) -> None:
        self._outside = outside
        refuse_path(values, self)
        try:
            raster = _require_numbers(Raster(np.array(values)))
        except InputError:
            raise
        except ValueError:
            raise InputError("an image must be an array of numbers, with rows of equal length") from None
        self._build(Held(raster), None, None, pixel_size, origin, smooth)

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        *,
        pixel_size: ArrayLike | None = None,
        origin: ArrayLike = 0,
        smooth: bool = False,
        crop: str | None = None,
        shape: Sequence[int] | None = None,
        dtype: str | None = None,
        dataset: str | None = None,
        axis_order: str | None = None,
        outside: Any = None,
    ) -> Scan:
        """From a picture, a volume, a table, a folder of slices, or a raw file with `shape` and `dtype`.

        `pixel_size` is by default what the file states, or else 1. `dataset` chooses among several arrays, and
        `axis_order`, such as "yxz", names the axes of one that is not [z, y, x].
        The voxels of a 3D scan are read only when they are needed, and then each rank reads its own.
        """
        path = as_path(path)
        stack = stack_in(path, Layout.of(shape, dtype, dataset, axis_order))
        return cls._of(stack, crop, path, pixel_size, origin, smooth, outside=outside)

    @classmethod
    def _of(
        cls,
        stack: Stack,
        crop: str | None,
        path: Path,
        pixel_size: ArrayLike | None,
        origin: ArrayLike,
        smooth: bool,
        fills_box: bool = False,
        outside: Any = None,
    ) -> Scan:
        scan = cls.__new__(cls)
        scan._outside = outside
        with named_errors(path):
            scan._build(stack, crop, path, pixel_size, origin, smooth, fills_box)
        return scan

    def _build(
        self,
        stack: Stack,
        crop: str | None,
        path: Path | None,
        pixel_size: ArrayLike | None,
        origin: ArrayLike,
        smooth: bool,
        fills_box: bool = False,
    ) -> None:
        if not isinstance(smooth, bool | np.bool_):
            raise InputError(f"smooth must be true or false, not {smooth!r}")
        self._name, self._is_smooth = Path(os.path.abspath(path)).name if path else "the image", bool(smooth)
        self._grid = grid_in(stack, crop, pixel_size, origin)
        self._stack, self._crop, self._path = stack, parse_crop(crop, stack.shape), path and path.absolute()
        self._is_cropped = self.n[::-1] != tuple(stack.shape)
        self._files = [self._path, *stack.data_files] if self._path else []
        self._stamps = _stamps(self._files)
        self._kept: dict[str, tuple[Any, Any]] = {}
        self._no_data: float | None = None  # of a 2D scan
        self._warnings = [f"{self._name}: {warning}" for warning in stack.warnings]
        if pixel_size is None and stack.spacing and stack.spacing.doubt:
            self._warnings.append(f"{self._name}: {stack.spacing.doubt}; `pixel_size` (--pixel-size) sets the size")
        if (pixel_size is None or fills_box) and not self._is_cropped:
            self._warnings += [
                f"{self._name}: {text}" for text in misfit_warnings(stack.spacing, stack.shape, self.box)
            ]
        if len(self.n) == 2:
            self._raster = _require_numbers(stack.part(self._crop))
            if self._raster.pages > 1:
                raise InputError(
                    f"it is an animation of {self._raster.pages} images: save them as a TIFF or in a folder"
                )
            if self._raster.no_data is not None and is_no_data(self._raster).any():
                self._no_data = self._raster.no_data
            del self._stack
        elif stack.may_be_colours and self.n[0] == stack.shape[-1] in _CHANNELS and max(self.n) > 4:
            self._warnings.append(
                f"{self._name} is taken for a 3D scan that is {self.n[0]} voxels wide in x; if its last axis holds "
                'colour channels, take one of them, with the crop ":, :, 0" or as array[:, :, 0]'
            )

    def __repr__(self) -> str:
        kind = "pixels along x, y" if len(self.n) == 2 else "voxels along x, y, z"
        notes = f" from {self._name}" * bool(self._path) + ", smooth" * self._is_smooth
        return f"<Scan of {size_text(self.n)} {kind}{notes}>"

    @property
    def n(self) -> tuple[int, ...]:
        """The number of pixels along x, y and, in 3D, z."""
        return self._grid.counts

    @property
    def box(self) -> np.ndarray:
        return self._grid.box.copy()

    def __call__(self, *coordinates: ArrayLike) -> np.ndarray:
        """The values of the pixels at these points."""
        if len(coordinates) < len(self.n):
            raise InputError(f"{self._name} has {len(self.n)} dimensions, so a point needs as many coordinates")
        pixels = self._grid.pixels_at(from_coordinates(np.broadcast_arrays(*map(np.asarray, coordinates))))
        return self._values[pixels] if len(self.n) == 2 else self._sampled(*map(np.asarray, pixels))[()]

    def _sampled(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        """A slab at a time, since the whole may not fit."""
        depth = max(_SAMPLED_AT_A_TIME // (self.n[0] * self.n[1]), 1)
        values, slabs = None, z // depth
        for slab in np.unique(slabs).tolist() or [0]:
            window = self._grid.window(
                np.array([0, 0, slab * depth]), np.minimum(self.n, [*self.n[:2], (slab + 1) * depth])
            )
            part, is_in = self._values_in(window, "samples"), slabs == slab
            values = np.empty(z.shape, part.dtype) if values is None else values
            values[is_in] = part[x[is_in], y[is_in], z[is_in] - slab * depth]
        return np.asarray(values)

    def _has(self, purpose: str, key: Any) -> bool:
        return purpose in self._kept and self._kept[purpose][0] == key

    def _forget(self, purpose: str) -> None:
        self._kept.pop(purpose, None)

    def _remembered(self, purpose: str, key: Any, make: Callable[[], T]) -> T:
        """Keeps the last result for each purpose, for the next solve."""
        if not self._has(purpose, key):
            self._forget(purpose)  # first, to free its memory
            self._kept[purpose] = key, make()
        return self._kept[purpose][1]

    def _part(self, window: Window) -> Raster:
        """Of a 3D scan."""
        crop: Crop = within(self._crop, self._stack.shape, list(map(slice, window.low, window.high))[::-1])
        if self._path is None:
            return self._stack.part(crop)
        with named_errors(self._path):
            if _stamps(self._files) != self._stamps:
                raise InputError("the file has changed or gone since Scan.read, which leaves the voxels in it")
            return _require_numbers(self._stack.part(crop))

    def _as_values(self, raster: Raster) -> np.ndarray:
        if not raster.is_colour and raster.palette is None:
            values = raster.stored
            return along_coordinates(values if raster.no_data is None else np.where(is_no_data(raster), np.nan, values))
        legend = Legend(raster)
        if (legend.colours[:, :3] != legend.colours[:, :1])[legend.counts > 0].any():
            raise InputError(f"{self._name} holds colours, which are not values; save it as grey values or as .npy")
        return along_coordinates(legend.colours[:, 0][legend.codes])

    def _values_in(self, window: Window, purpose: str = "values") -> np.ndarray:
        """Over a window of a 3D scan."""
        key = window.low.tolist(), window.counts
        return self._remembered(purpose, key, lambda: self._as_values(self._part(window)))

    @cached_property
    def _legend(self) -> Legend:
        """Of a 2D scan."""
        return Legend(self._raster)

    @cached_property
    def _values(self) -> np.ndarray:
        """Over the grid of a 2D scan."""
        return self._as_values(self._raster)
