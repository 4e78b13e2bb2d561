"""Tables: dataclasses whose fields are the columns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

NONE = -1  # in a column of indices
Rows = TypeVar("Rows", bound="Table")


class Table:
    """A dataclass of arrays with equally many rows."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self: Rows, rows: np.ndarray | slice) -> Rows:
        if isinstance(rows, slice):
            return type(self)(*(array[rows] for array in vars(self).values()))
        indices = np.flatnonzero(rows) if rows.dtype == bool else rows
        return type(self)(*(array.take(indices, axis=0) for array in vars(self).values()))

    @classmethod
    def joined(cls: type[Rows], parts: Sequence[Rows]) -> Rows:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
