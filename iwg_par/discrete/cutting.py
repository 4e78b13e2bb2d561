"""Cut one rank's cells, and agree with the other ranks on how the shared edges are divided."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.points import from_complex
from iwg_par.arrays.ragged import offsets_of, ranges
from iwg_par.discrete.materials import lay_out
from iwg_par.discrete.pixels import centres_in_pixels
from iwg_par.element.interface import Scheme
from iwg_par.geometry.cut2d.cutter import SUBDIVIDED, WHOLE, Cutter, Wishes
from iwg_par.geometry.cut2d.merging import Contents, contradictions
from iwg_par.geometry.cut2d.stitching import Stitched, divisions, stitched
from iwg_par.geometry.material_map import MaterialMap
from iwg_par.geometry.pieces import Pieces
from iwg_par.linear.aggregates import Tiles
from iwg_par.mesh.local import CHUNK, LocalMesh
from iwg_par.parallel.collective import reduced, start_of, together
from iwg_par.parallel.ghosts import Sharing
from iwg_par.problem.compiled import CompiledProblem

IN_PIECES, LEFT_OUT = -1, -2  # in place of a cell's material
Divisions = tuple[np.ndarray, np.ndarray]  # edges, and fractions along them
_MOST_RETRIES = 4
_TILT = 0.1  # of an axis along which no common grid's two directions are equally long


@dataclass
class CutMesh:
    """Facets carry the unknowns. The first facet of each edge has the edge's number, and the further ones follow."""

    mesh: LocalMesh
    material_map: MaterialMap
    cell_materials: np.ndarray  # or IN_PIECES, or LEFT_OUT
    cell_anchors: np.ndarray | None  # if data jump within a material: a point of each whole cell
    cell_kinds: np.ndarray  # as the cutter tells them
    pieces: Pieces
    piece_materials: np.ndarray
    piece_anchors: np.ndarray  # a point where the data have the piece's branch
    side_facets: np.ndarray  # of the pieces' sides on the mesh's edges
    side_spans: np.ndarray  # the fractions of its edge at which each such side starts and ends
    further_edges: np.ndarray  # the edge of each further facet
    sharing: Sharing  # of facets
    unresolved_cells: np.ndarray  # in which something could not be resolved; with repeats
    unresolved_points: np.ndarray
    corner_facets: np.ndarray  # of the side of a whole cell that starts at each corner
    side_neighbours: np.ndarray  # the material beyond each of the pieces' sides inside a cell; else -1
    follows_pixels: bool = False  # whether each cell is a box within one pixel
    # The rest is known only where there are jumps, contacts or voids.
    material_sums: np.ndarray | None = None  # of material + 1, over both sides of each facet
    side_counts: np.ndarray | None = None  # on each facet, on all ranks
    parts: np.ndarray | None = None  # the connected part of each body
    cut_off_parts: int = 0
    left_out_areas: np.ndarray | float = 0.0  # by material, on all ranks

    @property
    def body_materials(self) -> np.ndarray:
        """The bodies are all cells, of which only the whole ones count, and then the pieces."""
        return np.concatenate([self.cell_materials, self.piece_materials.astype(self.cell_materials.dtype)])

    @property
    def facet_count(self) -> int:
        return self.mesh.edge_count + len(self.further_edges)

    def edges_of(self, facets: np.ndarray) -> np.ndarray:
        further = np.append(self.further_edges, 0).take(facets - self.mesh.edge_count, mode="clip")
        return np.where(facets < self.mesh.edge_count, facets, further)

    def counts(self) -> tuple[int, int, int]:
        """Of the cells that are cut, subdivided and unresolved."""
        kinds = self.cell_kinds
        return np.count_nonzero(kinds != WHOLE), np.count_nonzero(kinds == SUBDIVIDED), len(set(self.unresolved_cells))

    def elimination_order(self) -> np.ndarray | None:
        """Edges of one direction come first. Polygons with more than four corners couple too many edges."""
        mesh = self.mesh
        if sum(cells.stop - cells.start for cells, corners in mesh.blocks() if corners <= 4) <= mesh.cell_count / 2:
            return None
        along, order = mesh.points[:, 1] + _TILT * mesh.points[:, 0], np.full(self.facet_count, np.inf)
        along /= 2 * np.ptp(along)
        for start in range(0, mesh.edge_count, 8 * CHUNK):
            edges = slice(start, min(start + 8 * CHUNK, mesh.edge_count))
            order[edges] = np.abs(along.take(mesh.edge_ends[edges]) - along.take(mesh.edge_starts[edges]))
        order[mesh.sharing.items] = np.inf
        return order

    def tiles(self) -> Tiles:
        """Of the facets, where the cells are the boxes of a grid."""
        mesh, codes = self.mesh, np.zeros(self.mesh.edge_count, dtype=np.int64)
        for axis, coordinates in enumerate(mesh.points.T):
            lines = np.unique(coordinates)
            places = np.cumsum(np.diff(lines, prepend=lines[:1]) > 1e-9 * np.ptp(mesh.box[:, axis]))
            of_points = Tiles.along(len(lines), axis, 2)[places][np.searchsorted(lines, coordinates)]
            codes += np.minimum(of_points[mesh.edge_starts], of_points[mesh.edge_ends])
        return Tiles(np.concatenate([codes, codes[self.further_edges]]), 2)


