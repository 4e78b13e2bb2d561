"""The batches of a polygon mesh: whole cells with equally many corners, and pieces."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from iwg_par.arrays.points import coordinates_of, from_coordinates
from iwg_par.arrays.ragged import take_rows
from iwg_par.arrays.table import NONE
from iwg_par.arrays.tensors import ALL, Index
from iwg_par.cutmesh.batch import Batch, Part, Patches, Ridges, SideRule
from iwg_par.cutmesh.polygons import errors
from iwg_par.cutmesh.sampling import Sampler, Sites
from iwg_par.element import immersed
from iwg_par.element.catalogue import Catalogue, CataloguedElements, Models
from iwg_par.element.copies import CopiedElements
from iwg_par.element.general import GeneralElements
from iwg_par.element.polygons import NOISE, PolygonElements, Shapes
from iwg_par.element.polynomials import Basis, exponents, facet_modes
from iwg_par.element.protocol import Elements, InnerSides, LocalCoefficients, Ties
from iwg_par.element.quadrature_form import QuadratureForm, mass_matrices, principal_basis
from iwg_par.element.scheme import Scheme
from iwg_par.geometry.pieces import Pieces, whole_cells
from iwg_par.geometry.quadrature import Quadrature, gauss, on_fans
from iwg_par.mesh.local import LocalMesh


def _are_congruent(x_local: np.ndarray) -> bool:
    """Whether cells (corners, cells, 2) differ only by rounding, as on a grid."""
    others = coordinates_of(x_local[1:])
    return bool((np.ptp(others, axis=2).max(axis=1) <= NOISE * np.abs(others[:, :, 0]).max(axis=1)).all())


class PolygonBatch(Batch):
    """Sides run counter-clockwise around their region. `per_side.T.ravel()` lists the outer ones as `pieces` does."""

    is_reversed: np.ndarray | None  # whether each outer side runs against its facet; None where that is no matter

    def __init__(self, mesh: LocalMesh, scheme: Scheme, cells: np.ndarray, sites: Sites, facets: np.ndarray) -> None:
        self.mesh = mesh
        self.scheme = scheme
        self.regions = self.cells = cells
        self.materials = sites.materials
        self.facets = facets
        self.basis = Basis(1, 2)
        self._sites = sites

    @property
    @abstractmethod
    def pieces(self) -> Pieces: ...

    @abstractmethod
    def side_vectors(self) -> tuple[np.ndarray, np.ndarray]:
        """From its region's origin to each outer side's start, and from there to its end. They may broadcast."""

    @abstractmethod
    def extents(self) -> np.ndarray:
        """The squares of the diagonals of the regions' bounding boxes."""

    def cell_volumes(self) -> np.ndarray:
        """Of each region's cell."""
        return self.mesh.polygons(self.cells).areas if self.is_cut else self.volumes

    def sites(self, rows: Index = ALL) -> Sites:
        return replace(self._sites[rows], regions=self.regions[rows])

    def signs(self, modes: int) -> np.ndarray:
        """What turns a facet's modes into its side's, and back: (sides..., modes), or what broadcasts to that."""
        if self.is_reversed is None:
            return np.ones(modes)
        return np.where(self.is_reversed[..., None], np.int8(-1), np.int8(1)) ** np.arange(modes, dtype=np.int8)

    def traces(self, part: Part) -> np.ndarray:
        """The modes 0 to p of the regions' functions on their outer sides, less the offsets: (modes, sides...)."""
        u = part.recovered.u[:, self.columns]
        starts, vectors = map(coordinates_of, self.side_vectors())
        if self.basis.axes is None:
            slope = u[1] * vectors[0] + u[2] * vectors[1]
            return np.array([u[0] + u[1] * starts[0] + u[2] * starts[1] + slope / 2, slope / np.sqrt(12)])
        fractions, weights = gauss(self.basis.degree + 1)
        values = self.basis.values(self.columns, np.moveaxis(starts + np.multiply.outer(fractions, vectors), 1, -1))
        modes = facet_modes(fractions, self.basis.degree + 1) * weights
        return np.tensordot(modes, np.einsum("a...,a...->...", u, values), 1)

    def patches(self, rows: np.ndarray) -> Patches:
        """The cones from each region's centre to its sides."""
        pieces = self.pieces
        sides = take_rows(pieces.offsets, rows)[1]
        return Patches(pieces.owners[sides], lambda cones, parameters: pieces.on_cones(sides[cones], parameters))

    def indicators(self, part: Part, sampler: Sampler) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return errors.on_edges(self, part)

    def error_on_sides(self, part: Part, projected: np.ndarray, sampler: Sampler) -> float:
        return self.scheme.stabilisation * errors.discrete_error(self, part, projected, sampler)

    def ridges(self, log_beta: np.ndarray, beyond: np.ndarray, contrast: float) -> Iterator[Ridges]:
        if not self.is_cut and beyond.min() >= log_beta.max() - contrast:
            return
        pieces = self.pieces
        log_beta = np.broadcast_to(log_beta, len(self))
        softer = log_beta[pieces.owners[pieces.twins]]
        softer[pieces.twins < 0] = beyond.T.ravel()
        sides = np.flatnonzero(softer < log_beta[pieces.owners] - contrast)
        points = pieces.points[sides] + 0.0  # without negative zeros
        yield Ridges(pieces.owners[sides], points, points, np.ones(len(sides)), softer[sides])

    def _inside(self) -> Iterator[tuple[Index, np.ndarray]]:
        """Samples within the regions, where a polynomial can have its extremes."""
        if self.basis.degree > 1:
            rule = self.quadrature(2)
            yield rule.pieces, rule.arms

    def _inner_inflow(self, part: Part) -> np.ndarray | float:
        """Through each of the pieces' sides that lie inside a cell."""
        return 0.0 if part.recovered.inner_inflow is None else part.recovered.inner_inflow

    def outlines(self, part: Part) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        pieces = self.pieces
        polygons, sides = pieces.drawn
        inflow = np.empty(len(pieces.points))
        inflow[pieces.twins < 0] = part.recovered.inflow.T.ravel()
        inflow[pieces.twins >= 0] = self._inner_inflow(part)
        return polygons.offsets, polygons.points, -(inflow / np.bincount(sides))[sides]


