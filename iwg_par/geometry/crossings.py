"""Every true crossing of the level sets on a batch of edges, also pairs that hide between samples."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from iwg_par.geometry.layout import Layout
from iwg_par.polygons import snap_distance

# The samples just inside the ends show which way the level set leaves a vertex.
_SAMPLES = np.array([0, 1e-6, *np.arange(1, 8) / 8, 1 - 1e-6, 1])
_EVEN_SAMPLES = np.array([0, 2, 3, 4, 5, 6, 7, 8, 10])
_ZOOM = np.linspace(0, 1, 9)
_REACH = 1.5  # how much steeper than its samples show a dip may be
_CHUNK = 20_000
Along = Callable[[np.ndarray, np.ndarray], np.ndarray]  # (edges, fractions) -> values


@dataclass
class Crossings:
    """Sorted by edge, and along each edge."""

    edges: np.ndarray
    points: np.ndarray
    facets: np.ndarray  # the facet that follows each crossing; an edge's first facet has the edge's number


def _roots(along: Along, edges: np.ndarray, a: np.ndarray, b: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Illinois iteration in each bracket; then bisection, for kinks and steps."""
    roots, active = np.empty(len(edges)), np.arange(len(edges))
    at_a, at_b = along(edges, a) - level, along(edges, b) - level
    first_slope = np.minimum(np.abs(at_a), np.abs(at_b))
    for step in range(80):
        if not len(active):
            break
        with np.errstate(all="ignore"):
            t = b - at_b / (at_b - at_a) * (b - a) if step < 12 else (a + b) / 2
        t = np.where((t - a) * (t - b) < 0, t, (a + b) / 2)
        at_t = along(edges[active], t) - level[active]
        passed = np.sign(at_t) != np.sign(at_b)
        a, at_a, b, at_b = np.where(passed, b, a), np.where(passed, at_b, at_a / 2), t, at_t
        roots[active] = t
        going = (np.abs(at_t) > 1e-14 * first_slope[active]) & (np.abs(b - a) > 4e-16)
        active, a, b, at_a, at_b = active[going], a[going], b[going], at_a[going], at_b[going]
    return roots


def _states(values: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's sign, and whether it counts: a zero does only where the interface runs along the edge."""
    states = np.sign(values) * (np.abs(values) > noise[:, None])
    zero = states[:, _EVEN_SAMPLES] == 0
    counts = states != 0
    counts[:, _EVEN_SAMPLES[1:]] |= zero[:, 1:] & zero[:, :-1]
    counts[:, _EVEN_SAMPLES[:-1]] |= zero[:, 1:] & zero[:, :-1]
    return states, counts


def _dips(along: Along, values: np.ndarray, states: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, ...]:
    """Zoom in on each dip toward zero while it could still reach it. Returns edge, before, bottom and after."""
    sizes = np.abs(values)
    before, here, after = sizes[:, :-2], sizes[:, 1:-1], sizes[:, 2:]
    same = (states[:, :-2] * states[:, 2:] > 0) & (states[:, :-2] * states[:, 1:-1] >= 0)
    edges, index = np.nonzero(same & (here <= before) & (here < after))
    steps = np.diff(_SAMPLES)
    with np.errstate(over="ignore"):
        slope = np.maximum(
            (before - here)[edges, index] / steps[index], (after - here)[edges, index] / steps[index + 1]
        )
        plausible = here[edges, index] <= _REACH * slope * steps.max()
    edges, index = edges[plausible], index[plausible]
    sign, low, high = states[edges, index], _SAMPLES[index], _SAMPLES[index + 2]
    bottoms, active = np.full(len(edges), np.nan), np.arange(len(edges))
    for _ in range(21):
        if not len(active):
            break
        t = low[:, None] + (high - low)[:, None] * _ZOOM
        heights = sign[active, None] * along(edges[active, None], t)
        rows, best = np.arange(len(active)), heights.argmin(axis=1)
        left, right = np.maximum(best - 1, 0), np.minimum(best + 1, len(_ZOOM) - 1)
        lowest = heights[rows, best]
        through = lowest < -noise[edges[active]]
        bottoms[active[through]] = t[rows, best][through]
        going = ~through & (lowest <= _REACH * np.abs(np.diff(heights, axis=1)).max(axis=1))
        active, low, high = active[going], t[rows, left][going], t[rows, right][going]
    found = ~np.isnan(bottoms)
    return edges[found], _SAMPLES[index[found]], bottoms[found], _SAMPLES[index[found] + 2]


def _zeros_on_edges(
    layout: Layout, material: int, starts: np.ndarray, vectors: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    def along(edges: np.ndarray, t: np.ndarray) -> np.ndarray:
        x, y = starts.real[edges] + t * vectors.real[edges], starts.imag[edges] + t * vectors.imag[edges]
        return layout.values(material, x, y)

    values = along(np.arange(len(starts))[:, None], _SAMPLES)
    states, counts = _states(values, noise)
    edge, index = np.nonzero(counts)
    state = states[counts]
    change = np.flatnonzero((edge[1:] == edge[:-1]) & (state[1:] != state[:-1]))
    level = noise[edge[change]] * (state[change] + state[change + 1])  # not zero where a run along the edge ends
    dipped, before, bottom, after = _dips(along, values, states, noise)
    edges = np.concatenate([edge[change], dipped, dipped])
    low = np.concatenate([_SAMPLES[index[change]], before, bottom])
    high = np.concatenate([_SAMPLES[index[change + 1]], bottom, after])
    return edges, _roots(along, edges, low, high, np.concatenate([level, np.zeros(2 * len(dipped))]))


def find_crossings(
    layout: Layout, starts: np.ndarray, ends: np.ndarray, slopes: Mapping[int, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Edge and fraction of each crossing, sorted. An edge is searched for each material whose slope is positive."""
    vectors = ends - starts
    snap = snap_distance(np.abs(vectors), starts)
    all_edges, all_fractions = [np.zeros(0, dtype=int)], [np.zeros(0)]
    for material, slope in slopes.items():
        searched = np.flatnonzero(slope > 0)
        for first in range(0, len(searched), _CHUNK):
            chunk = searched[first : first + _CHUNK]
            edges, t = _zeros_on_edges(layout, material, starts[chunk], vectors[chunk], (slope[chunk] * snap[chunk]))
            edges = chunk[edges]
            for earlier in (index for index in slopes if index < material):
                values = layout.at(earlier, starts[edges] + t * vectors[edges])
                uncovered = values >= -slopes[earlier][edges] * snap[edges]
                edges, t = edges[uncovered], t[uncovered]
            all_edges.append(edges)
            all_fractions.append(t)
    edges, t = np.concatenate(all_edges), np.concatenate(all_fractions)
    order = np.lexsort((t, edges))
    edges, t = edges[order], t[order]
    previous = np.where(np.diff(edges, prepend=-1) == 0, np.roll(t, 1), 0)
    apart = np.minimum(t - previous, 1 - t) * np.abs(vectors[edges]) > snap[edges]
    return edges[apart], t[apart]
