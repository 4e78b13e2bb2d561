"""Filled areas, as Shapely's polygons."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import shapely

from iwg_par.errors import InputError
from iwg_par.shapes.outlines.files.drawing import Drawing
from iwg_par.shapes.outlines.loops import SAME_POINT
from iwg_par.shapes.outlines.rays import winding
from iwg_par.shapes.search.primitives import Segments

Rule = Callable[[np.ndarray], np.ndarray]  # which winding numbers are inside
_FARTHEST = 1e100


def nonzero(turns: np.ndarray) -> np.ndarray:
    return turns != 0


def even_odd(turns: np.ndarray) -> np.ndarray:
    return turns % 2 == 1


def require_finite(points: np.ndarray, name: str) -> None:
    if not (np.abs(points) < _FARTHEST).all():
        raise InputError(f"{name} has a point that is not finite, or exceeds {_FARTHEST:g}")


def filled(chains: Sequence[np.ndarray], rule: Rule) -> shapely.Geometry:
    """The inside of chains of points, each of which is closed by a straight side. They may cross."""
    rings = [np.vstack([chain, chain[0]]) for chain in chains if len(chain) > 2]
    if not rings:
        return shapely.Polygon()
    if len(rings) == 1 and (polygon := shapely.polygons(rings[0])).is_valid:
        return polygon
    faces = faces_of([shapely.linestrings(ring) for ring in rings])
    if not len(faces):
        return shapely.Polygon()
    start = np.vstack([ring[:-1] for ring in rings])
    end = np.vstack([ring[1:] for ring in rings])
    is_side = (start != end).any(axis=1)
    x, y = shapely.get_coordinates(shapely.point_on_surface(faces)).T
    return shapely.union_all(faces[rule(winding(Segments(start[is_side], end[is_side]), x, y))])


def faces_of(lines: Sequence[shapely.Geometry] | np.ndarray) -> np.ndarray:
    """The polygons into which lines divide the plane."""
    return shapely.get_parts(shapely.polygonize([shapely.union_all(lines)]))


def polygons_of(geometry: shapely.Geometry | np.ndarray) -> np.ndarray:
    """Without the lines and points that an intersection may leave."""
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return parts[shapely.area(parts) > 0]


def within(area: shapely.Geometry, clip: shapely.Geometry | None) -> shapely.Geometry:
    if clip is None:
        return area
    shapely.prepare(clip)
    return area if clip.covers(area) else shapely.MultiPolygon(list(polygons_of(area.intersection(clip))))


def mapped(area: shapely.Geometry, function: Callable[[np.ndarray], np.ndarray]) -> shapely.Geometry:
    """Under an affine map, whose rounding may make sides cross that all but touched."""
    image = shapely.transform(area, function)
    return image if image.is_valid else shapely.union_all(polygons_of(shapely.make_valid(image)))


def add_area(drawing: Drawing, area: shapely.Geometry, name: str, group: int | None = None) -> None:
    """By default it is material, whatever lies around it."""
    for polygon in polygons_of(area):
        own_group = len(drawing.loops) + 1 if group is None else group
        tolerance = 4 * SAME_POINT * np.abs(polygon.bounds).max()
        rim, *holes = (
            _without_needles(shapely.get_coordinates(ring), tolerance) for ring in shapely.get_rings(polygon)
        )
        for loop in (rim, *holes) if len(rim) else ():
            if len(loop):
                drawing.add(loop, name, own_group)


def _without_needles(points: np.ndarray, tolerance: float) -> np.ndarray:
    """Rounding leaves them where areas with a common side are subtracted. No points, if nothing else is left."""
    corners = points @ [1, 1j]
    while len(corners := corners[abs(corners - np.roll(corners, 1)) > tolerance]) > 2:
        back = np.roll(corners, 1) - corners
        ahead = np.roll(corners, -1) - corners
        product = back.conj() * ahead
        is_tip = (product.real > 0) & (abs(product.imag) <= tolerance * np.maximum(abs(back), abs(ahead)))
        if not is_tip.any():
            return np.column_stack([corners.real, corners.imag])
        corners = np.delete(corners, is_tip.argmax())
    return np.zeros((0, 2))