def _from_other_ranks(sharing: Sharing, edges: np.ndarray, t: np.ndarray) -> list[Divisions]:
    first, stop = (np.searchsorted(edges, sharing.items, side) for side in ("left", "right"))
    padded, is_owned, found = np.append(t, 0), np.arange(len(first)) < sharing.owned_count, []
    with sharing.ghosts() as ghosts:
        for index in range(int(reduced(sharing.comm, (stop - first).max(initial=0), "MAX"))):
            own = padded[np.where(first + index < stop, first + index, -1)]
            other = np.where(is_owned, ghosts.summed(own * ~is_owned), ghosts.from_owner(own))
            found.append((sharing.items[other > 0], other[other > 0]))
    return found


def _shared_facets(mesh: LocalMesh, further_edges: np.ndarray) -> Sharing:
    edges, owned = mesh.sharing.items, mesh.sharing.owned_count
    first, stop = (np.searchsorted(further_edges, edges, side) for side in ("left", "right"))
    counts = stop - first + 1
    offsets, facets = offsets_of(counts), mesh.edge_count + ranges(first - 1, counts)
    facets[offsets[:-1]] = edges
    with mesh.sharing.ghosts() as ghosts:
        starts = ghosts.from_owner(start_of(mesh.comm, offsets[owned]) + offsets[:-1])
    return Sharing(mesh.comm, facets, ranges(starts[owned:], counts[owned:]))


def _stitch(mesh: LocalMesh, cutter: Cutter, given: Divisions, scheme: Scheme) -> Stitched:
    own = divisions(cutter.loops)
    edges, t = map(np.concatenate, zip(own, given, *_from_other_ranks(mesh.sharing, *own), strict=True))
    with together(mesh.comm):
        return stitched(cutter, edges, t, given[0] if scheme.is_published else None)


def cut(mesh: LocalMesh, problem: CompiledProblem, scheme: Scheme, given: Divisions) -> CutMesh:
    """Collective. Edges are also divided at the `given` places."""
    centres = centres_in_pixels(problem, mesh)
    with together(mesh.comm):
        material_map, surfaces, ceilings = lay_out(problem, mesh, centres)
        contents = Contents(material_map, ceilings)
        is_void = np.array([material.is_void for material in problem.materials])
        keeps_arcs = is_void | [material.has_contact for material in problem.materials]
        wishes = Wishes(scheme.order, scheme.is_published, problem.contrast, is_void, keeps_arcs)
        cutter = Cutter(mesh, surfaces, contents, wishes)
    # Check the pieces against the shapes. This also shows what a neighbour has seen on an edge and a cell has not.
    for attempt in range(_MOST_RETRIES + 1):
        result = _stitch(mesh, cutter, given, scheme)
        loops = result.loops
        with together(mesh.comm):
            wrong_cells, wrong_points = contradictions(loops, cutter.labels[loops.tags], contents)
        if attempt == _MOST_RETRIES or not mesh.comm.allreduce(len(wrong_cells)):
            break
        with together(mesh.comm):
            cutter.retry(wrong_cells, wrong_points)

    labels = cutter.labels[loops.tags]
    is_interface = (result.twins >= 0) & (labels[loops.owners] != labels[loops.owners[result.twins]])
    cell_materials = (cutter.labels[: mesh.cell_count] % material_map.count).astype(np.int32)
    cell_materials[loops.cells] = IN_PIECES
    given_up_cells, given_up_points = cutter.unresolved_places()
    anchors = from_complex(cutter.anchors[: mesh.cell_count]) if centres is None else centres
    return CutMesh(
        mesh,
        material_map,
        cell_materials,
        anchors if material_map.zones or any(material.pixel_beta for material in problem.materials) else None,
        cutter.kinds,
        Pieces(
            loops.offsets,
            from_complex(loops.starts),
            loops.cells,
            cutter.thicknesses[loops.tags],
            result.twins,
            is_interface,
            loops,
        ),
        labels % material_map.count,
        from_complex(cutter.anchors[loops.tags]),
        result.facets,
        loops.spans,
        result.further_edges,
        _shared_facets(mesh, result.further_edges),
        np.concatenate([given_up_cells, wrong_cells]),
        np.concatenate([given_up_points, from_complex(wrong_points)]),
        mesh.corner_edges,
        np.where(result.twins < 0, -1, labels[loops.owners[result.twins]] % material_map.count),
        follows_pixels=centres is not None,
    )
