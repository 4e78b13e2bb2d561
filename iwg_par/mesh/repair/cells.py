"""Each cell on its own: area, orientation and self-intersection."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from iwg_par.arrays.points import as_complex, cross
from iwg_par.arrays.ragged import following, row_of_entry, row_sums, take_rows
from iwg_par.mesh.polygons import PolygonMesh
from iwg_par.mesh.repair.messages import refusal
from iwg_par.mesh.repair.search import close_segments
from iwg_par.mesh.repair.segments import meeting_point, segments_meet

MANY_CORNERS = 64  # beyond this, a search tree beats trying all pairs of sides


def areas_and_perimeters(mesh: PolygonMesh) -> tuple[np.ndarray, np.ndarray]:
    """Areas are signed."""
    tails, heads = _sides_about_centres(mesh)
    return row_sums(mesh.offsets, cross(tails, heads)) / 2, row_sums(mesh.offsets, np.abs(heads - tails))


def counter_clockwise(mesh: PolygonMesh) -> PolygonMesh:
    """Reverse the clockwise cells, and refuse those that have no orientation."""
    areas, perimeters = areas_and_perimeters(mesh)
    first_points = as_complex(mesh.points)[mesh.corners[mesh.offsets[:-1]]]
    noise = perimeters * np.spacing(np.abs(first_points) + perimeters)
    flat = np.abs(areas) <= noise
    if flat.any():
        cell = int(np.argmax(flat))
        corners = mesh.corners[mesh.offsets[cell] : mesh.offsets[cell + 1]]
        alone = PolygonMesh(mesh.points, np.array([0, len(corners)]), corners)
        lobes_cancel = np.abs(cross(*_sides_about_centres(alone))).sum() > 4 * noise[cell]
        cause = "intersects itself" if lobes_cancel else "has zero area"
        raise refusal(f"cell {cell} {cause}", mesh.points[corners].mean(axis=0))
    if np.all(areas > 0):
        return mesh
    cells, entries = row_of_entry(mesh.offsets), np.arange(len(mesh.corners))
    mirrored = (mesh.offsets[:-1] + mesh.offsets[1:] - 1)[cells] - entries
    return PolygonMesh(mesh.points, mesh.offsets, mesh.corners[np.where(areas[cells] < 0, mirrored, entries)])


def refuse_self_intersections(mesh: PolygonMesh) -> None:
    suspects = np.flatnonzero(~_is_star_shaped(mesh))
    if len(suspects) == 0:
        return
    offsets, entries = take_rows(mesh.offsets, suspects)
    tails = as_complex(mesh.points)[mesh.corners[entries]]
    heads = tails[following(offsets)]
    for first, second in _sides_to_compare(offsets, tails, heads):
        meet = segments_meet(tails[first], heads[first], tails[second], heads[second])
        if meet.any():
            one, other = first[meet][0], second[meet][0]
            position = meeting_point(tails[one], heads[one], tails[other], heads[other])
            raise refusal(f"cell {suspects[row_of_entry(offsets)[one]]} intersects itself", position)


def _sides_about_centres(mesh: PolygonMesh) -> tuple[np.ndarray, np.ndarray]:
    """Both ends of each side, from the mean of its cell's corners: a far origin would cost digits."""
    counts = np.diff(mesh.offsets)
    tails = as_complex(mesh.points)[mesh.corners]
    tails -= np.repeat(row_sums(mesh.offsets, tails) / counts, counts)
    return tails, tails[following(mesh.offsets)]


def _is_star_shaped(mesh: PolygonMesh) -> np.ndarray:
    """A cell whose sides go once around a point, always forwards, is simple. Most cells are settled this way."""
    tails, heads = _sides_about_centres(mesh)
    forwards = np.logical_and.reduceat(cross(tails, heads) > 0, mesh.offsets[:-1])
    turns = row_sums(mesh.offsets, ((tails.imag <= 0) & (heads.imag > 0)).astype(np.int64))
    return forwards & (turns == 1)


def _sides_to_compare(
    offsets: np.ndarray, tails: np.ndarray, heads: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """In batches, the pairs of sides of one cell that are not neighbours and might meet."""
    cells, next_side = row_of_entry(offsets), following(offsets)
    counts = np.diff(offsets)[cells]
    first = np.flatnonzero(counts <= MANY_CORNERS)
    second = next_side[first]
    for distance in range(2, MANY_CORNERS // 2 + 1):
        long_enough = counts[first] >= 2 * distance
        first, second = first[long_enough], next_side[second[long_enough]]
        if len(first) == 0:
            break
        yield first, second
    sides = np.flatnonzero(counts > MANY_CORNERS)
    if len(sides):
        for first, second in close_segments(tails[sides], heads[sides], 0.0):
            first, second = sides[first], sides[second]
            wanted = (cells[first] == cells[second]) & (next_side[first] != second) & (next_side[second] != first)
            yield first[wanted], second[wanted]
