"""Close the gaps that only rounding or faceting has opened between two bodies that share a face."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.points import dots
from iwg_par.arrays.ragged import batches, best_of_each, matching
from iwg_par.geometry.cut3d.faceted.fragments import LEAST_SLACK, Fragments, Soup
from iwg_par.geometry.cut3d.faceted.leaves import Leaves

_FACING = -0.7  # the greatest cosine between the two normals


def _roundings(soup: Soup, triangles: np.ndarray) -> np.ndarray:
    solids = soup.solids_of(triangles)
    is_tilted = np.abs(soup.flats.normals[soup.in_flats[triangles]]).max(axis=1) < 1 - 1e-15
    return 2 * np.where(is_tilted, soup.roundings[solids], soup.axial_roundings[solids])


def _meetings(corners: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """How far along the lines through the origin they meet their triangles; infinite if they miss."""
    weights = dots(np.cross(corners[:, [1, 2, 0]], corners[:, [2, 0, 1]]), directions[:, None])
    totals = weights.sum(axis=1)
    is_met = (weights * totals[:, None] >= -1e-9 * totals[:, None] ** 2).all(axis=1) & (totals != 0)
    along = dots(weights, dots(corners, directions[:, None]))
    return np.divide(along, totals, out=np.full(len(totals), np.inf), where=is_met)


def closed_gaps(
    soup: Soup, fragments: Fragments, leaves: Leaves, is_outside: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The leaves in such gaps; for each a point just within the earlier body; and the width beyond rounding, or 0.

    Flat triangles lie within a convex face. So a pin leaves gaps in its hole, unless both have the same corners.
    """
    is_divider = np.array([one.is_divider for one in soup.solids])[soup.solids_of(fragments.polygons.tags)]
    order = np.flatnonzero(~is_divider)[np.argsort(fragments.owners[~is_divider], kind="stable")]
    owners, triangles = fragments.owners[order], fragments.polygons.tags[order]
    bodies, steps = soup.bodies[triangles], soup.grid.steps
    is_shared = np.zeros(len(fragments.cells), dtype=bool)
    is_shared[owners[1:][(np.diff(owners) == 0) & (np.diff(bodies) != 0)]] = True
    owners, triangles = owners[is_shared[owners]], triangles[is_shared[owners]]
    flats, roundings = soup.flats[soup.in_flats[triangles]], _roundings(soup, triangles)
    reaches = np.zeros(len(is_shared))
    np.maximum.at(reaches, owners, (2 * roundings + flats.bulges.clip(0)) / steps.min())
    thin = np.flatnonzero(is_outside & (2 * leaves.volumes < reaches[leaves.cells] * leaves.surfaces))
    found = [(thin[:0], np.zeros((0, 3)), np.zeros(0))]
    if not len(thin):
        return found[0]
    cells, normals = leaves.cells[thin], leaves.normals(thin)
    centres = leaves.centres[thin] + soup.low_corners(fragments.cells[cells])
    for own in batches(np.bincount(owners, minlength=len(is_shared))[cells]):
        rows, near = matching(owners, cells[own])
        rows = own[rows]
        along = _meetings(soup.corners(triangles[near]) - centres[rows, None], normals[rows])
        ahead, behind = (best_of_each(rows, np.where(side * along >= 0, side * along, np.inf)) for side in (1, -1))
        is_between = (along[ahead] >= 0) & (along[behind] <= 0) & np.isfinite(along[ahead] + along[behind])
        ahead, behind = ahead[is_between], behind[is_between]
        rows, pairs = rows[ahead], near[np.array([ahead, behind])]
        widths = (along[ahead] - along[behind]) * np.abs(dots(normals[rows] * steps, flats.normals[pairs[0]]))
        bulges, noise = flats.bulges[pairs], roundings[pairs].sum(axis=0)
        is_closed = widths <= noise + bulges.max(axis=0).clip(0) * (bulges.min(axis=0) < 0)
        one, other = soup.bodies[triangles[pairs]]
        is_closed &= (one != other) & (dots(*flats.normals[pairs]) < _FACING)
        depths = np.where(one < other, along[ahead] + LEAST_SLACK, along[behind] - LEAST_SLACK)
        inside = leaves.centres[thin[rows]] + depths[:, None] * normals[rows]
        found.append((thin[rows[is_closed]], inside[is_closed], (widths * (widths > noise))[is_closed]))
    rows, inside, widths = map(np.concatenate, zip(*found, strict=True))
    return rows, inside, widths
