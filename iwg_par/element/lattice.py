"""Which boxes of a grid are neighbours across a face that has no node. It takes one byte a box."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

_AT_A_TIME = 1 << 14  # boxes


class Lattice:
    """The boxes are the `cells` of a grid, by rising flat index. Their faces are 2 axis, and 1 more if high."""

    def __init__(self, shape: tuple[int, ...], is_box: np.ndarray, cells: np.ndarray) -> None:
        self.shape = shape
        self.cells = cells
        self._strides = np.cumprod([1, *shape[:0:-1]])[::-1].tolist()
        is_box = is_box.reshape(shape).view(np.uint8)
        bits = np.zeros(shape, dtype=np.uint8)
        for axis in range(len(shape)):
            low, high = ((slice(None),) * axis + (part,) for part in (slice(-1), slice(1, None)))
            both = is_box[low] & is_box[high]
            both *= 1 << 2 * axis
            bits[high] |= both
            both += both
            bits[low] |= both
        self._bits = bits.ravel()[is_box.ravel().view(bool)]

    def part(self, boxes: np.ndarray, faces: np.ndarray) -> None:
        """These faces have nodes. Where there is a box on each side, both must be listed."""
        for face in range(2 * len(self.shape)):
            self._bits[boxes[faces == face]] &= np.uint8(255 - (1 << face))

    def chunks(self) -> Iterator[slice]:
        count = len(self.cells)
        return (slice(start, min(start + _AT_A_TIME, count)) for start in range(0, count, _AT_A_TIME))

    def neighbours(self, boxes: slice, face: int) -> np.ndarray:
        """For each box of a chunk, the one beyond this face; or itself, if there is none."""
        found = np.arange(boxes.start, boxes.stop)
        has_one = (self._bits[boxes] & np.uint8(1 << face)) != 0
        stride = self._strides[face // 2]
        if stride == 1:
            return (np.add if face % 2 else np.subtract)(found, has_one, out=found)
        # The neighbours lie in the same order, among the cells one stride away.
        limits = np.array([self.cells[boxes.start], self.cells[boxes.stop - 1] + 1], dtype=np.int64)
        limits = np.clip(limits + (stride if face % 2 else -stride), 0, self.cells[-1] + 1)
        first, last = np.searchsorted(self.cells, limits.astype(self.cells.dtype))
        beyond = np.flatnonzero((self._bits[first:last] & np.uint8(1 << (face ^ 1))) != 0)
        beyond += first
        found[np.flatnonzero(has_one)] = beyond
        return found

    def links(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each pair once, in chunks: the axis, the boxes on the low side, and those on the high side."""
        for axis in range(len(self.shape)):
            for boxes in self.chunks():
                beyond = self.neighbours(boxes, 2 * axis + 1)
                if len(own := np.flatnonzero(self._bits[boxes] & np.uint8(2 << 2 * axis))):
                    yield axis, (own + boxes.start).astype(self.cells.dtype), beyond[own].astype(self.cells.dtype)
