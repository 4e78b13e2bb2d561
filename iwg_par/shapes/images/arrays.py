"""Arrays as they lie in memory: .npy and .raw files. They are mapped, so only the part that is used is read."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from iwg_par.errors import InputError
from iwg_par.shapes.images.raster import Raster, size_text


def read_npy(path: Path) -> Raster:
    try:
        return Raster(np.asarray(np.load(path, mmap_mode="r", allow_pickle=False)))
    except Exception as error:  # a damaged header raises whatever its parser meets
        raise InputError(f"the file is truncated, damaged or not a plain array of numbers ({error})") from None


def _number_type(dtype: str) -> np.dtype:
    try:
        found = np.dtype(dtype.strip().lower() if isinstance(dtype, str) else dtype)
        if found.kind in "biuf":
            return found
    except (TypeError, ValueError, SyntaxError):
        pass
    raise InputError(f'dtype must be a type such as "uint8", "float32", or ">u2" for big-endian, not {dtype!r}')


def read_raw(path: Path, shape: Sequence[int] | None, dtype: str | None) -> Raster:
    size = path.stat().st_size
    if shape is None or dtype is None:
        raise InputError(
            f'a raw file needs `shape` and `dtype`, such as [200, 300] and "uint8"; this one has {size:,} bytes'
        )
    counts = list(shape) if isinstance(shape, list | tuple | np.ndarray) else []
    if len(counts) < 2 or not all(isinstance(count, int | np.integer) and count > 0 for count in counts):
        raise InputError(f"shape must be whole numbers [rows, columns] or [pages, rows, columns], not {shape!r}")
    kind = _number_type(dtype)
    if (needed := math.prod(map(int, counts)) * kind.itemsize) != size:
        raise InputError(
            f"the file has {size:,} bytes, but {size_text(counts)} values of {kind.name} take {needed:,}; "
            "check `shape` and `dtype`"
        )
    return Raster(np.asarray(np.memmap(path, kind, "r", shape=tuple(counts))))
