"""VTK's cell types, which its legacy and XML formats share."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.ragged import offsets_of, ranges
from iwg_par.mesh.formats.stream import FormatError
from iwg_par.mesh.polygons import PolygonMesh

TRIANGLE, TRIANGLE_STRIP, POLYGON, PIXEL, QUAD, QUADRATIC_POLYGON = 5, 6, 7, 8, 9, 36
_POINTS_AND_LINES = (0, 1, 2, 3, 4, 21, 35, 68, 75)
# Quadratic, Lagrange and Bezier cells list their corners first.
_TRIANGLES = (TRIANGLE, 22, 34, 69, 76)
_QUADRILATERALS = (PIXEL, QUAD, 23, 28, 30, 70, 77)
_SOLIDS = (*range(10, 17), *range(24, 28), 29, 31, 32, 33, 37, 41, 42, *range(71, 75), *range(78, 82))


def polygons(points: np.ndarray, offsets: np.ndarray, connectivity: np.ndarray, types: np.ndarray) -> PolygonMesh:
    """The 2D cells, by their corners."""
    if len(types) != len(offsets) - 1:
        raise FormatError(f"there are {len(offsets) - 1} cells, but {len(types)} cell types")
    sizes = np.diff(offsets)
    counts = np.select(
        [np.isin(types, _TRIANGLES), np.isin(types, _QUADRILATERALS), types == POLYGON, types == QUADRATIC_POLYGON],
        [3, 4, sizes, sizes // 2],
    )
    wanted = ~np.isin(types, _POINTS_AND_LINES)
    broken = wanted & ((counts < 3) | (counts > sizes) | (np.isin(types, (TRIANGLE, PIXEL, QUAD)) & (counts != sizes)))
    if broken.any():
        cell = int(np.argmax(broken))
        nodes = connectivity[offsets[cell] : offsets[cell + 1]]
        known = nodes[(nodes >= 0) & (nodes < len(points))]
        place = " near ({:.10g}, {:.10g})".format(*points[known[0], :2]) if len(known) else ""
        cause = _cause(int(types[cell]), len(nodes))
        raise FormatError(f"cell {cell}{place} {cause} (cells of every kind are counted from 0 in file order)")
    result = PolygonMesh(points, offsets_of(counts[wanted]), connectivity[ranges(offsets[:-1][wanted], counts[wanted])])
    pixels = result.offsets[:-1][types[wanted] == PIXEL, None]
    result.corners[pixels + [2, 3]] = result.corners[pixels + [3, 2]]  # a pixel lists its corners row by row
    return result


def check_offsets(offsets: np.ndarray, connectivity: np.ndarray) -> None:
    if len(offsets) == 0 or offsets[0] != 0 or offsets[-1] != len(connectivity) or np.any(offsets[1:] < offsets[:-1]):
        raise FormatError(f"the cell offsets do not rise from 0 to the length of the connectivity, {len(connectivity)}")


def cell_types(mesh: PolygonMesh) -> np.ndarray:
    """Four corners make a polygon too: VTK expects its quadrilaterals to be convex."""
    return np.where(np.diff(mesh.offsets) == 3, TRIANGLE, POLYGON)


def _cause(cell_type: int, size: int) -> str:
    if cell_type in _SOLIDS:
        return f"is a 3D cell (VTK type {cell_type}); only 2D meshes can be read"
    if cell_type == TRIANGLE_STRIP:
        return "is a triangle strip; apply ParaView's Triangulate filter first"
    if cell_type in (*_TRIANGLES, *_QUADRILATERALS, POLYGON, QUADRATIC_POLYGON):
        return f"has {size} points, which does not fit its VTK type {cell_type}"
    return f"has the unknown VTK type {cell_type}"
