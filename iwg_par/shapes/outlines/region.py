"""The boundary of what loops enclose together."""

from __future__ import annotations

import numpy as np
import shapely
from scipy.sparse import csr_matrix

from iwg_par.arrays.ragged import following, offsets_of
from iwg_par.errors import InputError
from iwg_par.shapes.outlines.contacts import find_contacts, snapped
from iwg_par.shapes.outlines.loops import Loops, position
from iwg_par.shapes.search.primitives import Segments
from iwg_par.shapes.search.quadtree import Quadtree


def boundary_of(loops: Loops) -> tuple[Segments, Quadtree]:
    """The sides that have material on one side only, and a tree to search them."""
    sides = Segments(loops.points, loops.points[loops.following])
    tree = Quadtree(sides)
    contacts = find_contacts(loops, sides, tree)
    if len(contacts):
        loops = snapped(loops, sides, contacts)
    rings = shapely.linearrings(loops.points, indices=loops.owner)
    if not len(contacts) and not loops.group.any() and shapely.is_simple(shapely.multilinestrings(rings)):
        return sides, tree
    sides = _sides_of(_material(loops, rings), loops.tolerance)
    return sides, Quadtree(sides)


def region_of(loops: Loops) -> shapely.Geometry:
    """What the loops enclose together."""
    sides = Segments(loops.points, loops.points[loops.following])
    contacts = find_contacts(loops, sides, Quadtree(sides))
    if len(contacts):
        loops = snapped(loops, sides, contacts)
    return _material(loops, shapely.linearrings(loops.points, indices=loops.owner))


def _material(loops: Loops, rings: np.ndarray) -> shapely.Geometry:
    insides = _insides(loops, rings)
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all(shapely.boundary(insides))]))
    faces = faces[~_is_sliver(faces, loops.tolerance)]
    holders = _holders(faces, insides)
    is_material = holders @ _weights(loops, holders, shapely.area(faces)) > 0
    if not is_material.any():
        raise InputError(f"{loops.name(0)} and the others enclose nothing: the holes fill the loops around them")
    return shapely.union_all(faces[is_material])


def _insides(loops: Loops, rings: np.ndarray) -> np.ndarray:
    """What each loop encloses. It may touch itself, as a keyhole does, but neither cross itself nor turn back."""
    ahead = loops.points[loops.following]
    is_long = np.hypot(*(ahead - loops.points).T) > 100 * loops.tolerance  # snapping may fold a sharp corner's very tip
    for side in np.flatnonzero(is_long & (loops.points == ahead[loops.following]).all(axis=1)):
        raise _tangled(loops, loops.owner[side], loops.points[side])
    insides = shapely.polygons(rings)
    for loop in np.flatnonzero(~shapely.is_simple(rings)):
        nodes = shapely.get_coordinates(shapely.union_all(rings[loop]))
        is_crossing = ~np.isin(nodes @ [1, 1j], shapely.get_coordinates(rings[loop]) @ [1, 1j])
        if is_crossing.any():
            raise _tangled(loops, loop, nodes[is_crossing][0])
        parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(insides[loop])))
        insides[loop] = shapely.MultiPolygon(list(parts[shapely.get_dimensions(parts) == 2]))  # no doubled sides
    return insides


def _tangled(loops: Loops, loop: int, point: np.ndarray) -> InputError:
    return InputError(
        f"{loops.name(loop)} crosses or touches itself at {position(point)}: "
        "list the points in their order along the outline, and give each loop separately"
    )


def _is_sliver(polygons: np.ndarray, tolerance: float) -> np.ndarray:
    """Rounding leaves these where three sides cross in one point."""
    return shapely.area(polygons) <= tolerance / 8 * shapely.length(polygons)


def _holders(faces: np.ndarray, insides: np.ndarray) -> csr_matrix:
    """A matrix of faces by loops, with 1 where the loop holds the face."""
    loop, face = shapely.STRtree(shapely.point_on_surface(faces)).query(insides, predicate="intersects")
    return csr_matrix((np.ones(len(face)), (face, loop)), shape=(len(faces), len(insides)))


def _weights(loops: Loops, holders: csr_matrix, areas: np.ndarray) -> np.ndarray:
    """A weight for each loop, such that the material is where those of the enclosing loops have a positive sum."""
    shared = (holders.T @ holders).tocoo()
    inner, outer = shared.row, shared.col
    whole = shared.data == shared.diagonal()[inner]
    if loops.overhang:
        shared_area = (holders.T @ holders.multiply(areas[:, None])).tocsr()
        whole |= np.asarray(shared_area[inner, outer]).ravel() >= (1 - loops.overhang) * shared_area.diagonal()[inner]
    whole &= loops.group[inner] == loops.group[outer]
    within = csr_matrix((np.ones(np.count_nonzero(whole)), (inner[whole], outer[whole])), shape=shared.shape)
    within = within - within.multiply(within.T)  # a loop is no hole in itself or in a copy of itself
    depth = within @ np.ones(len(loops.group))
    weight = np.zeros(len(loops.group))
    for level in np.unique(depth):
        chosen = np.flatnonzero(depth == level)
        surroundings = within[chosen] @ weight
        weight[chosen] = (surroundings <= 0) - surroundings  # to 0 in material, to 1 elsewhere
    return weight


def _sides_of(region: shapely.Geometry, tolerance: float) -> Segments:
    rings = shapely.get_rings(shapely.get_parts(region))
    points, ring = shapely.get_coordinates(rings[~_is_sliver(shapely.polygons(rings), tolerance)], return_index=True)
    distinct = np.hypot(*(points[following(offsets_of(np.bincount(ring)))] - points).T) > tolerance
    points, counts = points[distinct], np.unique(ring[distinct], return_counts=True)[1]
    return Segments(points, points[following(offsets_of(counts))])
