"""Where straight lines meet the sides of loops, and cuts along such lines."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.points import cross, dot
from iwg_par.arrays.ragged import best_of_each
from iwg_par.geometry.cut2d.loops import Loops
from iwg_par.geometry.roots import bracketed_roots

_SAMPLES = np.array([0.25, 0.5, 0.75])
_GRAZE = 1e4  # in tolerances: how far from both ends of a ray a corner counts as another place


@dataclass
class Hits:
    rays: np.ndarray
    sides: np.ndarray
    fractions: np.ndarray  # along the side
    distances: np.ndarray  # along the ray, also backward
    is_leaving: np.ndarray  # the loop's inside

    def __getitem__(self, which: np.ndarray) -> Hits:
        return Hits(*(array[which] for array in vars(self).values()))


def hits(loops: Loops, rays: np.ndarray, sides: np.ndarray, origins: np.ndarray, directions: np.ndarray) -> Hits:
    """Of each ray's whole line with the side that it is paired with. A corner on the line counts as right of it."""
    direction, to_start = directions[rays], loops.starts[sides] - origins[rays]
    at_start, at_end = (
        cross(direction, to_start),
        cross(direction, loops.starts[loops.following[sides]] - origins[rays]),
    )
    is_curved, straddles = loops.is_curved[sides], (at_start > 0) != (at_end > 0)
    straight = np.flatnonzero(straddles & ~is_curved)
    is_near = np.minimum(np.abs(at_start), np.abs(at_end)) <= loops.heights[sides]
    curved = np.flatnonzero(is_curved & (straddles | is_near))

    def leftness(pairs: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        return at_start[pairs, None] + cross(direction[pairs, None], loops.arms(sides[pairs], fractions))

    # One sample lies where the side runs parallel to the line, so that a graze is seen.
    first, last = loops.end_tangents[sides[curved]].T if len(curved) else np.zeros((2, 0), dtype=complex)
    turn = np.angle(last * first.conj())
    parallel = np.mod(np.angle(direction[curved] * first.conj()) * np.sign(turn), np.pi) / (np.abs(turn) + 1e-300)
    inner = np.sort(np.column_stack([np.tile(_SAMPLES, (len(curved), 1)), np.where(parallel < 1, parallel, 0.4)]))
    is_left = np.column_stack([at_start[curved], leftness(curved, inner), at_end[curved]]) > 0
    samples = np.column_stack([np.zeros(len(curved)), inner, np.ones(len(curved))])
    row, gap = np.nonzero(is_left[:, 1:] != is_left[:, :-1])
    on_curves = bracketed_roots(leftness, curved[row], samples[row, gap], samples[row, gap + 1])

    pairs = np.concatenate([straight, curved[row]])
    fractions = np.concatenate([at_start[straight] / (at_start - at_end)[straight], on_curves])
    distances = dot(direction[pairs], to_start[pairs] + loops.arms(sides[pairs], fractions[:, None])[:, 0])
    is_leaving = np.concatenate([at_end[straight] > 0, is_left[row, gap + 1]])
    return Hits(rays[pairs], sides[pairs], fractions, distances, is_leaving)


def first_hits(loops: Loops, rays: np.ndarray, sides: np.ndarray, origins: np.ndarray, directions: np.ndarray) -> Hits:
    """Where each ray first leaves. It also ends at a corner that it grazes, or it would pinch a part there."""
    found = hits(loops, rays, sides, origins, directions)
    parts = [found[found.is_leaving & (found.distances > loops.tolerances[found.sides])]]
    ends = np.full(len(origins), np.inf)
    np.minimum.at(ends, parts[0].rays, parts[0].distances)
    slack = np.zeros(len(origins))
    slack[rays] = 4 * loops.sheet.tolerances[loops.cells[loops.owners[sides]]]
    is_straight = ~loops.is_curved[sides]
    for side in (1j, -1j):
        near = hits(loops, rays[is_straight], sides[is_straight], origins + side * directions * slack, directions)
        margin = _GRAZE * slack[near.rays]
        parts.append(near[near.is_leaving & (near.distances > margin) & (near.distances < ends[near.rays] - margin)])
    found = Hits(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
    return found[best_of_each(found.rays, found.distances)]


def cut_between(loops: Loops, sides: np.ndarray, fractions: np.ndarray, reach: np.ndarray) -> tuple[Loops, np.ndarray]:
    """Straight cuts between points of sides, given as (2, cuts). Also returns the tracks; -1 where a cut is void."""
    loops, corners = loops.divided(sides.ravel(), fractions.ravel(), np.tile(reach, 2))
    first, second = corners.reshape(2, -1)
    chords = loops.starts[second] - loops.starts[first]
    is_real = np.abs(chords) > loops.tolerances[first]
    for side, other in ((first, second), (second, first)):  # a cut along a side would leave a part with no area
        is_real &= (loops.following[side] != other) | loops.is_curved[side]
    tracks = np.full(len(first), -1)
    tracks[is_real] = loops.sheet.tracks.add(chords[is_real])
    return loops.joined(first[is_real], second[is_real], tracks[is_real]), tracks


def cut_through(loops: Loops, points: np.ndarray, directions: np.ndarray, is_witness: np.ndarray) -> Loops:
    """Cut each loop along the stretch of a line that is nearest to its point.

    A witness becomes a corner; if it lies outside, its loop stays whole.
    """
    found = hits(loops, loops.owners, np.arange(len(loops.starts)), points, directions)
    found = found[np.lexsort((found.distances, found.rays))]
    entry = np.flatnonzero((found.rays[1:] == found.rays[:-1]) & ~found.is_leaving[:-1] & found.is_leaving[1:])
    apart = np.maximum(found.distances[entry], -found.distances[entry + 1])
    best = best_of_each(found.rays[entry], apart)
    entry = entry[best][
        (apart[best] <= loops.tolerances[found.sides[entry[best]]]) | ~is_witness[found.rays[entry[best]]]
    ]
    ends = found[np.array([entry, entry + 1])]
    parts, tracks = cut_between(loops, ends.sides, ends.fractions, np.zeros(len(entry)))
    marked = is_witness[ends.rays[0]] & (tracks >= 0)
    sides = np.flatnonzero(np.isin(parts.tracks, tracks[marked]))
    witness = points[ends.rays[0, marked]][np.searchsorted(tracks[marked], parts.tracks[sides])]
    fractions = dot(witness - parts.starts[sides], parts.chords[sides]) / parts.lengths[sides] ** 2
    return parts.divided(sides, np.clip(fractions, 0, 1))[0]
