"""Check shapes, indices and coordinates before any geometry relies on them."""

from __future__ import annotations

from typing import Any

import numpy as np

from iwg_par.arrays.ragged import take_rows
from iwg_par.errors import InputError
from iwg_par.mesh.polygons import PolygonMesh
from iwg_par.mesh.repair.messages import cell_of_corner, refusal

LARGEST_COORDINATE = 1e100  # areas must not overflow
FLATNESS = 1e-6  # of the width of the mesh


def checked_arrays(mesh: PolygonMesh) -> PolygonMesh:
    """The 2D cells alone, in arrays of the documented types, with every index in range."""
    points = _numbers(mesh.points, "points").astype(np.float64)
    if points.size and (points.ndim != 2 or points.shape[1] not in (2, 3)):
        raise InputError(f"the mesh's points must have 2 or 3 columns, not the shape {points.shape}")
    offsets, corners = _indices(mesh.offsets, "offsets"), _indices(mesh.corners, "corners")
    if offsets.ndim != 1 or corners.ndim != 1:
        raise InputError("the mesh's offsets and corners must be flat arrays")
    if len(offsets) == 0 or offsets[0] != 0 or offsets[-1] != len(corners) or np.any(np.diff(offsets) < 0):
        raise InputError(f"the mesh's offsets must rise from 0 to the number of corners, {len(corners)}")
    counts = np.diff(offsets)
    if np.any(counts == 0):
        raise refusal(f"cell {np.argmin(counts)} has no corners")
    is_polygon = counts >= 3
    if not is_polygon.any():
        raise InputError("the mesh has no 2D cells")
    offsets, entries = take_rows(offsets, np.flatnonzero(is_polygon))
    result = PolygonMesh(points, offsets, corners[entries])
    _refuse_unknown_points(result)

    for name, group in mesh.edge_groups.items():
        lines = _members(group, f"edge group '{name}'", "point", len(points))
        if lines.size and (lines.ndim != 2 or lines.shape[1] != 2):
            raise InputError(f"edge group '{name}' must have 2 columns, not the shape {lines.shape}")
        result.edge_groups[name] = lines.reshape(-1, 2)
    new_cell = np.cumsum(is_polygon) - 1
    for name, group in mesh.cell_groups.items():
        cells = np.unique(_members(group, f"cell group '{name}'", "cell", len(counts)))
        result.cell_groups[name] = new_cell[cells[is_polygon[cells]]]
    return result


def plane_points(mesh: PolygonMesh, used: np.ndarray) -> np.ndarray:
    """x and y of the used points. The others may be anything: Voronoi codes leave a point at infinity."""
    usable = np.all(np.abs(mesh.points) <= LARGEST_COORDINATE, axis=1)
    if not usable[used].all():
        corner = int(np.argmin(usable[mesh.corners]))
        point = ", ".join(f"{value:.10g}" for value in mesh.points[mesh.corners[corner]])
        raise refusal(f"cell {cell_of_corner(mesh, corner)} has a corner that is not finite or too large: ({point})")
    points = mesh.points[used]
    if points.shape[1] == 3:
        heights = mesh.points[mesh.corners, 2]
        allowed = FLATNESS * np.ptp(points[:, :2], axis=0).max() + 16 * np.spacing(abs(heights[0]))
        off_plane = np.abs(heights - heights[0]) > allowed
        if off_plane.any():
            corner = int(np.argmax(off_plane))
            raise refusal(
                f"the mesh is 3D or not parallel to the x-y plane: it starts at z = {heights[0]:.10g}, "
                f"but cell {cell_of_corner(mesh, corner)} has z = {heights[corner]:.10g}",
                mesh.points[mesh.corners[corner]],
            )
    return np.ascontiguousarray(points[:, :2])


def _numbers(values: Any, what: str) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"the mesh's {what} must have rows of equal length") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"the mesh's {what} must be real numbers, not {array.dtype}")
    return array


def _indices(values: Any, what: str) -> np.ndarray:
    array = _numbers(values, what)
    if array.dtype.kind == "f":
        whole = is_whole(array)
        if not whole.all():
            raise InputError(f"the mesh's {what} must be whole numbers, not {array[~whole][0]}")
    return array.astype(np.int64, copy=False)


def _members(values: Any, what: str, kind: str, count: int) -> np.ndarray:
    members = _indices(values, what)
    outside = (members < 0) | (members >= count)
    if outside.any():
        raise InputError(f"{what} refers to {kind} {members[outside][0]}, but there are {count}, numbered from 0")
    return members


def _refuse_unknown_points(mesh: PolygonMesh) -> None:
    known = (mesh.corners >= 0) & (mesh.corners < len(mesh.points))
    if known.all():
        return
    corner = int(np.argmin(known))
    cell = cell_of_corner(mesh, corner)
    own = slice(mesh.offsets[cell], mesh.offsets[cell + 1])
    others = mesh.corners[own][known[own]]
    raise refusal(
        f"there are {len(mesh.points)} points, numbered from 0, but cell {cell} refers to point {mesh.corners[corner]}",
        mesh.points[others[0]] if len(others) else None,
    )


def is_whole(values: np.ndarray) -> np.ndarray:
    return (np.abs(values) < 2.0**53) & (values == np.floor(values))
