"""Bend a chord that misses much of its interface, such as a corner or a tip, through points on that interface."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from iwg_par.geometry.faces import Chord, Face, Side, area, segments
from iwg_par.geometry.lockstep import Search
from iwg_par.polygons import cross

_LEAST_DEPTH = 0.05  # of the chord's length: a shallower bulge is left to the chord
_STEPS = 32
_MARCH = np.arange(1, _STEPS + 1, dtype=complex)


def _reach(host: Face, link: int, origin: complex, direction: complex, tolerance: float) -> float:
    """How far a ray from the chord runs inside the face."""
    hits = []
    for side, end in segments(host):
        along = end - side.start
        if side.link != link and (sine := cross(direction, along)) != 0:
            distance, fraction = cross(side.start - origin, along) / sine, cross(side.start - origin, direction) / sine
            if distance > -tolerance and -1e-9 <= fraction <= 1 + 1e-9:
                hits.append(distance)
    return min(hits, default=0.0)


def _apex(host: Face, index: int, corner: complex | None, tolerance: float) -> Search[complex | None]:
    """Where the interface turns inside the face that it bulges into."""
    side, end = host[index], host[(index + 1) % len(host)].start
    middle, chord = (side.start + end) / 2, end - side.start
    if corner is not None and cross(chord, corner - middle) <= 1e-5 * abs(chord) ** 2:
        corner = None
    direction = 1j * chord if corner is None else corner - middle
    direction /= abs(direction)
    low, high = 0.0, 0.999 * _reach(host, side.link, middle, direction, tolerance)
    if corner is not None and abs(corner - middle) < high:
        short, beyond = yield middle + (corner - middle) * np.array([0.9999, 1.0001])
        if short != side.material == beyond:
            return corner
    for _ in range(3):
        step = (high - low) / _STEPS
        materials = yield middle + direction * low + direction * step * _MARCH
        low += step * (materials.index(side.material) if side.material in materials else _STEPS - 1)
        high = low + step
        if high * cross(chord, direction) <= max(_LEAST_DEPTH * abs(chord) ** 2, 10 * tolerance * abs(chord)):
            return None
    return middle + direction * high


def _holds_a_corner(face: Face, triangle: tuple[complex, complex, complex], tolerance: float) -> bool:
    sides = [(a, b - a) for a, b in zip(triangle, triangle[1:] + triangle[:1], strict=True)]
    return any(all(cross(v, side.start - a) > tolerance * abs(v) for a, v in sides) for side in face)


def _bend(
    faces: list[Face], link: int, corner: complex | None, tolerance: float, new_link: int
) -> Search[complex | None]:
    both = [(face, index) for face in faces for index, side in enumerate(face) if side.link == link]
    middle = sum(face[index].start for face, index in both) / 2
    (at_middle,) = yield np.array([middle])
    both.sort(key=lambda entry: (entry[0][0].material == at_middle, -area(entry[0])))
    (host, host_index), (guest, guest_index) = both
    apex = yield from _apex(host, host_index, corner, tolerance)
    if apex is None or _holds_a_corner(host, (host[host_index].start, guest[guest_index].start, apex), tolerance):
        return None
    host.insert(host_index + 1, Side(apex, new_link, host[0].material))
    guest[guest_index] = guest[guest_index]._replace(link=new_link)
    guest.insert(guest_index + 1, Side(apex, link, guest[0].material))
    return apex


def bend_chord(faces: list[Face], chord: Chord, tolerance: float, links: Iterator[int]) -> Search[None]:
    """Changes the two faces along the chord. A corner of the interface is met exactly; a curve gets up to 4 sides."""
    start, end = chord.start, chord.end
    corner = None
    if abs(sine := cross(start.tangent, end.tangent)) > 1e-6:
        corner = start.start + start.tangent * cross(end.start - start.start, end.tangent) / sine
    second_half = next(links)
    apex = yield from _bend(faces, chord.link, corner, tolerance, second_half)
    if apex is not None and apex != corner:
        for half in (chord.link, second_half):
            yield from _bend(faces, half, None, tolerance, next(links))
