"""Pair the patches that two cells have on their common face. Each pair that overlaps is a facet."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely

from iwg_par.geometry.space.solids import Table, Triangles
from iwg_par.ragged import matching

_ALIKE = 1e-11  # of a face's area


@dataclass
class Overlaps(Table):
    """On one side of faces, the rows of patches; or of facets, those on both sides, with -1 where there is no cell."""

    faces: np.ndarray
    patches: np.ndarray
    areas: np.ndarray
    centres: np.ndarray


def _overlaid(low: Overlaps, high: Overlaps, triangles: Triangles) -> Overlaps:
    """Both are sorted by face."""
    sides = []
    for side in (low, high):
        order = np.argsort(side.patches)
        rows, places = matching(side.patches[order], triangles.owners)
        rows, places = rows[np.argsort(order[places], kind="stable")], np.sort(order[places])
        sides.append((places, shapely.polygons(triangles.points[rows])))
    (in_low, lows), (in_high, highs) = sides
    one, other = matching(high.faces[in_high], low.faces[in_low])
    with np.errstate(all="ignore"):
        common = shapely.intersection(lows[one], highs[other])
    real = np.flatnonzero(shapely.area(common) > 0)
    sizes, points = shapely.area(common[real]), shapely.get_coordinates(shapely.centroid(common[real]))
    keys, pairs = np.unique(in_low[one[real]] * len(high) + in_high[other[real]], return_inverse=True)
    areas, (one, other) = np.bincount(pairs, sizes), np.divmod(keys, len(high))
    centres = np.column_stack([np.bincount(pairs, sizes * row) / areas for row in points.T])
    patches = np.column_stack([low.patches[one], high.patches[other]])
    return Overlaps(low.faces[one], patches, areas, centres)[areas > _ALIKE]


def matched(low: Overlaps, high: Overlaps, triangles: Triangles) -> Overlaps:
    """Sorted by face. Within a face, the order depends on nothing but its own patches, so two ranks agree on it."""
    low, high = (side[np.lexsort((side.centres @ [1, np.sqrt(0.7)], side.faces))] for side in (low, high))
    found, rest = [], []
    for end, (own, other) in enumerate(((low, high), (high, low))):
        first = np.searchsorted(other.faces, own.faces)
        counts = np.searchsorted(other.faces, own.faces, side="right") - first
        is_alone = (np.diff(own.faces, prepend=-1) > 0) & (np.diff(own.faces, append=np.inf) > 0)
        is_simple = (counts == 0) | (counts == 1) & ~(is_alone & (end == 1))  # the other side is whole, or absent
        beyond = np.where(counts == 0, -1, np.append(other.patches, -1)[first])
        patches = np.column_stack([own.patches, beyond][:: 1 - 2 * end])
        found.append(Overlaps(own.faces, patches, own.areas, own.centres)[is_simple])
        rest.append(own[(counts > 1) & ~is_alone])
    low, high = rest
    if len(low):
        # Nearly always, both cells have cut the face alike.
        first, place = (
            np.searchsorted(high.faces, low.faces),
            np.arange(len(low)) - np.searchsorted(low.faces, low.faces),
        )
        twins = high[np.minimum(first + place, len(high) - 1)]
        apart = np.abs(twins.centres - low.centres).max(axis=1)
        is_twin = (twins.faces == low.faces) & (np.abs(twins.areas - low.areas) + apart * low.areas < _ALIKE)
        unlike = np.unique(low.faces[~is_twin | (apart > 0.01)])
        patches = np.column_stack([low.patches, twins.patches])
        found.append(Overlaps(low.faces, patches, low.areas, low.centres)[~np.isin(low.faces, unlike)])
        if len(unlike):
            found.append(_overlaid(low[np.isin(low.faces, unlike)], high[np.isin(high.faces, unlike)], triangles))
    facets = Overlaps.joined(found)
    return facets[np.argsort(facets.faces, kind="stable")]
