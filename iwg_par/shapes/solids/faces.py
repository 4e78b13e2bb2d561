"""What a designer would call the faces of a solid: the flat ones, and the smooth ones between its sharp edges."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.graphs import component_labels
from iwg_par.arrays.points import dots, lengths
from iwg_par.arrays.table import Table
from iwg_par.shapes.solids.triangles import Edges, area_vectors, centres_of

_SHARP = np.radians(40)  # a greater angle between two triangles is an edge of the design
_COPLANAR = 0.1  # the greatest angle that rounding can make between slivers of one plane
_SINGLE = 2.0**-22  # of the size: files keep this noise, also if a later program has saved more digits
_AT_A_TIME = 1 << 18


@dataclass
class Flats(Table):
    """Connected triangles that share a plane. On a curved face, most are one triangle or two."""

    normals: np.ndarray
    centres: np.ndarray
    areas: np.ndarray
    slack: np.ndarray  # how far from the plane its triangles, or those of a body that shares it, may lie
    widths: np.ndarray  # twice the area over the perimeter; infinite if most of that is sharp
    bulges: np.ndarray  # how far the curved face that it stands for may lie before it; negative if that is hollow


@dataclass
class Faces:
    points: np.ndarray
    triangles: np.ndarray  # they face outward
    bodies: np.ndarray  # for each triangle, as are the next two
    smooth_faces: np.ndarray
    in_flats: np.ndarray
    flats: Flats
    rounding: float  # of the points
    noise: float  # the greatest slack


def _folds(points: np.ndarray, edges: Edges, twins: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """For pairs of sides: the edge's length, the angle (positive if convex), and the lesser triangle's height."""
    along = points.take(edges.ends.take(twins[0]), axis=0) - points.take(edges.starts.take(twins[0]), axis=0)
    one, other = vectors.take(twins // 3, axis=0)
    spans = lengths(along) + 1e-300
    angles = np.arctan2(dots(np.cross(one, other), along) / spans, dots(one, other))
    return np.array([spans, angles, 2 * np.minimum(lengths(one), lengths(other)) / spans])


def _planes(groups: np.ndarray, vectors: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, ...]:
    """The normal, the centre and the area of each group of triangles."""
    sizes = lengths(vectors) + 1e-300
    sums = np.column_stack([np.bincount(groups, row) for row in vectors.T])
    weights = sizes / np.bincount(groups, sizes).take(groups)
    means = np.column_stack([np.bincount(groups, row * weights) for row in centres.T])
    areas = lengths(sums)
    return sums / np.maximum(areas, 1e-300)[:, None], means, areas


def _greatest(groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """In each group, or 0."""
    order = np.argsort(groups, kind="stable")
    firsts = np.flatnonzero(np.diff(groups.take(order), prepend=-1))
    result = np.zeros(count)
    result[groups[order[firsts]]] = np.maximum.reduceat(values.take(order), firsts) if len(order) else 0
    return result


def faces_of(points: np.ndarray, triangles: np.ndarray, edges: Edges, bodies: np.ndarray, rounding: float) -> Faces:
    vectors = area_vectors(points, triangles)
    centres = centres_of(points, triangles)
    parts = np.array_split(edges.twins, edges.twins.shape[1] // _AT_A_TIME + 1, axis=1)
    spans, angles, heights = np.concatenate([_folds(points, edges, part, vectors) for part in parts], axis=1)
    pairs = edges.twins // 3
    is_smooth = np.abs(angles) < _SHARP
    noise = max(rounding, _SINGLE * float(np.ptp(points, axis=0).max()))
    bends = np.minimum(np.abs(angles), np.pi - np.abs(angles))  # the fan of a concave polygon folds back on itself
    groups = component_labels(len(triangles), *pairs[:, (bends < _COPLANAR) & (bends * heights < 2 * noise)])

    normals, middles, areas = _planes(groups, vectors, centres)
    rows = np.flatnonzero(np.bincount(groups).take(groups) > 1)
    own = groups[rows]
    offsets = [
        dots(points.take(k, axis=0) - middles.take(own, axis=0), normals.take(own, axis=0)) for k in triangles[rows].T
    ]
    deviations = _greatest(own, np.abs(offsets).max(axis=0, initial=0), len(areas))
    is_tilted = (np.abs(normals).max(axis=1) < 1 - 1e-15) & (np.bincount(groups) > 1)
    slack = np.maximum(1.5 * deviations, rounding * is_tilted)
    if len(bent := np.flatnonzero(((deviations > 2 * noise) | (areas == 0)).take(groups))):  # finely faceted, not flat
        groups[bent] = len(areas) + np.arange(len(bent))
        kept, groups = np.unique(groups, return_inverse=True)
        slack = np.append(slack, np.zeros(len(bent)))[kept]
        normals, middles, areas = _planes(groups, vectors, centres)

    count = len(areas)
    owners = groups.take(pairs)
    on_rim = owners[0] != owners[1]
    smooth, sharp = (
        sum(np.bincount(own, spans * (on_rim & kind), count) for own in owners) for kind in (is_smooth, ~is_smooth)
    )
    widths = np.where(sharp >= smooth, np.inf, 2 * areas / np.maximum(smooth + sharp, 1e-300))
    # A chord of the width w, on a circle that turns by the angle a over it, lies w a / 8 below; on a sphere, w a / 3.
    sags = np.where(on_rim & is_smooth, heights * angles / 3, 0)
    sums = sum(np.bincount(own, sags * spans, count) for own in owners)
    bulges = np.where(sharp >= smooth, 0, sums / np.maximum(smooth, 1e-300))
    flats = Flats(normals, middles, areas, slack, widths, bulges)
    return Faces(
        points,
        triangles,
        bodies,
        component_labels(len(triangles), *pairs[:, is_smooth]),
        groups,
        flats,
        rounding,
        max(rounding, slack.max()),
    )
