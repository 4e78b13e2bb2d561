"""One rank's block of a grid of boxes. Arrays over its cells have the axes x, y, z, and flat indices follow them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from iwg_par.parallel.collective import Comm, private

_TAG = 31


def block_counts(counts: Sequence[int], size: int) -> tuple[int, int, int]:
    """How many blocks along each axis make the largest one smallest, and then the borders between them."""
    nx, ny, nz = counts

    def cost(parts: tuple[int, int, int]) -> tuple[float, float]:
        largest = math.prod(n / p for n, p in zip(counts, parts, strict=True))
        return round(largest, 6), sum((p - 1) / n for n, p in zip(counts, parts, strict=True))

    trials = (
        (px, py, min(size // (px * py), nz))
        for px in range(1, min(size, nx) + 1)
        for py in range(1, min(size // px, ny) + 1)
    )
    return min(trials, key=cost)  # of equals, the one that splits z, so that a rank reads whole pages of a scan


class Block:
    """The cells `low` to `high` of `counts`. Ranks that are left over have none. Nothing is stored for a cell."""

    def __init__(self, comm: Comm, counts: Sequence[int], box: np.ndarray, periodic: tuple[int, ...] = ()) -> None:
        self.comm, self.counts, self.box, self.periodic = comm, np.array(counts), box, periodic
        self.parts = block_counts(counts, comm.size)
        self.low, self.high = self.range_of(comm.rank)
        self.shape: tuple[int, ...] = tuple((self.high - self.low).tolist())
        self.strides = np.array([self.shape[1] * self.shape[2], self.shape[2], 1])
        self.cell_count, self.global_cell_count = math.prod(self.shape), math.prod(map(int, counts))
        self.mean_steps = (box[1] - box[0]) / self.counts
        self.typical_size = float(self.mean_steps.prod()) ** (1 / 3)

    @property
    def steps(self) -> np.ndarray:
        """The sides of every cell."""
        return self.mean_steps

    @property
    def cell_volume(self) -> float:
        return float(self.steps.prod())

    def steps_at(self, indices: np.ndarray) -> np.ndarray:
        """The sides of the cells with these low corners (..., 3). The last corner along an axis takes any."""
        return np.broadcast_to(self.steps, indices.shape)

    def volumes_of(self, cells: np.ndarray) -> np.ndarray:
        return np.broadcast_to(self.cell_volume, len(cells))

    def places(self, points: np.ndarray) -> np.ndarray:
        """The inverse of `positions`."""
        return (points - self.box[0]) / self.steps - self.low

    def range_of(self, rank: int) -> tuple[np.ndarray, np.ndarray]:
        """The first cell of a rank along each axis, and the one after its last."""
        if rank >= math.prod(self.parts):
            return np.zeros(3, dtype=int), np.zeros(3, dtype=int)
        place = np.array(np.unravel_index(rank, self.parts))
        return self.counts * place // self.parts, self.counts * (place + 1) // self.parts

    def neighbour(self, axis: int, end: int) -> int | None:
        """The rank beyond the low (0) or the high (1) side; across a periodic seam, perhaps this one."""
        if not self.cell_count:
            return None
        place = list(np.unravel_index(self.comm.rank, self.parts))
        place[axis] += 2 * end - 1
        if axis not in self.periodic and not 0 <= place[axis] < self.parts[axis]:
            return None
        return int(np.ravel_multi_index(place, self.parts, mode="wrap"))

    def swapped(self, axis: int, offers: Sequence[Any]) -> list[Any]:
        """Collective. From what this rank tells its low and its high neighbour, to what they tell it, or None."""
        from mpi4py import MPI

        ranks = [MPI.PROC_NULL if (rank := self.neighbour(axis, end)) is None else rank for end in (0, 1)]
        comm = private(self.comm)
        return [comm.sendrecv(offers[1 - end], ranks[1 - end], _TAG, None, ranks[end], _TAG) for end in (0, 1)]

    def indices(self, cells: np.ndarray) -> np.ndarray:
        """Within the block, as (cells, 3)."""
        return np.stack(np.unravel_index(cells, np.maximum(self.shape, 1)), axis=-1)

    def positions(self, indices: np.ndarray) -> np.ndarray:
        """From places in the block, measured in cells. The sides of the grid land exactly on those of the box."""
        unit = (indices + self.low) / self.counts
        return np.where(unit == 1, self.box[1], self.box[0] + unit * (self.box[1] - self.box[0]))

    def centres(self, cells: np.ndarray) -> np.ndarray:
        return self.positions(self.indices(cells) + 0.5)

    def cell_ids(self, cells: np.ndarray) -> np.ndarray:
        """In the whole grid, with x running fastest."""
        return (self.indices(cells) + self.low) @ np.cumprod([1, *self.counts[:2]])

    @property
    def own_box(self) -> np.ndarray:
        return self.positions(np.array([(0, 0, 0), self.shape]))


class GradedBlock(Block):
    """Of a grid whose planes lie at any `lines` along each axis."""

    def __init__(self, comm: Comm, lines: Sequence[np.ndarray], periodic: tuple[int, ...] = ()) -> None:
        super().__init__(comm, [len(one) - 1 for one in lines], np.array([one[[0, -1]] for one in lines]).T, periodic)
        self.lines = list(lines)

    @property
    def steps(self) -> np.ndarray:
        raise TypeError("the cells of a graded grid differ; use `steps_at`")

    def uniform(self) -> Block:
        """With the same box, counts and partition."""
        return Block(self.comm, self.counts.tolist(), self.box, self.periodic)

    def steps_at(self, indices: np.ndarray) -> np.ndarray:
        along = zip(self.lines, np.moveaxis(indices + self.low, -1, 0), strict=True)
        return np.stack([np.diff(lines).take(own, mode="clip") for lines, own in along], axis=-1)

    def volumes_of(self, cells: np.ndarray) -> np.ndarray:
        return self.steps_at(self.indices(cells)).prod(axis=1)

    def positions(self, indices: np.ndarray) -> np.ndarray:
        along = zip(self.lines, np.moveaxis(indices + self.low, -1, 0), strict=True)
        return np.stack([np.interp(own, np.arange(len(lines)), lines) for lines, own in along], axis=-1)

    def places(self, points: np.ndarray) -> np.ndarray:
        along = zip(self.lines, np.moveaxis(points, -1, 0), strict=True)
        within = np.stack([np.interp(own, lines, np.arange(len(lines))) for lines, own in along], axis=-1)
        return within + (points - np.clip(points, *self.box)) / self.mean_steps - self.low
