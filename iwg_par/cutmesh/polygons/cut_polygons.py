"""A polygon mesh as a `CutMesh`. An edge's first facet has the edge's number, and the further ones follow."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from iwg_par.arrays.ragged import add_at, best_of_each, index_type, take_rows
from iwg_par.arrays.table import NONE
from iwg_par.cutmesh.batch import Batch, Part
from iwg_par.cutmesh.cut_mesh import OUTSIDE, Candidates, Conditions, CutMesh, Sides, SideShapes
from iwg_par.cutmesh.memory import dense_bytes
from iwg_par.cutmesh.pixels import pixel_share
from iwg_par.cutmesh.polygons.batches import CataloguedPolygons, ChordPieces, PolygonBatch, PolygonPieces, WholePolygons
from iwg_par.cutmesh.polygons.cutting import cut
from iwg_par.cutmesh.polygons.locating import candidates_in
from iwg_par.cutmesh.polygons.selection import Selection
from iwg_par.cutmesh.polygons.thin_pieces import limit_thin_pieces
from iwg_par.cutmesh.sampling import Sampler, Sites
from iwg_par.cutmesh.staircase import PixelShare
from iwg_par.element.catalogue import Catalogue
from iwg_par.element.copies import congruent_classes
from iwg_par.element.scheme import FINITE_VOLUMES, Scheme
from iwg_par.geometry.cut2d.cutter import CHORD, SUBDIVIDED, WHOLE
from iwg_par.geometry.locate import PointIndex
from iwg_par.geometry.pieces import polygons_as_cells, whole_cells
from iwg_par.linear.aggregates import Tiles
from iwg_par.mesh.boundary_edges import BoundaryEdges
from iwg_par.mesh.local import CHUNK, LocalMesh
from iwg_par.problem.compiled import CompiledProblem

_SIDES_AT_A_TIME = 32_000  # in a batch of general elements at order 1
_CATALOGUED_AT_A_TIME = 4000  # cells
_FEWEST_COPIES = 2000  # beside a catalogue; so many congruent cells are leaner as a batch of their own
_EDGES_AT_A_TIME = 8 * CHUNK
_TILT = 0.1  # of an axis along which no common grid's two directions are equally long


class CutPolygons(CutMesh):
    """Construction is collective. A side's key is the mesh's corner at which it starts; those of the pieces follow."""

    folds = False
    mesh: LocalMesh
    catalogue: Catalogue | None = None  # if the mesh is one of a series

    def __init__(self, mesh: LocalMesh, problem: CompiledProblem, scheme: Scheme) -> None:
        self.mesh = mesh
        self.problem = problem
        self._edges = BoundaryEdges(mesh)
        self._selection = Selection(self._edges, problem)
        self.cells = cells = cut(mesh, problem, scheme, self._selection.divisions)
        is_like_voxels = cells.follows_pixels and scheme.order == 1 and not scheme.is_published
        self.scheme = replace(scheme, stabilisation=FINITE_VOLUMES) if is_like_voxels else scheme
        self.material_map = cells.material_map
        self.cell_materials = cells.cell_materials
        self.piece_materials = cells.piece_materials
        self.facet_count = mesh.edge_count + len(cells.further_edges)
        self.sharing = cells.sharing
        self.side_points = scheme.order + 2
        self.follows_pixels = cells.follows_pixels
        self.counts = np.count_nonzero(cells.kinds != WHOLE), np.count_nonzero(cells.kinds == SUBDIVIDED)
        self.unresolved_points = cells.unresolved_points[best_of_each(cells.unresolved, cells.unresolved_points[:, 0])]
        self.missing_sides = [name for name, count in self._edges.counts.items() if not count]
        self._find_staircase(self._selection.on_walls)

    def _chunks(self, cells: np.ndarray, side_counts: np.ndarray) -> list[np.ndarray]:
        """Ranges of pieces that do not part a cell."""
        chunk = (np.cumsum(side_counts) * self.scheme.order**2 // _SIDES_AT_A_TIME)[np.searchsorted(cells, cells)]
        return np.split(np.arange(len(cells)), np.flatnonzero(np.diff(chunk)) + 1) if len(cells) else []

    def _cut_batches(self, is_kept: np.ndarray) -> Iterator[Batch]:
        cells = self.cells
        has_chord = cells.kinds[cells.pieces.cells] == CHORD
        for kind, mask in ((ChordPieces, has_chord), (PolygonPieces, ~has_chord)):
            members = np.flatnonzero(mask & is_kept)
            for chunk in self._chunks(cells.pieces.cells[members], np.diff(cells.pieces.offsets)[members]):
                rows = members[chunk]
                pieces, sides = cells.pieces.selected(rows)
                outer = sides[pieces.twins < 0]
                sites = Sites(cells.piece_materials[rows], cells.piece_anchors[rows])
                placed = self.mesh, self.scheme, pieces.cells, sites, cells.side_facets[outer]
                is_reversed = cells.side_spans[outer, 0] > cells.side_spans[outer, 1]
                beyond = cells.piece_materials[cells.pieces.owners[cells.pieces.twins[sides]]]
                yield kind(*placed, pieces, is_reversed, self.mesh.cell_count + rows, beyond)

    def _whole_batches(
        self,
        cells: np.ndarray,
        sites: Sites,
        edges: np.ndarray,
        corners: np.ndarray,
        is_stretched: bool,
        to_look_up: list[np.ndarray],
    ) -> Iterator[Batch]:
        """Of cells with one material and equally many corners. Those that the catalogue takes are only listed."""
        mesh = self.mesh
        scheme = self.scheme
        if scheme.order == 1:
            yield WholePolygons(mesh, scheme, cells, sites, edges, corners)
            return
        points = mesh.positions(corners)
        classes: list[np.ndarray] = []
        others = np.arange(len(cells))
        if self.problem.materials[sites.present[0]].beta.is_constant and not is_stretched:
            classes, others = congruent_classes(points, _FEWEST_COPIES) if self.catalogue else congruent_classes(points)
            if self.catalogue:
                to_look_up.append(cells[others])
                others = others[:0]
        for rows in classes:
            yield WholePolygons(mesh, scheme, cells[rows], sites[rows], edges[:, rows], corners[:, rows])
        for chunk in self._chunks(others, np.full(len(others), len(corners))):
            rows = others[chunk]
            facets = edges[:, rows].T.ravel()
            is_reversed = mesh.edge_starts[facets] != corners[:, rows].T.ravel()
            yield PolygonPieces(
                mesh, scheme, cells[rows], sites[rows], facets, whole_cells(points[:, rows]), is_reversed
            )

    def _catalogued(self, cells: np.ndarray) -> Batch:
        assert self.catalogue
        mesh = self.mesh
        anchors = self.cells.cell_anchors
        offsets, sides = take_rows(mesh.offsets, cells)
        facets = mesh.corner_edges[sides]
        sites = Sites(self.cell_materials[cells], None if anchors is None else anchors[cells])
        pieces = polygons_as_cells(offsets, mesh.positions(mesh.corners[sides]))
        is_reversed = mesh.edge_starts[facets] != mesh.corners[sides]
        batch = CataloguedPolygons(mesh, self.scheme, cells, sites, facets, pieces, is_reversed)
        batch.catalogue = self.catalogue
        return batch

    def batches(self, is_kept: np.ndarray) -> list[Batch]:
        if not (stretch := self.problem.stretch):
            return self._batches(is_kept, False)
        meets = stretch.meets_boxes(*self.mesh.polygons(np.arange(self.mesh.cell_count)).bounds)
        meets = np.concatenate([meets, meets[self.cells.pieces.cells]])
        stretched = self._batches(is_kept & meets, True)
        for batch in stretched:
            batch.is_stretched = True
        return self._batches(is_kept & ~meets, False) + stretched

    def _batches(self, is_kept: np.ndarray, is_stretched: bool) -> list[Batch]:
        mesh = self.mesh
        anchors = self.cells.cell_anchors
        batches = list(self._cut_batches(is_kept[mesh.cell_count :]))
        to_look_up = [np.zeros(0, dtype=int)]
        for cells, count in mesh.blocks():
            span = slice(mesh.offsets[cells.start], mesh.offsets[cells.stop])
            edges, corners = (array[span].reshape(-1, count) for array in (mesh.corner_edges, mesh.corners))
            materials = np.where(is_kept[cells], self.cell_materials[cells], NONE)
            for material in range(max(materials.min(), 0), materials.max() + 1):
                members = np.flatnonzero(materials == material).astype(edges.dtype)
                for start in range(0, len(members), CHUNK):
                    rows = members[start : start + CHUNK]
                    sites = Sites(np.array([material]), None if anchors is None else anchors[cells.start + rows])
                    edges_of, corners_of = (
                        np.ascontiguousarray(array.take(rows, axis=0).T) for array in (edges, corners)
                    )
                    placed = cells.start + rows, sites, edges_of, corners_of
                    batches += self._whole_batches(*placed, is_stretched, to_look_up)
        listed = np.sort(np.concatenate(to_look_up))
        for start in range(0, len(listed), _CATALOGUED_AT_A_TIME):
            batches.append(self._catalogued(listed[start : start + _CATALOGUED_AT_A_TIME]))
        return batches

    def _on_facets(self, corners: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The keys, facets and regions of the sides at these corners, if their cells are whole, and of the pieces'."""
        mesh = self.mesh
        pieces = self.cells.pieces
        cells = mesh.cell_of_corner(corners)
        is_whole = self.cell_materials[cells] >= 0
        sides = sides[pieces.twins[sides] < 0]
        keys = np.concatenate([corners[is_whole], len(mesh.corners) + sides])
        facets = np.concatenate([mesh.corner_edges[corners[is_whole]], self.cells.side_facets[sides]])
        return keys, facets, np.concatenate([cells[is_whole], mesh.cell_count + pieces.owners[sides]])

    def _all_on_facets(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._on_facets(np.arange(len(self.mesh.corners)), np.arange(len(self.cells.side_facets)))

    def _edges_of(self, facets: np.ndarray) -> np.ndarray:
        further = np.append(self.cells.further_edges, 0).take(facets - self.mesh.edge_count, mode="clip")
        return np.where(facets < self.mesh.edge_count, facets, further)

    def sides(self, acts: np.ndarray) -> Sides:
        if acts[:, :OUTSIDE].any():
            keys, facets, regions = self._all_on_facets()
            materials = self.region_materials[regions]
            sums = np.zeros(self.facet_count)  # of material + 1, over both sides
            add_at(sums, facets, materials + 1.0)
            self.sharing.add_other_ranks(sums)
            beyond = sums[facets].astype(int) - materials - 2
        else:
            on_boundary = np.flatnonzero(np.isin(self._edges_of(self.cells.side_facets), self._edges.edges))
            keys, facets, regions = self._on_facets(self.mesh.boundary_corners, on_boundary)
            materials = self.region_materials[regions]
            beyond = np.full(len(keys), OUTSIDE)
        sides = Sides(regions, facets, materials, beyond, keys, keys)[acts[materials, beyond]]
        spans = self._placed(sides)[2]
        return replace(sides, signs=np.where(spans[:, 0] > spans[:, 1], -1, 1))

    def _placed(self, sides: Sides) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Counter-clockwise: their starts, their ends, and the fractions of their edges at which those lie."""
        mesh = self.mesh
        pieces = self.cells.pieces
        starts, ends, spans = np.empty((3, len(sides), 2))
        is_whole = sides.keys < len(mesh.corners)
        corners = sides.keys[is_whole]
        cells = sides.regions[is_whole]
        after = np.where(corners + 1 == mesh.offsets[cells + 1], mesh.offsets[cells], corners + 1)
        starts[is_whole] = mesh.positions(mesh.corners[corners])
        ends[is_whole] = mesh.positions(mesh.corners[after])
        is_reversed = mesh.edge_starts[mesh.corner_edges[corners]] != mesh.corners[corners]
        spans[is_whole] = np.column_stack([is_reversed, ~is_reversed])
        own = sides.keys[~is_whole] - len(mesh.corners)
        starts[~is_whole] = pieces.points[own]
        ends[~is_whole] = pieces.ends[own]
        spans[~is_whole] = self.cells.side_spans[own]
        return starts, ends, spans

    def side_shapes(self, sides: Sides) -> SideShapes:
        starts, ends, _ = self._placed(sides)
        vectors = ends - starts
        lengths = np.linalg.norm(vectors, axis=1)
        signs = sides.signs[:, None]
        normals = vectors[:, ::-1] * [1, -1] / lengths[:, None]
        return SideShapes(np.where(signs > 0, starts, ends), (signs * vectors)[:, None], lengths, normals)

    def conditions(self, problem: CompiledProblem, sides: Sides) -> Conditions:
        selection = self._selection if problem is self.problem else Selection(self._edges, problem)
        entries = selection.entries_at(
            self._edges.rows_of(self._edges_of(sides.facets)), self._placed(sides)[2].mean(1)
        )
        return Conditions(entries, selection.on_walls, selection.warnings)

    def named(self, sides: Sides) -> dict[str, np.ndarray]:
        rows = self._edges.rows_of(self._edges_of(sides.facets))
        return {name: mask[rows] for name, mask in self._edges.named.items()}

    def facet_regions(self) -> np.ndarray:
        _, facets, regions = self._all_on_facets()
        pairs = np.full((self.facet_count, 2), NONE, dtype=index_type(len(self.mesh.corners)))
        pairs[facets, 0] = regions
        is_other = pairs[facets, 0] != regions
        pairs[facets[is_other][::-1], 1] = regions[is_other][::-1]
        return pairs

    def inner_pairs(self) -> np.ndarray:
        pieces = self.cells.pieces
        sides = np.flatnonzero(pieces.twins > np.arange(len(pieces.twins)))
        return self.mesh.cell_count + pieces.owners[np.column_stack([sides, pieces.twins[sides]])]

    def mesh_components(self) -> np.ndarray | None:
        if self.mesh.is_one_piece or (of_cells := self.mesh.components) is None:
            return None
        return np.concatenate([of_cells, of_cells[self.cells.pieces.cells]])

    def pixel_share(self) -> PixelShare | None:
        return pixel_share(self.problem, self.mesh) if self.problem.has_labels else None

    def seam(self) -> tuple[np.ndarray, np.ndarray]:
        mesh = self.mesh
        axes, is_high = np.full((2, mesh.edge_count), NONE, dtype=np.int8)
        axes[mesh.seam_edges] = mesh.seam.axes
        is_high[mesh.seam_edges] = mesh.seam.is_high
        edges = self._edges_of(self.sharing.items)
        return axes[edges], is_high[edges] == 1

    def volumes(self, is_counted: np.ndarray) -> np.ndarray:
        mesh = self.mesh
        count = self.material_map.count
        areas = np.zeros(count)
        for cells, _ in mesh.chunks():
            own = cells.start + np.flatnonzero(is_counted[cells] & (self.cell_materials[cells] >= 0))
            areas += np.bincount(self.cell_materials[own], mesh.polygons(own).areas, count)
        if len(rows := np.flatnonzero(is_counted[mesh.cell_count :])):
            panels = self.cells.pieces.selected(rows)[0].panels(3)
            areas += np.bincount(
                self.piece_materials[rows], panels.per_piece(panels.cone_weights.sum(axis=0)) / 2, count
            )
        return areas

    def centres(self, regions: np.ndarray) -> np.ndarray:
        is_whole = regions < self.mesh.cell_count
        centres = np.empty((len(regions), 2))
        centres[is_whole] = self.mesh.polygons(regions[is_whole]).centroids
        centres[~is_whole] = self.cells.pieces.taken(regions[~is_whole] - self.mesh.cell_count).centroids
        return centres

    def cell_ids(self, cells: np.ndarray) -> np.ndarray:
        return self.mesh.cell_ids[cells]

    def candidates(self, batches: Sequence[Batch], points: np.ndarray) -> list[Candidates]:
        index = PointIndex(points)
        return [
            candidates_in(number, batch, self.material_map, index)
            for number, batch in enumerate(batches)
            if isinstance(batch, PolygonBatch) and index.may_meet(np.array(batch.bounds()))
        ]

    def cells_near(self, points: np.ndarray) -> np.ndarray:
        cells = self.mesh.polygons(np.arange(self.mesh.cell_count))
        return PointIndex(points).matches(cells, 0.5 * np.sqrt(cells.areas))[1]

    def _edge_ranges(self) -> Iterator[slice]:
        count = self.mesh.edge_count
        return (slice(start, min(start + _EDGES_AT_A_TIME, count)) for start in range(0, count, _EDGES_AT_A_TIME))

    def segments(self) -> tuple[int, Callable[[], Iterator[tuple[np.ndarray, np.ndarray]]]]:
        """The mesh's edges."""
        mesh = self.mesh

        def chunks() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            for edges in self._edge_ranges():
                yield mesh.positions(mesh.edge_starts[edges]), mesh.positions(mesh.edge_ends[edges])

        return mesh.edge_count, chunks

    def limit(self, parts: Sequence[Part], sampler: Sampler, fixed: Sides, unseen: np.ndarray) -> None:
        if not self.scheme.is_published:  # which shows the paper's function as it is
            limit_thin_pieces(self, parts, sampler, fixed, unseen)

    def elimination_order(self) -> np.ndarray | None:
        """Edges of one direction come first. Polygons with more than four corners couple too many edges."""
        mesh = self.mesh
        if sum(cells.stop - cells.start for cells, corners in mesh.blocks() if corners <= 4) <= mesh.cell_count / 2:
            return None
        along = mesh.points[:, 1] + _TILT * mesh.points[:, 0]
        along /= 2 * np.ptp(along)
        order = np.full(self.facet_count, np.inf)
        for edges in self._edge_ranges():
            order[edges] = np.abs(along.take(mesh.edge_ends[edges]) - along.take(mesh.edge_starts[edges]))
        order[mesh.sharing.items] = np.inf
        return order

    def _tiles(self) -> Tiles:
        mesh = self.mesh
        codes = np.zeros(mesh.edge_count, dtype=np.int64)
        for axis, coordinates in enumerate(mesh.points.T):
            lines = np.unique(coordinates)
            places = np.cumsum(np.diff(lines, prepend=lines[:1]) > 1e-9 * np.ptp(mesh.box[:, axis]))
            of_points = Tiles.along(len(lines), axis, 2)[places][np.searchsorted(lines, coordinates)]
            codes += np.minimum(of_points[mesh.edge_starts], of_points[mesh.edge_ends])
        return Tiles(np.concatenate([codes, codes[self.cells.further_edges]]), 2)

    def tiles(self, batches: Sequence[Batch]) -> Callable[[], Tiles] | None:
        return self._tiles if self.follows_pixels and self.scheme.order == 1 else None

    def dense_bytes(self) -> float:
        pieces = self.cells.pieces
        is_dense = (self.cells.kinds[pieces.cells] != CHORD) & self.problem.conducts[self.piece_materials]
        rows = np.unique(pieces.cells, return_inverse=True)[1]
        masks = pieces.twins < 0, pieces.twins >= 0
        rim, inner = (np.bincount(rows[pieces.owners], is_dense[pieces.owners] & mask) for mask in masks)
        return dense_bytes(np.bincount(rows, is_dense), rim, inner, self.scheme.order)
