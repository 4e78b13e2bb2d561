"""What a picture shows of a cut mesh in the plane. It needs no solution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iwg_par.arrays.points import as_complex, from_complex
from iwg_par.arrays.polygons import Polygons
from iwg_par.arrays.table import NONE
from iwg_par.cutmesh.polygons.cutting import CutCells
from iwg_par.drawing.lines import MOST_CELLS_DRAWN, Lines, meeting
from iwg_par.geometry.locate import PointIndex, rim_width
from iwg_par.mesh.plotting import edges_in_view
from iwg_par.parallel.collective import gathered, reduced, together

_MOST_PIECES = 50_000  # beyond this only the thin ones are drawn, and beyond that only some of those


def _cells(cut: CutCells) -> list[np.ndarray]:
    return [np.arange(cells.start, cells.stop) for cells, _ in cut.mesh.chunks()]


def only(cut: CutCells, is_kept: np.ndarray) -> CutCells:
    """For drawing: without the regions that a solve has left out."""
    cells, pieces = np.split(is_kept, [cut.mesh.cell_count])
    rows = np.flatnonzero(pieces)
    materials = np.where(cells, cut.cell_materials, NONE)
    return replace(
        cut, cell_materials=materials, pieces=cut.pieces.selected(rows)[0], piece_materials=cut.piece_materials[rows]
    )


def materials_at(cut: CutCells, points: np.ndarray) -> np.ndarray:
    """Collective. The materials' numbers; NaN outside the mesh."""
    found = np.full(len(points), -1.0)
    with together(cut.mesh.comm):
        index = PointIndex(points)

        def mark(polygons: Polygons, materials: np.ndarray) -> None:
            if len(polygons):
                places, rows, _ = index.matches(polygons, rim_width(polygons))
                found[places] = materials[rows]

        for cells in _cells(cut):
            mark(cut.mesh.polygons(cells), cut.cell_materials[cells])
        mark(cut.pieces.drawn[0], cut.piece_materials)
    found = reduced(cut.mesh.comm, found, "MAX")
    return np.where(found < 0, np.nan, found)


def _sides(polygons: Polygons, materials: np.ndarray, box: np.ndarray) -> np.ndarray:
    """Those in view, as rows of the two complex ends and the material."""
    starts, ends = polygons.points, polygons.ends
    rows = np.column_stack([as_complex(starts), as_complex(ends), materials[polygons.owners]])
    return rows[meeting(box, np.minimum(starts, ends), np.maximum(starts, ends))]


def _interface(cut: CutCells, box: np.ndarray) -> np.ndarray:
    """Collective. The sides that another material's side runs back along."""
    with together(cut.mesh.comm):
        own = [_sides(cut.pieces.drawn[0], cut.piece_materials, box)]
        for cells in _cells(cut):
            whole = cells[cut.cell_materials[cells] >= 0]
            own.append(_sides(cut.mesh.polygons(whole), cut.cell_materials[whole], box))
    materials = {(start, end): one for start, end, one in gathered(cut.mesh.comm, np.concatenate(own)).tolist()}
    found = [ends for ends, material in materials.items() if materials.get(ends[::-1], material).real > material.real]
    return from_complex(np.array(found, dtype=complex).reshape(-1, 2))


def _pieces(cut: CutCells, box: np.ndarray) -> tuple[list[np.ndarray], list[int]]:
    """Collective. Later materials come first, and thin bodies last, so that nothing covers them."""
    comm, polygons, thicknesses = cut.mesh.comm, cut.pieces.drawn[0], np.minimum(cut.pieces.thicknesses, 1)
    rows = np.flatnonzero(meeting(box, *polygons.bounds))
    if comm.allreduce(len(rows)) > _MOST_PIECES:
        rows = rows[thicknesses[rows] < 1]
        rows = rows[:: comm.allreduce(len(rows)) // _MOST_PIECES + 1]
    own = polygons.taken(rows)
    points, counts = gathered(comm, own.points), gathered(comm, np.diff(own.offsets))
    materials, is_thin = gathered(comm, cut.piece_materials[rows]), gathered(comm, thicknesses[rows]) < 1
    corners, order = np.split(points, np.cumsum(counts)), np.lexsort((-materials, is_thin))
    return [corners[row] for row in order], materials[order].tolist()


def lines_of(cut: CutCells, box: np.ndarray) -> Lines:
    """Collective. Those within the box, on rank 0; the other ranks get none."""
    mesh, none = cut.mesh, np.zeros((0, 2, 2))
    edges = edges_in_view(mesh, box)
    if mesh.comm.allreduce(mesh.cell_count * len(edges) / max(mesh.edge_count, 1)) > MOST_CELLS_DRAWN:
        return Lines(none, none, *_pieces(cut, box))
    return Lines(gathered(mesh.comm, edges), _interface(cut, box), *_pieces(cut, box))
