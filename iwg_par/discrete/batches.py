"""Elements in batches, each of the kind that its cells need. Those in closed form are rebuilt, unless congruent."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from iwg_par.discrete.batch import Batch, Surroundings, WholeCells
from iwg_par.discrete.cutting import CutMesh
from iwg_par.discrete.sampling import Sampler, Sites
from iwg_par.element.copies import CopiedElements, congruent_classes
from iwg_par.element.general import GeneralElements
from iwg_par.element.immersed import ImmersedElements
from iwg_par.element.interface import ContactData, Data, Elements, Scheme
from iwg_par.element.uncut import UncutElements, are_copies
from iwg_par.geometry.cut2d.cutter import CHORD
from iwg_par.geometry.pieces import Pieces, whole_cells

_SIDES_AT_A_TIME = 32_000  # in a batch of general elements at order 1
_FINITE_VOLUMES = 2.0  # the lambda at which a box's element at order 1 equals finite volumes with harmonic means


def _columns(array: np.ndarray, which: np.ndarray) -> np.ndarray:
    return array if len(which) == array.shape[1] else array.take(which, axis=1)


class Batches:
    def __init__(self, cut: CutMesh, sampler: Sampler, scheme: Scheme, wall_conditions: np.ndarray) -> None:
        if cut.follows_pixels and scheme.order == 1 and not scheme.is_published:
            scheme = replace(scheme, stabilisation=_FINITE_VOLUMES)
        self.cut, self.sampler, self.scheme, self._wall_conditions = cut, sampler, scheme, wall_conditions
        self.wall_range = np.array([np.inf, -np.inf])  # of the values that are given on walls inside cells
        self._kept: list[Batch] = []
        pieces = cut.pieces
        has_chord = cut.cell_kinds[pieces.cells] == CHORD
        for rows in (np.flatnonzero(has_chord), np.flatnonzero(~has_chord)):
            for chunk in self._chunks(pieces.cells[rows], np.diff(pieces.offsets)[rows]):
                self._add_cut(rows[chunk], has_chord[rows[chunk[0]]])
        self.in_pieces = list(self._kept)
        self._rebuilt = []
        for arguments in self._whole_cells():
            if scheme.order > 1:
                self._add_whole(*arguments)
            elif self._data(arguments[1]).is_beta_constant and are_copies(cut.mesh.positions(arguments[2])):
                self._kept.append(self._uncut(len(self._kept), *arguments, True))
            else:
                self._rebuilt.append(arguments)

    def __iter__(self) -> Iterator[Batch]:
        yield from self._kept
        for number, arguments in enumerate(self._rebuilt, start=len(self._kept)):
            yield self._uncut(number, *arguments)

    def _uncut(
        self,
        number: int,
        cells: np.ndarray,
        sites: Sites,
        corners: np.ndarray,
        edges: np.ndarray,
        are_congruent: bool = False,
    ) -> Batch:
        mesh = self.cut.mesh
        shapes = mesh.positions(corners[:, :1] if are_congruent else corners)
        elements = UncutElements(mesh.positions(corners[0]), shapes, self.scheme, self._data(sites))
        return Batch(number, elements, cells, sites, edges, None, WholeCells(self.cut.mesh, corners, elements.arms))

    def _chunks(self, cells: np.ndarray, side_counts: np.ndarray) -> list[np.ndarray]:
        """Ranges of pieces that do not part a cell."""
        chunk = (np.cumsum(side_counts) * self.scheme.order**2 // _SIDES_AT_A_TIME)[np.searchsorted(cells, cells)]
        return np.split(np.arange(len(cells)), np.flatnonzero(np.diff(chunk)) + 1) if len(cells) else []

    def _data(self, sites: Sites) -> Data:
        is_constant = all(self.sampler.materials[material].beta.is_constant for material in sites.present)
        return Data(lambda rows, points: self.sampler.beta(sites[rows], points), is_constant)

    def _data_of_pieces(self, sites: Sites, pieces: Pieces, around: Surroundings, greatest: np.ndarray) -> Data:
        """`greatest` limits the contact resistance on each side."""
        sampler, own, entries = self.sampler, sites.materials[pieces.owners], self.sampler.problem.boundaries
        is_held = np.array([*(entry.holds_a_value for entry in entries), False])[around.conditions]
        is_robin = np.array([*(entry.kind == "robin" for entry in entries), False])[around.conditions]

        def jumps(sides: np.ndarray, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
            return sampler.jumps(own[sides], sites.materials[pieces.owners[pieces.twins[sides]]], points, normals)

        def contacts(sides: np.ndarray, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
            result = sampler.on_walls(around.conditions[sides], sites[pieces.owners[sides]], points, normals)
            values, at = result[0][:, is_held[sides]], np.flatnonzero(around.is_contact[sides])
            self.wall_range = np.array([values.min(initial=self.wall_range[0]), values.max(initial=self.wall_range[1])])
            result[1][:, at] = sampler.resistances(
                own[sides[at]], around.materials[sides[at]], points[:, at], normals[:, at]
            )
            result[1] = np.minimum(result[1], greatest[sides])
            return result

        data = replace(self._data(sites), jumps=jumps if sampler.problem.has_jumps else None)
        if around.is_contact.any() or (around.conditions >= 0).any():
            return replace(data, contacts=ContactData(is_held, around.is_contact | is_robin & is_held, contacts))
        return data

    def _add_cut(self, rows: np.ndarray, has_chord: bool) -> None:
        cut = self.cut
        pieces, sides = cut.pieces.selected(rows)
        sites, beyond = Sites(cut.piece_materials[rows], cut.piece_anchors[rows]), cut.side_neighbours[sides]
        own, has_contact = sites.materials[pieces.owners], np.array([m.has_contact for m in self.sampler.materials])
        is_contact = (
            (beyond >= 0)
            & (beyond != own)
            & (pieces.twins != np.arange(len(sides)))
            & has_contact[np.minimum(own, beyond)]
        )
        volumes = cut.mesh.polygons(pieces.cells).areas
        around = Surroundings(cut.mesh.cell_count + rows, volumes, beyond, self._wall_conditions[beyond], is_contact)
        sides, cells = sides[pieces.twins < 0], cut.mesh.polygons(np.unique(pieces.cells))
        facets, greatest = cut.side_facets[sides], np.full(len(beyond), np.inf)
        data = self._data_of_pieces(sites, pieces, around, greatest)
        elements: Elements = (
            ImmersedElements(pieces, cells, facets, self.scheme, data)
            if has_chord
            else GeneralElements(pieces, cells, self.scheme, data)
        )
        is_reversed = cut.side_spans[sides, 0] > cut.side_spans[sides, 1] if self.scheme.order > 1 else None
        batch = Batch(len(self._kept), elements, pieces.cells, sites, facets, is_reversed, pieces, around)
        self._kept.append(batch)
        if len(at := np.flatnonzero(is_contact)):
            points, chords = pieces.points[None, at], (pieces.ends - pieces.points)[at]
            normals = chords[:, ::-1] * [1, -1] / np.linalg.norm(chords, axis=1)[:, None]
            greatest[at] = self.sampler.greatest_resistances(own[at], beyond[at], points)
            if (self.sampler.resistances(own[at], beyond[at], points, normals) > greatest[at]).any():
                batch.for_matrix = GeneralElements(
                    pieces, cells, self.scheme, self._data_of_pieces(sites, pieces, around, greatest)
                )

    def _add_whole(self, cells: np.ndarray, sites: Sites, corners: np.ndarray, edges: np.ndarray) -> None:
        mesh = self.cut.mesh
        points, is_reversed = mesh.positions(corners), mesh.edge_starts[self.cut.edges_of(edges)] != corners
        classes, others = (
            congruent_classes(points) if self._data(sites).is_beta_constant else ([], np.arange(len(cells)))
        )
        for rows in classes:
            copies = CopiedElements(points[:, rows], self.scheme, self._data(sites[rows]))
            sides = edges[:, rows], is_reversed[:, rows], WholeCells(mesh, corners[:, rows], copies.arms)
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
            edges = self.cut.corner_facets[mesh.offsets[cells.start] : mesh.offsets[cells.stop]].reshape(
                -1, len(corners)
            )
            edges, materials = np.ascontiguousarray(edges.T), self.cut.cell_materials[cells]
            for material in range(max(materials.min(), 0), materials.max() + 1):
                if len(mine := np.flatnonzero(materials == material)):
                    sites = Sites(np.array([material]), None if anchors is None else anchors[cells.start + mine])
                    yield cells.start + mine, sites, _columns(corners, mine).astype(edges.dtype), _columns(edges, mine)
