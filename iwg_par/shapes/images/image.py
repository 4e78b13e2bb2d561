"""The bright or the dark part of a grey image."""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Real
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from iwg_par.arrays.points import as_box
from iwg_par.errors import InputError, as_path, at_place, suggestion
from iwg_par.messages import abridged
from iwg_par.shapes.arrays import in_blocks, refuse_path
from iwg_par.shapes.images.files import named_errors, stack_in
from iwg_par.shapes.images.grey import full_scale_of, grey_of
from iwg_par.shapes.images.pixel_distance import level_and_slope
from iwg_par.shapes.images.plateaus import apparent_labels
from iwg_par.shapes.images.spacing import Spacing, misfit_warnings
from iwg_par.shapes.images.stacks import Pages

_UNIT_BOX = ((0, 0), (1, 1))
_SIDES = ("bright", "dark")
_UNNOTICED_STRETCH = 1.01
_MOST_LISTED = 6


class Image:
    """A 2D array of grey values over `box` = ((xmin, ymin), (xmax, ymax)), with its first row at the top.

    The interface is where the values, interpolated between pixel centres, equal `threshold` (default: midway between
    the extremes). `inside` tells whether the "bright" or the "dark" side of it is the material.

    >>> image = Image([[0, 0, 255, 255], [0, 0, 255, 255]], box=[[0, 0], [2, 1]])
    >>> image
    <Image: 4 x 2 pixels over [0, 2] x [0, 1]>
    >>> bool(image(1.5, 0.5) < 0)
    True
    """

    def __init__(
        self, values: ArrayLike, box: ArrayLike = _UNIT_BOX, threshold: float | None = None, inside: str = "bright"
    ) -> None:
        refuse_path(values, self)
        try:
            grey = np.asarray(values)
        except ValueError:
            raise InputError("an image must be a 2D array of numbers, with rows of equal length") from None
        self._build(grey, full_scale_of(grey), box, threshold, inside)

    def __repr__(self) -> str:
        right, bottom = self._left + self._columns * self._pixel_width, self._top - self._rows * self._pixel_height
        box = f"[{self._left:.4g}, {right:.4g}] x [{bottom:.4g}, {self._top:.4g}]"
        return f"<Image: {self._columns} x {self._rows} pixels over {box}>"

    @classmethod
    def read(
        cls, path: str | Path, box: ArrayLike = _UNIT_BOX, threshold: float | None = None, inside: str = "bright"
    ) -> Image:
        """From a picture or a .npy file. Colours count by their brightness, and transparency as white."""
        stack = stack_in(as_path(path))
        if isinstance(stack, Pages):
            raise _not_one_picture(path, stack.shape[0])
        with named_errors(as_path(path)):
            raster = stack.part((slice(None),) * len(stack.shape))
        if raster.pages > 1:
            raise _not_one_picture(path, raster.pages)
        if raster.no_data is not None:
            raise InputError(f"{path} has pixels with no data, which a threshold cannot place; name it in [image]")
        grey, full_scale = grey_of(raster)
        image = cls.__new__(cls)
        with at_place(path):
            image._build(grey, full_scale, box, threshold, inside, stack.spacing)
        image.warnings = [f"{path}: {warning}" for warning in (*stack.warnings, *image.warnings)]
        return image

    def __call__(self, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        return in_blocks(self._evaluate, x, y)

    def _build(
        self,
        grey: np.ndarray,
        full_scale: int | None,
        box: ArrayLike,
        threshold: float | None,
        inside: str,
        spacing: Spacing | None = None,
    ) -> None:
        if not isinstance(inside, str) or inside not in _SIDES:
            raise InputError(f"inside = {inside!r} is unknown: {suggestion(str(inside), _SIDES)}")
        (self._left, bottom), (right, self._top) = _checked_box(box)
        grey = _checked_grey(grey)
        self._rows, self._columns = grey.shape
        self._pixel_width = (right - self._left) / self._columns
        self._pixel_height = (self._top - bottom) / self._rows
        self._pixel_size = min(self._pixel_width, self._pixel_height)
        stretch = misfit_warnings(spacing, grey.shape, np.array(box, float)) if spacing else self._stretch_warning()
        self.warnings: list[str] = [*stretch, *_label_warning(grey)]

        low, high = float(grey.min()), float(grey.max())
        grey -= _checked_threshold(threshold, low, high, full_scale)
        grey /= high - low
        grey[grey == 0] = -1e-15  # a pixel at the threshold is dark, or a patch of them would be all interface
        level, slope = level_and_slope(grey, self._pixel_height / self._pixel_width)
        level *= -self._pixel_width if inside == "bright" else self._pixel_width
        # One more row and column give every pixel a neighbour to interpolate towards.
        self._level, self._slope = (np.pad(grid, (0, 1), mode="edge").ravel() for grid in (level, slope))

    def _stretch_warning(self) -> Iterator[str]:
        aspect = self._pixel_width / self._pixel_height
        if (stretch := max(aspect, 1 / aspect)) > _UNNOTICED_STRETCH:
            yield (
                f"the image is stretched by a factor of {stretch:.3g} along {'x' if aspect > 1 else 'y'} to fill the "
                f"box; for square pixels, give the box a width and height in the ratio {self._columns} : {self._rows}"
                ", or name the file in [image], which takes the box from the pixels"
            )

    def _evaluate(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        across = np.fmin(np.fmax((x - self._left) / self._pixel_width - 0.5, 0.0), self._columns - 1)
        down = np.fmin(np.fmax((self._top - y) / self._pixel_height - 0.5, 0.0), self._rows - 1)
        column, row = across.astype(np.int64), down.astype(np.int64)
        across -= column
        down -= row
        upper = row * (self._columns + 1) + column
        lower = upper + (self._columns + 1)
        back, up = 1 - across, 1 - down
        level, slope = (
            (grid.take(upper) * back + grid.take(upper + 1) * across) * up
            + (grid.take(lower) * back + grid.take(lower + 1) * across) * down
            for grid in (self._level, self._slope)
        )
        return level / slope


def _not_one_picture(path: str | Path, count: int) -> InputError:
    return InputError(f"{path} is a stack of {count} images: save the one to use as a file of its own")


def _label_warning(grey: np.ndarray) -> Iterator[str]:
    if len(labels := apparent_labels(grey)):
        listed = abridged((f"{label:g}" for label in labels), _MOST_LISTED)
        yield (
            f"the image seems to hold {len(labels)} labels ({listed}), but a threshold tells only two phases apart, "
            "and several thresholds grow a film of a middle label wherever a lower and a higher one meet; "
            "name the file in [image] instead, and give each material its `label`"
        )


def _checked_box(box: ArrayLike) -> np.ndarray:
    corners = as_box(box, 2)
    if corners is None:
        raise InputError(f"box must be [[xmin, ymin], [xmax, ymax]] with xmin < xmax and ymin < ymax, not {box!r}")
    return corners


def _checked_grey(grey: np.ndarray) -> np.ndarray:
    if grey.dtype.kind not in "biuf":
        raise InputError(f"an image must hold real numbers, not values of type {grey.dtype}")
    if grey.ndim != 2 or not grey.size:
        hint = ": choose one slice or colour channel" if grey.ndim > 2 else ""
        raise InputError(f"an image must be a 2D array of grey values, not one of shape {grey.shape}{hint}")
    if not np.isfinite(grey).all():
        row, column = np.argwhere(~np.isfinite(grey))[0]
        raise InputError(f"the image has {grey[row, column]} in row {row + 1}, column {column + 1}: give it a value")
    return grey.astype(float, order="C")


def _checked_threshold(threshold: float | None, low: float, high: float, full_scale: int | None) -> float:
    if low == high:
        raise InputError(f"the image is uniform: its values range from {low:g} to {high:g}, so it shows no shape")
    if threshold is None:
        return (low + high) / 2
    if isinstance(threshold, bool) or not isinstance(threshold, Real):
        raise InputError(f"threshold must be a number between {low:g} and {high:g}, not {threshold!r}")
    value = float(threshold)
    stated = f"{value:g}"
    if full_scale and 0 < value < 1 < high:
        value *= full_scale
        stated += f" ({value:g} of {full_scale})"
    if not low < value < high:
        raise InputError(
            f"threshold {stated} is not strictly inside the range of the image's values, {low:g} to {high:g}: "
            f"leave it out to use {(low + high) / 2:g}"
        )
    return value