class WholePolygons(PolygonBatch):
    """Cells of one material. `corners` and all arrays over the sides are (corners, cells).

    Above order 1 the cells must be congruent and their beta constant, since one element is copied.
    """

    def __init__(
        self, mesh: LocalMesh, scheme: Scheme, cells: np.ndarray, sites: Sites, facets: np.ndarray, corners: np.ndarray
    ) -> None:
        super().__init__(mesh, scheme, cells, sites, facets)
        self.corners = corners
        self.columns = ALL
        self.side_rows = np.broadcast_to(np.arange(len(cells), dtype=np.int32), corners.shape)
        self.is_reversed = mesh.edge_starts[facets] != corners if scheme.order > 1 else None
        self._shared: np.ndarray | None = None
        x_local = self._x_local(slice(1) if scheme.order > 1 else ALL)
        if _are_congruent(x_local[:, :4]) and _are_congruent(x_local):  # the first few refuse most meshes
            self._shared = x_local = self._x_local(slice(1))
        shapes = Shapes(x_local)
        self._centroids = np.broadcast_to(shapes.centroids(), (2, len(cells)))
        self.volumes = np.broadcast_to(shapes.areas, len(cells))
        means = np.array([np.ones(len(shapes.areas)), *self._centroids[:, : len(shapes.areas)]])
        if scheme.order > 1:
            model = self._copies(1)
            means = model.basis_means
            assert model.basis.centres is not None and model.basis.axes is not None
            centres = np.broadcast_to(model.basis.centres, (2, len(cells)))
            self.basis = Basis(scheme.order, 2, centres, np.broadcast_to(model.basis.axes, (2, 2, len(cells))))
        self.basis_means = np.broadcast_to(means, (len(means), len(cells)))

    def _x_local(self, rows: slice = ALL) -> np.ndarray:
        """From the first corner to each: (corners, cells, 2), or one cell for all."""
        if self._shared is not None:
            return self._shared
        coordinates = coordinates_of(self.mesh.positions(self.corners[:, rows]))
        return from_coordinates(coordinates - coordinates[:, :1])

    def _copies(self, count: int) -> PolygonPieces:
        """The first cell, so many times."""
        first = np.zeros(count, dtype=int)
        pieces = whole_cells(self.mesh.positions(self.corners[:, first]))
        is_reversed = np.zeros(len(pieces.points), dtype=bool)
        facets = np.arange(len(pieces.points))
        return PolygonPieces(self.mesh, self.scheme, self.cells[first], self.sites(first), facets, pieces, is_reversed)

    @property
    def pieces(self) -> Pieces:
        return whole_cells(self.mesh.positions(self.corners))

    def origins(self, rows: Index = ALL) -> np.ndarray:
        return self.mesh.positions(self.corners[0, rows])

    def centres(self, rows: Index = ALL) -> np.ndarray:
        return self.origins(rows) + self._centroids[:, rows].T

    def side_vectors(self) -> tuple[np.ndarray, np.ndarray]:
        starts = coordinates_of(self._x_local())
        return from_coordinates(starts), from_coordinates(np.roll(starts, -1, axis=1) - starts)

    def extents(self) -> np.ndarray:
        return np.square(np.ptp(coordinates_of(self._x_local()), axis=1)).sum(axis=0)

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        origins = self.origins()
        x_local = self._x_local()
        return origins + x_local.min(axis=0), origins + x_local.max(axis=0)

    def quadrature(self, degree: int, chunk: slice = ALL) -> Quadrature:
        return on_fans(self.origins(), self._x_local(), degree)

    def samples(self) -> Iterator[tuple[Index, np.ndarray]]:
        yield ALL, self._x_local()
        yield from self._inside()

    def elements(self, given: LocalCoefficients, ties: Ties) -> Elements:
        def model_of(ties: Ties) -> Elements:
            copies = self._copies(len(ties.nodes) // len(self.corners))
            return copies.elements(given, ties)

        if self.scheme.order == 1:
            return PolygonElements(lambda: Shapes(self._x_local()), self.scheme, given.beta, ties)
        rule = on_fans(self.origins(slice(1)), self._x_local(), 2 * self.scheme.order)
        lower = self.basis.values(slice(1), rule.arms)[: len(exponents(self.scheme.order - 1, 2))]
        energy = np.einsum("ij,ab->iajb", given.beta.full()[..., 0], rule.products(lower)[..., 0])
        return CopiedElements(model_of, energy, len(self.basis_means), ties, self.signs(ties.modes))


class _InPieces(PolygonBatch):
    """Arrays over the outer sides are flat. With `regions`, the pieces are those of cut cells; else, whole cells."""

    def __init__(
        self,
        mesh: LocalMesh,
        scheme: Scheme,
        cells: np.ndarray,
        sites: Sites,
        facets: np.ndarray,
        pieces: Pieces,
        is_reversed: np.ndarray,
        regions: np.ndarray | None = None,
        materials_beyond: np.ndarray | None = None,
    ) -> None:
        super().__init__(mesh, scheme, cells, sites, facets)
        self._pieces = pieces
        self.is_reversed = is_reversed
        self.is_cut = regions is not None
        self.regions = cells if regions is None else regions
        self.columns = self.side_rows = pieces.owners[pieces.twins < 0]
        self._materials_beyond = np.full(len(pieces.twins), NONE) if materials_beyond is None else materials_beyond
        self.inner_sides = self._measure()

    @abstractmethod
    def _measure(self) -> np.ndarray:
        """Sets the basis, its means and the volumes. Returns the side of each column of the inner rule."""

    @property
    def pieces(self) -> Pieces:
        return self._pieces

    def origins(self, rows: Index = ALL) -> np.ndarray:
        return self._pieces.origins[rows]

    def centres(self, rows: Index = ALL) -> np.ndarray:
        return self._pieces.centroids[rows]

    def side_vectors(self) -> tuple[np.ndarray, np.ndarray]:
        is_outer = self._pieces.twins < 0
        starts = self._pieces.points[is_outer]
        return starts - self._pieces.origins[self.side_rows], self._pieces.ends[is_outer] - starts

    def extents(self) -> np.ndarray:
        return self._pieces.diameters**2

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return self._pieces.drawn[0].bounds

    def quadrature(self, degree: int, chunk: slice = ALL) -> Quadrature:
        return self._pieces.quadrature(degree)

    def samples(self) -> Iterator[tuple[Index, np.ndarray]]:
        polygons = self._pieces.drawn[0]
        yield polygons.owners, (polygons.points - self._pieces.origins[polygons.owners])[None]
        yield from self._inside()

    def inner_corners(self, sides: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        own = self.inner_sides[sides]
        ends = self._pieces.points[own], self._pieces.ends[own]
        yield np.arange(len(sides)), np.concatenate([ends, self.inner_rule().points[:, sides]])

    @property
    def inner(self) -> InnerSides:
        sides = self.inner_sides
        owners = self._pieces.owners
        twins = self._pieces.twins[sides]
        beyond = np.where(twins == sides, NONE, owners[twins])
        return InnerSides(owners[sides], beyond, np.searchsorted(sides, twins), self._materials_beyond[sides])


class PolygonPieces(_InPieces):
    """For the general element."""

    def _measure(self) -> np.ndarray:
        self._panels = panels = self._pieces.panels(self.scheme.order + 2)
        self.basis = principal_basis(panels, self.scheme.order)
        integrals = mass_matrices(panels, self.basis, self.basis.values(panels.pieces, panels.arms), 1)[0]
        self.volumes = integrals[0]
        self.basis_means = integrals / self.volumes
        return panels.sides[self._pieces.twins[panels.sides] >= 0]

    def beta_rule(self) -> Quadrature:
        return self._panels.cones(self._pieces.origins, 2 * self.scheme.order)

    def inner_rule(self) -> SideRule:
        panels = self._panels
        on = self._pieces.twins[panels.sides] >= 0
        return SideRule(
            self.origins(panels.pieces[on]) + panels.arms[:, on], panels.normals[:, on], panels.weights[:, on]
        )

    def elements(self, given: LocalCoefficients, ties: Ties) -> Elements:
        assert self.is_reversed is not None
        cells = self.mesh.polygons(self.cells[np.unique(self._pieces.cells, return_index=True)[1]])
        builder = QuadratureForm(self._pieces, self._panels, self.basis, cells, self.scheme, given)
        form = builder.form(self.inner, self.is_reversed)
        return GeneralElements(lambda: form, ties, given.inner, self.inner.twins, np.eye(len(self._panels.weights)))

    def inner_indicators(self, part: Part, sampler: Sampler) -> tuple[np.ndarray | float, np.ndarray | float]:
        if not len(self.inner_sides):
            return 0.0, 0.0
        contacts = self.inner_sides[part.given.inner.is_contact]
        return errors.inside_cells(self, part, contacts, sampler), errors.on_walls(self, part)

    def _inner_inflow(self, part: Part) -> np.ndarray:
        return np.bincount(self.inner_sides, part.recovered.inner_inflow, len(self._pieces.twins))[
            self._pieces.twins >= 0
        ]


class CataloguedPolygons(_InPieces):
    """Whole cells of any shapes above order 1, each with a constant beta. Their elements outlast the mesh."""

    catalogue: Catalogue

    def _measure(self) -> np.ndarray:
        self._models = models = Models(self._pieces, self.scheme.order)
        assert models.basis.centres is not None and models.basis.axes is not None
        centres = models.basis.centres[:, models.of_cells] * models.scales
        self.basis = Basis(self.scheme.order, 2, centres, models.basis.axes[:, :, models.of_cells] / models.scales)
        self.volumes = self._pieces.areas
        self.basis_means = (models.integrals / models.integrals[0])[:, models.of_cells]
        return np.zeros(0, dtype=int)

    def elements(self, given: LocalCoefficients, ties: Ties) -> Elements:
        signs = self.signs(ties.modes)
        return CataloguedElements(self.catalogue, self._pieces, self._models, self.scheme, given, ties, signs)


class ChordPieces(_InPieces):
    """Pairs of pieces that a chord parts, for Park and Kwak's element."""

    def _measure(self) -> np.ndarray:
        self.volumes = self._pieces.areas
        self.basis_means = self.basis.values(ALL, self._pieces.centroids - self._pieces.origins)
        return np.flatnonzero(self._pieces.twins >= 0)

    def inner_rule(self) -> SideRule:
        vectors = (self._pieces.ends - self._pieces.points)[self.inner_sides]
        lengths = np.hypot(*vectors.T)
        points = self._pieces.points[self.inner_sides] + np.multiply.outer(immersed.CHORD_FRACTIONS, vectors)
        normals = np.broadcast_to(vectors[:, ::-1] * [1, -1] / lengths[:, None], points.shape)
        return SideRule(points, normals, np.outer(immersed.CHORD_WEIGHTS, lengths))

    def elements(self, given: LocalCoefficients, ties: Ties) -> Elements:
        return immersed.ImmersedElements(
            self._pieces, self.mesh.polygons(self.cells[::2]), self.scheme, given.beta, ties
        )

    def projection(self, part: Part, mass: np.ndarray, moments: np.ndarray) -> np.ndarray:
        return immersed.projection(immersed.basis_functions(self._pieces, part.given.beta.full()), mass, moments)
