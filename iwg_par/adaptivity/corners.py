"""Points of the plane where u may be singular: where a material's rim turns, or what lies beyond it changes.

Around one, u behaves as r^a Theta(angle). The exponent a follows from the sectors that meet there.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from iwg_par.adaptivity.rims import CONDUCTS, HELD, Rims
from iwg_par.arrays.graphs import component_labels
from iwg_par.arrays.points import from_complex, rounding
from iwg_par.arrays.ragged import best_of_each, matching, offsets_of, row_maxima
from iwg_par.arrays.table import Table
from iwg_par.parallel.collective import Comm

_STRAIGHT = 0.02  # in radians
_ONE_POINT = 1e-10  # of the box
_PARTS = 3  # of a sector, in the eigenproblem for the exponent


@dataclass
class Rays(Table):
    """The ends of rim sides. A sector runs counter-clockwise from a ray that opens it to the next that does not."""

    points: np.ndarray
    directions: np.ndarray
    opens: np.ndarray
    curvatures: np.ndarray
    kinds: np.ndarray
    roles: np.ndarray
    beta: np.ndarray
    powers: np.ndarray


@dataclass
class Corners(Table):
    """The same on every rank."""

    points: np.ndarray  # complex
    exponents: np.ndarray  # at most 1
    straight: np.ndarray  # the distance at which its rays' bends would change its narrowest sector entirely
    powers: np.ndarray  # the least of its rims'


def slack_in(box: np.ndarray) -> float:
    """Within this distance, two ends of sides are one point."""
    return float(_ONE_POINT * np.ptp(box, axis=0).max() + 4 * rounding(np.abs(box).max()))


def _rays(rims: Rims, box: np.ndarray, periodic: tuple[int, ...]) -> Rays:
    points = from_complex(np.concatenate([rims.starts, rims.ends]))
    for axis in periodic:
        points[points[:, axis] > box[1, axis] - slack_in(box), axis] = box[0, axis]
    lengths = np.abs(rims.ends - rims.starts)
    curvatures = np.maximum(rims.turns - slack_in(box) / lengths, 0) / lengths  # rounding alone turns a short side
    shared = (np.tile(column, 2) for column in (curvatures, rims.kinds, rims.roles, rims.beta, rims.powers))
    return Rays(
        points @ [1, 1j],
        np.concatenate([rims.leaving, -rims.arriving]),
        np.arange(len(points)) < len(rims),
        *shared,
    )


def _clusters(points: np.ndarray, slack: float) -> np.ndarray:
    """A number for each set of points that are one."""
    one, other = cKDTree(from_complex(points)).query_pairs(slack, output_type="ndarray").T
    return component_labels(len(points), one, other)


def _is_at_corner(rays: Rays, clusters: np.ndarray) -> np.ndarray:
    """Whether some ray at the same point does not go straight on, or over two rims pass there."""
    order = np.argsort(clusters, kind="stable")
    one, other = matching(clusters[order], clusters)
    other = order[other]
    goes_on = (rays.kinds[one] == rays.kinds[other]) & (rays.opens[one] != rays.opens[other])
    goes_on &= np.abs(np.angle(-rays.directions[one] / rays.directions[other])) < _STRAIGHT
    ends = np.bincount(one, goes_on, len(rays)) == 0
    return ((np.bincount(clusters, ends) > 0) | (np.bincount(clusters) > 4))[clusters]


@functools.lru_cache(maxsize=4096)
def least_exponent(sectors: tuple[tuple[float, float, int, int], ...]) -> float:
    """From each sector's angle, beta and the roles of its two rays, counter-clockwise. At most 1.

    a^2 is the least positive eigenvalue of -(beta Theta')' = a^2 beta Theta, here by finite differences.
    """
    angles, beta, first_roles, last_roles = np.transpose(sectors)
    nodes = np.arange(len(sectors) * (_PARTS + 1)).reshape(len(sectors), -1)
    nodes[:, -1] = np.where(last_roles == CONDUCTS, np.roll(nodes[:, 0], -1), nodes[:, -1])
    steps = np.repeat(angles / _PARTS, _PARTS)
    beta = np.repeat(beta, _PARTS)
    differences = np.eye(nodes.size)[nodes[:, 1:].ravel()] - np.eye(nodes.size)[nodes[:, :-1].ravel()]
    masses = np.abs(differences).T @ (beta * steps / 2)
    masses[nodes[first_roles == HELD, 0]] = masses[nodes[last_roles == HELD, -1]] = 0
    root = np.sqrt(beta / steps)[:, None] * differences[:, masses > 0] / np.sqrt(masses[masses > 0])
    exponents = np.linalg.svd(root, compute_uv=False)
    return float(exponents[exponents > 1e-13 * exponents.max()].min(initial=1))


def _sectors(rays: Rays) -> tuple[tuple[float, float, int, int], ...]:
    """Of one point. None, if its rays do not pair off, as at a cusp."""
    opening, closing = np.flatnonzero(rays.opens), np.flatnonzero(~rays.opens)
    if len(opening) != len(closing):
        return ()
    opening = opening[np.argsort(np.angle(rays.directions[opening]))]
    angles = (np.angle(rays.directions[closing] / rays.directions[opening, None]) - 1e-6) % (2 * np.pi) + 1e-6
    if angles.min(axis=1).sum() > 2 * np.pi + 1e-4:
        return ()
    roles = rays.roles[opening].tolist(), rays.roles[closing[angles.argmin(axis=1)]].tolist()
    return tuple(zip(angles.min(axis=1).round(7).tolist(), rays.beta[opening].tolist(), *roles, strict=True))


def find_corners(comm: Comm, rims: Rims, box: np.ndarray, periodic: tuple[int, ...]) -> Corners:
    """Collective. From this rank's rims. Only those that end in a corner, or at a border between ranks, are sent."""
    slack = slack_in(box)
    rays = _rays(rims[np.abs(rims.ends - rims.starts) > slack], box, periodic)
    doubtful = np.concatenate(comm.allgather(rays.points[_is_at_corner(rays, _clusters(rays.points, slack))]))
    is_near = cKDTree(from_complex(doubtful)).query(from_complex(rays.points))[0] <= slack
    rays = Rays.joined(comm.allgather(rays[is_near]))
    rays = rays[np.argsort(rays.points)]
    clusters = _clusters(rays.points, slack)
    kept = np.flatnonzero(_is_at_corner(rays, clusters))
    rays = rays[kept[np.argsort(clusters[kept], kind="stable")]]
    offsets = offsets_of(np.unique(clusters[kept], return_counts=True)[1])
    found = np.zeros((2, len(offsets) - 1))
    for corner in range(comm.rank, len(offsets) - 1, comm.size):
        sectors = _sectors(rays[offsets[corner] : offsets[corner + 1]])
        found[:, corner] = (least_exponent(sectors), min(sectors)[0]) if sectors else (1, 0)
    exponents, narrowest = comm.allreduce(found)
    with np.errstate(divide="ignore"):
        straight = np.maximum(narrowest, 1e-6) / row_maxima(offsets, rays.curvatures)
    return Corners(rays.points[offsets[:-1]], exponents, straight, -row_maxima(offsets, -rays.powers))


def merged(lists: Sequence[Corners], box: np.ndarray) -> Corners:
    """Each point once, with its least exponent."""
    corners = Corners.joined(lists)
    return corners[best_of_each(_clusters(corners.points, slack_in(box)), corners.exponents)]
