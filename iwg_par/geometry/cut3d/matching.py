"""Pair the patches that two cells have on their common face. Each pair that overlaps is a facet."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from iwg_par.arrays.ragged import batches, matching, offsets_of
from iwg_par.arrays.table import Table
from iwg_par.geometry.cut3d.convex import BACK, Convex, sums
from iwg_par.geometry.cut3d.rules import FacePoints, on_face_triangles
from iwg_par.geometry.cut3d.solids import Triangles

_ALIKE = 1e-11  # of a face's area
_LIKE_ITSELF = 0.02  # of a patch: more slack would mix up small ones


TrianglesOf = Callable[[np.ndarray], Triangles]  # of some patches


@dataclass
class Overlaps(Table):
    """Facets."""

    patches: np.ndarray  # on the low and the high side; -1 where there is no cell
    shares: np.ndarray  # of the face
    centres: np.ndarray


@dataclass
class FacePatches(Table):
    faces: np.ndarray
    sides: np.ndarray  # 0 if the cell lies on the low side
    shares: np.ndarray
    centres: np.ndarray


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _common(one: np.ndarray, other: np.ndarray) -> Triangles:
    """Of pairs of triangles (pairs, 3, 2): triangles that make up the overlap of each."""
    sides = other[:, [1, 2, 0]] - other
    turns = np.sign(_cross(sides[:, 0], sides[:, 1]))
    polygons = Convex.of(one)[turns != 0]
    for k in range(3):
        rows = polygons.at_corners(polygons.tags)
        heights = _cross(polygons.points - other[:, k].take(rows, axis=0), sides[:, k].take(rows, axis=0))
        polygons = polygons.split(heights * turns.take(rows), 0.0, 0, BACK)[0]
    owners, corners = polygons.fans()
    return Triangles(polygons.tags.take(owners), polygons.points.take(corners.T, axis=0))


def _overlaid(patches: FacePatches, order: np.ndarray, triangles: Triangles, slack: float) -> Overlaps:
    """Of the patches `order`, which are sorted by face."""
    sorter = np.argsort(order)
    ranks = sorter[np.searchsorted(order, triangles.owners, sorter=sorter)]
    by_rank = np.argsort(ranks, kind="stable")
    ranks, corners, own = ranks[by_rank], triangles.points[by_rank], patches[order[ranks[by_rank]]]
    least, most = np.ascontiguousarray(corners.min(axis=1).T), np.ascontiguousarray(corners.max(axis=1).T)
    low, high = (np.flatnonzero(own.sides == side) for side in (0, 1))
    faces, found = own.faces[high], []
    for rows in batches(np.searchsorted(faces, own.faces[low], "right") - np.searchsorted(faces, own.faces[low])):
        one, other = matching(faces, own.faces[low[rows]])
        one, other = low[rows[one]], high[other]
        for start, stop in zip(least, most, strict=True):
            do_meet = (start.take(one) < stop.take(other)) & (start.take(other) < stop.take(one))
            one, other = one[do_meet], other[do_meet]
        common = _common(corners[one], corners[other])
        a, b, c = common.points.swapaxes(0, 1)
        keys = (ranks[one] * len(order) + ranks[other])[common.owners]
        found.append((keys, np.abs(_cross(b - a, c - a)) / 2, (a + b + c) / 3))
    keys, sizes, points = map(np.concatenate, zip(*found, strict=True))
    keys, pairs = np.unique(keys, return_inverse=True)
    areas, between = np.bincount(pairs, sizes), order[np.column_stack(np.divmod(keys, len(order)))]
    centres = sums(pairs, sizes[:, None] * points) / np.maximum(areas, _ALIKE)[:, None]
    return Overlaps(between, areas, centres)[areas > _tolerance(patches.shares[between].min(axis=1), slack)]


def _tolerance(shares: np.ndarray, slack: float) -> np.ndarray:
    return _ALIKE + np.minimum(slack, _LIKE_ITSELF * shares)


def matched(patches: FacePatches, triangles_of: TrianglesOf, slack: float = 0.0) -> Overlaps:
    """Sorted by face. Within a face, the order depends on nothing but its own patches, so two ranks agree on it.

    Patches that differ by less than the `slack`, as rounded surfaces make them, count as the same.
    """
    along = (patches.centres[:, 0] + np.sqrt(0.7) * patches.centres[:, 1]) * 2**23
    order = np.argsort((2 * patches.faces + patches.sides) << 24 | along.astype(np.int64), kind="stable")
    faces, sides = patches.faces[order], patches.sides[order]
    face = np.cumsum(np.diff(faces, prepend=faces[:1]) > 0)
    highs = np.bincount(face, sides).astype(int)
    lows = np.bincount(face) - highs
    # The patches of the side that has more give the facets. Each meets the other side's only one, or its twin.
    rows = np.flatnonzero(sides == (highs > lows)[face])
    face, is_high = face[rows], sides[rows] == 1
    starts, lows, highs = offsets_of(lows + highs)[face], lows[face], highs[face]
    others = np.where(is_high, starts, np.where(highs == lows, rows, starts) + lows)
    own, others = order[rows], np.where(np.minimum(lows, highs) > 0, order.take(others, mode="clip"), -1)
    pairs = np.column_stack([np.where(is_high, others, own), np.where(is_high, own, others)])
    facets = Overlaps(pairs, patches.shares[own], patches.centres.take(own, axis=0))
    apart = np.abs(patches.centres.take(others, axis=0) - facets.centres) @ np.ones(2)
    differences = np.abs(patches.shares[others] - facets.shares) + apart * facets.shares
    is_twin = (differences < _tolerance(facets.shares, slack)) & (apart < 0.01)
    if not len(unlike := faces[rows[(np.minimum(lows, highs) > 1) & ~(is_twin & (lows == highs))]]):
        return facets
    order = order[np.isin(faces, unlike)]
    facets = Overlaps.joined(
        [facets[~np.isin(faces[rows], unlike)], _overlaid(patches, order, triangles_of(order), slack)]
    )
    return facets[np.argsort(patches.faces[facets.patches.max(axis=1)], kind="stable")]


def outlines(patches: FacePatches, facets: Overlaps, triangles_of: TrianglesOf) -> Triangles:
    """Counter-clockwise triangles that make up these facets, none of which fills its face."""
    shares = np.where(facets.patches < 0, np.inf, patches.shares[facets.patches])
    smaller, larger = np.take_along_axis(facets.patches, np.argsort(shares, axis=1, kind="stable"), axis=1).T
    # Most are all of one of their patches.
    is_part = facets.shares < (1 - 1e-6) * shares.min(axis=1)
    triangles = triangles_of(np.union1d(smaller, larger[is_part]))
    triangles = triangles[np.argsort(triangles.owners, kind="stable")]
    owners, rows = matching(triangles.owners, smaller)
    own, parts = Triangles(owners, triangles.points[rows]), np.flatnonzero(is_part[owners])
    one, other = matching(triangles.owners, larger[owners[parts]])
    common = _common(own.points[parts[one]], triangles.points[other])
    found = Triangles.joined([own[~is_part[owners]], Triangles(owners[parts[one[common.owners]]], common.points)])
    found = found[np.argsort(found.owners, kind="stable")]
    is_clockwise = _cross(found.points[:, 1] - found.points[:, 0], found.points[:, 2] - found.points[:, 0]) < 0
    return Triangles(found.owners, np.where(is_clockwise[:, None, None], found.points[:, ::-1], found.points))


def facet_points(
    patches: FacePatches, facets: Overlaps, on_patches: FacePoints, triangles_of: TrianglesOf, degree: int
) -> FacePoints:
    """The rules of the facets that do not fill their faces. Most have the shape of one of their patches."""
    rows = np.flatnonzero(facets.shares < 1)
    pairs = facets.patches[rows]
    is_same = (pairs >= 0) & (patches.shares[pairs] == facets.shares[rows, None])
    is_same &= (patches.centres[pairs] == facets.centres[rows, None]).all(axis=2)
    is_copy = is_same.any(axis=1)
    on_patches = on_patches[np.argsort(on_patches.owners, kind="stable")]
    which, points = matching(on_patches.owners, np.where(is_same[:, 0], *pairs.T)[is_copy])
    found = FacePoints(rows[is_copy][which], on_patches.points[points], on_patches.weights[points])
    if is_copy.all():
        return found
    # The triangles of a curved patch do not have its area, so its share cannot tell whether a facet is all of it.
    overlaps = outlines(replace(patches, shares=np.full(len(patches), 2.0)), facets[rows[~is_copy]], triangles_of)
    return FacePoints.joined([found, on_face_triangles(rows[~is_copy][overlaps.owners], overlaps.points, degree)])
