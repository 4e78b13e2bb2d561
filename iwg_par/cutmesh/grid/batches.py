"""The batches of a grid: all its whole boxes, and the pieces of some cells.

Both add to the error estimate a third of the form's penalties, and on each whole face beta |K| / 12 times the square
of the jump of the slopes along it. On whole boxes, that is exact for quadratic solutions, however they are stretched.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from iwg_par.arrays.ragged import index_type
from iwg_par.arrays.table import NONE
from iwg_par.arrays.tensors import ALL, Index, Tensors
from iwg_par.cutmesh.batch import Batch, Part, Patches, Ridges, SideRule
from iwg_par.cutmesh.grid import layers, ridges
from iwg_par.cutmesh.grid.cutting import CutBlock
from iwg_par.cutmesh.grid.facets import ACROSS, Facets
from iwg_par.cutmesh.grid.locating import regions_in
from iwg_par.cutmesh.sampling import Sampler, Sites
from iwg_par.element.box_penalties import OuterSides, Penalties
from iwg_par.element.boxes import BoxElements, BoxSides
from iwg_par.element.condense import Form
from iwg_par.element.general import GeneralElements
from iwg_par.element.lattice import Lattice
from iwg_par.element.moment_form import TO_MODES, MomentForm
from iwg_par.element.polynomials import Basis
from iwg_par.element.protocol import Elements, InnerSides, LocalCoefficients, Recovered, Ties
from iwg_par.element.scheme import CURVED, Scheme
from iwg_par.geometry.cut3d.curved import pairing
from iwg_par.geometry.cut3d.solids import Interfaces, spread_points
from iwg_par.geometry.cut3d.surfaces import CORNERS
from iwg_par.geometry.quadrature import Quadrature

# Rules whose points have a mean of 0 and a spread of 1. Scaled by a region's spread, they have degree 2 on it.
_AXES = np.vstack([np.eye(3), -np.eye(3)])
_SIX = np.sqrt(3) * _AXES, np.full(6, 1 / 6)
_GAUSS = 2.0 * CORNERS - 1, np.full(8, 1 / 8)  # degree 3 on a box
_FOURTEEN = (  # and degree 5
    np.vstack([np.sqrt(19 / 10) * _AXES, np.sqrt(19 / 11) * _GAUSS[0]]),
    np.repeat([40 / 361, 121 / 2888], [6, 8]),
)
_BOXES_AT_A_TIME = 1 << 14
_TRIANGLES_AT_A_TIME = 1 << 17
_SPECK = 1e-8  # of a cell: a smaller corner of a coat carries nothing, and its mean is loose


class _GridBatch(Batch):
    """A region's origin is its centre. `sides` are 2 facet + end, where end 0 is the region below the facet."""

    def __init__(self, cut: CutBlock, facets: Facets, scheme: Scheme, regions: np.ndarray, sides: np.ndarray) -> None:
        self._scheme = scheme
        self.cut = cut
        self.block = cut.mesh
        self.all_facets = facets
        self.regions = regions
        self.basis = Basis(1, 3)
        if scheme.order == 1:
            self.basis_means = np.broadcast_to(np.eye(4)[:, :1], (4, len(regions)))
        self.facets = (sides // 2).astype(index_type(len(facets) + cut.mesh.cell_count))
        self.signs = (1 - 2 * (sides % 2)).astype(np.int8)  # of the outward normals
        self.columns = self.side_rows = self.rows_of(facets.regions.ravel()[sides]).astype(self.facets.dtype)

    @property
    def axes(self) -> np.ndarray:
        """Of the outer sides' normals."""
        return self.all_facets.faces[self.facets] % 3

    def centres(self, rows: Index = ALL) -> np.ndarray:
        return self.origins(rows)

    def samples(self) -> Iterator[tuple[Index, np.ndarray]]:
        yield self.notable, np.zeros((1, 1, 3))

    def outlines(self, part: Part) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return np.arange(len(self) + 1), self.centres(), np.full(len(self), np.nan)

    def indicators(self, part: Part, sampler: Sampler) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        assert part.recovered.penalties is not None
        return part.recovered.penalties / 3, *self._unseen(part)

    def _unseen(self, part: Part) -> tuple[np.ndarray, np.ndarray]:
        steps = self.block.steps
        axes = self.axes
        across = ACROSS[axes].T
        # A part of a face may be a strip, across which a thin piece's slope means nothing.
        signs = self.signs * (self.all_facets.shares[self.facets] == 1)
        unseen = part.recovered.u[1 + across, self.side_rows] * steps[across] * signs / np.sqrt(12)
        return unseen, self.jump_resistances(part)

    def jump_resistances(self, part: Part) -> np.ndarray:
        """h_t^2 / (beta_t |K|) on each outer side, for each mode that its facet cannot see. It varies along t."""
        conductances = np.broadcast_to(part.given.beta.diagonal(), (3, len(self)))
        along = np.moveaxis(ACROSS[self.axes], -1, 0)
        resistances = self.block.steps[along] ** 2 / (self.block.cell_volume * conductances[along, self.side_rows])
        shares = np.linspace(0, 1, self._scheme.order + 1)
        return 1 / np.tensordot(np.column_stack([1 - shares, shares]), 1 / resistances, 1)

    def _has_softer_side(self, log_beta: np.ndarray, beyond: np.ndarray, contrast: float) -> np.ndarray:
        return beyond < np.broadcast_to(log_beta, len(self))[self.side_rows] - contrast

    def ridges(self, log_beta: np.ndarray, beyond: np.ndarray, contrast: float) -> Iterator[Ridges]:
        is_whole = self.all_facets.shares[self.facets] == 1
        at = self._has_softer_side(log_beta, beyond, contrast) & is_whole
        rows = self.side_rows[at]
        yield ridges.of_faces(self.block, rows, self.cells[rows], self.axes[at], self.signs[at], beyond[at])


class WholeCells(_GridBatch):
    def __init__(self, cut: CutBlock, facets: Facets, scheme: Scheme, cells: np.ndarray, sides: np.ndarray) -> None:
        super().__init__(cut, facets, scheme, cells, sides)
        self.cells = cells
        self.materials = cut.cell_materials[cells]
        if np.ptp(self.materials) == 0:
            self.materials = np.broadcast_to(self.materials[0], len(cells))
        self.volumes = self.block.volumes_of(cells)
        self.peaks = np.zeros(0, dtype=int)

    def origins(self, rows: Index = ALL) -> np.ndarray:
        return self.block.centres(self.cells[rows])

    def sites(self, rows: Index = ALL) -> Sites:
        return Sites(self.materials[rows], self.origins(rows), self.regions[rows])


class WholeBoxes(WholeCells):
    """At order 1. Box k has the node k. Its element takes only the integral of the source."""

    def __init__(self, cut: CutBlock, facets: Facets, scheme: Scheme, is_box: np.ndarray, sides: np.ndarray) -> None:
        cells = np.flatnonzero(is_box).astype(index_type(cut.mesh.cell_count + len(cut.pieces)))
        super().__init__(cut, facets, scheme, cells, sides)
        self.own_nodes = len(cells)
        self._sides = BoxSides(self.side_rows, self.axes.astype(np.int8), self.signs)
        self.lattice = Lattice(self.block.shape, is_box, cells)
        self.lattice.part(self._sides.boxes, self._sides.faces)

    def means(self, recovered: Recovered) -> np.ndarray:
        return recovered.offsets

    def plain_walls(self) -> Iterator[tuple[np.ndarray, ...]]:
        for face, rows in self.lattice.open_faces(self._sides.boxes, self._sides.faces):
            axis = face // 2
            sign = 2 * (face % 2) - 1
            across = self.block.steps * np.eye(3)[axis]
            beyond = self.cut.cell_materials.take(self.cells.take(rows) + sign * self.block.strides[axis])
            yield rows, beyond, sign * across / 2, self.block.steps - across

    def sampled(self, part: Part) -> Iterator[np.ndarray]:
        yield part.recovered.offsets

    def chunks(self) -> Iterator[slice]:
        return (slice(start, start + _BOXES_AT_A_TIME) for start in range(0, len(self), _BOXES_AT_A_TIME))

    def quadrature(self, degree: int, chunk: slice = ALL) -> Quadrature:
        points, weights = _GAUSS if degree <= 3 else _FOURTEEN
        origins = self.origins(chunk)
        x_local = np.broadcast_to(points[:, None] * self.block.steps / np.sqrt(12), (len(points), *origins.shape))
        return Quadrature(
            None, x_local, np.broadcast_to(weights[:, None] * self.volumes[0], x_local.shape[:2]), origins
        )

    def elements(self, given: LocalCoefficients, ties: Ties) -> Elements:
        return BoxElements(self.lattice, self.block.steps, self._sides, given.beta, ties)

    def indicators(self, part: Part, sampler: Sampler) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        assert isinstance(part.elements, BoxElements)
        unseen, resistances = self._unseen(part)
        # The indicators take the penalties' memory, so a second call must recover those again.
        own = part.recovered.penalties
        own = part.elements.recover(part.unknowns, part.loads).penalties if own is None else own
        assert own is not None
        part.recovered.penalties = None
        own /= 3
        slopes = part.recovered.u[1:]
        weights = self.block.steps**2 / 24  # each of a face's two boxes takes half
        beta = part.given.beta
        for boxes in self.lattice.chunks():
            for face in range(6):
                beyond = self.lattice.neighbours(boxes, face)
                conductances = part.elements.conductances(face // 2, boxes, beyond)
                for axis in ACROSS[face // 2]:
                    jumps = slopes[axis].take(beyond)
                    jumps -= slopes[axis, boxes]
                    jumps *= jumps
                    jumps *= weights[face // 2] * conductances
                    if len(beta.entries) > 1:  # beta along the face counts, and not that across it
                        resistivities = 1 / beta.diagonal(boxes) + 1 / beta.diagonal(beyond)
                        jumps *= resistivities[face // 2] / resistivities[axis]
                    own[boxes] += jumps
        return own, unseen, resistances

    def ridges(self, log_beta: np.ndarray, beyond: np.ndarray, contrast: float) -> Iterator[Ridges]:
        yield from super().ridges(log_beta, beyond, contrast)
        if np.ptp(log_beta) <= contrast:
            return
        for axis, low, high in self.lattice.links():
            rises = log_beta.take(high) - log_beta.take(low)
            at = np.flatnonzero(np.abs(rises) > contrast)
            rows = np.where(rises[at] > 0, high[at], low[at])
            faces = np.full(len(at), axis), np.where(rises[at] > 0, -1, 1)
            yield ridges.of_faces(self.block, rows, self.cells[rows], *faces, log_beta[rows] - np.abs(rises[at]))


class BoxPieces(_GridBatch):
    """For the general element, from the moments of `pieces`. `interfaces` are all that those have."""

    is_cut = True

    def __init__(
        self,
        cut: CutBlock,
        facets: Facets,
        scheme: Scheme,
        pieces: np.ndarray,
        sides: np.ndarray,
        interfaces: np.ndarray,
    ) -> None:
        super().__init__(cut, facets, scheme, cut.mesh.cell_count + pieces, sides)
        self.pieces = pieces
        self._interfaces = interfaces
        self.cells = cut.pieces.cells[pieces]
        self.materials = cut.piece_materials[pieces]
        self.volumes = cut.pieces.volumes[pieces]
        self.peaks = np.flatnonzero(np.isin(self.cells, cut.peaked_cells))
        is_notable = self.volumes > _SPECK * self.block.cell_volume
        self.notable = ALL if is_notable.all() else np.flatnonzero(is_notable)

    def origins(self, rows: Index = ALL) -> np.ndarray:
        return self.cut.origins(self.pieces[rows]) + self.cut.pieces.centres[self.pieces[rows]]

    def sites(self, rows: Index = ALL) -> Sites:
        return Sites(self.materials[rows], self.cut.piece_anchors[self.pieces[rows]], self.regions[rows])

    def quadrature(self, degree: int, chunk: slice = ALL) -> Quadrature:
        points, weights = _SIX if degree <= 2 else _FOURTEEN
        x_local = (self.cut.pieces.spreads[self.pieces] @ points.T).transpose(2, 0, 1)
        return Quadrature(None, x_local, np.outer(weights, self.volumes), self.origins())

    def _directed(self) -> tuple[InnerSides, np.ndarray, np.ndarray]:
        """The inner sides; and for each, its interface and the sign that turns that one's normal outward."""
        pairs = self.cut.interfaces.pieces[self._interfaces].T
        rows = self.rows_of(self.block.cell_count + pairs)
        ends, own = np.nonzero(rows != NONE)
        columns = np.maximum(np.cumsum(rows != NONE).reshape(rows.shape) - 1, 0)
        materials_beyond = self.cut.piece_materials[pairs[1 - ends, own]]
        inner = InnerSides(rows[ends, own], rows[1 - ends, own], columns[1 - ends, own], materials_beyond)
        return inner, self._interfaces[own], 1 - 2 * ends

    @property
    def inner(self) -> InnerSides:
        return self._directed()[0]

    def inner_shapes(self) -> tuple[InnerSides, Interfaces]:
        """The inner sides, and a row for each whose normals point outward."""
        inner, interfaces, signs = self._directed()
        shapes = self.cut.interfaces[interfaces]
        return inner, replace(shapes, normals=shapes.normals * signs[:, None, None])

    def inner_rule(self) -> SideRule:
        inner, shapes = self.inner_shapes()
        centres = self.cut.origins(self.pieces[inner.pieces]) + shapes.centres
        points = np.concatenate([spread_points(centres, shapes.spreads), centres[None]])
        normals = np.broadcast_to(shapes.directions, points.shape).copy()
        # Around a small body the normal turns fully, so on a curved side it is taken as the linear function that fits.
        curved = np.flatnonzero(self.cut.kinds[self.cells[inner.pieces]] == pairing.CURVED)
        means = shapes.normals[curved] / shapes.areas[curved, None, None]
        normals[:6, curved] = spread_points(means[:, 0], means[:, 1:].swapaxes(1, 2))
        return SideRule(points, normals, np.outer(TO_MODES[0], shapes.areas))

    def inner_spots(self) -> np.ndarray:
        assert self.cut.interface_spots is not None
        return self.cut.interface_spots[self._directed()[1]]

    def _triangle_corners(self, interfaces: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        places = np.full(len(self.cut.interfaces), NONE)
        places[interfaces] = np.arange(len(interfaces))
        triangles = self.cut.on_interfaces
        for start in range(0, len(triangles), _TRIANGLES_AT_A_TIME):
            own = triangles[start : start + _TRIANGLES_AT_A_TIME]
            own = own[places.take(own.owners) != NONE]
            own = own[np.argsort(places.take(own.owners), kind="stable")]
            origins = self.cut.origins(self.cut.interfaces.pieces[own.owners, 0])
            yield places.take(own.owners), origins + own.points.swapaxes(0, 1)

    def inner_corners(self, sides: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        yield from self._triangle_corners(self._directed()[1][sides])
        # A curved side has no triangles, and its rule's points spread as far as it does.
        if len(curved := np.flatnonzero(self.cut.kinds[self.cells[self.inner.pieces[sides]]] == pairing.CURVED)):
            yield curved, self.inner_rule().points[:, sides[curved]]

    def corrected(self, beta: Tensors) -> Tensors:
        is_flat = self.cut.kinds[self.cells] != pairing.CURVED
        if not (is_flat & (self.cut.thicknesses[self.pieces] < layers.THIN)).any():
            return beta
        return layers.corrected(self.cut, self.pieces, *self.inner_shapes(), beta)

    def _penalties(self, given: LocalCoefficients) -> Penalties:
        is_curved = self.cut.is_curved[self.pieces]
        factors = np.where(is_curved, CURVED / self._scheme.stabilisation, 1)
        measures = self.volumes, self.cut.thicknesses[self.pieces]
        return Penalties(self.block.steps, self._scheme, given.beta, *measures, factors, is_curved, given.ranking)

    def _outer_sides(self) -> OuterSides:
        facets = self.all_facets[self.facets]
        places = facets.places()
        places[np.arange(len(facets)), facets.axes] = self.signs > 0
        return OuterSides(self.side_rows, facets.axes, self.signs, facets.areas(self.block), places * self.block.steps)

    def _form(self, given: LocalCoefficients, ties: Ties) -> Form:
        assert ties.resistances is not None
        builder = MomentForm(self.cut.pieces[self.pieces], self._penalties(given), given)
        return builder.form(self._outer_sides(), ties.resistances, *self.inner_shapes())

    def elements(self, given: LocalCoefficients, ties: Ties) -> Elements:
        # The form is built again for the recovery, since it is larger than its factors.
        form_of = functools.partial(self._form, given, ties)
        return GeneralElements(form_of, ties, given.inner, self.inner.twins.astype(np.int32), TO_MODES)

    def patches(self, rows: np.ndarray) -> Patches:
        """Each piece's whole cell."""
        corners = self.cut.origins(self.pieces[rows])

        def mapped(patches: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return corners[patches] + t * self.block.steps, np.full(len(patches), self.block.cell_volume)

        def holds(owners: np.ndarray, points: np.ndarray) -> np.ndarray:
            found = regions_in(self.cut, self.cells[owners], points, self.cut.layout.materials(points))
            return found == self.regions[owners]

        return Patches(rows, mapped, holds)

    def ridges(self, log_beta: np.ndarray, beyond: np.ndarray, contrast: float) -> Iterator[Ridges]:
        yield from super().ridges(log_beta, beyond, contrast)
        # Two stiff bodies can meet only in a cell with a third piece, or with an interface on one of its faces.
        cells, counts = np.unique(self.cells, return_counts=True)
        beside = self.cells[self.side_rows[self._has_softer_side(log_beta, beyond, contrast)]]
        may_meet = np.isin(self.cells, np.append(cells[counts > 2], beside))
        if may_meet.any():
            inner, interfaces, signs = self._directed()
            log_beta = np.append(np.broadcast_to(log_beta, len(self)), np.inf)  # the last is for walls
            at = may_meet[inner.pieces] & (log_beta[inner.beyond] < log_beta[inner.pieces] - contrast)
            yield ridges.of_interfaces(
                self.cut, inner.pieces[at], interfaces[at], signs[at], log_beta[inner.beyond[at]]
            )

    def probed(self, part: Part, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        return layers.bounded(self.cut, self.pieces, *self.inner_shapes(), part, rows, points)
