"""Join the points where interfaces meet a convex polygon's rim: in pairs by chords, or at a junction."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

from iwg_par.geometry.rims import misfit
from iwg_par.polygons import cross

_MEETING = 0.02  # the misfit below which several interfaces are taken to meet in one point
_UNPAIRED = 5.0  # more than any chord's misfit
_FARTHEST_PARTNER = 24  # bounds the search in a cell that is crossed very often


class Side(NamedTuple):
    start: complex
    link: int  # a facet; a link inside a cell is shared by exactly two sides
    material: int
    tangent: complex = 0  # of the interface that leaves `start`, if the material changes there


class Chord(NamedTuple):
    link: int
    start: Side
    end: Side
    misfit: float


Face = list[Side]


def area(face: Face) -> float:
    origin = face[0].start
    return sum(cross(a.start - origin, b.start - origin) for a, b in zip(face[1:], face[2:], strict=False)) / 2


def segments(face: Face) -> Iterator[tuple[Side, complex]]:
    """Each side with its end."""
    return zip(face, [side.start for side in face[1:] + face[:1]], strict=True)


def _arc(face: Face, start: int, stop: int) -> Face:
    return face[start:stop] if start < stop else face[start:] + face[:stop]


def _pairing(face: Face, changes: list[int]) -> list[tuple[float, int, int]]:
    """The chords (misfit, corner, corner) that do not cross and together follow the tangents best.

    The materials at a chord's two ends must mirror each other. What finds no partner belongs to a junction.
    """

    @functools.cache
    def best(first: int, stop: int) -> tuple[float, list[tuple[float, int, int]]]:
        if first >= stop:
            return 0, []
        total, chords = best(first + 1, stop)
        options, i = [(total + _UNPAIRED, chords)], changes[first]
        for partner in range(first + 1, min(stop, first + _FARTHEST_PARTNER)):
            j = changes[partner]
            if face[i].material == face[j - 1].material and face[j].material == face[i - 1].material:
                cost = misfit(face[i].start, face[i].tangent, face[j].start, face[j].tangent)
                within, beyond = best(first + 1, partner), best(partner + 1, stop)
                options.append((cost + within[0] + beyond[0], [(cost, i, j), *within[1], *beyond[1]]))
        return min(options, key=lambda option: option[0])

    for first in reversed(range(len(changes))):  # fills the cache, so that the recursion stays shallow
        best(first, len(changes))
    return best(0, len(changes))[1]


def _junction(face: Face, changes: list[int], tolerance: float) -> tuple[float, complex]:
    """The point that the tangents aim at best, with its misfit."""
    ends = [face[index] for index in changes]

    def is_inside(point: complex) -> bool:
        sides = [(side.start, end - side.start) for side, end in segments(face)]
        return all(cross(v, point - a) > tolerance * abs(v) for a, v in sides if abs(v) > 1e3 * tolerance)

    def aim(point: complex) -> float:
        others = [end for end in ends if end.start != point]
        return sum(abs(end.tangent - (point - end.start) / abs(point - end.start)) ** 2 for end in others) / 2

    inner = [sum(side.start for side in face) / len(face)]
    for a, b in combinations(ends[:8], 2):
        if abs(sine := cross(a.tangent, b.tangent)) > 1e-6:
            inner.append(a.start + a.tangent * cross(b.start - a.start, b.tangent) / sine)
    scored = [(aim(end.start), end.start) for end in ends]
    scored += [(aim(point) + 1e-18, point) for point in inner if is_inside(point)]  # a tie goes to the rim
    return min(scored, key=lambda entry: entry[0])


def _sectors(face: Face, changes: list[int], hub: complex, links: Iterator[int]) -> Iterator[Face]:
    spokes = {index: next(links) for index in changes}
    at_hub = [index for index in changes if face[index].start == hub]
    if at_hub:  # the spoke to the hub's own corner has no length
        del spokes[at_hub[0]]
    for start, stop in zip(changes, changes[1:] + changes[:1], strict=True):
        material = face[start].material
        inward = [Side(face[stop].start, spokes[stop], material)] if stop in spokes else []
        outward = [Side(hub, spokes[start], material)] if start in spokes else []
        yield _arc(face, start, stop) + inward + outward


def split_face(rim: Face, tolerance: float, links: Iterator[int]) -> tuple[list[Face], list[Chord]]:
    """Faces of one material each, and the chords drawn. `links` gives unused numbers."""
    faces, chords, waiting = [], [], [rim]
    while waiting:
        face = waiting.pop()
        changes = [index for index, side in enumerate(face) if side.material != face[index - 1].material]
        if not changes:
            faces.append(face)
            continue
        pairs = _pairing(face, changes)
        total = sum(cost for cost, _, _ in pairs)
        if len(changes) > 2 and (not pairs or total > _MEETING):
            aim, hub = _junction(face, changes, tolerance)
            if not pairs or aim < _MEETING * min(total, 1):
                faces += _sectors(face, changes, hub, links)
                continue
        cost, i, j = min(pairs)
        chords.append(chord := Chord(next(links), face[i], face[j], cost))
        for start, stop in ((i, j), (j, i)):
            waiting.append([*_arc(face, start, stop), Side(face[stop].start, chord.link, face[start].material)])
    return faces, chords
