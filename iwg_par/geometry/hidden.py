"""Look inside cells for material that their rims did not show."""

from __future__ import annotations

import numpy as np

from iwg_par.geometry.layout import Layout
from iwg_par.geometry.pieces import Pieces
from iwg_par.geometry.rims import Outlines
from iwg_par.polygons import Polygons, snap_distance
from iwg_par.ragged import ranges

_GRID = np.arange(-1, 8) / 6  # over the bounding box, and one step beyond
_ZOOM = np.linspace(-1, 1, 5)
_ZOOM_LEVELS = 18  # each halves the step: down to a millionth of the cell
_EXPLAINED = 0.2  # of the cell's diameter: a chord may pass this far from its interface
_CHUNK = 2000


def _lattice(centres: np.ndarray, extents: np.ndarray, steps: np.ndarray) -> np.ndarray:
    column = extents[:, None, None]
    return centres[:, None, None] + column.real * steps[:, None] + 1j * column.imag * steps


def _extrema(layout: Layout, material: int, cells: Polygons) -> tuple[np.ndarray, np.ndarray]:
    """Every inclusion and every hole holds an extremum of the level set. Returns rows of `cells`, and points."""
    low, high = cells.bounds
    grid = _lattice(low, high - low, _GRID)
    values = layout.at(material, grid, strict=False)
    size = len(_GRID) - 2
    around = [values[:, i : i + size, j : j + size] for i in range(3) for j in range(3)]
    here, earlier, later = around[4], np.array(around[:4]), np.array(around[5:])
    is_minimum = (here < earlier).all(axis=0) & (here <= later).all(axis=0)
    is_maximum = (here > earlier).all(axis=0) & (here >= later).all(axis=0)
    found = is_minimum | is_maximum
    rows = np.nonzero(found)[0]
    points, sign = grid[:, 1:-1, 1:-1][found], np.where(is_minimum[found], 1, -1)
    steps, active = (high - low)[rows] * (_GRID[1] - _GRID[0]), np.arange(len(rows))
    for level in range(_ZOOM_LEVELS):
        if not len(active):
            break
        trial = _lattice(points[active], steps[active] / 2**level, _ZOOM).reshape(len(active), -1)
        heights = sign[active, None] * layout.at(material, trial, strict=False)
        points[active] = trial[np.arange(len(active)), heights.argmin(axis=1)]
        lowest = heights.min(axis=1)
        active = active[(lowest >= 0) & (lowest <= heights.max(axis=1) - lowest)]
    return rows, points


def unresolved_points(
    layout: Layout, material: int, cells: Outlines, cell_materials: np.ndarray, pieces: Pieces
) -> tuple[np.ndarray, np.ndarray]:
    """Cells, and points in them, whose true material has no piece nearby."""
    found_cells, found_points = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=complex)]
    by_cell = np.argsort(pieces.cells)
    for start in range(0, len(cells), _CHUNK):
        chunk = cells.taken(np.arange(start, min(start + _CHUNK, len(cells))))
        rows, points = _extrema(layout, material, chunk)
        # A level set that only touches zero, or a point on the rim, holds no area: ask on all sides of the point.
        ring = points + 10 * snap_distance(chunk.diameters[rows], points) * np.array([[1], [1j], [-1], [-1j]])
        truth = np.minimum(layout.materials(ring, strict=False), chunk.ceilings[rows])
        inside = chunk.distances(np.tile(rows, 4), ring.ravel()).reshape(4, -1).max(axis=0) == 0
        suspect = inside & (truth == truth[0]).all(axis=0) & (truth[0] != cell_materials[chunk.cells[rows]])
        rows, points, truth = rows[suspect], points[suspect], truth[0, suspect]
        first, stop = (np.searchsorted(pieces.cells[by_cell], chunk.cells[rows], side) for side in ("left", "right"))
        piece, point = by_cell[ranges(first, stop - first)], np.repeat(np.arange(len(rows)), stop - first)
        near = pieces.distances(piece, points[point]) <= _EXPLAINED * chunk.diameters[rows[point]]
        missed = np.bincount(point[near & (pieces.materials[piece] == truth[point])], minlength=len(rows)) == 0
        found_cells.append(chunk.cells[rows[missed]])
        found_points.append(points[missed])
    return np.concatenate(found_cells), np.concatenate(found_points)
