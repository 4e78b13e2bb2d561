"""Zeros that take no memory until they are written."""

from __future__ import annotations

import math
import mmap
from contextlib import suppress

import numpy as np

_LARGE = 1 << 22  # bytes


def unwritten_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """`np.zeros` writes them all, wherever the allocator hands it memory that was used before."""
    size = 8 * math.prod(shape)
    if size < _LARGE:
        return np.zeros(shape)
    pages = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)
    with suppress(AttributeError, OSError):
        pages.madvise(mmap.MADV_HUGEPAGE)  # as NumPy does
    return np.frombuffer(pages).reshape(shape)
