"""Elements in batches, each of the kind that its cells need. Those in closed form are rebuilt, to save memory."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from iwg_par.discrete.cutting import IN_PIECES, CutMesh
from iwg_par.discrete.sampling import Sampler, Sites
from iwg_par.element.copies import CopiedElements, congruent_classes
from iwg_par.element.general import GeneralElements
from iwg_par.element.immersed import ImmersedElements
from iwg_par.element.interface import Data, Elements, Scheme
from iwg_par.element.uncut import UncutElements
from iwg_par.geometry.pieces import Pieces, whole_cells
from iwg_par.geometry.plane.cutter import CHORD
from iwg_par.points import coordinates_of, from_coordinates

_SIDES_AT_A_TIME = 32_000  # in a batch of general elements at order 1
_FINITE_VOLUMES = 2.0  # the lambda at which a box's element at order 1 equals finite volumes with harmonic means


@dataclass
class Batch:
    """Arrays over the sides on the mesh's edges are flat; for whole cells in closed form, (corners, cells)."""

    number: int
    elements: Elements
    cells: np.ndarray  # of each piece
    sites: Sites
    facets: np.ndarray
    is_reversed: np.ndarray | None  # whether a side runs against its facet; None at order 1, where that is no matter
    shape: Pieces | np.ndarray  # or the corners (corners, cells, d)

    @functools.cached_property
    def pieces(self) -> Pieces:
        """`per_side.T.ravel()` lists values in the order of their sides on the mesh's edges."""
        return self.shape if isinstance(self.shape, Pieces) else whole_cells(self.shape)

    @property
    def columns(self) -> np.ndarray | slice:
        """Takes an array over pieces to one that broadcasts over the sides."""
        return self.elements.side_pieces if isinstance(self.shape, Pieces) else slice(None)

    def sides(self) -> tuple[np.ndarray, np.ndarray]:
        """Their starts and their ends."""
        if isinstance(self.shape, Pieces):
            is_on_edge = self.shape.twins < 0
            return self.shape.points[is_on_edge], self.shape.ends[is_on_edge]
        return self.shape, from_coordinates(np.roll(coordinates_of(self.shape), -1, axis=1))

    @property
    def has_own_polynomials(self) -> bool:
        """Whether some cell has pieces whose functions may jump between them."""
        return isinstance(self.elements, GeneralElements) and bool((self.pieces.twins >= 0).any())

    def cell_volumes(self) -> np.ndarray:
        """Of each piece's cell."""
        if not isinstance(self.shape, Pieces):
            return self.elements.volumes
        cells = self.cells - self.cells.min()
        return np.bincount(cells, self.elements.volumes)[cells]

    def extents(self) -> np.ndarray:
        """The squares of the diagonals of the pieces' bounding boxes."""
        if isinstance(self.shape, Pieces):
            return self.shape.diameters**2
        return np.square(np.ptp(coordinates_of(self.shape), axis=1)).sum(axis=0)

    def samples(self) -> Iterator[tuple[np.ndarray | slice, np.ndarray]]:
        """Pieces and points (points, columns, d) among which u takes about its extremes."""
        if isinstance(self.shape, Pieces):
            polygons = self.shape.drawn()[0]
            yield polygons.owners, polygons.points[None]
        else:
            yield slice(None), self.shape
        if self.elements.basis.degree > 1:
            rule = self.elements.quadrature(2)
            yield rule.pieces, rule.points

    def turned(self, modes: np.ndarray) -> np.ndarray:
        """From the facets' directions to the sides', and back."""
        if self.is_reversed is None:
            return modes
        return np.where(self.is_reversed[..., None] & (np.arange(modes.shape[-1]) % 2 == 1), -modes, modes)


def _columns(array: np.ndarray, which: np.ndarray) -> np.ndarray:
    return array if len(which) == array.shape[1] else array.take(which, axis=1)


