"""Which sides of cells are the same edge."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.ragged import following, row_of_entry
from iwg_par.mesh.polygons import PolygonMesh


def edge_keys(first: np.ndarray, second: np.ndarray, point_count: int) -> np.ndarray:
    """One number for each edge, the same in both directions."""
    return np.minimum(first, second) * point_count + np.maximum(first, second)


@dataclass
class Edges:
    """Side k of the mesh belongs to `cells[k]`, and runs from point `tails[k]` to point `heads[k]`."""

    cells: np.ndarray
    tails: np.ndarray
    heads: np.ndarray
    order: np.ndarray  # the sides, sorted by their edge's key
    sorted_keys: np.ndarray
    unmatched: np.ndarray  # the sides that no other side shares

    @classmethod
    def of(cls, mesh: PolygonMesh) -> Edges:
        heads = mesh.corners[following(mesh.offsets)]
        keys = edge_keys(mesh.corners, heads, len(mesh.points))
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        differs = np.concatenate([[True], keys[1:] != keys[:-1], [True]])
        unmatched = np.sort(order[differs[:-1] & differs[1:]])
        return cls(row_of_entry(mesh.offsets), mesh.corners, heads, order, keys, unmatched)

    def include(self, keys: np.ndarray) -> np.ndarray:
        places = np.minimum(np.searchsorted(self.sorted_keys, keys), len(self.sorted_keys) - 1)
        return self.sorted_keys[places] == keys
