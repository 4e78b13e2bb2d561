"""Find the boxes that pass a test, without trying each."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from iwg_par.arrays.ragged import ranges

Test = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]  # (items, low corners, high corners) -> mask
_BRANCHES = 8
_AT_A_TIME = 1 << 15


class BoxTree:
    """Groups consecutive boxes, so it is quick when they follow each other in space, as a mesh's cells do."""

    def __init__(self, low: np.ndarray, high: np.ndarray) -> None:
        self._levels = [(low, high)]
        while len(low) > 1:
            starts = np.arange(0, len(low), _BRANCHES)
            low, high = np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
            self._levels.append((low, high))

    def search(self, items: np.ndarray, test: Test) -> tuple[np.ndarray, np.ndarray]:
        """All pairs (box, item) that pass. What passes in a box must pass in every larger one."""
        boxes = np.zeros(len(items), dtype=np.int64)
        for low, high in reversed(self._levels):
            kept_boxes, kept_items = [boxes[:0]], [items[:0]]
            for start in range(0, len(boxes), _AT_A_TIME):
                first = boxes[start : start + _AT_A_TIME] * _BRANCHES
                counts = np.minimum(len(low) - first, _BRANCHES)
                box, item = ranges(first, counts), np.repeat(items[start : start + _AT_A_TIME], counts)
                passed = test(item, low.take(box, axis=0), high.take(box, axis=0))
                kept_boxes.append(box[passed])
                kept_items.append(item[passed])
            boxes, items = np.concatenate(kept_boxes), np.concatenate(kept_items)
        return boxes, items
