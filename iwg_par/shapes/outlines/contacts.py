"""Make loops that touch to within rounding touch exactly, since shapely knows no tolerance."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from iwg_par.arrays.graphs import component_labels
from iwg_par.arrays.ragged import batches, following, offsets_of, ranges
from iwg_par.errors import InputError
from iwg_par.shapes.outlines.loops import Loops, position
from iwg_par.shapes.search.primitives import Segments
from iwg_par.shapes.search.quadtree import Quadtree


def find_contacts(loops: Loops, sides: Segments, tree: Quadtree) -> np.ndarray:
    """Rows of a side and a corner that lies on it, other than its own two."""
    leaf = tree.locate(*loops.points.T)
    counts = np.diff(tree.offsets)[leaf]
    contacts = []
    for batch in batches(counts):
        corner, side = np.repeat(batch, counts[batch]), tree.item[ranges(tree.offsets[leaf[batch]], counts[batch])]
        on_side = sides.distance(side, *loops.points[corner].T) <= 2 * loops.tolerance
        contacts.append(np.column_stack([side, corner])[on_side & (corner != side) & (corner != loops.following[side])])
    return np.concatenate(contacts)


def merged(count: int, pairs: np.ndarray) -> np.ndarray:
    """For each of `count` items, the first of those that a chain of pairs links it to."""
    cluster = component_labels(count, *pairs.T)
    return np.unique(cluster, return_index=True)[1][cluster]


def snapped(loops: Loops, sides: Segments, contacts: np.ndarray) -> Loops:
    """Each side gains the corners that lie on it, and corners that coincide become copies of one."""
    touched, arriving = contacts.T
    points, number = np.unique(loops.points, axis=0, return_inverse=True)
    close = cKDTree(points, balanced_tree=False).query_pairs(2 * loops.tolerance, output_type="ndarray")
    number = merged(len(points), close)[number.ravel()]

    own = np.arange(len(loops.points))
    side = np.concatenate([own, touched])
    along = np.concatenate([np.full(len(own), -np.inf), sides.frame(touched, *loops.points[arriving].T)[0]])
    order = np.lexsort((along, side))
    corner, owner = number[np.concatenate([own, arriving])[order]], loops.owner[side[order]]
    proper = corner != corner[following(offsets_of(np.bincount(owner)))]
    counts = np.bincount(owner[proper], minlength=owner[-1] + 1)
    if counts.min() < 3:
        loop = int(counts.argmin())
        raise InputError(f"{loops.name(loop)}, at {position(points[corner[owner == loop][0]])}, has zero area")
    return replace(loops, points=points[corner[proper]], following=following(offsets_of(counts)), owner=owner[proper])
