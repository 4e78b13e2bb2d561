"""The rectangles that a picture shows: a part of the plane, or slices through a 3D box."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from iwg_par.arrays.axes import AXES
from iwg_par.arrays.points import as_box
from iwg_par.errors import InputError

_PIXELS = {2: 640, 3: 400}  # along the longer side, by the dimension
_ASIDE = 1e-6  # of the box: samples step off the faces of cells, where two materials would both claim them
_MOST_STRETCH = 12  # a longer view is not drawn to scale


@dataclass(frozen=True)
class View:
    box: np.ndarray  # (2, d)
    normal: int | None = None  # the axis that a slice lies across
    level: float = 0.0  # and where

    @property
    def axes(self) -> list[int]:
        """Those that point to the right and upward."""
        return [axis for axis in range(self.box.shape[1]) if axis != self.normal]

    @property
    def extent(self) -> tuple[float, ...]:
        """Left, right, bottom and top."""
        return tuple(self.box[:, self.axes].T.ravel().tolist())

    @property
    def ratio(self) -> float:
        """The height over the width."""
        left, right, bottom, top = self.extent
        return (top - bottom) / (right - left)

    @property
    def is_to_scale(self) -> bool:
        return 1 / _MOST_STRETCH <= self.ratio <= _MOST_STRETCH

    @property
    def caption(self) -> str:
        return "" if self.normal is None else f"{AXES[self.normal]} = {self.level:.6g}"

    def ticks(self) -> list[np.ndarray]:
        """The pixels' centres along the two axes."""
        low, sizes, most = self.box[0, self.axes], np.ptp(self.box, axis=0)[self.axes], _PIXELS[self.box.shape[1]]
        counts = np.maximum(np.round(most * sizes / sizes.max()), most // 4).astype(int)
        return [a + size * ((np.arange(n) + 0.5) / n + _ASIDE) for a, size, n in zip(low, sizes, counts, strict=True)]

    def points(self) -> np.ndarray:
        """The pixels' centres as (rows, columns, d), from the lower left."""
        coordinates = list(np.meshgrid(*self.ticks()))
        if self.normal is not None:
            low, high = self.box[:, self.normal]
            level = min(self.level + _ASIDE * (high - low), high - _ASIDE * (high - low))
            coordinates.insert(self.normal, np.full(coordinates[0].shape, level))
        return np.stack(coordinates, axis=-1)


def window_of(domain: np.ndarray, box: Any) -> np.ndarray:
    if box is None:
        return domain
    corners = as_box(box, domain.shape[1])
    if corners is None:
        raise InputError(f"a plot's box must be a low and a high corner, such as {domain.tolist()}, not {box}")
    if (corners[0] >= domain[1]).any() or (corners[1] <= domain[0]).any():
        raise InputError(f"the plot's box {corners.tolist()} lies outside the mesh, whose box is {domain.tolist()}")
    return corners


def _slice(box: np.ndarray, plane: Any) -> View:
    found = re.fullmatch(r"\s*([xyz])\s*(?:=(.*))?", str(plane).lower())
    try:
        normal = AXES.index(found[1] if found else "?")
        level = float(found[2] if found and found[2] is not None else box[:, normal].mean())
    except ValueError:
        raise InputError(f'plane must be an axis, such as "z", or a place on one, "z=0.3", not {plane!r}') from None
    low, high = box[:, normal]
    if not low <= level <= high:
        raise InputError(f"the plane {plane} misses the box, in which {AXES[normal]} runs from {low:g} to {high:g}")
    return View(box, normal, level)


def views_of(domain: np.ndarray, box: Any, plane: Any, is_single: bool) -> list[View]:
    """In 3D, the middle slice across each axis, unless there is a `plane` or room for only one."""
    window = window_of(domain, box)
    if domain.shape[1] == 2:
        if plane is not None:
            raise InputError("a plane picks a slice of a 3D problem, but this one is 2D")
        return [View(window)]
    return [_slice(window, one) for one in ([plane] if plane is not None else "z" if is_single else AXES)]