class Batches:
    def __init__(self, cut: CutMesh, sampler: Sampler, scheme: Scheme) -> None:
        if cut.follows_pixels and scheme.order == 1 and not scheme.is_published:
            scheme = replace(scheme, stabilisation=_FINITE_VOLUMES)
        self.cut, self.sampler, self.scheme = cut, sampler, scheme
        self._kept: list[Batch] = []
        pieces = cut.pieces
        has_chord = cut.cell_kinds[pieces.cells] == CHORD
        for rows in (np.flatnonzero(has_chord), np.flatnonzero(~has_chord)):
            for chunk in self._chunks(pieces.cells[rows], np.diff(pieces.offsets)[rows]):
                self._add_cut(rows[chunk], has_chord[rows[chunk[0]]])
        self.in_pieces = list(self._kept)
        for cells, sites, corners, edges in self._whole_cells() if scheme.order > 1 else ():
            self._add_whole(cells, sites, corners, edges)

    def __iter__(self) -> Iterator[Batch]:
        yield from self._kept
        for number, (cells, sites, corners, edges) in enumerate(self._whole_cells() if self.scheme.order == 1 else ()):
            points = self.cut.mesh.positions(corners)
            elements = UncutElements(points, self.scheme, self._data(sites))
            yield Batch(len(self._kept) + number, elements, cells, sites, edges, None, points)

    def _chunks(self, cells: np.ndarray, side_counts: np.ndarray) -> list[np.ndarray]:
        """Ranges of pieces that do not part a cell."""
        chunk = (np.cumsum(side_counts) * self.scheme.order**2 // _SIDES_AT_A_TIME)[np.searchsorted(cells, cells)]
        return np.split(np.arange(len(cells)), np.flatnonzero(np.diff(chunk)) + 1) if len(cells) else []

    def _data(self, sites: Sites, pieces: Pieces | None = None) -> Data:
        sampler = self.sampler

        def jumps(sides: np.ndarray, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
            assert pieces
            own, beyond = (sites.materials[pieces.owners[which]] for which in (sides, pieces.twins[sides]))
            return sampler.jumps(own, beyond, points, normals)

        is_constant = all(sampler.materials[material].beta.is_constant for material in sites.present)
        has_jumps = pieces is not None and sampler.problem.has_jumps
        return Data(lambda rows, points: sampler.beta(sites[rows], points), is_constant, jumps if has_jumps else None)

    def _add_cut(self, rows: np.ndarray, has_chord: bool) -> None:
        cut = self.cut
        pieces, sides = cut.pieces.selected(rows)
        sides, sites = sides[pieces.twins < 0], Sites(cut.piece_materials[rows], cut.piece_anchors[rows])
        cells, facets, data = (
            cut.mesh.polygons(np.unique(pieces.cells)),
            cut.side_facets[sides],
            self._data(sites, pieces),
        )
        elements: Elements = (
            ImmersedElements(pieces, cells, facets, self.scheme, data)
            if has_chord
            else GeneralElements(pieces, cells, self.scheme, data)
        )
        is_reversed = cut.side_spans[sides, 0] > cut.side_spans[sides, 1] if self.scheme.order > 1 else None
        self._kept.append(Batch(len(self._kept), elements, pieces.cells, sites, facets, is_reversed, pieces))

    def _add_whole(self, cells: np.ndarray, sites: Sites, corners: np.ndarray, edges: np.ndarray) -> None:
        mesh = self.cut.mesh
        points, is_reversed = mesh.positions(corners), mesh.edge_starts[edges] != corners
        classes, others = (
            congruent_classes(points) if self._data(sites).is_beta_constant else ([], np.arange(len(cells)))
        )
        for rows in classes:
            copies = CopiedElements(points[:, rows], self.scheme, self._data(sites[rows]))
            sides = edges[:, rows], is_reversed[:, rows], points[:, rows]
            self._kept.append(Batch(len(self._kept), copies, cells[rows], sites[rows], *sides))
        for rows in (others[chunk] for chunk in self._chunks(others, np.full(len(others), len(corners)))):
            pieces = whole_cells(points[:, rows])
            elements = GeneralElements(pieces, pieces, self.scheme, self._data(sites[rows]))
            flat = edges[:, rows].T.ravel(), is_reversed[:, rows].T.ravel()
            self._kept.append(Batch(len(self._kept), elements, cells[rows], sites[rows], *flat, pieces))

    def _whole_cells(self) -> Iterator[tuple[np.ndarray, Sites, np.ndarray, np.ndarray]]:
        """Cells of one material and corner count, with their points and edges as (corners, cells)."""
        mesh, anchors = self.cut.mesh, self.cut.cell_anchors
        for cells, corners in mesh.chunks():
            edges = mesh.corner_edges[mesh.offsets[cells.start] : mesh.offsets[cells.stop]].reshape(-1, len(corners))
            edges, materials = np.ascontiguousarray(edges.T, dtype=np.intp), self.cut.cell_materials[cells]
            for material in range(max(materials.min(), IN_PIECES + 1), materials.max() + 1):
                if len(mine := np.flatnonzero(materials == material)):
                    sites = Sites(np.array([material]), None if anchors is None else anchors[cells.start + mine])
                    yield cells.start + mine, sites, _columns(corners, mine), _columns(edges, mine)
