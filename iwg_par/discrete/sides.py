"""The sides that whole cells and pieces have on chosen facets."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.ragged import add_at
from iwg_par.discrete.cutting import CutMesh


@dataclass
class Sides:
    """Each runs counter-clockwise around its body. Whole cells are the first bodies, and the pieces follow."""

    facets: np.ndarray
    bodies: np.ndarray
    places: np.ndarray  # among the mesh's corners, or among the pieces' sides
    materials: np.ndarray
    starts: np.ndarray
    vectors: np.ndarray
    spans: np.ndarray  # the fractions of its edge at which it starts and ends

    def __getitem__(self, which: np.ndarray) -> Sides:
        return Sides(*(array[which] for array in vars(self).values()))

    @property
    def lengths(self) -> np.ndarray:
        return np.linalg.norm(self.vectors, axis=1)

    @property
    def normals(self) -> np.ndarray:
        return self.vectors[:, ::-1] * [1, -1] / self.lengths[:, None]

    @property
    def is_reversed(self) -> np.ndarray:
        return self.spans[:, 0] > self.spans[:, 1]

    def points(self, fractions: np.ndarray) -> np.ndarray:
        """In the direction of the facets. `fractions` broadcasts to (points, sides)."""
        return self.starts + np.where(self.is_reversed, 1 - fractions, fractions)[..., None] * self.vectors


def sides_on(cut: CutMesh, is_wanted: np.ndarray) -> Sides:
    """`is_wanted` is a mask of facets."""
    mesh, pieces = cut.mesh, cut.pieces
    corners = np.flatnonzero(is_wanted[cut.corner_facets])
    cells = mesh.cell_of_corner(corners)
    corners, cells = (array[cut.cell_materials[cells] >= 0] for array in (corners, cells))
    after = np.where(corners + 1 == mesh.offsets[cells + 1], mesh.offsets[cells], corners + 1)
    starts, ends = mesh.positions(mesh.corners[corners]), mesh.positions(mesh.corners[after])
    is_reversed = mesh.edge_starts[mesh.corner_edges[corners]] != mesh.corners[corners]
    spans = np.column_stack([is_reversed, ~is_reversed]) * 1.0
    whole = cut.corner_facets[corners], cells, corners, cut.cell_materials[cells], starts, ends - starts, spans
    sides = np.flatnonzero((pieces.twins < 0) & np.append(is_wanted, False)[cut.side_facets])
    owners, starts = pieces.owners[sides], pieces.points[sides]
    in_pieces = cut.side_facets[sides], mesh.cell_count + owners, sides, cut.piece_materials[owners]
    parts = *in_pieces, starts, pieces.ends[sides] - starts, cut.side_spans[sides]
    return Sides(*map(np.concatenate, zip(whole, parts, strict=True)))


def sum_on_facets(cut: CutMesh, per_body: np.ndarray) -> np.ndarray:
    """Over this rank's one or two bodies on each facet."""
    mesh, sums, on_edge = cut.mesh, np.zeros(cut.facet_count), cut.pieces.twins < 0
    for cells, corners in mesh.chunks():
        facets = cut.corner_facets[mesh.offsets[cells.start] : mesh.offsets[cells.stop]].reshape(-1, len(corners))
        add_at(sums, facets, (per_body[cells] * (cut.cell_materials[cells] >= 0))[:, None])
    add_at(sums, cut.side_facets[on_edge], per_body[mesh.cell_count + cut.pieces.owners[on_edge]])
    return sums


def material_sums(cut: CutMesh) -> np.ndarray:
    """Collective. Of material + 1, over both sides of each facet."""
    sums = sum_on_facets(cut, cut.body_materials + 1.0)
    cut.sharing.add_other_ranks(sums)
    return sums
