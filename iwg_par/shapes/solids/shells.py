"""Turn triangles to face outward, and tell bodies from cavities."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.graphs import component_labels
from iwg_par.arrays.points import dots, lengths
from iwg_par.arrays.ragged import best_of_each, matching, offsets_of
from iwg_par.shapes.solids.rays import Rays
from iwg_par.shapes.solids.triangles import Edges, area_vectors, centres_of

_SAMPLES = 40  # on a shell, to tell whether it lies within another


def turned(triangles: np.ndarray, is_turned: np.ndarray) -> np.ndarray:
    return np.where(is_turned[:, None], triangles[:, ::-1], triangles)


def sheets_of(edges: Edges, areas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each triangle's sheet, and whether it faces against the most of it. A sheet ends where no two triangles meet."""
    count = len(areas)
    one, other = edges.twins // 3
    disagree = edges.starts[edges.twins[0]] == edges.starts[edges.twins[1]]
    sheets = component_labels(count, one, other)
    if not disagree.any():
        return sheets, np.zeros(count, dtype=bool)
    # A node for each triangle, and one for its reverse: each sheet falls into its two orientations.
    links = np.append(one, one + count), np.append(other + count * disagree, other + count * ~disagree)
    own, reverse = component_labels(2 * count, *links).reshape(2, count)
    votes = np.bincount(own, areas, 2 * count)
    return sheets, (votes[own] < votes[reverse]) | ((votes[own] == votes[reverse]) & (own > reverse))


def rims_of(edges: Edges, sheets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a sheet and an edge at which it ends."""
    sides = edges.sides_with(edges.counts != 2)
    keys, pairs = np.unique(sheets[sides // 3].astype(np.int64) << 32 | edges.of_sides[sides], return_inverse=True)
    keys = keys[np.bincount(pairs, edges.directions[sides]) != 0]
    return keys >> 32, keys & 0xFFFFFFFF


def shells_of(edges: Edges, sheets: np.ndarray) -> np.ndarray:
    """Each triangle's shell. Sheets that end at one edge belong to the same."""
    owners, rims = rims_of(edges, sheets)
    count = int(sheets.max()) + 1
    groups = component_labels(count + len(rims), owners, count + np.unique(rims, return_inverse=True)[1])[:count]
    return np.unique(groups, return_inverse=True)[1].take(sheets)


def unbalanced(edges: Edges) -> np.ndarray:
    """For each edge, the sides that run up less those that run down. On a closed surface all are 0."""
    return np.bincount(edges.of_sides, edges.directions).astype(int)


def _beside(points: np.ndarray, triangles: np.ndarray, distances: np.ndarray | float) -> np.ndarray:
    vectors = area_vectors(points, triangles)
    return centres_of(points, triangles) + vectors * (distances / np.maximum(lengths(vectors), 1e-300))[:, None]


def signs_by_parity(points: np.ndarray, triangles: np.ndarray, sheets: np.ndarray, noise: float) -> np.ndarray:
    """For each triangle of sheets that meet in threes or more: 1 if it faces outward, -1 if inward, 0 if neither.

    A point is inside if its ray passes through an odd number of triangles, whichever way they face.
    """
    largest = best_of_each(sheets, -lengths(area_vectors(points, triangles)))
    rays = Rays(points, triangles)
    behind, before = (
        np.bincount(rays.crossings(_beside(points, triangles[largest], step))[0], minlength=len(largest)) % 2
        for step in (-noise, noise)
    )
    return (behind - before)[np.searchsorted(sheets[largest], sheets)]


def volumes_of(points: np.ndarray, triangles: np.ndarray, shells: np.ndarray) -> np.ndarray:
    """Negative for a shell that faces inward."""
    origins = np.empty((shells.max() + 1, 3))
    origins[shells] = corners = points.take(triangles[:, 0], axis=0)
    return np.bincount(shells, dots(corners - origins.take(shells, axis=0), area_vectors(points, triangles))) / 3


def parents_of(
    points: np.ndarray, triangles: np.ndarray, shells: np.ndarray, volumes: np.ndarray, noise: float
) -> np.ndarray:
    """For each shell, the smallest one that holds all of it, or -1."""
    parents = np.full(len(volumes), -1)
    if len(volumes) == 1:
        return parents
    areas = lengths(area_vectors(points, triangles))
    order = np.argsort(shells, kind="stable")
    totals = np.bincount(shells, areas)
    shares = np.concatenate([[0], np.cumsum(totals)[:-1]])[:, None] + np.outer(
        totals, np.arange(0.5, _SAMPLES) / _SAMPLES
    )
    samples = order[np.searchsorted(np.cumsum(areas[order]), shares.ravel()).clip(max=len(order) - 1)]
    owners = shells[samples]
    places = _beside(points, triangles[samples], -noise * np.sign(volumes[owners]))
    rows, crossed, signs = Rays(points, triangles).crossings(places)
    keys, pairs = np.unique(rows * len(volumes) + shells[crossed], return_inverse=True)
    rows, around = np.divmod(keys[np.bincount(pairs, signs) != 0], len(volumes))
    keys, counts = np.unique(owners[rows] * len(volumes) + around, return_counts=True)
    inner, outer = np.divmod(keys, len(volumes))
    corners = points[triangles[order]]
    firsts = offsets_of(np.bincount(shells))[:-1]
    low = np.minimum.reduceat(corners.min(axis=1), firsts)
    high = np.maximum.reduceat(corners.max(axis=1), firsts)
    holds = (counts == np.bincount(owners, minlength=len(volumes))[inner]) & (abs(volumes[outer]) > abs(volumes[inner]))
    holds &= ((low[inner] > low[outer] - noise) & (high[inner] < high[outer] + noise)).all(axis=1)
    best = np.flatnonzero(holds)[best_of_each(inner[holds], np.abs(volumes[outer[holds]]))]
    parents[inner[best]] = outer[best]
    return parents


def cavities_among(volumes: np.ndarray, parents: np.ndarray, is_trusted: np.ndarray) -> np.ndarray:
    """A shell within a body is a cavity, unless the file clearly makes both face the same way."""
    is_cavity = np.zeros(len(volumes), dtype=bool)
    order = np.argsort(parents, kind="stable")
    level = np.flatnonzero(parents < 0)
    while len(level := order[matching(parents[order], level)[1]]):
        around = parents[level]
        is_alike = is_trusted[level] & is_trusted[around] & (volumes[level] * volumes[around] > 0)
        is_cavity[level] = ~is_cavity[around] & ~is_alike
    return is_cavity
