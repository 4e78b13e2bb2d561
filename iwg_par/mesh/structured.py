"""Square, triangle and hexagon meshes. Each rank makes only its own block."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.ragged import offsets_of
from iwg_par.mesh.local import Cells
from iwg_par.mesh.partition import grid_block


def scaled_to_box(unit: np.ndarray, box: np.ndarray) -> np.ndarray:
    """From the unit square; its sides land exactly on the box's."""
    return np.where(unit == 1, box[1], box[0] + unit * (box[1] - box[0]))


def _lattice(columns: range, rows: range) -> tuple[np.ndarray, np.ndarray]:
    i, j = np.meshgrid(np.arange(columns.start, columns.stop), np.arange(rows.start, rows.stop))
    return i.ravel(), j.ravel()


def _grid(nx: int, ny: int, box: np.ndarray, block: tuple[int, int, int, int], triangles: bool) -> Cells:
    i0, i1, j0, j1 = block
    point_i, point_j = _lattice(range(i0, i1 + 1), range(j0, j1 + 1))
    i, j = _lattice(range(i0, i1), range(j0, j1))
    width = i1 - i0 + 1
    pattern = [0, 1, width + 1, 0, width + 1, width] if triangles else [0, 1, width + 1, width]
    corners = (((j - j0) * width + i - i0)[:, None] + pattern).ravel()
    cell_ids = j * nx + i
    if triangles:
        cell_ids = (2 * cell_ids[:, None] + [0, 1]).ravel()
    points = scaled_to_box(np.stack([point_i / nx, point_j / ny]).T, box)
    offsets = np.arange(len(cell_ids) + 1) * (3 if triangles else 4)
    return Cells(points, point_j * (nx + 1) + point_i, offsets, corners, cell_ids, box)


def _hexagons(nx: int, ny: int, box: np.ndarray, block: tuple[int, int, int, int], joins_top: bool) -> Cells:
    """Bricks on a lattice of half widths, with zigzag joints. Odd rows start and end with a half cell."""
    i0, i1, j0, j1 = block
    i, j = _lattice(range(i0, i1 + (i0 < i1 == nx)), range(j0, j1))
    exists = (i < nx) | (j % 2 == 1)
    i, j = i[exists], j[exists]
    left = 2 * i - j % 2
    first_column, width = 2 * i0 - 1, 2 * (i1 - i0) + 3
    corners = ((j - j0) * width + left - first_column)[:, None] + [0, 1, 2, width + 2, width + 1, width]
    whole = (left >= 0) & (left + 2 <= 2 * nx)
    kept = np.ones(corners.shape, dtype=bool)
    kept[:, 0] = kept[:, 5] = left >= 0
    kept[:, 2] = kept[:, 3] = left + 2 <= 2 * nx
    if not (joins_top and ny % 2 == 0):  # no straight angles on the boundary, unless unlike rows must meet there
        kept[:, 1], kept[:, 4] = (j > 0) | ~whole, (j < ny - 1) | ~whole
    counts = kept.sum(axis=1)
    order = np.argsort(counts.astype(np.int8), kind="stable")
    corners = corners[order][kept[order]]

    point_i, point_j = _lattice(range(first_column, first_column + width), range(j0, j1 + 1))
    used = np.zeros(len(point_i), dtype=bool)
    used[corners] = True
    point_i, point_j = point_i[used], point_j[used]
    zigzag = np.where((point_j > 0) & (point_j < ny), 1 - 2 * ((point_i + point_j) % 2), 0) / 6
    points = scaled_to_box(np.stack([point_i / (2 * nx), (point_j + zigzag) / ny]).T, box)
    point_ids, cell_ids = point_j * (2 * nx + 1) + point_i, j * nx + j // 2 + i
    return Cells(points, point_ids, offsets_of(counts[order]), (np.cumsum(used) - 1)[corners], cell_ids[order], box)


def structured_cells(
    kind: str, nx: int, ny: int, box: np.ndarray, rank: int, size: int, periodic: tuple[int, ...] = ()
) -> Cells:
    block = grid_block(nx, ny, rank, size)
    return (
        _hexagons(nx, ny, box, block, 1 in periodic)
        if kind == "hexagon"
        else _grid(nx, ny, box, block, kind == "triangle")
    )
