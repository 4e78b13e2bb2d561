"""Split a polygon into convex parts by diagonals between its own corners."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

from iwg_par.polygons import cross, dot

_LEAST_ANGLE = 1e-9


def _distance_to_segment(point: complex, start: complex, end: complex) -> float:
    along = end - start
    return abs(start + min(max(dot(point - start, along) / dot(along, along), 0), 1) * along - point)


def _is_clear(ring: Sequence[complex], target: int, tolerance: float) -> bool:
    """Whether the diagonal from corner 0 meets no side and grazes no corner."""
    a, b = ring[0], ring[target]
    for index in range(1, len(ring)):
        start, end = ring[index], ring[(index + 1) % len(ring)]
        if index != target and _distance_to_segment(start, a, b) <= tolerance:
            return False
        straddles = cross(b - a, start - a) * cross(b - a, end - a) < 0
        if straddles and cross(end - start, a - start) * cross(end - start, b - start) < 0:
            return False
    return True


def _best_diagonal(ring: Sequence[complex], tolerance: float) -> int | None:
    """From the reflex corner 0: short, and well away from the corner's own sides."""

    def angle_to(point: complex) -> float:
        return cmath.phase((point - ring[0]) / (ring[1] - ring[0])) % math.tau

    opening = angle_to(ring[-1])
    scored = []
    for target in range(2, len(ring) - 1):
        angle = angle_to(ring[target])
        clearance = min(angle, opening - angle)
        if clearance > _LEAST_ANGLE:
            scored.append((abs(ring[target] - ring[0]) / clearance**2, target))
    return next((target for _, target in sorted(scored) if _is_clear(ring, target, tolerance)), None)


def convex_parts(points: Sequence[complex], tolerance: float) -> list[list[int]]:
    """Each part lists corner numbers, counter-clockwise. Corners within `tolerance` of straight count as convex."""
    parts, waiting = [], [list(range(len(points)))]
    while waiting:
        part = waiting.pop()
        for index in range(len(part)):
            before, here, after = (points[part[(index + shift) % len(part)]] for shift in (-1, 0, 1))
            if cross(here - before, after - here) < -tolerance * abs(after - before):
                turned = part[index:] + part[:index]
                target = _best_diagonal([points[corner] for corner in turned], tolerance)
                if target is not None:
                    waiting += [turned[: target + 1], [*turned[target:], turned[0]]]
                    break
        else:
            parts.append(part)
    return parts
