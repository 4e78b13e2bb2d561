"""Elements in batches, with the problem's data sampled on them. Plain ones are rebuilt when needed, to save memory."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from iwg_par.discrete.cutting import IN_PIECES, CutMesh
from iwg_par.discrete.sampling import Sampler
from iwg_par.discrete.sides import Sides
from iwg_par.element.broken import BrokenElements
from iwg_par.element.broken_basis import ChordJumps
from iwg_par.element.common import Points, Scheme
from iwg_par.element.plain import Beta, PlainElements
from iwg_par.geometry.pieces import GLUED
from iwg_par.polygons import Polygons


@dataclass
class Batch:
    """Per-side arrays are (corners, cells) for plain elements, and flat for broken ones."""

    number: int
    elements: PlainElements | BrokenElements
    cells: np.ndarray  # of each piece
    materials: np.ndarray  # of each piece, or one for all
    facets: np.ndarray  # of each side; glued sides name one spare facet after the last

    def sides(self) -> Sides:
        elements = self.elements
        if isinstance(elements, PlainElements):
            starts = elements.x + 1j * elements.y
            return Sides(starts, np.roll(starts, -1, axis=0), self.materials, elements.sizes)
        pieces = elements.pieces
        return Sides(pieces.points, pieces.ends, self.materials[pieces.owners], elements.sizes[pieces.owners])

    def at_sides(self, per_piece: np.ndarray) -> np.ndarray:
        if isinstance(self.elements, PlainElements):
            return np.broadcast_to(per_piece, self.facets.shape)
        return per_piece[self.elements.pieces.owners]

    def polygons(self) -> Polygons:
        """The pieces; `per_side.T.ravel()` lists values in the order of their corners."""
        if isinstance(self.elements, BrokenElements):
            return self.elements.pieces
        points = (self.elements.x + 1j * self.elements.y).T
        return Polygons(np.arange(len(points) + 1) * points.shape[1], points.ravel())

    def located(self, points: Points) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The sampler's arguments for quadrature points."""
        materials = self.materials if self.materials.size == 1 else self.materials[points.pieces]
        return materials, points.x, points.y, self.elements.sizes[points.pieces]

    def moments(self, points: Points, weighted: np.ndarray) -> np.ndarray:
        """The integrals of a function, given times the weights, against the basis."""
        factors = (np.ones_like(weighted), *self.elements.basis(points))
        return np.array([self.elements.integrals(points, weighted, factor) for factor in factors])


def jump_data(sampler: Sampler, inside: Sides) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """On sides of the enclosed material: the value jump at both ends, and the mean flux jump."""
    values = [material.value_jump for material in sampler.materials]
    fluxes = [material.flux_jump for material in sampler.materials]
    return inside.at(sampler, values, 0)[0], inside.at(sampler, values, 1)[0], inside.means(sampler, fluxes)[0]


def _columns(array: np.ndarray, which: np.ndarray) -> np.ndarray:
    return array if len(which) == array.shape[1] else array.take(which, axis=1)


class Batches:
    def __init__(self, cut: CutMesh, sampler: Sampler, scheme: Scheme) -> None:
        self.cut, self.sampler, self.scheme = cut, sampler, scheme
        self._betas: dict[int, Beta] = {}
        pieces = cut.pieces
        sizes = np.sqrt(np.bincount(pieces.elements, pieces.areas))[pieces.elements]
        self.chord_jumps = self._chord_jumps(sizes) if sampler.problem.has_jumps else None
        beta = sampler.beta(pieces.materials, pieces.centroids.real, pieces.centroids.imag, sizes)
        elements = BrokenElements(pieces, beta, scheme, self.chord_jumps)
        facets = np.where(pieces.facets == GLUED, cut.facet_count, pieces.facets)
        self.broken = Batch(0, elements, pieces.cells, pieces.materials, facets)

    def _chord_jumps(self, sizes: np.ndarray) -> ChordJumps:
        pieces = self.cut.pieces
        jumps = ChordJumps(*np.zeros((3, len(pieces))))
        for children, parents in pieces.generations:
            joints, own, other = pieces.joints[children], pieces.materials[children], pieces.materials[parents]
            chords = Sides(pieces.points[joints], pieces.ends[joints], own, sizes[children])
            inner, outer = children[own < other], children[own > other]
            jumps.at_start[inner], jumps.at_end[inner], jumps.flux[inner] = jump_data(self.sampler, chords[own < other])
            at_end, at_start, jumps.flux[outer] = jump_data(self.sampler, chords.reversed(other)[own > other])
            jumps.at_start[outer], jumps.at_end[outer] = -at_start, -at_end
        return jumps

    def __iter__(self) -> Iterator[Batch]:
        if len(self.cut.pieces):
            yield self.broken
        mesh, number = self.cut.mesh, 0
        for cells, points in mesh.chunks():
            edges = mesh.corner_edges[mesh.offsets[cells.start] : mesh.offsets[cells.stop]].reshape(-1, len(points))
            edges = np.ascontiguousarray(edges.T, dtype=np.intp)
            materials = self.cut.cell_materials[cells]
            for material in range(max(materials.min(), IN_PIECES + 1), materials.max() + 1):
                mine = np.flatnonzero(materials == material)
                if len(mine):
                    number, own_points, own_edges = number + 1, _columns(points, mine), _columns(edges, mine)
                    yield self._plain(number, material, cells.start + mine, own_points, own_edges)

    def _plain(self, number: int, material: int, cells: np.ndarray, points: np.ndarray, edges: np.ndarray) -> Batch:
        mesh, label = self.cut.mesh, np.array([material])
        x, y = mesh.x.take(points), mesh.y.take(points)
        if material not in self._betas:
            at = functools.partial(self.sampler.beta, label)
            self._betas[material] = at
            if self.sampler.materials[material].beta.is_constant:
                self._betas[material] = PlainElements(x[:, :1], y[:, :1], self.scheme, at).beta
        elements = PlainElements(x, y, self.scheme, self._betas[material])
        return Batch(number, elements, cells, label, edges)
