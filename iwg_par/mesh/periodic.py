"""Join opposite sides of a mesh. An edge of this seam is shared like one between two ranks, which may be the same."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.axes import AXES, SIDES
from iwg_par.arrays.points import position_text, rounding
from iwg_par.arrays.ragged import following, offsets_of, ranges
from iwg_par.errors import InputError
from iwg_par.mesh.polygons import PolygonMesh
from iwg_par.parallel.collective import Comm, start_of

_ON_A_SIDE = 1e-7  # of the box: mesh files keep as few as 7 digits
_ONE_POINT = 1e-4  # of the mean edge on a side


def _slack(box: np.ndarray) -> np.ndarray:
    return _ON_A_SIDE * (box[1] - box[0]) + rounding(np.abs(box).max(axis=0))


def is_on_side(starts: np.ndarray, ends: np.ndarray, box: np.ndarray, axis: int, end: int) -> np.ndarray:
    """Of edges; `end` is 0 for the low side of the axis, and 1 for the high one."""
    distances = np.maximum(np.abs(starts[:, axis] - box[end, axis]), np.abs(ends[:, axis] - box[end, axis]))
    steps = np.abs(ends - starts)
    return (distances <= _slack(box)[axis]) & (steps[:, axis] <= steps[:, 1 - axis])


@dataclass
class Seam:
    """Arrays run over this rank's edges on the joined sides."""

    rows: np.ndarray  # among the edges that were offered
    axes: np.ndarray
    is_high: np.ndarray
    pairs: np.ndarray  # a number that only an edge and its partner have
    is_falling: np.ndarray  # whether the edge runs against the direction that the pair shares
    low_ends: np.ndarray  # (edges, 2, d): the ends of the pair's edge on the low side


def _require_partners(low: np.ndarray, high: np.ndarray, box: np.ndarray, axis: int) -> None:
    """The edges of both sides are sorted along them."""
    across, slack, fault = (
        1 - axis,
        2 * _slack(box)[1 - axis],
        f"mesh.periodic cannot join the sides along {AXES[axis]}",
    )
    if len(low) == len(high) > 0 and (np.abs(low - high)[..., across] <= slack).all():
        return
    # If all the corners have partners, then one side has an edge where the other has a gap.
    for points_of in (lambda edges: edges.reshape(-1, 2), lambda edges: edges.mean(axis=1)):
        for end, (own, other) in enumerate(((low, high), (high, low))):
            points, offered = points_of(own), np.sort(np.append(points_of(other)[:, across], np.inf))
            nearest = offered[np.searchsorted(offered, points[:, across] - slack)]
            for point in points[nearest > points[:, across] + slack]:
                raise InputError(
                    f"{fault}: the point {position_text(*point)} on the {SIDES[axis][end]} side has no partner on the "
                    f"{SIDES[axis][1 - end]} side; mesh opposite sides alike"
                )
    raise InputError(f"{fault}: they have {len(low)} and {len(high)} edges on the sides of the mesh's box")


def seam_of(comm: Comm, starts: np.ndarray, ends: np.ndarray, box: np.ndarray, periodic: tuple[int, ...]) -> Seam:
    """Collective. From edges among which are all this rank's outer ones. Every rank sees the whole seam."""
    none, first_pair = np.zeros(0, dtype=int), 0
    parts = [(none, none, none > 0, none, none > 0, np.zeros((0, 2, 2)))]
    for axis in periodic:
        sides, own = [], []
        for end in (0, 1):
            rows = np.flatnonzero(is_on_side(starts, ends, box, axis, end))
            is_falling = starts[rows, 1 - axis] > ends[rows, 1 - axis]
            edges = np.stack([starts[rows], ends[rows]], axis=1)
            edges = np.concatenate(comm.allgather(np.where(is_falling[:, None, None], edges[:, ::-1], edges)))
            order = np.argsort(edges[:, 0, 1 - axis])
            sides.append(edges[order])
            own.append((rows, is_falling, np.argsort(order)[start_of(comm, len(rows)) :][: len(rows)]))
        _require_partners(sides[0], sides[1], box, axis)
        for end, (rows, is_falling, places) in enumerate(own):
            axes, is_high = np.full(len(rows), axis), np.full(len(rows), end == 1)
            parts.append((rows, axes, is_high, first_pair + places, is_falling, sides[0][places]))
        first_pair += len(sides[0])
    return Seam(*map(np.concatenate, zip(*parts, strict=True)))


def with_matching_sides(mesh: PolygonMesh, box: np.ndarray, axis: int) -> PolygonMesh:
    """Give each of two opposite sides the other's points too. Their own points must lie on the box exactly."""
    points, across = mesh.points.copy(), 1 - axis
    low, high = (np.flatnonzero(points[:, axis] == box[end, axis]) for end in (0, 1))
    low, high = (side[np.argsort(points[side, across])] for side in (low, high))
    a, b = points[low, across], points[high, across]
    to_high, to_low = np.searchsorted((b[1:] + b[:-1]) / 2, a), np.searchsorted((a[1:] + a[:-1]) / 2, b)
    is_one = (to_low[to_high] == np.arange(len(a))) & (np.abs(b[to_high] - a) < _ONE_POINT * np.ptp(a) / len(a))
    points[high[to_high[is_one]], across] = a[is_one]

    places = np.union1d(a, points[high, across])
    starts, ends = points[mesh.corners], points[mesh.corners[following(mesh.offsets)]]
    is_outer = (starts[:, axis] == ends[:, axis]) & np.isin(starts[:, axis], box[:, axis])
    first, last = (np.searchsorted(places, side[:, across]) for side in (starts, ends))
    counts = np.where(is_outer, np.abs(last - first), 1)
    old, steps = np.repeat(np.arange(len(counts)), counts), ranges(np.zeros_like(counts), counts)
    corners, is_new = mesh.corners[old], steps > 0
    added = starts[old[is_new]]
    added[:, across] = places[(first[old] + np.sign(last - first)[old] * steps)[is_new]]
    corners[is_new] = len(points) + np.arange(len(added))
    return PolygonMesh(np.concatenate([points, added]), offsets_of(counts)[mesh.offsets], corners)
