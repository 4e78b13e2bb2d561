"""A batch: elements of one kind, with their place in the mesh."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.points import coordinates_of, from_coordinates
from iwg_par.discrete.sampling import Sites
from iwg_par.element.general import GeneralElements
from iwg_par.element.interface import Elements, Recovered
from iwg_par.element.polynomials import facet_modes
from iwg_par.geometry.pieces import Pieces, whole_cells
from iwg_par.geometry.quadrature import gauss
from iwg_par.mesh.local import LocalMesh


@dataclass
class WholeCells:
    """With equally many corners."""

    mesh: LocalMesh
    corners: np.ndarray  # (corners, cells)
    arms: np.ndarray  # from the first corner to each: (corners, cells, d), or one cell for all if they are congruent


@dataclass
class Surroundings:
    """Where pieces lie, and what lies beyond each of their sides."""

    bodies: np.ndarray  # the pieces' own numbers
    cell_volumes: np.ndarray  # of each piece's cell
    materials: np.ndarray  # -1 on an edge
    conditions: np.ndarray  # the boundary entry that holds on a wall; else -1
    is_contact: np.ndarray


@dataclass
class Batch:
    """Arrays over the sides on the mesh's edges are flat; for whole cells in closed form, (corners, cells)."""

    number: int
    elements: Elements
    cells: np.ndarray  # of each piece
    sites: Sites
    facets: np.ndarray
    is_reversed: np.ndarray | None  # whether a side runs against its facet; None at order 1, where that is no matter
    shape: Pieces | WholeCells
    around: Surroundings | None = None  # if the pieces are not whole cells
    for_matrix: Elements | None = None  # with lower contact resistances, if some are too great for the matrix

    @property
    def bodies(self) -> np.ndarray:
        return self.around.bodies if self.around else self.cells

    @property
    def pieces(self) -> Pieces:
        """`per_side.T.ravel()` lists values in the order of their sides on the mesh's edges."""
        return (
            self.shape if isinstance(self.shape, Pieces) else whole_cells(self.shape.mesh.positions(self.shape.corners))
        )

    @property
    def columns(self) -> np.ndarray | slice:
        """Takes an array over pieces to one that broadcasts over the sides."""
        return self.elements.side_pieces if isinstance(self.shape, Pieces) else slice(None)

    def sides(self) -> tuple[np.ndarray, np.ndarray]:
        """Their starts and their ends."""
        if isinstance(self.shape, Pieces):
            is_on_edge = self.shape.twins < 0
            return self.shape.points[is_on_edge], self.shape.ends[is_on_edge]
        starts = self.shape.mesh.positions(self.shape.corners)
        return starts, from_coordinates(np.roll(coordinates_of(starts), -1, axis=1))

    def side_vectors(self) -> tuple[np.ndarray, np.ndarray]:
        """From its piece's origin to each side's start, and from there to its end. They broadcast over the sides."""
        if isinstance(self.shape, Pieces):
            starts, ends = self.sides()
            return starts - self.shape.origins[self.elements.side_pieces], ends - starts
        arms = coordinates_of(self.shape.arms)
        return self.shape.arms, from_coordinates(np.roll(arms, -1, axis=1) - arms)

    def traces(self, recovered: Recovered, arms: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """The modes 0 to p of the cell function on each side, first. Points are (d, sides)."""
        basis, columns, u = self.elements.basis, self.columns, recovered.u[:, self.columns]
        if basis.axes is None:
            slope = u[1] * vectors[0] + u[2] * vectors[1]
            return np.array([u[0] + u[1] * arms[0] + u[2] * arms[1] + slope / 2, slope / np.sqrt(12)])
        fractions, weights = gauss(basis.degree + 1)
        values = basis.values(columns, np.moveaxis(arms + np.multiply.outer(fractions, vectors), 1, -1))
        modes = facet_modes(fractions, basis.degree + 1) * weights
        return np.tensordot(modes, np.einsum("a...,a...->...", u, values), 1)

    @property
    def has_own_polynomials(self) -> bool:
        """Whether some cell has pieces whose functions may jump between them."""
        return isinstance(self.elements, GeneralElements) and bool((self.pieces.twins >= 0).any())

    def cell_volumes(self) -> np.ndarray:
        """Of each piece's cell."""
        return self.around.cell_volumes if self.around else self.elements.volumes

    def extents(self) -> np.ndarray:
        """The squares of the diagonals of the pieces' bounding boxes."""
        if isinstance(self.shape, Pieces):
            return self.shape.diameters**2
        return np.square(np.ptp(coordinates_of(self.shape.arms), axis=1)).sum(axis=0)

    def samples(self) -> Iterator[tuple[np.ndarray | slice, np.ndarray]]:
        """Pieces, and arms (points, columns, d) from their origins, among which u takes about its extremes."""
        if isinstance(self.shape, Pieces):
            polygons = self.shape.drawn[0]
            yield polygons.owners, (polygons.points - self.shape.origins[polygons.owners])[None]
        else:
            yield slice(None), self.shape.arms
        if self.elements.basis.degree > 1:
            rule = self.elements.quadrature(2)
            yield rule.pieces, rule.arms

    def turned(self, modes: np.ndarray) -> np.ndarray:
        """From the facets' directions to the sides', and back."""
        if self.is_reversed is None:
            return modes
        return np.where(self.is_reversed[..., None] & (np.arange(modes.shape[-1]) % 2 == 1), -modes, modes)
