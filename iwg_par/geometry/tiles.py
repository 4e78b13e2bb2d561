"""Cover polygons with small quadrilaterals, so that a picture can show a polynomial."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.points import as_complex, cross
from iwg_par.arrays.polygons import Polygons
from iwg_par.arrays.ragged import offsets_of, preceding, row_maxima


def tiled(polygons: Polygons, steps: int) -> tuple[Polygons, np.ndarray]:
    """`steps` x `steps` tiles between each corner and the centre; and the polygon of each tile.

    A polygon that its centre does not wholly see stays as it is.
    """
    centres = polygons.centroids[polygons.owners]
    spokes, ahead = as_complex(polygons.points - centres), as_complex(polygons.ends - centres)
    is_whole = row_maxima(polygons.offsets, cross(spokes, ahead) <= 0)
    middles, corners = (polygons.points + polygons.ends) / 2, np.flatnonzero(~is_whole[polygons.owners])
    kites = np.array([polygons.points, middles, centres, middles[preceding(polygons.offsets)]])[:, corners]
    lattice = np.argwhere(np.ones((steps, steps)))[:, None] + [[0, 0], [1, 0], [1, 1], [0, 1]]
    s, t = lattice.reshape(-1, 2).T / steps
    points = np.einsum("ck,cnd->nkd", [(1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t], kites).reshape(-1, 2)
    whole, owners = polygons.taken(np.flatnonzero(is_whole)), np.repeat(polygons.owners[corners], steps**2)
    offsets = offsets_of(np.concatenate([np.diff(whole.offsets), np.full(len(owners), 4)]))
    return Polygons(offsets, np.concatenate([whole.points, points])), np.concatenate([np.flatnonzero(is_whole), owners])
