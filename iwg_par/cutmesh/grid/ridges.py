"""The edges of the surfaces of stiff bodies, each directed counter-clockwise around the outward normal.

On a smooth surface each occurs once. Where two stiff bodies touch along it, it occurs twice.
"""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.ragged import matching
from iwg_par.cutmesh.batch import Ridges
from iwg_par.cutmesh.grid.cutting import CutBlock
from iwg_par.cutmesh.grid.facets import ACROSS, SQUARE
from iwg_par.mesh.block import Block

_GRAIN = 2**16  # steps in a cell, to which the ends are rounded
_LEAST_GAP = 1e-4  # of a cell: the two sides of a thinner soft layer would seem to touch everywhere


def _of_polygons(block: Block, rows: np.ndarray, corners: np.ndarray, signs: np.ndarray, softer: np.ndarray) -> Ridges:
    """`corners` (polygons, corners, 3) are measured in cells, and turn around the normal times `signs`."""
    corners = np.where(signs[:, None, None] > 0, corners, corners[:, ::-1])
    starts = corners.reshape(-1, 3)
    ends = np.roll(corners, -1, axis=1).reshape(-1, 3)
    keys = np.round(_GRAIN * (np.hstack([starts, ends]) + np.tile(block.low, 2))) + 0.0
    sizes = (
        np.linalg.norm(block.positions(ends) - block.positions(starts), axis=1) / 2
    )  # the opposite direction counts too
    count = corners.shape[1]
    return Ridges(np.repeat(rows, count), keys, block.positions((starts + ends) / 2), sizes, np.repeat(softer, count))


def of_faces(
    block: Block, rows: np.ndarray, cells: np.ndarray, axes: np.ndarray, signs: np.ndarray, softer: np.ndarray
) -> Ridges:
    """Of whole faces of these cells, with outward normals along `axes` times `signs`."""
    lowest = block.indices(cells) + np.eye(3)[axes] * (signs > 0)[:, None]
    corners = lowest[:, None] + SQUARE @ np.eye(3)[ACROSS[axes]]
    return _of_polygons(block, rows, corners, np.where(axes == 1, -signs, signs), softer)


def of_interfaces(
    cut: CutBlock, rows: np.ndarray, interfaces: np.ndarray, signs: np.ndarray, softer: np.ndarray
) -> Ridges:
    """Of the triangles of these interfaces, whose normals times `signs` point into the softer pieces."""
    block = cut.mesh
    soft = cut.interfaces.pieces[interfaces, (1 + signs) // 2]
    has_gap = cut.pieces.volumes[soft] > _LEAST_GAP * block.typical_size * cut.interfaces.areas[interfaces]
    order = np.flatnonzero(has_gap)[np.argsort(interfaces[has_gap])]
    triangles, places = matching(interfaces[order], cut.on_interfaces.owners)
    own = order[places]
    corners = block.indices(cut.pieces.cells[soft[own]])[:, None] + cut.on_interfaces.points[triangles] / block.steps
    return _of_polygons(block, rows[own], corners, signs[own], softer[own])
