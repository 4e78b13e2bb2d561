"""Pair the patches on faces that a curved surface comes near.

Both cells integrate their common face alike, so their patches are nearly always twins. They differ where only one cell
has a mid-surface, or is cut flat. An overlay of such patches would put pinholes into a thin coat. So the patches of one
side become the facets, and each meets the patch of the other side that is most like it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from iwg_par.arrays.ragged import best_of_each, matching
from iwg_par.geometry.cut3d.matching import FacePatches, Overlaps, TrianglesOf
from iwg_par.geometry.cut3d.solids import Triangles

EXACT, CURVED, CHORDS = range(3)  # how a cell is cut: it has planes at most; by heights; or flat, although it is curved
_TWINS = 1e-9  # of a face
_SPECK = 1e-7  # of a face: one side may lack so small a patch
OTHER_MATERIAL = 0.25  # what it adds to the unlikeness where chords may lack a patch; elsewhere it outweighs all
_UNLIKE = {CURVED: 0.02, CHORDS: 0.3}  # of a face: beyond this, the two sides have different surfaces, as on a seam


def unlikeness(patches: FacePatches, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Of their places and their sizes."""
    shares = patches.shares[one], patches.shares[other]
    distances = np.linalg.norm(patches.centres[one] - patches.centres[other], axis=1)
    return distances + np.abs(shares[0] - shares[1]) / (2 * (shares[0] + shares[1]))


def _overlaps(patches: FacePatches, leaders: np.ndarray, followers: np.ndarray) -> Overlaps:
    is_high = patches.sides[leaders] == 1
    pairs = np.column_stack([np.where(is_high, followers, leaders), np.where(is_high, leaders, followers)])
    return Overlaps(pairs, patches.shares[leaders], patches.centres.take(leaders, axis=0))


def _most_alike(
    patches: FacePatches, materials: np.ndarray, kinds: np.ndarray, rows: np.ndarray
) -> tuple[Overlaps, np.ndarray]:
    """Of the patches `rows`, which are sorted by face. Also returns those of them whose faces need an overlay."""
    faces = np.unique(patches.faces[rows], return_inverse=True)[1]
    slots = 2 * faces + patches.sides[rows]
    is_notable = patches.shares[rows] > _SPECK
    # Chords lead, since they cannot follow a patch that they lack; else the side with more patches.
    ranks = np.bincount(slots, is_notable + 1e6 * (kinds[rows] == CHORDS), 2 * faces[-1] + 2).reshape(-1, 2)
    leads = patches.sides[rows] == ranks.argmax(axis=1)[faces]
    leaders, followers = np.flatnonzero(leads), np.flatnonzero(~leads)
    one, other = matching(faces[followers], faces[leaders])
    one, other = leaders[one], followers[other]
    has_chords = np.bincount(faces, kinds[rows] == CHORDS)[faces] > 0
    costs = unlikeness(patches, rows[one], rows[other])
    costs += np.where(has_chords[one], OTHER_MATERIAL, 2) * (materials[rows[one]] != materials[rows[other]])
    best = best_of_each(one, costs)
    best = best[is_notable[one[best]] | (costs[best] < OTHER_MATERIAL)]
    one, other = one[best], other[best]

    shares = patches.shares[rows]
    moments = np.column_stack([shares, patches.centres[rows] * shares[:, None]])
    met = np.column_stack([np.bincount(other, column[one], len(rows)) for column in moments.T])
    limits = np.where(has_chords, _UNLIKE[CHORDS], _UNLIKE[CURVED])
    is_moved = np.abs(met[:, 1:] - met[:, :1] * patches.centres[rows]).max(axis=1) > 3 * limits * met[:, 0]
    is_unlike = ~leads & ((np.abs(met[:, 0] - shares) > limits) | is_moved & is_notable)
    needs_overlay = np.bincount(faces, is_unlike)[faces] > 0
    one, other = one[~needs_overlay[one]], other[~needs_overlay[one]]
    return _overlaps(patches, rows[one], rows[other]), rows[needs_overlay]


def _of_curved_faces(patches: FacePatches, materials: np.ndarray, kinds: np.ndarray) -> tuple[Overlaps, np.ndarray]:
    """Their facets, in no order of the faces; and the other patches."""
    order = np.argsort(2 * patches.faces + patches.sides, kind="stable")
    faces, sides = patches.faces[order], patches.sides[order]
    faces = np.cumsum(np.diff(faces, prepend=faces[:1]) > 0)
    highs = np.bincount(faces, sides).astype(int)
    lows = np.bincount(faces) - highs
    is_mine = (np.bincount(faces, kinds[order] == CURVED) > 0) & (np.minimum(lows, highs) > 0)

    rows = np.flatnonzero((is_mine & (lows == highs))[faces] & (sides == 0))
    low, high = order[rows], order[rows + lows[faces[rows]]]
    shares = patches.shares[low]
    apart = np.abs(patches.centres.take(low, axis=0) - patches.centres.take(high, axis=0)) @ np.ones(2)
    differs = (np.abs(shares - patches.shares[high]) > np.minimum(_TWINS, 1e-3 * shares)) | (apart * shares > _TWINS)
    differs |= (apart > 1e-3) | (materials[low] != materials[high]) & (shares < 1)
    are_twins = is_mine & (lows == highs) & (np.bincount(faces[rows], differs, len(lows)) == 0)
    found = _overlaps(patches, low[are_twins[faces[rows]]], high[are_twins[faces[rows]]])
    others = order[~is_mine[faces]]
    if len(unlike := order[(is_mine & ~are_twins)[faces]]):
        further, left = _most_alike(patches, materials, kinds, unlike)
        return Overlaps.joined([found, further]), np.sort(np.append(others, left))
    return found, np.sort(others)


def paired(
    patches: FacePatches,
    materials: np.ndarray,
    kinds: np.ndarray,
    triangles_of: TrianglesOf,
    matched: Callable[[FacePatches, TrianglesOf], Overlaps],
) -> Overlaps:
    """As `matched` gives them, which is left the faces that no curved cell has, and those that need an overlay."""
    if not (kinds == CURVED).any():
        return matched(patches, triangles_of)
    found, others = _of_curved_faces(patches, materials, kinds)

    def of_others(rows: np.ndarray) -> Triangles:
        triangles = triangles_of(others[rows])
        return Triangles(np.searchsorted(others, triangles.owners), triangles.points)

    if len(others):
        further = matched(patches[others], of_others)
        further.patches = np.where(further.patches < 0, -1, others[further.patches])
        found = Overlaps.joined([found, further])
    return found[np.argsort(patches.faces[np.maximum(*found.patches.T)], kind="stable")]
