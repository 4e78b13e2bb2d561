"""Pair the patches that two cells have on their common face. Each pair that overlaps is a facet."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import shapely

from iwg_par.arrays.ragged import matching, offsets_of
from iwg_par.arrays.table import Table
from iwg_par.geometry.cut3d.solids import Triangles

_ALIKE = 1e-11  # of a face's area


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


def _overlaid(patches: FacePatches, order: np.ndarray, triangles: Triangles) -> Overlaps:
    """Of the patches `order`, which are sorted by face."""
    sorter = np.argsort(order)
    ranks = sorter[np.searchsorted(order, triangles.owners, sorter=sorter)]
    by_rank = np.argsort(ranks, kind="stable")
    ranks, polygons, own = ranks[by_rank], shapely.polygons(triangles.points[by_rank]), patches[order[ranks[by_rank]]]
    low, high = (np.flatnonzero(own.sides == side) for side in (0, 1))
    one, other = matching(own.faces[high], own.faces[low])
    with np.errstate(all="ignore"):
        common = shapely.intersection(polygons[low[one]], polygons[high[other]])
    real = np.flatnonzero(shapely.area(common) > 0)
    sizes, points = shapely.area(common[real]), shapely.get_coordinates(shapely.centroid(common[real]))
    keys, pairs = np.unique(ranks[low[one[real]]] * len(order) + ranks[high[other[real]]], return_inverse=True)
    areas = np.bincount(pairs, sizes)
    centres = np.column_stack([np.bincount(pairs, sizes * row) / areas for row in points.T])
    return Overlaps(order[np.column_stack(np.divmod(keys, len(order)))], areas, centres)[areas > _ALIKE]


def matched(patches: FacePatches, triangles_of: TrianglesOf) -> Overlaps:
    """Sorted by face. Within a face, the order depends on nothing but its own patches, so two ranks agree on it."""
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
    is_twin = (np.abs(patches.shares[others] - facets.shares) + apart * facets.shares < _ALIKE) & (apart < 0.01)
    if not len(unlike := faces[rows[(np.minimum(lows, highs) > 1) & ~(is_twin & (lows == highs))]]):
        return facets
    order = order[np.isin(faces, unlike)]
    facets = Overlaps.joined([facets[~np.isin(faces[rows], unlike)], _overlaid(patches, order, triangles_of(order))])
    return facets[np.argsort(patches.faces[facets.patches.max(axis=1)], kind="stable")]
