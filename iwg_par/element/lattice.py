"""Which boxes of a grid are neighbours across a face that has no node. It takes one byte a box."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

_AT_A_TIME = 1 << 15  # boxes


class Lattice:
    """The boxes are the `cells` of a grid, by rising flat index. Their faces are 2 axis, and 1 more if high."""

    def __init__(self, shape: tuple[int, ...], is_box: np.ndarray, cells: np.ndarray) -> None:
        self.shape = shape
        self.cells = cells
        self.strides = np.cumprod([1, *shape[:0:-1]])[::-1].tolist()
        is_box = is_box.reshape(shape).view(np.uint8)
        bits = np.zeros(shape, dtype=np.uint8)
        for axis in range(len(shape)):
            low, high = ((slice(None),) * axis + (part,) for part in (slice(-1), slice(1, None)))
            both = is_box[low] & is_box[high]
            both *= 1 << 2 * axis
            bits[high] |= both
            both += both
            bits[low] |= both
        self._bits = np.concatenate([bits.ravel().take(cells[boxes]) for boxes in self.chunks()])
        # The neighbours of a chunk lie in the same order, among the cells one stride away.
        firsts, lasts = np.array([(cells[boxes.start], cells[boxes.stop - 1]) for boxes in self.chunks()], dtype=int).T
        limits = np.add.outer(np.outer(self.strides, [-1, 1]).ravel(), np.column_stack([firsts, lasts + 1]))
        self._windows = np.searchsorted(cells, np.clip(limits, 0, lasts[-1] + 1).astype(cells.dtype)).tolist()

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
        if self.strides[face // 2] == 1:
            return (np.add if face % 2 else np.subtract)(found, has_one, out=found)
        first, last = self._windows[face][boxes.start // _AT_A_TIME]
        beyond = ((self._bits[first:last] & np.uint8(1 << (face ^ 1))) != 0).nonzero()[0]
        beyond += first
        found[has_one.nonzero()[0]] = beyond
        return found

    def open_faces(self, boxes: np.ndarray, faces: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Those with no box beyond, but for the listed ones; in chunks, as the face and the boxes."""
        bits = self._bits.copy()
        for face in range(2 * len(self.shape)):
            bits[boxes[faces == face]] |= np.uint8(1 << face)
        for start in range(0, len(bits), 4 * _AT_A_TIME):
            for face in range(2 * len(self.shape)):
                yield face, start + ((bits[start : start + 4 * _AT_A_TIME] & np.uint8(1 << face)) == 0).nonzero()[0]

    def links(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each pair once, in chunks: the axis, the boxes on the low side, and those on the high side."""
        for axis in range(len(self.shape)):
            for boxes in self.chunks():
                beyond = self.neighbours(boxes, 2 * axis + 1)
                if len(own := np.flatnonzero(self._bits[boxes] & np.uint8(2 << 2 * axis))):
                    yield axis, (own + boxes.start).astype(self.cells.dtype), beyond[own].astype(self.cells.dtype)
