"""Cut one rank's cells, and agree with the other ranks on how the shared edges are divided."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.points import from_complex
from iwg_par.arrays.ragged import offsets_of, ranges
from iwg_par.cutmesh.cut_mesh import CUT
from iwg_par.cutmesh.materials import lay_out
from iwg_par.cutmesh.pixels import centres_in_pixels
from iwg_par.element.scheme import Scheme
from iwg_par.geometry.cut2d.cutter import Cutter, Wishes
from iwg_par.geometry.cut2d.merging import Contents, contradictions
from iwg_par.geometry.cut2d.stitching import Stitched, divisions, stitched
from iwg_par.geometry.material_map import MaterialMap
from iwg_par.geometry.pieces import Pieces
from iwg_par.mesh.local import LocalMesh
from iwg_par.parallel.collective import reduced, start_of, together
from iwg_par.parallel.ghosts import Sharing
from iwg_par.problem.compiled import CompiledProblem

Divisions = tuple[np.ndarray, np.ndarray]  # edges, and fractions along them
_MOST_RETRIES = 4


@dataclass
class CutCells:
    mesh: LocalMesh
    material_map: MaterialMap
    kinds: np.ndarray  # of each cell, as the cutter tells them
    cell_materials: np.ndarray  # or CUT
    cell_anchors: np.ndarray | None  # if data jump within a material: a point of each whole cell
    pieces: Pieces
    piece_materials: np.ndarray
    piece_anchors: np.ndarray  # a point where the data have the piece's branch
    side_facets: np.ndarray  # of the pieces' sides on the mesh's edges
    side_spans: np.ndarray  # the fractions of its edge at which each such side starts and ends
    further_edges: np.ndarray  # the edge of each facet that is not the first on it
    sharing: Sharing  # of facets
    unresolved: np.ndarray  # the cells in which something could not be resolved; with repeats
    unresolved_points: np.ndarray
    follows_pixels: bool  # whether each cell is a box within one pixel


def _from_other_ranks(sharing: Sharing, edges: np.ndarray, t: np.ndarray) -> list[Divisions]:
    first, stop = (np.searchsorted(edges, sharing.items, side) for side in ("left", "right"))
    padded = np.append(t, 0)
    is_owned = np.arange(len(first)) < sharing.owned_count
    found = []
    with sharing.ghosts() as ghosts:
        for index in range(int(reduced(sharing.comm, (stop - first).max(initial=0), "MAX"))):
            own = padded[np.where(first + index < stop, first + index, -1)]
            other = np.where(is_owned, ghosts.summed(own * ~is_owned), ghosts.from_owner(own))
            found.append((sharing.items[other > 0], other[other > 0]))
    return found


def _shared_facets(mesh: LocalMesh, further_edges: np.ndarray) -> Sharing:
    edges = mesh.sharing.items
    owned = mesh.sharing.owned_count
    first, stop = (np.searchsorted(further_edges, edges, side) for side in ("left", "right"))
    counts = stop - first + 1
    offsets = offsets_of(counts)
    facets = mesh.edge_count + ranges(first - 1, counts)
    facets[offsets[:-1]] = edges
    with mesh.sharing.ghosts() as ghosts:
        starts = ghosts.from_owner(start_of(mesh.comm, offsets[owned]) + offsets[:-1])
    return Sharing(mesh.comm, facets, ranges(starts[owned:], counts[owned:]))


def _stitch(mesh: LocalMesh, cutter: Cutter, given: Divisions, scheme: Scheme) -> Stitched:
    own = divisions(cutter.loops)
    edges, t = map(np.concatenate, zip(own, given, *_from_other_ranks(mesh.sharing, *own), strict=True))
    with together(mesh.comm):
        return stitched(cutter, edges, t, given[0] if scheme.is_published else None)


def cut(mesh: LocalMesh, problem: CompiledProblem, scheme: Scheme, given: Divisions) -> CutCells:
    """Collective. Edges are also divided at the `given` places."""
    centres = centres_in_pixels(problem, mesh, scheme.order)
    with together(mesh.comm):
        material_map, surfaces, default_materials = lay_out(problem, mesh, centres)
        contents = Contents(material_map, default_materials)
        is_void = np.array([material.is_void for material in problem.materials])
        keeps_arcs = is_void | [material.has_contact for material in problem.materials]
        keeps_arcs |= problem.moves  # then the immersed element is up to five times less accurate
        options = Wishes(scheme.order, scheme.is_published, problem.contrast, is_void, keeps_arcs)
        cutter = Cutter(mesh, surfaces, contents, options)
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
    cell_materials[loops.cells] = CUT
    given_up_cells, given_up_points = cutter.unresolved_places()
    anchors = from_complex(cutter.anchors[: mesh.cell_count]) if centres is None else centres
    return CutCells(
        mesh,
        material_map,
        cutter.kinds,
        cell_materials,
        anchors if material_map.zones or any(material.pixel_beta for material in problem.materials) else None,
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
        follows_pixels=centres is not None,
    )
