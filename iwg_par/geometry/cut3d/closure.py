"""Make the divergence theorem hold on each piece, although its rules are not exact.

What it lacks is handed from piece to piece toward the cell's largest one, and added to the interfaces on the way. The
cell as a whole lacks nothing. So a solution that is one polynomial throughout the cell stays exact.
"""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.dense import cholesky, forward
from iwg_par.arrays.ragged import best_of_each
from iwg_par.geometry.cut3d.matching import Overlaps
from iwg_par.geometry.cut3d.solids import Interfaces, Patches, Solids

ACROSS = np.array([[1, 2], [0, 2], [0, 1]])  # the two axes that span a face
_ROUNDING = 1e-12  # of a face
Branches = list[tuple[np.ndarray, np.ndarray]]


def spanning_trees(cells: np.ndarray, volumes: np.ndarray, pairs: np.ndarray, areas: np.ndarray) -> Branches:
    """From each cell's largest piece, through the largest interfaces.

    In rounds: an interface of some cells, and which of its two pieces it adds to the tree.
    """
    is_reached = np.zeros(len(cells), dtype=bool)
    is_reached[best_of_each(cells, -volumes)] = True
    branches = []
    while len(open_ones := np.flatnonzero(is_reached[pairs[:, 0]] != is_reached[pairs[:, 1]])):
        chosen = open_ones[best_of_each(cells[pairs[open_ones, 0]], -areas[open_ones])]
        added = is_reached[pairs[chosen, 0]].astype(int)
        is_reached[pairs[chosen, added]] = True
        branches.append((chosen, added))
    return branches


def patch_moments(patches: Patches, steps: np.ndarray, count: int) -> np.ndarray:
    """For each of so many pieces, the integrals (4, 3) over its patches of 1 and x, times n."""
    axes, ends = patches.faces >> 1, patches.faces & 1
    fluxes = patches.areas * (2 * ends - 1) * (steps.prod() / steps).take(axes)
    first, second = patches.centres.T
    places = [
        np.where(axes == 0, ends, first),
        np.choose(axes, [first, ends, second]),
        np.where(axes == 2, ends, second),
    ]
    slots = 3 * patches.pieces + axes
    rows = [np.bincount(slots, fluxes * factor, 3 * count) for factor in (1, *(places * steps[:, None]))]
    return np.array(rows, dtype=float).reshape(4, count, 3).swapaxes(0, 1)


def defects_of(solids: Solids, interfaces: Interfaces, patches: Patches, steps: np.ndarray) -> np.ndarray:
    """For each piece, the integrals (4, 3) of grad v, less those of v n over its boundary, for v = 1 and x."""
    defects = -patch_moments(patches, steps, len(solids))
    defects[:, 1:] += solids.volumes[:, None, None] * np.eye(3)
    moments = interfaces.normals.copy()
    moments[:, 1:] = interfaces.spreads @ moments[:, 1:] + interfaces.centres[:, :, None] * moments[:, :1]
    for row, column in np.ndindex(4, 3):
        one, other = (np.bincount(ends, moments[:, row, column], len(solids)) for ends in interfaces.pieces.T)
        defects[:, row, column] -= one - other
    return defects


def close(interfaces: Interfaces, branches: Branches, defects: np.ndarray) -> None:
    """In place, in the interfaces' moments."""
    for chosen, added in reversed(branches):
        own = defects[interfaces.pieces[chosen, added]]
        defects[interfaces.pieces[chosen, 1 - added]] += own
        own *= (1 - 2 * added)[:, None, None]
        own[:, 1:] -= interfaces.centres[chosen, :, None] * own[:, :1]
        interfaces.normals[chosen, 0] += own[:, 0]
        # A flat interface has no mode across itself that could carry this, so it is given some thickness.
        spreads = interfaces.spreads[chosen]
        added_spreads = own[:, 1:] / interfaces.areas[chosen, None, None]
        both = np.concatenate([spreads, added_spreads], axis=2).transpose(1, 2, 0).copy()
        widened = cholesky(np.einsum("ikn,jkn->ijn", both, both))
        moments = spreads @ interfaces.normals[chosen, 1:] + own[:, 1:]
        interfaces.normals[chosen, 1:] = forward(widened, moments.transpose(1, 2, 0)).transpose(2, 0, 1)
        interfaces.spreads[chosen] = widened.transpose(2, 0, 1)


def close_on_facets(
    solids: Solids, interfaces: Interfaces, patches: Patches, facets: Overlaps, steps: np.ndarray
) -> None:
    """In place, where the facets differ from the patches. The patches beyond these belong to no pieces."""
    rows, sides = np.nonzero((facets.patches >= 0) & (facets.patches < len(patches)))
    own = facets.patches[rows, sides]
    lacks = patches.areas - np.bincount(own, facets.shares[rows], len(patches))
    is_unlike = np.abs(lacks) > _ROUNDING
    for axis in range(2):
        moments = np.bincount(own, facets.shares[rows] * facets.centres[rows, axis], len(patches))
        is_unlike |= np.abs(patches.areas * patches.centres[:, axis] - moments) > _ROUNDING
    if not is_unlike.any():
        return
    rows, own = rows[is_unlike[own]], own[is_unlike[own]]
    met = Patches(patches.pieces[own], patches.faces[own], facets.shares[rows], facets.centres[rows])
    defects = patch_moments(patches[is_unlike], steps, len(solids)) - patch_moments(met, steps, len(solids))
    chosen = np.flatnonzero(np.isin(solids.cells[interfaces.pieces[:, 0]], solids.cells[patches.pieces[is_unlike]]))
    branches = spanning_trees(solids.cells, solids.volumes, interfaces.pieces[chosen], interfaces.areas[chosen])
    close(interfaces, [(chosen[links], added) for links, added in branches], defects)
