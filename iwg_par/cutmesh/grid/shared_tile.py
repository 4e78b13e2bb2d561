"""One rank's tile of a scan's voxels, which fetches the voxels around it from the ranks that hold them."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from iwg_par.parallel.collective import Comm, together
from iwg_par.shapes.images.tiles import Tile


def _slices(places: Sequence[np.ndarray]) -> tuple[Any, ...]:
    """An index for the last axes. Slices copy faster than lists of places."""
    if all((np.diff(along) == 1).all() for along in places):
        return (..., *(slice(along[0], along[-1] + 1) for along in places))
    return (..., *np.ix_(*places))


class SharedTile(Tile):
    """All methods are collective. The tiles cover the grid once; some may be empty, or thinner than what they fetch."""

    def __init__(self, comm: Comm, counts: Sequence[int], is_periodic: Sequence[bool], low: Any, high: Any) -> None:
        super().__init__(counts, is_periodic)
        self._comm = comm
        self.low = low
        self.high = high
        self._lows, self._highs = np.array(comm.allgather((low, high))).transpose(1, 0, 2)

    def total(self, value: Any) -> Any:
        return self._comm.allreduce(value)

    def guarded(self) -> AbstractContextManager[None]:
        return together(self._comm)

    def _holders(self, indices: list[np.ndarray]) -> dict[int, list[np.ndarray]]:
        """For each rank that has some of these voxels, their places in the lists."""
        has_some = np.ones(self._comm.size, dtype=bool)
        for along, lows, highs in zip(map(np.sort, indices), self._lows.T, self._highs.T, strict=True):
            has_some &= np.searchsorted(along, highs) > np.searchsorted(along, lows)
        return {
            rank: [
                np.flatnonzero((along >= low) & (along < high))
                for along, low, high in zip(indices, self._lows[rank], self._highs[rank], strict=True)
            ]
            for rank in np.flatnonzero(has_some).tolist()
        }

    def _taken(self, values: np.ndarray, indices: list[np.ndarray]) -> np.ndarray:
        comm = self._comm
        holders = self._holders(indices)
        asked: list[Any] = [None] * comm.size
        for rank, places in holders.items():
            asked[rank] = [along[at] - low for along, at, low in zip(indices, places, self._lows[rank], strict=True)]
        asked = comm.alltoall(asked)
        with self.guarded():
            offers = [None if wish is None else Tile._taken(self, values, wish) for wish in asked]
            result = np.empty((*values.shape[: -len(indices)], *map(len, indices)), values.dtype)
        own = offers[comm.rank]
        offers[comm.rank] = None
        answers = comm.alltoall(offers)
        for rank, places in holders.items():
            result[_slices(places)] = own if rank == comm.rank else answers[rank]
        return result
